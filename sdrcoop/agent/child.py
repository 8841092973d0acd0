"""The process of an agent that a controller starts. It reads its testbed, and prints its address."""

import os
import sys
import threading
from functools import partial

import msgspec

from sdrcoop.agent.server import ANY_PORT
from sdrcoop.agent.service import make_agent, serve_until_signalled
from sdrcoop.config.testbed import Testbed


def main() -> None:
    testbed, name = msgspec.json.decode(sys.stdin.buffer.readline(), type=tuple[Testbed, str])
    agent = make_agent(testbed, name, ANY_PORT, transient=True)

    def stop_with_controller() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the controller closes the pipe, or dies
        agent.stop()

    threading.Thread(target=stop_with_controller, daemon=True).start()
    serve_until_signalled(agent, partial(print, flush=True))


if __name__ == "__main__":
    main()
