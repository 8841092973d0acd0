"""Stopping, losing nodes and going on, on simulated radios."""

import itertools
import random
import resource
import subprocess
import time

import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.config import Experiment, SchemeConfig, load_experiment, load_testbed
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.hosts import hosts_for
from sdrcoop.errors import NodeError, RadioError
from sdrcoop.jobs.measure import measure_testbed
from sdrcoop.jobs.run import run_experiment
from sdrcoop.radio.air import Air
from sdrcoop.radio.simulated import SimulatedRadio
from tests.support import BURST, COMMAND, When, df, events, interrupt, line, pers, refusal, wait_for
from tests.support import sdrcoop as command

TESTBED = """
node = [{name = "1", position_m = [0]}, {name = "2", position_m = [1]}, {name = "3", position_m = [2]}]
radio = {backend = "sim"}
"""
EXPERIMENT = """
source = "1"
destination = "3"
packets = 100
burst = 3
scheme = [{strategy = "df"}, {strategy = "sh"}]
"""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A testbed file, an experiment file, and the folder of an unbroken run."""
    folder = tmp_path_factory.mktemp("job")
    files = folder / "testbed.toml", folder / "experiment.toml"
    for path, text in zip(files, (TESTBED, EXPERIMENT), strict=True):
        path.write_text(text)
    return *files, sdrcoop.run(*files, folder / "whole", report=False).folder


def same_results(one, other):
    return (one / "ber.csv").read_bytes() == (other / "ber.csv").read_bytes()


def bursts_begun(folder):
    try:
        return len(list(sdrcoop.read_run(folder).bursts()))
    except sdrcoop.InputError:
        return -1


def test_a_controller_that_is_killed_again_and_again_ends_with_an_unbroken_runs_results(job, tmp_path):
    *files, whole = job
    for bursts in (0, *sorted(random.Random(1).sample(range(2, bursts_begun(whole) - 8), 2))):
        arguments = [*COMMAND, "run", *files, "--out", tmp_path, "--resume"]
        with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as process:
            try:
                wait_for(lambda bursts=bursts: bursts_begun(tmp_path) >= bursts)
            finally:
                process.kill()
    assert not sdrcoop.read_run(tmp_path).finished
    run = sdrcoop.run(*files, tmp_path, resume=True, report=False)
    assert same_results(tmp_path, whole)
    assert not events(run, "channel_moved")
    assert "check" in [sounding.purpose for sounding in run.soundings]
    assert sdrcoop.run(*files, tmp_path, resume=True, report=False).events == run.events


def test_faults_of_radios_and_agents_are_events_and_change_no_result(job, tmp_path, monkeypatch):
    testbed, experiment = load_testbed(job[0]), load_experiment(job[1])
    capture, calls = SimulatedRadio.capture, iter(range(10**6))

    def failing(radio, count):
        if next(calls) in (5, 320, 360, 400, 440):  # apart, since two faults in one round are one event
            raise RadioError("the cable came loose.")
        return capture(radio, count)

    monkeypatch.setattr(SimulatedRadio, "capture", failing)
    agents = Agents(testbed)
    run_experiment(testbed, experiment, tmp_path, agents=agents, observer=When(3, agents.hosts["2"].stop))
    run = sdrcoop.read_run(tmp_path)
    assert same_results(tmp_path, job[2])
    assert sum("cable came loose" in event.message for event in events(run, "node_fault")) == 5
    assert "no answer from its agent" in " ".join(event.message for event in events(run, "node_fault"))
    assert {e.node for e in events(run, "node_rejoined")} == {e.node for e in events(run, "node_fault")}
    assert any(not burst.complete for burst in run.bursts())


@pytest.mark.slow
def test_50_kills_of_the_controller_an_agent_or_a_radio_change_no_result(job, tmp_path, monkeypatch):
    rng = random.Random(50)
    files = job[0], tmp_path / "long.toml"
    files[1].write_text(EXPERIMENT.replace("packets = 100", "packets = 2500"))
    whole, out = sdrcoop.run(*files, tmp_path / "whole", report=False).folder, tmp_path / "out"
    for _ in range(18):
        before = bursts_begun(out)
        with subprocess.Popen(
            [*COMMAND, "run", *files, "--out", out, "--resume"], stderr=subprocess.DEVNULL
        ) as process:
            try:
                wait_for(lambda before=before: bursts_begun(out) > before)
                time.sleep(rng.uniform(0, 0.3))
            finally:
                process.kill()

    agents = Agents(load_testbed(files[0]))
    capture, calls = SimulatedRadio.capture, itertools.count()
    moments = dict(zip(rng.sample(range(0, 1600, 20), 32), itertools.cycle(("agent", "radio"))))

    def failing(radio, count):
        victim = moments.pop(next(calls), None)
        if victim == "agent":
            agents.hosts[radio.info().serial[-1]].agent.stop()
        elif victim == "radio":
            raise RadioError("the cable came loose.")
        return capture(radio, count)

    monkeypatch.setattr(SimulatedRadio, "capture", failing)
    run_experiment(agents.testbed, load_experiment(files[1]), out, resume=True, agents=agents)
    assert not moments
    assert same_results(out, whole)


def test_another_seed_gives_other_errors(job, tmp_path):
    experiment = structs.replace(load_experiment(job[1]), seed=2, power_db=(-19.5,))
    other = sdrcoop.run(job[0], experiment, tmp_path, report=False).points[0]
    (first,) = [
        p for p in sdrcoop.read_run(job[2]).points if (p.scheme, p.power_db, p.node) == (1, -19.5, "2")
    ]
    assert 0 < first.bit_errors != other.bit_errors > 0


def test_a_full_disk_stops_the_run_clearly_and_it_can_be_resumed(job, tmp_path):
    *files, whole = job

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    message = refusal(command("run", *files, "--out", tmp_path, preexec_fn=limit_files), 1)
    assert "cannot write" in message
    assert "--resume" in message
    assert sdrcoop.read_run(tmp_path).points
    sdrcoop.run(*files, tmp_path, resume=True, report=False)
    assert same_results(tmp_path, whole)


def test_resuming_refuses_changed_settings_and_flags_a_moved_channel(tmp_path):
    testbed, experiment = line((0, 1)), df("2", power_db=(-10.0,), packets=2 * BURST)
    with pytest.raises(KeyboardInterrupt):
        sdrcoop.run(testbed, experiment, tmp_path, observer=When(1, interrupt))
    with pytest.raises(sdrcoop.InputError, match=r"experiment\.duplex was"):
        sdrcoop.run(testbed, structs.replace(experiment, duplex="muted"), tmp_path, resume=True)
    with pytest.raises(sdrcoop.InputError, match=r"position_m\[1\] was 1.0 and is now 2.0"):
        sdrcoop.run(line((0, 2)), experiment, tmp_path, resume=True)
    air = Air(testbed)
    air.set_link("1", "2", 18.0)
    run_experiment(
        testbed, experiment, tmp_path, resume=True, agents=Agents(testbed, hosts_for(testbed, air))
    )
    run = sdrcoop.read_run(tmp_path)
    assert "1>2 from 20.0 dB to 18.0 dB" in events(run, "channel_moved")[0].message
    assert run.points[0].packets == 2 * BURST


class BreakableAir(Air):
    """A broken radio fails, and cannot be opened again."""

    broken = None

    def radio(self, name):
        if name == self.broken:
            raise RadioError("no radio answers. Check its cable.")
        return super().radio(name)

    def break_radio(self, name):
        self.radio(name).close()
        self.broken = name


def run_with(testbed, experiment, out, burst, action):
    air = BreakableAir(testbed)
    try:
        agents = Agents(testbed, hosts_for(testbed, air))
        run_experiment(testbed, experiment, out, agents=agents, observer=When(burst, lambda: action(air)))
    finally:
        assert not air.radiating()
    return sdrcoop.read_run(out)


def test_a_lost_relay_stops_the_run_cleanly_until_it_is_back(tmp_path):
    testbed, experiment = line(rejoin_s=0.2), df(power_db=(-15.0,), packets=2 * BURST)
    with pytest.raises(NodeError, match=r"node '2': it is lost.*Check its cable.*--resume"):
        run_with(testbed, experiment, tmp_path, 1, lambda air: air.break_radio("2"))
    assert [point.packets for point in sdrcoop.read_run(tmp_path).points] == [BURST] * 3
    run = sdrcoop.run(testbed, experiment, tmp_path, resume=True, report=False)
    assert [(point.packets, point.bit_errors) for point in run.points] == [(2 * BURST, 0)] * 3


def test_the_other_radios_are_silenced_while_a_failed_one_is_retried(tmp_path, monkeypatch):
    testbed, capture, radiating = line((0, 1, 2)), SimulatedRadio.capture, []
    air, observer = Air(testbed), sdrcoop.Observer()
    observer.note = lambda text: radiating.extend([air.radiating()] * text.startswith("Retrying"))

    def failing(radio, count):
        if len(air.radiating()) == 2 and radio.info().serial == "simulated-3" and not radiating:
            raise RadioError("the cable came loose.")
        return capture(radio, count)

    monkeypatch.setattr(SimulatedRadio, "capture", failing)
    agents = Agents(testbed, hosts_for(testbed, air))
    run_experiment(testbed, df("3", power_db=(-15.0,), burst=2), tmp_path, agents=agents, observer=observer)
    assert radiating == [()]


def test_a_relay_that_sounds_well_and_fails_every_burst_is_given_up(tmp_path, monkeypatch):
    transmit = SimulatedRadio.transmit

    def failing(radio, frame):
        if radio.info().serial == "simulated-2" and radio.settings.tx_gain_db > -20:
            raise RadioError("its supply sags at this power.")
        transmit(radio, frame)

    monkeypatch.setattr(SimulatedRadio, "transmit", failing)
    experiment = df("3", power_db=(5.0,), burst=1, on_node_lost="reroute")
    run = sdrcoop.run(line((0, 1, 2), rejoin_s=0), experiment, tmp_path, report=False)
    assert ["given up" in event.message for event in events(run, "node_lost")] == [False, False, True]
    assert [(s.route, len(run.curve(s))) for s in run.schemes] == [(("1", "2", "3"), 0), (("1", "3"), 1)]


def test_after_a_lost_node_gains_are_between_the_schemes_that_went_without_it(tmp_path):
    schemes = SchemeConfig(strategy="df"), SchemeConfig(strategy="mh")
    experiment = Experiment(
        source="1", destination="3", packets=56, burst=4, on_node_lost="reroute", schemes=schemes
    )
    run = run_with(line((0, 1, 2), rejoin_s=0), experiment, tmp_path, 10, lambda air: air.break_radio("2"))
    assert [(row.scheme.label, row.current, row.behind.low_db is not None) for row in run.standings] == [
        ("DF 1>2>3", False, False),
        ("DF 1>3", True, True),
        ("MH 1>2>3", False, False),
        ("MH 1>3", True, True),
    ]
    assert max(row.behind.db or 0 for row in run.standings) < 0.3
    assert any("re-routed" in caveat for caveat in run.caveats)


def test_sounding_again_leaves_a_finished_scheme_alone(tmp_path):
    testbed, schemes = line((0, 1, 2)), (SchemeConfig(strategy="df"), SchemeConfig(strategy="sh"))
    air, finished = Air(testbed), []

    class BetterDirectLink(sdrcoop.Observer):
        def progress(self, task, done, total, detail=""):
            if detail and done == total:
                finished.append(task)
                air.set_link("1", "3", 30.0)

    experiment = structs.replace(
        df("3", power_db=(-30.0,), burst=1, resound_interval_s=0.01, seed=2), schemes=schemes
    )
    agents = Agents(testbed, hosts_for(testbed, air))
    run_experiment(testbed, experiment, tmp_path, agents=agents, observer=BetterDirectLink())
    run = sdrcoop.read_run(tmp_path)
    assert finished == ["DF 1>2>3", "SH 1>3"]
    assert [sounding.purpose for sounding in run.soundings] == ["route", "route", "check"]
    assert (len(run.schemes), events(run, "rerouted")) == (2, [])


def lose_antenna(air):
    for other in "134":
        air.set_link("2", other, -float("inf"))
        air.set_link(other, "2", -float("inf"))


@pytest.mark.parametrize("fault", [lambda air: air.break_radio("2"), lose_antenna], ids=["radio", "antenna"])
def test_a_lost_relay_is_routed_around_and_results_stay_with_their_route(tmp_path, fault):
    experiment = df(power_db=(-15.0,), packets=2 * BURST, on_node_lost="reroute")
    run = run_with(line(rejoin_s=0.2), experiment, tmp_path, 1, fault)
    assert [(">".join(s.route), run.curve(s)[0].packets) for s in run.schemes] == [
        ("1>2>3>4", BURST),
        ("1>3>4", 2 * BURST),
    ]
    assert [event.node for event in events(run, "node_lost")] == ["2"]
    assert not any(point.bit_errors for point in run.points)


@pytest.mark.parametrize("fault", ["jump", "cable"])
def test_a_sender_that_goes_missing_within_a_burst_is_a_fault_and_not_bit_errors(
    tmp_path, monkeypatch, fault
):
    transmit, frames, notes = SimulatedRadio.transmit, [], []
    observer = sdrcoop.Observer()
    observer.note = notes.append

    def failing(radio, frame):
        if radio.info().serial == "simulated-2":
            frames.append(frame)
            if len(frames) > 6 and fault == "jump":
                crystals = radio._medium.crystals
                crystals[1] = crystals[1].pulled(radio.time_s, 3.0 if len(frames) == 7 else 0.0)
            elif len(frames) > 6 and not any("Retrying" in note for note in notes):
                frame = 0 * frame
        transmit(radio, frame)

    monkeypatch.setattr(SimulatedRadio, "transmit", failing)
    run = sdrcoop.run(line((0, 1, 2)), df("3", power_db=(-17.0,)), tmp_path, observer=observer, report=False)
    assert {"jump": "carrier moved by 27", "cable": "2>3 has gone"}[fault] in events(run, "node_fault")[
        0
    ].message
    assert [(point.packets, point.bit_errors) for point in run.points] == [(BURST, 0)] * 2


def test_a_long_run_sounds_again_and_follows_a_better_route(tmp_path):
    experiment = df("3", power_db=(-10.0,), packets=4 * BURST, resound_interval_s=1.0)
    run = run_with(line((0, 1, 2)), experiment, tmp_path, 1, lambda air: air.set_link("1", "3", 30.0))
    assert [scheme.route for scheme in run.schemes] == [("1", "2", "3"), ("1", "3")]
    assert run.curve(run.schemes[0])[0].packets < run.curve(run.schemes[1])[0].packets == 4 * BURST
    assert events(run, "rerouted")
    assert events(run, "channel_moved")
    assert pers(run) == [0]


def test_a_sounding_goes_on_without_a_node_that_stays_lost(tmp_path):
    testbed = line(rejoin_s=0.2)
    air = BreakableAir(testbed)

    class Break(sdrcoop.Observer):
        def progress(self, task, done, total, detail=""):
            if done == 1:
                air.break_radio("3")

    measure_testbed(testbed, tmp_path, observer=Break(), agents=Agents(testbed, hosts_for(testbed, air)))
    run = sdrcoop.read_run(tmp_path)
    assert (run.finished, run.soundings[0].names, len(run.soundings[0].links)) == (True, ("1", "2", "4"), 6)
    assert [event.node for event in events(run, "node_lost")] == ["3"]
