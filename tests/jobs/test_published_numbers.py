"""What a run says of its thresholds and gains, in the terminal, the API and summary.csv."""

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.cli.terminal import show_run
from sdrcoop.config import Experiment, SchemeConfig
from sdrcoop.controller.scoring import score
from sdrcoop.results.statements import headline
from tests.support import DEMO_LINE, When, df, interrupt, table

LINE = sdrcoop.Network.from_positions("1234", DEMO_LINE)
BOTH = Experiment(source="1", destination="4", schemes=(SchemeConfig(), SchemeConfig(strategy="mh")))
ONE_HOP = structs.replace(BOTH, schemes=(SchemeConfig(strategy="sh"),))


@pytest.fixture
def simulate(tmp_path):
    def job(experiment, folder="out", network=LINE, observer=None, **changes):
        experiment, out = structs.replace(experiment, **changes), tmp_path / folder
        return sdrcoop.simulate(
            network, experiment, out, workers=1, resume=True, report=False, observer=observer
        )

    return job


def test_the_summary_gives_each_senders_power_the_total_and_the_energy(simulate, capsys):
    run = simulate(BOTH)
    cooperative, multi_hop = rows = table(run.folder / "summary.csv")
    assert ",".join(cooperative).startswith(
        "strategy,route,duplex,limit_db,threshold_db,threshold_low_db,threshold_high_db,total_power_db,"
        "behind_db,behind_low_db,behind_high_db"
    )
    for row, senders in zip(rows, (3, 2), strict=True):
        low, db, high = (float(row[f"threshold{end}_db"]) for end in ("_low", "", "_high"))
        assert db - 0.15 < low < db < high < db + 0.15
        assert float(row["total_power_db"]) == pytest.approx(db + 10 * np.log10(senders), abs=0.002)
        per_bit = senders * 10 ** (db / 10) * 1024 / (0.9 * 1000)
        assert float(row["energy_per_bit_db"]) == pytest.approx(10 * np.log10(per_bit), abs=0.002)
    assert float(cooperative["behind_db"]) == 0
    assert 1.8 < float(multi_hop["behind_low_db"]) < float(multi_hop["behind_high_db"]) < 2.4
    show_run(run)
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("for each sender", "in total power", "95% intervals"))
    spent = [(point.per, point.packets) for scheme in run.schemes for point in run.curve(scheme)]
    assert sum(packets for per, packets in spent if per > 0.7) < 0.1 * sum(packets for _, packets in spent)


def test_no_error_in_a_few_long_bursts_is_a_weak_bound(simulate):
    (point,) = [p for p in simulate(df(power_db=(3.0,), packets=500, burst=64)).points if p.node == "4"]
    assert (point.packets, point.packet_errors) == (512, 0)
    assert point.per_interval == point.per_burst_interval
    assert 0.2 < point.per_interval[1] <= 1 - 0.025 ** (1 / 8)
    (point,) = simulate(ONE_HOP, "sh", power_db=(9.0,), packets=500, burst=64).points
    assert point.per_interval[1] == pytest.approx(1 - 0.025 ** (1 / 512))


def test_simulate_counts_by_burst_and_seeds_each_chunk_anew(simulate):
    run = simulate(df(power_db=(-0.85,), packets=256, burst=64))
    first, second = (block for block in run.blocks() if block.node == "4")
    assert first.bit_errors != second.bit_errors
    (point,) = run.curve(run.schemes[0])
    assert np.ptp(point.per_interval) > 3 * 2 * 1.96 * np.sqrt(point.per * (1 - point.per) / 256)


def test_a_coarse_sweep_gives_brackets_and_says_so_in_the_terminal(simulate, capsys):
    run = simulate(BOTH, power_db=(-5.0, 0.0, 5.0), packets=100)
    cooperative, multi_hop = table(run.folder / "summary.csv")
    assert (cooperative["threshold_db"], multi_hop["behind_db"], run.threshold_db(run.schemes[0])) == (
        "",
        "",
        None,
    )
    assert (float(cooperative["threshold_low_db"]), float(multi_hop["threshold_high_db"])) == (-5, 5)
    assert float(multi_hop["behind_low_db"]) < 2 < float(multi_hop["behind_high_db"])
    show_run(run)
    assert "only bracket the threshold of DF 1>2>3>4, MH 1>3>4" in capsys.readouterr().out


def test_target_per_moves_the_threshold(simulate):
    run = simulate(ONE_HOP, target_per=0.01, packets=4000)
    (row,) = run.standings
    assert row.threshold.db - run.threshold_db(row.scheme, 0.1) == pytest.approx(0.26, abs=0.06)
    assert "reaches 1% PER" in headline(run)


def test_precision_db_measures_on_until_the_gain_is_that_precise_also_when_interrupted(simulate):
    rough = simulate(BOTH, "rough", packets=100)
    assert rough.standings[1].behind.margin_db > 0.08
    run = simulate(BOTH, packets=100, precision_db=0.05)
    assert 0.025 < run.standings[1].behind.margin_db <= 0.05
    assert len(run.caveats) == 1
    late = When(len(list(run.bursts())) - 3, interrupt)
    with pytest.raises(KeyboardInterrupt):
        simulate(BOTH, "broken", observer=late, packets=100, precision_db=0.05)
    assert simulate(BOTH, "broken", packets=100, precision_db=0.05).standings == run.standings


def test_a_precision_that_listed_powers_cannot_give_is_a_caveat(simulate):
    run = simulate(ONE_HOP, power_db=(0.0, 10.0), packets=100, precision_db=0.1)
    assert "precision_db = 0.1 was not reached for SH 1>4." in run.caveats


def test_resuming_adds_packets_and_powers_to_a_finished_run_and_takes_none_away(simulate):
    first = list(simulate(ONE_HOP, power_db=(6.0,), packets=256).blocks())
    more = simulate(ONE_HOP, power_db=(5.5, 6.0), packets=512)
    assert [(point.power_db, point.packets) for point in more.points] == [(5.5, 512), (6.0, 512)]
    assert list(more.blocks())[:2] == first
    assert (more.finished, more.experiment["packets"]) == (True, 512)
    for less in ({"power_db": (5.5,), "packets": 512}, {"power_db": (5.5, 6.0), "packets": 300}):
        with pytest.raises(sdrcoop.InputError, match="may be added, and not taken away"):
            simulate(ONE_HOP, **less)


def test_relays_that_do_not_relay_are_named(simulate):
    network = sdrcoop.Network.from_db("123", np.array([[0, 0.5, 5], [0, 0, 5], [0, 0, 0]]))
    idle, working = (
        simulate(df("3", "123", packets=200), str(db), network, power_db=(db,)) for db in (0.0, 3.0)
    )
    assert "relays are not relaying" in idle.caveats[1]
    assert "'2' loses" in idle.caveats[1]
    assert len(working.caveats) == 1


def test_a_wrong_payload_counts_though_its_crc_held_and_so_does_a_failed_crc():
    truth = np.zeros((3, 8), np.uint8)
    decided = np.array([[0] * 8, [1, 1] + [0] * 6, [0] * 8], np.uint8)
    assert score(truth, decided, np.array([True, True, False])) == (3, 2, 2, 4)
