"""The `room` presets, and the value that each effect takes once a testbed's own keys are laid over them."""

import math
from dataclasses import dataclass, fields, replace

from sdrcoop.config.air import SimConfig
from sdrcoop.config.convert import convert
from sdrcoop.fading import Fading, FadingKind
from sdrcoop.phy.waveform import FRAME_RMS
from sdrcoop.radio.model.crystal import REFERENCE_HZ
from sdrcoop.radio.model.frontend import cubic_coefficient

OFF_DB = -300.0
"""A level this low turns its effect off."""
FULL_SCALE_DBM = 8.0
"""The power of a full-scale tone at a TX gain of 0 dB (AD9361 data sheet)."""
FRAME_DBM = FULL_SCALE_DBM + 20 * math.log10(FRAME_RMS)
WIFI_BANDWIDTH_HZ = 20e6


@dataclass(frozen=True)
class Room:
    """The `[sim]` keys that a preset can set, with the quiet room's values. `SimConfig` describes them."""

    interferer_db: float = OFF_DB
    interferer_frequencies_hz: tuple[float, ...] | None = None
    interferer_bandwidth_hz: float | None = None
    tone_db: float = OFF_DB
    tone_frequencies_hz: tuple[float, ...] | None = None
    chirp_db: float = OFF_DB
    chirp_frequencies_hz: tuple[float, ...] | None = None
    chirp_duty: float = 0.05
    chirp_bandwidth_hz: float = 125e3
    chirps_per_packet: int = 40

    delay_spread_ns: float = 0.0
    multipath_k_db: float = OFF_DB
    fading: FadingKind = "none"
    k_db: float | None = None
    doppler_hz: float = 1.0
    trend_db_per_minute: float = 0.0
    shadowing_db: float = 0.0
    shadowing_time_s: float = 60.0

    lo_leakage_growth: float = 0.0
    lo_leakage_floor_dbm: float = OFF_DB
    tx_bypass_db: float = OFF_DB
    tx_distortion_dbc: float = OFF_DB
    tx_noise_dbm_per_hz: float = OFF_DB
    tx_gain_error_db: float = 0.0
    rx_gain_error_db: float = 0.0
    rx_step_error_db: float = 0.0
    rx_step_at_db: int = 0
    dc_notch_hz: float = 0.0

    @property
    def link_fading(self) -> Fading:
        return Fading(self.fading, self.k_db if self.fading == "rician" else None)


def _presets(frequency_hz: float) -> dict[str, Room]:
    """docs/simulated-air.md gives the source of each figure."""
    quiet = Room(doppler_hz=frequency_hz / REFERENCE_HZ)
    # The data sheet gives the intercept at 800 MHz and at 2.4 GHz. For y = x - c·x·|x|² it lies at 1 / c.
    oip3_dbm = 23.0 if frequency_hz < 1.6e9 else 19.0
    cubic = 10 ** ((FULL_SCALE_DBM - oip3_dbm) / 10)
    pluto = replace(
        quiet,
        lo_leakage_growth=(50 - 32) / 40,
        lo_leakage_floor_dbm=-64.0,
        tx_distortion_dbc=20 * math.log10(cubic / cubic_coefficient(0)),
        tx_noise_dbm_per_hz=-157.0,
        tx_gain_error_db=0.3,
        rx_gain_error_db=2.0,
        dc_notch_hz=10.0,
    )
    return {
        "quiet": quiet,
        "desk": replace(pluto, delay_spread_ns=20.0, multipath_k_db=6.0),
        "office": replace(
            pluto,
            delay_spread_ns=50.0,
            fading="rician",
            k_db=15.0,
            interferer_db=30.0,
            interferer_bandwidth_hz=WIFI_BANDWIDTH_HZ,
            tone_db=20.0,
            chirp_db=20.0,
        ),
        "hall": replace(pluto, delay_spread_ns=1000.0, fading="rician", k_db=6.0),
    }


def room_of(sim: SimConfig, frequency_hz: float) -> Room:
    """The preset that `sim` names, for a testbed on that carrier, with `sim`'s own keys laid over it."""
    given = {key.name: value for key in fields(Room) if (value := getattr(sim, key.name)) is not None}
    if given.get("interferer_db", 0) < OFF_DB:
        given["interferer_db"] = OFF_DB
    checked = convert({"room": sim.room, **given}, SimConfig)  # One that was built in Python is unchecked.
    return replace(_presets(frequency_hz)[checked.room], **{key: getattr(checked, key) for key in given})


def without_presets_interferers(room: Room, sim: SimConfig) -> Room:
    """The room with only the interferers whose level `sim` itself gives."""
    return replace(
        room,
        interferer_db=OFF_DB if sim.interferer_db is None else room.interferer_db,
        tone_db=OFF_DB if sim.tone_db is None else room.tone_db,
        chirp_db=OFF_DB if sim.chirp_db is None else room.chirp_db,
    )
