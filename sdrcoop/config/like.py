"""What the run folder in `[sim] like` measured, as plain numbers.

Loading a testbed needs its nodes and links, and this package lies under the one that reads runs. So these few
queries go to the log themselves. The run's own `[sim]` table is never looked at.
"""

import bisect
import hashlib
import itertools
import json
import math
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote

import numpy as np
from msgspec import structs

from sdrcoop.arrays import Floats
from sdrcoop.config.air import STEP_S
from sdrcoop.config.testbed import NodeConfig, RadioConfig, Testbed
from sdrcoop.errors import InputError

NEWEST_FORMAT = 2
INHERITED = (
    "frequency_hz",
    "sample_rate_hz",
    "tx_gain_db",
    "max_tx_gain_db",
    "rx_gain_db",
    "allow_outside_ism",
)
"""The keys of `[radio]` that a rehearsal's testbed file takes from the run, unless it gives them."""

Row: TypeAlias = dict[str, Any]
Ends: TypeAlias = tuple[str, str]


@dataclass(frozen=True)
class Original:
    """One frequency of a run folder.

    Attributes:
        setup: Its nodes and radio settings, with nothing of its `[sim]`.
        soundings: How many soundings it made.
        readings: For each link, rows of a time in seconds, an SNR in dB (-inf if unheard) and its deviation.
        offsets_hz: Each link's latest carrier offset.
        levels: Each node's rows of the table `levels`.
        responses: Each link's latest row of the table `responses`, from those that noise did not hide.
    """

    setup: Testbed
    soundings: int
    readings: dict[Ends, Floats]
    offsets_hz: dict[Ends, float]
    levels: dict[str, list[Row]]
    responses: dict[Ends, Row]

    def shift_db(self, tx: str, testbed: Testbed) -> float:
        """What takes an SNR of that sender to the reference TX gain and the sample rate of `testbed`."""
        then = self.setup.radio_of(tx)
        return testbed.radio.tx_gain_db - then.tx_gain_db - self.wider_db(testbed)

    def wider_db(self, testbed: Testbed) -> float:
        """How much more noise the sample rate of `testbed` lets in."""
        return 10 * math.log10(testbed.radio.sample_rate_hz / self.setup.radio.sample_rate_hz)

    @property
    def digest(self) -> str:
        """It changes with anything that a rehearsal rests on."""
        found = hashlib.sha256()
        for ends, rows in self.readings.items():
            found.update(repr(ends).encode() + rows.astype("<f4").tobytes())
        found.update(repr((self.offsets_hz, self.levels, self.responses)).encode())
        return found.hexdigest()[:16]


@contextmanager
def _opened(folder: str) -> Iterator[sqlite3.Connection]:
    path = Path(folder, "run.sqlite")
    if not os.path.isfile(path):
        raise InputError(f"`like` in [sim] must be a run folder, and {folder} has no run.sqlite.")
    name = quote(os.fsencode(path.resolve().as_posix().removeprefix("/")), safe="/:")
    try:
        with closing(sqlite3.connect(f"file:///{name}?mode=ro", timeout=30.0, uri=True)) as db:
            db.execute("BEGIN")
            if db.execute("PRAGMA user_version").fetchone()[0] > NEWEST_FORMAT:
                raise InputError(f"`like` in [sim]: a later sdrcoop wrote {folder}. Upgrade sdrcoop.")
            yield db
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"`like` in [sim]: cannot read {path}: {error}.") from error


def _rows(db: sqlite3.Connection, query: str, *parameters: object) -> Iterator[Row]:
    cursor = db.execute(query, parameters)
    columns = [column[0] for column in cursor.description]
    return (dict(zip(columns, values, strict=True)) for values in cursor)


def _meta(db: sqlite3.Connection, key: str) -> Any:
    row = db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
    return row and json.loads(row[0])


