"""A campaign's statistics, on readings that the tests draw themselves."""

import itertools
import math

import numpy as np
import pytest

from sdrcoop.results import Link, Sounding, link_fading
from sdrcoop.results.path_loss import Pair, fit_pairs


def fading_of(times_s, snr_db, std_db=0.05):
    links = [(Link(tx="a", rx="b", snr_db=db, snr_std_db=std_db),) for db in snr_db]
    (found,) = link_fading(
        Sounding(purpose="campaign", time=0, elapsed_s=time_s, names=(), links=link)
        for time_s, link in zip(times_s, links, strict=True)
    )
    return found


def rician_db(k_db, times_s, rng, doppler_hz=1.0):
    """Clarke's model, with scatterers at random bearings."""
    turns = np.outer(times_s, doppler_hz * np.cos(2 * np.pi * rng.random(200))) + rng.random(200)
    return 20 * np.log10(abs(10 ** (k_db / 20) + np.exp(2j * np.pi * turns).sum(axis=1) / np.sqrt(200)))


@pytest.mark.parametrize("k_db", [6, 15])
def test_k_is_within_2_db_and_its_interval_holds_the_truth(k_db):
    rng, times_s = np.random.default_rng(k_db), 30.0 * np.arange(100)
    found = [fading_of(times_s, rician_db(k_db, times_s, rng)) for _ in range(60)]
    assert np.mean([abs(link.k_db - k_db) < 2 for link in found]) >= 0.93
    assert np.mean([(link.k_low_db or -99) < k_db < link.k_high_db for link in found]) >= 0.88
    assert {(link.coherence_time_s, link.coherence_time_max_s) for link in found} == {(None, 30.0)}


def test_noise_is_not_taken_for_fading_and_rayleigh_fading_gets_no_lower_bound():
    rng, times_s = np.random.default_rng(1), 30.0 * np.arange(100)
    steady = fading_of(times_s, rng.normal(-15, 0.4, 100), std_db=0.4)
    assert (steady.k_db, steady.k_high_db, steady.coherence_time_max_s) == (None, None, None)
    assert steady.k_low_db > 20
    deep = [fading_of(times_s, rician_db(-300, times_s, rng)) for _ in range(20)]
    assert np.mean([link.k_low_db is None for link in deep]) >= 0.85


def test_coherence_time_is_clarkes_where_the_sampling_allows_and_a_bound_elsewhere():
    rng = np.random.default_rng(2)
    times_s = np.cumsum(rng.uniform(0.5, 1.5, 1000))
    found = [fading_of(times_s, rician_db(15, times_s, rng, 0.05)).coherence_time_s for _ in range(5)]
    assert found == pytest.approx([0.242 / 0.05] * 5, rel=0.2)  # J0(2π·0.242) = 0.5
    ramp = fading_of(times_s[:100], np.linspace(0, 6, 100))
    assert ramp.coherence_time_s is None
    assert ramp.coherence_time_min_s == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    ("nodes", "node_db", "floor_db"), [(4, 0, -99), (8, 0, -99), (16, 3, -99), (12, 0, -5)], ids=str
)
def test_the_path_loss_interval_holds_the_truth_with_unequal_radios_and_unheard_links(
    nodes, node_db, floor_db
):
    rng, fits = np.random.default_rng(nodes), []
    for _ in range(200 if floor_db < -50 else 50):
        places, own_db, pairs = rng.uniform(0, 30, (nodes, 2)), rng.normal(0, node_db, nodes), []
        for a, b in itertools.combinations(range(nodes), 2):
            distance_m = math.dist(places[a], places[b])
            snr_db = 30 - 30 * math.log10(distance_m) + rng.normal(0, 4) + own_db[a] + own_db[b]
            pairs.append(Pair((str(a), str(b)), distance_m, max(snr_db, floor_db), snr_db > floor_db))
        fits.append(fit_pairs(915e6, pairs))
    assert np.mean([fit.exponent_low < 3 < fit.exponent_high for fit in fits]) >= 0.9
    assert np.median([fit.exponent for fit in fits]) == pytest.approx(3, abs=0.15)
    if not node_db:
        assert np.mean([fit.shadowing_low_db < 4 < fit.shadowing_high_db for fit in fits]) >= 0.88


def test_equal_distances_give_no_fit():
    assert (
        fit_pairs(915e6, [Pair(ends, 2.0, 10.0, True) for ends in itertools.combinations("abc", 2)]) is None
    )
