"""What the page shows. These records travel as JSON, and the page draws their strings as plain text."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, Protocol

from msgspec import Struct

Pair = tuple[str, str]
"""A link's sender and receiver."""
Level = Literal["good", "warning", "fault", "idle"]
Values = Sequence[float | None]

RADIOS = {
    "real": "Real radios",
    "virtual": "Virtual Plutos, no hardware",
    "simulated": "Simulated radios, no hardware",
    "ideal": "Simulation, no radios",
    "mixed": "Real and emulated radios, mixed",
    "unknown": "No radio has answered yet",
}
_SPARKLINE_POINTS = 30


class Status(Struct):
    """The page's header, which is sent with every beat."""

    state: Literal["starting", "listening", "transmitting", "running", "finished", "stopped"]
    text: str
    alerts: Sequence[str] = ()


class Figure(Struct):
    """One number, large enough to read from across the room."""

    key: str
    label: str
    value: str
    detail: str = ""
    level: Level | None = None
    progress: float | None = None


class Series(Struct):
    """Series of one `colour` belong together. A point of the style "bounds" is an upper bound."""

    label: str
    x: Sequence[float]
    y: Values
    style: Literal["line", "curve", "dots", "bounds", "dashed"] = "line"
    colour: int = 0
    low: Values = ()
    high: Values = ()


class Chart(Struct):
    key: str
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    empty: str = "Nothing has been measured yet."
    note: str = ""
    log_y: bool = False
    square: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None


class Cell(Struct):
    """One link. `snr_db` is None if it was not heard, and `history` is oldest first."""

    snr_db: float | None
    history: Values
    on_route: bool


class Matrix(Struct):
    """`cells[tx][rx]` is None for a link that has not been measured."""

    names: Sequence[str]
    cells: Sequence[Sequence[Cell | None]]
    chosen: Pair | None
    note: str


class NodeCard(Struct):
    name: str
    level: Level
    state: str
    facts: Sequence[tuple[str, str]] = ()
    problem: str = ""
    spectrum: Values = ()
    """Heights from 0 to 1, on a scale that all nodes share."""


class Table(Struct):
    key: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


class Selector(Struct):
    key: str
    label: str
    options: Sequence[str]
    value: str


class View(Struct):
    """`selectors`, `charts` and `tables` are by the id of the section of the page that they go in."""

    title: str
    radios: str
    """A key of `RADIOS`."""
    radios_text: str
    setting: str = ""
    figures: Sequence[Figure] = ()
    headline: str = ""
    notes: Sequence[str] = ()
    matrix: Matrix | None = None
    nodes: Sequence[NodeCard] = ()
    selectors: Mapping[str, Sequence[Selector]] = {}
    charts: Mapping[str, Sequence[Chart]] = {}
    tables: Mapping[str, Sequence[Table]] = {}
    stale: bool = False
    """Whether the links are no longer being measured."""


class Source(Protocol):
    """What the server needs of a bench or a run. It calls these from its own thread, and none may block."""

    view: View
    """Replaced whole, never changed."""

    def status(self) -> Status:
        """Called several times a second while a page is open."""

    def choose(self, choices: Mapping[str, str]) -> None:
        """Take the values of some selectors, or the "tx" and "rx" of a link. Ignore what is unknown."""


def in_db(value: float | None, unit: str = "dB", missing: str = "–") -> str:
    return missing if value is None else f"{value:z.1f} {unit}"


def rounded(values: Values, digits: int = 2) -> list[float | None]:
    return [None if value is None else round(float(value), digits) for value in values]


def at_least(span: float, values: Values) -> tuple[float, float] | None:
    """An axis for `values` that is at least `span` long, so that a steady level looks steady."""
    known = [value for value in values if value is not None]
    if not known:
        return None
    middle, half = (min(known) + max(known)) / 2, max(span, 1.2 * (max(known) - min(known))) / 2
    return middle - half, middle + half


def matrix_of(
    names: Sequence[str],
    history: Callable[[Pair], Values],
    route: Sequence[str],
    chosen: Pair | None,
    note: str,
) -> Matrix:
    hops = set(itertools.pairwise(route))

    def cell(pair: Pair) -> Cell | None:
        recent = rounded(history(pair)[-_SPARKLINE_POINTS:], 1)
        return Cell(recent[-1], recent, pair in hops) if recent else None

    return Matrix(names, [[cell((tx, rx)) for rx in names] for tx in names], chosen, note)