def _setup(db: sqlite3.Connection, folder: str) -> tuple[Testbed, list[float]]:
    """The run's radios and the nodes that it sounded, and the frequencies that it sounded."""
    stored, heads = _meta(db, "testbed"), db.execute("SELECT frequency_hz, names FROM soundings").fetchall()
    if not stored or not heads:
        raise InputError(
            f"`like` in [sim]: {folder} holds no sounding. Give a folder from `sdrcoop measure` or `run`."
        )
    sounded = {name for _, names in heads for name in json.loads(names)}
    frequencies_hz = list(dict.fromkeys(frequency_hz for frequency_hz, _ in heads))
    radio = RadioConfig(**{key: stored["radio"][key] for key in ("backend", *INHERITED)})
    if radio.frequency_hz not in frequencies_hz:
        radio = structs.replace(radio, frequency_hz=frequencies_hz[0])
    nodes = tuple(
        NodeConfig(
            position_m=node["position_m"] and tuple(node["position_m"]),
            **{key: node[key] for key in ("name", "tx_gain_db", "rx_gain_db", "calibration_db")},
        )
        for node in stored["node"]
        if node["name"] in sounded
    )
    return Testbed(radio=radio, nodes=nodes), frequencies_hz


def read_setup(folder: str) -> Testbed:
    """The nodes and radio settings of a run, without its addresses and keys."""
    with _opened(folder) as db:
        return _setup(db, folder)[0]


def read_original(folder: str, frequency_hz: float) -> Original:
    """What a run measured at that frequency. A folder of an earlier format gives what it has."""
    with _opened(folder) as db:
        setup, frequencies_hz = _setup(db, folder)
        sounded_hz = min(frequencies_hz, key=lambda each: abs(each - frequency_hz))
        if not math.isclose(sounded_hz, frequency_hz, rel_tol=1e-6):
            raise InputError(
                f"`like` in [sim]: {folder} was not sounded at {frequency_hz / 1e6:.10g} MHz. Set "
                f"`frequency_hz` in [radio] to one of: {', '.join(f'{f:.10g}' for f in frequencies_hz[:20])}."
            )
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}

        def rows_of(table: str) -> Iterator[Row]:
            query = (
                f"SELECT purpose, soundings.elapsed_s, {table}.* FROM {table} "
                f"JOIN soundings ON id = sounding WHERE soundings.frequency_hz = ? ORDER BY {table}.rowid"
            )
            return _rows(db, query, sounded_hz) if table in tables else iter(())

        measured: dict[Ends, list[tuple[float, float, float]]] = defaultdict(list)
        given: dict[Ends, list[tuple[float, float, float]]] = defaultdict(list)
        offsets_hz, levels, responses = {}, defaultdict(list), dict[Ends, Row]()
        for row in rows_of("links"):
            if row.get("readings", 1) == 1:
                (given if row["purpose"] == "given" else measured)[row["tx"], row["rx"]].append(_reading(row))
            if row["cfo_hz"] is not None:
                offsets_hz[row["tx"], row["rx"]] = row["cfo_hz"]
        probes = _probes(db, setup.radio.backend == "sim") if "probes" in tables else ()
        for row in itertools.chain(rows_of("link_readings"), probes):
            measured[row["tx"], row["rx"]].append(_reading(row))
        for row in rows_of("levels"):
            levels[row["node"]].append(row)
        for row in rows_of("responses"):
            if row["delay_spread_min_ns"] is None or (row["tx"], row["rx"]) not in responses:
                responses[row["tx"], row["rx"]] = row
        readings = {ends: np.array(sorted(rows)) for ends, rows in (given | measured).items()}
        (count,) = db.execute(
            "SELECT count(*) FROM soundings WHERE frequency_hz = ?", (sounded_hz,)
        ).fetchone()
        return Original(setup, count, readings, offsets_hz, dict(levels), responses)


def _reading(row: Row) -> tuple[float, float, float]:
    return row["elapsed_s"], -math.inf if row["snr_db"] is None else row["snr_db"], row["snr_std_db"] or 0.0


def _probes(db: sqlite3.Connection, simulated: bool) -> Iterator[Row]:
    """The probes before a run's bursts, with `elapsed_s` on the clock of its soundings."""
    query = "SELECT next_step FROM soundings UNION SELECT next_step FROM bursts WHERE complete ORDER BY 1"
    ends, created = [step for (step,) in db.execute(query)], _meta(db, "created")
    query = (
        "SELECT probes.*, time, next_step FROM bursts JOIN probes ON id = burst WHERE complete ORDER BY id"
    )
    for row in _rows(db, query):
        began = ends[max(bisect.bisect_left(ends, row["next_step"]) - 1, 0)]
        yield row | {"elapsed_s": began * STEP_S if simulated else row["time"] - created}
