"""The `[code]` table of an experiment."""

from typing import Annotated, Literal

from msgspec import Meta, Struct


class CodeConfig(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    info_bits: Annotated[int, Meta(ge=40, le=8448)] = 1024
    rate: Annotated[float, Meta(ge=0.05, le=0.92)] = 0.5
    modulation: Literal["bpsk", "qpsk", "16qam", "64qam", "256qam"] = "qpsk"
    iterations: Annotated[int, Meta(ge=1, le=1000)] = 20
