import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from sdrcoop.config.code import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.relay import make_plan
from sdrcoop.relay.ideal import simulate_chunk
from sdrcoop.routing import (
    Fading,
    Network,
    RouteOptions,
    evaluate,
    find_route,
    limit_db,
    outage_limit_db,
    read_gains,
)

CODE = CodeConfig()
DEMO = Network.from_positions("1234", [0, -0.2, 1, 1.75])
LINE = Network.from_positions("abcde", [0, 0.5, 2, 3, 4])


class Scheme:
    """A route, with powers counted from its Gaussian limit."""

    def __init__(self, network, route=None, code=CODE, strategy="df", codewords="independent", **options):
        route = tuple(route or network.names)
        rate = evaluate(network, route, strategy, codewords, options.get("window"))
        bits = code.rate * {"bpsk": 1, "qpsk": 2, "16qam": 4}[code.modulation]
        self.limit_db = limit_db(network, rate, bits, options.get("coherent", False))
        order = [network.index(name) for name in route]
        self.snr = network.snr[np.ix_(order, order)] * 10 ** (self.limit_db / 10)
        self.plan = make_plan(self.snr, code, strategy=strategy, splits=rate.splits, **options)

    def counts(self, above_db, packets=256, seed=(1,)):
        return simulate_chunk(self.plan, self.snr * 10 ** (above_db / 10), packets, seed)

    def per(self, above_db, packets=256):
        packets, errors, *_ = self.counts(above_db, packets)[-1]
        return errors / packets

    def assert_works_within(self, gap_db, packets=256):
        assert self.per(-0.1, 64) > 0.9
        assert self.per(gap_db, packets) < 0.1
        assert not self.counts(20, 128)[:, 1:].any()


def random_route(seed):
    """MSPA's route, with a relay or more, over 3 to 6 nodes with missing and one-way links."""
    random = np.random.default_rng(seed)
    while True:
        names = "abcdef"[: random.integers(3, 7)]
        snr = 10 ** random.uniform(0, 3, (len(names),) * 2) * (random.random((len(names),) * 2) > 0.25)
        np.fill_diagonal(snr, 0)
        if np.linalg.matrix_power(snr + np.eye(len(names)), 5)[0, -1] > 0:
            network = Network(tuple(names), snr)
            options = RouteOptions(algorithm="mspa", prune_db=0.1 if seed % 2 else None)
            route = find_route(network, names[0], names[-1], options).best.route
            if len(route) > 2:
                return network, route


def test_df_on_the_demo_line_comes_within_1_6_db_of_its_limit():
    scheme = Scheme(DEMO)
    assert scheme.limit_db == pytest.approx(-2.29, abs=0.01)
    scheme.assert_works_within(1.6, packets=1024)


@pytest.mark.parametrize("route", ["n32 n4 n3 n24 n27", "n32 n3 n24 n27"])
def test_df_on_a_measured_network_comes_within_2_db(grenoble, route):
    Scheme(read_gains(grenoble / "five-nodes.csv"), route.split()).assert_works_within(2.0)


@pytest.mark.parametrize("seed", range(12))
def test_df_on_random_networks_comes_within_2_db(seed):
    Scheme(*random_route(seed)).assert_works_within(2.0)


@pytest.mark.parametrize(
    ("scheme", "gap_db"),
    [
        (lambda: Scheme(DEMO, code=CodeConfig(modulation="bpsk")), 2.2),
        (lambda: Scheme(DEMO, code=CodeConfig(modulation="16qam")), 2.7),
        (lambda: Scheme(DEMO, code=CodeConfig(info_bits=4000, rate=0.75)), 2.2),
        (lambda: Scheme(DEMO, "14", strategy="sh"), 1.3),
        (lambda: Scheme(DEMO, "134", strategy="mh"), 1.5),
        (lambda: Scheme(Network.from_positions("abcde", range(5)), window=2), 2.2),
        (lambda: Scheme(LINE, codewords="correlated", coherent=True), 2.0),
        (lambda: Scheme(LINE, codewords="correlated"), 2.8),
    ],
    ids=["bpsk", "16qam", "base graph 1", "sh", "mh", "local df", "coherent splits", "splits"],
)
def test_every_kind_of_scheme_works_near_its_own_limit_and_not_below(scheme, gap_db):
    scheme().assert_works_within(gap_db)


@pytest.mark.parametrize(
    ("code", "gap_db", "packets"),
    [
        (CodeConfig(info_bits=8448, iterations=50), 1.0, 320),
        (CodeConfig(rate=0.75, modulation="16qam"), 2.1, 2000),
    ],
)
def test_relays_with_a_lower_order_bring_df_closer_to_its_limit(code, gap_db, packets):
    scheme = Scheme(DEMO, code=code, mixed_modulation=True)
    assert not scheme.plan.is_uniform
    assert Scheme(DEMO, code=code).plan.is_uniform
    scheme.assert_works_within(gap_db, packets)
    assert scheme.per(300, 16) == 0


def test_correlated_codewords_beat_independent_ones_on_the_paper_s_line():
    correlated, independent = Scheme(LINE, codewords="correlated", coherent=True), Scheme(LINE)
    power_db = correlated.limit_db + 2.2
    assert correlated.per(power_db - correlated.limit_db) < 0.02
    assert independent.per(power_db - independent.limit_db) > 0.9


