"""The symbol-level simulator's engine: whole bursts through the radios' own `Node`s, on the ideal channel."""

from collections.abc import Sequence

import numpy as np

from sdrcoop.arrays import Bits, Flags, Floats, Ints
from sdrcoop.errors import InputError
from sdrcoop.fading import Fading
from sdrcoop.jit import exact_kernel
from sdrcoop.relay.channel import IdealChannel
from sdrcoop.relay.node import Node
from sdrcoop.relay.plan import Plan
from sdrcoop.relay.planner import checked_snr

COLUMNS = (
    "packets",
    "packet_errors",
    "bit_errors",
    "bit_errors_squared",
    "burst_packet_errors_squared",
    "burst_bit_errors_squared",
    "failed_bursts",
)
"""What `simulate_chunk` counts. `bit_errors_squared` sums the square of each packet's bit errors, and the
next two the square of each burst's errors. `failed_bursts` is how many bursts lost a packet."""

_BLOCK_SYMBOLS = 2**17
"""Symbols in one block. More would spill from the CPU's cache; with fewer, Python takes the time."""
_WINDOW_SYMBOLS = 2**23
"""Symbols in all the nodes' windows together, which bounds the memory of a long route."""


def simulate_chunk(
    plan: Plan, snr: Floats, packets: int, seed: Sequence[int], fading: Fading | None = None
) -> Ints:
    """Send `packets` packets, rounded up to whole bursts, and return int64[nodes - 1, len(COLUMNS)].

    Row t - 1 is for position t. A packet is in error if its CRC failed or its payload differs. `snr[i, j]` is
    the linear Es/N0 from position i to position j. The result depends on the arguments alone, not on the CPU.

    With `fading`, `snr` holds the means. Each link then has an independent gain in each burst, which is
    `plan.messages` packets, and keeps it through that burst.
    """
    snr = checked_snr(snr)
    if len(snr) != plan.nodes:
        raise InputError(f"the plan has {plan.nodes} nodes, but the SNR matrix has {len(snr)}")
    if packets < 0 or any(number < 0 for number in seed):
        raise InputError("neither the number of packets nor the seed may be negative")
    # SeedSequence pads with zeros, so the length tells [1] from [1, 0].
    random = np.random.PCG64([len(seed), *seed])
    counts = np.zeros((plan.nodes - 1, len(COLUMNS)), np.int64)
    bursts = -(-packets // plan.messages)
    windows = sum(len(plan.layers_of(position)) for position in range(plan.nodes))
    batch = max(min(_BLOCK_SYMBOLS, _WINDOW_SYMBOLS // windows) // plan.packet_code.symbols, 1)
    _keep_freed_memory()
    channel = IdealChannel(plan, snr, random)
    for done in range(0, bursts, batch):
        payloads = _payloads(plan, min(batch, bursts - done), random)
        if fading is not None:
            channel.fade(fading, payloads.shape[1])
        _run_bursts(plan, channel, payloads, counts)
    return counts


def _keep_freed_memory() -> None:
    """Stop glibc from returning each block's arrays to the system, only to fault them in again for the next.

    It keeps twice the largest allocation that it has seen freed. This one is never touched.
    """
    np.empty(2**24, np.uint8)


def _payloads(plan: Plan, bursts: int, random: np.random.BitGenerator) -> Bits:
    shape = (plan.messages, bursts, plan.packet_code.payload_bits)
    count = shape[0] * shape[1] * shape[2]
    return np.unpackbits(random.random_raw(-(-count // 64)).view(np.uint8), count=count).reshape(shape)


def _run_bursts(plan: Plan, channel: IdealChannel, payloads: Bits, counts: Ints) -> None:
    """Packet p of every message is one burst. The bursts run side by side, and do not affect each other."""
    bursts = payloads.shape[1]
    nodes = [Node(plan, position, bursts) for position in range(plan.nodes)]
    nodes[0].load(payloads)
    by_burst = np.zeros((plan.nodes - 1, 2, bursts), np.int64)
    for block, row in enumerate(plan.schedule.rows):
        on_air = [sent for node in nodes for sent in node.outgoing(block)]
        for position in row.listeners:
            decision = nodes[position].receive(block, channel.observe(position, bursts, on_air))
            if decision is not None:
                truth, row_of = payloads[decision.message], position - 1
                _score(truth, decision.payload, decision.ok, counts[row_of], by_burst[row_of])
    counts[:, 4:6] += (by_burst**2).sum(axis=2)
    counts[:, 6] += np.count_nonzero(by_burst[:, 0], axis=1)


@exact_kernel
def _score(truth: Bits, decided: Bits, ok: Flags, counts: Ints, by_burst: Ints) -> None:
    for packet in range(len(truth)):
        errors = np.int32(0)
        for bit in range(truth.shape[1]):
            errors = np.int32(errors + (truth[packet, bit] ^ decided[packet, bit]))
        counts[0] += 1
        lost = errors > 0 or not ok[packet]
        counts[1] += lost
        counts[2] += errors
        counts[3] += errors * errors
        by_burst[0, packet] += lost
        by_burst[1, packet] += errors
