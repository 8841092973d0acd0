"""A Pluto's ranges, steps and number formats, which the driver and the simulations share."""

import math

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from sdrcoop.arrays import Samples
from sdrcoop.errors import InputError
from sdrcoop.radio.protocol import Capture, RadioSettings

FREQUENCY_HZ = (325e6, 3.8e9)
AD9364_FREQUENCY_HZ = (70e6, 6e9)
SAMPLE_RATE_HZ = (521e3, 61.44e6)
TX_GAIN_DB = (-89.75, 0.0)
TX_GAIN_STEP_DB = 0.25
FULL_SCALE = 2048
"""Both converters have 12 bits: codes -2048 to 2047."""
MAX_SAMPLES = 1 << 24
"""One DMA block holds 64 MiB."""
CRYSTAL_HZ = 40_000_000


def rx_gain_range_db(frequency_hz: float) -> tuple[float, float]:
    """The receiver has one gain table for each of three bands."""
    if frequency_hz <= 1.3e9:
        return (-1.0, 73.0)
    return (-3.0, 71.0) if frequency_hz <= 4e9 else (-10.0, 62.0)


def check_range(key: str, value: float, limits: tuple[float, float], remedy: str = "") -> None:
    low, high = limits
    if not low <= value <= high:
        problem = f"{key} = {value:.10g} is outside the radio's range, {low:.10g} to {high:.10g}."
        raise InputError(f"{problem} {remedy}".strip())


def fit_settings(
    settings: RadioSettings,
    frequency_hz: tuple[float, float] = FREQUENCY_HZ,
    sample_rate_hz: tuple[float, float] = SAMPLE_RATE_HZ,
    *,
    widen: str = "`sdrcoop firmware --ad9364`",
) -> RadioSettings:
    """Refuse what is out of range, and round the rest to the radio's steps; TX gain always downward.

    `widen` names what would give a stock radio the AD9364's tuning range.
    """
    remedy = f"{widen} widens it." if frequency_hz == FREQUENCY_HZ else ""
    check_range("frequency_hz", settings.frequency_hz, frequency_hz, remedy)
    check_range("sample_rate_hz", settings.sample_rate_hz, sample_rate_hz)
    check_range("tx_gain_db", settings.tx_gain_db, TX_GAIN_DB)
    check_range("rx_gain_db", settings.rx_gain_db, rx_gain_range_db(settings.frequency_hz))
    return structs.replace(
        settings,
        frequency_hz=float(round(settings.frequency_hz)),
        sample_rate_hz=float(round(settings.sample_rate_hz)),
        # The nudge keeps a sum such as -20.1 - 0.15 from falling a whole step.
        tx_gain_db=math.floor(settings.tx_gain_db / TX_GAIN_STEP_DB + 1e-9) * TX_GAIN_STEP_DB,
        rx_gain_db=float(round(settings.rx_gain_db)),
    )


def same_tuning(one: RadioSettings, other: RadioSettings) -> bool:
    """Whether the two differ in their gains at most."""
    return (one.frequency_hz, one.sample_rate_hz) == (other.frequency_hz, other.sample_rate_hz)


def check_count(count: int) -> None:
    if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_SAMPLES:
        raise InputError(f"a capture must be a whole number of samples from 1 to {MAX_SAMPLES}, not {count}.")


def check_frame(frame: Samples) -> Samples:
    """Return `frame` as contiguous complex64, or refuse one that no radio could send."""
    samples = np.asarray(frame)
    if samples.ndim != 1 or not 1 <= samples.size <= MAX_SAMPLES or samples.dtype.kind not in "iufc":
        raise InputError(
            f"a frame must be one row of 1 to {MAX_SAMPLES} numbers, "
            f"not {samples.dtype} of shape {samples.shape}."
        )
    with np.errstate(over="ignore"):
        samples = np.ascontiguousarray(samples, dtype=np.complex64)
    if not np.isfinite(samples.view(np.float32)).all():
        raise InputError("the frame holds NaN or infinity, so it was not sent.")
    return samples


def to_codes(samples: Samples) -> NDArray[np.int16]:
    """Interleaved I and Q as 12-bit codes. Peaks are limited, and never wrap."""
    rails = np.clip(samples.view(np.float32), -1, (FULL_SCALE - 1) / FULL_SCALE)
    rails *= FULL_SCALE
    return np.rint(rails, out=rails).astype(np.int16)


def from_codes(codes: NDArray[np.int16]) -> Samples:
    rails = codes.astype(np.float32)
    rails *= 1 / FULL_SCALE
    return rails.view(np.complex64)


def to_capture(codes: NDArray[np.int16], overflows: int = 0) -> Capture:
    """Scale the ADC's interleaved codes, and count the samples that touched a rail."""
    at_rail = (codes >= FULL_SCALE - 1) | (codes <= -FULL_SCALE)
    return Capture(from_codes(codes), int(np.count_nonzero(at_rail.view(np.uint16))), overflows)
