"""The orders of a sounding that the first release lacks, and their answers."""

from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from sdrcoop.results.sounding_records import Interference
from sdrcoop.wire.base import Index, Measured, Message

_Decibels = Annotated[float, Meta(ge=-400, le=400)]
GainErrors: TypeAlias = tuple[tuple[_Decibels, _Decibels], ...]
"""Rising back-offs of the RX gain in dB, each with how much further the gain truly falls."""


class SurveyNoise(Message, frozen=True):
    """Capture for about this long, with every transmitter off. Answered by `NoiseSurvey`."""

    listen_s: Annotated[float, Meta(ge=0, le=60)]


class NoiseSurvey(Measured, frozen=True):
    power: float
    """The noise floor, without the interference."""
    interference: tuple[Interference, ...]
    listened_s: float


class SoundLink(Message, frozen=True):
    """Answered by `LinkResponse`. With `deep`, captures go on until weak echoes stand out of the noise."""

    identity: Index
    deep: bool = False


class Echoes(Struct, frozen=True):
    """An impulse response: complex64 taps, the first one's delay in samples, and each one's noise."""

    taps: Annotated[bytes, Meta(min_length=8, max_length=1 << 13)]
    first: int
    noise: Annotated[float, Meta(gt=0)]


class LinkResponse(Measured, frozen=True):
    """A `LinkReading`, with the impulse response."""

    power: float | None
    deviation: float = 0.0
    cfo_hz: float = 0.0
    backoff_db: float = 0.0
    echoes: Echoes | None = None


class MeasureGainSteps(Message, frozen=True):
    """Compare what is on the air at several RX gains. Answered by `GainSteps`."""


class GainSteps(Measured, frozen=True):
    errors_db: Annotated[GainErrors, Meta(min_length=1)]
    """From the highest gain that does not clip, whose own error is taken as 0."""


class CorrectGains(Message, frozen=True):
    """Allow for these errors in every capture, until the next `Configure`."""

    errors_db: GainErrors


SoundingOrder: TypeAlias = SurveyNoise | SoundLink | MeasureGainSteps | CorrectGains
SoundingAnswer: TypeAlias = NoiseSurvey | LinkResponse | GainSteps
