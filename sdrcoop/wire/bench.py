"""The orders with which `doctor` and the monitor look at a bench, and their answers.

Levels in dBFS are as they would be at the reference RX gain, so they pass 0 when the gain was backed off.
"""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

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


class SurveyChannel(Message, frozen=True):
    """Take one short capture while no node sends. Answered by `ChannelSurvey`."""


class Interference(Struct, frozen=True):
    kind: Literal["pulses", "tone", "chirps", "band"]
    level_db: float
    """While it is on, over the noise in the symbol-rate band."""
    duty: float
    low_hz: float
    high_hz: float
    """The frequencies that it covers, from the tuning. Both are 0 for pulses, which fill the channel."""


class ChannelSurvey(Measured, frozen=True):
    noise: float
    total: float
    """Noise and interference together, as the matched filter passes them."""
    dc: float
    heard: tuple[Interference, ...]


class ScanBand(Message, frozen=True):
    """Silence the radio, survey each frequency, and tune back. Answered by `BandScan`."""

    frequencies_hz: Annotated[tuple[float, ...], Meta(max_length=64)]


class BandScan(Message, frozen=True):
    surveys: tuple[ChannelSurvey | None, ...] | None
    """None for a frequency that the agent's limits forbid. None in all if retuning would radiate."""


ToneCycles = Annotated[int, Meta(ge=-16, le=16)]
"""A test tone's frequency, in cycles per 256 samples. These lie well inside a frame's band."""


class SendTone(Message, frozen=True):
    """Transmit a tone as strong as a frame, `power_db` from the reference gain. Answered by `ToneSent`."""

    cycles: ToneCycles
    power_db: Annotated[float, Meta(ge=-400, le=0)]


class ToneSent(Message, frozen=True):
    pass


class MeasureTone(Message, frozen=True):
    """Answered by `ToneReading`. With `phase`, the capture is long, and the tone's phase is analysed too."""

    cycles: ToneCycles
    cfo_hz: float
    """Where to look for the sender's carrier."""
    phase: bool = False


class ToneReading(Measured, frozen=True):
    """A figure that could not be told from noise, or from another line, is None."""

    power: float | None
    deviation: float = 0.0
    cfo_hz: float = 0.0
    backoff_db: float = 0.0
    leakage_dbc: float | None = None
    tx_image_dbc: float | None = None
    rx_image_dbc: float | None = None
    wander_deg: float | None = None
    """How far the phase moves in 16 ms, RMS."""
    phase_noise_deg: float | None = None


BenchOrder: TypeAlias = (
    Diagnose | MeasureSpectrum | InspectLink | SurveyChannel | ScanBand | SendTone | MeasureTone
)
BenchAnswer: TypeAlias = (
    Diagnostics | Spectrum | LinkDetail | ChannelSurvey | BandScan | ToneSent | ToneReading
)
