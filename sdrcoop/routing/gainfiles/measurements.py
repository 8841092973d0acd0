"""The values of a gain file, as they stand in it. Every form of links ends up as these."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Flags, Floats, Ints
from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.context import Context
from sdrcoop.routing.gainfiles.grid import NotANumberError


@dataclass
class Measurements:
    """A table has one value for each link, row after row. A list has any number, and says whose they are."""

    names: list[str]
    values: Floats
    """NaN where there is none. Of a complex channel, its magnitude."""
    label: str
    """The words that came with the values: a title, a caption, or the name of an array."""
    is_complex: bool = False
    units: str | None = None
    """As the title of the column gives them."""
    links: Ints | None = None
    """For each value of a list, its transmitter's index times the number of nodes, plus its receiver's."""
    noise: Floats | None = None
    tx_power_dbm: Floats | None = None
    place: Callable[[int], str] | None = None
    """Where in the file a value of a list is."""

    @cached_property
    def words(self) -> str:
        """The label in lower case, with "pathLoss_dB" split into its words."""
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=dB)", " ", self.label)
        return " ".join(re.findall("[a-z]+", spaced.casefold()))

    def link(self, index: int) -> str:
        tx, rx = divmod(index if self.links is None else int(self.links[index]), len(self.names))
        return f"the link from {self.names[tx]!r} to {self.names[rx]!r}"

    def first(self, chosen: Flags) -> tuple[str, float]:
        """The place and value of the first of those."""
        index = int(np.argmax(chosen))
        return self.place(index) if self.place else self.link(index), float(self.values[index])


def magnitudes(values: NDArray[Any]) -> Floats:
    """A real number among complex ones keeps its sign, for it may be a placeholder."""
    if np.iscomplexobj(values):
        values = np.where(values.imag == 0, values.real, np.abs(values))
    return np.array(values, dtype=np.float64, order="C")


def table_measurements(names: list[str], table: Floats, label: str, is_complex: bool) -> Measurements:
    np.fill_diagonal(table, np.nan)
    return Measurements(names, table.ravel(), label, is_complex)


def not_a_number(error: NotANumberError, context: Context) -> InputError:
    """The refusal of a word among the values. A cell with a digit in it is more likely a slip."""
    if error.cell.startswith("=") or len(error.cell) > 40 or re.search(r"[1-9\n]", error.cell):
        return error
    return InputError(f"{error} If it stands for no measurement, give {context.say(missing=error.cell)}.")
