"""The README's and the docs' examples, and the files in testbed/."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
import typer.main
from msgspec import structs

import sdrcoop
from sdrcoop import config
from sdrcoop.cli import build_app
from sdrcoop.examples import demo_experiment, demo_testbed
from tests.support import ROOT
from tests.support import sdrcoop as command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = ROOT / "testbed"
LONG = {("baselines.md", "console"), ("long-runs.md", "console")}


def blocks(page, language):
    return re.findall(rf"^ *```(?:{language})\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    pages = [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * ((page.name, language) in LONG))
        for page in PAGES
        if blocks(page, language)
    ]
    return pytest.mark.parametrize("page", pages)


@pytest.fixture
def clone(tmp_path):
    """Where a reader stands: beside the examples."""
    shutil.copytree(EXAMPLES, tmp_path / "testbed")
    with contextlib.chdir(tmp_path):
        yield tmp_path


@pages_with("console")
def test_console_examples_run(page, clone):
    for block in blocks(page, "toml|console"):
        if name := re.match(r"# (\S+\.toml)\n", block):  # the reader is to save it there
            (clone / name[1]).write_text(block)
        for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*)", block, re.MULTILINE):
            program, *arguments = shlex.split(line, comments=True)
            result = command(*arguments)
            assert (program, result.returncode) == ("sdrcoop", 0), result.stderr
            assert shown.strip() in result.stdout


@pages_with("python")
def test_python_examples_run(page, clone, libiio):
    """In a pytest of their own, as another project's would be, so that the plugin's fixtures serve them."""
    source = "\n".join(blocks(page, "python"))
    has_tests = "def test_" in source
    (clone / "test_page.py").write_text(source)
    arguments = ["-m", "pytest", "-q"] if has_tests else []
    result = subprocess.run([sys.executable, *arguments, "test_page.py"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert not has_tests or f"{source.count('def test_')} passed" in result.stdout


@pages_with("toml")
def test_toml_examples_load(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(block)
        keys = tomllib.loads(block)
        if "project" not in keys:
            load = config.load_testbed if "radio" in keys else config.load_experiment
            assert load(tmp_path / "example.toml")


def test_commands_that_need_hardware_or_other_hosts_have_the_flags_that_are_shown():
    texts = [block for page in PAGES for block in blocks(page, "sh")]
    texts.append((EXAMPLES / "sdrcoop-agent@.service").read_text().replace("ExecStart=/opt/sdrcoop/bin/", ""))
    lines = re.findall(r"^ *(?:until )?sdrcoop ([^;\n]*)", "\n".join(texts), re.MULTILINE)
    assert len(lines) > 5
    commands = typer.main.get_command(build_app()).commands
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        commands[name].make_context(name, arguments)  # parses, and runs nothing


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_setting_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    records = [getattr(config, name) for name in config.__all__ if name.endswith("Config")]
    keys = {field.encode_name for record in [*records, config.Experiment] for field in structs.fields(record)}
    assert {key for key in keys if not re.search(rf"`\[*{key}\]*`", text)} == set()


@pytest.mark.parametrize(
    "folder", [path.parent for path in sorted(EXAMPLES.glob("*/testbed.toml"))], ids=os.path.basename
)
def test_example_testbeds_load_and_can_be_rehearsed(folder, tmp_path):
    """Lab addresses are parsed, and never contacted: the "sim" backend ignores them."""
    testbed = config.load_testbed(folder / "testbed.toml")
    testbed = structs.replace(testbed, radio=structs.replace(testbed.radio, backend="sim"))
    if (folder / "experiment.toml").exists():
        experiment = config.load_experiment(folder / "experiment.toml")
        run = sdrcoop.run(
            testbed,
            structs.replace(experiment, power_db=(-10.0,), packets=1, burst=1),
            tmp_path,
            report=False,
        )
        assert {point.per for point in run.points} == {0}
    else:
        assert testbed.sounding.repeats > 1  # docs/long-runs.md runs it


@pytest.mark.parametrize("path", sorted((EXAMPLES / "baselines").glob("*.toml")), ids=lambda path: path.name)
def test_the_baselines_examples_load(path):
    assert config.load_experiment(path).schemes


def test_the_example_of_an_own_router_runs(tmp_path):
    arguments = [sys.executable, EXAMPLES / "baselines" / "own_router.py", tmp_path]
    shown = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    assert [line.partition(":")[0] for line in shown.splitlines()] == ["DF 1>3>4", "DF 1>2>3>4"]


def test_the_demo_line_example_is_the_demo():
    folder = EXAMPLES / "demo-line"
    assert config.load_testbed(folder / "testbed.toml") == demo_testbed()
    assert config.load_experiment(folder / "experiment.toml") == demo_experiment()
