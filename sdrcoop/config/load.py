"""Read testbed and experiment files."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from msgspec import structs

from sdrcoop.config.checks import check_testbed
from sdrcoop.config.convert import convert
from sdrcoop.config.experiment import Experiment
from sdrcoop.config.experiment_checks import check_experiment
from sdrcoop.config.like import INHERITED, read_setup
from sdrcoop.config.testbed import Testbed
from sdrcoop.errors import InputError
from sdrcoop.textfile import read_text

MAX_SETTINGS_BYTES = 2**20
MAX_SETTINGS_KEYS = 20_000
MAX_SETTINGS_DEPTH = 16
"""How deeply tables and lists may nest. Each part of a dotted key is a level."""

_TOO_DEEP = f"its keys or lists are nested too deeply: the limit is {MAX_SETTINGS_DEPTH} levels."
# A closing quote is optional, so that text without one is not scanned again from each later quote.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_SETTINGS_DEPTH}}}")
_KEY_OR_TABLE = re.compile(r"=|^[ \t]*+\[++[ \t]*+[^\W\d]", re.MULTILINE)

# What a line that TOML refuses may look like, and what to tell its author.
_SLIPS = (
    (r"[“”„‘’]", 'Use straight quotes, ", and not typographic ones.'),
    (r"[−–]\s*\d", "Use a plain hyphen as the minus sign."),
    (r"[\xa0\u202f\u200b]", "The line has a no-break or invisible space. Type its spaces again."),
    (r'=\s*"[^"]*\\', "Write a path with forward slashes, or in single quotes."),
    (r"=\s*[+-]?\d+,\d", "Write numbers with a decimal point and no grouping, and lists in [brackets]."),
    (r"=\s*[+-]?\.\d", "Write a 0 before the decimal point."),
    (r"=\s*\d+\s*/\s*\d", "Write a fraction as a decimal, such as 0.5."),
    (r"=\s*[+-]?[\d.]+\s*(?i:[kmg]?hz|dbm?|m?s|m)\b", "Leave the unit out: the key names it."),
    (r"=\s*(?i:true|false)\b", "Write true and false in lower case."),
    (r"=\s*\[?\s*[^\W\d]", "Put text in quotes."),
    (r"^\s*\w+\s*:", "Write `key = value`."),
    (r"^\s*\[(?i:node|scheme)\]", "A table that repeats has double brackets: [[node]], [[scheme]]."),
)


def load_testbed(path: str | os.PathLike[str]) -> Testbed:
    """Read and check a testbed file.

    Args:
        path: A TOML file. The paths in it are taken from its own folder, and become absolute.

    Returns:
        The testbed, with a default for each key that the file leaves out. A simulated one with `like` takes
        its tuning and gains from that run instead.

    Raises:
        InputError: The file cannot be read, is over a limit, or has a wrong key or value.

    Examples:
        >>> _ = Path("testbed.toml").write_text('''
        ... radio = {backend = "sim"}
        ... node = [{name = "a", position_m = [0]}, {name = "b", position_m = [2]}]
        ... ''')
        >>> load_testbed("testbed.toml").names
        ('a', 'b')
    """
    text = read_text(path, MAX_SETTINGS_BYTES)
    folder = Path(path).absolute().parent

    def absolute(name: str | None) -> str | None:
        if name is None:
            return None
        found = folder / os.path.expanduser(name)
        if not os.path.exists(found):  # It may have been written on Windows.
            found = folder / os.path.expanduser(name.replace("\\", "/"))
        return str(found)

    with _naming(path):
        testbed = convert(tables := _parse(text), Testbed)
        like = absolute(testbed.sim.like)
        if like is not None and testbed.radio.backend.strip().casefold() == "sim":
            then = read_setup(like).radio
            inherited = {key: getattr(then, key) for key in INHERITED if key not in tables["radio"]}
            testbed = structs.replace(testbed, radio=structs.replace(testbed.radio, **inherited))
        return check_testbed(
            structs.replace(
                testbed,
                sim=structs.replace(testbed.sim, gains=absolute(testbed.sim.gains), like=like),
                control=structs.replace(testbed.control, key=absolute(testbed.control.key)),
                nodes=tuple(
                    structs.replace(node, agent_key=absolute(node.agent_key)) for node in testbed.nodes
                ),
            )
        )


def load_experiment(path: str | os.PathLike[str]) -> Experiment:
    """Read and check an experiment file. Whether its nodes exist is checked when it is run.

    Args:
        path: A TOML file.

    Returns:
        The experiment, with a default for each key that the file leaves out.

    Raises:
        InputError: The file cannot be read, is over a limit, or has a wrong key or value.

    Examples:
        >>> _ = Path("experiment.toml").write_text('''
        ... source = "a"
        ... destination = "b"
        ... power_db = [-20, -18]
        ... ''')
        >>> load_experiment("experiment.toml").power_db
        (-20.0, -18.0)
    """
    text = read_text(path, MAX_SETTINGS_BYTES)
    with _naming(path):
        return check_experiment(convert(_parse(text), Experiment))


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    _check_keys(text)
    settings = _parse_toml(text)
    level: list[Any] = [settings]
    for _ in range(MAX_SETTINGS_DEPTH):
        inner = (item for outer in level for item in (outer.values() if isinstance(outer, dict) else outer))
        level = [item for item in inner if isinstance(item, dict | list)]
    if level:
        raise InputError(_TOO_DEEP)
    return settings


def _check_keys(text: str) -> None:
    """This comes before parsing, because tomllib's time grows with the square of a key's parts."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "0" + "\n" * found[0].count("\n"), text)
    if long_key := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, long_key.start()) + 1
        raise InputError(f"line {line}: {_TOO_DEEP} Each dot in a key adds a level.")
    if (count := len(_KEY_OR_TABLE.findall(bare))) > MAX_SETTINGS_KEYS:
        raise InputError(f"it has {count:,} keys and tables, and the limit is {MAX_SETTINGS_KEYS:,}.")


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        line = line.strip(" \t")[:100]
        advice = next((advice for slip, advice in _SLIPS if re.search(slip, line.partition("#")[0])), "")
        raise InputError(f"this is not valid TOML: {error!s:.200}: {line!r}. {advice}".rstrip()) from None
