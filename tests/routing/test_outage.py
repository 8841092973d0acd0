import math

import numpy as np
import pytest
from scipy import stats

from sdrcoop.errors import InputError
from sdrcoop.routing import (
    Fading,
    Network,
    RouteOptions,
    evaluate,
    find_route,
    limit_db,
    outage_limit_db,
    outage_probability,
)
from tests.routing import oracle

RAYLEIGH = Fading("rayleigh")
EQUAL = Network(tuple("srd"), np.ones((3, 3)))
LINE = Network.from_positions("abcde", [0, 0.5, 2, 3, 4])
HALVES = {"duplex": "half", "slots": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("route", "scheme", "expected", "tolerance"),
    [
        ("sd", {"strategy": "sh"}, [0.095163, 0.0099502], 1e-4),
        ("sd", {"strategy": "df"}, [0.095163, 0.0099502], 1e-4),
        ("srd", {"strategy": "df"}, [0.013290, 1.4818e-4], 1e-4),
        ("srd", {"strategy": "mh", **HALVES}, [0.45119, 0.058235], 1e-4),
        ("srd", {"strategy": "df", **HALVES}, [0.0834, 0.0011], 0.04),
    ],
)
def test_three_equal_links_have_the_known_outage(route, scheme, expected, tolerance):
    outage = outage_probability(EQUAL, evaluate(EQUAL, tuple(route), **scheme), 1, RAYLEIGH, [10, 20])
    assert outage == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("k_db", [-10, 6, 25])
def test_one_rician_link_follows_the_rice_distribution(k_db):
    k = 10 ** (k_db / 10)
    rice = stats.rice(math.sqrt(2 * k), scale=math.sqrt(0.5 / (k + 1)))
    for outage in (0.5, 1e-4):
        found = outage_limit_db(EQUAL, evaluate(EQUAL, ("s", "d"), "sh"), 1, Fading("rician", k_db), outage)
        assert found == pytest.approx(-20 * math.log10(rice.ppf(outage)), abs=0.01)


def drawn_outage(network, rate, fading, draws=40_000):
    """Node by node, on full matrices of faded links."""
    size = len(rate.route)
    scatter = np.random.default_rng(5).normal(0, 0.5**0.5, (size, size, draws, 2)) @ [1, 1j]
    snr = network.snr[..., None] * abs(fading.gain(scatter)) ** 2
    for t in range(1, size):
        used = range(t - 1, t) if rate.strategy == "mh" else range(max(t - (rate.window or t), 0), t)
        noisy = [i for i in range(size - 1 if rate.strategy == "mh" else t) if i not in used]
        if rate.duplex == "half":
            bits = sum(rate.slots[i] * np.log2(1 + snr[i, t]) for i in used)
        else:
            wanted = sum(sum(np.sqrt(rate.splits[i, n] * snr[i, t]) for i in used) ** 2 for n in used)
            bits = np.log2(1 + wanted / (1 + sum(snr[i, t] for i in noisy)))
        snr[t] *= bits >= 0.3
    return np.mean(bits < 0.3)


@pytest.mark.parametrize("fading", [RAYLEIGH, Fading("rician", 5)])
@pytest.mark.parametrize(
    "scheme",
    [
        {},
        {"window": 2},
        {"codewords": "correlated"},
        {"strategy": "mh"},
        {"duplex": "half"},
        {"strategy": "mh", "duplex": "half"},
    ],
    ids=str,
)
def test_every_scheme_agrees_with_plain_random_draws(scheme, fading):
    network = LINE.scaled(5 if scheme.get("duplex") else -3)
    rate = evaluate(network, network.names, **scheme)
    expected = drawn_outage(network, rate, fading)
    assert 0.03 < expected < 0.97
    assert outage_probability(network, rate, 0.3, fading) == pytest.approx(expected, abs=0.01)


def test_random_draws_are_right_at_one_in_ten_thousand():
    """The relay's link is the weak one, so correlated codewords split no power, and the closed form holds."""
    rate = evaluate(EQUAL, EQUAL.names, codewords="correlated")
    assert outage_probability(EQUAL, rate, 1, RAYLEIGH, 20, coherent=False) == pytest.approx(
        1.4818e-4, rel=0.15
    )


@pytest.mark.parametrize(
    "scheme", [{}, {"window": 2}, {"strategy": "mh"}, {"codewords": "correlated"}], ids=str
)
def test_without_fading_the_outage_is_a_step_at_the_limit(scheme):
    rate = evaluate(LINE, LINE.names, **scheme)
    for coherent in (True, False):
        powers_db = limit_db(LINE, rate, 0.2, coherent) + np.array([-0.1, 0.1])
        assert outage_probability(LINE, rate, 0.2, Fading(), powers_db, coherent) == pytest.approx(
            [1, 0], abs=1e-9
        )


def test_interference_leaves_a_floor():
    rate = evaluate(EQUAL, EQUAL.names, "mh")
    assert outage_probability(EQUAL, rate, 1, RAYLEIGH, 100) == pytest.approx(0.5)
    assert outage_limit_db(EQUAL, rate, 1, RAYLEIGH) == math.inf


def test_a_relay_that_adds_nothing_on_the_means_is_kept_for_outage():
    options = {"bits_per_symbol": 1, "prune_db": 0.1}
    assert find_route(EQUAL, "s", "d", RouteOptions(**options)).best.route == ("s", "d")
    result = find_route(EQUAL, "s", "d", RouteOptions(fading=RAYLEIGH, **options))
    assert (result.best.route, result.proven) == (EQUAL.names, True)
    pruned = find_route(EQUAL, "s", "d", RouteOptions(fading=RAYLEIGH, bits_per_symbol=1, prune_db=6))
    assert (pruned.dropped, pruned.loss_db) == (("r",), pytest.approx(4.5, abs=0.3))


@pytest.mark.parametrize("strategy", ["df", "mh"])
def test_no_route_has_less_outage_at_the_chosen_route_s_power(strategy):
    for network in oracle.random_networks(3, 2, [5]):
        options = RouteOptions(strategy=strategy, bits_per_symbol=0.5, fading=RAYLEIGH)
        best = find_route(network, "0", "4", options).best
        power_db = outage_limit_db(network, best, 0.5, RAYLEIGH)
        for route in oracle.all_routes(network):
            assert (
                outage_probability(network, evaluate(network, route, strategy), 0.5, RAYLEIGH, power_db)
                > 0.0999
            )


def test_bad_input_is_refused():
    rate = evaluate(EQUAL, EQUAL.names)
    for call, complaint in [
        (lambda: RouteOptions(fading=RAYLEIGH), "needs bits_per_symbol"),
        (lambda: outage_limit_db(EQUAL, rate, 1, RAYLEIGH, outage=0), "above 0"),
        (lambda: outage_probability(EQUAL, rate, 1, RAYLEIGH, math.nan), "power"),
    ]:
        with pytest.raises(InputError, match=complaint):
            call()
