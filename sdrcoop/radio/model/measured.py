"""Parts of an air that are known, and so take the place of drawn ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sdrcoop.fading import Fading
from sdrcoop.radio.model.interferers import Interferer
from sdrcoop.radio.model.propagation import Taps


@dataclass(frozen=True, kw_only=True)
class Measured:
    """What is known of an air, by node name. Whatever is left out is drawn as `[sim]` says.

    Attributes:
        taps: The rays of (tx, rx), or of a node's own signal. They also serve the reverse link, unless it
            has its own. Only their shape counts: the link keeps its stated SNR.
        crystal_ppm: Each crystal's error at time 0. It drifts about that.
        noise_dbfs: Each receiver's noise over the testbed's sample rate, at its own `rx_gain_db`.
        self_interference_db: The SNR of each node's own frame, at the reference TX gain.
        self_residual_db: What each node cannot cancel, against its own frame. It arrives as white noise, in
            place of the synthesisers' noise.
        interferers: These replace the preset's. `None` keeps the preset's.
        fading: The fading of (tx, rx), which is that of the reverse link too.
        doppler_hz: The largest Doppler shift of that fading.

    >>> Measured(crystal_ppm={"a": -3.2}).interferers is None
    True
    """

    taps: Mapping[tuple[str, str], Taps] = field(default_factory=dict)
    crystal_ppm: Mapping[str, float] = field(default_factory=dict)
    noise_dbfs: Mapping[str, float] = field(default_factory=dict)
    self_interference_db: Mapping[str, float] = field(default_factory=dict)
    self_residual_db: Mapping[str, float] = field(default_factory=dict)
    interferers: Sequence[Interferer] | None = None
    fading: Mapping[tuple[str, str], Fading] = field(default_factory=dict)
    doppler_hz: float | None = None
