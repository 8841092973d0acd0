"""The arguments of every command that reads a gain file."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from sdrcoop.routing import GainFileOptions

_FILE = "For the gain file:"

File = Annotated[Path, Argument(help="Links, a square table or positions: text, JSON, .xlsx or arrays.")]
Units = Annotated[
    str | None,
    Option(
        metavar="db|linear|dbm|loss|gain", help=f"{_FILE} SNRs, received powers, or path losses or gains."
    ),
]
NoiseDbm = Annotated[float | None, Option(help=f"{_FILE} the receivers' noise.")]
Channel = Annotated[int | None, Option(help=f"{_FILE} use one channel, and not the mean.")]
FrequencyHz = Annotated[float | None, Option(help=f"{_FILE} which of its frequencies.")]
PathLossExponent = Annotated[float, Option(help="For positions.")]
SnrAt1mDb = Annotated[float, Option(help="For positions.")]
TxPowerDbm = Annotated[float | None, Option(help=f"{_FILE} the power sent, for path losses and gains.")]
Columns = Annotated[
    list[str] | None,
    Option(metavar="tx=NAME,rx=NAME,value=NAME", help=f"{_FILE} a list's columns, by title or number."),
]
Missing = Annotated[
    list[str] | None, Option(metavar="VALUE", help=f"{_FILE} a placeholder for no value. Repeat for more.")
]
Table = Annotated[str | None, Option(metavar="NAME", help=f"{_FILE} which sheet, array or JSON member.")]


def file_options(flags: Mapping[str, Any]) -> "GainFileOptions":
    """From a command's arguments, among which is one for each field."""
    from sdrcoop.routing import GainFileOptions

    given = {field.name: flags[field.name] for field in dataclasses.fields(GainFileOptions)}
    # Advice repeats the columns that were given, so a later one replaces an earlier.
    roles = [GainFileOptions(columns=text).roles for text in given["columns"] or ()]
    given["columns"] = {role: title for each in roles for role, title in each.items()} or None
    given["units"] = choice(given["units"])
    return GainFileOptions(**given)


def choice(word: str | None) -> Any:
    """The library checks these words, and suggests the nearest."""
    return word and word.casefold()
