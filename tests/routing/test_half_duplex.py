"""Half duplex, against values from linear programs that were solved apart from this project."""

import json
import math

import numpy as np
import pytest

from sdrcoop.errors import InputError
from sdrcoop.routing import (
    Network,
    RouteOptions,
    brute_force,
    evaluate,
    find_route,
    limit_db,
    noncoherent_rate,
    read_gains,
    summary,
)
from tests.routing import oracle

DEMO = Network.from_positions("1234", [0, -0.2, 1, 1.75])
THREE = Network(tuple("123"), [[0, 4, 1], [4, 0, 4], [1, 4, 0]])
LINE = Network.from_positions("12345", [0, 0.5, 2, 3, 4])


def search(network, strategy="df", **options):
    options = RouteOptions(strategy=strategy, duplex="half", **options)
    return find_route(network, network.names[0], network.names[-1], options)


@pytest.mark.parametrize(
    ("network", "df", "df_route", "slots", "mh", "mh_route"),
    [
        (THREE, 0.739786, "123", [0.6372, 0.3628], 0.580482, "123"),
        (DEMO, 0.356664, "134", [0.7133, 0.2867], 0.297893, "134"),
        (DEMO.scaled(10), 1.307376, "134", [0.7558, 0.2442], 1.046325, "14"),
        (LINE, 0.154762, "12345", [0.1333, 0.5025, 0.1817, 0.1825], 0.115858, "12345"),
    ],
)
def test_rates_routes_and_shares_are_the_known_ones(network, df, df_route, slots, mh, mh_route):
    for strategy, rate, route in (("df", df, df_route), ("mh", mh, mh_route)):
        result = search(network, strategy)
        assert result.proven
        assert (
            result.best.route == tuple(route) == brute_force(network, "1", route[-1], strategy, duplex="half")
        )
        assert result.best.rate == pytest.approx(rate, abs=1e-6)
        assert noncoherent_rate(network, result.best) == pytest.approx(rate, abs=1e-6)
    assert search(network).best.slots == pytest.approx(slots, abs=1e-4)


def test_a_measured_network_has_its_known_rates(grenoble):
    network = read_gains(grenoble / "five-nodes.csv").subset(["n32", "n3", "n4", "n24", "n27"])
    df, mh = search(network).best, search(network, "mh").best
    assert (df.route, mh.route) == (("n32", "n3", "n24", "n27"), ("n32", "n24", "n27"))
    assert (df.rate, mh.rate) == pytest.approx((3.723865, 2.479065), abs=1e-6)
    assert df.slots == pytest.approx([0.5510, 0.2125, 0.2365], abs=1e-4)


@pytest.mark.parametrize(
    ("strategy", "route", "limit"), [("df", "134", 2.13), ("mh", "134", 3.67), ("sh", "14", 4.86)]
)
@pytest.mark.parametrize("power_db", [-20, 30])
def test_the_limit_and_its_route_do_not_depend_on_the_network_s_power(strategy, route, limit, power_db):
    network = DEMO.scaled(power_db)
    best = search(network, strategy, bits_per_symbol=1).best
    assert best.route == tuple(route)
    assert limit_db(network, best, 1) + power_db == pytest.approx(limit, abs=0.005)


def test_given_shares_are_kept_at_every_power():
    equal = evaluate(THREE, THREE.names, "mh", duplex="half", slots=[0.25, 0.75])
    assert equal.rate == pytest.approx(math.log2(5) / 8)
    assert limit_db(THREE, equal, 1) == pytest.approx(10 * math.log10(15 / 4))


