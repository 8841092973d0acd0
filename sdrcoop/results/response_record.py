"""The row of a log that holds a link's impulse response."""

import math
from typing import Self

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from sdrcoop.arrays import Floats, Samples
from sdrcoop.phy import delay_profile
from sdrcoop.phy.delay_profile import Bounded, Response
from sdrcoop.phy.waveform import SAMPLES_PER_SYMBOL
from sdrcoop.results.sounding_records import Reading, Sounding

_FREQUENCIES = 257


class ImpulseResponse(Struct, frozen=True, kw_only=True):
    """One link's channel in one sounding.

    Radios share no clock, so delays count from the strongest tap, and that tap's phase is 0. The taps have
    unit energy: the link's level is the `snr_db` of its `Link`. They include both radios' own filters.

    Attributes:
        sounding: The `id` of its sounding.
        tx, rx: The sender and the receiver.
        frequency_hz, sample_rate_hz: The tuning at which it was measured.
        first_tap: The first tap's delay in samples.
        tap_bytes: `taps`, as the log stores them.
        noise_db: The noise in each tap, against the strongest tap.
        threshold_db: Echoes under this level, against the strongest tap, do not count.
        delay_spread_ns: The RMS delay spread, or None if the link is too flat or too weak to resolve.
        delay_spread_min_ns, delay_spread_max_ns: In that case, the bound that is known.
        coherence_bandwidth_hz: The shift in frequency at which the channel's correlation falls to 0.5.
        coherence_bandwidth_min_hz, coherence_bandwidth_max_hz: If that is None, the bound that is known.

    >>> from sdrcoop.phy.waveform import root_raised_cosine as pulse
    >>> times = np.arange(-12.0, 20)
    >>> two_rays = Response((pulse(times) + pulse(times - 8)) / 2**0.5, first=-12, noise=1e-6)
    >>> response = ImpulseResponse.of("a", "b", 915e6, 20e6, two_rays)
    >>> round(response.delay_spread_ns), round(response.coherence_bandwidth_hz, -4)
    (200, 830000.0)
    """

    sounding: int = 0
    tx: str
    rx: str
    frequency_hz: float
    sample_rate_hz: float
    first_tap: int
    tap_bytes: bytes
    noise_db: float
    threshold_db: float
    delay_spread_ns: float | None = None
    delay_spread_min_ns: float | None = None
    delay_spread_max_ns: float | None = None
    coherence_bandwidth_hz: float | None = None
    coherence_bandwidth_min_hz: float | None = None
    coherence_bandwidth_max_hz: float | None = None

    @classmethod
    def of(cls, tx: str, rx: str, frequency_hz: float, sample_rate_hz: float, response: Response) -> Self:
        """The record of a measured response, with its statistics worked out."""

        def scaled(bounded: Bounded, unit: float) -> list[float | None]:
            return [None if value is None else value * unit for value in bounded]

        taps, first, noise = response
        peak = float(np.abs(taps).max()) ** 2
        spread, coherence = delay_profile.spread_and_coherence(taps, noise)
        spread_ns, coherence_hz = scaled(spread, 1e9 / sample_rate_hz), scaled(coherence, sample_rate_hz)
        return cls(
            tx=tx,
            rx=rx,
            frequency_hz=frequency_hz,
            sample_rate_hz=sample_rate_hz,
            first_tap=first,
            tap_bytes=taps.astype("<c8").tobytes(),
            noise_db=10 * math.log10(noise / peak),
            threshold_db=10 * math.log10(delay_profile.threshold(taps, noise) / peak),
            delay_spread_ns=spread_ns[0],
            delay_spread_min_ns=spread_ns[1],
            delay_spread_max_ns=spread_ns[2],
            coherence_bandwidth_hz=coherence_hz[0],
            coherence_bandwidth_min_hz=coherence_hz[1],
            coherence_bandwidth_max_hz=coherence_hz[2],
        )

    @property
    def taps(self) -> Samples:
        """The complex response at `delays_s`, seen through the probe's root-raised-cosine pulse."""
        return np.frombuffer(self.tap_bytes, "<c8")

    @property
    def delays_s(self) -> Floats:
        """Each tap's delay after the strongest."""
        return (self.first_tap + np.arange(len(self.taps), dtype=np.float64)) / self.sample_rate_hz

    @property
    def resolution_ns(self) -> float:
        """One symbol of the probe. Echoes that are closer together merge in the power delay profile."""
        return 1e9 * SAMPLES_PER_SYMBOL / self.sample_rate_hz

    @property
    def delay_spread_low_ns(self) -> float | None:
        """The lower end of the delay spread's 95% interval. It is None if the delay spread is."""
        return self._spread_interval_ns[0]

    @property
    def delay_spread_high_ns(self) -> float | None:
        """The upper end, likewise."""
        return self._spread_interval_ns[1]

    @property
    def _spread_interval_ns(self) -> tuple[float | None, float | None]:
        if self.delay_spread_ns is None:
            return None, None
        sample_ns = 1e9 / self.sample_rate_hz
        low, high = delay_profile.spread_interval(self.delay_spread_ns / sample_ns)
        return low * sample_ns, high * sample_ns

    @property
    def too_weak(self) -> bool:
        """Whether noise hides so much of the profile that its delay spread has only a lower bound."""
        return self.delay_spread_min_ns is not None

    def power_delay_profile(self) -> tuple[Floats, Floats]:
        """Delays in seconds, four to a sample, and the power at each, with a peak of 1."""
        powers = delay_profile.power_delay_profile(self.taps)
        return np.linspace(self.delays_s[0], self.delays_s[-1], len(powers)), powers

    def frequency_response(self) -> tuple[Floats, NDArray[np.complex128]]:
        """Radio frequencies in hertz over 0.6 of the sample rate, and the complex gain at each.

        The probe's pulse is divided out, so a flat link's gain has a magnitude of 1.
        """
        offsets = np.linspace(-0.5, 0.5, _FREQUENCIES) * delay_profile.USABLE
        gains = delay_profile.frequency_response(self.taps, self.first_tap, offsets)
        return self.frequency_hz + offsets * self.sample_rate_hz, gains


class NewSounding(Sounding, frozen=True, kw_only=True):
    """A sounding on its way to the log. Its responses and readings are large, so `Sounding` lacks them."""

    responses: tuple[ImpulseResponse, ...] = ()
    readings: tuple[Reading, ...] = ()
