import math

import numpy as np
import pytest

from sdrcoop.errors import InputError
from sdrcoop.routing import Network, RouteOptions, evaluate, find_route, limit_db, pruning
from tests.routing import oracle

DEMO = Network.from_positions("1234", [0, -0.2, 1, 1.75], snr_at_1m_db=20)
SCHEMES = [{}, {"strategy": "mh"}, {"window": 1}, {"window": 2}, {"window": 3}]


def find(network, **options):
    return find_route(network, network.names[0], network.names[-1], RouteOptions(**options))


def hold_to_brute_force(network, scores, options, tolerance):
    """`scores` has every route's score, in which a factor of 10 is 10 dB."""
    best = max(scores.values())
    found = find(network, **options)
    assert scores[found.best.route] == pytest.approx(best, rel=tolerance)
    assert (found.proven, found.dropped, found.loss_db) == (True, (), 0)

    for cap in range(2, len(network.names)):
        capped = max(score for route, score in scores.items() if len(route) <= cap)
        if capped > 0:
            result = find(network, max_nodes=cap, **options)
            assert len(result.best.route) <= cap
            assert scores[result.best.route] == pytest.approx(capped, rel=tolerance)
            assert result.proven

    for prune_db in (0, 0.1, 6):
        result = find(network, prune_db=prune_db, **options)
        route, floor = result.best.route, best * 10 ** (-prune_db / 10)
        assert result.shortest
        assert scores[route] >= floor * (1 - tolerance)
        assert all(
            score < floor * (1 + tolerance) for other, score in scores.items() if len(other) < len(route)
        )
        if tolerance < 1e-6:
            assert all(score < floor for other, score in scores.items() if len(other) < len(route))
        as_short = max(score for other, score in scores.items() if len(other) == len(route))
        assert scores[route] == pytest.approx(as_short, rel=tolerance)
        assert result.loss_db == pytest.approx(10 * math.log10(best / scores[route]), abs=1e-4)
        assert set(result.dropped) == set(found.best.route) - set(route)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_search_cap_and_pruning_match_brute_force(scheme):
    for network in oracle.random_networks(1, 32, range(3, 8)):
        scores = {route: oracle.lowest_snr(network, route, **scheme) for route in oracle.all_routes(network)}
        hold_to_brute_force(network, scores, scheme, 1e-9)
        result = find(network, **scheme)
        assert result.upper_bound == pytest.approx(oracle.rate_of(max(scores.values())))


def test_correlated_codewords_match_brute_force():
    for network in [*oracle.random_networks(2, 16, [4, 5, 5, 6]), *oracle.random_networks(3, 1, [7])]:
        routes = oracle.all_routes(network)
        scores = {route: evaluate(network, route, codewords="correlated").snr.min() for route in routes}
        hold_to_brute_force(network, scores, {"codewords": "correlated"}, 1e-5)


@pytest.mark.parametrize("scheme", SCHEMES[1:4], ids=str)
def test_the_route_for_a_code_is_the_one_with_the_lowest_limit(scheme):
    for network in oracle.random_networks(4, 24, range(3, 8)):
        margins = {
            route: min(wanted - 3 * other for wanted, other in oracle.powers(network, route, **scheme))
            for route in oracle.all_routes(network)
        }
        best = find(network, bits_per_symbol=2, **scheme).best
        if max(margins.values()) > 0:
            hold_to_brute_force(network, margins, {"bits_per_symbol": 2, **scheme}, 1e-9)
            assert limit_db(network, best, 2) == pytest.approx(10 * math.log10(3 / max(margins.values())))
        else:
            assert limit_db(network, best, 2) == math.inf
            assert best.route == find(network, **scheme).best.route


@pytest.mark.parametrize("scheme", [*SCHEMES[:3], {"codewords": "correlated"}], ids=str)
def test_the_brute_option_agrees_with_the_search(scheme):
    for network in oracle.random_networks(5, 4, [5]):
        for cap in (None, 5):
            brute = find(network, algorithm="brute", max_nodes=cap, **scheme)
            assert brute.best.rate == pytest.approx(find(network, **scheme).best.rate, rel=1e-5)
            assert brute.proven


