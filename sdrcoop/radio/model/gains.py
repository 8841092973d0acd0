"""What a node's gain settings really do: step errors, signal around the attenuator, and LO leakage."""

import math

import numpy as np

from sdrcoop.config.testbed import RadioConfig
from sdrcoop.radio.limits import TX_GAIN_DB, TX_GAIN_STEP_DB
from sdrcoop.radio.model.room import FULL_SCALE_DBM, OFF_DB, Room

RX_GAINS_DB = np.arange(-10, 74)
RX_STAGE_DB = (6, 15)
"""The gain table switches an amplifier stage after this many steps, which is where it errs most."""
RX_FINE_SHARE = 0.1


class GainErrors:
    """One node's true gains. They are exact at the testbed's gains for it, where its SNRs are stated."""

    def __init__(self, room: Room, config: RadioConfig, rng: np.random.Generator) -> None:
        self._room = room
        steps_db = -np.arange(round(-TX_GAIN_DB[0] / TX_GAIN_STEP_DB) + 1) * TX_GAIN_STEP_DB
        self._tx_db = room.tx_gain_error_db * rng.uniform(-0.5, 0.5, steps_db.size)
        if room.tx_bypass_db > OFF_DB:
            self._tx_db += 20 * np.log10(1 + 10 ** ((room.tx_bypass_db - steps_db - self._tx_db) / 20))
        self._tx_db -= self.tx_db(config.tx_gain_db)

        count = RX_GAINS_DB.size
        stage = np.searchsorted(np.cumsum(rng.integers(*RX_STAGE_DB, count)), np.arange(count))
        coarse = rng.uniform(-1, 1, count)
        coarse[stage[self._rx_step(config.rx_gain_db)]] = 0
        fine = rng.uniform(-0.5, 0.5, count)
        self._rx_db = room.rx_gain_error_db * ((1 - RX_FINE_SHARE) * coarse[stage] + RX_FINE_SHARE * fine)
        self._rx_db += room.rx_step_error_db * (room.rx_step_at_db <= RX_GAINS_DB)
        self._rx_db -= self.rx_db(config.rx_gain_db)

    @staticmethod
    def _rx_step(gain_db: float) -> int:
        return min(max(round(gain_db) - int(RX_GAINS_DB[0]), 0), RX_GAINS_DB.size - 1)

    def tx_db(self, gain_db: float) -> float:
        """The true TX gain less this setting."""
        step = math.ceil(-gain_db / TX_GAIN_STEP_DB - 1e-9)
        return float(self._tx_db[min(max(step, 0), self._tx_db.size - 1)])

    def rx_db(self, gain_db: float) -> float:
        """The true RX gain less this setting."""
        return float(self._rx_db[self._rx_step(gain_db)])

    def extra_leakage(self, leakage: complex, gain_db: float) -> complex:
        """What to add to a waveform that holds `leakage`, for the right carrier at this TX gain."""
        room = self._room
        if not room.lo_leakage_growth and room.lo_leakage_floor_dbm <= OFF_DB:
            return 0j
        grown = abs(leakage) * 10 ** ((room.lo_leakage_growth * max(-gain_db, 0) - self.tx_db(gain_db)) / 20)
        floor = 10 ** ((room.lo_leakage_floor_dbm - FULL_SCALE_DBM - gain_db - self.tx_db(gain_db)) / 20)
        return complex(max(grown, floor) * np.exp(1j * np.angle(leakage)) - leakage)
