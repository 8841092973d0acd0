import numpy as np
import pytest

from sdrcoop.coding import PacketCode
from sdrcoop.coding.exact import decode_exactly, may_decode


def heard_at(code, snr_db, packets):
    random = np.random.default_rng(1)
    payloads = random.integers(0, 2, (packets, code.payload_bits), np.uint8)
    sinr = 10 ** (snr_db / 10)
    noise = random.normal(0, (2 * sinr) ** -0.5, (packets, code.symbols, 2)) @ [1, 1j]
    return payloads, [(0, code.modulate(code.encode(payloads), 0) + noise, np.full(packets, sinr))]


def test_the_block_error_rate_is_that_of_aff3ct_s_sum_product_decoder():
    """AFF3CT publishes 0.074 for graph 2, K = 512, rate 1/2, 10 layered iterations and Eb/N0 = 1.5 dB."""
    code = PacketCode(512, 0.5, "bpsk")
    payloads, heard = heard_at(code, 1.5 - 3.01, 2000)
    bits = decode_exactly(code.graph, *code.llr(heard, 2000), 10)
    assert (bits[:, :488] != payloads).any(axis=1).mean() == pytest.approx(0.074, abs=0.018)


def test_from_50_iterations_up_a_second_pass_saves_packets_and_spoils_none():
    payloads, heard = heard_at(PacketCode(), 0.9, 600)
    (_, before), (decoded, after) = (PacketCode(iterations=n).decode(heard, 600) for n in (49, 50))
    assert after[before].all()
    assert after.sum() > before.sum() + 8
    np.testing.assert_array_equal(decoded[after], payloads[after])


@pytest.mark.parametrize(("snr_db", "hopeful"), [(-0.5, False), (2, True), (100, True)])
def test_only_packets_over_the_limit_are_tried(snr_db, hopeful):
    code = PacketCode()
    llr, _ = code.llr(heard_at(code, snr_db, 20)[1], 20)
    assert may_decode(code.graph, llr).tolist() == [hopeful] * 20
