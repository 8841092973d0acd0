"""The paper's routers, as it states them. Each returns a route as node names.

They compare SNRs where the paper compares received powers, which keeps its theorems true when
receivers differ in noise. Of equal nodes they take the destination, or else the first in the network.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.errors import InputError
from sdrcoop.routing.network import Network
from sdrcoop.routing.rates import Codewords, Path, check_scheme
from sdrcoop.routing.scores import Objective
from sdrcoop.strategies import STRATEGIES, Duplex, Strategy

MAX_BRUTE_FORCE_ROUTES = 1_000_000
"""Every route of 11 nodes."""

MAX_COUNTED_NODES = 22
"""With more, the count could overflow 64 bits."""


def nna(network: Network, source: str, destination: str) -> tuple[str, ...]:
    """The nearest neighbour algorithm: add the node that every node on the route reaches best.

    Its route is optimal for DF. Where there is no single such node it terminates prematurely, with
    an `InputError`.

    >>> nna(Network.from_positions("abc", [0, 1, 3]), "a", "c")
    ('a', 'b', 'c')
    """
    start, end = endpoints(network, source, destination)
    path = [start]
    while path[-1] != end:
        outside = np.setdiff1d(np.arange(len(network.names)), path)
        heard = network.snr[path][:, outside]
        best = heard == heard.max(axis=1, keepdims=True)
        nearest = outside[best.all(axis=0)]
        if not heard.any():
            raise unreachable(source, destination)
        if len(nearest) != 1:
            rivals = nearest if len(nearest) else outside[(best & (heard > 0)).any(axis=0)]
            raise InputError(
                f"the NNA terminated prematurely: after {'>'.join(names_of(network, path))} there is no "
                f"unique nearest neighbour among {', '.join(names_of(network, rivals[:8]))}. "
                "Use the NNSA or the MSPA, which always finish."
            )
        path.append(int(nearest[0]))
    return names_of(network, path)


def nnsa_candidates(network: Network, source: str, destination: str) -> Iterator[tuple[str, ...]]:
    """Every route that the nearest neighbour set algorithm builds. Their number grows factorially.

    >>> list(nnsa_candidates(Network.from_positions("abc", [0, 1, 3]), "a", "c"))
    [('a', 'b', 'c')]
    """
    return (
        names_of(network, path) for path in _candidates(network.snr, *endpoints(network, source, destination))
    )


def count_nnsa_candidates(network: Network, source: str, destination: str) -> int:
    """How many `nnsa_candidates` there are, without listing them. The work doubles with each node.

    Raises:
        InputError: If the network has over 22 nodes.

    >>> count_nnsa_candidates(Network.from_positions("abc", [0, 1, 3]), "a", "c")
    1
    """
    from sdrcoop.routing.counting import count_candidates

    start, end = endpoints(network, source, destination)
    if len(network.names) > MAX_COUNTED_NODES:
        raise InputError(
            f"candidates can be counted on up to {MAX_COUNTED_NODES} nodes, not {len(network.names)}."
        )
    order = [*(node for node in range(len(network.names)) if node not in (start, end)), end, start]
    return int(count_candidates(network.snr[np.ix_(order, order)]))


def nnsa(
    network: Network, source: str, destination: str, codewords: Codewords = "independent"
) -> tuple[str, ...]:
    """The best of `nnsa_candidates`, by scoring each. `find_route` gets the same rate far sooner.

    >>> nnsa(Network.from_positions("1234", [0, -0.2, 1, 1.75]), "1", "4")
    ('1', '2', '3', '4')
    """
    check_scheme("df", codewords, None)
    paths = _candidates(network.snr, *endpoints(network, source, destination))
    return _best(network, paths, Objective("df", codewords), source, destination)


def mspa(network: Network, source: str, destination: str) -> tuple[str, ...]:
    """The maximum sum-of-received-power algorithm, which is optimal for DF with independent codewords.

    >>> mspa(Network.from_positions("1234", [0, -0.2, 1, 1.75]), "1", "4")
    ('1', '2', '3', '4')
    """
    path, weakest = greedy_path(network.snr, *endpoints(network, source, destination))
    if weakest <= 0:
        raise unreachable(source, destination)
    return names_of(network, path)


def brute_force(
    network: Network,
    source: str,
    destination: str,
    strategy: Strategy = "df",
    codewords: Codewords = "independent",
    window: int | None = None,
    duplex: Duplex = "full",
) -> tuple[str, ...]:
    """The route with the highest rate, by scoring every one. Of equal routes it takes the shortest.

    The scheme's arguments are those of `evaluate`.

    Raises:
        InputError: If there are over a million routes, or none.

    >>> brute_force(Network.from_positions("1234", [0, -0.2, 1, 1.75]), "1", "4", duplex="half")
    ('1', '3', '4')
    """
    check_scheme(strategy, codewords, window, duplex)
    size = len(network.names)
    paths = all_paths(
        size, *endpoints(network, source, destination), size if STRATEGIES[strategy].relays else 2
    )
    return _best(network, paths, Objective(strategy, codewords, window, duplex=duplex), source, destination)


def count_routes(nodes: int, max_nodes: int | None = None) -> int:
    """The paper's |Π(S)|: the number of routes between two of that many nodes."""
    return sum(math.perm(nodes - 2, relays) for relays in range(min(nodes, max_nodes or nodes) - 1))


