"""Where a square table lies among rows of cells, rows transmitting, with or without names.

An empty cell may be a missing link or a spreadsheet's padding, and to mistake one for the other would
renumber the nodes. So every way to lay a square over the values is tried, and only one may fit.
"""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NoReturn

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.grid import Grid, Row, is_comment, is_number, is_value, node_names
from sdrcoop.routing.gainfiles.header import MAX_TITLE_ROWS
from sdrcoop.routing.gainfiles.options import UnknownFormError

MAX_TEXT_TABLE_NODES = 2000

_MAX_PADDING = 8  # Empty rows or columns at an edge that are tried as nodes without links.
_MAX_REMARKS = 8
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Table:
    names: list[str]
    rows: list[Row]
    """The values alone, with rows and columns in the order of `names`."""
    corner: str = ""
    remarks: tuple[str, ...] = ()
    """The titles of columns of words, which were left out."""
    caption: str = ""


def find_square(grids: Sequence[Grid], missing: set[str]) -> tuple[Grid, Table]:
    """The table, and the way of splitting the text that gave it. `missing` are words for no value."""
    best, *others = sorted(grids, key=lambda grid: -_fit(grid, missing))
    try:
        return best, _square_in(best, missing, named_only=False)
    except UnknownFormError:
        # A column of remarks hides the delimiter, but names along both edges leave no doubt.
        for grid in others:
            with suppress(InputError):
                return grid, _square_in(grid, missing, named_only=True)
        raise


