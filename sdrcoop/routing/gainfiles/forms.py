"""Which form some rows of cells have: a list of links, positions, a TOSSIM topology or a square table."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles import links, positions, tossim
from sdrcoop.routing.gainfiles.columns import is_value_title, lacking_columns
from sdrcoop.routing.gainfiles.context import Context, listing
from sdrcoop.routing.gainfiles.grid import Grid, NotANumberError, is_number
from sdrcoop.routing.gainfiles.header import Header, candidate_headers, numbered_header
from sdrcoop.routing.gainfiles.levels import snr_network
from sdrcoop.routing.gainfiles.measurements import Measurements, magnitudes, not_a_number, table_measurements
from sdrcoop.routing.gainfiles.options import POSITION_ROLES, UnknownFormError
from sdrcoop.routing.gainfiles.square import Table, find_square
from sdrcoop.routing.gainfiles.units import PATH_UNITS
from sdrcoop.routing.network import Network

Reader: TypeAlias = Callable[[], Network]

FORMS = (
    "A gain file is a list of links, a square table or a list of positions, as text (such as CSV), JSON, "
    ".xlsx, .npy, .npz or .mat; or a TOSSIM topology."
)


def recognise(grids: Sequence[Grid], context: Context, label: str = "") -> Reader:
    """What will read the rows. `grids` are the ways to split them, and `label` the words that name them.

    Raises:
        UnknownFormError: They have no known form.
    """
    headers = list(candidate_headers(grids))
    if any(context.roles.values()):
        return list_reader(_header_with_columns(grids, headers, context), context)
    if topology := tossim.find_topology(grids):
        return partial(tossim.read_topology, topology, context)
    for header in headers:
        if links.is_link_list(header) or positions.is_position_list(header):
            return list_reader(header, context)
    try:
        grid, table = find_square(grids, context.missing_words)
        titles = [name for name in table.names if len(name) > 2 and is_value_title(name)]
        if titles and not any(header.labels_a_table() for header in headers):
            raise UnknownFormError(f"a square table would have a node called {titles[0]!r}.")
    except UnknownFormError as error:
        raise UnknownFormError(_unknown_form(grids, headers, str(error), context)) from None
    return partial(_read_square, grid, table, label, context)


def list_reader(header: Header, context: Context) -> Reader:
    """For a header that is known to be a list's."""
    roles = {role for role, title in context.roles.items() if title}
    if roles & set(POSITION_ROLES) or (
        not roles and not links.is_link_list(header) and positions.is_position_list(header)
    ):
        return partial(positions.read_positions, check_columns(header, context), context)
    return partial(links.read_links, check_columns(header, context), context)


def check_columns(header: Header, context: Context) -> Header:
    for name in filter(None, context.roles.values()):
        if not header.named(name):
            raise UnknownFormError(f"there is no column {name!r}. The columns are {header.listing()}.")
    return header


def _header_with_columns(grids: Sequence[Grid], headers: list[Header], context: Context) -> Header:
    given = {role: name for role, name in context.roles.items() if name}
    numbers = {role: int(name) - 1 for role, name in given.items() if re.fullmatch("[1-9][0-9]{0,3}", name)}
    if numbers.keys() == given.keys():
        numeric = next(
            (numbers[role] for role in ("value", "real", "x", "latitude") if role in numbers), None
        )
        ends = [column for role, column in numbers.items() if role in ("tx", "rx", "name", "y", "longitude")]
        known = next(filter(links.is_link_list, headers), None)
        if header := known or numbered_header(grids, ends, numeric):
            return header
    else:
        for header in headers:
            if all(map(header.named, given.values())) and header.fits_its_rows():
                return header
    if header := _likely_header(headers):
        check_columns(header, context)
    raise UnknownFormError(
        f"no header has the columns {listing(given.values())}. If there is no header, give their numbers "
        "from 1. A square table needs no columns."
    )


def _likely_header(headers: list[Header]) -> Header | None:
    for header in headers:
        for cells in header.first_rows(1):
            fits = len(cells) == len(header.titles) and sum(map(bool, header.titles)) > 2
            if fits and any(is_number(cell) for row in header.first_rows(20) for cell in row):
                return header
    return None


def _unknown_form(grids: Sequence[Grid], headers: list[Header], problem: str, context: Context) -> str:
    if header := _likely_header(headers):
        side = {cell for cells in header.first_rows(50) for cell in cells}
        if len(side & set(header.titles) - {""}) > 1:
            return problem  # It is meant as a table.
        return f"{lacking_columns(header, context)} Nor is it a table: {problem}"
    if (header := numbered_header(grids, [0, 1], None)) and 2 < len(header.titles) <= 30:
        return (
            f"there is no header that is known, and {problem} If each row is a link, give the numbers "
            f"of its columns, as in {context.say(columns={'tx': '1', 'rx': '2', 'value': '3'})}, and the "
            f"units. If each is a position: {context.say(columns={'name': '1', 'x': '2', 'y': '3'})}."
        )
    return f"there is no header that is known, and {problem} {FORMS}"


def _read_square(grid: Grid, table: Table, label: str, context: Context) -> Network:
    if re.match(r"(rx|dst|to|receivers?|destination)\b", table.corner.casefold()):
        raise InputError(
            f"the corner cell, {table.corner!r}, suggests that rows receive. Rows must transmit: transpose "
            "the table if need be, and put 'tx' in the corner."
        )
    units = context.options.units or "db"
    unit = "db" if units in PATH_UNITS else units
    values, is_complex = np.empty((len(table.names), len(table.names))), False
    for tx, (line, cells) in enumerate(table.rows):
        cells[tx] = ""  # The diagonal is ignored, whatever it holds.
        try:
            row = np.array([grid.level(cell, line, unit) if cell else math.nan for cell in cells])
        except NotANumberError as error:
            raise not_a_number(error, context) from None
        is_complex |= np.iscomplexobj(row)
        values[tx] = magnitudes(row)
    network = read_table(
        table_measurements(table.names, values, f"{label} {table.caption}", is_complex), context
    )
    if table.remarks:
        context.account.form += f", without the remarks {listing(table.remarks)}".rstrip()
    return network


def read_table(found: Measurements, context: Context) -> Network:
    context.refuse_unused("a square table has no channel column", "channel")
    context.refuse_unused("a square table has no frequency_hz column", "frequency_hz")
    context.account.form = f"a square table of {len(found.names):,} nodes (rows transmit)"
    return snr_network(found, context)
