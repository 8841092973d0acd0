"""Whole jobs through the real driver, on virtual Plutos, with each agent a process."""

import ctypes
import os
import random
import shutil
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.config import ControlConfig, SchemeConfig
from sdrcoop.radio import open_radio
from sdrcoop.wire.keys import make_keys
from tests.support import BURST, COMMAND, DEMO_LINE, When, df, events, line, pers, refusal, wait_for
from tests.support import sdrcoop as command

PATIENT = {"timeout_s": 10.0}  # the emulator shares a busy machine with the test
ENDLESS = """
source = "1"
destination = "{}"
power_db = [-10]
packets = 1e9
burst = 3
scheme = [{{strategy = "df"}}, {{strategy = "mh"}}]
"""


def hard_lab(frequency_hz):
    """Each relay hears itself 30 dB over its weakest wanted sender."""
    radio = {"frequency_hz": frequency_hz, **PATIENT}
    own = {"self_interference_db": 48.4, "self_interference_spread_db": 0}
    return line(radio=radio, drift_ppm_per_minute=1, seed=2, **own)


def test_virtual_plutos_give_true_gains_and_the_simulators_waterfall(emulate, tmp_path):
    frequency_hz = 2.44e9
    emulator = emulate(hard_lab(frequency_hz))
    overflow = When(1, lambda: emulator.overflow("3"))
    experiment = df(power_db=(-21.25, -20.25), packets=2 * BURST)
    run = sdrcoop.run(emulator.testbed, experiment, tmp_path / "pluto", observer=overflow, report=False)
    for link in run.soundings[0].links:
        assert link.snr_db == pytest.approx(emulator.snr_db[int(link.tx) - 1, int(link.rx) - 1], abs=0.3)
    simulated = sdrcoop.run(hard_lab(frequency_hz), experiment, tmp_path / "sim", report=False)
    for result in (run, simulated):
        assert pers(result)[0] > 0.1 > pers(result)[1]
    assert run.curve(run.schemes[0], "3")[1].sinr_db == pytest.approx(
        simulated.curve(simulated.schemes[0], "3")[1].sinr_db, abs=0.3
    )
    assert "3" in [event.node for event in events(run, "overflow")]
    assert (run.radio_kind, emulator.radiating()) == ("virtual", ())


@pytest.mark.slow
@pytest.mark.parametrize("frequency_hz", [915e6, 2.44e9])
def test_the_two_backends_reach_10_percent_within_half_a_db(emulate, tmp_path, frequency_hz):
    testbeds = {"sim": hard_lab(frequency_hz), "pluto": emulate(hard_lab(frequency_hz)).testbed}
    runs = [sdrcoop.run(t, df(packets=1000), tmp_path / name, report=False) for name, t in testbeds.items()]
    assert np.ptp([run.threshold_db(run.schemes[0]) for run in runs]) < 0.5


@pytest.mark.slow
def test_half_duplex_works_near_its_limit_where_relays_hear_themselves_70_db_over_the_noise(
    emulate, tmp_path
):
    testbed = emulate(line(radio=PATIENT, self_interference_db=70 + 16)).testbed  # at the waterfalls
    schemes = tuple(SchemeConfig(strategy=strategy) for strategy in ("df", "mh"))
    experiment = structs.replace(df(duplex="half", packets=300, burst=4), schemes=schemes)
    run = sdrcoop.run(testbed, experiment, tmp_path, report=False)
    print(*(f"{row.scheme.label}: {row.above_limit_db:.2f}" for row in run.standings))
    assert [row.limit_db for row in run.standings] == pytest.approx([2.13 - 20, 3.67 - 20], abs=0.15)
    assert all(1 < row.above_limit_db < 2.5 for row in run.standings)
    assert all(run.curve(row.scheme)[0].per == 1 for row in run.standings)


@contextmanager
def running(*arguments, prefix=()):
    line = [*prefix, *COMMAND, *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


class Job:
    """An endless run, started by the real command."""

    def __init__(self, emulator, folder):
        self.emulator, self.out = emulator, folder / "out"
        self.files = folder / "testbed.toml", folder / "experiment.toml"
        emulator.write_testbed(self.files[0])
        self.files[1].write_text(ENDLESS.format(emulator.names[-1]))

    def start(self, **options):
        return running("run", *self.files, "--out", self.out, "--resume", **options)

    def complete(self):
        try:
            return [burst for burst in sdrcoop.read_run(self.out).bursts() if burst.complete]
        except sdrcoop.InputError:
            return []

    def wait_for_progress(self, controller):
        before = len(self.complete())
        wait_for(lambda: controller.poll() is not None or len(self.complete()) > before, 120)
        assert controller.poll() is None, controller.stderr.read()

    def wait_for_sender(self, name):
        wait_for(lambda: name in self.emulator.radiating())

    def check_counts(self):
        """No burst is missing, short or doubled, and no fault has become a bit error."""
        run, bursts = sdrcoop.read_run(self.out), self.complete()
        for scheme in run.schemes:
            numbers = [burst.number for burst in bursts if burst.scheme == scheme.id]
            assert numbers == list(range(len(numbers)))
            assert abs(2 * len(numbers) - len(bursts)) <= 2  # the two take turns
            counts = {(point.packets, point.bit_errors) for point in run.points if point.scheme == scheme.id}
            assert counts == ({(3 * 14 * len(numbers), 0)} if numbers else set())
        return run


def agents_of(controller):
    """The controller's own children, in the testbed's order at first."""
    return [
        int(pid) for pid in Path(f"/proc/{controller.pid}/task/{controller.pid}/children").read_text().split()
    ]


def ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


linux = pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="needs Linux's /proc")