def _square_in(grid: Grid, missing: set[str], named_only: bool) -> Table:
    rows: list[Row] = []
    caption = []
    for line, cells in grid.rows():
        if is_comment(cells):
            caption += cells
        else:
            rows.append((line, _blanked(cells, missing)))
        if max(len(cells), len(rows) // 2) > MAX_TEXT_TABLE_NODES + MAX_TITLE_ROWS:
            _refuse_size(grid, len(cells))

    table = _find_table(rows, grid.delimiter == " ", named_only)
    if len(table.names) > MAX_TEXT_TABLE_NODES:
        _refuse_size(grid, len(table.names))
    top, skipped = min(line for line, _ in table.rows), {*table.names, *table.remarks}
    caption += [cell for line, cells in rows if line < top for cell in cells if cell not in skipped]
    return replace(table, caption=" ".join(caption))


def _blanked(cells: list[str], missing: set[str]) -> list[str]:
    return ["NaN" if cell.casefold() in missing else cell for cell in cells] if missing else cells


def _refuse_size(grid: Grid, width: int) -> NoReturn:
    limit = f"the limit for a table in text is {MAX_TEXT_TABLE_NODES:,} nodes"
    if width <= MAX_TEXT_TABLE_NODES:
        raise UnknownFormError("there are too many rows for a square table.")
    height = grid.text.strip().count("\n") + 1 if grid.text else sum(1 for _ in grid.rows())
    if abs(height - width) > MAX_TITLE_ROWS:
        raise UnknownFormError(f"{height:,} rows and {width:,} columns are not a square table, and {limit}.")
    raise InputError(f"{limit}. Save it as .npy.")


def _fit(grid: Grid, missing: set[str]) -> int:
    """How many of the first rows that delimiter splits into numbers. Of equals, the earliest is taken."""
    rows = (cells[:50] for _, cells in itertools.islice(grid.rows(), 2 * MAX_TITLE_ROWS) if len(cells) > 1)
    return sum(
        _holds_values(_blanked(cells, missing)) and not cells[0].endswith((",", ";")) for cells in rows
    )


def _holds_values(cells: list[str], faults: int = 0) -> bool:
    """Whether a row is numbers, after a name if it has one, and but for that many other cells."""
    filled = [cell for cell in cells if cell]
    words = sum(not is_value(cell) for cell in filled[1:])
    return words <= faults and sum(map(is_number, filled)) > words


def _span(cells: list[str]) -> tuple[int, int]:
    """The start and stop of the part of a row that is not empty."""
    filled = [column for column, cell in enumerate(cells) if cell]
    return filled[0], filled[-1] + 1


def _find_table(rows: list[Row], spaced: bool, named_only: bool) -> Table:
    used = [index for index, (_, cells) in enumerate(rows) if any(cells)]
    widths = sorted(len(rows[index][1]) for index in used[-3:])
    width = widths[len(widths) // 2] if widths else 0
    # A row with one faulty cell counts, so that the fault is reported and the row is not taken for a title.
    valued = (
        index for index in used if len(rows[index][1]) >= width > 1 and _holds_values(rows[index][1], 1)
    )
    first = next(valued, None)
    for count, index in enumerate(used[:MAX_TITLE_ROWS], 1):
        if first is not None and index > first:
            break
        if table := _named_twice(rows[index], [rows[below] for below in used[count:]]):
            return table
    if first is None or named_only:
        raise UnknownFormError("there is no table of numbers with words in its first column alone.")

    body = [rows[index] for index in used if index >= first]
    for line, cells in body:
        if len(cells) < width:
            raise _ragged(line, cells, width)
    margin = min(_span(cells)[0] for _, cells in body)
    named_rows = sum(not is_value(cells[margin]) for _, cells in body) >= min(len(body), 2)
    values_width = max(_span(cells)[1] for _, cells in body) - margin - named_rows

    # Above the first number there may be rows of nodes that reach no one, and above those a header.
    start = first
    while (
        start > 0
        and len(rows[start - 1][1]) >= width
        and all(map(is_value, rows[start - 1][1][named_rows * (margin + 1) :]))
    ):
        start -= 1
    header = rows[start - 1] if start else None
    if header and spaced and (header[0] + 1 < rows[start][0] or len(header[1]) > values_width + named_rows):
        if len(header[1]) == values_width:
            _log.warning("Line %d is read as a title. Names must stand directly above the table.", header[0])
        header = None
    if header and sum(map(bool, header[1])) < max(values_width, 2):
        header = None
    if header is None and not named_rows and _counts_up(rows[first][1]) and len(rows) - first == width + 1:
        header, start = rows[first], first + 1  # As pandas writes a table without its index.
    if header and named_rows:
        raise _unmatched(header, [cells[margin] for _, cells in rows[start:] if any(cells)])
    return _only_reading(rows[start:], header, margin if named_rows else None)


def _named_twice(header: Row, below: list[Row]) -> Table | None:
    """The table, if the header names the same nodes as the rows below it do."""
    if len(below) < 2 or not 0 <= sum(map(bool, header[1])) - len(below) <= 1 + _MAX_REMARKS:
        return None
    margin = min(_span(cells)[0] for _, cells in below)
    remarks = _remark_columns(header[1], [cells for _, cells in below], margin)
    if remarks:
        below = [(line, [c for at, c in enumerate(cells) if at not in remarks]) for line, cells in below]
    titles = [cell for column, cell in enumerate(header[1]) if cell and column not in remarks]
    if len(titles) - len(below) not in (0, 1):
        return None
    top, side = titles[-len(below) :], [cells[margin] for _, cells in below]
    corner = titles[0] if len(titles) > len(top) else ""
    if len(set(side)) < len(side) or sorted(map(_loosely, top)) != sorted(map(_loosely, side)):
        return None
    if all(map(is_value, [corner, *top])) and not _numbered(
        corner, top, [cells[margin:] for _, cells in below]
    ):
        return None
    stop = margin + 1 + len(top)
    for line, cells in below:
        if len(cells) < stop or any(cells[stop:]):
            raise _ragged(line, cells, stop)
    by_name = {
        _loosely(cells[margin]): (cells[margin], line, cells[margin + 1 : stop]) for line, cells in below
    }
    ordered = [by_name[_loosely(title)] for title in top]
    names = node_names(name for name, _, _ in ordered)
    return Table(names, [(line, cells) for _, line, cells in ordered], corner, tuple(remarks.values()))


def _remark_columns(titles: list[str], rows: list[list[str]], margin: int) -> dict[int, str]:
    """The columns that are not a node's and hold words. One of numbers could be a node that only receives."""
    nodes, remarks = {_loosely(cells[margin]) for cells in rows}, {}
    if not nodes <= set(map(_loosely, titles)):
        return {}
    for column in range(margin + 1, max(map(len, [titles, *rows]))):
        title = titles[column] if column < len(titles) else ""
        if _loosely(title) not in nodes:
            filled = [cells[column] for cells in rows if column < len(cells) and cells[column]]
            words = sum(not is_value(cell) for cell in filled)
            if (title or words) and words >= sum(map(is_number, filled)):
                remarks[column] = title
    return remarks


def _loosely(name: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", name.casefold())


def _numbered(corner: str, top: list[str], below: list[list[str]]) -> bool:
    """Whether a first row and column of numbers are names. In a symmetric table they are equal anyway."""
    numbers = [_loosely(title) for title in top]
    if not all(map(str.isdecimal, numbers)):
        return False
    diagonal = [cells[index] for index, cells in enumerate(below, 1) if index < len(cells)]
    if not corner and (_counts_up(numbers) or all(diagonal)):
        return True
    doubt = "the table's first row and column could be the nodes' numbers or their SNRs"
    remedy = "Put 'tx' in the corner if they are names; otherwise add a row and a column of names."
    if _counts_up(numbers) or (not corner and len(top) > 3 and numbers == sorted(numbers, key=int)):
        raise InputError(f"{doubt}. {remedy}")
    if not corner:
        _log.warning("Note that %s, and are read as SNRs. %s", doubt, remedy)
    return False


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + index) for index in range(len(cells))] for first in (0, 1))


