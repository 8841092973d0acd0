"""The `[code]` table of an experiment."""

from typing import Annotated, Literal

from msgspec import Meta, Struct


class CodeConfig(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A 5G NR LDPC code and its modulation. A symbol carries `rate` times the modulation's order in bits.

    Attributes:
        info_bits: The code's K, with the 24-bit CRC.
        rate: K over the coded bits that one node sends. In half duplex it fixes the symbols of all slots.
        modulation: In half duplex each slot has its own, and this one only sets the rate.
        iterations: The largest number of decoder iterations.

    >>> CodeConfig(rate=0.75, modulation="16qam").info_bits
    1024
    """

    info_bits: Annotated[int, Meta(ge=40, le=8448)] = 1024
    rate: Annotated[float, Meta(ge=0.05, le=0.92)] = 0.5
    modulation: Literal["bpsk", "qpsk", "16qam", "64qam", "256qam"] = "qpsk"
    iterations: Annotated[int, Meta(ge=1, le=1000)] = 20
