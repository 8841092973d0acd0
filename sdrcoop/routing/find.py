"""`find_route`: any router and strategy, with a lab's constraints."""

import dataclasses
import math
import time
from dataclasses import dataclass

from sdrcoop.errors import InputError
from sdrcoop.routing.network import Network
from sdrcoop.routing.options import DEFAULT_OPTIONS, RouteOptions
from sdrcoop.routing.outage import share_for_outage
from sdrcoop.routing.plugins import is_built_in, own_route, router_name
from sdrcoop.routing.pruning import prune
from sdrcoop.routing.ranking import rank, rate_of
from sdrcoop.routing.rates import Path, RouteRate, capacity, needed_snr, path_of
from sdrcoop.routing.routers import all_paths, endpoints, greedy_path, names_of, nna, unreachable
from sdrcoop.routing.scores import Objective
from sdrcoop.routing.search import search_for
from sdrcoop.routing.search.base import Budget, Exhausted, Search, fewest_hops
from sdrcoop.strategies import STRATEGIES

_OUTAGE_NODES = 10
"""The longest route that a search for outage builds. Each further relay doubles the work of a score."""


@dataclass(frozen=True)
class RouteResult:
    """What `find_route` found.

    Attributes:
        best: The route, and its rate.
        dropped: The relays that pruning removed.
        loss_db: What pruning cost: in the bottleneck's SNR, or with `bits_per_symbol`, in `limit_db`. In half
            duplex and under fading, it is the extra power that the shorter route needs to do as well.
        proven: Whether the route, before pruning, is known to be optimal.
        upper_bound: No route that the options allow has a higher rate.
        shortest: Whether pruning proved that no route within the allowed loss has fewer nodes.

    >>> line = Network.from_positions("1234", [0, -0.2, 1, 1.75])
    >>> result = find_route(line, "1", "4", RouteOptions(prune_db=3))
    >>> result.dropped, round(result.loss_db, 2), result.proven
    (('2',), 2.29, True)
    """

    best: RouteRate
    dropped: tuple[str, ...]
    loss_db: float
    proven: bool
    upper_bound: float
    shortest: bool = False


@dataclass(frozen=True)
class _Found:
    path: Path
    score: float
    bound: float


def find_route(
    network: Network,
    source: str,
    destination: str,
    options: RouteOptions = DEFAULT_OPTIONS,
) -> RouteResult:
    """The best route from `source` to `destination` that `options` allow.

    SH between nodes that only relays can join has a rate of 0. If no route carries `bits_per_symbol`
    at any power, the one with the highest rate is returned, and its `limit_db` is infinite.

    Raises:
        InputError: If no allowed route joins the two nodes, or your own router returns no usable route.

    >>> line = Network.from_positions("1234", [0, -0.2, 1, 1.75], snr_at_1m_db=20)
    >>> find_route(line, "1", "4").best.route
    ('1', '2', '3', '4')
    >>> find_route(line, "1", "4", RouteOptions(strategy="mh", bits_per_symbol=1)).best.route
    ('1', '3', '4')
    """
    network = without_excluded(network, source, destination, options.exclude)
    start, end = endpoints(network, source, destination)
    max_nodes = min(int(options.max_nodes or len(network.names)), len(network.names))
    direct = fewest_hops(network.snr > 0, start, end)
    if direct is None:
        raise unreachable(source, destination, " without the excluded nodes" if options.exclude else "")
    if not STRATEGIES[options.strategy].relays:
        single = rate_of(network, (start, end), options)
        return RouteResult(single, (), 0.0, True, single.rate, shortest=True)
    if len(direct) > max_nodes:
        raise InputError(
            f"{destination!r} cannot be reached from {source!r} on a route of at most {max_nodes} nodes. "
            f"The shortest has {len(direct)}."
        )

    result = _on_means(network, direct, max_nodes, options)
    if options.fades and options.algorithm in ("nnsa", "brute"):
        return _for_outage(network, result, direct, max_nodes, options)
    return dataclasses.replace(result, proven=False) if options.fades else result


