"""A list of links, one a row. A k7 trace is one, with a line of JSON for a title."""

import logging
import math
import re
from array import array

import numpy as np

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.checks import ordinary
from sdrcoop.routing.gainfiles.columns import RX, TX, UNSURE_POWER, LinkColumns, choose_columns, is_zero
from sdrcoop.routing.gainfiles.context import Context
from sdrcoop.routing.gainfiles.grid import MISSING, NotANumberError, is_comment, node_names
from sdrcoop.routing.gainfiles.header import Header
from sdrcoop.routing.gainfiles.levels import snr_network
from sdrcoop.routing.gainfiles.measurements import Measurements, not_a_number
from sdrcoop.routing.gainfiles.options import MAX_DB, check_size
from sdrcoop.routing.gainfiles.selection import Selection
from sdrcoop.routing.gainfiles.units import PATH_UNITS
from sdrcoop.routing.network import Network

_LOWEST_SENT_DBM = -35

_log = logging.getLogger(__name__)


def is_link_list(header: Header) -> bool:
    return header.has(TX) and header.has(RX) and not header.labels_a_table() and header.fits_its_rows()


def read_links(header: Header, context: Context, label: str | None = None) -> Network:
    """Repeated links are averaged in dB, over the rows that have a value.

    `label` is given where the titles are not the file's own, and so say nothing of the units.
    """
    columns = choose_columns(header, context, bare=label is not None)
    selection = Selection(header, context)
    try:
        found = _measurements(header, columns, selection, context)
    except NotANumberError as error:
        raise not_a_number(error, context) from None
    found.label = found.label if label is None else f"{label} {found.label}"
    _check_power_is_received(found, header, columns, context)
    network = snr_network(found, context, columns.other_way)
    if columns.other_way and "value" not in context.roles:
        _log.warning("The SNRs come from the column %r.%s", header.titles[columns.value], columns.other_way)

    roles = {
        "tx": columns.tx,
        "rx": columns.rx,
        "value" if columns.imag is None else "real": columns.value,
        "imag": columns.imag,
        "noise": columns.noise,
        "tx_power": None if found.tx_power_dbm is None else columns.tx_power,
        "channel": selection.channel,
        "frequency": selection.frequency,
    }
    context.account.form = context.account.form or "a list of links"
    context.account.columns = {role: header.titles[at] for role, at in roles.items() if at is not None}
    return network


