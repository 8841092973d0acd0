import numpy as np
import pytest
from scipy.stats import binomtest, norm

from sdrcoop import Experiment
from sdrcoop.results import Estimate, intervals
from sdrcoop.results.drift import before_jumps, slow_part
from sdrcoop.results.intervals import BurstCounts
from sdrcoop.results.thresholds import Sample, threshold
from tests.results import coverage


def counts(errors, size):
    errors = np.asarray(errors, float)
    return BurstCounts(len(errors), len(errors) * size, errors.sum(), errors @ errors, np.sum(errors > 0))


def curve(*points):
    """Each point is a power, and the errors among so many independent packets."""
    return [Sample(db, BurstCounts(n, n, errors, errors, errors)) for db, errors, n in points]


@pytest.mark.parametrize(("errors", "trials"), [(0, 10), (1, 2000), (37, 112), (50, 50)])
def test_for_independent_packets_the_interval_is_clopper_and_pearsons(errors, trials):
    expected = binomtest(errors, trials).proportion_ci(method="exact")
    (sample,) = curve((0, errors, trials))
    assert intervals.per_interval(sample.counts, 1) == pytest.approx(tuple(expected), abs=1e-9)


@pytest.mark.parametrize("per", [0.0005, 0.003, 0.05, 0.6])
def test_the_ber_interval_covers_the_truth_when_errors_come_in_packets(per):
    rng = np.random.default_rng(1)
    covered = naive = 0
    for _ in range(400):
        wrong = rng.integers(1, 200, 2000) * (rng.random(2000) < per)
        low, high = intervals.ber_interval(counts(wrong, 1000), counts(wrong > 0, 1), wrong @ wrong, 1)
        covered += low <= per * 0.1 <= high
        low, high = intervals.binomial_interval(wrong.sum(), 2000 * 1000)
        naive += low <= per * 0.1 <= high
    assert covered >= 0.93 * 400
    assert naive < 0.5 * 400


def test_failures_that_come_together_widen_the_interval_even_where_none_were_expected():
    rng = np.random.default_rng(2)
    found = [intervals.per_interval(counts(50 * (rng.random(40) < 0.2), 100), 1) for _ in range(400)]
    assert np.mean([low <= 0.1 <= high for low, high in found]) >= 0.93


def test_no_errors_is_an_upper_bound_set_by_the_packets_and_not_the_bits():
    high = intervals.ber_interval(counts([0] * 2000, 1000), counts([0] * 2000, 1), 0, 1)[1]
    assert high == pytest.approx((1 - 0.025 ** (1 / 2000)) / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "packets", "packet_errors"),
    [
        ("radio-df8", 100, None),
        ("radio-df8", 2000, None),
        ("radio-df8", 2000, 20),
        ("radio-df64", 2000, None),
        ("ideal-df64", 500, None),
        ("radio-sh8", 2000, None),
    ],
)
def test_intervals_hold_on_recorded_bursts_and_are_not_needlessly_wide(name, packets, packet_errors):
    by_point = coverage.rates(name, packets, packet_errors, 150)
    by_sweep = coverage.thresholds(name, name[:5] + "-mh8", packets, packet_errors, 40)
    assert by_point[0].min() >= 0.92
    assert by_sweep[0].min() >= 0.9  # 36 of 40
    if (packets, packet_errors) == (2000, None):
        assert by_point[1].max() <= 2
        # 40 seeds give the need only roughly. Three bursts a point do worse, as the manual says.
        assert by_sweep[1].max() <= (4.5 if name == "radio-df64" else 2.5)


@pytest.mark.slow
@pytest.mark.parametrize("case", coverage.CASES.values(), ids=list(coverage.CASES))
@pytest.mark.parametrize(("packets", "packet_errors"), [(100, None), (500, None), (2000, None), (2000, 20)])
def test_intervals_hold_in_92_percent_of_200_seeds(case, packets, packet_errors):
    assert coverage.rates(case[0], packets, packet_errors, 1000)[0].min() >= 0.92
    assert coverage.thresholds(*case, packets, packet_errors, 200)[0].min() >= 0.92


@pytest.mark.parametrize(
    ("name", "packets", "seeds"),
    [
        ("radio-sh8@6", 2000, 12),
        *(
            pytest.param(name, packets, 200, marks=pytest.mark.slow)
            for name in coverage.FADED_CASES
            for packets in (100, 500, 2000)
        ),
    ],
)
def test_a_thresholds_interval_holds_where_links_fade(name, packets, seeds, record_property):
    scheme, held = coverage.source(name), []
    for seed in range(seeds):
        experiment = Experiment(source="", destination="", packets=packets, seed=seed)
        found = coverage.swept(scheme, experiment, np.random.default_rng(seed))
        held.append((found.low_db or -np.inf) <= scheme.true_db <= (found.high_db or np.inf))
    record_property("held", float(np.mean(held)))
    assert np.mean(held) >= 0.9


