"""How a link's gain moves with time: fading, shadowing and a trend.

Each is a closed function of time, so any moment can be rendered without those before it.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Floats
from sdrcoop.fading import Fading
from sdrcoop.radio.model.room import Room

SCATTERERS = 48
SHADOWING_TONES = 96
LEAST_SCATTER_DELAY_S = 50e-9
"""Moving scatterers are about this late, or as late as the delay spread, so carriers far apart fade apart."""
MAX_TREND_DB = 150.0


def _angles(turns: Floats, rates_hz: Floats, times_s: Floats) -> NDArray[np.float32]:
    """The angle of each tone, as [time, tone]. Single precision is quick, and enough within one turn."""
    total = turns + times_s[:, None] * rates_hz
    return np.asarray(2 * np.pi * (total - np.floor(total)), dtype=np.float32)


class Variation:
    """The moving part of one link's gain, which is the same in both directions."""

    def __init__(self, room: Room, carrier_hz: float, rng: np.random.Generator) -> None:
        self._room, self._fading = room, room.link_fading
        # Clarke's model: scatterers lie all around, so the Doppler shifts are the cosines of even angles.
        bearings = np.pi * (np.arange(SCATTERERS) + rng.random(SCATTERERS)) / SCATTERERS
        self._shifts = room.doppler_hz / carrier_hz * np.cos(bearings)
        self._turns = rng.random(SCATTERERS)
        self._delays_s = rng.exponential(max(room.delay_spread_ns * 1e-9, LEAST_SCATTER_DELAY_S), SCATTERERS)
        # Gudmundson's model: the correlation is exponential, so the tones follow a Cauchy distribution.
        quantiles = (np.arange(SHADOWING_TONES) + rng.uniform(0.25, 0.75, SHADOWING_TONES)) / SHADOWING_TONES
        self._shadowing_hz = np.tan(np.pi / 2 * quantiles) / (2 * np.pi * room.shadowing_time_s)
        self._shadowing_turns = rng.random(SHADOWING_TONES)

    def large_scale_db(self, times_s: Floats) -> Floats:
        """The trend and the shadowing."""
        level_db = np.clip(self._room.trend_db_per_minute / 60 * times_s, -MAX_TREND_DB, MAX_TREND_DB)
        if self._room.shadowing_db:
            tones = np.cos(_angles(self._shadowing_turns, self._shadowing_hz, times_s)).sum(axis=1)
            level_db += self._room.shadowing_db * math.sqrt(2 / SHADOWING_TONES) * tones
        return np.asarray(level_db)

    def fade(self, frequency_hz: float, times_s: Floats) -> NDArray[np.complex128]:
        """The h of `Fading`, at that carrier."""
        if not self._fading.scattered_share:
            return np.ones(times_s.size, np.complex128)
        angles = _angles(self._turns - frequency_hz * self._delays_s, frequency_hz * self._shifts, times_s)
        scatter = np.cos(angles).sum(axis=1) + 1j * np.sin(angles).sum(axis=1)
        return self._fading.gain(scatter.astype(np.complex128) / math.sqrt(SCATTERERS))

    def gain(self, frequency_hz: float, times_s: Floats) -> NDArray[np.complex128]:
        """The complex gain, against the link's stated level."""
        return np.asarray(self.fade(frequency_hz, times_s) * 10 ** (self.large_scale_db(times_s) / 20))


def varies(room: Room) -> bool:
    return bool(room.link_fading.scattered_share or room.trend_db_per_minute or room.shadowing_db)


def own_variation(room: Room, echo_db: float) -> Room:
    """The room as a node's own signal meets it: the coupling holds still, and only the echoes fade."""
    moving = room.link_fading.scattered_share / (1 + 10 ** (-echo_db / 10))
    fading = Fading("rician", 10 * math.log10(1 / moving - 1)) if moving else Fading()
    return replace(room, fading=fading.fading, k_db=fading.k_db, trend_db_per_minute=0.0, shadowing_db=0.0)
