"""The receiver, on a channel written out here and not on the project's simulated air."""

import numpy as np
import pytest
from scipy.signal import czt

from sdrcoop.phy.acquisition import acquire
from sdrcoop.phy.frame import Layout
from sdrcoop.phy.reception import Layer, Reception, Sender
from sdrcoop.phy.sounding import measure_link, probe
from sdrcoop.phy.survey import measure_noise
from sdrcoop.phy.waveform import FRAME_RMS, to_frame

LAYOUT = Layout(1024)
COUNT = LAYOUT.capture_samples
SLIP_PER_CFO = 2e6 / 2.4e9
CFO = 50e-6 / SLIP_PER_CFO
EVERY = np.ones(LAYOUT.packets, bool)
A, B, C = (Layer(k, k, 1.0) for k in range(3))


def qpsk(layer):
    turns = np.random.default_rng(layer.identity).integers(4, size=(LAYOUT.packets, 1024))
    return np.exp(0.5j * np.pi * (turns + 0.5)).astype(np.complex64)


def arrive(frame, snr_db, delay, cfo, echo=0.0):
    """The cyclic frame's Fourier series, summed at the receiver's sample times. Noise has power 1."""
    size, rate = len(frame), 1 + cfo * SLIP_PER_CFO
    f = np.fft.fftshift(np.fft.fftfreq(size))
    spectrum = np.fft.fftshift(np.fft.fft(frame)) * np.exp(-2j * np.pi * f * delay * rate)
    spectrum *= 1 + echo * np.exp(-2j * np.pi * f * 1.3)
    n = np.arange(COUNT)
    samples = czt(spectrum, COUNT, np.exp(2j * np.pi * rate / size)) * np.exp(-1j * np.pi * rate * n) / size
    return samples * np.exp(2j * np.pi * cfo * n + 1j) * 10 ** (snr_db / 20) / FRAME_RMS / np.sqrt(2)


def send(layer, snr_db, delay, cfo, sent=EVERY, **channel):
    return arrive(to_frame(LAYOUT.assemble(layer.identity, qpsk(layer), sent)), snr_db, delay, cfo, **channel)


def capture(*signals, seed=0):
    noise = np.random.default_rng(seed).standard_normal(2 * COUNT).view(complex) / np.sqrt(2)
    return (noise + sum(signals)).astype(np.complex64)


def receiver(samples, *cfos, **traits):
    return Reception(samples, LAYOUT, SLIP_PER_CFO, {k: Sender(f, 0.5, **traits) for k, f in enumerate(cfos)})


def true_sinr_db(stream, layer):
    symbols = stream.packets
    gain = np.mean(symbols * qpsk(layer).conj())
    return 10 * np.log10(abs(gain) ** 2 / np.mean(np.abs(symbols - gain * qpsk(layer)) ** 2))


@pytest.mark.parametrize("delay", [0.0, 63.5, 20000.25, 32767.7])
def test_a_sender_is_found_at_any_delay_though_its_carrier_has_moved(delay):
    arrival = acquire(capture(send(A, 0, delay, CFO)), LAYOUT, 0, CFO + 3.3 / 32768, SLIP_PER_CFO, reach=4)
    period = 32768 / (1 + CFO * SLIP_PER_CFO)
    assert abs((arrival.delay - delay + period / 2) % period - period / 2) < 0.08
    assert abs(arrival.cfo - CFO) * 32768 < 0.05


def test_an_absent_sender_is_not_found_beside_a_strong_one():
    assert acquire(capture(send(B, 30, 5.0, 0.0)), LAYOUT, 0, 0.0, SLIP_PER_CFO, reach=4) is None


@pytest.mark.parametrize("snr_db", [-7, 2, 15])
def test_symbols_come_out_at_the_channels_snr_and_no_better(snr_db):
    stream = receiver(capture(send(A, snr_db, 999.4, -CFO)), -CFO).read(A)
    assert true_sinr_db(stream, A) == pytest.approx(snr_db, abs=0.2)
    assert 10 * np.log10(stream.sinr) == pytest.approx(snr_db, abs=0.6)


@pytest.mark.parametrize("snr_db", [-3, 30])
def test_packets_that_were_left_out_are_told_from_those_sent(snr_db):
    sent = np.arange(LAYOUT.packets) % 3 == 1
    stream = receiver(capture(send(A, snr_db, 77.7, CFO, sent)), CFO, gaps=True).read(A)
    assert (stream.sinr > 0).tolist() == sent.tolist()
    assert 10 * np.log10(stream.sinr[sent]) == pytest.approx(snr_db, abs=1.0)


def test_two_known_senders_far_above_the_wanted_one_cost_it_little():
    strong = send(B, 40, 3000.3, 0.0, echo=0.1), send(C, 35, 17000.8, -CFO, echo=0.1j)
    reception = receiver(capture(send(A, 0, 500.5, CFO), *strong), CFO, 0.0, -CFO)
    for layer in (B, C):
        reception.remove(layer, qpsk(layer), EVERY)
    assert true_sinr_db(reception.read(A), A) > -0.25


def test_a_weak_known_sender_is_cancelled_once_the_strong_one_over_it_has_gone():
    signals = send(A, 0, 500.5, CFO), send(B, 35, 3000.3, 0.0), send(C, 6, 17000.8, -CFO)
    reception = receiver(capture(*signals), CFO, 0.0, -CFO)
    reception.remove(C, qpsk(C), EVERY)
    assert reception.read(B) is not None
    reception.remove(B, qpsk(B), EVERY)
    assert true_sinr_db(reception.read(A), A) > -0.25


def test_a_known_packet_that_was_never_sent_is_not_subtracted():
    sent = np.arange(LAYOUT.packets) % 2 == 0
    reception = receiver(capture(send(A, 0, 500.5, CFO), send(B, 20, 3000.3, 0.0, sent)), CFO, 0.0, gaps=True)
    reception.remove(B, qpsk(B), EVERY)
    assert true_sinr_db(reception.read(A), A) > -0.25


def wifi(seed=5):
    pulse = np.zeros(COUNT, complex)
    pulse[9000:11000] = 10 * np.random.default_rng(seed).standard_normal(4000).view(complex)
    return pulse


def test_a_pulse_of_interference_costs_only_the_symbols_under_it():
    stream = receiver(capture(send(A, 3, 500.5, CFO), wifi()), CFO).read(A)
    assert true_sinr_db(stream, A) > 3 - 1.2


@pytest.mark.parametrize("snr_db", [0, 50])
def test_a_probe_gives_its_snr_and_carrier_through_a_pulse(snr_db):
    reading = measure_link(
        capture(arrive(np.tile(probe(3), 64), snr_db, 123.4, CFO), wifi()), 3, SLIP_PER_CFO
    )
    noise = measure_noise(capture(wifi(6), seed=1))
    assert 10 * np.log10(reading.power / noise) == pytest.approx(snr_db, abs=0.2)
    assert abs(reading.cfo - CFO) * 2e6 < 3


def test_neither_a_pulse_nor_another_nodes_probe_is_taken_for_a_link():
    assert measure_link(capture(wifi()), 3, SLIP_PER_CFO) is None
    assert measure_link(capture(arrive(np.tile(probe(2), 64), 40, 0.0, CFO)), 3, SLIP_PER_CFO) is None