def test_an_exception_or_a_signal_silences_every_radio(emulate, tmp_path):
    job = Job(emulate(line((0, 1), PATIENT)), tmp_path)
    with pytest.raises(ZeroDivisionError):
        sdrcoop.run(*job.files, job.out, observer=When(1, lambda: 1 / 0))
    assert job.emulator.radiating() == ()
    for number in (signal.SIGINT, signal.SIGTERM):
        with job.start() as controller:
            job.wait_for_progress(controller)
            job.wait_for_sender("1")
            controller.send_signal(number)
            _, said = controller.communicate(timeout=60)
        assert (controller.returncode, job.emulator.radiating()) == (-number, ())
        assert "--resume" in said
        assert "Traceback" not in said
    job.check_counts()
    assert max(map(job.emulator.peak_tx_gain_db, "12")) <= -10


@linux
@pytest.mark.parametrize("faults", [3, pytest.param(200, marks=pytest.mark.slow)])
def test_the_air_falls_silent_and_the_run_goes_on_whatever_is_killed(emulate, tmp_path, faults):
    rng = random.Random(faults)
    job = Job(emulate(line((0, 1, 2), PATIENT)), tmp_path)
    victims = [("controller", "agent", "radio")[k % 3] for k in range(faults)]
    rng.shuffle(victims)
    with ExitStack() as stack:
        controller = stack.enter_context(job.start())
        for victim in victims:
            job.wait_for_progress(controller)
            time.sleep(rng.uniform(0, 0.3))
            job.wait_for_sender(rng.choice("12"))
            agents, name = agents_of(controller), rng.choice("123")
            if victim == "controller":
                controller.kill()
                wait_for(lambda agents=agents: all(map(ended, agents)), 10)
                assert job.emulator.radiating() == ()
                controller = stack.enter_context(job.start())
                continue
            noticed = len(events(sdrcoop.read_run(job.out), "node_fault"))
            if victim == "agent":
                os.kill(rng.choice(agents), signal.SIGKILL)
            else:
                job.emulator.unplug(name)
            wait_for(
                lambda noticed=noticed: (
                    len(events(sdrcoop.read_run(job.out), "node_fault")) > noticed
                    and not job.emulator.radiating()
                ),
                10,
            )
            if victim == "radio":
                job.emulator.replug(name)
        job.wait_for_progress(controller)
        controller.terminate()
        controller.communicate(timeout=60)
    assert job.emulator.radiating() == ()
    job.check_counts()


def test_a_wrong_address_a_frozen_radio_and_a_busy_one_each_name_the_node_and_the_remedy(emulate, tmp_path):
    emulator = emulate(line((0, 1, 2), {"timeout_s": 2.0}))
    emulator.write_testbed(tmp_path / "testbed.toml")
    emulator.unplug("1")
    emulator.freeze("2")
    with closing(open_radio(emulator.testbed, "3")), socket.socket() as placeholder:
        # Holding the port, without listening, keeps anybody else's server from turning up there.
        placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        placeholder.bind(("127.0.0.1", int(emulator.testbed.nodes[0].uri.rpartition(":")[2])))
        result = command("measure", tmp_path / "testbed.toml", "--out", tmp_path / "out")
    refusal(result, 1)
    for node, cause in zip(
        "123", ("refused the connection", "did not answer", "in use by another"), strict=True
    ):
        (said,) = [text for text in result.stderr.splitlines() if f"node '{node}':" in text]
        assert cause in said
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("backend", ["pluto", "sim"])
def test_without_libiio_only_the_pluto_backend_is_missed(tmp_path, backend):
    (tmp_path / "iio.py").write_text("raise AttributeError('undefined symbol: iio_get_backends_count')")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{unused.getsockname()[1]}"
        node = f'[[node]]\nname = "{{0}}"\nposition_m = [{{0}}]\nuri = "{uri}"\n'
        (tmp_path / "t.toml").write_text(f'[radio]\nbackend = "{backend}"\n{node.format(1)}{node.format(2)}')
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        name = "measure" if backend == "pluto" else "doctor"
        out = ("--out", tmp_path / "out") if backend == "pluto" else ()
        result = command(name, tmp_path / "t.toml", *out, env=environment)
    if backend == "pluto":
        assert refusal(result, 1).startswith("node '1': Plutos need libiio")
    else:
        assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "No fault found.")


