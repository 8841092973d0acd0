import json
import subprocess
import sys

import pytest
from msgspec import structs

import sdrcoop
from tests.support import refusal, table
from tests.support import sdrcoop as command

TESTBED = """
[radio]
backend = "sim"
[sim]
gains = "air.csv"
"""
AIR = "tx,rx,snr_db\nKüche 2,[b]:fire:,20\n[b]:fire:,../c,20\nisland,../c,9\n"
EXPERIMENT = 'source = "Küche 2"\ndestination = "../c"\npower_db = [-25, -15]\npackets = 1\nburst = 4\n'


def test_the_demo_shows_that_routing_backward_helps(tmp_path):
    result = command("demo", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    run = sdrcoop.read_run(folder)
    assert [scheme.label for scheme in run.schemes] == ["DF 1>2>3>4", "DF 1>3>4", "MH 1>3>4", "SH 1>4"]
    limits = [-22.29, -20.0, -20.0, -15.14]
    assert [scheme.limit_db for scheme in run.schemes] == pytest.approx(limits, abs=0.1)
    best, *others = thresholds = [run.threshold_db(scheme) for scheme in run.schemes]
    assert min(others) - best >= 1.5
    assert all(0.8 < threshold - limit < 2.0 for threshold, limit in zip(thresholds, limits, strict=True))
    assert "DF 1>2>3>4 reaches 10% PER" in result.stdout
    assert "Simulated radios" in result.stdout
    assert "packets lost" in result.stderr
    assert {"ber.csv", "gains.csv", "summary.csv", "report.html", "run.sqlite"} <= {
        path.name for path in folder.iterdir()
    }
    assert (folder / "figures" / "ber.png").exists()


def run(folder, testbed=TESTBED, experiment=EXPERIMENT):
    for name, text in (("testbed.toml", testbed), ("experiment.toml", experiment), ("air.csv", AIR)):
        (folder / name).write_text(text, encoding="utf-8")
    return command("run", "testbed.toml", "experiment.toml", "--out", "out", cwd=folder)


def test_odd_names_stay_text_and_a_folder_in_use_is_left_alone(tmp_path):
    result = run(tmp_path, experiment=EXPERIMENT + 'capture = "all"')
    assert "DF Küche 2>[b]:fire:>../c" in result.stdout
    assert "DF Küche 2>[b]:fire:>../c" in result.stderr
    rows = table(tmp_path / "out" / "ber.csv")
    assert rows[0]["route"] == "Küche 2>[b]:fire:>../c"
    assert not [path for path in tmp_path.rglob("*") if "Küche" in path.name or "fire" in path.name]
    assert "the output folder out is in use" in refusal(run(tmp_path))
    assert table(tmp_path / "out" / "ber.csv") == rows


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("backend", "bakend", "Did you mean 'backend'"),
        ('"sim"', '"simm"', "simm"),
        ('"../c"', '"iland"', "names 'iland', not a node of the testbed. Did you mean 'island'"),
        ('"../c"', '"island"', "'island' cannot be reached from 'Küche 2'"),
        ("-15]", "10.5]", "power_db = 10.5 is outside the range of node 'Küche 2', -69.75 to 10 dB"),
        ("[sim]", "frequency_hz = 1575e6\n[sim]", "ISM"),
    ],
)
def test_each_mistake_gets_one_clear_message(tmp_path, old, new, cause):
    assert cause in refusal(run(tmp_path, TESTBED.replace(old, new), EXPERIMENT.replace(old, new)))


@pytest.mark.slow
def test_the_simulate_command_resumes(tmp_path):
    (tmp_path / "air.csv").write_text(AIR, encoding="utf-8")
    for packets, flags in ((4, []), (8, ["--resume"])):
        text = EXPERIMENT.replace("packets = 1", f"packets = {packets}")
        (tmp_path / "experiment.toml").write_text(text, encoding="utf-8")
        result = command(
            "simulate", "air.csv", "experiment.toml", "--out=out", "--workers=1", *flags, cwd=tmp_path
        )
        assert result.returncode == 0, result.stderr
    assert {row["packets"] for row in table(tmp_path / "out" / "ber.csv")} == {"8"}


def test_inits_files_run_as_they_are(tmp_path):
    assert "sdrcoop run" in command("init", tmp_path).stdout
    experiment = structs.replace(
        sdrcoop.load_experiment(tmp_path / "experiment.toml"), power_db=(-10.0,), packets=1
    )
    run = sdrcoop.run(tmp_path / "testbed.toml", experiment, tmp_path / "out", report=False)
    assert [run.curve(scheme)[0].per for scheme in run.schemes] == [0, 0, 0]


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "experiment.toml").write_text("mine")
    assert "exists already" in refusal(command("init", tmp_path))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_bench_prints_one_json_object_and_names_a_mistyped_benchmark():
    figures = json.loads(command("bench", "receiver", "--json").stdout)
    assert (list(figures), figures["receiver"]["delivered_share"] > 0.9) == (["machine", "receiver"], True)
    assert "Did you mean 'receiver'" in refusal(command("bench", "reciever"))


def test_the_help_and_the_pytest_plugin_import_nothing_heavy():
    program = (
        "import sys, sdrcoop.pytest_plugin, sdrcoop.cli; sdrcoop.cli.build_app();"
        "print(sorted({'numpy', 'rich', 'zmq', 'msgspec'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_the_version_is_the_packages():
    assert command("--version").stdout == f"sdrcoop {sdrcoop.__version__}\n"


def test_every_public_name_can_be_imported():
    assert [getattr(sdrcoop, name).__name__ for name in sdrcoop.__all__] == sdrcoop.__all__
