import numpy as np
import pytest

from sdrcoop.coding import PacketCode, RedundancyVersion
from sdrcoop.coding.convergence import Predictor


def error_rate(code, starts, sinrs):
    random = np.random.default_rng(1)
    words = code.encode(random.integers(0, 2, (100, code.payload_bits), np.uint8))
    heard = []
    for start, sinr in zip(starts, sinrs, strict=True):
        noise = random.normal(0, (2 * sinr) ** -0.5, (100, code.version(start).symbols, 2)) @ [1, 1j]
        heard.append((start, code.modulate(words, start) + noise, np.full(100, sinr)))
    return 1 - code.decode(heard, 100)[1].mean()


@pytest.mark.parametrize(
    ("modulation", "rvs", "sinrs_db"),
    [
        ("qpsk", [0], [0]),
        ("qpsk", [3], [0]),
        ("qpsk", [0, 0], [0, -3]),
        ("qpsk", [0, 2], [0, 0]),
        ("qpsk", [0, 1], [-12, 0]),
        ("bpsk", [0, 2], [0, 0]),
        ("16qam", [0], [0]),
        ("16qam", [0, 1], [0, 2]),
        ("64qam", [0], [5]),
        ("256qam", [0, 1], [5, 5]),
    ],
)
def test_the_predicted_threshold_is_within_a_db_of_the_decoder_s(modulation, rvs, sinrs_db):
    code = PacketCode(modulation=modulation)
    starts = [code.graph.rv_start(rv) for rv in rvs]
    predictor = Predictor(code, [code.version(start) for start in starts])
    levels = 10 ** ((np.arange(-10, 15, 0.1)[:, None] + sinrs_db) / 10)
    sinrs = next(s for s in levels if predictor.converges(predictor.strengths(s), np.arange(len(rvs))))
    assert error_rate(code, starts, sinrs * 10**-0.1) > 0.3
    assert error_rate(code, starts, sinrs * 10**0.1) < 0.03


def test_versions_of_different_lengths_and_modulations_are_predicted_together():
    code = PacketCode()
    versions = [RedundancyVersion(0, 700, "qpsk"), RedundancyVersion(1456, 200, "64qam")]
    predictor = Predictor(code, versions)
    levels = 10 ** ((np.arange(-10, 15, 0.1)[:, None] + [0, 12]) / 10)
    sinrs = next(s for s in levels if predictor.converges(predictor.strengths(s), np.arange(2)))
    assert error_rate(code, versions, sinrs * 10**-0.1) > 0.3
    assert error_rate(code, versions, sinrs * 10**0.1) < 0.03


def test_parity_alone_is_known_to_be_useless():
    code = PacketCode()
    start = code.graph.rv_start(2)
    predictor = Predictor(code, [code.version(start)])
    assert not predictor.converges(predictor.strengths(np.array([1e4])), np.array([0]))
    assert error_rate(code, [start], [1e4]) == 1


@pytest.mark.parametrize(("modulation", "limit_db"), [("bpsk", -2.82), ("qpsk", 0.19), ("16qam", 5.28)])
def test_information_meets_the_known_rate_one_half_limits(modulation, limit_db):
    code = PacketCode(modulation=modulation)
    predictor = Predictor(code, [code.version(0)])
    strengths = predictor.strengths(np.array([10 ** (limit_db / 10)]))
    assert predictor.information(strengths, np.array([0])) == pytest.approx(1, abs=0.005)
