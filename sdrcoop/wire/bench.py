"""The orders with which `doctor` and the monitor look at a bench, and their answers."""

from typing import Any, TypeAlias

from sdrcoop.wire.base import Message


class Diagnose(Message, frozen=True):
    """Answered by `Diagnostics`."""


class Diagnostics(Message, frozen=True):
    facts: dict[str, Any] | None
    """The radio's firmware, attributes and command latencies. None if its backend offers none."""


BenchOrder: TypeAlias = Diagnose
BenchAnswer: TypeAlias = Diagnostics
