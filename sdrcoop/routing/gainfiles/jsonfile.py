"""JSON: records, columns, a matrix, or objects nested by transmitter and then by receiver."""

import json
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeAlias

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.binary import NAME_LISTS
from sdrcoop.routing.gainfiles.columns import RX, TX, is_value_title
from sdrcoop.routing.gainfiles.context import Context, listing
from sdrcoop.routing.gainfiles.forms import check_columns, list_reader, recognise
from sdrcoop.routing.gainfiles.grid import Grid, Row, heading, is_value
from sdrcoop.routing.gainfiles.header import MAX_COLUMNS, Header
from sdrcoop.routing.gainfiles.links import read_links
from sdrcoop.routing.gainfiles.positions import POSITION
from sdrcoop.routing.gainfiles.units import units_advice
from sdrcoop.routing.network import Network

MAX_JSON_CHARACTERS = 32 * 2**20
MAX_JSON_VALUES = 5_000_000
MAX_JSON_DEPTH = 20
MAX_JSON_CELLS = 20_000_000
"""Records times the keys that occur in any of them."""

_Record: TypeAlias = dict[str, str]
_SETTING = "noise|txpower|freq|units?$|channel$|date$|time(stamp)?$|version$"
_SHAPES = (
    'JSON is read as records, [{"tx": "a", "rx": "b", "snr_db": 12}, ...], as a matrix, or nested by '
    'transmitter and receiver, {"a": {"b": 12}}.'
)
_log = logging.getLogger(__name__)


def parse_json(text: str) -> Any:
    """The document, or the list of them in JSON Lines. None for other text, such as a k7 trace.

    Numbers stay text, as in every other form.
    """
    if not re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text):
        return None
    title = re.match(r"\s*\{[^\n]{0,10000}\}\s*\n\s*[^\s{\[]", text)
    if title and title[0].count("{") == title[0].count("}"):
        return None
    if len(text) > MAX_JSON_CHARACTERS or text.count(",") > MAX_JSON_VALUES:
        raise InputError(
            f"the limits for JSON are {MAX_JSON_CHARACTERS / 2**20:g} MiB and {MAX_JSON_VALUES:,} values. "
            "Save the links as CSV."
        )
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object)
    documents: list[Any] = []
    visible = re.compile(r"\S")
    end = 0
    try:
        while start := visible.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except RecursionError:
        raise _too_deep() from None
    except json.JSONDecodeError as error:
        raise InputError(f"this is not valid JSON: {error}.") from None
    return documents[0] if len(documents) == 1 else documents


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"a JSON object has the key {key[:40]!r} twice. Keep one, or make a list of both.")
    return members


def _too_deep() -> InputError:
    return InputError(f"the JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels.")


def read_json(document: Any, context: Context) -> Network:
    context.account.container = "JSON"
    wanted, label, names = context.options.table, "", None
    for _ in range(MAX_JSON_DEPTH):
        if not (wanted and isinstance(document, dict)) and (read := _reader(document, label, names, context)):
            if wanted:
                raise InputError(f"the JSON has no member {wanted!r}, for it is a list.")
            return read()
        if not isinstance(document, dict):
            break
        key = _member(document, wanted, context)
        if document.get("directed") is False:
            _log.warning("The graph is undirected, but each link is read in one direction: source to target.")
        notes = (f"{name} {note}" for name, note in document.items() if heading(name) in ("unit", "units"))
        lists = [value for name, value in document.items() if heading(name) in NAME_LISTS and _is_flat(value)]
        label, names = " ".join([label, key, *notes]), lists[0] if len(lists) == 1 else None
        context.account.container = f"the member {key!r} of JSON"
        document, wanted = document[key], None if key == wanted else wanted
    raise InputError(f"this JSON has no shape that is known. {_SHAPES}")


def _member(document: dict[str, Any], wanted: str | None, context: Context) -> str:
    """The member that holds the gains, beside others that describe them."""
    tables = [
        key
        for key, value in document.items()
        if isinstance(value, dict | list) and not _is_flat(value) and not _is_settings(value, context)
    ]
    if wanted and wanted in document:
        return wanted
    linked = [key for key in tables if heading(key) in ("links", "edges")]
    if len(chosen := linked or tables) == 1 and (not wanted or isinstance(document[chosen[0]], dict)):
        return chosen[0]
    if not tables:
        raise InputError(f"the JSON's members, {listing(document) or 'none'}, hold no links. {_SHAPES}")
    raise InputError(
        f"the JSON's members are {listing(tables)}. Choose one with {context.say(table='NAME')}."
    )


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(each, dict | list) for each in value)