def _on_means(network: Network, direct: Path, max_nodes: int, options: RouteOptions) -> RouteResult:
    """The best route if no link fades. `direct` has the fewest hops."""
    start, end = direct[0], direct[-1]
    # A window that spans the longest route is no restriction.
    window = options.window if options.window and options.window < max_nodes - 1 else None
    objective = Objective(options.strategy, options.codewords, window, duplex=options.duplex)
    search = search_for(network.snr, start, end, objective)
    by_limit = options.bits_per_symbol is not None and objective.depends_on_power
    if not is_built_in(options.algorithm):
        return _own(network, search, max_nodes, options, by_limit)
    algorithm = str(options.algorithm)
    deadline = time.monotonic() + options.time_limit_s
    halfway = deadline - options.time_limit_s / 2
    found = _optimise(network, search, direct, max_nodes, algorithm, halfway if by_limit else deadline)
    upper_bound = float(capacity(found.bound))
    proven = found.bound <= found.score * (1 + objective.tolerance)
    if options.bits_per_symbol is not None and by_limit:
        objective = dataclasses.replace(objective, needed_snr=needed_snr(options.bits_per_symbol))
        limit_search = search_for(network.snr, start, end, objective)
        lowest = _optimise(network, limit_search, found.path, max_nodes, algorithm, deadline)
        proven = lowest.bound <= max(lowest.score, 0.0) * (1 + objective.tolerance)
        if lowest.score > 0:
            search, found = limit_search, lowest

    path, shortest, loss_db = found.path, False, 0.0
    if options.prune_db is not None:
        if objective.duplex == "half" and search.objective.needed_snr is None:
            # Count the loss as the power that a shorter route needs for the same rate.
            search = search_for(
                network.snr, start, end, dataclasses.replace(objective, needed_snr=found.score)
            )
        floor = found.score * 10 ** (-options.prune_db / 10) * (1 - objective.tolerance)
        path, shortest = prune(search, path, floor, time.monotonic() + options.time_limit_s)
        ratio = found.score / search.objective.score(network.snr, path)
        loss_db = 10 * math.log10(ratio) if ratio > 1 + objective.tolerance else 0.0
    best = rate_of(network, path, options)
    kept = set(path)
    dropped = names_of(network, (node for node in found.path if node not in kept))
    return RouteResult(best, dropped, loss_db, proven, max(upper_bound, best.rate), shortest)


def _own(
    network: Network, search: Search, max_nodes: int, options: RouteOptions, by_limit: bool
) -> RouteResult:
    """The route of a user's router, as it is."""
    source, destination = names_of(network, (search.start, search.end))
    path = own_route(options.algorithm, network, source, destination, max_nodes)
    best = rate_of(network, path, options)
    if best.rate == 0:
        raise InputError(
            f"the router {router_name(options.algorithm)!r} returned {'>'.join(best.route)}, on which "
            f"{best.bottleneck!r} has no link from a sender that it could use."
        )
    upper_bound = max(float(capacity(search.ceiling())), best.rate)
    proven = not by_limit and upper_bound <= best.rate * (1 + search.objective.tolerance)
    return RouteResult(best, (), 0.0, proven, upper_bound)


def _for_outage(
    network: Network, on_means: RouteResult, direct: Path, max_nodes: int, options: RouteOptions
) -> RouteResult:
    """The route that reaches `options.outage` at the lowest power. If none can, the best on the means."""
    longest = min(max_nodes, max(_OUTAGE_NODES, len(direct)))
    seeds = [direct, path_of(network, on_means.best.route)]
    if len(seeds[1]) > longest and options.prune_db is None:
        seeds.pop()
    ranked, complete = rank(network, seeds, longest, options, time.monotonic() + options.time_limit_s)
    if not ranked:
        return dataclasses.replace(on_means, proven=False)
    (best, highest), slack_db = ranked[0], options.prune_db or 0.0
    close = [(path, merit) for path, merit in ranked if merit >= highest - slack_db - 1e-6]
    path, merit = min(close, key=lambda item: len(item[0]))
    dropped = names_of(network, (node for node in best if node not in path))
    proven = complete and longest == max_nodes
    rate, loss_db = rate_of(network, path, options), max(highest - merit, 0.0)
    if options.fading is not None and options.bits_per_symbol is not None:
        rate = share_for_outage(network, rate, options.bits_per_symbol, options.fading, options.outage)
    shortest = proven and options.prune_db is not None
    return RouteResult(rate, dropped, loss_db, proven, max(on_means.upper_bound, rate.rate), shortest)


def without_excluded(network: Network, source: str, destination: str, exclude: tuple[str, ...]) -> Network:
    endpoints(network, source, destination)
    for name in exclude:
        network.index(name)
        if name in (source, destination):
            raise InputError(f"{name!r} is an end of the route, so it cannot be excluded.")
    return network.subset([name for name in network.names if name not in exclude]) if exclude else network


def _optimise(
    network: Network, search: Search, fallback: Path, max_nodes: int, algorithm: str, deadline: float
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
                optimal = objective == Objective() or (algorithm == "nna" and not objective.depends_on_power)
                return _Found(path, score, score if optimal else max(score, search.ceiling()))
            if objective.duplex == "full":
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
