"""The `[sim]` table of a testbed."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from sdrcoop.config.links import LinkKeys
from sdrcoop.errors import InputError
from sdrcoop.fading import FadingKind, KFactor

Level = Annotated[float, Meta(ge=-300, le=200)]
Below = Annotated[float, Meta(ge=-300, le=-3)]
Frequencies = Annotated[tuple[Annotated[float, Meta(ge=1e6, le=1e11)], ...], Meta(max_length=64)]
RoomName: TypeAlias = Literal["quiet", "desk", "office", "hall"]

ROOMS_WITH_PEOPLE = ("office", "hall")
STEP_S = 0.05
"""How far a simulated radio's clock moves with each step of the controller."""


class SimConfig(LinkKeys, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The `[sim]` table: the simulated air's links, the radios' flaws, and the room around them.

    The manual's page "The simulated air" gives each key's definition and source. A key that is `None` takes
    its value from `room`, and a level of -300 turns its effect off.

    Attributes:
        seed: Everything that is drawn follows from it.
        room: The preset for every key that is left at `None`.
        like: A run folder whose air is rebuilt. `room` then gives only what that run did not measure.
        ad9364: Whether the radios tune from 70 MHz to 6 GHz, and not from 325 MHz to 3.8 GHz.

    Raises:
        InputError: If two keys that go together are not both given.

    >>> sim = SimConfig(room="office", delay_spread_ns=150)
    >>> sim.delay_spread_ns, sim.tone_db
    (150, None)
    """

    seed: Annotated[int, Meta(ge=0)] = 1
    room: RoomName = "quiet"
    like: str | None = None
    ad9364: bool = False

    crystal_ppm: Annotated[float, Meta(ge=0, le=200)] = 25.0
    """Each crystal's error is uniform within this, and drifts no further."""
    drift_ppm_per_minute: Annotated[float, Meta(ge=0, le=1000)] = 0.1
    wander_deg: Annotated[float, Meta(ge=0, le=30)] = 2.0
    """How far one crystal moves a 915 MHz carrier's phase in 16 ms, RMS."""
    phase_noise_deg: Annotated[float, Meta(ge=0, le=5)] = 0.15
    """Each synthesiser's own noise at 915 MHz, RMS. It grows with the frequency."""
    noise_figure_spread_db: Annotated[float, Meta(ge=0, le=20)] = 2.5
    dc_offset_dbfs: Below = -55.0
    lo_leakage_dbc: Below = -50.0
    iq_image_dbc: Below = -50.0
    uncalibrated_db: Annotated[float, Meta(ge=0, le=40)] = 10.0
    """How much worse the TX image and LO leakage are, unless the radio calibrates at its tuning."""
    self_interference_db: Level = 47.0
    """The SNR of a node's own frame, at the reference TX gain."""
    self_interference_spread_db: Annotated[float, Meta(ge=0, le=50)] = 3.0
    echo_db: Below = -20.0
    interferer_db: Level | None = None
    """Wi-Fi-like pulses at every receiver, this far over its noise."""
    interferer_duty: Annotated[float, Meta(gt=0, le=0.9)] = 0.05
    interferer_frequencies_hz: Frequencies | None = None
    interferer_bandwidth_hz: Annotated[float, Meta(ge=1e4, le=1e11)] | None = None

    tone_db: Level | None = None
    """A steady carrier at every receiver, this far over its noise in the symbol-rate band."""
    tone_frequencies_hz: Frequencies | None = None
    chirp_db: Level | None = None
    """LoRa-like packets, measured like `tone_db` while they last."""
    chirp_frequencies_hz: Frequencies | None = None
    chirp_duty: Annotated[float, Meta(ge=1e-4, le=1)] | None = None
    chirp_bandwidth_hz: Annotated[float, Meta(ge=1e3, le=2e6)] | None = None
    chirps_per_packet: Annotated[int, Meta(ge=1, le=1000)] | None = None

    delay_spread_ns: Annotated[float, Meta(ge=0, le=10_000)] | None = None
    """Each link's RMS delay spread. 0 leaves the one echo of `echo_db`."""
    multipath_k_db: Annotated[float, Meta(ge=-300, le=20)] | None = None
    """The direct ray's power over that of all the echoes. -300 gives Rayleigh taps."""
    fading: FadingKind | None = None
    k_db: KFactor | None = None
    doppler_hz: Annotated[float, Meta(gt=0, le=100)] | None = None
    """The largest Doppler shift, at the testbed's carrier."""
    trend_db_per_minute: Annotated[float, Meta(ge=-600, le=600)] | None = None
    shadowing_db: Annotated[float, Meta(ge=0, le=20)] | None = None
    """How far each link's level wanders, RMS."""
    shadowing_time_s: Annotated[float, Meta(ge=0.1, le=1e7)] | None = None

    lo_leakage_growth: Annotated[float, Meta(ge=0, le=1)] | None = None
    """The dB that `lo_leakage_dbc` gains for each dB of TX attenuation."""
    lo_leakage_floor_dbm: Annotated[float, Meta(ge=-300, le=0)] | None = None
    tx_bypass_db: Below | None = None
    """The gain of a path around the TX attenuator."""
    tx_distortion_dbc: Annotated[float, Meta(ge=-300, le=-25)] | None = None
    tx_noise_dbm_per_hz: Annotated[float, Meta(ge=-300, le=-60)] | None = None
    """At a TX gain of 0 dB."""
    tx_gain_error_db: Annotated[float, Meta(ge=0, le=6)] | None = None
    rx_gain_error_db: Annotated[float, Meta(ge=0, le=10)] | None = None
    rx_step_error_db: Annotated[float, Meta(ge=-20, le=20)] | None = None
    """How much too large the one RX gain step up to `rx_step_at_db` is."""
    rx_step_at_db: Annotated[int, Meta(ge=-9, le=73)] | None = None
    dc_notch_hz: Annotated[float, Meta(ge=0, le=10_000)] | None = None
    """The corner of the receiver's DC tracking. 0 turns it off."""

    def __post_init__(self) -> None:
        if self.like is not None and self.gains is not None:
            raise InputError("[sim] has both `like` and `gains`, and each states the links. Remove one")
        people = self.room in ROOMS_WITH_PEOPLE
        rician = self.fading == "rician" or (self.fading is None and people)
        if self.k_db is not None and not rician:
            raise InputError('`k_db` in [sim] needs fading = "rician"')
        if self.k_db is None and rician and not people:
            raise InputError('fading = "rician" in [sim] needs a `k_db`')
        if self.rx_step_error_db and self.rx_step_at_db is None:
            raise InputError("`rx_step_error_db` in [sim] needs `rx_step_at_db`, the RX gain of that step")