def _measurements(
    header: Header, columns: LinkColumns, selection: Selection, context: Context
) -> Measurements:
    grid, dropped, words = header.grid, context.account.dropped, context.missing_words
    tx, rx, units = columns.tx, columns.rx, columns.units or "db"
    unit = "db" if units in ("loss", "gain") else units
    reads_power = columns.tx_power is not None and (units in PATH_UNITS or columns.noise is not None)
    reads_power = reads_power and units not in ("dbm", "dbfs")
    indices: dict[str, int] = {}
    senders, receivers, lines = array("h"), array("h"), array("i")
    values, noises, powers = array("d"), array("d"), array("d")
    settings: dict[tuple[str, str], str] = {}
    failed, unheard, is_complex, mixed = 0, 0, columns.imag is not None, False

    for line, cells in header.records():
        cell = cells[columns.value]
        # A failed row's names may be as corrupt as its value.
        if (
            columns.marks
            and cell.casefold() not in MISSING
            and (mark := _failure(cells, columns)) is not None
        ):
            dropped[f"marked as failed by {header.titles[mark]!r}"] += 1
            failed += 1
            continue
        for name in (cells[tx], cells[rx]):
            if name not in indices:
                _check_name(name, f"{grid.noun} {line}", cells)
                check_size(len(indices) + 1)
                indices[name] = len(indices)
        if cells[tx] == cells[rx]:
            dropped["from a node to itself"] += 1
            continue
        if words and cell.casefold() in words:
            dropped["given as missing"] += 1
            continue
        value = grid.level(cell, line, unit)
        if columns.imag is not None:
            value = complex(value.real, grid.number(cells[columns.imag], line, unit))
        if isinstance(value, complex):
            value, is_complex = math.hypot(value.real, value.imag) if value.imag else value.real, True
        if math.isnan(value):
            dropped["without a value"] += 1
            continue
        if not selection.keeps(cells, line):
            dropped["on other channels or frequencies"] += 1
            continue
        senders.append(indices[cells[tx]])
        receivers.append(indices[cells[rx]])
        lines.append(line)
        values.append(value)
        if columns.deliveries is not None and is_zero(cells[columns.deliveries]) and value > -MAX_DB:
            unheard += value not in context.missing_numbers
        if columns.noise is not None:
            cell = "" if cells[columns.noise].casefold() in words else cells[columns.noise]
            noises.append(grid.number(cell, line, "dbfs" if units == "dbfs" else "dbm"))
        if columns.tx_power is not None:
            setting = cells[columns.tx_power]
            mixed = mixed or settings.setdefault((cells[tx], cells[rx]), setting) != setting
            if reads_power:
                powers.append(grid.number(setting, line, "dbm"))

    _check_rows(header, context, kept=len(values), failed=failed, nodes=len(indices))
    selection.check()
    if unheard and columns.deliveries is not None:
        _log.warning(
            "%d row(s) have a received power, though %r says that no packet arrived. To drop them, give %s.",
            unheard,
            header.titles[columns.deliveries],
            context.say(columns={"ok": header.name_of(columns.deliveries)}),
        )
    if mixed:
        _log.warning("A link was measured at several transmit powers, and its SNRs are averaged.")
    # Nodes are sorted, so that neither the network nor any tie depends on the order of the rows.
    spelt = node_names(indices)
    names = sorted(set(spelt), key=_natural_order)
    position = {name: index for index, name in enumerate(names)}
    places = np.array([position[name] for name in spelt])
    return Measurements(
        names,
        np.array(values),
        header.titles[columns.value],
        is_complex,
        columns.units,
        links=places[np.array(senders)] * len(names) + places[np.array(receivers)],
        noise=None if columns.noise is None else np.array(noises),
        tx_power_dbm=np.array(powers) if reads_power else None,
        place=lambda index: f"{grid.noun} {lines[index]}",
    )


def _failure(cells: list[str], columns: LinkColumns) -> int | None:
    for column, marks in columns.marks:
        if cells[column].casefold() in marks or ("0" in marks and is_zero(cells[column])):
            return column
    return None


def _check_rows(header: Header, context: Context, kept: int, failed: int, nodes: int) -> None:
    if failed > context.account.dropped.total() - failed + kept:
        problem = f"{failed:,} row(s) are {context.account.dropped.most_common(1)[0][0]}"
        advice = f"If that column means something else, give {context.say(columns={'ok': ''})}."
        if not kept:
            raise InputError(f"{problem}, and no link is left. {advice}")
        _log.warning("Note that %s, which is most of them. They are dropped. %s", problem, advice)
    if not nodes:
        raise InputError(f"there are no links under the header {header.listing()}.")


def _check_power_is_received(
    found: Measurements, header: Header, columns: LinkColumns, context: Context
) -> None:
    if (
        "value" in context.roles
        or columns.units != "dbm"
        or columns.value not in header.matching(UNSURE_POWER)
    ):
        return
    powers = found.values[np.abs(found.values) <= MAX_DB]
    constant = powers.size > 2 and np.ptp(powers) == 0 and powers[0] > _LOWEST_SENT_DBM
    if powers.size and (constant or (np.median(powers) >= 0 and (ordinary(powers) >= 0).all())):
        raise InputError(
            f"the column {found.label!r} looks like the power that was sent. Name the column of received "
            f"levels with {context.say(columns={'value': 'TITLE'})}. The columns are {header.listing()}."
            f"{columns.other_way}"
        )


def _check_name(name: str, where: str, cells: list[str]) -> None:
    if not name or name == "-":
        shown = ",".join(cells).strip(",")[:40]
        raise InputError(f"{where}, {shown!r}, lacks a transmitter or a receiver. Each row must be a link.")
    if is_comment([name]):
        raise InputError(f"{where}: the name {name!r} starts as a comment does. Rename the node.")


def _natural_order(name: str) -> tuple[list[str], str]:
    return [part.zfill(64) if part.isdigit() else part.casefold() for part in re.split(r"(\d+)", name)], name
