"""The SQLite schema, its migrations, and the mapping between records and rows."""

import json
import sqlite3
from collections.abc import Iterator
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, structs

from sdrcoop.errors import InputError
from sdrcoop.results.burst_schema import BURSTS_2

DATABASE = "run.sqlite"
APPLICATION_ID = 0x53445243  # "SDRC"

_SOUNDINGS_2 = """
    ALTER TABLE links ADD COLUMN delay_spread_ns REAL;
    ALTER TABLE links ADD COLUMN readings INTEGER DEFAULT 1;
    ALTER TABLE links ADD COLUMN fading_db REAL;
    CREATE TABLE link_readings (
        sounding INTEGER REFERENCES soundings, tx TEXT, rx TEXT, elapsed_s REAL, snr_db REAL, snr_std_db REAL
    );
    ALTER TABLE levels ADD COLUMN interference TEXT;
    ALTER TABLE levels ADD COLUMN listened_s REAL DEFAULT 0;
    ALTER TABLE levels ADD COLUMN rx_gain_errors_db TEXT DEFAULT '[]';
    CREATE TABLE responses (
        sounding INTEGER REFERENCES soundings, tx TEXT, rx TEXT, frequency_hz REAL, sample_rate_hz REAL,
        first_tap INTEGER, tap_bytes BLOB, noise_db REAL, threshold_db REAL,
        delay_spread_ns REAL, delay_spread_min_ns REAL, delay_spread_max_ns REAL,
        coherence_bandwidth_hz REAL, coherence_bandwidth_min_hz REAL, coherence_bandwidth_max_hz REAL
    );
    CREATE INDEX responses_by_sounding ON responses (sounding);
"""

# Script k takes a log from version k to k + 1. Released scripts never change: add one.
MIGRATIONS = [
    f"""
    PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE radios (
        node TEXT, kind TEXT, model TEXT, serial TEXT, firmware TEXT, agent_version TEXT,
        frequency_hz REAL, sample_rate_hz REAL, tx_gain_db REAL, rx_gain_db REAL
    );
    CREATE TABLE events (time REAL, kind TEXT, node TEXT, message TEXT);
    CREATE TABLE soundings (
        id INTEGER PRIMARY KEY, purpose TEXT, time REAL, elapsed_s REAL, next_step INTEGER,
        frequency_hz REAL, names TEXT, route TEXT, rate REAL
    );
    CREATE TABLE links (
        sounding INTEGER REFERENCES soundings, tx TEXT, rx TEXT, snr_db REAL, snr_std_db REAL,
        rx_power_dbfs REAL, cfo_hz REAL, detection_limit_db REAL, backoff_db REAL DEFAULT 0
    );
    CREATE INDEX links_by_sounding ON links (sounding);
    CREATE TABLE levels (
        sounding INTEGER REFERENCES soundings, node TEXT, noise_dbfs REAL, calibration_db REAL,
        self_snr_db REAL, self_noise_rise_db REAL, self_backoff_db REAL DEFAULT 0
    );
    CREATE INDEX levels_by_sounding ON levels (sounding);
    CREATE TABLE schemes (
        id INTEGER PRIMARY KEY, slot INTEGER, sounding INTEGER REFERENCES soundings, strategy TEXT,
        route TEXT, codewords TEXT, "window" INTEGER, coherent INTEGER, rate REAL, limit_db REAL,
        bottleneck TEXT, dropped TEXT, payload_bits INTEGER, packet_symbols INTEGER, "plan" TEXT
    );
    CREATE TABLE bursts (
        id INTEGER PRIMARY KEY, scheme INTEGER REFERENCES schemes, power_db REAL, number INTEGER,
        time REAL, complete INTEGER, duration_s REAL, next_step INTEGER
    );
    CREATE UNIQUE INDEX counted_once ON bursts (scheme, power_db, number) WHERE complete;
    CREATE TABLE blocks (
        burst INTEGER REFERENCES bursts, node TEXT, block INTEGER, message INTEGER, packets INTEGER,
        packet_errors INTEGER, bit_errors INTEGER, bit_errors_squared INTEGER, sinr_db REAL,
        rx_gain_db REAL, PRIMARY KEY (burst, node, block)
    ) WITHOUT ROWID;
    """,
    BURSTS_2 + _SOUNDINGS_2,
]

_LISTS = ("names", "route", "dropped", "interference", "rx_gain_errors_db")  # stored as JSON
_CHILDREN = ("links", "levels", "responses", "readings")  # of a sounding, in tables of their own

R = TypeVar("R", bound=Struct)


def version_of(db: sqlite3.Connection, name: str) -> int:
    """The log's schema version: 0 for an empty file. Refuses what this release cannot read."""
    version, owner, tables = (
        db.execute(query).fetchone()[0]
        for query in ("PRAGMA user_version", "PRAGMA application_id", "SELECT count(*) FROM sqlite_master")
    )
    if tables and owner != APPLICATION_ID:
        raise InputError(f"{name} is not an sdrcoop log.")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{name} has format version {version}, and this sdrcoop reads up to {len(MIGRATIONS)}. "
            "Upgrade sdrcoop."
        )
    return int(version)


def migrate(db: sqlite3.Connection, name: str) -> None:
    """Bring the log up to date. Each step happens whole or not at all."""
    for version in range(version_of(db, name), len(MIGRATIONS)):
        db.executescript(f"BEGIN; {MIGRATIONS[version]}; PRAGMA user_version = {version + 1}; COMMIT;")


def insert(db: sqlite3.Connection, table: str, record: Struct, **extra: int) -> int:
    """Add a record, and return its row id."""
    left_out = ("id", *_CHILDREN) if table == "soundings" else ("id",)
    row = {k: v for k, v in structs.asdict(record).items() if k not in left_out} | extra
    values = [
        json.dumps(msgspec.to_builtins(v), ensure_ascii=False) if isinstance(v, tuple) else v
        for v in row.values()
    ]
    columns = ", ".join(f'"{column}"' for column in row)
    cursor = db.execute(f"INSERT INTO {table} ({columns}) VALUES ({', '.join('?' * len(row))})", values)
    return cursor.lastrowid or 0


def select(db: sqlite3.Connection, kind: type[R], query: str, *parameters: object) -> Iterator[R]:
    cursor = db.execute(query, parameters)
    columns = [column[0] for column in cursor.description]
    for values in cursor:
        row: dict[str, Any] = dict(zip(columns, values, strict=True))
        row |= {k: json.loads(row[k]) for k in _LISTS if row.get(k) is not None}
        yield msgspec.convert(row, kind, strict=False)
