"""Signals and measurements for the radio tests, written apart from the receiver that the project ships."""

import time

import numpy as np

from sdrcoop.config import NodeConfig, RadioConfig, SimConfig, Testbed
from sdrcoop.phy.waveform import FRAME_RMS, ROLL_OFF
from sdrcoop.radio import RadioSettings

SETTINGS = RadioSettings(915e6, 2e6, -20.0, 40.0)
SIZE = 32768
FIRMWARES = ("v0.32", "v0.39")
"""One with the old behaviour of iiod, and one with the new."""
FLAWLESS = {
    "crystal_ppm": 0,
    "wander_deg": 0,
    "phase_noise_deg": 0,
    "dc_offset_dbfs": -300,
    "lo_leakage_dbc": -300,
    "iq_image_dbc": -300,
    "echo_db": -300,
}


def line(names="ab", radio=None, **sim):
    """Nodes a metre apart."""
    nodes = tuple(NodeConfig(name=name, position_m=(float(x), 0.0)) for x, name in enumerate(names))
    return Testbed(radio=RadioConfig(backend="sim", **(radio or {})), nodes=nodes, sim=SimConfig(**sim))


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def frame(seed=0, size=SIZE):
    """Cyclic root-raised-cosine QPSK."""
    impulses = np.zeros(size, complex)
    impulses[::2] = np.exp(0.5j * np.pi * (np.random.default_rng(seed).integers(4, size=size // 2) + 0.5))
    edge = np.clip((2 * np.abs(np.fft.fftfreq(size)) - 0.5) / ROLL_OFF + 0.5, 0, 1)
    samples = np.fft.ifft(np.fft.fft(impulses) * np.cos(np.pi / 2 * edge))
    return (samples * FRAME_RMS / np.sqrt(np.mean(np.abs(samples) ** 2))).astype(np.complex64)


def tone(cycles, size=SIZE, level=FRAME_RMS):
    return (level * np.exp(2j * np.pi * cycles * np.arange(size) / size)).astype(np.complex64)


def db(power):
    return 10 * np.log10(power)


def es_n0_db(keyed, quiet):
    """From the rise in power, at two samples a symbol."""
    return db(2 * (np.var(keyed) / np.var(quiet) - 1))


def strongest(samples):
    """The frequency of the strongest tone, in cycles a sample."""
    size = 16 * samples.size
    spectrum = np.abs(np.fft.fft((samples - samples.mean()) * np.hanning(samples.size), size))
    at = int(spectrum.argmax())
    before, peak, after = np.log(spectrum[[at - 1, at, (at + 1) % size]])
    return np.fft.fftfreq(size)[at] + (before - after) / (before - 2 * peak + after) / 2 / size


def level_at(samples, frequency):
    """The power of the tone at that many cycles a sample."""
    window = np.hanning(samples.size)
    return (
        abs(
            np.sum(samples * window * np.exp(-2j * np.pi * frequency * np.arange(samples.size)))
            / window.sum()
        )
        ** 2
    )


def lag_of(samples, sent):
    """Where the cyclic frame `sent` begins, given no carrier offset."""
    return int(np.abs(np.fft.ifft(np.fft.fft(samples[: sent.size]) * np.fft.fft(sent).conj())).argmax())


def residual(samples, sent, taps=31):
    """What one fixed least-squares filter leaves of whole repeats of `sent`, DC aside."""
    repeats = (samples - samples.mean()).astype(complex).reshape(-1, sent.size)
    known = np.fft.fft(sent.astype(complex) - sent.mean())
    delays = (lag_of(samples, sent) + np.arange(taps) - taps // 2) % sent.size
    gram = np.fft.ifft(abs(known) ** 2)[(delays[:, None] - delays) % sent.size]
    cross = np.fft.ifft(np.fft.fft(repeats.mean(axis=0)) * known.conj())[delays]
    response = np.zeros(sent.size, complex)
    response[delays] = np.linalg.solve(gram + 1e-9 * np.eye(taps), cross)
    return (repeats - np.fft.ifft(np.fft.fft(response) * known)).ravel()


def unsettled_samples(samples, frequency, window=128):
    """How many samples pass before a tone stays within 10% of the amplitude and phase that it ends with."""
    turned = samples * np.exp(-2j * np.pi * frequency * np.arange(samples.size))
    phasors = turned[: turned.size // window * window].reshape(-1, window).mean(axis=1)
    last = phasors[-phasors.size // 4 :]
    if abs(last.mean()) < 10 * last.std():
        return samples.size
    allowed = 0.1 * abs(last.mean()) + 4 * last.std()
    return window * (1 + int(max(np.flatnonzero(abs(phasors - last.mean()) > allowed), default=-1)))
