import itertools

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.agent import server
from sdrcoop.config import SoundingConfig
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.hosts import hosts_for
from sdrcoop.jobs.measure import measure_testbed
from sdrcoop.jobs.run import run_experiment
from sdrcoop.radio.air import Air
from sdrcoop.results import network_of
from sdrcoop.routing import RouteOptions
from sdrcoop.wire import messages as m
from sdrcoop.wire.sounding import SoundingOrder
from tests.support import When, df, events, from_matrix, interrupt, line, table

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


@pytest.mark.parametrize("many", [10, pytest.param(32, marks=pytest.mark.slow)])
def test_many_nodes_are_sounded_in_rounds_that_grow_linearly(tmp_path, many):
    rounds = []
    for count in (2, 4, many):
        testbed = line(np.arange(count) / 8, snr_at_1m_db=25)
        agents = Agents(testbed)
        measure_testbed(testbed, tmp_path / str(count), agents=agents)
        rounds.append(agents.rounds)
    assert (rounds[2] - rounds[1]) / (many - 4) == (rounds[1] - rounds[0]) / 2 == 3
    (sounding,) = sdrcoop.read_run(tmp_path / str(many)).soundings
    truth = [25 - 20 * np.log10(abs(int(link.tx) - int(link.rx)) / 8) for link in sounding.links]
    assert len(truth) == many * (many - 1)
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


def test_interference_is_told_from_noise_and_a_quiet_room_raises_nothing(tmp_path):
    loud = {"tone_db": 20, "tone_frequencies_hz": (915.2e6,), "interferer_db": 30, "interferer_duty": 0.1}
    loud |= {"chirp_db": 15, "chirp_frequencies_hz": (914.7e6,), "chirp_duty": 0.2}
    quiet = sdrcoop.measure(line((0, 1), crystal_ppm=0), tmp_path / "quiet", report=False)
    testbed = structs.replace(line((0, 1), crystal_ppm=0, **loud), sounding=SoundingConfig(repeats=2))
    run = sdrcoop.measure(testbed, tmp_path / "loud", report=False)
    assert not quiet.events
    assert [link.snr_db for link in run.soundings[0].links] == pytest.approx([20, 20], abs=0.2)
    for calm, row in zip(table(quiet.folder / "nodes.csv"), table(run.folder / "nodes.csv"), strict=False):
        assert (calm["interference"], sorted(row["interference"].split())) == (
            "none",
            ["chirps", "pulses", "tone"],
        )
        assert float(row["noise_dbfs"]) == pytest.approx(float(calm["noise_dbfs"]), abs=0.1)
        for kind, level_db, duty, hz in (
            ("tone", 20, 1, 915.2e6),
            ("pulses", 30, 0.1, 915e6),
            ("chirps", 15, 0.2, 914.7e6),
        ):
            assert float(row[f"{kind}_level_db"]) == pytest.approx(level_db, abs=0.5)
            assert float(row[f"{kind}_duty"]) == pytest.approx(duty, rel=0.35)
            assert float(row[f"{kind}_frequency_hz"]) == pytest.approx(hz, abs=10e3)
    (event,) = events(run, "outside_interference")
    assert "a tone at 915.20 MHz, +20 dB" in event.message


def test_a_tone_outside_the_signals_band_is_logged_and_raises_nothing(tmp_path):
    run = sdrcoop.measure(line((0, 1), tone_db=20, tone_frequencies_hz=(915.8e6,)), tmp_path, report=False)
    assert [each.kind for node in run.soundings[0].levels for each in node.interference] == ["tone"] * 2
    assert not run.events


@pytest.mark.parametrize(
    ("step_at_db", "error_db", "own_db"), [(40, 3, 70), (36, -3, -300), (25, 3, -300)], ids=str
)
def test_a_link_at_a_backed_off_gain_is_right_despite_an_error_in_one_step(
    tmp_path, step_at_db, error_db, own_db
):
    sim = {"rx_step_error_db": error_db, "rx_step_at_db": step_at_db, "rx_gain_error_db": 2}
    testbed = line((0, 1, 3), snr_at_1m_db=80, self_interference_db=own_db, **sim)
    run = sdrcoop.measure(testbed, tmp_path, report=False)
    (sounding,), truth = run.soundings, Air(testbed).snr_db
    assert min(link.backoff_db for link in sounding.links) > 3
    assert [link.snr_db for link in sounding.links] == pytest.approx(truth[~np.eye(3, dtype=bool)], abs=0.2)
    if own_db > 0:
        assert [node.self_snr_db for node in sounding.levels] == pytest.approx(np.diag(truth), abs=0.2)
    assert max(abs(float(row["rx_gain_error_db"])) for row in table(tmp_path / "nodes.csv")) > 2
    assert not run.events


