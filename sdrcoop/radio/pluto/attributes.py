"""Reading a Pluto's attributes, and noticing when another program has changed one."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from sdrcoop.errors import RadioError
from sdrcoop.radio.pluto import library


def numbers_in(text: str) -> list[float]:
    numbers = [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", text)]
    if not numbers:
        raise ValueError(f"{text!r} where a number was due")
    return numbers


def range_of(attribute: Any) -> tuple[float, float]:
    """The ends of an attribute of the form "[lowest step highest]"."""
    numbers = numbers_in(attribute.value)
    return numbers[0], numbers[-1]


def mismatch(what: str, asked: str | float, taken: str | float) -> RadioError:
    def shown(value: str | float) -> str:
        with suppress(ValueError):
            return f"{float(str(value).removesuffix('dB')):.10g}"
        return str(value)

    return RadioError(
        f"the radio was set to {what} = {shown(asked)}, but reports {shown(taken)}. "
        "Stop any other program that uses it, or power-cycle it."
    )


def confirm(what: str, asked: float, text: str, tolerance: float = 1e-3) -> float:
    """The number in `text`, which must be the one that was asked for."""
    taken = numbers_in(text)[0]
    if abs(taken - asked) > tolerance:
        raise mismatch(what, asked, taken)
    return taken


class Watch:
    """Settings that are read in one round trip, and the text that each should have.

    iiod lets any client change any setting, and tells nobody. So settings are compared after they were
    used, and before the driver overwrites them.
    """

    def __init__(self, read: Callable[[], Mapping[str, str]], labels: Mapping[str, str]) -> None:
        self._read = read
        self._labels = labels
        self.expected: dict[str, str] = {}

    @classmethod
    def of_channel(cls, channel: Any, **labels: str) -> "Watch":
        """Watch those attributes of a channel. Each keyword gives the name that messages use."""
        return cls(lambda: library.read_channel(channel, labels), labels)

    @classmethod
    def of_attribute(cls, attributes: Mapping[str, Any], name: str) -> "Watch":
        return cls(lambda: {name: attributes[name].value} if name in attributes else {}, {name: name})

    def remember(self) -> dict[str, str]:
        """Take the present values as the right ones, and return them."""
        self.expected = dict(self._read())
        return self.expected

    def check(self) -> None:
        if self.expected:
            found = self._read()
            for name, text in self.expected.items():
                if found.get(name) != text:
                    raise mismatch(self._labels[name], text, found.get(name, "an error"))
