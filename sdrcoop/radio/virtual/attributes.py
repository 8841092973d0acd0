"""A virtual Pluto as libiio sees it: devices, channels, attributes, and the XML that lists them."""

import errno
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from sdrcoop.radio.pluto.device import PHY, VIRTUAL
from sdrcoop.radio.virtual.chip import refusal, within
from sdrcoop.radio.virtual.dma import Dma
from sdrcoop.radio.virtual.firmware import Firmware

_SHARED = ("sampling_frequency", "rf_bandwidth", "filter_fir_en", "gain_control_mode_available")
"""With the tracking switches, these have one file for all the channels of a direction."""


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object]
    write: Callable[[str], None] | None = None
    last_read: Callable[[], object] | None = None
    """Stands in for a slow `read` when a whole channel is read."""

    def text(self, *, quick: bool = False) -> bytes:
        value = self.last_read() if quick and self.last_read else self.read()
        return f"{int(value) if isinstance(value, bool) else value}\0".encode()


@dataclass(frozen=True)
class Channel:
    id: str
    output: bool
    attributes: dict[str, Attribute]
    name: str | None = None
    sample_format: str | None = None

    def filename(self, attribute: str) -> str:
        """The attribute's file in the radio's sysfs. GNU Radio finds attributes by that name."""
        shared = attribute.startswith(_SHARED) or attribute.endswith("_tracking_en")
        stem = self.id.rstrip("0123456789") if shared else "_".join(filter(None, (self.id, self.name)))
        return f"{'out' if self.output else 'in'}_{stem}_{attribute}"

    def read_all(self) -> bytes:
        """Every attribute in turn: its length, then its text, padded to four bytes."""
        texts = (attribute.text(quick=True) for attribute in self.attributes.values())
        return b"".join(len(text).to_bytes(4, "big") + text + bytes(-len(text) % 4) for text in texts)


@dataclass(frozen=True)
class IioDevice:
    id: str
    name: str
    channels: list[Channel]
    debug: dict[str, Attribute]
    attributes: dict[str, Attribute] = field(default_factory=dict)
    dma: Dma | None = None

    def channel(self, direction: str, wanted: str) -> Channel:
        for channel in self.channels:
            if wanted in (channel.id, channel.name) and channel.output == (direction == "OUTPUT"):
                return channel
        raise refusal(errno.ENOENT)

    def find(self, address: list[str]) -> Attribute:
        """The attribute that a READ or a WRITE names after the device."""
        match address:
            case [name]:
                return self.attributes[name]
            case ["DEBUG", name]:
                return self.debug[name]
            case ["INPUT" | "OUTPUT" as direction, wanted, name]:
                return self.channel(direction, wanted).attributes[name]
        raise refusal(errno.ENOENT)


def span(bounds: tuple[float, float], step: float = 1) -> str:
    return f"[{bounds[0]:.10g} {step:g} {bounds[1]:.10g}]"


def one_of(choices: tuple[str, ...]) -> Callable[[str], str]:
    return lambda text: choices[choices.index(text)]


def parse_flag(text: str) -> bool:
    return bool(("0", "1").index(text))


def whole(bounds: tuple[float, float]) -> Callable[[str], int]:
    return lambda text: int(within(int(text), bounds))


def stored(owner: object, name: str, parse: Callable[[str], Any]) -> Attribute:
    return Attribute(lambda: getattr(owner, name), lambda text: setattr(owner, name, parse(text)))


def only(value: str) -> Attribute:
    """A setting whose other values are not modelled, and so are refused."""

    def write(text: str) -> None:
        if text != value:
            raise refusal(errno.EOPNOTSUPP)

    return Attribute(lambda: value, write)


def describe(devices: list[IioDevice], serial: str, firmware: Firmware, chip_model: str) -> bytes:
    """The XML that a client builds its context from."""
    add = ElementTree.SubElement
    parts = ("version-major", "version-minor", "version-git")
    versions = dict(zip(parts, map(str, firmware.iiod_version), strict=True))
    root = ElementTree.Element("context", versions, name="network", description="sdrcoop virtual Pluto")
    identity = {
        "hw_model": f"sdrcoop virtual PlutoSDR ({chip_model.upper()})",
        "hw_serial": serial,
        "fw_version": firmware.version,
        f"{PHY},model": chip_model,
        VIRTUAL: "1",
    }
    for name, value in identity.items():
        add(root, "context-attribute", name=name, value=value)
    for device in devices:
        parent = add(root, "device", id=device.id, name=device.name)
        for index, channel in enumerate(device.channels):
            named = {"name": channel.name} if channel.name else {}
            element = add(
                parent, "channel", named, id=channel.id, type="output" if channel.output else "input"
            )
            if channel.sample_format:
                add(element, "scan-element", index=str(index), format=channel.sample_format)
            for name in channel.attributes:
                add(element, "attribute", name=name, filename=channel.filename(name))
        for tag, names in (("attribute", device.attributes), ("debug-attribute", device.debug)):
            for name in names:
                add(parent, tag, name=name)
    # libiio validates what it parses, and complains on stderr unless the document declares itself.
    keys: dict[str, set[str]] = {}
    for element in root.iter():
        keys.setdefault(element.tag, set()).update(element.attrib)
    declarations = "".join(
        f"<!ELEMENT {tag} ANY>" + "".join(f"<!ATTLIST {tag} {key} CDATA #IMPLIED>" for key in sorted(names))
        for tag, names in keys.items()
    )
    prologue = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{declarations}]>'
    return prologue.encode() + bytes(ElementTree.tostring(root))
