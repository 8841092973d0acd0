"""Ways to speak to node 1's agent, and to alter its radio."""

from functools import partial

import msgspec
import zmq
from msgspec import structs

from sdrcoop.config import CodeConfig, ControlConfig, NodeConfig
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.hosts import ServiceHost
from sdrcoop.radio import RadioSettings
from sdrcoop.relay import Plan, Stream
from sdrcoop.wire import messages as m
from tests.support import line

TESTBED = line((0, 1))
SETTINGS = RadioSettings(915e6, 2e6, -20.0, 40.0)
PLAN = Plan(nodes=2, code=CodeConfig(), strategy="sh", window=None, on_failure="silent", messages=1,
            streams=(Stream(0, 0, 1.0, 0),))  # fmt: skip


class Client:
    """A controller with no heartbeat, which sends what it is told to."""

    def __init__(self, address, name="me"):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo = 0, 120_000
        self.socket.connect(address)
        self.name, self.sequence = name, 0

    def close(self):
        self.socket.close()

    def raw(self, *frames):
        self.socket.send_multipart(frames)
        return msgspec.msgpack.decode(self.socket.recv_multipart()[1], type=m.Reply).answer

    def encode(self, order):
        self.sequence += 1
        return msgspec.msgpack.encode(m.Request(self.name, self.sequence, order))

    def ask(self, order):
        return self.raw(m.PROTOCOL, self.encode(order))

    def tell(self, order):
        """Send, and leave the answer unread."""
        self.socket.send_multipart([m.PROTOCOL, self.encode(order)])

    def key_up(self):
        for order in (m.Hello("1"), m.Configure(SETTINGS), m.SendProbe(0)):
            assert not isinstance(answer := self.ask(order), m.Refusal), answer


def join(address, agent_key=None, key=None):
    """What goes wrong when the real controller takes hold of node 1, or None."""
    testbed = structs.replace(TESTBED, control=ControlConfig(key=key and str(key)))
    node = NodeConfig(name="1", agent_key=agent_key and str(agent_key))
    with Agents(testbed, {"1": ServiceHost(testbed, node, address)}) as agents:
        return agents.join(["1"], 915e6).get("1")


def held(address):
    """The real controller's hold on node 1."""
    return Agents(TESTBED, {"1": ServiceHost(TESTBED, TESTBED.nodes[0], address)})


class Altered:
    """A radio with some methods replaced. Each replacement is given the real radio first."""

    def __init__(self, radio, **methods):
        self.radio = radio
        vars(self).update({name: partial(method, radio) for name, method in methods.items()})

    def __getattr__(self, name):
        return getattr(self.radio, name)
