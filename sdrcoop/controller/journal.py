"""A job's run folder: its log, what it tells the user, and CSV files that are kept fresh."""

import hashlib
import os
import time
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import msgspec

from sdrcoop.config import Experiment, Testbed, sim_network
from sdrcoop.controller.observer import Observer
from sdrcoop.errors import SdrcoopError
from sdrcoop.results import read_run
from sdrcoop.results.export import write_tables
from sdrcoop.results.log import RunLog
from sdrcoop.results.records import RunKind
from sdrcoop.routing import Network

_EXPORT_S = 10.0


class Journal:
    """Leaving its `with` block marks the run finished, or logs why it stopped, and writes the CSV files."""

    def __init__(
        self,
        out: str | os.PathLike[str],
        kind: RunKind,
        observer: Observer | None,
        *,
        testbed: Testbed | None = None,
        experiment: Experiment | None = None,
        gains: Network | None = None,
        resume: bool = False,
    ) -> None:
        details = msgspec.to_builtins({"testbed": testbed, "experiment": experiment})
        settings = {
            "testbed": testbed and _measured_settings(testbed),
            "experiment": details["experiment"],
            "gains": gains and _digest(gains),
        }
        self.log = RunLog(Path(out), kind, settings, details, resume=resume)
        self.observer = observer or Observer()
        self._next_export = time.monotonic() + _EXPORT_S

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self.log.set(status="finished")
                self.export()
            else:
                with suppress(SdrcoopError):  # on a full disk, the first error is the one to show
                    self.log.add_event("stopped", str(error) or "interrupted")
                    self.export()
        finally:
            self.log.close()

    def event(self, kind: str, message: str, node: str | None = None) -> None:
        self.log.add_event(kind, message, node)
        self.observer.note(message)

    def export(self) -> None:
        began = time.monotonic()
        write_tables(read_run(self.log.folder))
        now = time.monotonic()
        self._next_export = now + max(_EXPORT_S, 50 * (now - began))

    def export_if_due(self) -> None:
        if time.monotonic() >= self._next_export:
            self.export()


def _digest(network: Network) -> str:
    """Rounded, so that another machine's arithmetic gives the same."""
    return hashlib.sha256(repr(network.names).encode() + network.snr.astype("<f4").tobytes()).hexdigest()[:16]


def _measured_settings(testbed: Testbed) -> dict[str, Any]:
    """The settings that shape results. Addresses, keys and patience may change between resumptions."""
    settings: dict[str, Any] = msgspec.to_builtins(testbed)
    del settings["control"], settings["radio"]["timeout_s"]
    for node in settings["node"]:
        for key in ("uri", "agent", "agent_key"):
            del node[key]
    if testbed.radio.backend == "sim":
        settings["sim"]["gains"] = _digest(sim_network(testbed))
    else:
        del settings["sim"]
    return settings
