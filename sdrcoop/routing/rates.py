"""What a given route carries: SH, MH and DF rates, and the power that a given code needs.

Rates are ½·log2(1 + SNR) bits per real channel use, as in the paper. A complex symbol carries twice that.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from sdrcoop.arrays import Floats
from sdrcoop.errors import InputError
from sdrcoop.names import suggest
from sdrcoop.routing.network import Network
from sdrcoop.routing.splits import ACCURACY, coherent_snr, optimal_splits
from sdrcoop.routing.timeshare import best_slots, checked_slots, heard_links, link_bits, lowest_power_db
from sdrcoop.strategies import STRATEGIES, Duplex, Strategy

Codewords: TypeAlias = Literal["independent", "correlated"]
Path: TypeAlias = tuple[int, ...]
"""A route, as indices into a network."""


@dataclass(frozen=True, eq=False)
class RouteRate:
    """One strategy on one route of n nodes, as `evaluate` returns it.

    Attributes:
        route, strategy, codewords, window, duplex: As given to `evaluate`.
        rate: The lowest of the reception rates, in bits per real channel use.
        snr: The linear SNR, interference included, of each node in `route[1:]`. In half duplex it is the SNR
            of one link that would give the node's reception rate.
        reception_rates: The rate at which each node in `route[1:]` can decode.
        bottleneck: The first node whose reception rate is the lowest.
        splits: Shape (n - 1, n - 1). `splits[i, l]` is the share of position i's power in layer l ≥ i, the
            paper's α from `route[i]` to `route[l + 1]`. It is the identity for independent codewords.
        slots: In half duplex, each sender's share of the time. None in full duplex.
        fixed_slots: Whether those shares were given, and so stay the same at another power.

    >>> evaluate(Network.from_positions("abc", [0, 1, 3]), ["a", "b", "c"]).bottleneck
    'c'
    """

    route: tuple[str, ...]
    strategy: Strategy
    codewords: Codewords
    window: int | None
    rate: float
    snr: Floats
    reception_rates: Floats
    bottleneck: str
    splits: Floats
    duplex: Duplex = "full"
    slots: Floats | None = None
    fixed_slots: bool = False


def evaluate(
    network: Network,
    route: Sequence[str],
    strategy: Strategy = "df",
    codewords: Codewords = "independent",
    window: int | None = None,
    duplex: Duplex = "full",
    slots: ArrayLike | None = None,
) -> RouteRate:
    """The rate that `route` supports: ½·log2(1 + SNR) at its weakest receiver.

    Args:
        network: The SNRs.
        route: Node names, from the source to the destination.
        strategy: "df" adds the power of all senders behind a node, and cancels those ahead. "mh" hears the
            previous node, and all other senders are noise. "sh" has no relays.
        codewords: "correlated" ones get the optimal power splits on a coherent channel.
        window: DF then adds only this many senders, and those further behind are noise.
        duplex: With "half", sender i has a share t[i] of the time to itself, and node k receives
            Σ t[i] · ½·log2(1 + snr[i, k]) from the senders that it uses.
        slots: Those shares. Without them, a linear program finds the best.

    >>> line = Network.from_positions("abcde", [0, 0.5, 2, 3, 4])
    >>> [round(evaluate(line, line.names, strategy).rate, 6) for strategy in ("mh", "df")]
    [0.130031, 0.380406]
    >>> evaluate(line, line.names, duplex="half").slots.round(2).tolist()
    [0.13, 0.5, 0.18, 0.18]
    """
    check_scheme(strategy, codewords, window, duplex)
    if slots is not None and duplex != "half":
        raise InputError("shares of the time need duplex 'half'.")
    path, shares = path_of(network, route), None
    if not STRATEGIES[strategy].relays and len(path) != 2:
        raise InputError(f"a single-hop route has two nodes, and {'>'.join(route)} has {len(path)}.")
    if codewords == "correlated":
        gains = route_gains(network.snr, path)
        splits = optimal_splits(gains)
        snr = coherent_snr(gains, splits)
    elif duplex == "half":
        splits, links = np.eye(len(path) - 1), heard_links(route_gains(network.snr, path), strategy)
        shares = best_slots(links) if slots is None else checked_slots(slots, len(links))
        shares.flags.writeable = False
        snr = np.expm1(math.log(2) * shares @ link_bits(links))
    else:
        splits = np.eye(len(path) - 1)
        wanted, interference = received_powers(network.snr, path, strategy, window)
        snr = wanted / (1 + interference)
    rates = capacity(snr)
    # Optimal splits and shares level several nodes, and rounding should not choose among them.
    slack = 5 * ACCURACY if codewords == "correlated" or duplex == "half" else 0.0
    weakest = int(np.argmax(snr <= snr.min() * (1 + slack)))
    for array in (snr, rates, splits):
        array.flags.writeable = False
    names, rate, fixed = tuple(route), float(rates.min()), slots is not None
    return RouteRate(
        names,
        strategy,
        codewords,
        window,
        rate,
        snr,
        rates,
        names[weakest + 1],
        splits,
        duplex,
        shares,
        fixed,
    )


def noncoherent_rate(network: Network, route_rate: RouteRate) -> float:
    """The rate of that route, with those splits, on radios that share no carrier phase.

    Each (sender, layer) is then a stream of its own, to which the other streams of its layer are
    noise. For independent codewords this is `route_rate.rate`.

    >>> line = Network.from_positions("abc", [0, 0.3, 1])
    >>> correlated = evaluate(line, line.names, codewords="correlated")
    >>> noncoherent_rate(line, correlated) < evaluate(line, line.names).rate < correlated.rate
    True
    """
    path = path_of(network, route_rate.route)
    if route_rate.slots is not None:
        links = heard_links(route_gains(network.snr, path), route_rate.strategy)
        return float((route_rate.slots @ capacity(links)).min())
    if route_rate.codewords == "correlated":
        return _noncoherent_bits(route_gains(network.snr, path), route_rate.splits) / 2
    wanted, interference = received_powers(network.snr, path, route_rate.strategy, route_rate.window)
    return float(capacity(wanted / (1 + interference)).min())


def limit_db(network: Network, route_rate: RouteRate, bits_per_symbol: float, coherent: bool = True) -> float:
    """The lowest power at which Gaussian codes carry `bits_per_symbol` bits per complex symbol.

    It is an offset in dB to every SNR of `network`, for that route with those splits, or infinity if no
    power is enough. `coherent=False` is for radios that share no phase, as in `noncoherent_rate`. In half
    duplex, the time is shared in the best way for that power, unless `evaluate` was given the shares.

    >>> pair = Network.from_positions("ab", [0, 1.75])
    >>> round(limit_db(pair, evaluate(pair, pair.names), 1.0), 2)
    4.86
    """
    needed = needed_snr(bits_per_symbol)
    path = path_of(network, route_rate.route)
    if route_rate.duplex == "half":
        links = heard_links(route_gains(network.snr, path), route_rate.strategy)
        return lowest_power_db(links, bits_per_symbol, route_rate.slots if route_rate.fixed_slots else None)
    if route_rate.codewords == "independent":
        wanted, interference = received_powers(network.snr, path, route_rate.strategy, route_rate.window)
        return _offset_db(needed, float((wanted - needed * interference).min()))

    gains = route_gains(network.snr, path)
    low = _offset_db(needed, float(coherent_snr(gains, route_rate.splits).min()))
    if coherent or math.isinf(low):
        return low
    high = low + 300  # Streams that interfere with each other may level off below the need.
    if _noncoherent_bits(gains * 10 ** (high / 10), route_rate.splits) <= bits_per_symbol:
        return math.inf
    while high - low > 1e-9:
        middle = (low + high) / 2
        enough = _noncoherent_bits(gains * 10 ** (middle / 10), route_rate.splits) >= bits_per_symbol
        low, high = (low, middle) if enough else (middle, high)
    return high


def capacity(snr: Floats | float) -> Floats:
    return np.asarray(np.log1p(snr) / (2 * math.log(2)))


def needed_snr(bits_per_symbol: float) -> float:
    if not 1e-9 <= bits_per_symbol <= 100:
        raise InputError(f"the bits per symbol must be above 0 and at most 100, not {bits_per_symbol}.")
    return math.exp2(bits_per_symbol) - 1


def route_gains(snr: Floats, path: Path) -> Floats:
    """The SNR of each sender (rows) at each receiver (columns) ahead of it."""
    return np.triu(snr[np.ix_(path[:-1], path[1:])])


def received_powers(snr: Floats, path: Path, strategy: Strategy, window: int | None) -> tuple[Floats, Floats]:
    """The wanted and the interfering power at each receiver, over its noise, for independent codewords."""
    return wanted_and_interference(snr[np.ix_(path[:-1], path[1:])], strategy, window)


def wanted_and_interference(gains: Floats, strategy: Strategy, window: int | None) -> tuple[Floats, Floats]:
    """`received_powers`, from the SNR of every sender at every receiver. Leading axes hold further routes."""
    position = np.arange(gains.shape[-1])
    behind = position - position[:, None]  # 0 for the sender just before the receiver.
    rules = STRATEGIES[strategy]
    wanted = (behind >= 0) & (behind < rules.span(window, len(behind)))
    interfering = ~wanted & (behind >= 0) if rules.cancels else ~wanted
    # Each part is summed on its own: a difference of sums would lose weak interference.
    return (gains * wanted).sum(axis=-2), (gains * interfering).sum(axis=-2)


def check_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{value!r} is not a choice of {what}. {suggest(str(value), choices)}")


def check_scheme(
    strategy: Strategy, codewords: Codewords, window: int | None, duplex: Duplex = "full"
) -> None:
    check_choice("strategy", strategy, tuple(STRATEGIES))
    check_choice("codewords", codewords, get_args(Codewords))
    if codewords == "correlated" and not STRATEGIES[strategy].combines:
        raise InputError(f"correlated codewords need the strategy 'df', not {strategy!r}.")
    check_choice("duplex", duplex, get_args(Duplex))
    if duplex == "half" and codewords == "correlated":
        raise InputError(
            "correlated codewords need full duplex, since in half duplex nodes never send together."
        )
    if duplex == "half" and window is not None:
        raise InputError(
            "a window needs full duplex. In half duplex, DF combines every sender behind a node."
        )
    if window is None:
        return
    if not isinstance(window, int | np.integer) or window < 1:
        raise InputError(f"the window must be a whole number of senders, 1 or more, not {window!r}.")
    if not STRATEGIES[strategy].combines:
        raise InputError(f"a window needs the strategy 'df', not {strategy!r}.")
    if codewords == "correlated":
        raise InputError(
            "a window needs independent codewords. Drop the window, or the correlated codewords."
        )


def path_of(network: Network, route: Sequence[str]) -> Path:
    if isinstance(route, str) or len(route) < 2:
        raise InputError(f"a route is a list of two or more node names, not {route!r}.")
    if repeated := [name for name, count in Counter(route).items() if count > 1]:
        raise InputError(f"the route visits {repeated[0]!r} twice. A node may be on it only once.")
    return tuple(network.index(name) for name in route)


def _offset_db(needed: float, available: float) -> float:
    return 10 * (math.log10(needed) - math.log10(available)) if available > 0 else math.inf


def _noncoherent_bits(gains: Floats, splits: Floats) -> float:
    """Bits per complex symbol at the weakest receiver."""
    others = 1 - np.eye(len(gains))
    bits = []
    for receiver in range(len(gains)):
        streams = splits[:, : receiver + 1] * gains[:, receiver, None]
        newer_layers = np.concatenate([[0.0], np.cumsum(streams.sum(axis=0))[:-1]])
        bits.append(2 * capacity(streams / (1 + newer_layers + others @ streams)).sum())
    return float(min(bits))
