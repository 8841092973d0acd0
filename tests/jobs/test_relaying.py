"""The whole chain on simulated radios, held to the limits of information theory."""

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.config import CodeConfig, Experiment, RadioConfig, SchemeConfig, SimConfig, Testbed, sim_network
from sdrcoop.routing import RouteOptions, evaluate, find_route, limit_db
from tests.support import BURST, df, events, from_matrix, line, pers, random_network

DEMO_LIMIT_DB = -2.29 - 20
LOUD = {"max_tx_gain_db": 0.0}


@pytest.fixture
def run(tmp_path):
    folders = (tmp_path / f"run{k}" for k in range(99))
    return lambda testbed, experiment, **options: sdrcoop.run(
        testbed, experiment, next(folders), report=False, **options
    )


def assert_near_the_limit(result):
    below, near, far = pers(result)
    assert below > 0.9
    assert near <= 0.1
    assert far == 0


def around(limit):
    return (limit - 0.1, limit + 2.5, limit + 20)


def test_df_on_the_demo_line_works_near_its_limit_never_below_it_and_has_no_floor(run):
    result = run(line(), df(power_db=around(DEMO_LIMIT_DB), packets=2 * BURST))
    assert result.schemes[0].limit_db == pytest.approx(DEMO_LIMIT_DB, abs=0.1)
    assert_near_the_limit(result)


def test_df_delivers_over_the_measured_five_node_network(run, grenoble):
    testbed = Testbed(radio=RadioConfig(backend="sim"), sim=SimConfig(gains=str(grenoble / "five-nodes.csv")))
    limit = -10 * np.log10(4**6.758524 - 1)
    experiment = Experiment(source="n32", destination="n27", schemes=(SchemeConfig(),), packets=1)
    result = run(testbed, structs.replace(experiment, power_db=around(limit)))
    assert (result.schemes[0].route, result.schemes[0].dropped) == (("n32", "n3", "n24", "n27"), ("n4",))
    assert "dropped n4" in events(result, "routed")[0].message
    assert_near_the_limit(result)
    whole = run(testbed, structs.replace(experiment, power_db=(limit + 2.5,), prune_db=0.0))
    assert (whole.schemes[0].route, pers(whole)) == (("n32", "n4", "n3", "n24", "n27"), [0])


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 40))]
)
def test_df_works_near_the_limit_on_random_networks(run, tmp_path, seed):
    testbed = from_matrix(tmp_path, random_network(seed), LOUD, seed=seed)
    network = sim_network(testbed)
    best = find_route(network, "1", network.names[-1], RouteOptions(algorithm="brute")).best
    assert_near_the_limit(run(testbed, df(network.names[-1], power_db=around(limit_db(network, best, 1.0)))))


@pytest.mark.parametrize(
    ("code", "bits_per_symbol", "gap_db"),
    [
        (CodeConfig(modulation="bpsk"), 0.5, 2.5),
        (CodeConfig(modulation="16qam"), 2.0, 3.0),
        (CodeConfig(info_bits=64), 1.0, 5.0),
        (CodeConfig(info_bits=8448, rate=1 / 3, modulation="bpsk"), 1 / 3, 2.0),
    ],
    ids=["bpsk", "16qam", "short", "long"],
)
def test_other_codes_and_modulations_keep_to_their_limits(run, code, bits_per_symbol, gap_db):
    limit = 10 * np.log10(2**bits_per_symbol - 1) - 20  # node 3 hears the source at 20 dB
    result = run(line(seed=4), df(route="134", code=code, burst=3, power_db=(limit - 1, limit + gap_db)))
    assert result.schemes[0].limit_db == pytest.approx(limit, abs=0.1)
    below, above = pers(result)
    assert below > 0.9
    assert above <= 0.1