def _is_settings(value: Any, context: Context) -> bool:
    return isinstance(value, dict) and _is_flat(list(value.values())) and not _are_titles(value, context)


def _are_titles(keys: Iterable[str], context: Context) -> bool:
    """Whether those keys are the columns of a list."""
    header = Header(Grid(list), 0, list(keys)[:MAX_COLUMNS])
    ends = [context.roles.get(role, "") for role in ("tx", "rx", "x", "latitude")]
    named = any(heading(name) in header.keys for name in ends if name and not name.isdigit())
    return named or (header.has(TX) and header.has(RX)) or header.has(POSITION)


def _reader(document: Any, label: str, names: Any, context: Context) -> Callable[[], Network] | None:
    if isinstance(document, list):
        if document and all(isinstance(each, dict) for each in document):
            return list_reader(_header(lambda: (r for each in document for r in _records(each))), context)
        return _matrix(document, names, label, context) if document and all(map(_is_flat, document)) else None
    if not isinstance(document, dict) or not document:
        return None
    values = list(document.values())
    titles, rows, index = document.get("columns"), document.get("data"), document.get("index")
    if isinstance(titles, list) and isinstance(rows, list) and all(map(_is_flat, rows)):  # From pandas.
        if isinstance(index, list) and list(map(_text, titles)) == list(map(_text, index)):
            return _matrix(rows, titles, label, context)
        return _matrix([titles, *rows], None, label, context)
    nested = all(isinstance(value, dict) for value in values)
    inner = {key: None for value in values for key in value} if nested else {}
    shared = bool(inner.keys() & document.keys())
    if not shared and _are_titles(document, context):
        if nested:  # As pandas writes columns: each is an object, by the row's index.
            _check_size(len(inner), len(document))
            document = {title: [column.get(row) for row in inner] for title, column in document.items()}
        return list_reader(_header(partial(_records, document)), context)
    if not inner:
        return None
    if not shared and _are_titles(inner, context):
        named = [value if "name" in value else {"name": key, **value} for key, value in document.items()]
        return _reader(named, label, None, context)
    leaves = [leaf for value in values for leaf in value.values()]
    described = not any(len(key) > 1 and is_value_title(key) for key in inner)
    if shared or (described and all(_is_measured(leaf, context) for leaf in leaves)):
        return partial(_read_nested, document, label, context)
    return None


def _is_measured(leaf: Any, context: Context) -> bool:
    while isinstance(leaf, list) and leaf:
        leaf = leaf[0]
    if isinstance(leaf, dict):
        return any(is_value_title(key) or key == context.roles.get("value") for key in leaf)
    return leaf == [] or is_value(_text(leaf)) or _text(leaf).casefold() in context.missing_words


def _matrix(rows: list[Any], names: Any, label: str, context: Context) -> Callable[[], Network]:
    """A null is NaN here, and never a spreadsheet's padding."""
    table = [[_text(cell) or "NaN" * (cell is None) for cell in row] for row in rows]
    square = all(len(row) == len(table) and all(map(is_value, row)) for row in table)
    if square and not context.roles:
        if names is not None and len(names) != len(table):
            raise InputError(f"there are {len(names)} names for a matrix of {len(table)} rows.")
        names = list(map(_text, names or range(1, len(table) + 1)))
        table = [["tx", *names], *([name, *row] for name, row in zip(names, table, strict=True))]
    first = 0 if len(table) > len(rows) else 1
    numbered = list(enumerate(table, first))
    return recognise([Grid(partial(iter, numbered), "row")], context, label)


