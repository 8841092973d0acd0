"""Rows, cells, numbers and names, as people and spreadsheets write them."""

import csv
import itertools
import math
import re
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import TypeAlias

from sdrcoop.errors import InputError
from sdrcoop.names import COMMENT_MARKS

Row: TypeAlias = tuple[int, list[str]]
"""A line number, and that line's trimmed cells."""

_DELIMITERS = ("\t", ";", ",", "|", " ")
MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—"})

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "∞": "inf", "\xa0": " ", "\u202f": " ", "’": "'"})
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d+)?")
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_MAX_LINE = 2**20
_MAX_CELL_LINES = 100


class NotANumberError(InputError):
    def __init__(self, problem: str, cell: str) -> None:
        super().__init__(problem, cell)
        self.cell = cell

    def __str__(self) -> str:
        if self.cell.startswith("="):
            return (
                f"{self.args[0]} It is a formula without its result. Open it in a spreadsheet, and save it."
            )
        return f"{self.args[0]} Correct it, or leave the cell empty if there is no value."


class Grid:
    """Rows of cells, from any kind of file.

    `noun` is what a row is called in messages. Only `handmade` rows may be comments or totals.
    """

    delimiter = ""
    text = ""

    def __init__(
        self, source: Callable[[], Iterable[Row]], noun: str = "line", *, handmade: bool = True
    ) -> None:
        self._source, self.noun, self.handmade = source, noun, handmade

    def rows(self, after: int = -1) -> Iterator[Row]:
        """Each row that starts after that line."""
        return itertools.dropwhile(lambda row: row[0] <= after, self._source())

    def level(self, cell: str, line: int, unit: str) -> float | complex:
        """As `number`, but a channel may be complex."""
        if cell[-1:] in "ij)" and (channel := as_complex(cell)) is not None:
            return channel
        return self.number(cell, line, unit)

    def number(self, cell: str, line: int, unit: str = "") -> float:
        """The cell's value, or NaN if it is empty. It may end in `unit`, if that is given."""
        decibels = unit.startswith("db")
        if "_" not in cell and (decibels or cell.isdigit()):
            try:
                return float(cell)
            except ValueError:
                pass
        text = _spelling(cell)
        if text in MISSING:
            return math.nan
        text = text.removesuffix(unit).rstrip()
        # Nothing in dB runs to thousands, so there the mark is always the decimal one.
        if not decibels and (doubt := _THOUSANDS_OR_DECIMAL.fullmatch(text)):
            if doubt[1] == "," and self._decimal_marks == {"."}:
                return float(text.replace(",", ""))
            if self._decimal_marks != {doubt[1]} and (doubt[1] == "," or self._decimal_marks):
                raise InputError(
                    f"{self.noun} {line}: in {cell!r} the {doubt[1]!r} could mark decimals or thousands. "
                    "Write numbers with a decimal point and no grouping."
                )
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped["group"], "").replace(",", "."))
        raise NotANumberError(f"{self.noun} {line}: {cell[:40]!r} is not a number.", cell)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the file uses in numbers where they can only be decimal."""
        marks = set()
        for _, cells in self.rows():
            for text in map(_spelling, cells):
                if is_number(text) and not _THOUSANDS_OR_DECIMAL.fullmatch(text):
                    last = max(".,", key=text.rfind)
                    if text.count(last) == 1:
                        marks.add(last)
        return marks or (
            {"."} if self.delimiter == "," and not re.search(r'"[+-]?\d+,\d', self.text) else set()
        )


class TextGrid(Grid):
    """Text, split at one delimiter. Lines that hold nothing at all are skipped."""

    def __init__(self, text: str, delimiter: str) -> None:
        super().__init__(partial(_split, text, delimiter))
        self.text, self.delimiter = text, delimiter


def text_grids(text: str) -> list[Grid]:
    """Each way to split the text."""
    return [TextGrid(text, delimiter) for delimiter in _DELIMITERS]


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = enumerate(_lines(text), 1)
    ahead: deque[tuple[int, str]] = deque()
    while numbered := ahead.popleft() if ahead else next(lines, None):
        number, line = numbered
        if len(line) > _MAX_LINE:
            raise InputError(f"line {number} is over the limit of {_MAX_LINE:,} characters for a row.")
        if '"' not in line:
            if line.strip(" "):
                yield number, line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
            continue
        line = line.strip() if delimiter == " " else line
        try:
            cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number} cannot be split into cells: {error}.") from None
        if cells[-1].endswith("\n") and not is_comment(cells):  # The line ends inside quotes.
            ahead.extend(itertools.islice(lines, _MAX_CELL_LINES - len(ahead)))
            cells = _continued(line, ahead, delimiter) or cells
        yield number, [cell.strip() for cell in cells]


def _continued(line: str, ahead: deque[tuple[int, str]], delimiter: str) -> list[str] | None:
    """The row, with its further lines taken from `ahead`. None if the quote is a stray one."""
    lines = itertools.chain([line], (text for _, text in ahead))
    reader = csv.reader(
        (text + "\n" for text in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        cells = next(reader)
    except csv.Error:
        return None
    if all(text.endswith(f'{delimiter}"') for text in (line, ahead[reader.line_num - 2][1])):
        return None  # Two ditto marks.
    for _ in range(reader.line_num - 1):
        ahead.popleft()
    return cells


def as_complex(cell: str) -> complex | None:
    """A complex number as Python, NumPy or MATLAB writes it."""
    if not cell.endswith(("i", "j", "j)")) or not any(map(str.isdigit, cell)) or "_" in cell:
        return None
    text = _spelling(cell).replace(" ", "").replace("+-", "-").replace(",", ".").strip("()")
    try:
        # With no sign or point, as in "2i", it is more likely a name.
        return complex(text[:-1] + "j") if re.search("[-+.]|^0j$", text) else None
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    text = re.sub(r" ?dbm?$", "", _spelling(cell))
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text)) or as_complex(cell) is not None


def is_value(cell: str) -> bool:
    """Whether the cell is a number, or stands for the lack of one."""
    return cell.casefold() in MISSING or is_number(cell)


def is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith(COMMENT_MARKS) and cells[0].casefold() not in MISSING


def heading(cell: str) -> str:
    """A column's title in lower case without punctuation: "SNR (dB)" gives "snrdb"."""
    return re.sub(r"[\W_]+", "", re.sub(r"\bin\b", "", cell.casefold()))


def node_names(cells: Iterable[str]) -> list[str]:
    """The names as meant. Two that differ only in spelling are refused, for they may be one node."""
    names = list(cells)
    if all(re.fullmatch(r"\d{1,9}([.,]0+)?|\d\.\d{6,}e\+0\d", name) for name in names):
        # Numbered nodes, some of which were saved as floating point.
        names = [name if name.isdigit() else f"{float(name.replace(',', '.')):.9g}" for name in names]
    spellings: dict[str, str] = {}
    for name in names:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        other = spellings.setdefault(plain.lstrip("0") if plain.isdigit() else plain, name)
        if other != name:
            raise InputError(
                f"{other!r} and {name!r} could be one node or two. Spell them alike, or rename one."
            )
    return names


def _spelling(cell: str) -> str:
    # A leading apostrophe is how a spreadsheet keeps a number as text.
    return cell.translate(_SPELLINGS).casefold().removeprefix("'")


def _lines(text: str) -> Iterator[str]:
    """As `text.split("\\n")`, without holding every line at once."""
    start = 0
    while (stop := text.find("\n", start + 2**16)) >= 0:
        yield from text[start:stop].split("\n")
        start = stop + 1
    yield from text[start:].split("\n")
