"""The user's permission to transmit, which lasts only while a page that saw it given keeps answering."""

import threading
import time
from collections.abc import Hashable

STALL_S = 4.0
"""A page that has not answered for this long counts as closed."""


class Permit:
    """Any thread may call it. It lapses by the clock, so a server that hangs cannot prolong it.

    Only the pages that were open when it was granted hold it. A reloaded page is a new one, and so cannot
    keep the radios on the air, even if it arrives before the old one is missed.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard: dict[Hashable, float] = {}
        self._holders: set[Hashable] = set()
        self._grants = 0

    def hear(self, page: Hashable) -> None:
        """A page that has the token has opened, or has answered."""
        with self._lock:
            self._forget_stalled()
            self._heard[page] = time.monotonic()

    def leave(self, page: Hashable) -> None:
        with self._lock:
            self._heard.pop(page, None)
            self._holders.discard(page)

    def grant(self, page: Hashable) -> None:
        """It has no effect unless `page` has been heard lately."""
        with self._lock:
            self._forget_stalled()
            if page in self._heard:
                self._grants += not self._holders
                self._holders = set(self._heard)

    def revoke(self) -> None:
        with self._lock:
            self._holders.clear()

    def current(self) -> int | None:
        """The number of the grant that is in force, or None. Equal numbers mean that it never lapsed."""
        with self._lock:
            self._forget_stalled()
            return self._grants if self._holders else None

    def _forget_stalled(self) -> None:
        oldest = time.monotonic() - STALL_S
        self._heard = {page: heard for page, heard in self._heard.items() if heard > oldest}
        self._holders &= self._heard.keys()
