"""Delay statistics, against rays that the tests lay down themselves."""

import numpy as np
import pytest

from sdrcoop.phy import delay_profile
from sdrcoop.phy.delay_profile import combine, frequency_response, power_delay_profile, spread_and_coherence

FREQUENCIES = np.fft.fftfreq(512)
PULSE = np.cos(np.pi / 2 * np.clip((2 * abs(FREQUENCIES) - 0.325) / 0.35, 0, 1))


def response(frequencies, delays, gains):
    return np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ np.asarray(gains, complex)


def capture(delays, gains, rng, noise_db=-50):
    """One period of the response, at an arbitrary delay and phase."""
    spectrum = PULSE * response(FREQUENCIES, np.add(delays, 512 * rng.random()), gains)
    spectrum *= np.exp(2j * np.pi * rng.random()) / np.linalg.norm(np.fft.ifft(spectrum))
    noise = rng.standard_normal(1024).view(complex) * np.sqrt(256 / 0.675) * 10 ** (noise_db / 20)
    return np.fft.ifft(spectrum + noise * (abs(FREQUENCIES) < 0.3375))


def measured(delays, gains, rng, **options):
    taps, _, noise = combine([capture(delays, gains, rng, **options)])
    return spread_and_coherence(taps, noise)


def true_spread(delays, gains):
    return np.sqrt(np.cov(delays, aweights=np.abs(gains) ** 2, ddof=0))


@pytest.mark.parametrize("apart", [2, 4.5, 40])
def test_two_equal_rays_have_the_textbooks_spread_and_bandwidth_at_any_phase(apart):
    rng = np.random.default_rng(1)
    for turn in np.arange(4) / 4:
        spread, coherence = measured([0, apart], [1, np.exp(2j * np.pi * turn)], rng)
        assert spread.value == pytest.approx(apart / 2, rel=0.1)
        assert coherence.value == pytest.approx(1 / (3 * apart), rel=0.1)  # |cos(π·f·apart)| = 0.5


@pytest.mark.parametrize(("spread", "scatter"), [(1, 0.25), (4, 0.18), (20, 0.1)])
@pytest.mark.parametrize("decay", [0, 7], ids=["flat", "exponential"])
def test_dense_echoes_are_measured_without_bias_whatever_their_profile(spread, scatter, decay):
    rng, ratios = np.random.default_rng(2), []
    for _ in range(40 if spread < 10 else 12):
        delays = np.sort(rng.random(50))
        gains = rng.standard_normal(100).view(complex) * np.exp(-decay * delays / 2)
        ratios.append(measured(delays * spread / true_spread(delays, gains), gains, rng)[0].value / spread)
    assert np.median(ratios) == pytest.approx(1, abs=0.12)
    assert np.std(ratios) < scatter


@pytest.mark.parametrize("draws", [12, pytest.param(200, marks=pytest.mark.slow)])
def test_a_spreads_interval_holds_the_truth_and_is_not_far_too_wide(draws):
    rng, held, halved = np.random.default_rng(6), [], []
    for spread in (1, 2, 4, 10):
        for rays, decay in ((12, 5), (100, 0), (400, 7)):
            for _ in range(draws):
                delays = np.sort(rng.random(rays))
                gains = rng.standard_normal(2 * rays).view(complex) * np.exp(-decay * delays / 2)
                if found := measured(delays * spread / true_spread(delays, gains), gains, rng)[0].value:
                    low, high = delay_profile.spread_interval(found)
                    held.append(low <= spread <= high)
                    halved.append(np.sqrt(low * found) <= spread <= np.sqrt(high * found))
    assert np.mean(halved) < 0.92 <= np.mean(held)


def test_a_flat_link_gets_bounds_that_hold_and_a_weak_one_no_value():
    rng = np.random.default_rng(3)
    for noise_db in (-60, -45, -35):
        for _ in range(10):
            gains = rng.standard_normal(6).view(complex)
            spread, coherence = measured([0, 0.2, 0.5], gains, rng, noise_db=noise_db)
            assert (spread.value, coherence.value) == (None, None)
            assert true_spread([0, 0.2, 0.5], gains) < spread.high <= 1
    delays, gains = np.arange(0, 120, 4), np.exp(-np.arange(30) / 10 + 2j * np.pi * rng.random(30))
    spread, _ = measured(delays, gains, rng, noise_db=-30)
    assert spread.value is None
    assert 1 < spread.low < true_spread(delays, gains)


def test_captures_at_other_delays_and_phases_add_up_and_give_the_frequency_response():
    rng = np.random.default_rng(4)
    delays, gains = [0, 1.3, 7.7, 20.1], [0.5, 1j, -0.6, 0.3]
    taps, first, noise = combine([capture(delays, gains, rng, noise_db=-40) for _ in range(10)])
    assert 10 * np.log10(noise) == pytest.approx(-50, abs=1.5)
    frequencies = np.linspace(-0.3, 0.3, 101)
    truth = (
        abs(response(frequencies, delays, gains))
        / np.linalg.norm(PULSE * response(FREQUENCIES, delays, gains))
        * 16
    )
    assert abs(frequency_response(taps, first, frequencies)) == pytest.approx(truth, abs=0.08)


def test_a_profile_shows_an_echo_25_db_down_and_no_side_lobe_over_the_threshold():
    taps, first, _ = combine(
        [capture([0, 12], [1, 10 ** (-25 / 20)], np.random.default_rng(5), noise_db=-70)]
    )
    powers_db = 10 * np.log10(power_delay_profile(taps))
    delays = first + np.arange(len(powers_db)) / 4
    assert powers_db[abs(delays - 12) < 1].max() == pytest.approx(-25, abs=0.5)
    assert powers_db[(abs(delays) > 4) & (abs(delays - 12) > 4)].max() < -35
    assert delay_profile.threshold(taps, 1e-9) == pytest.approx(abs(taps).max() ** 2 * 10**-3.5)
