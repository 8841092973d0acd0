"""The rules that span several keys of a testbed."""

import math
from collections.abc import Hashable, Iterable
from typing import TypeVar

from msgspec import structs

from sdrcoop.config.convert import convert
from sdrcoop.config.like import read_setup
from sdrcoop.config.network import read_sim_gains, sim_network
from sdrcoop.config.testbed import NodeConfig, Testbed
from sdrcoop.errors import InputError
from sdrcoop.names import check_node_name

MAX_TESTBED_NODES = 64

H = TypeVar("H", bound=Hashable)


def check_testbed(testbed: Testbed) -> Testbed:
    """Return `testbed` as loading it would: checked, and with the nodes of `[sim]` if it lists none.

    Raises:
        InputError: A value is out of range, or two keys do not go together.

    >>> from sdrcoop.config import RadioConfig
    >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
    >>> check_testbed(Testbed(radio=RadioConfig(backend="SIM"), nodes=nodes)).radio.backend
    'sim'
    """
    testbed = convert(testbed, Testbed)
    backend = testbed.radio.backend.strip()
    if backend.casefold() in ("sim", "pluto"):
        backend = backend.casefold()
    testbed = structs.replace(testbed, radio=structs.replace(testbed.radio, backend=backend))
    if testbed.sim.gains is not None and not testbed.nodes:
        testbed = structs.replace(
            testbed, nodes=tuple(NodeConfig(name=name) for name in read_sim_gains(testbed).names)
        )
    if testbed.sim.like is not None and not testbed.nodes:
        testbed = structs.replace(testbed, nodes=read_setup(testbed.sim.like).nodes)

    if not 2 <= len(testbed.nodes) <= MAX_TESTBED_NODES:
        raise InputError(
            f"a testbed has 2 to {MAX_TESTBED_NODES} nodes, and this has {len(testbed.nodes)}. "
            "Give each node that is to be used a [[node]] table."
        )
    if repeated := repeats_in(check_node_name(name).casefold() for name in testbed.names):
        raise InputError(f"two nodes are named {repeated[0]!r}, letter case aside. Give each its own name.")
    for node in testbed.nodes:
        _check_node(testbed, node)
    for key in ("serial", "agent"):
        if repeated := repeats_in(value for node in testbed.nodes if (value := getattr(node, key))):
            raise InputError(f"two nodes have the {key} {repeated[0]!r}. Each node needs its own.")
    if backend == "sim":
        sim_network(testbed)

    ends = [name for name in (testbed.sounding.source, testbed.sounding.destination) if name is not None]
    for name in ends:
        testbed.node(name)
    if ends and len(set(ends)) != 2:
        raise InputError("[sounding] needs a source and a different destination, or neither.")
    if frequencies := repeats_in(testbed.sounding.frequencies_hz):
        raise InputError(f"`frequencies_hz` in [sounding] has {frequencies[0]:g} twice.")
    if (testbed.sounding.sample_rate_hz or math.inf) < testbed.radio.sample_rate_hz:
        raise InputError(
            "`sample_rate_hz` in [sounding] is under that in [radio], and would resolve less. Raise it, or "
            "leave it out."
        )
    return testbed


def _check_node(testbed: Testbed, node: NodeConfig) -> None:
    radio = testbed.radio_of(node.name)
    if radio.max_tx_gain_db > testbed.radio.max_tx_gain_db:
        raise InputError(
            f"node {node.name!r} has a `max_tx_gain_db` of {radio.max_tx_gain_db:g}, above the "
            f"{testbed.radio.max_tx_gain_db:g} in [radio]. A node may only lower that limit."
        )
    if radio.tx_gain_db > radio.max_tx_gain_db:
        raise InputError(
            f"node {node.name!r} has a `tx_gain_db` of {radio.tx_gain_db:g}, above its `max_tx_gain_db` of "
            f"{radio.max_tx_gain_db:g}. Lower the gain, or raise the limit if that is safe."
        )
    if radio.backend == "pluto" and not (node.uri or node.serial or node.agent):
        raise InputError(
            f"node {node.name!r} needs a `uri`, a `serial` or an `agent`, to say where its Pluto is."
        )


def repeats_in(values: Iterable[H]) -> list[H]:
    seen: set[H] = set()
    repeated = []
    for value in values:
        if value in seen:
            repeated.append(value)
        seen.add(value)
    return repeated
