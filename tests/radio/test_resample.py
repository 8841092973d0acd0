import numpy as np
import pytest
from msgspec.structs import replace

from sdrcoop.config import SimConfig
from sdrcoop.radio.model.crystal import Crystal
from sdrcoop.radio.model.emission import Emission, add_arrival
from sdrcoop.radio.model.propagation import SignalPath, Taps
from sdrcoop.radio.model.resample import HALF_WIDTH, PHASES, Waveform, filter_bank, mix
from tests.radio.bench import SETTINGS, db, frame


def mix_twin(samples, bank, positions, rotors, ramp, jitter):
    phase = positions % 1 * PHASES
    row, blend = phase.astype(int), phase[:, None] % 1
    taps = bank[row] * (1 - blend) + bank[row + 1] * blend
    first = positions.astype(int) + HALF_WIDTH + 1 - bank.shape[1]
    at = first[:, None, None] + np.arange(ramp.size)[:, None] + np.arange(bank.shape[1])
    runs = np.einsum("rik,rk->ri", samples[at % samples.size], taps) * rotors[:, None] * ramp
    return runs.ravel()[: jitter.size] * (1 + 1j * jitter)


@pytest.mark.parametrize(("period", "run"), [(500, 32), (6, 256), (500, 1)])
def test_the_kernel_matches_its_numpy_twin(period, run):
    rng = np.random.default_rng(1)
    samples, bank = frame(size=period), filter_bank(np.array([1, 0.1j]), np.array([0, 18.4]))
    positions = np.array([0, period, *rng.uniform(0, period, 8)])
    rotors, ramp = (np.exp(1j * rng.random(n)).astype(np.complex64) for n in (10, run))
    jitter = rng.normal(0, 0.1, 10 * run - run // 3).astype(np.float32)
    total = np.ones(jitter.size, np.complex64)
    rails = np.array([ramp.real, ramp.imag])
    mix(total.view(np.float32), Waveform(samples).rails, period, bank, positions, rotors, rails, jitter)
    assert total - 1 == pytest.approx(mix_twin(samples, bank, positions, rotors, ramp, jitter), abs=1e-5)


@pytest.mark.parametrize(
    ("tx_ppm", "rx_ppm", "rx_rate_hz"), [(25, -25, 2e6), (-3, 10, 2e6), (0, 0, 2e6), (5, 0, 3e6)]
)
def test_an_arrival_is_within_minus_60_db_of_the_exact_fourier_series(tx_ppm, rx_ppm, rx_rate_hz):
    ideal = Crystal.draw(SimConfig(crystal_ppm=0, wander_deg=0), 0.5, np.random.default_rng(0))
    sent, link, start_s = frame(size=256), SignalPath(0.37, 0.2, Taps([0, 2e-7], [1, 0.1j])), 12.3456789
    total = np.zeros(4000, np.complex64)
    emission = Emission(0, Waveform(sent), SETTINGS, 77, 0.1)
    clocks = ideal.pulled(0, tx_ppm), ideal.pulled(0, rx_ppm)
    tuning = replace(SETTINGS, sample_rate_hz=rx_rate_hz)
    add_arrival(total, start_s, tuning, emission, link, 2.0, clocks, np.zeros(total.size, np.float32))

    time_s = start_s + np.arange(total.size) / (rx_rate_hz * (1 + rx_ppm * 1e-6))
    position = (time_s * (1 + tx_ppm * 1e-6) * 2e6 - 77 - 0.37) % 256
    cycles = np.fft.fftfreq(256)
    channel = 1 + 0.1j * np.exp(-2j * np.pi * (915e6 + cycles * 2e6) * 2e-7)
    exact = np.exp(2j * np.pi * position[:, None] * cycles) @ (np.fft.fft(sent) * channel / 256)
    exact *= 2 * np.exp(2j * np.pi * (915 * (tx_ppm - rx_ppm) * time_s + 0.3))
    assert db(np.mean(abs(total - exact) ** 2) / np.var(exact)) < -63


def test_a_crystals_lead_is_the_integral_of_its_error_through_turns_and_pulls():
    crystal = Crystal.draw(SimConfig(drift_ppm_per_minute=10), 0.7, np.random.default_rng(3))
    pulled = crystal.pulled(100, 2, -7)
    assert pulled.lead_s(100) == pytest.approx(crystal.lead_s(100), abs=1e-15)
    assert pulled.error(160) - crystal.error(100) == pytest.approx(-5e-6)
    for clock in (crystal, pulled):
        area = sum(clock.error(time_s + 0.05) for time_s in np.arange(100, 1100, 0.1)) * 0.1
        assert clock.lead_s(1100) - clock.lead_s(100) == pytest.approx(area, abs=1e-8)
        assert clock.count(clock.time_of(1e9 + 0.5, 2e6), 2e6) == 1e9