def serve_with_keys(stack, emulator, folder, hosts, prefixes):
    """Start an `sdrcoop agent` under CURVE for each node, and return the job of a controller for them."""
    emulator.write_testbed(folder / "hosts.toml")
    controller = make_keys(folder, "controller")
    started = []
    for node, host, prefix in zip(emulator.testbed.nodes, hosts, prefixes, strict=True):
        public, secret = make_keys(folder, node.name)
        options = "--node", node.name, "--bind", f"tcp://{host}:*", "--key", secret, "--allow", controller[0]
        agent = stack.enter_context(running("agent", folder / "hosts.toml", *options, prefix=prefix))
        started.append((node, public, agent))
    nodes = tuple(
        structs.replace(node, uri=None, agent=agent.stderr.readline().split()[-1], agent_key=str(public))
        for node, public, agent in started
    )
    control = ControlConfig(key=str(controller[1]), rejoin_s=60)
    emulator.testbed = structs.replace(emulator.testbed, nodes=nodes, control=control)
    return Job(emulator, folder), [agent for *_, agent in started]


def test_four_agent_services_under_curve_carry_df_and_silence_when_stopped(emulate, tmp_path):
    with ExitStack() as stack:
        job, agents = serve_with_keys(
            stack, emulate(line(radio=PATIENT)), tmp_path, ["127.0.0.1"] * 4, [()] * 4
        )
        with job.start() as controller:
            job.wait_for_progress(controller)
            job.wait_for_sender("2")
        wait_for(lambda: not job.emulator.radiating(), 5)  # the controller was killed: this is the watchdog
        assert job.check_counts().schemes[0].route == tuple("1234")
        for agent in agents:
            assert agent.poll() is None
            agent.terminate()
        assert [agent.wait(60) for agent in agents] == [0] * 4


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


def inside(namespace, action):
    """Run `action` on a thread that has entered a network namespace. Sockets stay where they were made."""

    def enter():
        with open(f"/run/netns/{namespace}") as file:
            assert ctypes.CDLL(None).setns(file.fileno(), 0) == 0
        action()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(enter).result()


@linux
@pytest.mark.slow
def test_a_run_across_network_namespaces_rides_out_a_10_s_partition(emulate, tmp_path):
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2")
    emulator = emulate(line(DEMO_LINE, PATIENT))
    hub, *hosts = (f"sdrcoop-test-{os.getpid()}-{k}" for k in range(5))
    with ExitStack() as stack:
        for namespace in (hub, *hosts):
            try:
                ip("netns", "add", namespace)
            except subprocess.CalledProcessError as error:
                pytest.skip(f"this root may not make network namespaces: {error.stderr}")
            stack.callback(ip, "netns", "delete", namespace)
        for k, (host, name) in enumerate(zip(hosts, emulator.names, strict=True)):
            ip("-n", hub, "link", "add", f"to{k}", "type", "veth", "peer", "name", "lan", "netns", host)
            for namespace, device, last in ((hub, f"to{k}", 1), (host, "lan", 2)):
                ip("-n", namespace, "address", "add", f"10.77.{k}.{last}/24", "dev", device)
                ip("-n", namespace, "link", "set", device, "up")
            # Each virtual Pluto is on its own host's loopback, so that a partition leaves it alone.
            ip("-n", host, "link", "set", "lo", "up")
            inside(host, lambda name=name: emulator.replug(name))
        addresses = [f"10.77.{k}.2" for k in range(4)]
        job, _ = serve_with_keys(
            stack, emulator, tmp_path, addresses, [("ip", "netns", "exec", h) for h in hosts]
        )
        with job.start(prefix=("ip", "netns", "exec", hub)) as controller:
            job.wait_for_progress(controller)
            job.wait_for_sender("2")
            cut = time.monotonic()
            for host in hosts[:2]:
                ip("-n", host, "link", "set", "lan", "down")
            wait_for(lambda: not emulator.radiating(), 5)
            time.sleep(10 - (time.monotonic() - cut))
            assert not emulator.radiating()
            for host in hosts[:2]:
                ip("-n", host, "link", "set", "lan", "up")
            job.wait_for_progress(controller)
            controller.terminate()
            controller.communicate(timeout=60)
        run = job.check_counts()
    assert {event.node for event in events(run, "node_rejoined")} == {"1", "2"}
    assert not events(run, "node_lost")
