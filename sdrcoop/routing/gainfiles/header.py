"""A row of column titles, and the records under it."""

import itertools
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from sdrcoop.errors import InputError
from sdrcoop.names import SUMMARY_WORDS
from sdrcoop.routing.gainfiles.context import Context, listing
from sdrcoop.routing.gainfiles.grid import Grid, Row, heading, is_comment, is_number, is_value

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 1000

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Header:
    grid: Grid
    line: int
    titles: list[str]

    @cached_property
    def keys(self) -> list[str]:
        return [heading(title) for title in self.titles]

    def matching(self, pattern: str) -> list[int]:
        """The columns whose `heading` matches."""
        return [column for column, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def has(self, pattern: str) -> bool:
        return bool(self.matching(pattern))

    def named(self, name: str) -> list[int]:
        """The columns that a user means by a title or, failing that, by a number from 1."""
        found = [column for column, title in enumerate(self.titles) if title == name]
        found = found or self.matching(re.escape(heading(name) or name))
        return found or [column for column in range(len(self.titles)) if str(column + 1) == name]

    def name_of(self, column: int) -> str:
        """What a user must write to mean that column."""
        title = self.titles[column]
        return title if title.isprintable() and self.named(title) == [column] else str(column + 1)

    def fill(self, role: str, pattern: str, context: Context) -> int | None:
        """The column that the user gave that role, or else the one free column whose `heading` matches."""
        if role in context.roles:
            columns = self.named(context.roles[role]) if context.roles[role] else []
        else:
            taken = {column for name in context.roles.values() if name for column in self.named(name)}
            columns = [column for column in self.matching(pattern) if column not in taken]
        if len(columns) > 1:
            first, second = (self.titles[column] for column in columns[:2])
            choices = (context.say(columns={role: self.name_of(column)}) for column in columns[:2])
            raise InputError(
                f"the columns {first!r} and {second!r} mean the same. Choose one with {' or '.join(choices)}."
            )
        return columns[0] if columns else None

    def listing(self) -> str:
        return listing(self.titles)

    def labels_a_table(self) -> bool:
        """Whether the titles recur down the first column, as in a square table of nodes "source" or "x"."""
        titles = [title for title in self.titles if title]
        labels = [next(filter(None, cells)) for cells in self.first_rows(len(titles))]
        return len(labels) > 1 and set(labels) in (set(titles), set(titles[1:]))

    def fits_its_rows(self) -> bool:
        """False for a title that merely has the right words in it, as "SNR from a to b" has."""
        if self.grid.delimiter != " ":
            return True
        return all(
            len(cells) == len(self.titles) and any(map(is_value, cells)) for cells in self.first_rows(1)
        )

    def first_rows(self, count: int) -> list[list[str]]:
        rows = (cells for _, cells in self.grid.rows(after=self.line) if any(cells) and not is_comment(cells))
        return list(itertools.islice(rows, count))

    def records(self) -> Iterator[Row]:
        """The rows below, each as wide as the header, without blanks, comments or repeats of the header."""
        width = max(column for column, title in enumerate(self.titles) if title) + 1
        titles, noun, quoted = self.titles[:width], self.grid.noun, '"' in self.grid.text
        for line, cells in self.grid.rows(after=self.line):
            if not any(cells) or (self.grid.handmade and is_comment(cells)):
                continue
            if len(cells) != width:
                if any(cells[width:]) or (self.grid.delimiter == " " and len(cells) < width):
                    raise InputError(
                        f"{noun} {line} has {len(cells)} cells, and the header has {width}. If a number has "
                        "a decimal comma or a name has a separator in it, put it in quotes."
                    )
                cells = (cells + [""] * width)[:width]
            if self.grid.handmade and cells[0].casefold() in SUMMARY_WORDS:
                raise InputError(f"{noun} {line}, {cells[0]!r}, looks like a summary of rows. Remove it.")
            if quoted and "\n" in "".join(cells) and self._swallows_rows(cells):
                _log.warning("Line %d opens a quote, and lines that look like rows are inside it.", line)
            if cells != titles:
                yield line, cells

    def _swallows_rows(self, cells: list[str]) -> bool:
        inside = (line.split(self.grid.delimiter) for cell in cells for line in cell.split("\n")[1:])
        return any(len(row) >= len(cells) - 1 and any(map(is_number, row)) for row in inside)


def candidate_headers(grids: Sequence[Grid]) -> Iterator[Header]:
    """Each way to read each of the first rows as column titles, commented-out rows last."""
    headers = [
        Header(grid, line, cells)
        for grid in grids
        for line, cells in itertools.islice(grid.rows(), MAX_TITLE_ROWS)
        if 2 <= len(cells) <= MAX_COLUMNS
        and sum(not is_value(cell) for cell in cells) >= 2
        and not any(map(is_number, cells))
    ]
    # Prose splits at spaces into words like "from" and "to", so spaces come last as well.
    headers.sort(key=lambda header: (header.grid.delimiter == " ", is_comment(header.titles), header.line))
    for header in headers:
        yield _rejoined(header) if header.grid.delimiter == " " else header


def _rejoined(header: Header) -> Header:
    """Mend titles that were split at spaces: "SNR (dB)" is one, and NumPy's "# " before them is none."""
    titles: list[str] = []
    for word in header.titles[header.titles[0] in ("#", "%") :]:
        if titles and word.startswith(("(", "[")):
            titles[-1] += f" {word}"
        else:
            titles.append(word)
    return Header(header.grid, header.line, titles)


def numbered_header(grids: Sequence[Grid], columns: Iterable[int], numeric: int | None) -> Header | None:
    """The header of a list whose columns are given by number, from 0. It need not have titles.

    The list starts at the first row that fills those columns, and has a value in the column `numeric`.
    """
    others = [column for column in columns if column != numeric]
    last = max([*others, numeric or 0])

    def is_data(cells: list[str]) -> bool:
        return (
            last < len(cells) <= MAX_COLUMNS
            and not is_comment(cells)
            and all(cells[column] and not cells[column].endswith((",", ";")) for column in others)
            and any(map(is_value, cells if numeric is None else [cells[numeric]]))
        )

    heads = {grid: list(itertools.islice(grid.rows(), MAX_TITLE_ROWS)) for grid in grids}
    grid = max(grids, key=lambda grid: sum(is_data(cells) for _, cells in heads[grid]))
    data = [(line, cells) for line, cells in heads[grid] if is_data(cells)]
    if not any(is_number(cell) for _, cells in data for cell in cells):
        return None
    line, cells = data[0]
    nodes = {cells[column] for _, cells in data for column in others}
    above = [row for row in heads[grid] if row[0] < line and any(row[1])]
    # A row that names a node is data too, however faulty, so that its fault is reported.
    while (
        above and not is_comment(above[-1][1]) and nodes & {*above[-1][1]} and len(above[-1][1]) == len(cells)
    ):
        line = above.pop()[0]
    if above and len(above[-1][1]) >= len(cells) and sum(map(bool, above[-1][1])) > 1:
        header = Header(grid, above[-1][0], [title or str(at) for at, title in enumerate(above[-1][1], 1)])
        if grid.delimiter != " " or (header := _rejoined(header)).fits_its_rows():
            return header
    if cells == [str(number) for number in range(len(cells))]:
        _log.warning("Line %d counts from 0, as a header may, but is read as data.", line)
    for skipped, row in above:
        if not is_comment(row) and sum(map(is_number, re.split(r"[\s,;|]+", " ".join(row)))) > 1:
            _log.warning("Line %d has numbers, but is read as a title.", skipped)
    return Header(grid, line - 1, [str(number) for number in range(1, len(cells) + 1)])