@pytest.mark.parametrize(("slope", "step_db", "per"), [(4, 0.25, 0.1), (8, 0.5, 0.01), (0.13, 2, 0.1)])
def test_a_threshold_is_found_on_steep_and_shallow_curves(slope, step_db, per):
    rng, held = np.random.default_rng(3), []
    for true_db in rng.uniform(-1, 1, 60):
        powers = np.arange(-12, 12) * step_db
        errors = rng.binomial(2000, norm.cdf(norm.ppf(per) - slope * (powers - true_db)))
        found = threshold(curve(*zip(powers, errors, [2000] * 24, strict=True)), per, 1)
        held.append(found.low_db <= true_db <= found.high_db)
        assert abs(found.db - true_db) < max(0.5 * step_db, 0.3 / slope)
    assert np.mean(held) >= 0.92


def test_a_threshold_is_never_extrapolated_and_a_coarse_sweep_gives_its_bracket():
    assert threshold(curve((0, 2, 100), (1, 1, 100)), 0.1, 1) == Estimate(None, None, 0)
    assert threshold(curve((0, 90, 100), (1, 50, 100)), 0.1, 1) == Estimate(None, 1, None)
    assert threshold(curve((0, 90, 100), (1, 0, 100), (2, 30, 100)), 0.1, 1).db is None
    assert threshold(curve((-5, 100, 100), (0, 0, 100), (5, 0, 100)), 0.1, 1) == Estimate(None, -5, 0)


def test_an_error_floor_under_the_target_does_not_drag_the_threshold():
    waterfall = [(0, 1800, 2000), (0.25, 600, 2000), (0.5, 120, 2000)]
    alone, floored = (
        threshold(curve(*waterfall, *more), 0.1, 1) for more in ([], [(k, 110, 2000) for k in (2, 4)])
    )
    assert floored.db == pytest.approx(alone.db, abs=0.01)


def test_a_lucky_burst_does_not_drag_the_estimate_where_bursts_differ_much():
    points = {0: [100] * 9 + [0] * 11, 1: [100] * 4 + [0] * 16, 2: [100] * 2 + [0] * 18, 3: [100] + [0] * 39}
    strays = {0.2: [0], 0.3: [0], 0.4: [0], 0.5: [0]}
    plain, lucky = (
        threshold([Sample(db, counts(errors, 100)) for db, errors in sorted(each.items())], 0.1, 60)
        for each in (points, points | strays)
    )
    assert lucky.db == pytest.approx(plain.db, abs=0.3)


def test_one_deep_fade_at_a_high_power_does_not_void_the_crossing():
    points = {0: [14] * 12 + [0] * 28, 2: [14] * 4 + [0] * 36, 4: [14] + [0] * 39, 6: [0] * 40, 8: [0] * 40}
    plain, faded = (
        threshold([Sample(db, counts(errors, 14)) for db, errors in sorted(each.items())], 0.1, 8.4, 12)
        for each in (points, points | {6.5: [14]})
    )
    assert faded.db == pytest.approx(plain.db, abs=0.5)


def test_differences_add_intervals_in_quadrature_and_brackets_in_full():
    difference = Estimate(5, 4.7, 5.3).minus(Estimate(2, 1.6, 2.4))
    assert (difference.db, difference.low_db, difference.high_db) == pytest.approx((3, 2.5, 3.5))
    assert Estimate(None, 5, 10).minus(Estimate(2, 1, 3)) == Estimate(None, 2, 9)
    assert Estimate(5, 4, 6).minus(Estimate(None, None, 1)) == Estimate(None, 3, None)


@pytest.mark.parametrize("apart", [2, 5, 12, 40])
def test_peoples_fading_is_never_taken_for_drift_however_close_the_bursts_are(apart):
    """Clarke's fading at 1 Hz with K = 6 dB. A step is 0.05 s."""
    rng, shares = np.random.default_rng(apart), []
    for _ in range(40):
        steps = np.cumsum(apart * rng.integers(1, 4, 100)).astype(float)
        turns = np.outer(0.05 * steps, np.cos(np.pi * rng.random(200))) + rng.random(200)
        limits_db = -20 * np.log10(abs(2 + np.exp(2j * np.pi * turns).sum(axis=1) / np.sqrt(200)))
        shares.append(1 - np.std(limits_db - slow_part(limits_db, steps)) / np.std(limits_db))
    assert np.mean(shares) < 0.04
    assert max(shares) < 0.15


def test_drift_is_followed_and_fast_fading_is_not():
    rng, time = np.random.default_rng(4), np.linspace(0, 1, 200)
    noise, fading = rng.normal(0, [[0.02], [1.0]], (2, 200))
    step, steps = 2.0 * (time > 0.4), 24.0 * np.arange(200)
    assert np.ptp(slow_part(noise, steps)) == 0
    for slow in (3 * time, step, np.sin(20 * time)):
        assert np.abs(slow_part(slow + noise, steps) - slow).max() < 0.1
    assert np.std(slow_part(3 * time + fading, steps) - 3 * time) < 0.3
    assert np.flatnonzero(before_jumps(step + noise)).tolist() == [78, 79]
    assert not before_jumps(fading).any()
