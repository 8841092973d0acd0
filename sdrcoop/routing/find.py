"""`find_route`: any router and strategy, with a lab's constraints."""

import dataclasses
import math
import time
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from sdrcoop.errors import InputError
from sdrcoop.routing.network import Network
from sdrcoop.routing.pruning import prune
from sdrcoop.routing.rates import (
    Codewords,
    Path,
    RouteRate,
    capacity,
    check_choice,
    check_scheme,
    evaluate,
    needed_snr,
)
from sdrcoop.routing.routers import all_paths, endpoints, greedy_path, names_of, nna, unreachable
from sdrcoop.routing.scores import Objective
from sdrcoop.routing.search import search_for
from sdrcoop.routing.search.base import Budget, Exhausted, Search, fewest_hops
from sdrcoop.strategies import STRATEGIES, Strategy

Algorithm: TypeAlias = Literal["nnsa", "nna", "mspa", "brute"]


@dataclass(frozen=True)
class RouteOptions:
    algorithm: Algorithm = "nnsa"
    """`nnsa` is an exact search. `nna` and `mspa` choose DF routes; MH routes are always searched for."""
    strategy: Strategy = "df"
    codewords: Codewords = "independent"
    window: int | None = None
    """Local DF: each node combines only this many senders behind it."""
    prune_db: float | None = None
    """Take the fewest relays that lose at most this much. 0 gives the shortest optimal route."""
    max_nodes: int | None = None
    """The longest route allowed, its ends included."""
    exclude: tuple[str, ...] = ()
    """Nodes that may not relay."""
    time_limit_s: float = 30.0
    """How long the search may take. Pruning may take as long again."""
    bits_per_symbol: float | None = None
    """Seek the lowest `limit_db` for this many bits per complex symbol, and not the highest rate."""

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, get_args(Algorithm))
        check_scheme(self.strategy, self.codewords, self.window)
        if self.prune_db is not None and not 0 <= self.prune_db <= 1000:
            raise InputError(f"the loss allowed in pruning must be from 0 to 1000 dB, not {self.prune_db}.")
        if self.max_nodes is not None and not (self.max_nodes >= 2 and self.max_nodes % 1 == 0):
            raise InputError(
                f"a route has a whole number of nodes, 2 or more, so it cannot be capped at {self.max_nodes}."
            )
        if isinstance(self.exclude, str):
            raise InputError(f"the excluded nodes must be a list of names, not {self.exclude!r}.")
        if not self.time_limit_s > 0:
            raise InputError(f"the time limit must be above 0 seconds, not {self.time_limit_s}.")
        if self.bits_per_symbol is not None:
            needed_snr(self.bits_per_symbol)


@dataclass(frozen=True)
class RouteResult:
    best: RouteRate
    dropped: tuple[str, ...]
    """The relays that pruning removed."""
    loss_db: float
    """What pruning cost: in the bottleneck's SNR, or with `bits_per_symbol`, in `limit_db`."""
    proven: bool
    """Whether the route, before pruning, is known to be optimal."""
    upper_bound: float
    """No route that the options allow has a higher rate."""
    shortest: bool = False
    """Whether pruning proved that no route within the allowed loss has fewer nodes."""


@dataclass(frozen=True)
class _Found:
    path: Path
    score: float
    bound: float


