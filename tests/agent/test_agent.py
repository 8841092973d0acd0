"""An agent on a real socket, spoken to by controllers that behave and ones that do not."""

import asyncio
import random
import time
from contextlib import closing
from functools import partial

import pytest
import zmq
from msgspec import structs

from sdrcoop.agent.server import ANY_PORT, Agent
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.connection import Connection, Endpoint
from sdrcoop.controller.hosts import ServiceHost, hosts_for
from sdrcoop.errors import InputError, NodeError
from sdrcoop.relay import Stream
from sdrcoop.wire import messages as m
from sdrcoop.wire.keys import load_key_pair, load_public_key, make_keys
from tests.agent.clients import PLAN, SETTINGS, TESTBED, Client, held, join
from tests.support import wait_for


def test_an_agent_that_loses_its_controller_silences_its_radio_and_serves_the_next(serve, air, lease):
    agent = serve()
    with closing(Client(agent.address)) as client:
        client.key_up()
        assert air.radiating() == ("1",)
        lease(0.1)
        wait_for(lambda: not air.radiating())
        lease(600.0)
        assert "lost touch" in client.ask(m.SendProbe(0)).problem
    assert join(agent.address) is None


def test_an_agent_that_a_controller_started_ends_with_it(serve, air, lease):
    agent = serve(transient=True)
    with closing(Client(agent.address)) as client:
        client.key_up()
    lease(0.1)
    agent.thread.join(60)
    assert (agent.thread.is_alive(), air.radiating()) == (False, ())


def test_heartbeats_keep_the_hold_while_a_second_controller_is_refused(serve, air, lease):
    agent = serve()
    with held(agent.address) as agents:
        assert not agents.join(["1"], 915e6)
        agents.ask({"1": m.SendProbe(0)}, m.Done)
        lease(1.5)
        assert "another controller holds" in str(join(agent.address))  # which waits out a whole lease
        lease(600.0)
        assert air.radiating() == ("1",)
    assert not air.radiating()


def test_a_simulated_radios_agent_is_held_by_heartbeats_too(air, lease):
    with Agents(TESTBED, hosts_for(TESTBED, air)) as agents:
        assert not agents.join(["1"], 915e6)
        agents.ask({"1": m.SendProbe(0)}, m.Done)
        lease(1.0)
        time.sleep(1.3)
        lease(600.0)
        assert air.radiating() == ("1",)


def test_malformed_and_oversized_messages_are_refused_and_the_agent_goes_on(serve):
    agent = serve()
    rng = random.Random(1)
    with closing(Client(agent.address)) as client:
        good = client.encode(m.Hello("1"))
        bad = [
            [b""],
            [b"GET /", b""],
            [m.PROTOCOL],
            [m.PROTOCOL, good, good],
            [m.PROTOCOL, b"\x91" * 100_000],
        ]
        bad += [[m.PROTOCOL, good[:cut]] for cut in range(len(good))]
        bad += [[m.PROTOCOL, rng.randbytes(40)] for _ in range(100)]
        bad += [
            [m.PROTOCOL, client.encode(m.PrepareBurst(PLAN, 0, None, False, False)).replace(b"sh", b"xx")]
        ]
        assert {client.raw(*frames).cause for frames in bad} == {"protocol"}
        assert "sdrcoop/1, and the controller 'sdrcoop/99'" in client.raw(b"sdrcoop/99", good).problem
        with client.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            client.socket.send_multipart([m.PROTOCOL, bytes(m.MAX_REQUEST_BYTES + 1)])
            assert monitor.poll(20_000)
            client.socket.disable_monitor()
    assert join(agent.address) is None


def test_orders_that_make_no_sense_are_refused_and_none_is_obeyed_twice(serve, air, lease):
    with closing(Client(serve().address)) as client:
        assert "serves '1'" in client.ask(m.Hello("2")).problem
        client.key_up()
        probe = client.encode(m.SendProbe(0))
        assert client.raw(m.PROTOCOL, probe) == m.Done()
        assert client.ask(m.Silence()) == m.Done()
        assert "twice" in client.raw(m.PROTOCOL, probe).problem
        far = structs.replace(PLAN, streams=(Stream(0, 0, 1.0, 10**12),))
        for orders in (
            [m.Send(0)],
            [m.PrepareBurst(PLAN, 0, b"short", False, False)],
            [m.PrepareBurst(PLAN, 7, None, False, False)],
            [m.PrepareBurst(structs.replace(PLAN, messages=10**9), 1, None, False, False)],
            [m.PrepareBurst(far, 0, bytes(1750), False, False), m.Send(0)],
        ):
            client.ask(m.Configure(SETTINGS))
            assert any(isinstance(client.ask(order), m.Refusal) for order in orders)
            assert not air.radiating()
        client.key_up()


