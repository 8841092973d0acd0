"""The USB bus that virtual Plutos share."""

import threading

BUS_HZ = 5.3e6
"""Samples a second over USB 2 with an ip: URI, at best. Both directions and all radios share them."""


class Bus:
    """Carries one block of samples at a time, in the order asked. Commands are too short to count."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._free_at_s = 0.0
        self._booked_s = 0.0

    def book(self, samples: int, ready_s: float) -> float:
        """Queue a block that is ready at `ready_s`, which has passed. Return when it will have crossed."""
        with self._lock:
            self._free_at_s = max(self._free_at_s, ready_s) + samples / BUS_HZ
            self._booked_s += samples / BUS_HZ
            return self._free_at_s

    def busy_s(self, now_s: float) -> float:
        """How long the bus has carried samples, up to `now_s`."""
        with self._lock:
            return self._booked_s - max(0.0, self._free_at_s - now_s)
