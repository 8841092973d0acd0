"""Agents that are real processes, with a backend from another package, killed without warning."""

import subprocess

import pytest
from msgspec import structs

from sdrcoop.config import load_testbed
from sdrcoop.controller.agents import Agents
from sdrcoop.wire import messages as m
from tests.support import COMMAND

BACKEND = """
from pathlib import Path
from sdrcoop.radio import RadioInfo

class Radio:
    def __init__(self, node, config):
        print("A talkative driver. " * 10_000)  # more than a pipe holds
    def info(self):
        return RadioInfo("real", "toy", "1", "", (1e8, 6e9), (1e6, 1e7), (-90, 0), (0, 70))
    def configure(self, settings):
        return settings
    def transmit(self, frame):
        Path(__file__).with_name("radiating").touch()
    def silence(self):
        Path(__file__).with_name("radiating").unlink(missing_ok=True)
    close = silence
"""


@pytest.fixture
def testbed(tmp_path, monkeypatch):
    (tmp_path / "toy_radio.py").write_text(BACKEND)
    (record := tmp_path / "toy_radio-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: toy-radio\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[sdrcoop.backends]\ntoy = toy_radio:Radio\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    (tmp_path / "t.toml").write_text('radio = {backend = "toy"}\nnode = [{name = "a"}, {name = "b"}]')
    return load_testbed(tmp_path / "t.toml")


def key_up_and_kill(agents, lease, kill):
    assert not agents.join(["a"], 915e6)
    agents.ask({"a": m.SendProbe(0)}, m.Done)
    kill()
    lease(0.2)
    return str(agents.gather({"a": m.Silence()})[1]["a"])


def test_every_fault_of_a_killed_service_warns_that_the_node_may_radiate(testbed, tmp_path, lease):
    command = [*COMMAND, "agent", tmp_path / "t.toml", "--node", "a", "--bind", "tcp://127.0.0.1:*"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as agent:
        try:
            node = structs.replace(testbed.nodes[0], agent=agent.stderr.readline().split()[-1])
            testbed = structs.replace(testbed, nodes=(node, testbed.nodes[1]))
            with Agents(testbed) as agents:
                first = key_up_and_kill(agents, lease, lambda: (agent.kill(), agent.wait()))
                retry = str(agents.join(["a"], 915e6)["a"])
        finally:
            agent.kill()
    assert (tmp_path / "radiating").exists()
    for message in (first, retry):
        assert message.startswith("node 'a': no answer")
        assert "may still be radiating" in message
    with Agents(testbed) as agents:  # one that never answered is more likely not started
        assert "radiating" not in str(agents.join(["a"], 915e6)["a"])


def test_a_killed_agent_of_the_controllers_own_is_not_blamed_on_the_network(testbed, tmp_path, lease):
    with Agents(testbed) as agents:
        host = agents.hosts["a"]
        message = key_up_and_kill(agents, lease, lambda: (host.process.kill(), host.process.wait()))
        assert message.endswith("Its process on this computer was killed by signal 9.")
        assert (tmp_path / "radiating").exists()
    assert not (tmp_path / "radiating").exists()