def test_the_agents_own_limits_hold_whatever_it_is_asked(serve, air, lease):
    limits = structs.replace(TESTBED.radio, max_tx_gain_db=-15.0, frequency_range_hz=(902e6, 3e9))
    with closing(Client(serve(limits).address)) as client:
        client.key_up()
        for change, cause in [
            ({"tx_gain_db": -14.9}, "max_tx_gain_db"),
            ({"tx_gain_db": float("nan")}, "finite"),
            ({"frequency_hz": 1575e6}, "ISM"),
            ({"frequency_hz": 868e6}, "frequency_range_hz"),
        ]:
            assert cause in client.ask(m.Configure(structs.replace(SETTINGS, **change))).problem
        assert client.ask(m.PrepareBurst(PLAN, 0, bytes(1750), False, False)) == m.Done()
        assert "max_tx_gain_db" in client.ask(m.StartBurst(5.5, ())).problem
        assert not air.radiating()


def test_only_an_allowed_key_gets_in_and_asyncio_is_not_needed(serve, tmp_path, lease, monkeypatch):
    """On Windows, asyncio's default loop cannot wait on ZeroMQ's sockets."""
    monkeypatch.delattr(asyncio, "new_event_loop")
    lease(1.0)
    agent_key, good, stranger = (make_keys(tmp_path, name) for name in ("agent", "good", "stranger"))
    assert good[1].stat().st_mode & 0o777 == 0o600
    agent = serve(key=load_key_pair(agent_key[1]), allowed={load_public_key(good[0])})
    assert "refused this controller's key" in str(join(agent.address, agent_key[0], stranger[1]))
    assert "Check `agent_key`" in str(join(agent.address, stranger[0], good[1]))
    assert "Check `agent_key`" in str(join(agent.address))
    lease(600.0)
    assert join(agent.address, agent_key[0], good[1]) is None


def test_keys_are_never_overwritten_and_bad_ones_are_named(tmp_path):
    public, secret = make_keys(tmp_path, "a")
    before = secret.read_bytes()
    (tmp_path / "notes").write_text('public-key = "short"')
    for call, cause in [
        (partial(make_keys, tmp_path, "a"), "exists"),
        (partial(make_keys, tmp_path, "../a"), "letters"),
        (partial(load_key_pair, public), "only a public key"),
        (partial(load_public_key, tmp_path / "notes"), "not a key file"),
        (partial(load_public_key, tmp_path / "absent"), "cannot read"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
    assert secret.read_bytes() == before


@pytest.mark.parametrize("address", ["tcp://*:5710", "tcp://0.0.0.0:5710", "tcp://lab2.invalid:5710"])
def test_no_socket_is_opened_off_loopback_without_keys(air, address, monkeypatch):
    monkeypatch.setattr(zmq.Context, "socket", lambda *_: pytest.fail("a socket was opened"))
    with pytest.raises(InputError, match="sdrcoop keys"):
        Agent("1", partial(air.radio, "1"), TESTBED.radio, address)
    with pytest.raises(InputError, match="sdrcoop keys"):
        ServiceHost(TESTBED, TESTBED.nodes[0], address)


def test_a_controller_names_another_protocol_version_and_keeps_its_deadline():
    with zmq.Context.instance().socket(zmq.ROUTER) as other:
        other.bind(ANY_PORT)
        with closing(Connection("1", Endpoint(other.last_endpoint.decode()), "me")) as connection:
            connection.send(1, m.Hello("1"), None, timeout_s=0.05)
            with pytest.raises(NodeError, match=r"took over 0\.05 s"):
                wait_for(connection.answer)
            connection.send(2, m.Hello("1"), None, timeout_s=60)
            other.send_multipart([other.recv_multipart()[0], b"sdrcoop/2", b"anything"])
            with pytest.raises(
                InputError, match="speaks protocol 'sdrcoop/2', and this controller 'sdrcoop/1'"
            ):
                wait_for(connection.answer)
