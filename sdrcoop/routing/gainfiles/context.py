"""One reading of one file: its options, how to word advice about them, and what was done."""

import json
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.grid import Grid, is_number
from sdrcoop.routing.gainfiles.options import GainFileOptions

DBM = "DBM"
"""In advice, it stands for a number that only the user knows."""


@dataclass
class Account:
    """How a file was read."""

    form: str = ""
    container: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    units: str = ""
    used: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    """For each reason, the number of rows of a list, or cells of a table, that were left out."""

    def as_text(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in (+self.dropped).items())
        parts = (
            f"{self.form} in {self.container}" if self.container else self.form,
            ", ".join(f"{role}={title!r}" for role, title in self.columns.items()),
            self.units,
            f"{self.used:,} {'row' if self.columns else 'cell'}{'s' * (self.used != 1)} used, "
            + (f"{self.dropped.total():,} dropped ({reasons})" if reasons else "none dropped"),
        )
        return "; ".join(filter(None, parts))

    def as_record(self) -> dict[str, Any]:
        return {**vars(self), "dropped": dict(+self.dropped), "summary": self.as_text()}


class Context:
    def __init__(self, options: GainFileOptions, *, keys: bool = False, tuned: bool = False) -> None:
        """With `keys`, advice names keys of a testbed. With `tuned`, the frequency is the testbed's."""
        self.options, self.keys, self.tuned = options, keys, tuned
        self.roles = options.roles
        self.account = Account()
        cells = options.placeholders
        self.missing_numbers = [Grid(list).number(cell, 0, "db") for cell in cells if is_number(cell)]
        self.missing_words = {cell.casefold() for cell in cells if not is_number(cell)}

    def say(self, **settings: str | float | Mapping[str, str]) -> str:
        """Those options as the user would write them, on top of the ones that were given."""
        words = []
        for key, value in settings.items():
            if value == DBM and getattr(self.options, key) is not None:
                continue
            if isinstance(value, Mapping):
                # A title matches whatever its punctuation, so a comma in it can be left out.
                roles = {**self.roles, **value}
                value = ",".join(f"{role}={title.replace(',', '')}" for role, title in roles.items())
            text = value if isinstance(value, str) else repr(float(value)).removesuffix(".0")
            values = [*self.options.placeholders, text] if key == "missing" else [text]
            if self.keys:
                plain = key not in ("columns", "table")
                values = [
                    each
                    if plain and (each == DBM or (is_number(each) and "inf" not in each))
                    else json.dumps(each, ensure_ascii=False)
                    for each in values
                ]
                words.append(f"`{key} = {values[0] if len(values) == 1 else '[' + ', '.join(values) + ']'}`")
            else:
                words += [f"--{key.replace('_', '-')} {shlex.quote(each)}" for each in values]
        return f"{', '.join(words)} under [sim]" if self.keys else " ".join(words)

    def refuse_unused(self, what: str, *fields: str) -> None:
        """For options that would quietly do nothing to this form of file."""
        for name in fields:
            if getattr(self.options, name) not in (None, (), [], {}, ""):
                shown = f"`{name}` under [sim]" if self.keys else f"--{name.replace('_', '-')}"
                raise InputError(f"{what}, so {shown} does not apply. Leave it out.")


def listing(titles: Iterable[str]) -> str:
    shown = [repr(title[:30]) for title in titles if title]
    return ", ".join(shown[:20]) + (", ..." if len(shown) > 20 else "")
