"""Comparisons stay true when the channel moves under them."""

import itertools
import math

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.config import Experiment, SchemeConfig
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.hosts import hosts_for
from sdrcoop.jobs.run import run_experiment
from sdrcoop.radio.air import Air
from sdrcoop.results.statements import headline
from sdrcoop.routing import evaluate, limit_db
from tests.support import BURST, df, events, line, table

DF, MH = SchemeConfig(strategy="df", route=tuple("1234")), SchemeConfig(strategy="mh", route=tuple("134"))
STEADY_GAIN_DB = 2.0
"""Of DF over MH on the demo line, which the demo's test holds it to."""


class Moving(sdrcoop.Observer):
    """Before burst k, each link is moved by `change_db(k)`, a number or a matrix."""

    def __init__(self, testbed, change_db):
        self.air, self.change_db, self.history = Air(testbed), change_db, []
        self.start_db = self.air.snr_db

    def progress(self, task, done, total, detail=""):
        if detail and done < total:
            self.history.append(self.start_db + self.change_db(len(self.history)))
            for (i, tx), (j, rx) in itertools.permutations(enumerate(self.air.names), 2):
                self.air.set_link(tx, rx, self.history[-1][i, j])

    def mean_limit_db(self, config):
        networks = [sdrcoop.Network.from_db(self.air.names, snr_db) for snr_db in self.history]
        return np.mean([limit_db(n, evaluate(n, config.route, config.strategy), 1.0) for n in networks])


def run_moving(out, change_db, experiment, testbed=None):
    testbed = testbed or line(seed=experiment.seed)
    mover = Moving(testbed, change_db)
    agents = Agents(testbed, hosts_for(testbed, mover.air))
    run_experiment(testbed, experiment, out, agents=agents, observer=mover)
    return sdrcoop.read_run(out), mover


def falling(seed):
    return lambda k: -3 * min(k / 50, 1)


def dropping(seed):
    moment = np.random.default_rng(seed).integers(3, 40)
    return lambda k: -2.0 * (k >= moment)


def wandering(seed):
    """Each link on its own, by 1 dB RMS, with periods of 25 to 100 bursts."""
    rng = np.random.default_rng(seed)
    turns, periods = rng.random((3, 4, 4)), rng.uniform(25, 100, (3, 4, 4))
    return lambda k: math.sqrt(2 / 3) * np.sin(2 * np.pi * (turns + k / periods)).sum(axis=0)


@pytest.mark.parametrize(
    ("change", "seed"),
    [
        pytest.param(change, seed, marks=[pytest.mark.slow] * ((change, seed) != (dropping, 1)))
        for change in (falling, dropping, wandering)
        for seed in range(1, 6)
    ],
)
def test_the_gain_of_df_over_mh_holds_while_the_channel_moves(tmp_path, change, seed):
    experiment = Experiment(source="1", destination="4", packets=5 * BURST, seed=seed, schemes=(DF, MH))
    run, mover = run_moving(tmp_path, change(seed), experiment)
    # The truth is the steady gain, plus what the links' movement did to the two limits on average.
    true_db = STEADY_GAIN_DB - 2.29 + mover.mean_limit_db(MH) - mover.mean_limit_db(DF)
    cooperative, multi_hop = run.standings
    print(f"true {true_db:.2f}, measured {multi_hop.behind}, over the limit {cooperative.above_limit_db:.2f}")
    assert multi_hop.behind.db == pytest.approx(true_db, abs=0.3)
    assert multi_hop.above_limit_db == pytest.approx(1.15, abs=0.2)
    assert cooperative.limit_db == pytest.approx(mover.mean_limit_db(DF), abs=0.3)
    assert any("The channel moved" in caveat for caveat in run.caveats)


def test_schemes_that_tie_still_tie_at_listed_powers_while_every_link_fades(tmp_path):
    schemes = tuple(SchemeConfig(strategy=strategy, route=("1", "2")) for strategy in ("df", "mh"))
    powers = tuple(np.arange(-19, -15.9, 0.5).tolist())
    experiment = Experiment(
        source="1", destination="2", power_db=powers, packets=4 * 28, burst=2, schemes=schemes
    )
    run, _ = run_moving(tmp_path, lambda k: -2.5 * k / 56, experiment, line((0, 1)))
    behind = next(row.behind for row in run.standings if not row.leads)
    assert behind.low_db <= 0 <= behind.db < 0.25
    assert "cannot be told apart" in headline(run)
    assert [row.above_limit_db for row in run.standings] == pytest.approx([1.15, 1.15], abs=0.2)
    rows = table(tmp_path / "summary.csv")
    assert [float(row["limit_db"]) for row in rows] == pytest.approx([-18.75, -18.75], abs=0.1)
    order = [burst.scheme for burst in run.bursts()]
    assert max(abs(np.cumsum(np.where(np.array(order) == 1, 1, -1)))) <= 2
    assert order[::2] not in ([1] * 28, [2] * 28)


