"""The simulated air in real time: who sent what and when, kept for as long as a receiver may ask."""

import threading
import time
from collections.abc import Iterable
from dataclasses import replace

from sdrcoop.radio.model.emission import Emission
from sdrcoop.radio.model.medium import Medium


class LiveAir:
    """Nothing is rendered until a client reads it, so an idle emulator costs nothing."""

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        self._epoch_s = time.monotonic()
        self._lock = threading.Lock()
        self._emissions: list[Emission] = []
        self._unread: dict[int, list[tuple[float, float]]] = {}

    def now_s(self) -> float:
        return time.monotonic() - self._epoch_s

    def sleep_until(self, time_s: float) -> None:
        time.sleep(max(0, time_s - self.now_s()))

    def radiate(self, sender: int, emissions: Iterable[Emission], now_s: float) -> None:
        """From `now_s` on, `emissions` take the place of all that `sender` had on the air."""
        with self._lock:
            old = [
                replace(e, stop_s=min(e.stop_s, now_s)) if e.sender == sender else e for e in self._emissions
            ]
            new = [replace(e, start_s=max(e.start_s, now_s)) for e in emissions]
            self._emissions = [e for e in old + new if e.start_s < e.stop_s and self._wanted(e, now_s)]

    def _wanted(self, emission: Emission, now_s: float) -> bool:
        spans = (span for spans in self._unread.values() for span in spans)
        return emission.stop_s > now_s or any(emission.overlaps(*span) for span in spans)

    def keep(self, receiver: int, spans: Iterable[tuple[float, float]]) -> None:
        """Say which spans of time `receiver` has yet to read."""
        with self._lock:
            self._unread[receiver] = list(spans)

    def during(self, start_s: float, stop_s: float) -> list[Emission]:
        with self._lock:
            return [emission for emission in self._emissions if emission.overlaps(start_s, stop_s)]
