"""The benchmarks' arithmetic, on a clock that only known work advances, and what they really time."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from sdrcoop.bench import coding
from sdrcoop.coding import Decoder
from sdrcoop.errors import InputError


@pytest.fixture
def clock(monkeypatch):
    """Each reading costs a nanosecond, so that no time is zero."""
    clock = SimpleNamespace(now_s=0.0)

    def process_time():
        clock.now_s += 1e-9
        return clock.now_s

    monkeypatch.setattr(coding, "time", SimpleNamespace(process_time=process_time))
    monkeypatch.setattr(coding, "_BITS_A_TURN", 2**15)
    return clock


def test_a_decoder_of_known_speed_is_measured_at_that_speed(clock, monkeypatch):
    """It takes a millisecond a word, whatever the word's length, and twice that without early stopping."""
    decode = Decoder.decode

    def timed(decoder, soft, iterations, *, early_stop):
        result = decode(decoder, soft, iterations, early_stop=early_stop)
        clock.now_s += len(soft) * (1e-3 if early_stop else 2e-3)
        return result

    monkeypatch.setattr(Decoder, "decode", timed)
    short, long = coding.short_code_speed(turns=2), coding.decoder_speed(turns=1)["bg1_k8448"]
    assert short["k256"] == pytest.approx({"mbit_s": 0.256, "over_k1024": 0.25}, rel=1e-4)
    assert (long["early_stop_mbit_s"], long["fixed_mbit_s"]) == pytest.approx((8.448, 4.224), rel=1e-4)
    assert all(type(value) is float and 0 < value < math.inf for value in long.values())


def test_the_simulator_is_timed_in_its_waterfall_and_its_bits_are_counted_once(clock, monkeypatch):
    """Here it takes a second for each receiver. Its default code has 1,024 information bits."""
    simulate, pers = coding.simulate_chunk, {}

    def timed(plan, snr, packets, *arguments, **options):
        counts = np.array(simulate(plan, snr, 128, *arguments, **options))
        pers[plan.nodes] = counts[-1, 1] / counts[-1, 0]
        counts[:, 0] = 1000
        clock.now_s += plan.nodes - 1
        return counts

    monkeypatch.setattr(coding, "simulate_chunk", timed)
    figures = coding.simulator_speed(turns=1)
    assert figures["single_hop_mbit_s"] == pytest.approx(1.024)
    assert figures["four_node_df_over_single_hop"] == pytest.approx(1 / 3)
    assert 0 < pers[2] < 1
    assert 0 < pers[4] < 1


def test_a_benchmark_needs_a_turn():
    with pytest.raises(InputError, match="at least one turn"):
        coding.simulator_speed(turns=0)
