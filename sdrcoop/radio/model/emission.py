"""What a transmitter puts on the air, and how it arrives in a capture."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Floats, Floats32, Samples
from sdrcoop.radio.model.crystal import Crystal
from sdrcoop.radio.model.notch import settled_level
from sdrcoop.radio.model.propagation import SignalPath
from sdrcoop.radio.model.resample import MAX_RUN, MAX_TAPS, Waveform, mix, plain_bank, run_length
from sdrcoop.radio.protocol import RadioSettings

SAME_BAND = 0.1
"""A sender this near the receiver's tuning, as a share of the sample rate, needs no channel filter."""

GainAt: TypeAlias = Callable[[Floats], NDArray[np.complex128]]
"""A link's varying gain, at true times."""


@dataclass(frozen=True)
class Emission:
    """A waveform that repeats from `start_s` to `stop_s`."""

    sender: int
    waveform: Waveform
    settings: RadioSettings
    origin: int
    """The count on the sender's sample clock at which a period begins."""
    turns: float
    """The phase at which the synthesiser locked."""
    start_s: float = -math.inf
    stop_s: float = math.inf
    calibrated: bool | None = None
    """Whether the sender has nulled its leakage at this tuning. `None`: as the Pluto driver leaves it."""

    def overlaps(self, start_s: float, stop_s: float) -> bool:
        return self.start_s < stop_s and start_s < self.stop_s

    def span(self, start_s: float, step_s: float, count: int) -> tuple[int, int]:
        """The samples of a capture at which this emission starts and stops."""
        first, last = (
            math.ceil(min(max((edge_s - start_s) / step_s, 0), count))
            for edge_s in (self.start_s, self.stop_s)
        )
        return first, last


def _in_channel(emission: Emission, tuning: RadioSettings) -> Waveform | None:
    """What gets through the receiver's channel filter."""
    rate_hz = emission.settings.sample_rate_hz
    centre = (tuning.frequency_hz - emission.settings.frequency_hz) / rate_hz
    half = tuning.sample_rate_hz / rate_hz / 2
    if abs(centre) + 0.5 <= half + SAME_BAND * min(1, 2 * half):
        return emission.waveform
    return emission.waveform.within(centre - half, centre + half) if abs(centre) < half + 0.5 else None


def add_arrival(
    total: Samples,
    start_s: float,
    tuning: RadioSettings,
    emission: Emission,
    path: SignalPath,
    amplitude: float,
    clocks: tuple[Crystal, Crystal],
    jitter: Floats32,
    gain_at: GainAt | None = None,
    notch_hz: float = 0.0,
) -> complex:
    """Add `emission` to a capture that begins at `start_s`. `clocks` are the sender's and the receiver's.

    The result is this emission's part of the level that DC tracking with a corner of `notch_hz` has settled
    on when the capture begins.
    """
    sent, (tx, rx) = emission.settings, clocks
    step_s = 1 / (tuning.sample_rate_hz * (1 + rx.error(start_s)))
    first, last = emission.span(start_s, step_s, total.size)
    if first >= last or (waveform := _in_channel(emission, tuning)) is None:
        return 0j
    start_s += first * step_s

    # Time and phase move slowly, so they are found at knots, and are straight between those.
    knots = np.arange(0, last - first + 2 * MAX_RUN, MAX_RUN, dtype=np.float64)
    after_s = knots * step_s
    tx_gained_s, rx_gained_s = tx.gained_s(start_s, after_s), rx.gained_s(start_s, after_s)
    after_s = knots / tuning.sample_rate_hz - rx_gained_s
    tx_lead_s, rx_lead_s = tx.lead_s(start_s), rx.lead_s(start_s)
    period = waveform.samples.size
    position = ((start_s + tx_lead_s) * sent.sample_rate_hz - emission.origin) % period - path.delay
    positions = position + (after_s + tx_gained_s) * sent.sample_rate_hz
    apart_hz = sent.frequency_hz - tuning.frequency_hz
    turn = (apart_hz * start_s + sent.frequency_hz * tx_lead_s - tuning.frequency_hz * rx_lead_s) % 1
    turns = apart_hz * after_s + sent.frequency_hz * tx_gained_s - tuning.frequency_hz * rx_gained_s
    turns += turn + emission.turns + path.turns

    # Each run is exact at its middle.
    run = run_length((positions[-1] - positions[0]) / knots[-1])
    offsets = np.arange(run) - (run - 1) / 2
    middles = np.arange(0, last - first, run) - offsets[0]
    ramp = 2 * np.pi * offsets * (turns[-1] - turns[0]) / knots[-1]
    rotors = amplitude * np.exp(2j * np.pi * np.interp(middles, knots, turns))
    if gain_at:
        gains = gain_at(start_s + after_s)
        rotors *= np.interp(middles, knots, gains)
        amplitude_then = amplitude * gains[0]
    else:
        amplitude_then = amplitude
    bank = path.filter_bank(sent.frequency_hz, sent.sample_rate_hz)
    read, bank = (waveform, bank) if bank.shape[1] <= MAX_TAPS else (waveform.through(bank), plain_bank())
    mix(
        total[first:last].view(np.float32),
        read.rails,
        period,
        bank,
        (np.interp(middles, knots, positions) + offsets[0]) % period,
        rotors.astype(np.complex64),
        np.array([np.cos(ramp), np.sin(ramp)], dtype=np.float32),
        jitter[first:last],
    )
    if first or not notch_hz:
        return 0j
    offset_hz = (turns[-1] - turns[0]) / (after_s[-1] - after_s[0])
    level = settled_level(
        waveform.samples, positions[0], offset_hz / sent.sample_rate_hz, notch_hz / sent.sample_rate_hz
    )
    level *= path.taps.response(sent.frequency_hz - offset_hz)
    return complex(level * amplitude_then * np.exp(2j * np.pi * turns[0]))