def _only_reading(rows: list[Row], header: Row | None, name_column: int | None) -> Table:
    """The one square that fits, where at most the columns, or the rows, have names."""
    if name_column is not None:
        rows = [(line, cells[name_column:]) for line, cells in rows if any(cells)]
    skip = int(name_column is not None)
    filled = [index for index, (_, cells) in enumerate(rows) if any(cells[skip:])]
    spans = [_span([""] * skip + rows[index][1][skip:]) for index in filled]
    left, right = min(span[0] for span in spans), max(span[1] for span in spans)
    width = min(len(rows[index][1]) for index in filled)
    if right > width:
        raise _ragged(*min((rows[index] for index in filled), key=lambda row: len(row[1])), right)

    if header:
        start, stop = _span(header[1])
        columns = [(start, stop)] if start <= left and right <= stop <= width else []
    else:
        starts = [1] if skip else sorted({0, *range(max(left - _MAX_PADDING, 0), left + 1)})
        stops = sorted({width, *range(right, min(right + _MAX_PADDING, width))})
        columns = list(itertools.product(starts, stops))
    # Readings that differ only in nodes without links at the end are the same, and the largest is kept.
    readings = {
        (start, tuple(chosen.index(index) for index in filled[:: max(len(filled) // 50, 1)])): (
            start,
            stop,
            chosen,
        )
        for start, stop in columns
        for chosen in _row_choices(filled, len(rows), stop - start, skip)
    }
    tables = []
    for start, stop, chosen in readings.values():
        values = [(rows[index][0], (rows[index][1] + [""] * stop)[start:stop]) for index in chosen]
        if header:
            names = header[1][start:stop]
        else:
            names = [rows[index][1][0] if skip else str(node) for node, index in enumerate(chosen, 1)]
        tables.append(Table(names, values))
    if len(tables) > 1:
        tables = [table for table in tables if _has_blank_diagonal(table)]
        if len(tables) != 1:
            raise InputError(
                "the table's empty rows and columns could be spacing, or nodes without links. Remove them, "
                "or name the nodes in a first row and column."
            )
    if not tables:
        raise UnknownFormError(
            f"the {len(filled):,} rows and {right - left:,} columns of values from line "
            f"{rows[filled[0]][0]} are not a square table."
        )
    if header and len(tables[0].names) < 5 and not _has_blank_diagonal(tables[0]):
        raise UnknownFormError(
            f"line {header[0]} could be the names of nodes, or a header that is not known. For a square "
            "table, name the rows too."
        )
    if not skip and len(tables[0].names) < 5 and not _has_blank_diagonal(tables[0]):
        _log.warning("The numbers are read as a square table. A list of links or positions needs its header.")
    if not skip and (empty := [line for line, cells in tables[0].rows if not any(cells)]):
        _log.warning("The empty row on line %d is read as a node that reaches no other.", empty[0])
    return Table(node_names(tables[0].names), tables[0].rows)


def _row_choices(filled: list[int], rows: int, size: int, named: int) -> Iterator[list[int]]:
    """Each choice of `size` rows that has all those with values: a block, or those alone."""
    if size < 2:
        return
    if len(filled) == size and (not named or filled[-1] == rows - 1 == filled[0] + size - 1):
        yield filled
    # Named rows after the values are no titles, so the block must take them in.
    last = rows - 1 if named else filled[-1]
    for first in range(max(last + 1 - size, 0), min(filled[0], rows - size) + 1):
        yield list(range(first, first + size))


def _has_blank_diagonal(table: Table) -> bool:
    diagonal = (cells[index] for index, (_, cells) in enumerate(table.rows))
    return all(
        not is_number(cell) or re.fullmatch(r"-?(0([.,]0*)?(e.00)?|inf)", cell.casefold())
        for cell in diagonal
    )


def _ragged(line: int, cells: list[str], needed: int) -> InputError:
    count = _span(cells)[1] if len(cells) > needed else len(cells)
    return UnknownFormError(
        f"line {line}, from {cells[0][:20]!r}, has {count} cell(s) where the table has {needed}. Write NaN "
        "where there is no link, and put a number with a decimal comma in quotes."
    )


def _unmatched(header: Row, side: list[str]) -> InputError:
    top = [cell for cell in header[1] if cell]
    odd = [name for name in side if name not in top] + [name for name in top[1:] if name not in side] + side
    return UnknownFormError(
        "a square table's rows and columns must name the same nodes once each, and under line "
        f"{header[0]} they differ in {odd[0][:40]!r}."
    )
