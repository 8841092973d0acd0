"""From parsed TOML to a settings Struct, forgiving what people type and naming what they get wrong.

It walks the Struct's own type, so a new field needs nothing here.
"""

import math
import os
import re
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import inspect

from sdrcoop.errors import InputError
from sdrcoop.names import suggest

S = TypeVar("S", bound=msgspec.Struct)

MAX_SCHEMES = 1000
_SHOWN_CHARACTERS = 100


def convert(value: object, kind: type[S]) -> S:
    """`value` is a table, or a Struct that was built in Python and so never checked."""
    tidy = _tidy(value, inspect.type_info(kind), "", "")
    try:
        return msgspec.convert(tidy, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{error}.") from None


def _tidy(value: Any, kind: inspect.Type, table: str, key: str) -> Any:
    """`value` in the form that `kind` takes. `table` and `key` say where it is, for messages."""
    where = f"`{key}` in {table}" if table else f"`{key}`"
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, int) and value.bit_length() > 1024:  # Python may refuse even to print it
        raise InputError(f"{where} must be a smaller number.")
    if isinstance(kind, inspect.Metadata):
        return _tidy(value, kind.type, table, key)
    if isinstance(kind, inspect.UnionType):
        if value is None and kind.includes_none:
            return None
        *others, last = (member for member in kind.types if not isinstance(member, inspect.NoneType))
        for member in others:
            try:
                return _tidy(value, member, table, key)
            except InputError:
                continue
        return _tidy(value, last, table, key)
    if isinstance(kind, inspect.StructType):
        return _table(value, kind, _subtable(table, key))
    if isinstance(kind, inspect.VarTupleType | inspect.ListType):
        return _list(value, kind, table, key, where)
    if isinstance(kind, inspect.DictType) and isinstance(value, dict):
        return {name: _tidy(item, kind.value_type, table, f"{key}.{name}") for name, item in value.items()}
    if isinstance(kind, inspect.TupleType) and isinstance(value, list | tuple):
        if len(value) != len(kind.item_types):
            raise InputError(f"{where} needs {len(kind.item_types)} values, and has {len(value)}.")
        return [_tidy(item, member, table, key) for item, member in zip(value, kind.item_types, strict=True)]
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        return _number(value, kind, where)
    if isinstance(kind, inspect.LiteralType):
        choices = {_folded(str(choice)): choice for choice in kind.values}
        word = value[:_SHOWN_CHARACTERS] if isinstance(value, str) else _shown(value)
        if _folded(word) not in choices:
            hint = suggest(word, map(str, kind.values))
            raise InputError(f"{where} cannot be {_shown(value)}. {hint}")
        return choices[_folded(word)]
    if isinstance(kind, inspect.StrType):
        if isinstance(value, bool) or not isinstance(value, str | int | os.PathLike):
            raise InputError(f"{where} must be text in quotes, not {_shown(value)}.")
        return str(value)
    if isinstance(kind, inspect.BoolType) and not isinstance(value, bool):
        raise InputError(f"{where} must be true or false, without quotes, not {_shown(value)}.")
    return value


def _subtable(table: str, key: str) -> str:
    """How messages name the table `key` within `table`."""
    if not table:
        return key and f"[{key}]"
    name = table.lstrip("[").partition("]")[0]
    return f"[{name}.{key}] of {table}" if table.startswith("[[") else table.replace(name, f"{name}.{key}", 1)


