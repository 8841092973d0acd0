"""Belief propagation without approximations, for packets that the quick decoder has lost.

Beliefs are likelihood ratios P(0) / P(1) in float32, so an iteration needs only products and quotients, which
vectorise and round alike on every CPU. A check answers with (1 + p) / (1 - p), where p is the product of
(ratio - 1) / (ratio + 1) over its other bits.
"""

import functools
import math

import numpy as np

from sdrcoop.arrays import Bits, Flags, Floats32, Ints
from sdrcoop.coding.elementary import exp, log
from sdrcoop.coding.graph import CORE_ROWS, Graph
from sdrcoop.jit import exact_kernel, operand

_f = np.float32
_INPUT_LIMIT = 20.0
_SUREST = 1 - 2.0**-20
"""The largest p, which keeps an answer finite."""
_LARGEST = 1e30
_SURPLUS = 0.155
"""At rate R, a packet is tried only if it was told (1 + this · (1 - R)) times its own length."""
_PATIENCE = 8
"""A packet is given up after this many iterations in which its failed checks reached no new low."""


def may_decode(graph: Graph, llr: Floats32) -> Flags:
    """Whether each packet's LLRs hold enough information for decoding to stand a chance."""
    hopeful = np.empty(len(llr), np.bool_)
    _weigh(operand(llr, np.float32), graph.info_bits, hopeful)
    return hopeful


def decode_exactly(graph: Graph, llr: Floats32, received: frozenset[int], iterations: int) -> Bits:
    """The best guess at each message, from float32[packets, word_bits] LLRs of the `received` columns."""
    bits = np.empty((len(llr), graph.info_bits), np.uint8)
    fillers = graph.info_columns * graph.lifting
    _decode(operand(llr, np.float32), graph.lifting, fillers, *_edges(graph, received), iterations, bits)
    return bits


@functools.lru_cache(maxsize=64)
def _edges(graph: Graph, received: frozenset[int]) -> tuple[Ints, Ints]:
    """Row r has edges[bounds[r] : bounds[r + 1]], each a column and its shift."""
    rows = [row for r, row in enumerate(graph.rows) if r < CORE_ROWS or graph.info_columns + r in received]
    return np.cumsum([0, *map(len, rows)], dtype=np.int64), np.array(
        [e for row in rows for e in row], np.int64
    )


@exact_kernel
def _weigh(llr: Floats32, info_bits: int, hopeful: Flags) -> None:
    told = np.empty(llr.shape[1], np.int32)  # in 1024ths of a bit, since whole numbers add in any order
    for packet in range(len(llr)):
        sizes = llr[packet]
        for n in range(len(sizes)):
            size = abs(sizes[n]) if abs(sizes[n]) < _f(_INPUT_LIMIT) else _f(_INPUT_LIMIT)
            odds = exp(-size)
            entropy = log(_f(1) + odds) + size * odds / (_f(1) + odds)
            told[n] = np.int32(np.rint(_f(1024) - _f(1024 / math.log(2)) * entropy))
        rate = info_bits / max(int(np.count_nonzero(sizes)), info_bits)
        hopeful[packet] = told.sum() >= 1024 * info_bits * (1 + _SURPLUS * (1 - rate))


@exact_kernel
def _decode(
    llr: Floats32, size: int, fillers_end: int, bounds: Ints, edges: Ints, iterations: int, bits: Bits
) -> None:
    # A column is held twice over, so that rotating it is reading from an offset.
    beliefs = np.empty((llr.shape[1] // size, 2 * size), np.float32)
    answers = np.empty((len(edges), size), np.float32)
    work = np.empty((3, np.diff(bounds).max() + 1, size), np.float32)
    for packet in range(len(llr)):
        for column in range(len(beliefs)):
            belief, heard = beliefs[column], llr[packet, column * size :]
            for z in range(size):
                value = heard[z] if heard[z] == heard[z] else _f(0)
                belief[z] = belief[z + size] = exp(min(max(value, _f(-_INPUT_LIMIT)), _f(_INPUT_LIMIT)))
        for place in range(bits.shape[1], fillers_end):
            beliefs[place // size, place % size] = beliefs[place // size, place % size + size] = _LARGEST
        answers[:] = 1
        fewest, stalled = len(edges) * size, 0
        for _ in range(iterations):
            failed = 0
            for row in range(len(bounds) - 1):
                first, last = bounds[row], bounds[row + 1]
                count = _update_row(beliefs, edges[first:last], answers[first:last], work)
                failed += count if row < CORE_ROWS else 0
            fewest, stalled = min(failed, fewest), 0 if failed < fewest else stalled + 1
            if failed == 0 or stalled == _PATIENCE:
                break
        for place in range(bits.shape[1]):
            bits[packet, place] = beliefs[place // size, place % size] < 1


@exact_kernel
def _update_row(beliefs: Floats32, edges: Ints, answers: Floats32, work: Floats32) -> int:
    """Replace one row's answers, and return how many of its checks did not hold before."""
    degree, size = answers.shape
    inputs, votes, before = work[0], work[1], work[2]
    after, signs = inputs[degree], votes[degree]
    before[0], after[:], signs[:] = 1, 1, 1
    for edge in range(degree):
        belief, answer = beliefs[edges[edge, 0], edges[edge, 1] :], answers[edge]
        given, vote, so_far, onward = inputs[edge], votes[edge], before[edge], before[edge + 1]
        for z in range(size):
            given[z] = belief[z] / answer[z]
            signs[z] = -signs[z] if belief[z] < 1 else signs[z]
        for z in range(size):
            vote[z] = (given[z] - _f(1)) / (given[z] + _f(1))
            onward[z] = so_far[z] * vote[z]
    for edge in range(degree - 1, -1, -1):
        answer, given, vote, so_far = answers[edge], inputs[edge], votes[edge], before[edge]
        for z in range(size):
            others = so_far[z] * after[z] * _f(_SUREST)
            answer[z] = (_f(1) + others) / (_f(1) - others)
            after[z] *= vote[z]
        column, shift = beliefs[edges[edge, 0]], edges[edge, 1]
        belief = column[shift:]
        for z in range(size):
            belief[z] = min(max(given[z] * answer[z], _f(1 / _LARGEST)), _f(_LARGEST))
        early, late = column[:size], column[size:]
        for z in range(shift):
            early[z] = late[z]
        early, late = early[shift:], late[shift:]
        for z in range(size - shift):
            late[z] = early[z]
    failed = 0
    for z in range(size):
        failed += signs[z] < 0
    return failed