def _read_nested(document: dict[str, Any], label: str, context: Context) -> Network:
    def records() -> Iterator[_Record]:
        for tx, heard in document.items():
            for rx, leaf in heard.items():
                ends = {"tx": _text(tx), "rx": _text(rx)}
                for each in (leaf or [None]) if isinstance(leaf, list) else [leaf]:
                    if isinstance(each, list):  # Several numbers for each measurement.
                        each = {str(number): cell for number, cell in enumerate(each, 1)}
                    for record in _records(each if isinstance(each, dict) else {"value": each}):
                        yield ends | {key: cell for key, cell in record.items() if cell and key not in ends}

    for key in {key for heard in document.values() for key in heard} - document.keys():
        if (len(key) > 2 and is_value_title(key)) or re.match(_SETTING, heading(key)):
            raise InputError(f"the key {key!r} stands where a receiver's name should. Remove it. {_SHAPES}")
    header = check_columns(_header(records), context)
    if header.has(r"\d+") and not context.roles.keys() & {"value", "real"}:
        first = next(record for record in records() if len(record) > 2)
        shown = ", ".join(f"{key}: {cell[:8]}" for key, cell in list(first.items())[2:12])
        raise InputError(
            f"in this nested JSON each measurement has several numbers, such as {shown}. Choose one with "
            f"{context.say(columns={'value': 'NUMBER'})}. {units_advice(context, 'db', 'dbm', 'loss')}"
        )
    if "tx" not in context.roles and all(tx in heard for tx, heard in document.items()):
        swapped = context.say(columns={"tx": "rx", "rx": "tx"})
        _log.warning(
            "The outer keys are read as transmitters. If pandas wrote a table's columns, give %s.", swapped
        )
    context.account.form = (
        f"nested links ({'inner' if context.roles.get('tx') == 'rx' else 'outer'} keys transmit)"
    )
    return read_links(header, context, label if header.titles[2:] == ["value"] else None)


def _records(node: dict[str, Any], depth: int = 0) -> Iterator[_Record]:
    """An object as flat records. Its lists of levels or of objects give one record for each element."""
    fields: _Record = {}
    lists: dict[str, list[Any]] = {}
    _gather(node, "", fields, lists, depth)
    if len({len(each) for each in lists.values()}) > 1:
        lists = {key: each for key, each in lists.items() if _holds_links(key, each)}
        if len({len(each) for each in lists.values()}) > 1:
            raise InputError(f"the lists {listing(lists)} in a JSON object differ in length.")
    if not any(_holds_links(key, each) for key, each in lists.items()) and len(lists) < 3:
        yield fields | {key: f"a list of {len(each)}" for key, each in lists.items()}
        return
    for elements in zip(*lists.values(), strict=True):
        row: dict[str, Any] = {}
        for key, element in zip(lists, elements, strict=True):
            row |= element if isinstance(element, dict) else {key: element}
        for record in _records(row, depth + 1):
            # A key that both levels have, such as "id", is two columns.
            yield fields | {f"inner.{key}" if key in fields else key: cell for key, cell in record.items()}


def _holds_links(key: str, elements: list[Any]) -> bool:
    if isinstance(first := elements[0], dict):
        return any(map(is_value_title, first))
    return is_value_title(key) or bool(re.fullmatch(f"{TX}|{RX}|{POSITION}", heading(key)))


def _gather(node: dict[str, Any], prefix: str, fields: _Record, lists: dict[str, Any], depth: int) -> None:
    if depth > MAX_JSON_DEPTH:
        raise _too_deep()
    for key, value in node.items():
        if isinstance(value, dict):
            _gather(value, f"{prefix}{key}.", fields, lists, depth + 1)
        elif isinstance(value, list) and value:
            lists[prefix + key] = value
        else:
            fields[prefix + key] = _text(value)


def _header(records: Callable[[], Iterable[_Record]]) -> Header:
    titles: dict[str, str] = {}
    for count, record in enumerate(records(), 1):
        titles |= record
        _check_size(count, len(titles))
    if not any(titles):
        raise InputError(f"the JSON's records are empty. {_SHAPES}")

    def rows() -> Iterator[Row]:
        for number, record in enumerate(records(), 1):
            yield number, [record.get(title, "") for title in titles]

    return Header(Grid(rows, "record", handmade=False), 0, list(titles))


def _check_size(records: int, keys: int) -> None:
    if keys > MAX_COLUMNS or records * keys > MAX_JSON_CELLS:
        raise InputError(
            f"the limits for JSON are {MAX_COLUMNS:,} different keys in its records, and "
            f"{MAX_JSON_CELLS:,} for the records times the keys."
        )


def _text(value: Any) -> str:
    if isinstance(value, str):
        return (value if value.isascii() else unicodedata.normalize("NFC", value)).strip()
    return "" if value is None or value == [] else str(value)
