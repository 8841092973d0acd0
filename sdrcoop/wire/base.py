"""What all messages are built from."""

from typing import Annotated

from msgspec import Meta, Struct

Index = Annotated[int, Meta(ge=0)]


class Message(Struct, frozen=True, tag=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Measured(Message, frozen=True):
    """Powers are against full scale, at the reference RX gain, in the symbol-rate band."""

    overflows: int
