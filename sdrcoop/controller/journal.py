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
from sdrcoop.config.like import read_original
from sdrcoop.controller.observer import Observer
from sdrcoop.errors import InputError, SdrcoopError
from sdrcoop.radio.model.like import rehearsal_of
from sdrcoop.results import read_run
from sdrcoop.results.export import write_tables
from sdrcoop.results.folder import cause_of
from sdrcoop.results.log import RunLog
from sdrcoop.results.records import RunKind
from sdrcoop.results.schema import DATABASE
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
        self._stale: set[str] = set()
        self._described = False

    def __enter__(self) -> Self:
        if self.log.extensions:
            self.event("extended", f"The run is extended: {'; '.join(self.log.extensions)}.")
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
                    self.log.add_event("stopped", _reason(error))
                    self.export()
        finally:
            if not self.log.close() and error is None:
                self.observer.note(
                    f"Another program is reading {DATABASE}, so its last rows are still in {DATABASE}-wal. "
                    "Keep the two together, or close that program and use --resume to join them."
                )

    def event(self, kind: str, message: str, node: str | None = None) -> None:
        self.log.add_event(kind, message, node)
        self.observer.note(message)

    def describe_rehearsal(self, testbed: Testbed) -> None:
        """Say once what `[sim] like` gave the air. Virtual Plutos have no other check that it is the same."""
        if self._described or testbed.sim.like is None:
            return
        self._described, name = True, Path(testbed.sim.like).name
        try:
            rehearsal = rehearsal_of(testbed)
        except InputError:  # the emulator may be on another host
            self.event("like_assumed", f"The air may be rebuilt from {name!r}, which cannot be read here.")
            return
        if (digest := self.log.get("like")) is None:
            self.event(
                "like_measured",
                f"The air is rebuilt from the run {name!r}, which measured {_listed(rehearsal.known)}.",
            )
            self.event("like_assumed", f"The rebuilt air assumes {_listed(rehearsal.assumed)}.")
            self.log.set(like=rehearsal.digest)
        elif digest != rehearsal.digest:
            raise InputError(
                f"cannot resume {self.log.folder}: the run that `like` names has changed. Restore it, or "
                "start a new run in another folder."
            )

    def export(self) -> None:
        """The log is the record, so a CSV file that cannot be written is reported once, and tried again."""
        began = time.monotonic()
        failures = write_tables(read_run(self.log.folder))
        for name in sorted(failures.keys() - self._stale):
            cause, remedy = cause_of(failures[name], self.log.folder)
            message = f"{name} cannot be written, and is out of date: {cause}. The log has every result."
            self.event("export_failed", f"{message} {remedy}. After the run, --resume writes it.")
        self._stale = set(failures)
        now = time.monotonic()
        self._next_export = now + max(_EXPORT_S, 50 * (now - began))

    def export_if_due(self) -> None:
        if time.monotonic() >= self._next_export:
            self.export()


def _listed(phrases: list[str]) -> str:
    return "; ".join([*phrases[:-1], f"and {phrases[-1]}"] if len(phrases) > 1 else phrases)


def _reason(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return str(error) if isinstance(error, SdrcoopError) else repr(error)


def _digest(network: Network) -> str:
    """Rounded, so that another machine's arithmetic gives the same."""
    return hashlib.sha256(repr(network.names).encode() + network.snr.astype("<f4").tobytes()).hexdigest()[:16]


def _measured_settings(testbed: Testbed) -> dict[str, Any]:
    """The settings that shape results. Addresses, serials, keys and time-outs may change on resuming."""
    settings: dict[str, Any] = msgspec.to_builtins(testbed)
    del settings["control"], settings["radio"]["timeout_s"]
    for node in settings["node"]:
        for key in ("uri", "serial", "agent", "agent_key"):
            del node[key]
    if testbed.radio.backend == "sim":
        settings["sim"]["gains"] = _digest(sim_network(testbed))
        if testbed.sim.like is not None:  # the folder may move, but what it holds may not change
            digest = read_original(testbed.sim.like, testbed.radio.frequency_hz).digest
            settings["sim"] |= {"gains": None, "like": f"a run with the digest {digest}"}
    else:
        del settings["sim"]
    return settings
