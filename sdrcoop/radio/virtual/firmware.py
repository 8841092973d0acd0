"""The firmware that a virtual Pluto runs: its version of iiod, and its FPGA design."""

import re
from dataclasses import dataclass
from typing import Self

from sdrcoop.errors import InputError

NEWEST = "v0.39"
_OLDEST_RELEASE, _NEWEST_RELEASE, _NEW_IIOD_FROM = 31, 39, 34


@dataclass(frozen=True)
class Firmware:
    version: str
    old_iiod: bool
    """libiio 0.21 answers EBUSY at once when the buffer count of a busy device is set.

    From 0.23 on, iiod waits 50 ms for the device, and then reports success without having changed anything.
    """
    fpga_filters: bool
    """Whether the FPGA has its decimator and interpolator of factor 8."""

    @classmethod
    def named(cls, version: str, fpga_filters: bool = True) -> Self:
        match = re.fullmatch(r"v?0\.(\d\d)", str(version), re.ASCII)
        if match is None or not _OLDEST_RELEASE <= int(match[1]) <= _NEWEST_RELEASE:
            raise InputError(
                f"a virtual Pluto has no firmware {version!r}. Choose v0.31 to v0.33 for the old behaviour "
                f"of iiod, or v0.34 to {NEWEST} for the new."
            )
        return cls(f"v0.{match[1]}", int(match[1]) < _NEW_IIOD_FROM, fpga_filters)

    @property
    def iiod_version(self) -> tuple[int, int, str]:
        return 0, 21 if self.old_iiod else 26, "virtual"
