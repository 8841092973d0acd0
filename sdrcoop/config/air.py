"""The `[sim]` table of a testbed."""

from typing import Annotated

from msgspec import Meta

from sdrcoop.config.links import LinkKeys

Level = Annotated[float, Meta(ge=-300, le=200)]
Below = Annotated[float, Meta(ge=-300, le=-3)]


class SimConfig(LinkKeys, frozen=True, forbid_unknown_fields=True, kw_only=True):
    seed: Annotated[int, Meta(ge=0)] = 1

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
    """Wi-Fi-like bursts at every receiver, this far over its noise. Omitted: none."""
    interferer_duty: Annotated[float, Meta(gt=0, le=0.9)] = 0.05
