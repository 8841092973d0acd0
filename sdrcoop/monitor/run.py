"""Watching a run folder, without writing in it or holding up its writer."""

import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from sdrcoop.controller.duration import in_words
from sdrcoop.errors import InputError
from sdrcoop.monitor.mirror import Mirror
from sdrcoop.monitor.run_channel import ChannelHistory
from sdrcoop.monitor.run_view import RunView
from sdrcoop.monitor.time_left import progress_of
from sdrcoop.monitor.view import Figure, Status, View
from sdrcoop.results import read_run
from sdrcoop.results.folder import LOCK
from sdrcoop.results.reader import open_log

_STEP_S = 0.1
_REFRESH_S = 1.0
_REST = 20
"""After reading, it rests for this many times the CPU time that the reading took."""
_WATCHED_S = 2.0
_QUIET_S = 120.0
"""A run that logs nothing for this long, beyond a campaign's interval, is reported."""


class RunSource:
    """Keeps a copy of the log in a temporary folder until its `with` block ends. Call `step` in a loop.

    Raises:
        InputError: The folder holds no run that this release can read.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._scratch = tempfile.TemporaryDirectory(prefix="sdrcoop-monitor-")
        self._mirror = Mirror(folder, Path(self._scratch.name))
        self._choices: Mapping[str, str] = {}
        self._problem = ""
        self._refresh_at = self._watched_until = 0.0
        self._shown: object = None
        try:
            self._read()
        except BaseException:
            self._scratch.cleanup()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._scratch.cleanup()

    def status(self) -> Status:
        self._watched_until = time.monotonic() + _WATCHED_S
        return self._status

    def choose(self, choices: Mapping[str, str]) -> None:
        self._choices = {**self._choices, **{k: v for k, v in choices.items() if k in ("scheme", "tx", "rx")}}

    def step(self) -> None:
        """Read what is new, if a page is open and it is time to."""
        if time.monotonic() < self._watched_until:
            # A run that has let go of its folder needs no sparing, and its last results should not wait.
            ended = self._status.state == "running" and not (self._folder / LOCK).exists()
            if ended or time.monotonic() >= self._refresh_at:
                try:
                    self._read()
                    self._problem = ""
                except InputError as error:
                    self._problem = f"What is shown may be out of date: {error}"
            self._look()
        time.sleep(_STEP_S)

    def _read(self) -> None:
        self._held = (self._folder / LOCK).exists()  # before the log, in which a run ends before it lets go
        self._refresh_at = time.monotonic() + _REFRESH_S
        if not (self._mirror.update() or self._problem):
            return
        began_s, copy = time.thread_time(), self._mirror.copy
        try:
            run = read_run(copy)
            with open_log(copy) as log:
                self._channel, self._progress = ChannelHistory(run, log), progress_of(run, log)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(self._folder))) from error
        self._run, self._shown = run, None
        self._look()
        self._refresh_at = time.monotonic() + max(_REFRESH_S, _REST * (time.thread_time() - began_s))

    def _look(self) -> None:
        self._status = self._state()
        choices = self._choices
        if self._shown != (choices, self._status.state):
            self._shown = choices, self._status.state
            results = RunView(self._run, self._channel, choices)
            self.view: View = results.whole(self._folder.resolve().name, self._time_left())

    def _state(self) -> Status:
        run, alerts = self._run, [self._problem] * bool(self._problem)
        if run.finished:
            return Status("finished", "Finished", alerts)
        if not self._held:
            last = run.events[-1] if run.events else None
            cause = f" ({last.message})" if last and last.kind == "stopped" else ""
            return Status(
                "stopped", "Stopped", [*alerts, f"The run stopped{cause}. --resume goes on with it."]
            )
        quiet_s = time.time() - self._mirror.written()
        interval_s = run.testbed["sounding"]["interval_s"] if run.testbed and run.kind == "measure" else 0
        if quiet_s > _QUIET_S + interval_s:
            alert = (
                f"Nothing has been logged for {in_words(quiet_s)}. The run may have been killed, or be stuck."
            )
            return Status("stopped", "No news", [*alerts, alert])
        return Status("running", "Running", alerts)

    def _time_left(self) -> Figure:
        progress = self._progress
        done = f"{progress.done:,} {progress.unit}"
        if self._run.finished:
            return Figure("time", "Time left", "none", f"It has finished, with {done}.", progress=1.0)
        if progress.left is None or progress.left_s is None:
            return Figure("time", "Time left", "–", f"{done} so far. It is too early to say.")
        label = "Time left" if self._status.state == "running" else "Time left, once resumed"
        label += ", at least" if progress.at_least else ", roughly"
        detail = f"{done} so far, and about {progress.left:,} to go"
        detail += ", then more until precision_db is met." if progress.at_least else "."
        share = progress.done / (progress.done + progress.left)
        return Figure("time", label, in_words(progress.left_s), detail, progress=share)
