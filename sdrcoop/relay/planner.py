"""From a route's SNR matrix and power splits to a `Plan`."""

import numpy as np
from msgspec.structs import replace

from sdrcoop.arrays import Flags, Floats
from sdrcoop.config.code import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.fading import Fading
from sdrcoop.relay.plan import OnFailure, Plan, Stream, code_of
from sdrcoop.relay.redundancy import choose_versions
from sdrcoop.relay.slots import divide_time, fixed_slots
from sdrcoop.routing.timeshare import checked_slots
from sdrcoop.strategies import STRATEGIES, Duplex, Strategy

MAX_ROUTE_NODES = 256
"""The longest route that is planned. A burst's work grows as the cube of a DF route's length."""

_NEGLIGIBLE = 0.005


def make_plan(
    snr: Floats,
    code: CodeConfig,
    *,
    strategy: Strategy,
    splits: Floats | None = None,
    window: int | None = None,
    on_failure: OnFailure = "silent",
    messages: int = 8,
    coherent: bool = False,
    duplex: Duplex = "full",
    fading: Fading | None = None,
    mixed_modulation: bool = False,
    slots: Floats | None = None,
    blanked: float = 0.0,
) -> Plan:
    """Plan a burst, choosing each stream's redundancy version for the nodes that will hear it.

    Args:
        snr: `snr[i, j]` is the linear Es/N0 from position i to position j, at about the route's limit.
        code: In half duplex, it fixes K and the symbols of all slots together.
        strategy: "df", "mh" or "sh".
        splits: `splits[i, l]` is position i's share of power in layer l. Without it, each sends its own.
        window: Local DF: each node combines only this many senders behind it.
        on_failure: Whether a relay leaves out a packet that failed its CRC, or forwards its wrong bits.
        messages: The messages in a burst.
        coherent: Whether the streams of a layer add in amplitude, which free-running radios cannot do.
        duplex: With "half", one node sends at a time, in a slot with its own length and modulation.
        fading: If links fade, any sender may be the only one heard, and the choices allow for that.
        mixed_modulation: In full-duplex DF, let a relay use a lower order than the code's, where that helps.
        slots: In half duplex, each sender's share of the time. Without them, the best on `snr` are found.
        blanked: The share of a frame that pulses of interference may take. Half-duplex slots then get
            modulations whose codes can spare it.

    Raises:
        InputError: If the arguments do not fit together, the route has over 256 nodes, or the slots could
            not carry the code even in 256-QAM.

    >>> snr = np.array([[0, 4, 1], [0, 0, 4], [0, 0, 0]])
    >>> plan = make_plan(snr, CodeConfig(), strategy="mh", duplex="half")
    >>> [(stream.symbols, stream.modulation) for stream in plan.streams]
    [(512, '16qam'), (512, '16qam')]
    """
    snr = checked_snr(snr)
    nodes = len(snr)
    check_route_length(nodes)
    code_of(code)  # refuses a code that cannot work
    shares = np.eye(nodes - 1) if splits is None else _checked_splits(splits, nodes)
    if np.triu(shares, 1).any():
        if strategy in STRATEGIES and not STRATEGIES[strategy].combines:
            raise InputError(f"only 'df' splits power between layers, not {strategy!r}")
        if duplex == "half":
            raise InputError("power splits need full duplex, since in half duplex one node sends at a time")
    streams = tuple(
        Stream(position, layer, float(shares[position, layer]), 0)
        for position, layer in np.argwhere(_worth_sending(shares, snr, coherent)).tolist()
    )
    plan = Plan(
        nodes=nodes,
        code=code,
        strategy=strategy,
        window=window,
        on_failure=on_failure,
        messages=messages,
        streams=streams,
        coherent=coherent,
    )
    fades = fading is not None and fading.scattered_share > 0
    if duplex == "half" and slots is not None:
        streams = fixed_slots(plan, checked_slots(slots, nodes - 1))
    elif duplex == "half":
        streams, snr = divide_time(plan, snr, fades, blanked)
    plan = replace(plan, duplex=duplex, streams=streams)
    return replace(plan, streams=choose_versions(plan, snr, fades, mixed_modulation and duplex == "full"))


def check_route_length(nodes: int) -> None:
    """Refuse a route that is too long to plan and run."""
    if nodes > MAX_ROUTE_NODES:
        raise InputError(
            f"the route has {nodes:,} nodes, and at most {MAX_ROUTE_NODES} can be run or simulated. "
            "Shorten it with prune_db or max_nodes, or choose ends that are closer together."
        )


def checked_snr(snr: Floats) -> Floats:
    """A copy of a route's SNR matrix, with zeros on the diagonal."""
    snr = np.array(snr, np.float64)
    if snr.ndim != 2 or snr.shape[0] != snr.shape[1] or len(snr) < 2:
        raise InputError(f"the SNR matrix must be square, for two nodes or more; its shape is {snr.shape}")
    np.fill_diagonal(snr, 0)
    if not (np.isfinite(snr) & (snr >= 0)).all():
        raise InputError("SNRs must be linear, finite and not negative; a missing link is 0")
    return snr


def _worth_sending(shares: Floats, snr: Floats, coherent: bool) -> Flags:
    """Which [sender, layer] is more than a negligible part of the sender's power, or of some node's input.

    A tiny share can be all that a close neighbour needs, and so all that it gets.
    """
    worth: Flags = shares >= _NEGLIGIBLE
    for receiver in range(1, len(snr)):
        power = shares[:, :receiver] * snr[:-1, receiver, None]
        total = power.sum()
        if coherent:
            amplitude = np.sqrt(power)
            layer = amplitude.sum(axis=0)
            power, total = amplitude * (2 * layer - amplitude), (layer**2).sum()
        worth[:, :receiver] |= power > _NEGLIGIBLE * total
    return worth


def _checked_splits(splits: Floats, nodes: int) -> Floats:
    """The senders' rows and the layers' columns. A row and a column for the destination may be left on."""
    splits = np.asarray(splits, np.float64)
    senders = nodes - 1
    if splits.ndim != 2 or not all(size in (senders, nodes) for size in splits.shape):
        raise InputError(f"splits must have shape ({senders}, {senders}), not {splits.shape}")
    shares = splits[:senders, :senders]
    slack = 1e-6  # a solver's tolerance
    if not ((shares >= -slack).all() and (shares.sum(axis=1) <= 1 + slack).all()):
        raise InputError("each node's splits must not be negative, and must add up to at most 1")
    if (np.tril(shares, -1) > slack).any():
        raise InputError("a node cannot send a layer before its own, whose message it has not yet decoded")
    return np.triu(np.clip(shares, 0, 1))
