"""The rays that lead from one node to another, or back to itself."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Floats
from sdrcoop.errors import InputError
from sdrcoop.phy.waveform import ROLL_OFF, SAMPLES_PER_SYMBOL
from sdrcoop.radio.model.resample import filter_bank

ECHO_DELAY_S = (50e-9, 300e-9)
ECHO_SPREAD_DB = 2.0
ECHOES = 64
PROFILE_SPAN = 7.0
"""Echoes go on for this many time constants of their exponential profile, by when they are 30 dB down."""
MAX_DELAY_S = 1e-3


@dataclass(frozen=True, eq=False)
class Taps:
    """A channel as rays: H(f) = Σ gains·exp(-2πj·(f - frequency_hz)·delays_s), at radio frequency f.

    Attributes:
        delays_s: Each ray's delay, from 0 up.
        gains: Each ray's complex gain at `frequency_hz`.
        frequency_hz: The carrier at which the gains are stated.

    Raises:
        InputError: If the delays and gains do not pair up, or describe no channel.

    >>> taps = Taps(np.array([0, 100e-9]), np.array([1, 1]), 915e6)
    >>> round(taps.delay_spread_s * 1e9), round(abs(taps.response(920e6)), 6)
    (50, 0.0)
    """

    delays_s: Floats
    gains: NDArray[np.complex128]
    frequency_hz: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "delays_s", delays_s := np.array(self.delays_s, np.float64))
        object.__setattr__(self, "gains", gains := np.array(self.gains, np.complex128))
        if delays_s.ndim != 1 or gains.shape != delays_s.shape:
            raise InputError(f"taps need one gain for each delay, not {gains.shape} for {delays_s.shape}.")
        if not (np.isfinite(gains).all() and gains.any() and math.isfinite(self.frequency_hz)):
            raise InputError("taps need a finite frequency and finite gains, which are not all 0.")
        if not np.all((delays_s >= 0) & (delays_s <= MAX_DELAY_S)):
            raise InputError(f"a tap's delay must be from 0 to {MAX_DELAY_S:g} s.")

    @property
    def delay_spread_s(self) -> float:
        """The RMS delay spread: the standard deviation of the delays, weighted by the rays' powers."""
        powers = np.abs(self.gains) ** 2
        mean_s = np.average(self.delays_s, weights=powers)
        return math.sqrt(np.average((self.delays_s - mean_s) ** 2, weights=powers))

    def gains_at(self, frequency_hz: float) -> NDArray[np.complex128]:
        """Each ray's gain at another carrier."""
        return np.asarray(
            self.gains * np.exp(-2j * np.pi * (frequency_hz - self.frequency_hz) * self.delays_s)
        )

    def response(self, frequency_hz: float) -> complex:
        """H at that radio frequency."""
        return complex(self.gains_at(frequency_hz).sum())

    def frame_gain(self, frequency_hz: float, sample_rate_hz: float) -> float:
        """The power gain of a root-raised-cosine frame that is sent at that tuning, all rays together."""
        gains = self.gains_at(frequency_hz)
        lag = (self.delays_s[:, None] - self.delays_s) * sample_rate_hz / SAMPLES_PER_SYMBOL
        # The frame's autocorrelation is the raised cosine, here in a form that has no pole.
        taper = math.pi / 4 * (np.sinc(ROLL_OFF * lag + 0.5) + np.sinc(ROLL_OFF * lag - 0.5))
        return float(np.einsum("i,ij,j", gains.conj(), np.sinc(lag) * taper, gains).real)


def multipath(delay_spread_s: float, k_db: float, rng: np.random.Generator) -> Taps:
    """A direct ray, and Rayleigh echoes with an exponential profile whose power together is `k_db` below it.

    The delays are stretched until this very draw has the RMS delay spread.
    """
    delays, gains = _rays(k_db, rng)
    return Taps(delays * delay_spread_s / Taps(delays * 1e-6, gains).delay_spread_s * 1e-6, gains)


def own_multipath(delay_spread_s: float, echo_db: float, rng: np.random.Generator) -> Taps:
    """The coupling between a node's own antennas, and the room's echoes, which together are at `echo_db`."""
    delays, gains = _rays(-echo_db, rng)
    return Taps(delays * delay_spread_s, gains)


def _rays(k_db: float, rng: np.random.Generator) -> tuple[Floats, NDArray[np.complex128]]:
    """Delays in time constants of the profile, and gains whose powers add up to 1."""
    delays = (np.arange(ECHOES) + rng.random(ECHOES)) * PROFILE_SPAN / ECHOES
    echoes = rng.standard_normal(2 * ECHOES).view(np.complex128) * np.exp(-delays / 2)
    gains = np.array([10 ** (k_db / 20), *(echoes / np.linalg.norm(echoes))])
    return np.array([0, *delays]), gains / np.linalg.norm(gains)


class SignalPath:
    """One direction of a link: the room's taps, and the delay and phase that the two radios add.

    `delay` is in samples. Whole samples are lost in the arbitrary start times.
    """

    def __init__(self, delay: float, turns: float, taps: Taps) -> None:
        self.delay, self.turns, self.taps = delay, turns, taps
        self.frame_gain = functools.lru_cache(maxsize=64)(taps.frame_gain)
        self.filter_bank = functools.lru_cache(maxsize=4)(self._filter_bank)

    @classmethod
    def draw(cls, echo_db: float, rng: np.random.Generator, taps: Taps | None = None) -> Self:
        """A path through `taps`, or else through a direct ray and one echo near `echo_db`."""
        level = 10 ** ((echo_db + rng.uniform(-ECHO_SPREAD_DB, ECHO_SPREAD_DB)) / 20)
        echo = complex(level * np.exp(2j * np.pi * rng.random()))
        delay, turns, echo_delay_s = rng.random(), rng.random(), rng.uniform(*ECHO_DELAY_S)
        return cls(delay, turns, taps or Taps(np.array([0, echo_delay_s]), np.array([1, echo])))

    def _filter_bank(self, frequency_hz: float, sample_rate_hz: float) -> NDArray[np.complex64]:
        return filter_bank(self.taps.gains_at(frequency_hz), self.taps.delays_s * sample_rate_hz)
