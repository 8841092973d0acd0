"""What a Pluto says about itself, and how quickly it answers, as JSON values."""

import errno
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

from sdrcoop.radio.pluto import library
from sdrcoop.radio.pluto.buffers import STATUS
from sdrcoop.radio.pluto.device import ADC, PHY

REPEATS = 9
_CONNECTION_LOST = (errno.EPIPE, errno.ETIMEDOUT, errno.ECONNRESET)


def time_ms(action: Callable[[], object], repeats: int = REPEATS) -> dict[str, float]:
    times_ms = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        action()
        times_ms.append(round(1e3 * (time.perf_counter() - began_s), 3))
    return {"median": statistics.median(times_ms), "max": max(times_ms)}


def _values(attributes: Mapping[str, Any]) -> dict[str, str | None]:
    """Each attribute's text, or None. Real firmware has several that cannot be read."""
    values: dict[str, str | None] = {}
    for name, attribute in attributes.items():
        try:
            values[name] = attribute.value
        except UnicodeError:
            values[name] = None
        except OSError as error:
            if error.errno in _CONNECTION_LOST:
                raise
            values[name] = None
    return values


def describe(context: Any) -> dict[str, Any]:
    """Versions and attributes. Debug attributes are left out, since reading some of them starts a test."""
    attributes = {}
    for device in context.devices:
        attributes[device.name or device.id] = values = _values(device.attrs)
        for channel in device.channels:
            prefix = f"{'out' if channel.output else 'in'}_{channel.id}"
            values.update({f"{prefix}_{name}": text for name, text in _values(channel.attrs).items()})
    return {
        "firmware": context.attrs.get("fw_version", ""),
        "iiod": "{}.{}".format(*context.version),
        "libiio": library.check_libiio(),
        "context": dict(context.attrs),
        "attributes": attributes,
    }


def command_latencies_ms(context: Any) -> dict[str, dict[str, float]]:
    """The one write repeats a setting that the driver has already made."""
    phy, adc = context.find_device(PHY), context.find_device(ADC)
    receiver = phy.find_channel("voltage0", False)
    return {
        "read_attribute": time_ms(lambda: receiver.attrs["hardwaregain"].value),
        "read_channel": time_ms(lambda: library.read_channel(receiver, receiver.attrs)),
        "write_attribute": time_ms(lambda: setattr(phy.attrs["calib_mode"], "value", "manual_tx_quad")),
        "read_register": time_ms(lambda: adc.reg_read(STATUS)),
    }