def test_on_the_demo_line_df_routes_backward_and_mh_depends_on_the_power():
    for algorithm in ("nnsa", "nna", "mspa", "brute"):
        assert find(DEMO, algorithm=algorithm, prune_db=0.1).best.route == ("1", "2", "3", "4")
        assert find(DEMO, algorithm=algorithm, strategy="mh").best.route == ("1", "4")
        assert find(DEMO, algorithm=algorithm, strategy="mh", bits_per_symbol=1).best.route == ("1", "3", "4")
    assert find(DEMO, strategy="sh").best.rate == pytest.approx(oracle.rate_of(100 / 1.75**2))


def test_the_mspa_is_not_called_optimal_for_correlated_codewords():
    network = Network.from_positions("1234", [(0, 0), (0.418, 0), (0.209, 0.6755), (0.995, 0)])
    result = find(network, algorithm="mspa", codewords="correlated")
    assert (result.best.route, result.proven) == (("1", "2", "4"), False)
    assert result.upper_bound >= 1.316658


def test_excluded_nodes_do_not_relay():
    assert find(DEMO, exclude=("2",)).best.route == ("1", "3", "4")


def test_a_single_hop_without_a_link_has_no_rate():
    chain = Network(tuple("abc"), np.eye(3, k=1))
    assert find(chain, strategy="sh").best.rate == 0


@pytest.mark.parametrize(
    "scheme", [{"codewords": "correlated"}, {"strategy": "mh"}, {"max_nodes": 5}], ids=str
)
def test_out_of_time_it_returns_a_route_and_a_true_bound(scheme):
    network = Network.from_positions(tuple("abcdefgh"), np.arange(8) ** 1.3)
    hurried, best = find(network, time_limit_s=1e-12, **scheme), find(network, **scheme)
    assert best.proven
    assert not hurried.proven
    assert 0 < hurried.best.rate <= best.best.rate * (1 + 1e-5) < hurried.upper_bound


def test_pruning_out_of_steps_keeps_its_promise_and_claims_no_proof(monkeypatch):
    network = Network.from_positions([str(node) for node in range(20)], np.arange(20) ** 1.5)
    monkeypatch.setattr(pruning, "PROOF_STEPS", 0)
    result = find(network, prune_db=3)
    assert result.dropped
    assert 0 < result.loss_db <= 3
    assert not result.shortest


@pytest.mark.parametrize(
    ("ends", "options", "message"),
    [
        ("ax", {}, "no node 'x'"),
        ("aa", {}, "both 'a'"),
        ("da", {}, "'a' cannot be reached from 'd'"),
        ("da", {"strategy": "sh"}, "'a' cannot be reached from 'd'"),
        ("ad", {"exclude": ("b",)}, "without the excluded nodes"),
        ("ad", {"exclude": ("d",)}, "cannot be excluded"),
        ("ad", {"exclude": ("x",)}, "no node 'x'"),
        ("ad", {"exclude": "bc"}, "list of names"),
        ("ad", {"max_nodes": 3}, "at most 3 nodes. The shortest has 4"),
        ("ad", {"max_nodes": 1}, "2 or more"),
        ("ad", {"algorithm": "nna"}, "prematurely"),
        ("ad", {"algorithm": "mpsa"}, "Did you mean 'mspa'"),
        ("ad", {"prune_db": math.nan}, "pruning"),
        ("ad", {"time_limit_s": 0}, "time limit"),
        ("ad", {"bits_per_symbol": -1}, "bits per symbol"),
    ],
)
def test_impossible_requests_are_named(ends, options, message):
    network = Network(tuple("abcde"), [[0, 1, 0, 0, 1], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0] * 5, [0] * 5])
    with pytest.raises(InputError, match=message):
        find_route(network, *ends, RouteOptions(**options))


def test_a_route_with_the_fewest_hops_is_known_to_be_shortest_without_a_search():
    chain = Network(tuple(map(str, range(300))), 10 * np.eye(300, k=1))
    assert find_route(chain, "0", "299", RouteOptions(prune_db=0.1, time_limit_s=1e-9)).shortest
