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

    Args:
        testbed: The nodes, and in its `[sim]` table the links, the radios' flaws and the room.
        measured: Known taps, crystals, noise levels and interferers, to use in place of drawn ones.

    Attributes:
        names: The nodes, in the order of the rows and columns of `snr_db`.

    Raises:
        InputError: If the testbed states no links, or a key of its room is out of range.

    >>> from sdrcoop.config import NodeConfig, RadioConfig, Testbed
    >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
    >>> air = Air(Testbed(radio=RadioConfig(backend="sim"), nodes=nodes))
    >>> air.names
    ('a', 'b')
    """

    def __init__(self, testbed: Testbed, measured: Measured | None = None) -> None:
        self._medium = Medium(testbed, measured)
        self.names = self._medium.names
        self._radios: list[SimulatedRadio | None] = [None] * len(self.names)
        self._lock = threading.Lock()

    def radio(self, name: str) -> SimulatedRadio:
        """That node's radio: the same one each time, until it is closed.

        Args:
            name: The node.

        Returns:
            A `Radio` that is also `Seekable`. A new one is silent, and has yet to be configured.

        Raises:
            InputError: If the air has no such node.

        >>> from sdrcoop.config import NodeConfig, RadioConfig, Testbed
        >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
        >>> air = Air(Testbed(radio=RadioConfig(backend="sim"), nodes=nodes))
        >>> air.radio("a").info().kind
        'simulated'
        """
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
        """Each link's true Es/N0 in dB as [tx, rx], with self-interference on the diagonal and -inf for none.

        It follows `set_link` and the senders' tuning. Like a sounding, it is stated at each node's
        gains in the testbed, whatever its radio is set to just now. It counts all echoes, is the mean over
        fading, and leaves out the trend and the shadowing.

        >>> from sdrcoop.config import NodeConfig, RadioConfig, SimConfig, Testbed
        >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
        >>> sim = SimConfig(room="hall")
        >>> air = Air(Testbed(radio=RadioConfig(backend="sim"), nodes=nodes, sim=sim))
        >>> print(air.snr_db[0, 1].round(2))
        20.0
        """
        return self._medium.snr_db(map(self._frequency_hz, range(len(self.names))))

    def snr_db_at(self, time_s: float, *, fading: bool = True) -> Floats:
        """`snr_db` at one moment, with the trend, the shadowing and the fade of that moment.

        Args:
            time_s: The air's time. A radio's `time_s` is the end of its last capture.
            fading: If false, the result is the mean over fading, and still has the trend and the shadowing.

        Returns:
            Es/N0 in dB, as [tx, rx].

        >>> from sdrcoop.config import NodeConfig, RadioConfig, SimConfig, Testbed
        >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
        >>> sim = SimConfig(trend_db_per_minute=-2)
        >>> air = Air(Testbed(radio=RadioConfig(backend="sim"), nodes=nodes, sim=sim))
        >>> print(air.snr_db_at(90)[0, 1].round(2))
        17.0
        """
        return self._medium.snr_db_at(map(self._frequency_hz, range(len(self.names))), time_s, fading)

    def taps(self, tx: str, rx: str) -> Taps:
        """A link's true rays, without its fading, and without the delay and phase that the two radios add.

        Args:
            tx: The sender.
            rx: The receiver, which is the sender again for a node's own signal.

        Returns:
            The rays at the sender's carrier. They give a frame at the testbed's tuning a power gain of 1.

        >>> from sdrcoop.config import NodeConfig, RadioConfig, SimConfig, Testbed
        >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
        >>> sim = SimConfig(room="office")
        >>> air = Air(Testbed(radio=RadioConfig(backend="sim"), nodes=nodes, sim=sim))
        >>> round(air.taps("a", "b").delay_spread_s * 1e9)
        50
        """
        sender = self._medium.index(tx)
        return self._medium.taps(sender, self._medium.index(rx), self._frequency_hz(sender))

    def cfo_hz(self, tx: str, rx: str) -> float:
        """The sender's carrier less the receiver's, at the time that the receiver has reached.

        Args:
            tx: The sender.
            rx: The receiver.

        Returns:
            The offset in Hz, when both are set to the sender's frequency.

        >>> from sdrcoop.config import NodeConfig, RadioConfig, SimConfig, Testbed
        >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
        >>> sim = SimConfig(crystal_ppm=1)
        >>> air = Air(Testbed(radio=RadioConfig(backend="sim"), nodes=nodes, sim=sim))
        >>> abs(air.cfo_hz("a", "b")) < 2 * 915
        True
        """
        sender, receiver = self._medium.index(tx), self._medium.index(rx)
        radio = self._radios[receiver]
        return self._medium.cfo_hz(sender, receiver, self._frequency_hz(sender), radio.time_s if radio else 0)

    def radiating(self) -> tuple[str, ...]:
        """The nodes that have a frame on the air.

        >>> from sdrcoop.config import NodeConfig, RadioConfig, Testbed
        >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
        >>> air = Air(Testbed(radio=RadioConfig(backend="sim"), nodes=nodes))
        >>> air.radiating()
        ()
        """
        return tuple(self.names[emission.sender] for emission in self._emissions())

    def set_link(self, tx: str, rx: str, snr_db: float) -> None:
        """Restate one directed link's SNR, from the next capture on.

        Args:
            tx: The sender.
            rx: The receiver.
            snr_db: Es/N0 at the testbed's reference TX gain. -inf cuts the link.

        Raises:
            InputError: If a node is unknown, or `snr_db` is NaN or above 300.

        >>> from sdrcoop.config import NodeConfig, RadioConfig, Testbed
        >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
        >>> air = Air(Testbed(radio=RadioConfig(backend="sim"), nodes=nodes))
        >>> air.set_link("a", "b", 9)
        >>> print(air.snr_db[0, 1].round(2), air.snr_db[1, 0].round(2))
        9.0 20.0
        """
        self._medium.set_link(tx, rx, snr_db)
