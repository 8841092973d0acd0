"""Nothing stays on the air, or goes on it, without a controller."""

import threading
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from sdrcoop.agent import measurements, worker
from sdrcoop.agent.transceiver import Lease, Transceiver
from sdrcoop.errors import RadioError
from sdrcoop.wire import messages as m
from tests.agent.clients import PLAN, SETTINGS, TESTBED, Client, held
from tests.support import wait_for

FRAME = np.full(64, 0.1, np.complex64)


class Gate:
    """Holds up whoever passes, until it is opened."""

    def __init__(self):
        self.reached, self.opened = threading.Event(), threading.Event()

    def hold(self):
        self.reached.set()
        assert self.opened.wait(120)


@pytest.fixture
def gate(serve):
    gate = Gate()
    yield gate
    gate.opened.set()


def lapse(client, lease):
    """Let the lease lapse, and wait until the agent has noticed."""
    lease(0.0)
    wait_for(lambda: isinstance(client.ask(m.Ping()), m.Refusal))
    lease(600.0)


@pytest.mark.parametrize("successor", [False, True])
def test_an_order_that_outlasts_its_lease_does_not_transmit(serve, air, lease, gate, monkeypatch, successor):
    def slow_probe(identity):
        gate.hold()
        return FRAME

    monkeypatch.setattr("sdrcoop.agent.orders.probe", slow_probe)
    sent = []
    agent = serve(methods={"transmit": lambda radio, frame: sent.append(frame)})
    with closing(Client(agent.address)) as client, closing(Client(agent.address, "next")) as other:
        client.ask(m.Hello("1"))
        client.ask(m.Configure(SETTINGS))
        client.tell(m.SendProbe(0))
        assert gate.reached.wait(60)
        lapse(client, lease)
        if successor:
            assert isinstance(other.ask(m.Hello("1")), m.Welcome)
        gate.opened.set()
        assert b"controller was lost" in client.socket.recv_multipart()[1]
    assert not sent


def test_orders_that_were_waiting_when_the_lease_lapsed_are_dropped(serve, lease, gate, monkeypatch):
    """Tuning a Pluto can radiate."""
    monkeypatch.setattr(measurements, "noise", lambda radio: gate.hold() or m.Done())
    tuned = []
    agent = serve(methods={"configure": lambda radio, wanted: tuned.append(wanted) or wanted})
    with closing(Client(agent.address)) as client, closing(Client(agent.address, "next")) as other:
        client.ask(m.Hello("1"))
        client.tell(m.MeasureNoise())
        assert gate.reached.wait(60)
        client.tell(m.Configure(SETTINGS))
        assert client.ask(m.Ping()) == m.Done()
        lapse(client, lease)
        gate.opened.set()
        other.ask(m.Hello("1"))
        assert other.ask(m.Silence()) == m.Done()
    assert not tuned


def test_the_radio_is_silenced_while_a_long_computation_goes_on(serve, air, lease, gate, monkeypatch):
    monkeypatch.setattr(measurements, "noise", lambda radio: gate.hold() or m.Done())
    with closing(Client(serve().address)) as client:
        client.key_up()
        client.tell(m.MeasureNoise())
        assert gate.reached.wait(60)
        lease(0.0)
        wait_for(lambda: not air.radiating(), 10)


def test_a_late_silence_spares_the_next_controllers_frame(air):
    radio, old = Transceiver(partial(air.radio, "1"), TESTBED.radio), Lease("old")
    radio.work_under(old)
    radio.configure(SETTINGS)
    radio.transmit(FRAME)
    old.lapsed = True
    radio.work_under(Lease("new"))
    assert not air.radiating()
    radio.transmit(FRAME)
    radio.silence_if_lapsed()
    assert air.radiating() == ("1",)


def test_another_controllers_requests_do_not_keep_a_lost_ones_frame_on_the_air(serve, air, lease):
    agent = serve()
    with closing(Client(agent.address)) as client, closing(Client(agent.address, "next")) as other:
        client.key_up()
        lease(0.5)
        wait_for(lambda: other.ask(m.Ping()) and not air.radiating(), 10)


@pytest.mark.parametrize(
    "orders",
    [
        [m.Configure(SETTINGS)],
        [m.PrepareBurst(PLAN, 0, b"too short", False, False)],
        [m.PrepareBurst(PLAN, 1, None, False, False), m.StartBurst(0.0, ())],
        [m.PrepareBurst(PLAN, 1, None, False, False), m.FinishBurst()],
        [m.MeasureSelf()],
        [m.Release()],
    ],
    ids=lambda orders: type(orders[-1]).__name__,
)
def test_the_air_is_silent_by_the_time_of_the_answer(serve, air, lease, orders):
    with closing(Client(serve().address)) as client:
        client.key_up()
        for order in orders:
            client.ask(order)
        assert not air.radiating()


def test_an_idle_agent_silences_what_a_killed_one_left_on_the_air(serve, air, monkeypatch):
    monkeypatch.setattr(worker, "_REOPEN_S", 0.01)
    opened = threading.Event()
    monkeypatch.setattr(air, "radio", lambda name, real=air.radio: opened.set() or real(name))
    serve()
    assert opened.wait(10)  # opening is what silences a radio


def test_a_stopped_agent_closes_its_radio(serve, air, lease):
    agent, radio = serve(), air.radio("1")
    with closing(Client(agent.address)) as client:
        client.key_up()
        agent.stop()
        agent.thread.join(60)
    assert (radio.closed, air.radiating()) == (True, ())


def test_a_frozen_radio_stalls_neither_the_serving_thread_nor_its_end(
    serve, lease, gate, caplog, monkeypatch
):
    monkeypatch.setattr(worker, "_STOP_S", 0.1)
    agent = serve(methods={"capture": lambda radio, count: gate.hold()})
    with closing(Client(agent.address)) as client:
        client.socket.rcvtimeo = 20_000
        client.key_up()
        client.tell(m.MeasureNoise())
        assert gate.reached.wait(60)
        lapse(client, lease)
        assert isinstance(client.ask(m.Hello("1")), m.Welcome)
        client.tell(m.Release())  # which is not answered, since the radio is not silent
        assert "lost touch" in client.ask(m.Ping()).problem
    agent.stop()
    agent.thread.join(20)
    assert not agent.thread.is_alive()
    assert "node '1' may still be radiating" in caplog.text


def test_the_controller_warns_of_a_radio_that_it_could_not_release(serve, lease, caplog):
    broken = threading.Event()

    def fail(radio):
        if broken.is_set():
            raise RadioError("it is stuck.")

    with held(serve(methods={"silence": fail, "close": fail}).address) as agents:
        assert not agents.join(["1"], 915e6)
        broken.set()
    assert "node '1' may still be radiating" in caplog.text
