"""What the decoder does to one row of the base graph, as vector code.

Values are 8-bit LLRs in steps of 1 / SCALE. A check answers from its three least reliable inputs, combined as
belief propagation would. That gains most on offset min-sum at low rates, which a node sees when it has heard
several senders. `MemoryLayout` describes the memory that these functions work on.
"""

from sdrcoop.coding.simd import LANES, Emitter, Value, vector_code

# Inputs and messages stay well inside a byte. With less headroom, saturated posteriors lose whole packets at
# high SNR while the waterfall still looks right.
SCALE = 4
INPUT_LIMIT = 31
MESSAGE_LIMIT = 63
CERTAIN = 127

_DEGREES = (*range(1, 11), 19)
"""Every number of core columns that a row can have. The update is unrolled for each, to stay in registers."""


def _correction(v: Emitter, x: Value) -> Value:
    """SCALE · ln(1 + exp(-x / SCALE)), as a straight line that stops at zero."""
    return v.builder.lshr(v.excess(v.constant(13), x), v.constant(2))


def _box_plus(v: Emitter, a: Value, b: Value) -> Value:
    """The reliability of the sum of two bits, from theirs."""
    small, large = v.minimum(a, b), v.maximum(a, b)
    apart = _correction(v, v.builder.sub(large, small))
    together = _correction(v, v.builder.add(a, b))
    return v.excess(v.builder.add(small, together), apart)


@vector_code
def update_row(
    v: Emitter,
    state: Value,
    reads: Value,
    writes: Value,
    first: Value,
    degree: Value,
    own: Value,
    messages: Value,
    width: Value,
) -> None:
    """Replace the row's messages to its core columns, and update those columns' posteriors."""
    b = v.builder
    vectors = b.udiv(v.index(width, LANES - 1), v.index(LANES))

    def body(edges: int) -> None:
        targets = [v.item(writes, first, edge) for edge in range(edges)]
        with v.loop(0, vectors) as vector:
            lane = v.times(vector, LANES)
            slot = v.index(v.times(first, vectors), v.times(vector, edges))
            old = v.index(messages, v.times(slot, LANES))
            sign = v.load(state, own, lane)
            least = v.minimum(v.magnitude(sign), v.constant(MESSAGE_LIMIT))
            second = third = v.constant(MESSAGE_LIMIT)
            inputs = []
            for edge in range(edges):
                prior, message = v.load(state, v.item(reads, slot, edge)), v.load(state, old, edge * LANES)
                value = v.subtract(prior, message)
                size = v.magnitude(value)
                inputs.append((prior, message, value, size))
                sign = b.xor(sign, value)
                beaten = v.maximum(least, size)
                third = v.minimum(third, v.maximum(second, beaten))
                second = v.minimum(second, beaten)
                least = v.minimum(least, size)
            to_least = _box_plus(v, second, third)
            to_others = _box_plus(v, least, to_least)
            to_least, to_others = v.with_sign(to_least, sign), v.with_sign(to_others, sign)
            for edge, (prior, message, value, size) in enumerate(inputs):
                reply = b.select(b.icmp_unsigned("==", size, least), to_least, to_others)
                posterior = v.add(prior, b.sub(v.with_sign(reply, value), message))
                # A message changes by only as much as the saturating posterior did, so a posterior is
                # always the exact sum of its input and messages. Any leak would grow until the bit flips.
                v.store(b.add(message, b.sub(posterior, prior)), state, old, edge * LANES)
                v.store(posterior, state, targets[edge], lane)
        for target in targets:
            v.store(v.load(state, target), state, target, width)

    v.unrolled(degree, _DEGREES, body)


@vector_code
def failed_checks(v: Emitter, state: Value, reads: Value, slot: Value, degree: Value, own: Value) -> Value:
    """A bit for each of 64 checks that does not hold.

    The row's own parity bit has no posterior. It is taken to yield if it is less sure than all the others.
    """
    b = v.builder
    parity = v.load(state, own)
    sign, least = v.variable(parity), v.variable(v.constant(CERTAIN))
    with v.loop(0, degree) as edge:
        posterior = v.load(state, v.item(reads, slot, edge))
        b.store(b.xor(b.load(sign), posterior), sign)
        b.store(v.minimum(b.load(least), v.magnitude(posterior)), least)
    insists = b.icmp_unsigned(">=", v.magnitude(parity), v.maximum(b.load(least), v.constant(1)))
    return v.bitmask(b.and_(v.is_negative(b.load(sign)), insists))


@vector_code
def decide(v: Emitter, state: Value, to: Value, origin: Value, count: Value, lanes: Value) -> None:
    """Write the hard decisions of `count` posteriors, in the lanes whose bit in `lanes` is set."""
    with v.loop(0, count, LANES) as lane:
        bits = v.builder.lshr(v.load(state, origin, lane), v.constant(7))
        v.store(v.builder.select(v.flags(lanes), bits, v.load(state, to, lane)), state, to, lane)
