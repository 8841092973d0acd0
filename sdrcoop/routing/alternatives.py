"""The next best routes, to measure beside the best one."""

import time
from collections.abc import Sequence

from sdrcoop.errors import InputError
from sdrcoop.routing.find import without_excluded
from sdrcoop.routing.network import Network
from sdrcoop.routing.options import DEFAULT_OPTIONS, RouteOptions
from sdrcoop.routing.ranking import rank, rate_of
from sdrcoop.routing.rates import RouteRate, path_of
from sdrcoop.strategies import STRATEGIES


def next_best_routes(
    network: Network, route: Sequence[str], count: int, options: RouteOptions = DEFAULT_OPTIONS
) -> tuple[tuple[RouteRate, ...], bool]:
    """The best routes other than `route` between its ends, by the measure that `find_route` uses.

    Of equal routes the shorter comes first. Routes that can never work are left out, and so are half-duplex
    routes that give a relay no time. Under `options.prune_db`, no route is more than one node longer than
    `route`.

    Args:
        network: The SNRs.
        route: The chosen route's node names.
        count: How many are wanted. There may be fewer.
        options: As given to `find_route`.

    Returns:
        The routes, best first, and whether every route was scored. If not, they are the best near `route`.

    >>> line = Network.from_positions("1234", [0, -0.2, 1, 1.75])
    >>> others, proven = next_best_routes(line, line.names, 3)
    >>> [">".join(other.route) for other in others], proven
    (['1>3>4', '1>3>2>4', '1>2>4'], True)
    """
    if not (count >= 0 and count % 1 == 0):
        raise InputError(f"the number of alternatives must be a whole number, 0 or more, not {count}.")
    path_of(network, route)
    # The chosen route may have been given by hand, through a node that the search may not use.
    allowed = [name for name in route if name not in options.exclude]
    network = without_excluded(network, route[0], route[-1], options.exclude)
    if count == 0 or not STRATEGIES[options.strategy].relays:
        return (), True
    max_nodes = int(options.max_nodes or len(network.names))
    if options.prune_db is not None:
        max_nodes = min(max_nodes, len(route) + 1)
    deadline = time.monotonic() + options.time_limit_s
    ranked, proven = rank(network, [path_of(network, allowed)], max_nodes, options, deadline)
    chosen = [network.index(name) if name in allowed else None for name in route]
    others = [path for path, _ in ranked if list(path) != chosen and len(path) <= max_nodes]
    return tuple(rate_of(network, path, options) for path in others[: int(count)]), proven
