"""Each crystal's error, from the carrier offsets in a sounding."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

from sdrcoop.errors import InputError
from sdrcoop.names import suggest
from sdrcoop.routing.gainfiles.grid import text_grids
from sdrcoop.routing.gainfiles.header import candidate_headers
from sdrcoop.textfile import read_text

MAX_OFFSET_PPM = 400
MAX_MISFIT_PPM = 1.0
_COLUMNS = ("tx", "rx", "cfohz", "frequencyhz")


def _read_offsets_ppm(text: str) -> dict[tuple[str, str], float]:
    """Each link's last offset: the sender's error less the receiver's."""
    header = next(
        (each for each in candidate_headers(text_grids(text)) if all(map(each.has, _COLUMNS))), None
    )
    if header is None:
        raise InputError("it lacks tx, rx, cfo_hz or frequency_hz. Give the gains.csv of `sdrcoop measure`.")
    columns = [column for title in _COLUMNS for column in header.matching(title)]
    if len(columns) > len(_COLUMNS):
        raise InputError("it has tx, rx, cfo_hz or frequency_hz twice. Keep one of each.")
    offsets = {}
    for line, cells in header.records():
        tx, rx, cfo, frequency = (cells[column] for column in columns)
        if tx == rx or math.isnan(cfo_hz := header.grid.number(cfo, line)):
            continue
        frequency_hz = header.grid.number(frequency, line)
        if not (40e6 <= frequency_hz <= 6e9 and abs(cfo_hz) <= MAX_OFFSET_PPM * 1e-6 * frequency_hz):
            raise InputError(f"line {line}: no Pluto is off by {cfo} Hz at {frequency or 'an unstated'} Hz.")
        offsets[tx, rx] = 1e6 * cfo_hz / frequency_hz
    return offsets


def crystal_errors_ppm(
    sounding: Path, names: Sequence[str], reference: str | None = None
) -> dict[str, float]:
    """How fast each node's clock ran, as corrected at the time: against `reference`, or else their mean.

    A sounding shows only differences. This is their least-squares fit over every link that was heard.
    """
    text = read_text(sounding)
    try:
        offsets = _read_offsets_ppm(text)
    except InputError as error:
        raise InputError(f"{sounding}: {error}") from None
    heard = sorted({name for link in offsets for name in link})
    for name in [*names, *filter(None, [reference])]:
        if name not in heard:
            hint = suggest(name, heard) if heard else ""
            raise InputError(f"{sounding} has no carrier offset to or from node {name!r}. {hint}".strip())

    incidence = np.array([[(name == tx) - (name == rx) for name in heard] for tx, rx in offsets], dtype=float)
    groups = dict(zip(heard, connected_components(incidence.T @ incidence != 0)[1], strict=True))
    anchor = reference or names[0]
    if apart := [name for name in names if groups[name] != groups[anchor]]:
        raise InputError(
            f"in {sounding} no chain of links joins {anchor!r} to {apart[0]!r}, so their crystals cannot be "
            "compared. Sound again with more power."
        )
    measured = np.array(list(offsets.values()))
    fit = np.linalg.lstsq(incidence, measured, rcond=None)[0]
    misfit = np.abs(incidence @ fit - measured)
    if misfit.max() > MAX_MISFIT_PPM:
        tx, rx = list(offsets)[misfit.argmax()]
        raise InputError(
            f"in {sounding} the carrier offset from {tx!r} to {rx!r} disagrees with the others by "
            f"{misfit.max():.1f} ppm. Let the radios warm up, and sound again."
        )
    errors = dict(zip(heard, fit.tolist(), strict=True))
    zero = errors[reference] if reference else sum(errors[name] for name in names) / len(names)
    return {name: errors[name] - zero for name in names}
