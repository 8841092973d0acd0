"""Controllers and agents of different releases.

`released/messages.json` holds, in hexadecimal, one of each message as version 0.1.0 encoded it. Its requests
are in the order of a short session.
"""

import json
from contextlib import closing

import msgspec
import pytest

from sdrcoop.errors import InputError
from sdrcoop.wire import messages as m
from tests.agent.clients import Client, held
from tests.support import ROOT

RELEASED = json.loads((ROOT / "tests" / "released" / "messages.json").read_text())
REQUESTS, REPLIES = (
    {name: bytes.fromhex(text) for name, text in RELEASED[kind].items()} for kind in ("requests", "replies")
)
OPEN_TO_NEW_FIELDS = ("plan", "code", "streams", "hints", "settings", "info", "outcomes")
"""Version 0.1.0 ignores a field that it does not know in these records. Anywhere else, it refuses one."""
DEFAULTS = {"coherent": False}
"""What version 0.1.0 always wrote, but also assumes when it is left out."""


def as_released_reads(today, released, is_open=False):
    """`today`, less the fields that the release would ignore, and with those that it would assume."""
    if isinstance(today, list) and len(today) == len(released):
        return [as_released_reads(new, old, is_open) for new, old in zip(today, released, strict=True)]
    if not isinstance(today, dict):
        return today
    return {key: DEFAULTS[key] for key in DEFAULTS.keys() & released} | {
        key: as_released_reads(value, released[key], key in OPEN_TO_NEW_FIELDS) if key in released else value
        for key, value in today.items()
        if key in released or not is_open
    }


@pytest.mark.parametrize("name", REQUESTS | REPLIES)
def test_a_released_message_is_read_and_is_written_as_the_release_reads_it(name):
    data, kind = (REQUESTS[name], m.Request) if name in REQUESTS else (REPLIES[name], m.Reply)
    again = msgspec.msgpack.encode(msgspec.msgpack.decode(data, type=kind))
    released = msgspec.msgpack.decode(data)
    assert as_released_reads(msgspec.msgpack.decode(again), released) == released


def test_the_agent_answers_a_released_controller_with_released_messages_and_fields(serve, lease):
    known = [msgspec.msgpack.decode(data)["answer"] for data in REPLIES.values()]
    fields = {answer["type"]: answer.keys() for answer in known if answer["type"] != "Refusal"}
    with closing(Client(serve().address)) as client:
        for data in REQUESTS.values():
            client.socket.send_multipart([RELEASED["protocol"].encode(), data])
            protocol, reply = client.socket.recv_multipart()
            answer = msgspec.msgpack.decode(reply)["answer"]
            assert (protocol.decode(), answer["type"] in fields) == (RELEASED["protocol"], True), answer
            assert answer.keys() <= fields[answer["type"]]


class FutureOrder(m.Message, frozen=True):
    pass


def test_an_agent_that_does_not_know_an_order_is_to_be_upgraded_and_is_still_released(serve, air, lease):
    with held(serve().address) as agents:
        assert not agents.join(["1"], 915e6)
        agents.ask({"1": m.SendProbe(0)}, m.Done)
        with pytest.raises(InputError, match=r"node '1'.* order FutureOrder\. Upgrade sdrcoop on the host"):
            agents.ask({"1": FutureOrder()}, m.Done)
    assert not air.radiating()
