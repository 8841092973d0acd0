"""The simulated air, and the radios in it."""

import threading

from sdrcoop.arrays import Floats
from sdrcoop.config.testbed import Testbed
from sdrcoop.radio.model.emission import Emission
from sdrcoop.radio.model.measured import Measured
from sdrcoop.radio.model.medium import Medium
from sdrcoop.radio.model.propagation import Taps
from sdrcoop.radio.simulated import SimulatedRadio


class Air:
    """The air of one testbed, and its simulated radios. Each radio may have its own thread.

    Everything but `radio` reveals what no real receiver could know, and is for tests and benchmarks.
    """

    def __init__(self, testbed: Testbed, measured: Measured | None = None) -> None:
        self._medium = Medium(testbed, measured)
        self.names = self._medium.names
        self._radios: list[SimulatedRadio | None] = [None] * len(self.names)
        self._lock = threading.Lock()

    def radio(self, name: str) -> SimulatedRadio:
        """That node's radio: the same one each time, until it is closed."""
        node = self._medium.index(name)
        with self._lock:
            radio = self._radios[node]
            if radio is None or radio.closed:
                radio = self._radios[node] = SimulatedRadio(self._medium, node, self._emissions)
            return radio

    def _emissions(self) -> list[Emission]:
        return [emission for radio in self._radios if radio and (emission := radio.emission)]

    def _frequency_hz(self, node: int) -> float | None:
        radio = self._radios[node]
        return radio.settings.frequency_hz if radio and radio.settings else None

    @property
    def snr_db(self) -> Floats:
        """Each link's true Es/N0 as [tx, rx], with self-interference on the diagonal and -inf for none.

        It follows `set_link` and the senders' tuning. Like a sounding, it is stated at each node's
        gains in the testbed, whatever its radio is set to just now.
        """
        return self._medium.snr_db(map(self._frequency_hz, range(len(self.names))))

    def snr_db_at(self, time_s: float, *, fading: bool = True) -> Floats:
        """`snr_db` at one moment."""
        return self._medium.snr_db_at(map(self._frequency_hz, range(len(self.names))), time_s, fading)

    def taps(self, tx: str, rx: str) -> Taps:
        """A link's true rays."""
        sender = self._medium.index(tx)
        return self._medium.taps(sender, self._medium.index(rx), self._frequency_hz(sender))

    def cfo_hz(self, tx: str, rx: str) -> float:
        """The sender's carrier less the receiver's, at the time that the receiver has reached."""
        sender, receiver = self._medium.index(tx), self._medium.index(rx)
        radio = self._radios[receiver]
        return self._medium.cfo_hz(sender, receiver, self._frequency_hz(sender), radio.time_s if radio else 0)

    def radiating(self) -> tuple[str, ...]:
        """The nodes that have a frame on the air."""
        return tuple(self.names[emission.sender] for emission in self._emissions())

    def set_link(self, tx: str, rx: str, snr_db: float) -> None:
        """Restate one directed link's SNR, from the next capture on. -inf cuts it."""
        self._medium.set_link(tx, rx, snr_db)
