"""The orders with which `doctor` and the monitor look at a bench, and their answers.

Levels in dBFS are as they would be at the reference RX gain, so they pass 0 when the gain was backed off.
"""

from typing import Any, TypeAlias

from sdrcoop.wire.base import Index, Measured, Message


class Diagnose(Message, frozen=True):
    """Answered by `Diagnostics`."""


class Diagnostics(Message, frozen=True):
    facts: dict[str, Any] | None
    """The radio's firmware, attributes and command latencies. None if its backend offers none."""


class MeasureSpectrum(Message, frozen=True):
    """Take one capture of whatever is on the air. Answered by `Spectrum`."""


class Spectrum(Measured, frozen=True):
    bins_dbfs: tuple[float, ...]
    """The power in each of n bins. Bin k lies (k - n/2) / n of the sample rate from the tuning."""
    noise_dbfs: float
    """In the symbol-rate band, as in a sounding. A wideband signal that never pauses counts as noise."""
    peak_dbfs: float
    """The largest value on either rail."""
    backoff_db: float
    """How far the RX gain had to be lowered. Anything over 0 means that the reference gain clips."""
    clipped: bool
    """Whether it clips even at the lowest gain. The levels are then too low."""


class InspectLink(Message, frozen=True):
    """Take one capture of the probe that node number `identity` is sending. Answered by `LinkDetail`."""

    identity: Index


class LinkDetail(Measured, frozen=True):
    power: float | None
    """None if the probe was not heard."""
    cfo_hz: float = 0.0
    backoff_db: float = 0.0
    constellation: tuple[tuple[float, float], ...] = ()
    """I and Q of equalised symbols, each turned from the probe's own phase to a QPSK point of magnitude 1."""
    delays_s: tuple[float, ...] = ()
    """A sample apart, with the strongest path at 0."""
    response_db: tuple[float, ...] = ()
    """The impulse response at those delays against its peak, seen through the transmit and receive pulses."""


BenchOrder: TypeAlias = Diagnose | MeasureSpectrum | InspectLink
BenchAnswer: TypeAlias = Diagnostics | Spectrum | LinkDetail
