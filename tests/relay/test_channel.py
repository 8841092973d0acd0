import numpy as np
import pytest

from sdrcoop.config.code import CodeConfig
from sdrcoop.relay import make_plan
from sdrcoop.relay.channel import IdealChannel

SNR = np.array([[0, 9, 4], [9, 0, 16], [1, 1, 0]], np.float64)
SPLITS = np.array([[0.75, 0.25], [0, 1]])
ALL, FIRST = np.array([True, True]), np.array([True, False])


def hear(position, modulation="qpsk", coherent=True, relay_sends=ALL):
    """A block in mid-burst. The streams are the source's two layers, and the relay's one."""
    code = CodeConfig(info_bits=8448, rate=0.2, modulation=modulation)
    plan = make_plan(SNR, code, strategy="df", splits=SPLITS, coherent=coherent)
    code = plan.packet_code
    payloads = np.random.default_rng(1).integers(0, 2, (2, 2, code.payload_bits), np.uint8)
    symbols = {
        stream: code.modulate(code.encode(payloads[stream.layer]), stream.start) for stream in plan.streams
    }
    on_air = [(stream, symbols[stream], relay_sends if stream.position else ALL) for stream in plan.streams]
    return IdealChannel(plan, SNR, np.random.PCG64(2)).observe(position, 2, on_air), plan.streams, symbols


def assert_sinr(heard, symbols, expected):
    """The SINR that is stated is the expected one, and is what each rail of the estimates really has."""
    stream, estimates, sinr = heard
    np.testing.assert_allclose(sinr, expected, rtol=1e-5)
    for packet in np.flatnonzero(sinr):
        error = (estimates[packet] - symbols[stream][packet]) * np.sqrt(2 * sinr[packet])
        assert [np.mean(error.real**2), np.mean(error.imag**2)] == pytest.approx([1, 1], rel=0.05)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
def test_a_coherent_layer_adds_in_amplitude_and_other_layers_are_circular_noise(modulation):
    observation, streams, symbols = hear(2, modulation)
    (layer,) = observation.equalised(streams[1:])
    assert_sinr(layer, symbols, [(1 + 4) ** 2 / (1 + 3)] * 2)
    assert_sinr(observation.equalised(streams[:1])[0], symbols, [3 / (1 + 25)] * 2)


def test_without_coherence_the_streams_of_a_layer_are_noise_to_each_other():
    observation, streams, symbols = hear(2, coherent=False)
    source, relay = observation.equalised(streams[1:])
    assert_sinr(source, symbols, [1 / (1 + 3 + 16)] * 2)
    assert_sinr(relay, symbols, [16 / (1 + 3 + 1)] * 2)


def test_the_strongest_interferer_is_described_as_it_is_heard():
    observation, streams, symbols = hear(2, "16qam", coherent=False, relay_sends=FIRST)
    ((stream, estimates, _),) = observation.equalised(streams[:1])
    modulation, amplitudes, phases, sinr = observation.interferer(stream)
    assert (modulation, amplitudes) == ("16qam", pytest.approx([4 / 3**0.5, 0]))
    without = estimates - np.outer(amplitudes, phases) * symbols[streams[2]]
    assert_sinr((stream, without, sinr), symbols, [3 / 2] * 2)


def test_only_known_packets_are_cancelled():
    observation, streams, symbols = hear(2)
    for stream in streams[1:]:
        observation.cancel(stream, symbols[stream], FIRST)
    assert_sinr(observation.equalised(streams[:1])[0], symbols, [3, 3 / (1 + 25)])


def test_a_gap_is_neither_heard_nor_cancelled():
    observation, streams, symbols = hear(2, coherent=False, relay_sends=FIRST)
    assert_sinr(observation.equalised(streams[2:])[0], symbols, [16 / 5, 0])
    observation.cancel(streams[2], symbols[streams[2]], ALL)
    assert_sinr(observation.equalised(streams[:1])[0], symbols, [3 / 2] * 2)


def test_a_node_does_not_hear_itself():
    observation, streams, symbols = hear(1)
    assert_sinr(observation.equalised(streams[:1])[0], symbols, [6.75 / (1 + 2.25)] * 2)


def test_a_wrong_cancellation_does_harm_that_the_receiver_is_not_told_of():
    observation, streams, symbols = hear(2, coherent=False)
    observation.cancel(streams[2], -symbols[streams[2]], ALL)
    ((stream, estimates, sinr),) = observation.equalised(streams[:1])
    np.testing.assert_allclose(sinr, 3 / 2, rtol=1e-5)
    assert np.mean(abs(estimates - symbols[stream]) ** 2) == pytest.approx((2 + 4 * 16) / 3, rel=0.03)