@pytest.mark.parametrize("strategy", ["df", "mh"])
@pytest.mark.parametrize("count", [16, pytest.param(300, marks=pytest.mark.slow)])
def test_routes_equal_brute_force_under_every_option(strategy, count):
    for index, network in enumerate(oracle.random_networks(14, count, [4, 5, 6, 6, 7])):
        rates = {
            route: oracle.half_duplex_rate(network, route, strategy) for route in oracle.all_routes(network)
        }
        highest = max(rates.values())
        result = search(network, strategy)
        assert result.proven
        assert result.best.slots.all()
        assert [result.best.rate, rates[result.best.route]] == pytest.approx([highest] * 2, rel=1e-6)
        for route in list(rates)[index::23]:
            assert evaluate(network, route, strategy, duplex="half").rate == pytest.approx(
                rates[route], rel=1e-6
            )
        for options, allowed in [
            ({"max_nodes": 3}, [rate for route, rate in rates.items() if len(route) <= 3]),
            ({"exclude": ("1",)}, [rate for route, rate in rates.items() if "1" not in route]),
        ]:
            if max(allowed) > 0:
                assert search(network, strategy, **options).best.rate == pytest.approx(max(allowed), rel=1e-6)

        # From another power, the lowest limit for the highest rate leads back to this power.
        louder = network.scaled(17)
        lowest = search(louder, strategy, bits_per_symbol=2 * highest)
        assert lowest.proven
        assert limit_db(louder, lowest.best, 2 * highest) == pytest.approx(-17, abs=1e-4)

        pruned, spare = search(network, strategy, prune_db=2), network.scaled(2)
        assert oracle.half_duplex_rate(spare, pruned.best.route, strategy) >= highest * (1 - 1e-6)
        assert pruned.loss_db == pytest.approx(limit_db(network, pruned.best, 2 * highest), abs=1e-4)
        shorter = [route for route in rates if len(route) < len(pruned.best.route)]
        assert all(oracle.half_duplex_rate(spare, route, strategy) < highest for route in shorter)


def test_a_long_line_is_crossed_in_equal_hops():
    """A hop of d metres takes 1 / log2(1 + 100 / d²), so 5 m is the quickest for each metre."""
    line = Network.from_positions(list(map(str, range(151))), range(151), snr_at_1m_db=20)
    assert search(line, "mh").best.rate == pytest.approx(math.log2(1 + 100 / 5**2) / 2 / 30)
    assert search(line, "mh", max_nodes=11).best.rate == pytest.approx(math.log2(1 + 100 / 15**2) / 2 / 10)


def test_a_search_that_is_cut_short_says_so():
    network = Network.from_positions(list(map(str, range(60))), np.random.default_rng(1).random((60, 2)) * 9)
    result = search(network, time_limit_s=1e-9)
    assert not result.proven
    assert 0 < result.best.rate < result.upper_bound


def test_the_paper_s_router_keeps_its_own_route_though_a_relay_gets_no_time():
    best = search(DEMO, algorithm="mspa").best
    assert best.route == DEMO.names
    assert best.slots == pytest.approx([0.7133, 0, 0.2867], abs=1e-4)


def test_the_summary_gives_the_shares_here_and_at_the_limit():
    options = RouteOptions(duplex="half", bits_per_symbol=2 * 1.307376)
    result = find_route(DEMO, "1", "4", options)
    record = json.loads(json.dumps(summary.as_record(DEMO, result, options), allow_nan=False))
    assert record["slots"] == pytest.approx([0.7133, 0.2867], abs=1e-4)
    assert record["slots_at_limit"] == pytest.approx([0.7558, 0.2442], abs=1e-4)
    assert "1 sends for 71.33%, 3 sends for 28.67%" in summary.as_text(DEMO, result, options)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"duplex": "halve"}, "half"),
        ({"duplex": "half", "window": 1}, "needs full duplex"),
        ({"duplex": "half", "codewords": "correlated"}, "need full duplex"),
        ({"slots": [0.5, 0.5]}, "need duplex 'half'"),
        ({"duplex": "half", "slots": [0.5, 0.6]}, "adding up to 1"),
        ({"duplex": "half", "slots": [1]}, "2 senders"),
    ],
)
def test_bad_input_is_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        evaluate(THREE, THREE.names, **options)
