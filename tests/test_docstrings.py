"""Every example in the package's docstrings, each docstring's in an empty working folder of its own."""

import doctest
import importlib
from pathlib import Path

import pytest

import sdrcoop

PACKAGE = Path(sdrcoop.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name, tmp_path_factory, monkeypatch):
    module = importlib.import_module(name)
    runner, report, found = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), [], 0
    for docstring in doctest.DocTestFinder().find(module):
        if docstring.examples:
            found += len(docstring.examples)
            monkeypatch.chdir(tmp_path_factory.mktemp("example"))
            runner.run(docstring, out=report.append)
    assert not runner.failures, "".join(report)
    lines = Path(module.__file__).read_text(encoding="utf-8").splitlines()
    written = sum(line.lstrip().startswith(">>> ") for line in lines)
    assert found >= written, "doctest cannot find an example, such as one under an attribute"