def test_mh_treats_the_other_senders_as_noise_where_df_combines_them(run):
    schemes = tuple(SchemeConfig(strategy=s, route=tuple("1234")) for s in ("mh", "df"))
    result = run(line(), Experiment(source="1", destination="4", power_db=(0.0,), packets=1, schemes=schemes))
    mh, cooperative = result.schemes
    assert mh.limit_db is None
    assert result.curve(mh)[0].per >= 7 / 8  # a burst's first or last message meets less interference
    assert result.curve(cooperative)[0].per == 0


def test_local_df_combines_only_the_last_senders(run):
    testbed = line((0, 1, 2, 3))
    local, whole = (evaluate(sim_network(testbed), testbed.names, window=k) for k in (1, None))
    limit = limit_db(sim_network(testbed), local, 1.0)
    assert limit > limit_db(sim_network(testbed), whole, 1.0) + 1.5
    result = run(testbed, df(route="1234", window=1, power_db=(limit - 0.1, limit + 3)))
    assert pers(result)[0] >= 7 / 8
    assert pers(result)[1] == 0
    assert pers(run(testbed, df(route="1234", power_db=(limit - 0.1,)))) == [0]


def test_power_splits_on_radios_get_no_coherent_gain_and_say_so(run):
    testbed = line((0, 0.5, 2, 3, 4), LOUD)
    rate = evaluate(sim_network(testbed), testbed.names, codewords="correlated")
    coherent, free = (limit_db(sim_network(testbed), rate, 1.0, coherent=c) for c in (True, False))
    result = run(testbed, df("5", "12345", "correlated", burst=4, power_db=(coherent + 2, free + 3)))
    assert result.schemes[0].limit_db == pytest.approx(free, abs=0.3)
    assert pers(result) == [1, 0]
    assert any("no coherent gain" in caveat for caveat in result.caveats)


def test_a_relay_that_forwards_wrong_decisions_harms_the_nodes_after_it(run, tmp_path):
    # Node 3 could decode the source alone, and trusts the relay, which hears next to nothing.
    testbed = from_matrix(tmp_path, np.array([[0, 10, 28], [0, 0, 28], [0, 0, 0]], float))
    silent, forward = (
        run(testbed, df("3", "123", power_db=(-20.0,), on_failure=policy)) for policy in ("silent", "forward")
    )
    assert pers(silent, "2") == pers(forward, "2") == [1]
    assert pers(silent) == [0]
    assert pers(forward)[0] > 0.5
    assert 0.3 < silent.curve(silent.schemes[0], "2")[0].ber <= 0.52  # best guesses are counted


def test_muted_duplex_works_where_the_own_signal_cannot_be_cancelled(run):
    testbed = line(self_interference_db=85)
    full, muted = (run(testbed, df(power_db=(-19.5,), duplex=duplex)) for duplex in ("full", "muted"))
    assert pers(full)[0] > 0.5
    assert pers(muted) == [0]
    assert "muted" in events(full, "self_interference")[0].message
    assert any("muted" in caveat for caveat in muted.caveats)


def test_fast_drift_at_2p4_ghz_is_followed(run):
    testbed = line(radio={"frequency_hz": 2.44e9}, seed=4, drift_ppm_per_minute=10)
    assert pers(run(testbed, df(power_db=(-20.0,), packets=3 * BURST))) == [0]


def test_a_power_between_the_attenuators_steps_is_really_sent(run):
    low, high = run(line((0, 1)), df("2", power_db=(-10.0, -9.8), packets=2 * BURST)).points
    assert high.sinr_db - low.sinr_db == pytest.approx(0.2, abs=0.08)


def test_an_earlier_sounding_is_reused_and_a_stale_one_is_flagged(run, tmp_path):
    gains = sdrcoop.measure(line(), tmp_path / "before", report=False).folder / "gains.csv"
    result = run(line(), df(power_db=(-19.5,)), gains=gains)
    assert ([s.purpose for s in result.soundings], pers(result)) == (["given"], [0])
    assert not events(result, "channel_moved")
    assert events(run(line(snr_at_1m_db=10), df(power_db=(-19.5,)), gains=gains), "channel_moved")