def test_a_back_off_that_cannot_be_measured_is_flagged(tmp_path):
    testbed = line((0, 1), {"tx_gain_db": -89}, snr_at_1m_db=80)
    assert "1>2" in events(sdrcoop.measure(testbed, tmp_path, report=False), "gain_steps")[0].message


def test_probes_before_bursts_are_corrected_too_whatever_interrupts_the_run(tmp_path):
    testbed = line((0, 1), snr_at_1m_db=68, rx_step_error_db=3, rx_step_at_db=39)
    experiment = df("2", power_db=(-60, -59, -58), burst=1)
    whole = sdrcoop.run(testbed, experiment, tmp_path / "whole", report=False)
    assert [probe.snr_db for probe in whole.probes()] == pytest.approx([68] * 3, abs=0.2)
    with pytest.raises(KeyboardInterrupt):
        sdrcoop.run(testbed, experiment, tmp_path / "broken", observer=When(1, interrupt))
    agents = Agents(testbed)
    restart = When(1, lambda: agents.hosts["2"].agent._worker._radio.close())
    run_experiment(testbed, experiment, tmp_path / "broken", resume=True, observer=restart, agents=agents)
    broken = sdrcoop.read_run(tmp_path / "broken")
    assert events(broken, "node_fault")
    assert list(broken.probes()) == list(whole.probes())
    assert not events(broken, "channel_moved")


def test_an_agent_that_knows_only_the_released_orders_serves_a_run(tmp_path, monkeypatch):
    read = server._read

    def as_released(frames):
        order = (request := read(frames)).order
        if isinstance(order, SoundingOrder) or (isinstance(order, m.SendProbe) and order.power_db):
            raise sdrcoop.SdrcoopError("the message is malformed.")
        return request

    monkeypatch.setattr(server, "_read", as_released)
    testbed = structs.replace(line((0, 1), snr_at_1m_db=68), sounding=SoundingConfig(sample_rate_hz=10e6))
    run = sdrcoop.run(testbed, df("2", power_db=(-55,), burst=1), tmp_path, report=False)
    assert [link.snr_db for link in run.soundings[0].links] == pytest.approx([68, 68], abs=0.2)
    assert ([point.per for point in run.points], run.soundings[0].levels[0].interference) == ([0], None)
    assert [event.node for event in events(run, "outdated_agent")] == ["1", "2"]
    assert not (tmp_path / "channels.csv").exists()


def test_a_sounding_from_another_frequency_cannot_stand_in_for_this_one(tmp_path):
    sdrcoop.measure(line((0, 1), {"frequency_hz": 2.44e9}), tmp_path / "lab", report=False)
    with pytest.raises(sdrcoop.InputError, match=r"no link was heard at 915000000 Hz.*2440000000"):
        sdrcoop.run(line((0, 1)), df("2"), tmp_path / "out", gains=tmp_path / "lab/gains.csv")


@pytest.mark.slow
def test_two_plutos_with_one_serial_are_a_warning_and_one_pluto_twice_is_refused(tmp_path, emulate):
    testbed = line((0, 1), {"timeout_s": 20})
    lab = emulate(
        structs.replace(testbed, nodes=tuple(structs.replace(n, serial="same") for n in testbed.nodes))
    )
    nodes = [structs.replace(node, serial=None) for node in lab.testbed.nodes]
    run = sdrcoop.measure(structs.replace(lab.testbed, nodes=tuple(nodes)), tmp_path / "two", report=False)
    assert len(events(run, "shared_serial")) == 1
    nodes[1] = structs.replace(nodes[1], uri=nodes[0].uri)
    with pytest.raises(sdrcoop.SdrcoopError, match=r"another program|one radio"):
        sdrcoop.measure(structs.replace(lab.testbed, nodes=tuple(nodes)), tmp_path / "one")
