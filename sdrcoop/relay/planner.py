"""From a route's SNR matrix and power splits to a `Plan`."""

import numpy as np
from msgspec.structs import replace

from sdrcoop.arrays import Flags, Floats
from sdrcoop.config.code import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.relay.plan import OnFailure, Plan, Stream
from sdrcoop.relay.redundancy import choose_starts
from sdrcoop.strategies import STRATEGIES, Strategy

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
) -> Plan:
    """Plan a burst, choosing each stream's redundancy version for the nodes that will hear it.

    `snr[i, j]` is the linear Es/N0 from position i to position j, at about the power where the route starts
    to work. `splits[i, l]` is position i's share of power in layer l; without it, each sends its own layer.
    """
    snr = checked_snr(snr)
    nodes = len(snr)
    shares = np.eye(nodes - 1) if splits is None else _checked_splits(splits, nodes)
    if strategy in STRATEGIES and not STRATEGIES[strategy].combines and np.triu(shares, 1).any():
        raise InputError(f"only 'df' splits power between layers, not {strategy!r}")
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
    starts = choose_starts(plan, snr)
    return replace(plan, streams=tuple(replace(s, start=starts[plan.signal_of(s)]) for s in streams))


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
    layers, receivers = np.arange(len(shares)), np.arange(len(snr))
    power = shares[:, :, None] * snr[:-1, None, :] * (layers[:, None] < receivers)
    total = power.sum(axis=(0, 1))
    if coherent:
        amplitude = np.sqrt(power)
        layer = amplitude.sum(axis=0)
        power, total = amplitude * (2 * layer - amplitude), (layer**2).sum(axis=0)
    worth: Flags = (shares >= _NEGLIGIBLE) | (power > _NEGLIGIBLE * total).any(axis=2)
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
