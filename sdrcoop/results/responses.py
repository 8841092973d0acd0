"""Reading impulse responses from a run folder, and writing them for MATLAB and SciPy."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sdrcoop.results.reader import Run, open_log
from sdrcoop.results.response_record import ImpulseResponse
from sdrcoop.results.schema import select


def read_responses(folder: str | os.PathLike[str], sounding: int | None = None) -> Iterator[ImpulseResponse]:
    """The impulse response of every link that was heard, one sounding after another.

    Only one sounding is in memory at a time. A folder from an earlier release has none.

    Args:
        folder: A run folder.
        sounding: The `id` of the one sounding to read. By default, all.

    Raises:
        InputError: The folder holds no run.

    >>> import sdrcoop
    >>> from sdrcoop.config import NodeConfig, RadioConfig, SimConfig
    >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(1,))
    >>> hall = sdrcoop.Testbed(radio=RadioConfig(backend="sim"), nodes=nodes, sim=SimConfig(room="hall"))
    >>> run = sdrcoop.measure(hall, "hall", report=False)
    >>> [(each.tx, 500 < each.delay_spread_ns < 1500) for each in read_responses(run.folder)]
    [('a', True), ('b', True)]
    """
    query = "SELECT DISTINCT sounding FROM responses WHERE ?1 IS NULL OR sounding = ?1 ORDER BY 1"
    with open_log(Path(folder)) as db:
        numbers = db.execute(query, (sounding,)).fetchall()
    for (number,) in numbers:
        # Nothing is held open between soundings, so a caller that stops half way cannot hold up the writer.
        with open_log(Path(folder)) as db:
            query = "SELECT * FROM responses WHERE sounding = ? ORDER BY rowid"
            page = list(select(db, ImpulseResponse, query, number))
        yield from page


def write_responses(path: Path, run: Run) -> None:
    """Write a version 5 MAT-file with a struct for each sounding, and hold only one in memory at a time."""
    for sounding in run.soundings:
        if sounding.purpose != "check" and (responses := list(read_responses(run.folder, sounding.id))):
            from scipy.io import savemat  # it is slow to import

            snr_db = {(link.tx, link.rx): link.snr_db for link in sounding.links}
            fields = _arrays(responses) | {
                "snr_db": np.array([snr_db.get((each.tx, each.rx)) for each in responses], float),
                "frequency_hz": responses[0].frequency_hz,
                "elapsed_s": sounding.elapsed_s,
            }
            with path.open("r+b" if path.exists() else "wb") as file:
                file.seek(0, os.SEEK_END)
                savemat(file, {f"sounding_{sounding.id}": fields}, oned_as="column", do_compression=True)


def _arrays(responses: Sequence[ImpulseResponse]) -> dict[str, object]:
    """A row for each link. Taps are padded with zeros, so that the strongest are all in one column."""
    first = min(each.first_tap for each in responses)
    width = max(each.first_tap + len(each.taps) for each in responses) - first
    taps = np.zeros((len(responses), width), np.complex64)
    for row, each in zip(taps, responses, strict=True):
        row[each.first_tap - first :][: len(each.taps)] = each.taps
    rates_hz = np.array([each.sample_rate_hz for each in responses])
    return {
        "tx": np.array([each.tx for each in responses], object),
        "rx": np.array([each.rx for each in responses], object),
        "taps": taps,
        "delay_s": (first + np.arange(width)) / rates_hz[:, None],
        "sample_rate_hz": rates_hz,
        "threshold_db": np.array([each.threshold_db for each in responses]),
    }
