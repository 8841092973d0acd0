import threading
from contextlib import ExitStack
from functools import partial

import pytest

from sdrcoop.agent.server import ANY_PORT, Agent
from sdrcoop.radio.air import Air
from sdrcoop.wire import messages as m
from tests.agent.clients import TESTBED, Altered


@pytest.fixture
def air():
    return Air(TESTBED)


@pytest.fixture
def serve(air):
    with ExitStack() as stack:

        def start(limits=TESTBED.radio, methods=None, **options):
            agent = Agent("1", lambda: Altered(air.radio("1"), **methods or {}), limits, ANY_PORT, **options)
            agent.thread = threading.Thread(target=agent.serve)
            agent.thread.start()
            stack.callback(agent.thread.join)
            stack.callback(agent.stop)
            return agent

        yield start


@pytest.fixture
def lease(monkeypatch):
    """Sets the lease, in seconds. It starts long, so that a busy machine cannot make it lapse too soon."""
    set_lease = partial(monkeypatch.setattr, m, "LEASE_S")
    set_lease(600.0)
    return set_lease
