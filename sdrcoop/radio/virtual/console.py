"""Drives an emulator in another process: a command a line in, a JSON object a line out."""

import json
import math
import os
import shlex
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NoReturn

from msgspec import structs

from sdrcoop.config.testbed import Testbed
from sdrcoop.errors import InputError
from sdrcoop.radio.virtual.emulator import Emulator

USAGE = (
    "radiating | unplug NODE | replug NODE | freeze NODE | thaw NODE | overflow NODE [BLOCKS] | "
    "drift NODE PPM_PER_MINUTE [STEP_PPM] | link TX RX SNR_DB | peak NODE | "
    "inject NODE FAULT | clear NODE FAULT | bus"
)


def obey(emulator: Emulator, line: str) -> dict[str, object]:
    """Carry out one command. The answer has `ok`, and then either `radiating` or `error`."""
    extra: dict[str, object] = {}
    try:
        match shlex.split(line):
            case ["radiating"]:
                pass
            case ["unplug" | "replug" | "freeze" | "thaw" | "overflow" as fault, name]:
                getattr(emulator, fault)(name)
            case ["overflow", name, blocks]:
                emulator.overflow(name, int(blocks))
            case ["drift", name, *numbers] if 1 <= len(numbers) <= 2:
                emulator.drift(name, *map(float, numbers))
            case ["link", tx, rx, snr_db]:
                emulator.set_link(tx, rx, float(snr_db))
            case ["peak", name]:
                peak_db = emulator.peak_tx_gain_db(name)
                extra["peak_tx_gain_db"] = peak_db if math.isfinite(peak_db) else None
            case ["inject" | "clear" as verb, name, fault]:
                emulator.inject(name, fault, verb == "inject")
            case ["bus"]:
                extra["bus_busy_s"] = list(emulator.bus_busy_s())
            case _:
                raise InputError(f"the commands are: {USAGE}")
    except (InputError, ValueError) as error:
        return {"ok": False, "error": str(error)}
    return {"ok": True, "radiating": list(emulator.radiating()), **extra}


def without_agents(testbed: Testbed) -> Testbed:
    """Agents on other hosts hold real radios, which a run on virtual ones must not reach."""
    nodes = tuple(structs.replace(node, agent=None, agent_key=None) for node in testbed.nodes)
    return structs.replace(testbed, nodes=nodes)


def serve(emulator: Emulator, commands: Iterable[str] | None) -> NoReturn:
    """Announce the radios on stdout, answer `commands`, then go on serving until interrupted."""
    if os.name == "posix":
        # Or else a shell would stop us for reading its terminal from the background.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    _say({"ok": True, "uris": {node.name: node.uri for node in emulator.testbed.nodes}})
    with suppress(OSError, UnicodeError):
        for line in commands or ():
            if line.strip():
                _say(obey(emulator, line))
    while True:
        time.sleep(3600)


def _say(answer: dict[str, object]) -> None:
    print(json.dumps(answer), file=sys.stdout, flush=True)
