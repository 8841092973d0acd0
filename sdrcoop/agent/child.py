"""The process of an agent that a controller starts. It reads its testbed, and prints its address."""

import os
import sys
import threading

import msgspec

from sdrcoop.agent.server import ANY_PORT
from sdrcoop.agent.service import make_agent, serve_until_signalled
from sdrcoop.config.testbed import Testbed
from sdrcoop.process import guard_streams


def main() -> None:
    guard_streams()
    testbed, name = msgspec.json.decode(sys.stdin.buffer.readline(), type=tuple[Testbed, str])
    # The pipes are the controller's alone. A backend that printed into one would block once it was full.
    from_controller, to_controller = os.dup(0), os.dup(1)
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    agent = make_agent(testbed, name, ANY_PORT, transient=True)

    def stop_with_controller() -> None:
        os.read(from_controller, 1)  # returns when the controller closes the pipe, or dies
        agent.stop()

    threading.Thread(target=stop_with_controller, daemon=True).start()
    serve_until_signalled(agent, lambda address: os.write(to_controller, f"{address}\n".encode()))


if __name__ == "__main__":
    main()
