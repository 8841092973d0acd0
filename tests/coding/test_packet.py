import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from sdrcoop.coding import PacketCode, RedundancyVersion, code_ladder, crc
from sdrcoop.coding.interference import Interferer
from sdrcoop.errors import InputError

MODULATIONS = ["bpsk", "qpsk", "16qam", "64qam", "256qam"]


def payloads_for(code, packets):
    return np.random.default_rng(1).integers(0, 2, (packets, code.payload_bits), np.uint8)


def standard_symbols(bits):
    """TS 38.211, 5.1, on bits[..., place in the symbol]. BPSK is on the real axis."""
    s = np.moveaxis(1 - 2.0 * bits, -1, 0)
    if len(s) == 1:
        return s[0] + 0j
    if len(s) == 2:
        return (s[0] + 1j * s[1]) / 2**0.5
    if len(s) == 4:
        return (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / 10**0.5
    if len(s) == 6:
        return (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / 42**0.5
    real, imag = (s[n] * (8 - s[n + 2] * (4 - s[n + 4] * (2 - s[n + 6]))) for n in (0, 1))
    return (real + 1j * imag) / 170**0.5


def shift_register(bits, register):
    for bit in bits:
        feedback = register >> 23 ^ int(bit)
        register = (register << 1 & 0xFFFFFF) ^ 0x864CFB * feedback
    return register


def test_the_crc_is_crc24a_started_at_all_ones():
    digits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    assert shift_register(digits, 0) == 0xCDE703  # the catalogued check value of CRC-24/LTE-A
    for payload in (digits, digits[:16], np.resize(digits, 1001)):
        (message,) = crc.append_crc(payload[None])
        assert int("".join(map(str, message[-24:])), 2) == shift_register(payload, 0xFFFFFF)


def test_the_crc_catches_any_one_error_and_all_zeros():
    message = crc.append_crc(payloads_for(PacketCode(200), 1))
    assert crc.crc_holds(message).all()
    assert not crc.crc_holds(message ^ np.eye(200, dtype=np.uint8)).any()
    assert not crc.crc_holds(np.zeros_like(message)).any()


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize(("rate", "start"), [(0.5, 0), (0.5, 1301), (0.1, 700)])
def test_symbols_and_llrs_equal_their_definitions(modulation, rate, start):
    code = PacketCode(250, rate, modulation)
    words = code.encode(payloads_for(code, 3))
    places = code.graph.stretch(start, code.coded_bits).reshape(code.order, -1).T
    symbols = code.modulate(words, start)
    np.testing.assert_allclose(symbols, standard_symbols(words[:, places]), atol=1e-6)

    sinr = np.array([0.3, 6, 0], np.float32)
    heard = symbols + np.random.default_rng(2).normal(0, 0.4, (*symbols.shape, 2)) @ [1, 1j]
    labels = np.array(list(itertools.product([0, 1], repeat=code.order)))
    metric = -sinr[:, None, None] * abs(heard[..., None] - standard_symbols(labels)) ** 2
    expected = np.zeros((3, code.graph.word_bits))
    for bit, label in enumerate(labels.T):
        exact = logsumexp(metric[..., label == 0], axis=-1) - logsumexp(metric[..., label == 1], axis=-1)
        np.add.at(expected, (slice(None), places[:, bit]), exact)
    llr, columns = code.llr([(start, heard, sinr)], 3)
    np.testing.assert_allclose(
        llr, expected, atol=0.05 if modulation == "16qam" else 1e-4 if code.order < 4 else 1e-3
    )
    assert columns == set((places // code.graph.lifting).ravel())


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_every_code_that_is_accepted_works_without_noise(modulation):
    accepted = 0
    for info_bits, rate in itertools.product(
        (40, 57, 200, 316, 317, 1024, 3840, 8448), (0.05, 0.67, 0.8, 0.92)
    ):
        try:
            code = PacketCode(info_bits, rate, modulation)
        except InputError:
            assert info_bits <= 316
            assert rate > 0.67
            continue
        accepted += 1
        payloads = payloads_for(code, 2)
        heard = [(0, code.modulate(code.encode(payloads), 0), np.full(2, np.inf, np.float32))]
        decoded, ok = code.decode(heard, 2)
        assert ok.all(), code
        np.testing.assert_array_equal(decoded, payloads)
    assert accepted >= 24


@pytest.mark.parametrize(("wanted", "other"), [("bpsk", "256qam"), ("qpsk", "16qam"), ("qpsk", "64qam")])
def test_llrs_under_a_known_constellation_sum_over_both_senders_points(wanted, other):
    code, random = PacketCode(100, 0.5, wanted), np.random.default_rng(3)
    labels, others = (
        np.array(list(itertools.product([0, 1], repeat=n)))
        for n in (code.order, PacketCode(modulation=other).order)
    )
    amplitudes, sinr = np.array([1.3, 0, 2]), np.array([5, 2, 0])
    phases = np.exp(2j * np.pi * random.random(code.symbols))
    heard = random.normal(0, 1, (3, code.symbols, 2)) @ [1, 1j]
    interference = np.multiply.outer(np.outer(amplitudes, phases), standard_symbols(others))
    errors = (heard[..., None] - standard_symbols(labels))[..., None] - interference[:, :, None]
    metric = logsumexp(-sinr[:, None, None, None] * abs(errors) ** 2, axis=-1)
    llr, _ = code.llr([(0, heard, Interferer(other, amplitudes, phases, sinr))], 3)
    for places, label in zip(
        code.graph.stretch(0, code.coded_bits).reshape(code.order, -1), labels.T, strict=True
    ):
        exact = logsumexp(metric[..., label == 0], axis=-1) - logsumexp(metric[..., label == 1], axis=-1)
        np.testing.assert_allclose(llr[:, places], exact, atol=1e-3)


def test_versions_of_any_length_and_modulation_decode_together_and_not_alone():
    code = PacketCode()
    payloads = payloads_for(code, 4)
    versions = [
        RedundancyVersion(0, 500, "bpsk"),
        RedundancyVersion(500, 77, "256qam"),
        RedundancyVersion(1116, 101, "16qam"),
    ]
    heard = [(v, code.modulate(code.encode(payloads), v), np.full(4, 1e4, np.float32)) for v in versions]
    decoded, ok = code.decode(heard, 4)
    assert ok.all()
    np.testing.assert_array_equal(decoded, payloads)
    assert not any(code.decode([one], 4)[1].any() for one in heard)


@pytest.mark.parametrize("info_bits", [40, 1024])
def test_the_ladder_rises_in_small_steps_through_every_modulation(info_bits):
    codes = code_ladder(info_bits)
    limits_db = 10 * np.log10(2 ** np.array([code.bits_per_symbol for code in codes]) - 1)
    assert list(dict.fromkeys(code.modulation for code in codes)) == MODULATIONS
    assert all(0.05 <= code.rate <= 0.92 and code.info_bits == info_bits for code in codes)
    assert 0 < np.diff(limits_db).min() <= np.diff(limits_db).max() < (0.35 if info_bits == 1024 else 5)


@pytest.mark.parametrize("blanked", [0.2, 0.5])
def test_under_pulses_the_ladder_keeps_parity_to_spare_while_a_higher_order_has_it(blanked):
    codes = code_ladder(1024, blanked=blanked)
    assert [code.bits_per_symbol for code in codes] == pytest.approx(
        [code.bits_per_symbol for code in code_ladder(1024)], rel=0.01
    )
    assert all(code.rate < 0.9 * (1 - blanked) for code in codes if code.modulation != "256qam")


def test_the_default_code_carries_one_bit_a_symbol():
    code = PacketCode(1024, 0.5, "qpsk", 20)
    assert (code.payload_bits, code.symbols, code.bits_per_symbol) == (1000, 1024, 1)


def test_nothing_heard_fails_the_crc():
    _, ok = PacketCode().decode([], 3)
    assert ok.tolist() == [False] * 3


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: PacketCode(modulation="8psk"), "bpsk, qpsk, 16qam"),
        (lambda: RedundancyVersion(0, 0, "qpsk"), "at least one symbol"),
        (lambda: PacketCode(info_bits=39), "40 to 8448"),
        (lambda: PacketCode(rate=float("nan")), "rate"),
        (lambda: PacketCode(iterations=0), "iterations"),
        (lambda: PacketCode(300, 0.99), "even without noise"),
        (lambda: PacketCode().encode(np.zeros((1, 1024), np.uint8)), r"\(packets, 1000\)"),
        (lambda: PacketCode().encode(np.full((1, 1000), 2, np.uint8)), "one bit in each"),
        (lambda: PacketCode().modulate(np.zeros((1, 2048), np.uint8), 0), "shape"),
        (lambda: PacketCode().decode([(0, np.zeros((2, 1024), np.complex64), np.ones(1))], 2), "2 SINRs"),
    ],
)
def test_bad_input_is_refused(call, complaint):
    with pytest.raises(InputError, match=complaint):
        call()