def all_paths(nodes: int, start: int, end: int, max_nodes: int) -> Iterator[Path]:
    """Every route of up to `max_nodes` nodes, shortest first."""
    if count_routes(nodes, min(max_nodes, 12)) > MAX_BRUTE_FORCE_ROUTES:
        raise InputError(
            f"brute force scores at most {MAX_BRUTE_FORCE_ROUTES:,} routes, and {nodes} nodes have more. "
            "Use the NNSA, which is exact too, or cap the route's length."
        )
    relays = [node for node in range(nodes) if node not in (start, end)]
    for count in range(min(max_nodes, nodes) - 1):
        for chosen in itertools.permutations(relays, count):
            yield (start, *chosen, end)


def greedy_path(snr: Floats, start: int, end: int) -> tuple[Path, float]:
    """The MSPA's route and its lowest SNR, which is 0 if `end` cannot be reached."""
    received = np.zeros(len(snr))
    path, weakest, node = [start], math.inf, start
    while node != end:
        received += snr[node]
        received[node] = -np.inf
        node = int(received.argmax())
        strongest = received.item(node)
        if received.item(end) == strongest:
            node = end
        weakest = min(weakest, strongest)
        path.append(node)
    return tuple(path), weakest


def endpoints(network: Network, source: str, destination: str) -> tuple[int, int]:
    start, end = network.index(source), network.index(destination)
    if start == end:
        raise InputError(f"the source and the destination are both {source!r}. Choose two different nodes.")
    return start, end


def unreachable(source: str, destination: str, restriction: str = "") -> InputError:
    return InputError(
        f"{destination!r} cannot be reached from {source!r}{restriction}: no chain of links joins them. "
        "Links are directed, so check that they are there in this direction."
    )


def names_of(network: Network, path: Iterable[int]) -> tuple[str, ...]:
    return tuple(network.names[node] for node in path)


def _best(
    network: Network, paths: Iterable[Path], objective: Objective, source: str, destination: str
) -> tuple[str, ...]:
    best = objective.best(network.snr, paths)
    if best is None:
        raise unreachable(source, destination)
    return names_of(network, best)


def _candidates(snr: Floats, start: int, end: int) -> Iterator[Path]:
    sets = _NeighbourSets(snr)
    stack: list[tuple[Path, int]] = [((start,), 1 << start)]
    while stack:
        path, members = stack.pop()
        if path[-1] == end:
            yield path
        else:
            stack += [((*path, node), members | 1 << node) for node in reversed(sets.nearest(members))]


class _NeighbourSets:
    """The paper's nearest neighbour sets. A set of nodes is a bit mask."""

    def __init__(self, snr: Floats) -> None:
        self._snr: list[list[float]] = snr.tolist()
        self._beats: dict[int, list[int]] = {}
        """`_beats[a][b]`: the senders that a hears better than b does."""

    def nearest(self, members: int) -> list[int]:
        """The smallest set of nodes outside the route that each dominate all the other nodes outside it."""
        outside = [node for node in range(len(self._snr)) if not members >> node & 1]
        beats = {node: self._beaten(node) for node in outside}
        # A node that nothing dominates is in the set, and so is each node that a member fails to dominate.
        strongest = outside[0]
        for node in outside:
            if beats[node][strongest] & members and not beats[strongest][node] & members:
                strongest = node
        nearest = [strongest]
        rest = [node for node in outside if node != strongest]
        for node in nearest:
            dominated: list[int] = []
            for other in rest:
                wins = beats[node][other] & members and not beats[other][node] & members
                (dominated if wins else nearest).append(other)
            rest = dominated
        return sorted(nearest)

    def _beaten(self, node: int) -> list[int]:
        if node not in self._beats:
            self._beats[node] = [
                sum(1 << sender for sender, row in enumerate(self._snr) if row[node] > row[other])
                for other in range(len(self._snr))
            ]
        return self._beats[node]
