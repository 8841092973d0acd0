"""The one file that a lab can send: JSON, with no secret and no path in it."""

import json
import math
import os
import re
import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import msgspec

from sdrcoop.config import Testbed
from sdrcoop.errors import InputError, SdrcoopError
from sdrcoop.jobs.doctor.finding import Finding
from sdrcoop.results.provenance import software_versions

_FORMAT = "sdrcoop doctor report 1"
_HEAD = json.dumps({"format": _FORMAT}, indent=1)[:-2].encode()
_SECRET = re.compile(
    r"passw|passphrase|pwd|psk|secret|token|ssid|credential|(^|[\W_])key($|[\W_])", re.IGNORECASE
)
_REST = r"""(?:\S*[^\s'".,:;)])?"""
_ANY_PATH = re.compile(
    r"""(?<=')(?:~?/|[A-Za-z]:\\)[^']+(?=')|(?<![\w/:.])(?:~?/|[A-Za-z]:[\\/]|\\\\)[^\s/](?:[\w .-]*[\\/])*"""
    + _REST
)
_LOGIN = re.compile(r"(?<=://)[^/\s@]+@")


class Report:
    """Gathers what `examine` finds. Leaving its `with` block, in any way, writes the file.

    Args:
        path: Where to write. Only an earlier report is ever replaced.
        private: Paths to keep out of it, such as the testbed file's. Absolute paths always are.

    Raises:
        InputError: If another file is at `path`, or it cannot be written.

    >>> from sdrcoop.examples import demo_testbed
    >>> from sdrcoop.jobs.doctor import examine
    >>> with Report("report.json") as report:
    ...     findings = list(examine(demo_testbed(), offline=True, report=report))
    >>> json.loads(Path("report.json").read_text())["testbed"]["radio"]["frequency_hz"]
    915000000.0
    """

    def __init__(self, path: str | os.PathLike[str], *private: str | os.PathLike[str]) -> None:
        self.findings: list[Finding] = []
        self.sections: dict[str, Any] = {}
        self._path = Path(path)
        self._private = [self._path, *map(Path, private)]
        self._write(finished=False)  # a bad path is refused before anything is transmitted

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Exception):
            self.findings.append(
                Finding("fault", str(error) if isinstance(error, SdrcoopError) else repr(error))
            )
        self._write(finished=error is None)

    def describe(self, testbed: Testbed) -> None:
        """Keep the settings that shape measurements. Addresses and the names of files stay out."""
        files = [testbed.control.key, testbed.sim.gains, *(node.agent_key for node in testbed.nodes)]
        self._private += [Path(file) for file in files if file]
        kept = ("name", "position_m", "tx_gain_db", "max_tx_gain_db", "rx_gain_db", "calibration_db")
        nodes = [{key: getattr(node, key) for key in kept} for node in testbed.nodes]
        self.sections["testbed"] = {"radio": testbed.radio, "nodes": nodes}

    def _write(self, *, finished: bool) -> None:
        content = {
            "format": _FORMAT,
            "time": datetime.now(UTC).isoformat(timespec="seconds"),
            "finished": finished,
            "versions": software_versions(),
            "findings": self.findings,
            **self.sections,
        }
        names = {node["name"] for node in self.sections.get("testbed", {}).get("nodes", ())}
        clean = _cleaned(msgspec.to_builtins(content, str_keys=True), self._known_paths(), names)
        try:
            _put(self._path, json.dumps(clean, indent=1).encode() + b"\n")
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot write the report {self._path}: {cause}.") from None

    def _known_paths(self) -> re.Pattern[str]:
        """These are found even if they are relative, or have spaces in them."""
        paths = {*self._private, *(Path(os.path.abspath(path)) for path in self._private)}
        folders = {path.parent for path in paths}
        with suppress(OSError, RuntimeError):
            folders |= {Path.home(), Path.cwd()}
        texts = {str(path) for path in paths if path.suffix or len(path.parts) > 1}
        texts |= {f"{folder}{os.sep}" for folder in folders if folder.name}
        longest_first = "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))
        return re.compile(rf"(?<!\w)(?:{longest_first}){_REST}")


def _cleaned(value: Any, known_paths: re.Pattern[str], names: set[str]) -> Any:
    match value:
        case dict():
            kept = {key: item for key, item in value.items() if key in names or not _SECRET.search(key)}
            return {
                _cleaned(key, known_paths, names): _cleaned(item, known_paths, names)
                for key, item in kept.items()
            }
        case list() | tuple():
            return [_cleaned(item, known_paths, names) for item in value]
        case str() if value not in names:
            return _ANY_PATH.sub("<path>", known_paths.sub("<path>", _LOGIN.sub("", value)))
        case float():
            return round(value, 4) if math.isfinite(value) else None
    return value


def _put(path: Path, data: bytes) -> None:
    try:
        with path.open("xb") as file:
            file.write(data)
        return
    except FileExistsError:
        ours = path.is_file() and not path.is_symlink()
    if ours:
        with path.open("rb") as existing:
            ours = existing.read(len(_HEAD)) == _HEAD
    if not ours:
        raise InputError(f"{path} exists, and is not a report of `doctor`. Give --report another name.")
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        fresh = Path(folder, "report")
        fresh.write_bytes(data)
        fresh.replace(path)
