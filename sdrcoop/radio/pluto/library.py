"""Loads libiio, late, and covers the gaps in its Python binding."""

import ctypes
import errno
import importlib
import platform
import re
from collections.abc import Iterable
from typing import Any

from sdrcoop.errors import RadioError
from sdrcoop.radio.pluto.stderr import libiio_errors_to_log

OLDEST = (0, 23)
_INSTALL = {
    "debian": "sudo apt install libiio0",
    "ubuntu": "sudo apt install libiio0",
    "fedora": "sudo dnf install libiio",
    "rhel": "sudo dnf install libiio",
    "arch": "sudo pacman -S libiio",
}
_RELEASE = "version 0.26 from https://github.com/analogdevicesinc/libiio/releases"


def _how_to_install() -> str:
    system = platform.system()
    if system == "Windows":
        return f"Run the installer of {_RELEASE}, and install the PlutoSDR USB drivers."
    if system == "Darwin":
        return f"Install the macOS package of {_RELEASE}."
    try:
        release = platform.freedesktop_os_release()
    except OSError:
        release = {}
    for family in f"{release.get('ID', '')} {release.get('ID_LIKE', '')}".split():
        if family in _INSTALL:
            return f"Install it with `{_INSTALL[family]}`."
    return f"Install your system's libiio package, or build {_RELEASE}."


def load_iio() -> Any:
    """The `iio` module, over a library that can be trusted to stop a transmitter."""
    needed = "Plutos need libiio 0.23 or a later 0.x"
    binding = "The Python binding must match: `pip install 'pylibiio>=0.25,<1'`."
    try:
        iio = importlib.import_module("iio")
        version = tuple(iio.version[:2])
    except ImportError:
        raise RadioError(f"{needed}, and its Python binding is missing. {binding}") from None
    except (OSError, AttributeError, TypeError) as error:
        # The binding asks for its symbols at import, so a missing library looks like one of another version.
        raise RadioError(
            f"{needed}, but it is missing or of another version ({error}). {_how_to_install()} {binding}"
        ) from None
    if not OLDEST <= version < (1, 0):
        why = "Under 1.x, pyadi-iio cannot stop a transmitter. " if version >= (1, 0) else ""
        raise RadioError(f"{needed}, not {version[0]}.{version[1]}. {why}{_how_to_install()} {binding}")
    return iio


def load_adi() -> Any:
    load_iio()
    try:
        return importlib.import_module("adi")
    except ImportError as error:
        raise RadioError(f"pyadi-iio cannot be loaded ({error}). Run `pip install pyadi-iio`.") from None


def check_libiio() -> str:
    """Return libiio's version, or raise a `RadioError` that says how to install a supported one."""
    load_adi()
    return "{}.{}".format(*load_iio().version)


def _scan_usb() -> dict[str, str]:
    """Each USB context's description, by URI. `iio.scan_contexts` would search the network too."""
    iio = load_iio()
    found = ctypes.POINTER(iio._ContextInfoPtr)()
    scan = iio._create_scan_context(b"usb", 0)
    try:
        count = iio._get_context_info_list(scan, ctypes.byref(found))
        contexts = {
            iio._context_info_get_uri(info).decode(): iio._context_info_get_description(info).decode(
                "latin-1"
            )
            for info in (found[i] for i in range(count))
        }
        iio._context_info_list_free(found)
        return contexts
    finally:
        iio._destroy_scan_context(scan)


def usb_plutos() -> dict[str, str]:
    """The serial of each libiio device on this host's USB, by URI. A URI changes at each replug."""
    try:
        with libiio_errors_to_log():
            contexts = _scan_usb()
    except OSError as error:
        raise RadioError(f"USB cannot be searched ({error}). Give the node an ip: uri instead.") from None
    return {uri: match[1] for uri, text in contexts.items() if (match := re.search(r"serial=(\S*)", text))}


def read_channel(channel: Any, names: Iterable[str]) -> dict[str, str]:
    """Those of the named attributes that the channel has, in one round trip.

    Asked for no attribute, iiod sends them all in the channel's order. Each is a big-endian length or a
    negative error number, then its text, padded to four bytes. The binding has no call for this.
    """
    reply = ctypes.create_string_buffer(1 << 14)
    try:
        size = load_iio()._c_read_attr(channel._channel, None, reply, len(reply))
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOENT, errno.ENOSYS):
            raise
        return {name: channel.attrs[name].value for name in names if name in channel.attrs}
    data, at, values = reply.raw[:size], 0, {}
    for name in channel.attrs:
        length = int.from_bytes(data[at : at + 4], "big", signed=True)
        if length > 0:
            values[name] = data[at + 4 : at + 4 + length].rstrip(b"\0\n").decode("latin-1")
        at += 4 + (max(length, 0) + 3) // 4 * 4
    return {name: values[name] for name in names if name in values}


def destroy(buffer: Any) -> None:
    """Free an `iio.Buffer` now.

    The binding leaves that to the collector. A traceback can then keep a transmitter going, and a buffer
    that outlives its context crashes the process.
    """
    buffer.__del__()
    buffer._buffer = None
