"""A topology of TinyOS's simulator: rows of `gain SENDER RECEIVER DB`, and of `noise NODE DBM SPREAD`."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.context import Context
from sdrcoop.routing.gainfiles.grid import Grid, Row, is_comment, is_number
from sdrcoop.routing.gainfiles.header import MAX_TITLE_ROWS, Header
from sdrcoop.routing.gainfiles.links import read_links
from sdrcoop.routing.network import Network


def find_topology(grids: Sequence[Grid]) -> Grid | None:
    """The way to split the text that gives the most entries, if it is a topology. Tabs and spaces may mix."""

    def entries(grid: Grid) -> int:
        found = (_entry(cells) for _, cells in itertools.islice(grid.rows(), MAX_TITLE_ROWS))
        kinds = [entry[0] for entry in found if entry and is_number(entry[-1])]
        return len(kinds) if "gain" in kinds or len(kinds) > MAX_TITLE_ROWS / 2 else 0

    best = max(grids, key=lambda grid: (entries(grid), grid.delimiter == " "))
    return best if entries(best) > 1 else None


def read_topology(grid: Grid, context: Context) -> Network:
    """TOSSIM's nodes send at 0 dBm, so that is the default transmit power."""
    floors: dict[str, str] = {}
    started = False
    for line, cells in grid.rows():
        entry = _entry(cells)
        # Above the first entry there may be titles, but nothing that ends in two numbers.
        words = " ".join(cells).split()
        numeric = len(words) > 2 and all(map(is_number, words[-2:])) and not is_comment(cells)
        started = started or bool(entry) or numeric
        if not entry and started and any(cells) and not is_comment(cells):
            raise InputError(
                f"line {line} of this TOSSIM topology is neither 'gain SENDER RECEIVER DB' nor "
                "'noise NODE DBM SPREAD'. Correct it, or start it with #."
            )
        if entry and entry[0] == "noise" and floors.setdefault(entry[1], entry[2]) != entry[2]:
            raise InputError(f"line {line} gives node {entry[1]!r} a second noise floor. Keep one.")

    noise_of = {_number(node): floor for node, floor in floors.items()}

    def rows() -> Iterator[Row]:
        for line, cells in grid.rows():
            if (entry := _entry(cells)) and entry[0] == "gain":
                yield line, [*entry[1:], noise_of.get(_number(entry[2]), "")][: len(titles)]

    titles = ["sender", "receiver", "path gain (dB)", "noise (dBm)"][: 3 + bool(floors)]
    if context.options.tx_power_dbm is None and context.options.units != "dbm":
        context.options = dataclasses.replace(context.options, tx_power_dbm=0.0)
    if context.options.units == "dbm":
        titles[2] = "received power (dBm)"
    context.account.form = "a TOSSIM topology"
    return read_links(Header(Grid(rows), 0, titles), context)


def _number(node: str) -> str:
    return re.sub(r"[.,]0+$", "", node)


def _entry(cells: list[str]) -> list[str]:
    """The row's words, if it is a gain or a noise floor."""
    words = list(filter(None, cells[:12]))
    kind = words[0].casefold() if words else ""
    if (kind == "gain" and len(words) == 4) or (kind == "noise" and len(words) in (3, 4)):
        return [kind, *words[1:]]
    return []
