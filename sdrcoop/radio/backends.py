"""Finds the driver that a testbed's `backend` names."""

from collections.abc import Callable
from importlib.metadata import entry_points

from sdrcoop.config.testbed import NodeConfig, RadioConfig, Testbed
from sdrcoop.errors import InputError, RadioError, SdrcoopError
from sdrcoop.names import suggest
from sdrcoop.radio.pluto import PlutoRadio
from sdrcoop.radio.protocol import Radio

ENTRY_POINT_GROUP = "sdrcoop.backends"
BUILT_IN = ("sim", "pluto")


def check_backend(name: str) -> None:
    """Refuse a backend that is neither built in nor installed.

    Raises:
        InputError: There is no backend of that name. The message suggests one.

    >>> check_backend("pluto")
    """
    if name in BUILT_IN:
        return
    installed = sorted(entry_points(group=ENTRY_POINT_GROUP).names)
    if name not in installed:
        raise InputError(f"there is no radio backend {name!r}. {suggest(name, [*BUILT_IN, *installed])}")


def open_radio(testbed: Testbed, name: str) -> Radio:
    """Open a node's radio, silent, with the testbed's backend.

    Another package adds a backend as an entry point in the group `sdrcoop.backends`:
    a callable that takes the `NodeConfig` and that node's `RadioConfig`, and returns a `Radio`.

    Args:
        testbed: The testbed, whose `[radio] backend` names the driver.
        name: The node.

    Returns:
        The radio, not yet configured. Close it when you have finished.

    Raises:
        InputError: There is no such node or backend, or the backend is "sim".
        RadioError: The radio cannot be reached, or another program is using it.

    >>> from sdrcoop.examples import demo_testbed
    >>> open_radio(demo_testbed(), "1")
    Traceback (most recent call last):
    sdrcoop.errors.InputError: simulated radios share one air, so they come from `Air(testbed).radio(name)`.
    """
    node, config = testbed.node(name), testbed.radio_of(name)
    check_backend(config.backend)
    if config.backend == "sim":
        raise InputError("simulated radios share one air, so they come from `Air(testbed).radio(name)`.")
    if config.backend == "pluto":
        return PlutoRadio(node, config)
    entry = entry_points(group=ENTRY_POINT_GROUP)[config.backend]
    try:
        make: Callable[[NodeConfig, RadioConfig], Radio] = entry.load()
        radio = make(node, config)
        try:
            radio.silence()
        except BaseException:
            radio.close()
            raise
    except SdrcoopError:
        raise
    except Exception as error:
        raise RadioError(f"the backend {config.backend!r} ({entry.value}) failed: {error!r}") from error
    return radio