def test_multi_hop_never_works_where_interference_bars_it():
    plan = make_plan(DEMO.snr, CODE, strategy="mh")
    assert simulate_chunk(plan, DEMO.snr * 1e6, 64, [1])[-1, 1] > 32


def test_a_relay_that_forwards_wrong_bits_harms_a_node_that_would_manage_alone():
    snr = np.array([[0, 0.7, 2.5], [0, 0, 30], [0, 0, 0]])
    errors = {
        policy: simulate_chunk(make_plan(snr, CODE, strategy="df", on_failure=policy), snr, 128, [1])[
            :, 1
        ].tolist()
        for policy in ("silent", "forward")
    }
    assert errors == {"silent": [128, 0], "forward": [128, 128]}


def test_lost_packets_count_with_their_best_guess_bits():
    plan = make_plan(np.zeros((3, 3)), CODE, strategy="df")
    for packets, packet_errors, bit_errors, squares, *by_burst in simulate_chunk(
        plan, np.zeros((3, 3)), 1001, [1]
    ):
        assert by_burst == [126 * 8**2, pytest.approx(126 * 4000**2, rel=0.01), 126]
        assert packets == packet_errors == 1008
        mean = bit_errors / packets
        assert mean == pytest.approx(500, abs=2)
        assert squares / packets - mean**2 == pytest.approx(250, rel=0.2)


@pytest.mark.parametrize(
    ("route", "fading", "outage"),
    [("sd", Fading("rayleigh"), 0.1), ("srd", Fading("rayleigh"), 0.1), ("srd", Fading("rician", 6), 0.2)],
)
def test_under_fading_the_per_is_within_2_db_of_the_outage(route, fading, outage):
    network = Network(tuple(route), np.ones((len(route),) * 2))
    code = CodeConfig(info_bits=256)
    plan = make_plan(network.snr, code, strategy="df", messages=2, fading=fading)
    at_outage = network.scaled(outage_limit_db(network, evaluate(network, network.names), 1, fading, outage))
    below, above = (simulate_chunk(plan, at_outage.scaled(db).snr, 8000, [1], fading)[-1] for db in (0, 2))
    assert below[1] / below[0] > outage > above[1] / above[0]


def test_a_fade_lasts_for_one_burst():
    plan = make_plan(np.ones((2, 2)), CodeConfig(info_bits=256), strategy="sh")
    packets, errors, *_, failed_bursts = simulate_chunk(
        plan, np.ones((2, 2)) * 3, 4000, [1], Fading("rayleigh")
    )[0]
    assert 0.3 < errors / packets < 0.45
    assert errors > 6.5 * failed_bursts


def test_under_fading_a_relay_that_is_heard_alone_can_be_decoded():
    plan = make_plan(np.ones((3, 3)) * [1, 10, 0.5], CODE, strategy="df", fading=Fading("rayleigh"))
    assert not simulate_chunk(plan, np.eye(3, k=1) * 2, 64, [1])[:, 1].any()


@pytest.mark.parametrize("above_db", [60, 300])
def test_there_is_no_floor_at_any_power(above_db):
    assert not Scheme(DEMO).counts(above_db, 64)[:, 1:].any()


def test_the_result_follows_from_the_seed():
    scheme = Scheme(DEMO)
    results = [scheme.counts(1, 64, seed).tolist() for seed in ([1], [1], [2], [1, 0])]
    assert results[0] == results[1]
    assert results[0] not in results[2:]


def test_memory_is_flat():
    scheme, peaks = Scheme(DEMO), []
    for packets in (1024, 1024, 4096):
        tracemalloc.start()
        scheme.counts(3, packets)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.05 * peaks[1]


@pytest.mark.parametrize("every_kernel", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_cpu_without_wide_vectors_gives_the_same_counts(every_kernel):
    cases = [(CODE, 1.0), (CodeConfig(info_bits=100, modulation="16qam"), 2.0)]
    schemes = [(Scheme(DEMO, code=code), above_db) for code, above_db in cases]
    jobs = [(scheme.plan, scheme.snr * 10 ** (above_db / 10), 128, [1]) for scheme, above_db in schemes]
    half = make_plan(DEMO.scaled(12).snr, CodeConfig(modulation="64qam"), strategy="df", duplex="half")
    jobs.append((half, DEMO.scaled(14).snr, 128, [1], Fading("rician", 3)))
    if every_kernel:
        thorough = CodeConfig(rate=0.75, modulation="16qam", iterations=50)
        mixed = Scheme(DEMO, code=thorough, mixed_modulation=True)
        jobs.append((mixed.plan, mixed.snr * 10**0.17, 128, [1]))
    script = (
        "import pickle, sys; from sdrcoop.relay.ideal import simulate_chunk;"
        "print([simulate_chunk(*job).tolist() for job in pickle.load(sys.stdin.buffer)])"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    there = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(jobs), env=environment)
    here = [simulate_chunk(*job).tolist() for job in jobs]
    assert all(counts[-1][2] > 100 for counts in here)
    assert there.decode().strip() == str(here)


@pytest.mark.parametrize(
    ("snr", "packets", "seed", "complaint"),
    [(np.ones((3, 3)), 8, [1], "has 3"), (DEMO.snr, -8, [1], "negative"), (DEMO.snr, 8, [-1], "negative")],
)
def test_bad_input_is_refused(snr, packets, seed, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate_chunk(make_plan(DEMO.snr, CODE, strategy="mh"), snr, packets, seed)