@pytest.mark.parametrize(("change_db", "flagged"), [(0.15, False), (-0.5, True)])
def test_half_a_decibel_is_flagged(tmp_path, change_db, flagged):
    experiment = df("2", power_db=(-15.0,), packets=3 * 14, burst=1)
    run, _ = run_moving(tmp_path, lambda k: change_db * (k > 0), experiment, line((0, 1)))
    assert bool(events(run, "channel_moved")) == (len(run.caveats) > 1) == flagged
    assert [sounding.purpose for sounding in run.soundings] == ["route", "check"]
    assert [probe.snr_db for probe in run.probes()] == pytest.approx([20, *[20 + change_db] * 2], abs=0.1)


def test_the_limit_follows_a_link_that_fell_between_soundings(tmp_path):
    experiment = df("2", packets=4 * 28, burst=2, resound_interval_s=2.0)
    run, _ = run_moving(tmp_path, lambda k: -2.0 * (k > 1), experiment, line((0, 1)))
    assert run.standings[0].above_limit_db == pytest.approx(1.15, abs=0.2)


def test_a_drifting_run_gives_the_same_counts_however_it_is_interrupted(tmp_path):
    class Stop(sdrcoop.Observer):
        left = 5

        def progress(self, task, done, total, detail=""):
            self.left -= bool(detail and done < total)
            if self.left < 0:
                raise KeyboardInterrupt

    testbed = line((0, 1, 2), trend_db_per_minute=-15, shadowing_db=0.5, shadowing_time_s=3)
    experiment = structs.replace(df("3", packets=28, burst=1), precision_db=0.3)
    whole = sdrcoop.run(testbed, experiment, tmp_path / "whole", report=False)
    assert any(burst.power_db != burst.nominal_db for burst in whole.bursts())
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            sdrcoop.run(testbed, experiment, tmp_path / "broken", resume=True, observer=Stop())
    sdrcoop.run(testbed, experiment, tmp_path / "broken", resume=True, report=False)
    for name in ("ber.csv", "summary.csv"):
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_a_sweep_that_follows_the_channel_stays_within_the_gain_limit_and_replays(tmp_path):
    experiment, testbed = (
        df("2", packets=28, burst=1, capture="all"),
        line((0, 1), {"max_tx_gain_db": -20.0}, snr_at_1m_db=3),
    )
    run, _ = run_moving(tmp_path, lambda k: -2.0 * (k > 0), experiment, testbed)
    assert max(burst.power_db for burst in run.bursts()) == 0
    assert any(burst.power_db - burst.nominal_db == 2 for burst in run.bursts())
    assert all(row.replayed == row.live for row in sdrcoop.replay(tmp_path))


def test_a_link_that_is_lost_while_its_radios_work_is_the_channel_and_its_errors_count(tmp_path):
    def shadowed(k):
        return np.where(np.arange(9).reshape(3, 3) == 1, -60.0 * (k == 1), 0)  # the link 1>2

    experiment = df("3", "123", power_db=(-17.0,), packets=3 * 28, burst=2)
    run, _ = run_moving(tmp_path, shadowed, experiment, line((0, 1, 2)))
    assert not events(run, "node_fault")
    assert [(point.packets, point.packet_errors) for point in run.points] == [(84, 28)] * 2


def test_deep_fades_void_no_burst(tmp_path):
    testbed = line((0, 1), {"max_tx_gain_db": 0.0}, snr_at_1m_db=-9, fading="rayleigh", seed=3)
    run = sdrcoop.run(testbed, df("2", power_db=(18.0,), packets=40 * 14, burst=1), tmp_path, report=False)
    assert any(probe.snr_db is None for probe in run.probes())
    assert all(burst.complete for burst in run.bursts())
    assert run.points[0].packet_errors > 0
