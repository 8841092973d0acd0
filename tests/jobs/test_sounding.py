import itertools

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.config import SoundingConfig
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.hosts import hosts_for
from sdrcoop.jobs.measure import measure_testbed
from sdrcoop.radio.air import Air
from sdrcoop.results import network_of
from sdrcoop.routing import RouteOptions
from tests.support import events, from_matrix, line, table

NONE = np.nan
SNR_DB = np.array([[NONE, -10, 50, 20], [-9, NONE, NONE, 0], [50, 35, NONE, -5], [NONE, 10, 44, NONE]])


@pytest.mark.parametrize(
    ("seed", "radio", "sim"),
    [(1, {}, {}), (2, {"frequency_hz": 2.44e9, "rx_gain_db": 60}, {}), (3, {}, {"interferer_db": 20})],
    ids=["plain", "clipping", "wifi"],
)
def test_sounding_is_within_0p3_db_of_the_truth_and_reports_absent_links(tmp_path, seed, radio, sim):
    testbed = from_matrix(tmp_path, SNR_DB, radio, seed=seed, noise_figure_spread_db=6, **sim)
    run = sdrcoop.measure(testbed, tmp_path / "out", report=False)
    rows = {(row["tx"], row["rx"]): row for row in table(run.folder / "gains.csv")}
    assert set(rows) == set(itertools.permutations("1234", 2))
    air = Air(testbed)
    for (tx, rx), row in rows.items():
        truth = SNR_DB[int(tx) - 1, int(rx) - 1]
        if np.isnan(truth):
            assert (row["snr_db"], row["heard"], row["detection_limit_db"]) == ("", "false", "-21.0")
        else:
            assert float(row["snr_db"]) == pytest.approx(truth, abs=0.3)
            assert float(row["rx_power_dbfs"]) - float(row["noise_dbfs"]) == pytest.approx(truth, abs=0.3)
            assert float(row["cfo_hz"]) == pytest.approx(air.cfo_hz(tx, rx), abs=30)
    (sounding,) = run.soundings
    assert [node.self_snr_db for node in sounding.levels] == pytest.approx(np.diag(air.snr_db), abs=0.3)
    assert np.ptp([node.noise_dbfs for node in sounding.levels]) > 2
    assert any(link.backoff_db for link in sounding.links) == ("rx_gain_db" in radio)


def test_32_nodes_are_sounded_in_rounds_that_grow_linearly(tmp_path):
    rounds = []
    for count in (2, 4, 32):
        testbed = line(np.arange(count) / 8, snr_at_1m_db=25)
        agents = Agents(testbed)
        measure_testbed(testbed, tmp_path / str(count), agents=agents)
        rounds.append(agents.rounds)
    assert (rounds[2] - rounds[1]) / 28 == (rounds[1] - rounds[0]) / 2 == 3
    (sounding,) = sdrcoop.read_run(tmp_path / "32").soundings
    truth = [25 - 20 * np.log10(abs(int(link.tx) - int(link.rx)) / 8) for link in sounding.links]
    assert len(truth) == 32 * 31
    assert [link.snr_db for link in sounding.links] == pytest.approx(truth, abs=0.3)


class AfterSounding(sdrcoop.Observer):
    def __init__(self, number, action):
        self.number, self.action = number, action

    def progress(self, task, done, total, detail=""):
        if task == "Campaign" and done == self.number:
            self.action()


def campaign():
    testbed = line((0, 1, 2))
    nodes = (structs.replace(testbed.nodes[0], calibration_db=-45.0), *testbed.nodes[1:])
    plan = SoundingConfig(frequencies_hz=(915e6, 2.44e9), repeats=3, interval_s=600)
    return structs.replace(testbed, nodes=nodes, sounding=plan)


def test_a_campaign_records_spread_asymmetry_route_changes_and_dbm(tmp_path):
    testbed = campaign()
    air = Air(testbed)
    fade = AfterSounding(4, lambda: air.set_link("1", "2", 2.0))
    measure_testbed(testbed, tmp_path, observer=fade, agents=Agents(testbed, hosts_for(testbed, air)))
    routes = table(tmp_path / "routes.csv")
    assert [(row["route"], row["changed"]) for row in routes] == [("1>2>3", "false")] * 4 + [
        ("1>3", "true")
    ] * 2
    assert [float(row["elapsed_s"]) for row in routes[::2]] == [0, 600, 1200]
    spread = {(row["tx"], row["rx"]): row for row in table(tmp_path / "spread.csv")[:6]}
    assert float(spread["1", "2"]["std_db"]) == pytest.approx(np.std([20, 20, 2], ddof=1), abs=0.2)
    assert float(spread["1", "2"]["asymmetry_db"]) == pytest.approx(-6, abs=0.2)
    assert float(spread["2", "3"]["std_db"]) < 0.1
    for row in table(tmp_path / "gains.csv"):
        if row["rx"] == "1":
            assert float(row["rx_power_dbm"]) == pytest.approx(float(row["rx_power_dbfs"]) - 45, abs=0.002)
        else:
            assert row["rx_power_dbm"] == ""


def test_noise_alone_does_not_change_a_campaigns_route(tmp_path):
    # Relays 2 and 3 are equally good, and either is enough.
    snr_db = np.array([[NONE, 5, 5, NONE], [NONE, NONE, NONE, 20], [NONE, NONE, NONE, 20], [NONE] * 4])
    testbed = structs.replace(from_matrix(tmp_path, snr_db), sounding=SoundingConfig(repeats=5))
    run = sdrcoop.measure(testbed, tmp_path / "out", report=False)
    afresh = {
        sdrcoop.find_route(network_of(s), "1", "4", RouteOptions(prune_db=0.1)).best.route
        for s in run.soundings
    }
    assert (len(afresh), len({sounding.route for sounding in run.soundings})) == (2, 1)


def test_an_interrupted_campaign_resumes_to_the_same_gains(tmp_path):
    def stop():
        raise KeyboardInterrupt

    sdrcoop.measure(campaign(), tmp_path / "whole", report=False)
    with pytest.raises(KeyboardInterrupt):
        sdrcoop.measure(campaign(), tmp_path / "broken", observer=AfterSounding(3, stop))
    run = sdrcoop.measure(campaign(), tmp_path / "broken", resume=True, report=False)
    assert table(tmp_path / "broken/gains.csv") == table(tmp_path / "whole/gains.csv")
    assert run.finished
    assert not events(run, "channel_moved")


@pytest.mark.parametrize(("frequency_hz", "cause"), [(1575e6, "ISM"), (5.8e9, "tunes only")])
def test_a_frequency_that_cannot_be_used_is_refused_before_any_sounding(tmp_path, frequency_hz, cause):
    testbed = structs.replace(line((0, 1)), sounding=SoundingConfig(frequencies_hz=(915e6, frequency_hz)))
    with pytest.raises(sdrcoop.InputError, match=cause):
        sdrcoop.measure(testbed, tmp_path)
    assert not list(tmp_path.iterdir())
