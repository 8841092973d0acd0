"""Serving one node of a testbed from this process."""

import os
import sys
from collections.abc import Callable, Sequence
from functools import partial

from sdrcoop.agent.server import DEFAULT_ADDRESS, Agent
from sdrcoop.config.testbed import Testbed
from sdrcoop.errors import InputError
from sdrcoop.process import handle_stop_signals
from sdrcoop.radio import check_backend, open_radio
from sdrcoop.wire.keys import load_key_pair, load_public_key


def make_agent(
    testbed: Testbed,
    name: str,
    address: str = DEFAULT_ADDRESS,
    *,
    key: str | os.PathLike[str] | None = None,
    allow: Sequence[str | os.PathLike[str]] = (),
    transient: bool = False,
) -> Agent:
    """The agent for node `name`. This testbed's limits hold, whatever a controller's testbed says."""
    if testbed.radio.backend == "sim":
        raise InputError("simulated radios need no agent of yours. `sdrcoop emulate` makes radios that do.")
    check_backend(testbed.radio.backend)
    return Agent(
        name,
        partial(open_radio, testbed, name),
        testbed.radio_of(name),
        address,
        key=load_key_pair(key) if key else None,
        allowed={load_public_key(path) for path in allow},
        transient=transient,
    )


def serve_until_signalled(agent: Agent, ready: Callable[[str], object]) -> None:
    """Serve from the main thread. `ready` is given the address once signals are safe to send."""
    handle_stop_signals(lambda _: agent.stop())
    ready(agent.address)
    if not agent.serve():
        sys.exit(1)  # it has said why
