"""An Excel workbook (.xlsx or .xlsm), read as the cells that a spreadsheet shows."""

import io
import logging
import re
import unicodedata
import warnings
import zipfile
from contextlib import closing
from functools import partial

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.context import Context, listing
from sdrcoop.routing.gainfiles.forms import Reader, recognise
from sdrcoop.routing.gainfiles.grid import Grid, Row, is_number
from sdrcoop.routing.gainfiles.options import UnknownFormError
from sdrcoop.routing.network import Network

MAX_WORKBOOK_BYTES = 64 * 2**20
"""After decompression."""
MAX_WORKBOOK_PARTS = 1000
MAX_CELLS = 1_000_000
MAX_AREA = 5 * MAX_CELLS
"""Rows times columns, from A1 to the last cell of each sheet."""

_MAX_STYLE_TAGS = 200_000
_MAX_TAGS = 8 * MAX_CELLS
# A formula that was written by a program and never calculated. One that gave empty text has the type "str".
_UNCALCULATED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*(/>|>[^<]*</f>)(<v ?/>|<v></v>)?</c>')
_log = logging.getLogger(__name__)


def read_workbook(data: bytes, archive: zipfile.ZipFile, context: Context) -> Network:
    """Of several sheets, the one that has the form of a gain file."""
    try:
        uncalculated = _check_limits(archive)
        sheets = _sheets(data, context, formulas=False)
        if uncalculated:
            _show_formulas(sheets, _sheets(data, context, formulas=True))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"this is not a workbook that can be read ({error}).") from None

    sheets = {name: _trimmed(rows) for name, rows in sheets.items()}
    readers: dict[str, Reader] = {}
    refusals: dict[str, InputError] = {}
    filled = [name for name, rows in sheets.items() if any(is_number(c) for _, row in rows for c in row)]
    for name in filled or sheets:
        try:
            readers[name] = recognise([Grid(partial(iter, sheets[name]), "row")], context, name)
        except InputError as error:
            refusals[name] = error
    doubtful = [name for name, error in refusals.items() if not isinstance(error, UnknownFormError)]
    choose = f"Choose one with {context.say(table='NAME')}."
    if len(readers) + len(doubtful) > 1:
        raise InputError(f"the sheets {listing([*readers, *doubtful])} could each hold the gains. {choose}")
    if not readers:
        if not refusals:
            raise InputError("the workbook has no visible sheet of cells.")
        name = max(doubtful or refusals, key=lambda name: len(sheets[name]))
        others = f" The sheets are {listing(refusals)}. {choose}" if len(refusals) > 1 else ""
        raise InputError(f"in the sheet {name!r}, {refusals[name]}{others}")
    [(name, read)] = readers.items()
    if refusals:
        _log.warning("The sheet %r is read, and not %s. %s", name, listing(refusals), choose)
    context.account.container = f"the sheet {name!r} of a workbook"
    return read()


def _check_limits(archive: zipfile.ZipFile) -> bool:
    """Refuse what is too large before any XML is parsed. Returns whether a formula lacks its result."""
    parts = archive.infolist()
    if len(parts) > MAX_WORKBOOK_PARTS:
        raise _too_large(f"{MAX_WORKBOOK_PARTS:,} parts")
    if sum(part.file_size for part in parts) > MAX_WORKBOOK_BYTES:
        raise _too_large(f"{MAX_WORKBOOK_BYTES / 2**20:g} MiB, uncompressed")
    cells = tags = 0
    uncalculated = zeros = pending = False
    for part in parts:
        with archive.open(part) as file:
            xml = file.read(part.file_size)  # With no size, a part that lies about its own is unpacked whole.
        cells += xml.count(b"<c ") + xml.count(b"<c>")
        tags += xml.count(b"<")
        if cells > MAX_CELLS:
            raise _too_large(f"{MAX_CELLS:,} cells")
        if tags > _MAX_TAGS or (part.filename.endswith("styles.xml") and xml.count(b"<") > _MAX_STYLE_TAGS):
            raise _too_large("styles and other markup")
        uncalculated = uncalculated or bool(_UNCALCULATED.search(xml))
        # XlsxWriter stores 0 as each result, and asks the spreadsheet to calculate on opening.
        zeros, pending = zeros or b"</f><v>0</v>" in xml, pending or b'fullCalcOnLoad="1"' in xml
    return uncalculated or (zeros and pending)


def _too_large(limit: str) -> InputError:
    return InputError(f"the workbook is over the limit of {limit}. Save the sheet of gains as CSV.")


def _sheets(data: bytes, context: Context, formulas: bool) -> dict[str, list[Row]]:
    """The sheet that was chosen, or else each visible one."""
    from openpyxl import load_workbook

    wanted, sheets, area = context.options.table, {}, 0
    with (
        warnings.catch_warnings(action="ignore"),  # They tell of styles and extensions that it skips.
        closing(load_workbook(io.BytesIO(data), True, data_only=not formulas, keep_links=False)) as book,
    ):
        for sheet in book.worksheets:
            if sheet.title.casefold() != wanted.casefold() if wanted else sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # The size that a sheet states may be wrong.
            rows, widest, number = {}, 1, 0
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                if values:
                    rows[number], widest = [_text(value) for value in values], max(widest, len(values))
                if area + number * widest > MAX_AREA:
                    raise _too_large(f"{MAX_AREA:,} for its rows times its columns")
            area += number * widest
            blank = [""] * widest
            sheets[sheet.title] = [(at, (rows.pop(at, []) + blank)[:widest]) for at in range(1, number + 1)]
        if wanted and not sheets:
            raise InputError(f"there is no sheet {wanted!r}. The sheets are {listing(book.sheetnames)}.")
    return sheets


def _trimmed(rows: list[Row]) -> list[Row]:
    """Without the empty rows and columns at the end, which were only ever formatted."""
    ends = [(line, max(at for at, cell in enumerate(cells, 1) if cell)) for line, cells in rows if any(cells)]
    height, width = (max(each) for each in zip((0, 0), *ends, strict=True))
    return [(line, cells[:width]) for line, cells in rows[:height]]


def _text(value: object) -> str:
    if value is None:
        return ""
    return unicodedata.normalize("NFC", value).strip() if isinstance(value, str) else str(value)


def _show_formulas(sheets: dict[str, list[Row]], formulas: dict[str, list[Row]]) -> None:
    """Put each formula that has no result in its cell, so that it is not taken for an absent link."""
    for name, rows in sheets.items():
        for (_, cells), (_, written) in zip(rows, formulas[name], strict=True):
            cells[:] = [
                formula if cell in ("", "0") else cell for cell, formula in zip(cells, written, strict=True)
            ]
