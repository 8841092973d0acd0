"""The rules that span several keys of a testbed or an experiment."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

from msgspec import structs

from sdrcoop.config.convert import convert
from sdrcoop.config.experiment import Experiment, SchemeConfig
from sdrcoop.config.network import read_sim_gains, sim_network
from sdrcoop.config.testbed import NodeConfig, Testbed
from sdrcoop.errors import InputError
from sdrcoop.names import check_node_name
from sdrcoop.routing.rates import check_scheme
from sdrcoop.strategies import STRATEGIES

MAX_TESTBED_NODES = 64

H = TypeVar("H", bound=Hashable)


def check_testbed(testbed: Testbed) -> Testbed:
    """Return `testbed` as loading it would: checked, and with the nodes of its gain file if it lists none."""
    testbed = convert(testbed, Testbed)
    backend = testbed.radio.backend.strip()
    if backend.casefold() in ("sim", "pluto"):
        backend = backend.casefold()
    testbed = structs.replace(testbed, radio=structs.replace(testbed.radio, backend=backend))
    if testbed.sim.gains is not None and not testbed.nodes:
        testbed = structs.replace(
            testbed, nodes=tuple(NodeConfig(name=name) for name in read_sim_gains(testbed).names)
        )

    if not 2 <= len(testbed.nodes) <= MAX_TESTBED_NODES:
        raise InputError(
            f"a testbed has 2 to {MAX_TESTBED_NODES} nodes, and this has {len(testbed.nodes)}. "
            "Give each node that is to be used a [[node]] table."
        )
    if repeated := _repeated(check_node_name(name).casefold() for name in testbed.names):
        raise InputError(f"two nodes are named {repeated[0]!r}, letter case aside. Give each its own name.")
    for node in testbed.nodes:
        _check_node(testbed, node)
    for key in ("serial", "agent"):
        if repeated := _repeated(value for node in testbed.nodes if (value := getattr(node, key))):
            raise InputError(f"two nodes have the {key} {repeated[0]!r}. Each node needs its own.")
    if backend == "sim":
        sim_network(testbed)

    ends = [name for name in (testbed.sounding.source, testbed.sounding.destination) if name is not None]
    for name in ends:
        testbed.node(name)
    if ends and len(set(ends)) != 2:
        raise InputError("[sounding] needs a source and a different destination, or neither.")
    if frequencies := _repeated(testbed.sounding.frequencies_hz):
        raise InputError(f"`frequencies_hz` in [sounding] has {frequencies[0]:g} twice.")
    return testbed


def check_experiment(experiment: Experiment) -> Experiment:
    """Return `experiment` as loading it would. Whether its nodes exist is checked when it is run."""
    experiment = convert(experiment, Experiment)
    ends = (experiment.source, experiment.destination)
    for name in (*ends, *experiment.exclude):
        check_node_name(name)
    if experiment.source == experiment.destination:
        raise InputError(f"the source and the destination are both {ends[0]!r}. Choose two different nodes.")
    for name in ends:
        if name in experiment.exclude:
            raise InputError(f"{name!r} is an end of the route, so it cannot be in `exclude`.")
    if powers := _repeated(experiment.power_db or ()):
        raise InputError(
            f"`power_db` has {powers[0]:g} twice. For more packets at one power, raise `packets`."
        )

    schemes: list[SchemeConfig] = []
    seen = []
    for number, scheme in enumerate(experiment.schemes, 1):
        try:
            schemes.append(_checked_scheme(scheme, experiment))
            relays = STRATEGIES[scheme.strategy].relays
            seen.append(schemes[-1] if relays else structs.replace(schemes[-1], route=ends))
            if seen[-1] in seen[:-1]:
                raise InputError(f"it repeats number {seen.index(seen[-1]) + 1}. Remove one.")
        except InputError as error:
            raise InputError(f"[[scheme]] number {number}: {error}") from None
    return structs.replace(experiment, schemes=tuple(schemes))


def _checked_scheme(scheme: SchemeConfig, experiment: Experiment) -> SchemeConfig:
    check_scheme(scheme.strategy, scheme.codewords, scheme.window)
    route = scheme.route
    if route is None:
        return scheme
    if len(route) == 1:  # As the outputs write it: "a>b>d".
        route = tuple(name.strip() for name in route[0].split(">"))
    shown = ">".join(map(check_node_name, route))
    if route[:1] != (experiment.source,) or route[-1:] != (experiment.destination,):
        raise InputError(
            f"the route {shown!r} must start at the source, {experiment.source!r}, and end at the "
            f"destination, {experiment.destination!r}."
        )
    if repeated := _repeated(route):
        raise InputError(f"the route {shown!r} visits {repeated[0]!r} twice. A node may be on it only once.")
    if not STRATEGIES[scheme.strategy].relays and len(route) != 2:
        raise InputError(f"a single-hop route has two nodes, and {shown!r} has {len(route)}.")
    for name in route:
        if name in experiment.exclude:
            raise InputError(f"the route {shown!r} uses {name!r}, which is in `exclude`.")
    return structs.replace(scheme, route=route)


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


def _repeated(values: Iterable[H]) -> list[H]:
    seen: set[H] = set()
    repeated = []
    for value in values:
        if value in seen:
            repeated.append(value)
        seen.add(value)
    return repeated
