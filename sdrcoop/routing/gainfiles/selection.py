"""The rows of a list that are on the chosen channel and frequency."""

import math
import re
from collections.abc import Iterable

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.context import Context
from sdrcoop.routing.gainfiles.header import Header
from sdrcoop.routing.gainfiles.options import SeveralFrequenciesError

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_LOWEST_HZ = 30e6
_IEEE_802_15_4 = range(11, 27)


class Selection:
    """Keeps the rows of the chosen channel and frequency, and notes which others there are."""

    def __init__(self, header: Header, context: Context) -> None:
        self._header, self._context, self._options = header, context, context.options
        chosen = self._options.channel is not None or "channel" in context.roles
        self.channel = header.fill("channel", "ch(an|annel)?", context) if chosen else None
        self.frequency = header.fill("frequency", "(cent(er|re)|carrier)?freq(uency)?([kmg]?hz)?", context)
        title = "" if self.frequency is None else header.keys[self.frequency]
        self._unit = "".join(re.findall("[kmg]?hz$", title))
        if self._options.channel is not None and self.channel is None and not self._unit:
            self.channel, self.frequency = self.frequency, None
        if self.channel is None:
            context.refuse_unused("there is no channel column", "channel")
        if self.frequency is None:
            context.refuse_unused("there is no frequency_hz column", "frequency_hz")
        self._channels: dict[str, float] = {}
        self._frequencies: dict[str, float] = {}

    def keeps(self, cells: list[str], line: int) -> bool:
        channel, chosen_hz = self._options.channel, self._options.frequency_hz
        if channel is not None and self._value(self._channels, cells, self.channel, line) != channel:
            return False
        if self.frequency is None:
            return True
        value = self._value(self._frequencies, cells, self.frequency, line)
        return chosen_hz is None or self._is_at(value, chosen_hz)

    def check(self) -> None:
        channel, chosen_hz = self._options.channel, self._options.frequency_hz
        if channel is not None and channel not in self._channels.values():
            choices = _listing(self._channels.values())
            raise InputError(f"no link was heard on channel {channel}. Choose from: {choices}.")
        if self.frequency is None:
            return
        seen = [value for value in self._frequencies.values() if math.isfinite(value)]
        if chosen_hz is None and seen and not self._unit and all(value in _IEEE_802_15_4 for value in seen):
            self.channel, self.frequency = self.frequency, None
            return
        choices = _listing(map(self._hertz, seen))
        how = "`frequency_hz` under [radio]" if self._context.tuned else "--frequency-hz"
        together = self._context.say(columns={"channel": self._header.name_of(self.frequency)})
        advice = f"Choose one with {how}: {choices}. If they are channels to be averaged, give {together}."
        if not self._unit and seen and max(seen) < 200 and all(value.is_integer() for value in seen):
            advice = (
                f"The file has {_listing(seen)}, with no unit. If those are channel numbers, give "
                f"{together}. If not, put the unit in the column's title."
            )
        if chosen_hz is None and seen and not _is_close(min(seen), max(seen)):
            raise SeveralFrequenciesError(f"the links were measured at several frequencies. {advice}")
        if chosen_hz is not None and not any(self._is_at(value, chosen_hz) for value in seen):
            raise InputError(f"no link was heard at {chosen_hz:.12g} Hz. {advice}")

    def _is_at(self, value: float, frequency_hz: float) -> bool:
        return _is_close(self._hertz(value), frequency_hz) or (not self._unit and value == frequency_hz)

    def _hertz(self, value: float) -> float:
        """With no unit in the title, the unit is the smallest that makes it a radio's frequency."""
        if self._unit:
            return value * _HERTZ[self._unit]
        return next((value * scale for scale in _HERTZ.values() if value * scale >= _LOWEST_HZ), value)

    def _value(self, seen: dict[str, float], cells: list[str], column: int | None, line: int) -> float:
        assert column is not None
        if (cell := cells[column]) not in seen:
            seen[cell] = self._header.grid.number(cell, line, self._unit)
        return seen[cell]


def _is_close(first: float, second: float) -> bool:
    """A synthesiser lands a few hertz from what it was asked for."""
    return math.isclose(first, second, rel_tol=1e-6)


def _listing(seen: Iterable[float]) -> str:
    values = sorted({value for value in seen if math.isfinite(value)})
    shown = ", ".join(f"{value:.12g}" for value in values[:20])
    return shown + (", ..." if len(values) > 20 else "") or "none"
