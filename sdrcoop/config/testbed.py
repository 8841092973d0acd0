"""A testbed file: the radios, where they are, and their limits."""

from typing import Annotated

from msgspec import Meta, Struct, field, structs

from sdrcoop.config.air import SimConfig
from sdrcoop.errors import InputError
from sdrcoop.names import suggest

Hertz = Annotated[float, Meta(gt=0, le=1e11)]
Gain = Annotated[float, Meta(ge=-200, le=200)]
Seconds = Annotated[float, Meta(ge=0, le=1e7)]


class RadioConfig(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The `[radio]` table: what all of a testbed's radios are set to, and the limits that they are held to.

    Attributes:
        backend: "pluto", "sim", or the name of an installed backend.
        frequency_hz: The carrier.
        sample_rate_hz: Complex samples a second. The symbol rate is half of it.
        tx_gain_db: The reference TX gain, at which SNRs are stated. 0 dB is full power.
        max_tx_gain_db: No radio is ever set above this.
        rx_gain_db: The manual RX gain. An agent lowers it only while its receiver clips.
        allow_outside_ism: Whether the signal may lie outside the common ISM bands.
        frequency_range_hz: The whole signal must lie within this too, such as the band of a licence.
        timeout_s: How long one call to a radio may take.

    >>> RadioConfig(backend="sim", frequency_hz=2.44e9).tx_gain_db
    -20.0
    """

    backend: str
    frequency_hz: Hertz = 915e6
    sample_rate_hz: Hertz = 2e6
    tx_gain_db: Gain = -20.0
    max_tx_gain_db: Gain = -10.0
    rx_gain_db: Gain = 40.0
    allow_outside_ism: bool = False
    frequency_range_hz: tuple[Hertz, Hertz] | None = None
    timeout_s: Annotated[float, Meta(ge=0.1, le=60)] = 2.0

    @property
    def calibrates(self) -> bool:
        """A Pluto nulls its TX image and leakage with tones at full power, so only where that is allowed."""
        return self.max_tx_gain_db >= 0


class NodeConfig(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A `[[node]]` table: one radio, and where to find it.

    Attributes:
        name: What routes and results call it.
        uri: Its Pluto's address, such as "ip:192.168.2.1".
        serial: Its Pluto's serial. That finds the radio on USB, or is checked against the one at `uri`.
        agent: The address of its `sdrcoop agent`, if the radio is on another host.
        agent_key: That agent's public key file. Loading makes the path absolute.
        position_m: One to three coordinates. They place it in figures and in the path-loss fit, and they
            state a simulated air's links unless `[sim]` does.
        tx_gain_db, max_tx_gain_db, rx_gain_db: Its own, in place of those in `[radio]`. It may only lower the
            limit.
        calibration_db: dBm at the antenna port minus dBFS, at this node's `rx_gain_db`.

    >>> NodeConfig(name="relay", uri="ip:192.168.3.1", position_m=(4, 1.5)).tx_gain_db is None
    True
    """

    name: str
    uri: str | None = None
    serial: str | None = None
    agent: str | None = None
    agent_key: str | None = None
    position_m: Annotated[tuple[float, ...], Meta(min_length=1, max_length=3)] | None = None
    tx_gain_db: Gain | None = None
    max_tx_gain_db: Gain | None = None
    rx_gain_db: Gain | None = None
    calibration_db: Gain | None = None


class ControlConfig(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The `[control]` table: how the controller deals with its agents.

    Attributes:
        key: The controller's secret key file. Loading makes the path absolute.
        rejoin_s: How long a lost node is retried.

    >>> ControlConfig().rejoin_s
    30.0
    """

    key: str | None = None
    rejoin_s: Seconds = 30.0


class SoundingConfig(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The `[sounding]` table. Its last two keys serve `run` too, and the rest plan a `measure` campaign.

    Attributes:
        frequencies_hz: The carriers to sound in turn. By default, the one in `[radio]`.
        repeats: How many times each is sounded.
        interval_s: From the start of one round of the carriers to the start of the next.
        source, destination: The ends of the route that is found for each sounding. By default, the first and
            the last node.
        sample_rate_hz: Measure each link's impulse response again at this higher rate. SNRs are still
            measured at the rate in `[radio]`.
        average_s: For how long links that fade are measured, to find their mean powers. By default, until
            each is known to 0.2 dB, or for a minute. With 0, or with several `repeats`, each sounding gives
            the links as they are at that moment.

    >>> SoundingConfig(sample_rate_hz=20e6, repeats=100, interval_s=60).frequencies_hz
    ()
    """

    frequencies_hz: tuple[Hertz, ...] = ()
    repeats: Annotated[int, Meta(ge=1)] = 1
    interval_s: Seconds = 0.0
    source: str | None = None
    destination: str | None = None
    sample_rate_hz: Hertz | None = None
    average_s: Seconds | None = None


class Testbed(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A testbed file. One that is built in Python is checked when a job takes it, or by `check_testbed`.

    Attributes:
        radio, sim, control, sounding: The tables of those names.
        nodes: The `[[node]]` tables.

    >>> nodes = NodeConfig(name="a"), NodeConfig(name="b", tx_gain_db=-30)
    >>> testbed = Testbed(radio=RadioConfig(backend="sim"), nodes=nodes)
    >>> testbed.names, testbed.radio_of("b").tx_gain_db
    (('a', 'b'), -30)
    """

    __test__ = False  # keeps pytest from collecting it by its name

    radio: RadioConfig
    nodes: tuple[NodeConfig, ...] = field(default=(), name="node")
    sim: SimConfig = field(default_factory=SimConfig)
    control: ControlConfig = field(default_factory=ControlConfig)
    sounding: SoundingConfig = field(default_factory=SoundingConfig)

    @property
    def names(self) -> tuple[str, ...]:
        """The nodes' names, in the file's order."""
        return tuple(node.name for node in self.nodes)

    def node(self, name: str) -> NodeConfig:
        """The node of that name. Raises `InputError` if there is none."""
        for node in self.nodes:
            if node.name == name:
                return node
        raise InputError(f"the testbed has no node {name!r}. {suggest(name, self.names)}")

    def radio_of(self, name: str) -> RadioConfig:
        """The `[radio]` table with that node's own gains in it."""
        node = self.node(name)
        gains = {key: getattr(node, key) for key in ("tx_gain_db", "max_tx_gain_db", "rx_gain_db")}
        return structs.replace(self.radio, **{key: db for key, db in gains.items() if db is not None})
