"""Writing a run folder. Every call is its own transaction, so a stop of any kind leaves a sound log."""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from msgspec import structs

from sdrcoop.errors import InputError
from sdrcoop.results import queries, sounding_store
from sdrcoop.results.folder import BUSY_S, claim, contents, journal_mode, release, storing
from sdrcoop.results.provenance import software_versions
from sdrcoop.results.records import Block, Burst, Event, Probe, RadioRecord, RunKind, Scheme
from sdrcoop.results.schema import DATABASE, insert, migrate, select, version_of
from sdrcoop.results.settings import changes
from sdrcoop.results.sounding_records import Sounding


class RunLog:
    """The one writer of a run folder.

    `settings` is what a resumed run must share with the first; `details` is only recorded.
    """

    def __init__(
        self,
        folder: Path,
        kind: RunKind,
        settings: Mapping[str, Any],
        details: Mapping[str, Any],
        *,
        resume: bool = False,
    ) -> None:
        self.folder = folder
        self._lock = claim(folder, resume)
        try:
            with storing(folder):
                self._db = sqlite3.connect(folder / DATABASE, timeout=BUSY_S)
            try:
                self._open(kind, settings, details)
            except BaseException:
                self._db.close()
                raise
        except BaseException:
            release(folder, self._lock)
            raise

    def _open(self, kind: RunKind, settings: Mapping[str, Any], details: Mapping[str, Any]) -> None:
        path = self.folder / DATABASE
        try:
            with storing(self.folder):
                stored = queries.meta(self._db) if version_of(self._db, str(path)) else {}
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} is not an sdrcoop log: {error}.") from error
        self.resumed = bool(stored)
        self.created: float = stored.get("created", time.time())
        self.extensions = self._check(kind, settings, stored)
        """A phrase for each setting that asks for more than the stored run did."""
        self.finished = stored.get("status") == "finished" and not self.extensions
        with storing(self.folder):
            migrate(self._db, str(path))
            self._db.execute(f"PRAGMA journal_mode = {journal_mode(self.folder)}")
            self._db.execute("PRAGMA synchronous = NORMAL")
        if not stored:
            first = {"kind": kind, "created": self.created, "versions": software_versions()}
            self.set(**first, status="unfinished", settings=settings, **details)
        elif self.extensions:
            self.set(status="unfinished", settings=settings, experiment=details["experiment"])

    def _check(self, kind: RunKind, settings: Mapping[str, Any], stored: Mapping[str, Any]) -> list[str]:
        if not stored:
            if others := [name for name in contents(self.folder) if not name.startswith(DATABASE)]:
                raise InputError(
                    f"cannot resume {self.folder}: its {DATABASE} is empty, and starting again would replace "
                    f"files such as {others[0]!r}. Restore {DATABASE}, or start a new run in another folder."
                )
            return []
        if stored["kind"] != kind:
            raise InputError(f"{self.folder} was written by `{stored['kind']}`, not `{kind}`.")
        refused, allowed = changes(stored["settings"], settings)
        if refused:
            raise InputError(
                f"cannot resume {self.folder} with changed settings: {'; '.join(refused[:5])}. Restore them, "
                "or start a new run in another folder. Packets and powers may be added, and not taken away."
            )
        return allowed

    def close(self) -> bool:
        """Leave the log as one file, and return whether it is one.

        A run that measured nothing leaves its folder free for another try.
        """
        empty = whole = False
        # On a full disk, or under a reader, the write-ahead file stays, and the next opener folds it in.
        with suppress(sqlite3.Error):
            empty = not self._db.execute("SELECT 1 FROM soundings").fetchone()
            self._db.execute("PRAGMA busy_timeout = 2000")
            _, written, folded = self._db.execute("PRAGMA wal_checkpoint(FULL)").fetchone()
            whole = written == folded
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()
        if empty and not self.resumed:
            (self.folder / DATABASE).unlink()
        release(self.folder, self._lock)
        return whole

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with storing(self.folder), self._db:
            yield self._db

    def set(self, **values: object) -> None:
        with self._transaction() as db:
            rows = [(key, json.dumps(value, ensure_ascii=False)) for key, value in values.items()]
            db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)

    def get(self, key: str, default: Any = None) -> Any:
        return queries.meta(self._db).get(key, default)

    def add_event(self, kind: str, message: str, node: str | None = None) -> None:
        with self._transaction() as db:
            insert(db, "events", Event(time=time.time(), kind=kind, node=node, message=message))

    def radios(self) -> list[RadioRecord]:
        return list(select(self._db, RadioRecord, "SELECT * FROM radios ORDER BY rowid"))

    def add_radios(self, radios: Iterable[RadioRecord]) -> None:
        """Record those that are not recorded yet."""
        known = set(self.radios())
        with self._transaction() as db:
            for radio in radios:
                if radio not in known:
                    insert(db, "radios", radio)

    def add_sounding(self, sounding: Sounding) -> Sounding:
        with self._transaction() as db:
            return sounding_store.add_sounding(db, sounding)

    def last_sounding(self, frequency_hz: float | None = None) -> Sounding | None:
        """The newest that is not a check, at this frequency if one is given."""
        for sounding in sounding_store.soundings(self._db, newest_first=True):
            if sounding.purpose != "check" and frequency_hz in (None, sounding.frequency_hz):
                return sounding
        return None

    def sounding(self, number: int) -> Sounding:
        return next(
            each for each in sounding_store.soundings(self._db, newest_first=True) if each.id == number
        )

    def sounding_count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM soundings WHERE purpose != 'check'").fetchone()[0])

    def schemes(self) -> tuple[Scheme, ...]:
        return queries.schemes(self._db)

    def add_scheme(self, scheme: Scheme) -> Scheme:
        with self._transaction() as db:
            return structs.replace(scheme, id=insert(db, "schemes", scheme))

    def begin_burst(
        self,
        scheme: int,
        power_db: float,
        number: int,
        *,
        nominal_db: float | None = None,
        limit_db: float | None = None,
        probes: Iterable[Probe] = (),
    ) -> int:
        burst = Burst(
            scheme=scheme,
            power_db=power_db,
            number=number,
            time=time.time(),
            nominal_db=power_db if nominal_db is None else nominal_db,
            limit_db=limit_db,
        )
        with self._transaction() as db:
            row = insert(db, "bursts", burst)
            for probe in probes:
                insert(db, "probes", probe, burst=row)
        return row

    def add_blocks(self, blocks: Iterable[Block]) -> None:
        with self._transaction() as db:
            for block in blocks:
                insert(db, "blocks", block)

    def complete_burst(self, burst: int, duration_s: float, next_step: int = 0) -> None:
        """Make a burst's blocks count."""
        with self._transaction() as db:
            query = "UPDATE bursts SET complete = 1, duration_s = ?, next_step = ? WHERE id = ?"
            db.execute(query, (duration_s, next_step, burst))

    def tallies(self, scheme: Scheme) -> dict[float, tuple[int, int, int]]:
        return queries.tallies(self._db, scheme)

    def complete_bursts(self, scheme: Scheme) -> int:
        query = "SELECT count(*) FROM bursts WHERE complete AND scheme = ?"
        return int(self._db.execute(query, (scheme.id,)).fetchone()[0])

    def recent_limits(self, scheme: Scheme, count: int) -> list[tuple[float, int]]:
        """The limit in dB before each of a scheme's last complete bursts, and its last step. Oldest first."""
        query = "SELECT limit_db, next_step FROM bursts WHERE complete AND scheme = ? AND limit_db NOTNULL"
        return list(self._db.execute(f"{query} ORDER BY id DESC LIMIT ?", (scheme.id, count)))[::-1]

    def probes_since(self, sounding: Sounding) -> Iterator[Probe]:
        query = (
            "SELECT probes.* FROM bursts JOIN probes ON id = burst WHERE complete AND next_step > ? "
            "ORDER BY probes.rowid"
        )
        return select(self._db, Probe, query, sounding.next_step)

    def next_step(self) -> int:
        """Where the simulated radios' clock stood after the last work that counts."""
        query = "SELECT max(s) FROM (SELECT next_step AS s FROM bursts UNION SELECT next_step FROM soundings)"
        return int(self._db.execute(query).fetchone()[0] or 0)
