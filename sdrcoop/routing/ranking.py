"""Ranks routes by any score, where no bound is known: for outage, and for the next best routes."""

import heapq
import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.routing.network import MAX_SNR_DB, Network
from sdrcoop.routing.options import RouteOptions
from sdrcoop.routing.outage import outage_limit_db, share_for_outage
from sdrcoop.routing.rates import Path, RouteRate, evaluate, limit_db
from sdrcoop.routing.routers import all_paths, count_routes, names_of

_QUICK_SCORES = 15_000
"""Every route of 9 nodes."""
_SLOW_SCORES = 700
"""Where a score needs a solver: every route of 7 nodes."""
_NEARBY_RELAYS = 10


def rate_of(network: Network, path: Path, options: RouteOptions) -> RouteRate:
    names = names_of(network, path)
    return evaluate(network, names, options.strategy, options.codewords, options.window, options.duplex)


def merit_db(network: Network, path: Path, options: RouteOptions) -> float:
    """How good a route is for `options`, in dB. Higher is better, and -inf is useless.

    A half-duplex route that gives some relay no time is useless, since it only repeats a shorter one.
    """
    rate, bits = rate_of(network, path, options), options.bits_per_symbol
    if rate.rate == 0:
        return -math.inf
    merit = 10 * math.log10(rate.snr.min()) if bits is None else -limit_db(network, rate, bits)
    if options.duplex == "half" and bits is not None:
        if abs(merit) > MAX_SNR_DB:
            return -math.inf
        at_limit = network.subset(rate.route).scaled(-merit)
        rate = rate_of(at_limit, tuple(range(len(path))), options)
    if options.fading is not None and options.fades and bits is not None:
        rate = share_for_outage(network, rate, bits, options.fading, options.outage)
        merit = -outage_limit_db(network, rate, bits, options.fading, options.outage)
    return merit if rate.slots is None or rate.slots.all() else -math.inf


def rank(
    network: Network, seeds: Sequence[Path], max_nodes: int, options: RouteOptions, deadline: float
) -> tuple[list[tuple[Path, float]], bool]:
    """Useful routes with their `merit_db`, best first, and whether every route was scored.

    If there are too many to score, the search spreads out from `seeds`, always from the best route so far.
    """
    quick = options.duplex == "full" and options.codewords == "independent" and not options.fades
    most: float = _QUICK_SCORES if quick else _SLOW_SCORES
    nodes, start, end = len(network.names), seeds[0][0], seeds[0][-1]
    merits: dict[Path, float] = {}
    if options.algorithm == "brute":
        most = deadline = math.inf
    complete = count_routes(nodes, min(max_nodes, 12)) <= most
    for path in seeds:
        merits[path] = merit_db(network, path, options)
    if complete:
        paths = all_paths(nodes, start, end, max_nodes)
    else:
        paths = _best_first(network.snr, seeds, max_nodes, merits.__getitem__)
    for path in paths:
        if path not in merits:
            if len(merits) >= most or time.monotonic() > deadline:
                complete = False
                break
            merits[path] = merit_db(network, path, options)
    useful = [(path, merit) for path, merit in merits.items() if merit > -math.inf]
    return sorted(useful, key=lambda item: (-round(item[1], 6), len(item[0]), item[0])), complete


def _best_first(
    snr: Floats, seeds: Sequence[Path], max_nodes: int, merit: Callable[[Path], float]
) -> Iterator[Path]:
    """`merit` is asked only about the seeds, and about routes that were yielded before."""
    seen = set(seeds)
    queue = sorted((-merit(path), path) for path in seen)
    while queue:
        for path in _neighbours(snr, heapq.heappop(queue)[1]):
            if path not in seen and len(path) <= max_nodes:
                seen.add(path)
                yield path
                heapq.heappush(queue, (-merit(path), path))


def _neighbours(snr: Floats, path: Path) -> Iterator[Path]:
    """The routes with one relay dropped, swapped with the next, put in, or exchanged for a nearby node."""
    for place in range(1, len(path) - 1):
        yield path[:place] + path[place + 1 :]
    for place in range(1, len(path) - 2):
        yield (*path[:place], path[place + 1], path[place], *path[place + 2 :])
    for place in range(1, len(path)):
        for resume in range(place, min(place + 2, len(path))):
            links = np.minimum(snr[list(path[:place])].sum(axis=0), snr[:, list(path[resume:])].sum(axis=1))
            links[list(path)] = 0
            for node in np.argsort(-links, kind="stable")[:_NEARBY_RELAYS].tolist():
                if links[node] > 0:
                    yield (*path[:place], node, *path[resume:])