def _table(value: Any, kind: inspect.StructType, table: str) -> dict[str, Any]:
    if isinstance(value, kind.cls):
        value = {field.encode_name: getattr(value, field.name) for field in kind.fields}
    if not isinstance(value, dict):
        raise InputError(
            f"{table or 'the settings'} must be one table of keys and values, not {_shown(value)}."
        )
    fields = {_folded(field.encode_name): field for field in kind.fields}
    place = f"in {table}" if table else "at the top level"
    tidy = {}
    for key, item in value.items():
        field = fields.get(_folded(key))
        if field is None:
            key = key[:_SHOWN_CHARACTERS]
            raise InputError(f"unknown key `{key}` {place}. {_hint(key, kind, table)}")
        if field.encode_name in tidy:
            raise InputError(f"the key `{field.encode_name}` is given twice {place}.")
        tidy[field.encode_name] = _tidy(item, field.type, table, field.encode_name)
    for field in kind.fields:
        if field.required and field.encode_name not in tidy:
            if isinstance(field.type, inspect.StructType):
                raise InputError(f"the table [{field.encode_name}] is missing.")
            raise InputError(f"the key `{field.encode_name}` is missing {place}.")
    return tidy


def _hint(key: str, kind: inspect.StructType, table: str) -> str:
    for field in kind.fields:
        inner = field.type.item_type if isinstance(field.type, inspect.VarTupleType) else field.type
        if isinstance(inner, inspect.StructType) and _folded(key) in (
            _folded(f.encode_name) for f in inner.fields
        ):
            brackets = "[{}]" if inner is field.type else "[[{}]]"
            return f"It belongs under {brackets.format(field.encode_name)}."
    hint = suggest(key, (field.encode_name for field in kind.fields))
    if table and hint.startswith("Choose"):
        return f"{hint} A key of the top level goes above the first table."
    return hint


def _list(
    value: Any, kind: inspect.VarTupleType | inspect.ListType, table: str, key: str, where: str
) -> list[Any]:
    items = list(value) if isinstance(value, list | tuple | range) else [value]
    if len(items) < (kind.min_length or 0):
        raise InputError(f"{where} needs at least {kind.min_length} value(s), and has {len(items)}.")
    if kind.max_length is not None and len(items) > kind.max_length:
        raise InputError(f"{where} takes at most {kind.max_length} values, and has {len(items)}.")
    if key == "scheme" and len(items) > MAX_SCHEMES:
        raise InputError(
            f"there are {len(items):,} [[scheme]] tables, and the limit is {MAX_SCHEMES:,}. "
            "Split them among several experiments."
        )
    if isinstance(kind.item_type, inspect.StructType):
        return [
            _table(item, kind.item_type, f"[[{key}]] number {count}") for count, item in enumerate(items, 1)
        ]
    return [_tidy(item, kind.item_type, table, key) for item in items]


def _number(value: Any, kind: inspect.IntType | inspect.FloatType, where: str) -> float:
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?\d{1,18}(\.\d+)?([eE][+-]?\d+)?\s*", value):
        value = int(value) if value.strip().lstrip("+-").isdigit() else float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{where} must be a number, without quotes or units, not {_shown(value)}.")
    if not abs(value) < (2**63 if isinstance(kind, inspect.IntType) else 1e300):
        problem = (
            "a finite number" if isinstance(value, float) and not math.isfinite(value) else "a smaller number"
        )
        raise InputError(f"{where} must be {problem}, not {_shown(value)}.")
    if isinstance(kind, inspect.IntType):
        if value != int(value):
            raise InputError(f"{where} must be a whole number, not {value}.")
        value = int(value)
    limits = [
        (kind.gt, "above", kind.gt is None or value > kind.gt),
        (kind.ge, "at least", kind.ge is None or value >= kind.ge),
        (kind.lt, "below", kind.lt is None or value < kind.lt),
        (kind.le, "at most", kind.le is None or value <= kind.le),
    ]
    if not all(met for _, _, met in limits):
        allowed = " and ".join(f"{words} {limit:g}" for limit, words, _ in limits if limit is not None)
        raise InputError(f"{where} must be {allowed}, not {value}.")
    return value  # type: ignore[no-any-return]


def _shown(value: object) -> str:
    """`value` for a message, cut short if it is long."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return f"so large a {type(value).__name__}"
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."


def _folded(word: str) -> str:
    """Without letter case, or the separators that people vary: "16-QAM" is "16qam"."""
    return re.sub(r"[\s_-]+", "", word.casefold())
