"""`--testbed` is declared at the top, where pytest finds it before it has read the other arguments."""

import signal
from pathlib import Path

HARDWARE = Path(__file__).parent / "tests" / "hardware"


def pytest_addoption(parser):
    parser.addoption(
        "--testbed",
        metavar="FILE",
        help="run only tests/hardware, on the radios in this testbed. They will transmit.",
    )


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would the commands that tests interrupt."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    if config.getoption("--testbed"):
        items[:] = [item for item in items if HARDWARE in item.path.parents]