def find_route(
    network: Network,
    source: str,
    destination: str,
    options: RouteOptions = RouteOptions(),
) -> RouteResult:
    """The best route from `source` to `destination` that `options` allow.

    SH between nodes that only relays can join has a rate of 0. If no route carries `bits_per_symbol`
    at any power, the one with the highest rate is returned, and its `limit_db` is infinite.

    >>> line = Network.from_positions("1234", [0, -0.2, 1, 1.75], snr_at_1m_db=20)
    >>> find_route(line, "1", "4").best.route
    ('1', '2', '3', '4')
    >>> find_route(line, "1", "4", RouteOptions(strategy="mh", bits_per_symbol=1)).best.route
    ('1', '3', '4')
    """
    network = _without_excluded(network, source, destination, options.exclude)
    start, end = endpoints(network, source, destination)
    max_nodes = min(int(options.max_nodes or len(network.names)), len(network.names))
    direct = fewest_hops(network.snr > 0, start, end)
    if direct is None:
        raise unreachable(source, destination, " without the excluded nodes" if options.exclude else "")
    if not STRATEGIES[options.strategy].relays:
        single = evaluate(network, (source, destination), options.strategy)
        return RouteResult(single, (), 0.0, True, single.rate, shortest=True)
    if len(direct) > max_nodes:
        raise InputError(
            f"{destination!r} cannot be reached from {source!r} on a route of at most {max_nodes} nodes. "
            f"The shortest has {len(direct)}."
        )

    # A window that spans the longest route is no restriction.
    window = options.window if options.window and options.window < max_nodes - 1 else None
    objective = Objective(options.strategy, options.codewords, window)
    search = search_for(network.snr, start, end, objective)
    deadline = time.monotonic() + options.time_limit_s
    # Without interference all SNRs scale with the power, so the best route does not depend on it.
    by_limit = options.bits_per_symbol is not None and objective.has_interference
    halfway = deadline - options.time_limit_s / 2
    found = _optimise(
        network, search, direct, max_nodes, options.algorithm, halfway if by_limit else deadline
    )
    upper_bound = float(capacity(found.bound))
    proven = found.bound <= found.score * (1 + objective.tolerance)
    if options.bits_per_symbol is not None and by_limit:
        objective = dataclasses.replace(objective, needed_snr=needed_snr(options.bits_per_symbol))
        limit_search = search_for(network.snr, start, end, objective)
        lowest = _optimise(network, limit_search, found.path, max_nodes, options.algorithm, deadline)
        proven = lowest.bound <= max(lowest.score, 0.0) * (1 + objective.tolerance)
        if lowest.score > 0:
            search, found = limit_search, lowest

    path, shortest, loss_db = found.path, False, 0.0
    if options.prune_db is not None:
        floor = found.score * 10 ** (-options.prune_db / 10) * (1 - objective.tolerance)
        path, shortest = prune(search, path, floor, time.monotonic() + options.time_limit_s)
        ratio = found.score / search.objective.score(network.snr, path)
        loss_db = 10 * math.log10(ratio) if ratio > 1 + objective.tolerance else 0.0
    best = evaluate(network, names_of(network, path), options.strategy, options.codewords, options.window)
    kept = set(path)
    dropped = names_of(network, (node for node in found.path if node not in kept))
    return RouteResult(best, dropped, loss_db, proven, max(upper_bound, best.rate), shortest)


def _without_excluded(network: Network, source: str, destination: str, exclude: tuple[str, ...]) -> Network:
    endpoints(network, source, destination)
    for name in exclude:
        network.index(name)
        if name in (source, destination):
            raise InputError(f"{name!r} is an end of the route, so it cannot be excluded.")
    return network.subset([name for name in network.names if name not in exclude]) if exclude else network


def _optimise(
    network: Network, search: Search, fallback: Path, max_nodes: int, algorithm: Algorithm, deadline: float
) -> _Found:
    """Run the router. `fallback` is a route that fits in `max_nodes`."""
    snr, start, end, objective = search.snr, search.start, search.end, search.objective
    if algorithm == "brute":
        path = objective.best(snr, all_paths(len(snr), start, end, max_nodes)) or fallback
        score = objective.score(snr, path)
        return _Found(path, score, score)

    seeds = [fallback]
    if STRATEGIES[objective.strategy].combines:
        if algorithm == "nna":
            path = tuple(map(network.index, nna(network, network.names[start], network.names[end])))
        else:
            path = greedy_path(snr, start, end)[0]
        if len(path) <= max_nodes:
            if algorithm != "nnsa" or objective == Objective():
                score = objective.score(snr, path)
                optimal = objective == Objective() or (algorithm == "nna" and not objective.has_interference)
                return _Found(path, score, score if optimal else max(score, search.ceiling()))
            seeds.append(path)

    path = objective.best(snr, seeds) or fallback
    score = objective.score(snr, path)
    try:
        floor = max(score, 0.0) * (1 + objective.tolerance)
        for better in search.improvements(floor, max_nodes, Budget(deadline)):
            path, score = better
    except Exhausted:
        return _Found(path, score, max(score, search.bound))
    return _Found(path, score, score)
