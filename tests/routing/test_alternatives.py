import numpy as np
import pytest

from sdrcoop.routing import Network, RouteOptions, find_route, limit_db, next_best_routes
from tests.routing import oracle

DEMO = Network.from_positions("1234", [0, -0.2, 1, 1.75])


def others(route, count=9, **options):
    routes, proven = next_best_routes(DEMO, tuple(route), count, RouteOptions(**options))
    assert proven
    return {"".join(rate.route): round(limit_db(DEMO, rate, 1), 2) for rate in routes}


def test_the_demo_line_s_routes_come_in_the_order_of_their_limits():
    assert list(others("1234", bits_per_symbol=1).items()) == [
        ("134", 0),
        ("1324", 0),
        ("124", 2.3),
        ("14", 4.86),
    ]


def test_routes_that_never_work_or_only_repeat_another_are_left_out():
    assert others("134", strategy="mh", bits_per_symbol=1) == {"14": 4.86}
    assert "1324" not in others("134", duplex="half", bits_per_symbol=1)
    assert others("14", strategy="sh") == {}


def test_the_options_bind_the_alternatives():
    assert list(others("1234", exclude=("2",))) == ["134", "14"]
    assert list(others("1234", max_nodes=3)) == ["134", "124", "14"]
    assert list(others("14", prune_db=9)) == ["134", "124"]


@pytest.mark.parametrize("strategy", ["df", "mh"])
def test_alternatives_are_the_runners_up_of_brute_force(strategy):
    for network in oracle.random_networks(2, 8, [5, 6]):
        options = RouteOptions(strategy=strategy)
        best = find_route(network, "0", network.names[-1], options).best
        snrs = sorted(
            (oracle.lowest_snr(network, r, strategy) for r in oracle.all_routes(network)), reverse=True
        )
        routes, _ = next_best_routes(network, best.route, 3, options)
        assert [rate.snr.min() for rate in routes] == pytest.approx(
            [snr for snr in snrs[1:4] if snr], rel=1e-6
        )


def test_a_large_network_gets_nearby_routes_that_are_not_proven():
    network = Network.from_positions(list(map(str, range(30))), np.random.default_rng(1).random((30, 2)))
    options = RouteOptions(strategy="mh", duplex="half")
    best = find_route(network, "0", "29", options).best
    routes, proven = next_best_routes(network, best.route, 3, options)
    rates = [rate.rate for rate in (best, *routes)]
    assert not proven
    assert len({rate.route for rate in (best, *routes)}) == 4
    assert rates == sorted(rates, reverse=True)
