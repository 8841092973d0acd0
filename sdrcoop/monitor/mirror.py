"""A private copy of a run's log, kept up to date in short reads.

Working out a long run's results takes seconds, and where the log has no write-ahead file a reader holds up
the writer for as long as it reads. So only new rows are read from the run folder, a few thousand at a time.
This rests on how a log grows: rows are only added, but for `meta` and for the burst that is under way.
"""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sdrcoop.errors import InputError
from sdrcoop.results.folder import read_only_uri
from sdrcoop.results.schema import DATABASE, version_of

_ROWS = 2000
_BURSTS = 50
_BUSY_S = 1.0
_LOG_FILES = DATABASE, f"{DATABASE}-wal"


class Mirror:
    """Copies the log in `folder` to the folder `copy`, which `read_run` can then read."""

    def __init__(self, folder: Path, copy: Path) -> None:
        self.folder, self.copy = folder, copy
        self._copied: object = None
        self._identity: object = None

    def written(self) -> float:
        """When the log last changed, in seconds since 1970."""
        return max((modified_ns for _, _, modified_ns in self._stamps()), default=0) / 1e9

    def update(self) -> bool:
        """Copy what is new, and return whether the log had changed. If it has not, it is not opened."""
        path, stamps = self.folder / DATABASE, self._stamps()
        if not stamps:
            raise InputError(f"{self.folder} is not a run folder: it has no {DATABASE}.")
        if stamps == self._copied:
            return False
        try:
            if self._lacks_its_index():
                self._copy_files()
            else:
                while not self._copy_some():
                    pass
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"cannot read {path}: {error}.") from error
        self._copied = stamps
        return True

    def _stamps(self) -> list[tuple[int, int, int]]:
        stamps = []
        for name in _LOG_FILES:
            try:
                stat = (self.folder / name).stat()
            except OSError:
                continue
            stamps.append((stat.st_ino, stat.st_size, stat.st_mtime_ns))
        return stamps

    def _lacks_its_index(self) -> bool:
        """Whether it is a write-ahead log that nobody has open. SQLite would add files to open it."""
        if (self.folder / f"{DATABASE}-shm").exists():
            return False
        with (self.folder / DATABASE).open("rb") as file:
            return file.read(19)[18:] == b"\x02"  # the header's "write version"

    def _clear(self) -> None:
        self._identity = None
        for path in self.copy.iterdir():
            path.unlink()

    def _copy_files(self) -> None:
        self._clear()
        for name in _LOG_FILES:
            if (self.folder / name).exists():
                shutil.copyfile(self.folder / name, self.copy / name)

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        uri = read_only_uri((self.folder / DATABASE).resolve()) + "&readonly_shm=1"
        with closing(sqlite3.connect(uri, timeout=_BUSY_S, uri=True)) as log:
            log.execute("BEGIN")
            yield log

    def _copy_some(self) -> bool:
        """Returns True once the copy equals the log as it was in one transaction."""
        with self._reading() as log:
            identity = _identity(log, str(self.folder / DATABASE))
        if identity != self._identity:  # the first time, after a migration, or for another run
            self._clear()
            with closing(sqlite3.connect(self.copy / DATABASE)) as copy:
                copy.executescript(identity[0])
            self._identity = identity
        with closing(sqlite3.connect(self.copy / DATABASE)) as copy, copy:
            copy.execute("PRAGMA synchronous = OFF")
            wanted = _wanted(copy)
            with self._reading() as log:
                if _identity(log, DATABASE) != identity:
                    return False
                rows = {table: log.execute(query).fetchall() for table, (query, _) in wanted.items()}
            for table, new in rows.items():
                if new:
                    marks = ", ".join("?" * len(new[0]))
                    copy.executemany(f"INSERT INTO {table} VALUES ({marks})", new)
        return all(len(rows[table]) < most for table, (_, most) in wanted.items() if most)


def _identity(log: sqlite3.Connection, name: str) -> tuple[str, Any]:
    """The script that makes an empty log of the same format, and when the run began."""
    if not (version := version_of(log, name)):
        raise InputError(f"{name} has nothing in it yet.")
    made = log.execute(
        "SELECT sql FROM sqlite_master WHERE type IN ('table', 'index') AND name NOT LIKE 'sqlite%'"
    )
    owner = log.execute("PRAGMA application_id").fetchone()[0]
    script = [
        f"PRAGMA application_id = {owner}",
        f"PRAGMA user_version = {version}",
        *(sql for (sql,) in made),
    ]
    return ";\n".join(script), log.execute("SELECT value FROM meta WHERE key = 'created'").fetchone()


def _wanted(copy: sqlite3.Connection) -> dict[str, tuple[str, int | None]]:
    """For each table, the query for its next rows, and how many of them would mean that more are waiting.

    The rows that may have changed since they were copied are deleted, to be read again.
    """
    first = copy.execute("SELECT max(id) FROM bursts").fetchone()[0] or 0
    wanted: dict[str, tuple[str, int | None]] = {}
    for (name,) in copy.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
        table = '"{}"'.format(name.replace('"', '""'))
        columns = [column[1] for column in copy.execute(f"PRAGMA table_info({table})")]
        if name == "meta":
            copy.execute("DELETE FROM meta")
            wanted[table] = "SELECT * FROM meta", None
        elif name == "bursts" or "burst" in columns:
            key = "id" if name == "bursts" else "burst"
            copy.execute(f"DELETE FROM {table} WHERE {key} >= {first}")
            last = f"SELECT max(id) FROM (SELECT id FROM bursts WHERE id >= {first} LIMIT {_BURSTS})"
            query = f"SELECT * FROM {table} WHERE {key} BETWEEN {first} AND ({last})"
            wanted[table] = query, _BURSTS if name == "bursts" else None
        else:
            had = copy.execute(f"SELECT max(rowid) FROM {table}").fetchone()[0] or 0
            wanted[table] = f"SELECT * FROM {table} WHERE rowid > {had} LIMIT {_ROWS}", _ROWS
    return wanted
