"""Fetching a burst's IQ from the agents and saving it, as far as the experiment's size cap allows."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from sdrcoop.config import Experiment
from sdrcoop.controller.session import Session
from sdrcoop.relay.on_air import ExpectedSender
from sdrcoop.results import Block, Scheme, captures
from sdrcoop.results.folder import cause_of
from sdrcoop.wire import messages as m


class Recorder:
    def __init__(self, session: Session, experiment: Experiment) -> None:
        self._session = session
        self._log = session.journal.log
        self._experiment = experiment
        self._room = experiment.capture_max_mb * 1e6 - captures.stored_bytes(self._log.folder)
        self.active = experiment.capture != "none" and not self._log.get("captures_full")
        """Whether agents must hold on to their captures."""

    def keep(
        self,
        scheme: Scheme,
        burst: int,
        power_db: float,
        blocks: Sequence[Block],
        expected: Mapping[str, tuple[ExpectedSender, ...]],
    ) -> None:
        """A node's decisions rest on its whole burst, so a failure keeps all of that node's captures."""
        if not self.active:
            return
        for position, name in enumerate(scheme.route[1:], 1):
            own = [block for block in blocks if block.node == name]
            if self._experiment.capture == "failed" and not any(block.packet_errors for block in own):
                continue
            segments = [self._fetch(name, block.block) for block in own]
            # 1% covers the metadata.
            if 1.01 * sum(segment.samples.nbytes for segment in segments) > self._room:
                self._log.set(captures_full=True)
                self._give_up(f"Captures have reached capture_max_mb = {self._experiment.capture_max_mb:g}.")
                return
            recording = captures.IqRecording(
                burst,
                position,
                self._session.frequency_hz,
                self._session.testbed.radio.sample_rate_hz,
                msgspec.to_builtins(expected[name]),
                segments,
            )
            kind = self._session.agents.configured[name].info.kind
            description = f"{scheme.label} at {power_db:g} dB, heard by node {name} ({kind} radio)"
            try:
                self._room -= captures.save_recording(self._log.folder, recording, description)
            except OSError as error:
                self._give_up(f"A capture cannot be saved: {cause_of(error, self._log.folder)[0]}.")
                return

    def _fetch(self, name: str, block: int) -> captures.Segment:
        taken = self._session.agents.ask({name: m.FetchCapture(block)}, m.Recording)[name]
        return captures.Segment(block, taken.backoff_db, np.frombuffer(taken.samples, "<c8"))

    def _give_up(self, reason: str) -> None:
        self.active = False
        self._session.journal.event("captures_full", f"{reason} The run goes on without captures.")
