"""Half duplex: the length and the modulation of each sender's slot.

The lengths come from the same linear program as the predicted rate (`routing.timeshare`). Here a link is
worth what its modulation really gives the LDPC decoder, in place of log2(1 + SNR).
"""

import numpy as np

from sdrcoop.arrays import Floats, Ints
from sdrcoop.coding.information import usable_bits
from sdrcoop.coding.mapping import MODULATIONS
from sdrcoop.errors import InputError
from sdrcoop.relay.plan import Plan, Stream
from sdrcoop.routing.timeshare import heard_links, least_times

_NAMES = ("qpsk", "16qam", "64qam", "256qam")
"""BPSK is left out, since QPSK carries more at every SNR."""
_ORDERS = np.array([MODULATIONS[name].order for name in _NAMES])
_ROOMY_RATE = 0.75
_LEAST_SPARE = 1.25
"""Allowing for pulses stops this far short of the highest code rate in 256-QAM."""
_SPAN_DB = 400.0
_PRECISION_DB = 0.005


def divide_time(plan: Plan, snr: Floats, fades: bool, blanked: float) -> tuple[tuple[Stream, ...], Floats]:
    """The slots that carry the plan's code at the lowest power, and the SNR matrix at that power.

    Each slot starts at the beginning of the circular buffer. If `fades`, a slot gets enough coded bits to be
    decoded alone where it can, since it may be all that a node hears. The slots must do without the share
    `blanked` of their symbols, if any modulation can.
    """
    code = plan.packet_code
    links = heard_links(snr[:-1, 1:], plan.strategy)
    if not links.any(axis=0).all():  # Some node hears nobody, so no division is better than another.
        links = np.eye(len(links))
    links = links / links.max(axis=0).min()
    best = _shortest(plan, links * 10 ** (_SPAN_DB / 10))[0].sum()
    if best > code.symbols:
        raise _too_fast(plan)
    room = code.symbols * max(1 - blanked, min(_LEAST_SPARE * best / code.symbols, 1))
    low, high = -40.0, _SPAN_DB
    while high - low > _PRECISION_DB:
        middle = (low + high) / 2
        fits = _shortest(plan, links * 10 ** (middle / 10))[0].sum() <= room
        low, high = (low, middle) if fits else (middle, high)
    lengths, modulations = _shortest(plan, links * 10 ** (high / 10))
    # Rounding must not cost a slot the bits that it needs to be decoded alone.
    alone = code.fewest_bits / _ORDERS[modulations]
    least = np.where(lengths >= alone * (1 - 1e-6), np.ceil(alone), 0).astype(np.int64)
    if least.sum() > code.symbols:
        raise _too_fast(plan)
    symbols = _whole(lengths * code.symbols / lengths.sum(), least, code.symbols)
    streams = []
    for position in np.flatnonzero(symbols).tolist():
        choice = int(modulations[position])
        enough = np.flatnonzero(_ORDERS * symbols[position] >= code.fewest_bits)
        if fades and len(enough):
            choice = max(choice, int(enough[0]))
        streams.append(Stream(position, position, 1.0, 0, int(symbols[position]), _NAMES[choice]))
    working = np.zeros_like(snr)
    working[:-1, 1:] = links * 10 ** (high / 10)
    return tuple(streams), working


def fixed_slots(plan: Plan, shares: Floats) -> tuple[Stream, ...]:
    """Slots of the given shares, each in the lowest order at which it can well be decoded alone."""
    code = plan.packet_code
    symbols = _whole(shares * code.symbols, np.zeros(len(shares), np.int64), code.symbols)
    if _ORDERS[-1] * symbols[0] < code.fewest_bits:
        raise _too_fast(plan)
    roomy = np.minimum(
        np.searchsorted(_ORDERS, code.info_bits / _ROOMY_RATE / np.maximum(symbols, 1)), len(_NAMES) - 1
    )
    return tuple(
        Stream(k, k, 1.0, 0, int(symbols[k]), _NAMES[roomy[k]]) for k in np.flatnonzero(symbols).tolist()
    )


def _too_fast(plan: Plan) -> InputError:
    return InputError(
        f"in half duplex, this route of {plan.nodes} nodes cannot carry "
        f"{plan.packet_code.bits_per_symbol:.3g} bits a symbol: its slots would need more than 256-QAM. "
        "Lower the code's rate or modulation, or shorten the route."
    )


def _shortest(plan: Plan, links: Floats) -> tuple[Floats, Ints]:
    """The symbols that each sender needs at these SNRs, and the index of its modulation."""
    code = plan.packet_code
    highest = _ORDERS[:, None, None] * code.info_bits / code.fewest_bits
    worth = np.minimum([usable_bits(name, links) for name in _NAMES], highest)
    senders = np.arange(len(links))
    # Each sender starts with what suits the first node that hears it, then tries what suits the others.
    first = (links > 0).argmax(axis=1)
    modulations = worth[:, senders, first].argmax(axis=0)
    times = least_times(worth[modulations, senders])
    for sender in senders[:8]:
        for other in np.unique(worth[:, sender, links[sender] > 0].argmax(axis=0)):
            if other != modulations[sender]:
                trial = np.where(senders == sender, other, modulations)
                quicker = least_times(worth[trial, senders])
                if quicker.sum() < times.sum() * (1 - 1e-9):
                    modulations, times = trial, quicker
    return times * code.info_bits, modulations


def _whole(lengths: Floats, least: Ints, total: int) -> Ints:
    """`lengths` as whole symbols that add up to `total`, with none under its `least`."""
    symbols = np.maximum(np.floor(lengths).astype(np.int64), least)
    while symbols.sum() < total:
        symbols[np.argmax(lengths - symbols)] += 1
    while symbols.sum() > total:
        symbols[np.argmax(symbols - least)] -= 1
    return symbols
