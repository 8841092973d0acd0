"""What a route search is asked for."""

from dataclasses import dataclass

from sdrcoop.errors import InputError
from sdrcoop.fading import Fading
from sdrcoop.routing.outage import check_outage
from sdrcoop.routing.plugins import Algorithm, Router, check_router
from sdrcoop.routing.rates import Codewords, check_scheme, needed_snr
from sdrcoop.strategies import Duplex, Strategy


@dataclass(frozen=True)
class RouteOptions:
    """The scheme to route for, and a lab's constraints on the route.

    Attributes:
        algorithm: "nnsa" is an exact search, and "brute" scores every route. "nna" and "mspa" choose DF
            routes; with them, MH routes are still searched for. Your own `Router`, or its name in the entry
            point group `sdrcoop.routers`, chooses DF and MH routes, which are never pruned.
        strategy: "df", "mh" or "sh".
        codewords: "independent", or for DF "correlated".
        window: Local DF: each node combines only this many senders behind it.
        prune_db: Take the fewest relays that lose at most this much. 0 gives the shortest optimal route.
        max_nodes: The longest route allowed, its ends included.
        exclude: Nodes that may not relay.
        time_limit_s: How long the search may take. Pruning and a search for outage may each take as long.
        bits_per_symbol: Seek the lowest `limit_db` for this many bits per complex symbol, and not the
            highest rate.
        duplex: "full", or "half" for one sender at a time.
        fading: If the links fade, seek the lowest `outage_limit_db`. That needs `bits_per_symbol`.
        outage: The outage probability at which routes are then compared.

    Raises:
        InputError: If a value is out of range, or two do not go together.

    >>> RouteOptions(strategy="mh", duplex="half", max_nodes=4).algorithm
    'nnsa'
    """

    algorithm: Algorithm | str | Router = "nnsa"
    strategy: Strategy = "df"
    codewords: Codewords = "independent"
    window: int | None = None
    prune_db: float | None = None
    max_nodes: int | None = None
    exclude: tuple[str, ...] = ()
    time_limit_s: float = 30.0
    bits_per_symbol: float | None = None
    duplex: Duplex = "full"
    fading: Fading | None = None
    outage: float = 0.1

    def __post_init__(self) -> None:
        check_router(self.algorithm)
        check_scheme(self.strategy, self.codewords, self.window, self.duplex)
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
        elif self.fades:
            raise InputError("a route is chosen for outage at a given rate, so fading needs bits_per_symbol.")
        check_outage(self.outage)

    @property
    def fades(self) -> bool:
        """Whether routes are chosen for outage."""
        return self.fading is not None and self.fading.scattered_share > 0


DEFAULT_OPTIONS = RouteOptions()
