"""A user's own router: finding it by name, and checking the route that it returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from importlib.metadata import entry_points
from typing import Literal, TypeAlias, get_args

from sdrcoop.errors import InputError
from sdrcoop.routing.network import Network
from sdrcoop.routing.rates import Path, check_choice, path_of

Algorithm: TypeAlias = Literal["nnsa", "nna", "mspa", "brute"]
Router: TypeAlias = Callable[[Network, str, str], Sequence[str]]
"""Takes a network, a source and a destination, and returns the route's node names. `mspa` is one."""

ENTRY_POINT_GROUP = "sdrcoop.routers"


def is_built_in(algorithm: str | Router) -> bool:
    return isinstance(algorithm, str) and algorithm in get_args(Algorithm)


def check_router(algorithm: str | Router) -> None:
    """Refuse a router that is not built in, installed or callable."""
    if not (is_built_in(algorithm) or callable(algorithm)):
        installed = sorted(entry_points(group=ENTRY_POINT_GROUP).names)
        check_choice("algorithm", algorithm, (*get_args(Algorithm), *installed))


def router_name(algorithm: str | Router) -> str:
    return (
        algorithm if isinstance(algorithm, str) else getattr(algorithm, "__name__", type(algorithm).__name__)
    )


def own_route(
    algorithm: str | Router, network: Network, source: str, destination: str, max_nodes: int
) -> Path:
    """Run a user's router, and refuse anything but a route between those ends."""
    router = f"the router {router_name(algorithm)!r}"
    try:
        call = (
            entry_points(group=ENTRY_POINT_GROUP)[algorithm].load()
            if isinstance(algorithm, str)
            else algorithm
        )
        answer = call(network, source, destination)
        listed = isinstance(answer, Iterable) and not isinstance(answer, str | bytes | Set | Mapping)
        route = list(answer) if listed else None
    except Exception as error:
        raise InputError(f"{router} failed: {error!r}") from error
    if route is None or not all(isinstance(name, str) for name in route):
        raise InputError(f"{router} must return a list of node names, not {route or answer!r:.200}.")
    try:
        path = path_of(network, route)
    except InputError as error:
        raise InputError(f"{router} returned a route that cannot be used: {error}") from None
    if (route[0], route[-1]) != (source, destination):
        raise InputError(
            f"{router} returned {'>'.join(route)}, which does not lead from {source!r} to {destination!r}."
        )
    if len(path) > max_nodes:
        raise InputError(f"{router} returned a route of {len(path)} nodes, and max_nodes is {max_nodes}.")
    return path
