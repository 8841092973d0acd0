"""Reading a run folder, finished or not, without changing it."""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeVar

from msgspec import Struct

from sdrcoop.arrays import Floats
from sdrcoop.errors import InputError
from sdrcoop.results import budget, queries, schema, sounding_store, summary
from sdrcoop.results.caveats import caveats
from sdrcoop.results.folder import BUSY_S, read_only_uri
from sdrcoop.results.history import History
from sdrcoop.results.rates import RatePoint, rate_points
from sdrcoop.results.records import Block, Burst, Event, Point, Probe, RadioRecord, RunKind, Scheme
from sdrcoop.results.schema import select
from sdrcoop.results.sounding_records import Sounding
from sdrcoop.results.thresholds import Estimate

RadioKind = Literal["real", "virtual", "simulated", "ideal", "mixed"]
R = TypeVar("R", bound=Struct)

_PAGE_BURSTS = 256


@dataclass(frozen=True)
class Run:
    """Everything in a run folder but its bursts, blocks and probes, which are read on demand.

    Attributes:
        folder: Where it was read from.
        kind: The job that wrote it.
        finished: Whether the job had nothing left to measure.
        created: When it began, in seconds since 1970.
        versions: Those of sdrcoop and its main libraries.
        testbed: As in the testbed file, with the defaults filled in. None for `simulate`.
        experiment: As in the experiment file, with the defaults filled in. None for `measure`.
        radios, soundings, schemes, events: The records of those names.
        points: The counts of each scheme, power and receiving node.

    >>> import sdrcoop
    >>> pair = sdrcoop.Network.from_positions("ab", [0, 1])
    >>> one_hop = sdrcoop.Experiment(
    ...     source="a", destination="b", packets=500, schemes=(sdrcoop.config.SchemeConfig(strategy="sh"),)
    ... )
    >>> run = sdrcoop.simulate(pair, one_hop, "one-hop", workers=1, report=False)
    >>> (row,) = run.standings
    >>> round(row.limit_db, 2), row.threshold.low_db < 1.12 < row.threshold.high_db
    (0.0, True)
    """

    folder: Path
    kind: RunKind
    finished: bool
    created: float
    versions: Mapping[str, str]
    testbed: Mapping[str, Any] | None
    experiment: Mapping[str, Any] | None
    radios: tuple[RadioRecord, ...]
    soundings: tuple[Sounding, ...]
    schemes: tuple[Scheme, ...]
    points: tuple[Point, ...]
    events: tuple[Event, ...]
    _meta: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    _histories: Mapping[int, History] = field(default_factory=dict, compare=False, repr=False)
    _pooled: tuple[Point, ...] = field(default=(), compare=False, repr=False)
    _losses: Mapping[int, Mapping[str, Floats]] = field(default_factory=dict, compare=False, repr=False)

    @property
    def radio_kind(self) -> RadioKind:
        """What the numbers came from. "ideal" is `simulate`, which has no radios."""
        kinds = {radio.kind for radio in self.radios}
        if self.kind == "simulate":
            return "ideal"
        for kind in ("real", "virtual", "simulated"):
            if kinds == {kind}:
                return kind
        return "mixed"

    @property
    def duplex(self) -> str | None:
        """The experiment's `duplex`. The ideal channel has no self-interference, so it mutes nothing."""
        if self.experiment is None:
            return None
        duplex = str(self.experiment["duplex"])
        return "full" if self.kind == "simulate" and duplex == "muted" else duplex

    @property
    def target_per(self) -> float:
        """The packet error rate at which thresholds are taken."""
        return float((self.experiment or {}).get("target_per", 0.1))

    @property
    def caveats(self) -> list[str]:
        """What any reader of these numbers must be told. The first says what the radios were."""
        return caveats(self)

    @cached_property
    def standings(self) -> tuple[summary.Standing, ...]:
        """Each scheme's threshold and its gap to the best, with 95% intervals, as in `summary.csv`."""
        return () if self.sweeps_rate else summary.standings(self)

    @cached_property
    def budgets(self) -> tuple[budget.LossBudget, ...]:
        """For each scheme that was swept on radios, what its gap from the limit is owed to."""
        return tuple(budget.budgets(self))

    @cached_property
    def rates(self) -> tuple[RatePoint, ...]:
        """The results of `sweep = "rate"`, as in `rates.csv`. Such a run has no `standings`."""
        return rate_points(self)

    @property
    def sweeps_rate(self) -> bool:
        """Whether the experiment has `sweep = "rate"`."""
        return (self.experiment or {}).get("sweep") == "rate"

    @cached_property
    def current(self) -> tuple[int, ...]:
        """The ids of the schemes that were in use last. Re-routing has replaced the others."""
        newest = {scheme.slot: scheme.id for scheme in self.schemes}
        return tuple(self._meta.get("routed", {}).get("schemes", newest.values()))

    def curve(self, scheme: Scheme, node: str | None = None, *, pooled: bool = False) -> list[Point]:
        """A scheme's points by rising power, at its destination unless `node` is given.

        An automatic sweep follows the channel's drift, so one of its points may go out at many powers. With
        `pooled`, those are one point at their mean power, which is how figures draw them.
        """
        wanted = scheme.id, scheme.route[-1] if node is None else node
        points = self._pooled if pooled and self._pooled else self.points
        return [point for point in points if (point.scheme, point.node) == wanted]

    def threshold(self, scheme: Scheme, per: float | None = None) -> Estimate:
        """The `power_db` at which the destination's PER falls to `per`, with its 95% interval.

        `per` is the experiment's `target_per` unless it is given. A sweep that is too coarse for an estimate
        gives only the interval, and one that never crossed `per` at most a bound.
        """
        if per is not None and not 0 < per < 1:
            raise InputError(f"a packet error rate lies between 0 and 1, and {per} does not.")
        return summary.threshold_of(self, scheme, per or self.target_per)

    def threshold_db(self, scheme: Scheme, per: float | None = None) -> float | None:
        """The estimate of `threshold` alone, or None if there is none."""
        return self.threshold(scheme, per).db

    def bursts(self) -> Iterator[Burst]:
        """Every burst that was begun. Only the complete ones count."""
        return self._pages(Burst, "SELECT * FROM bursts WHERE id BETWEEN ? AND ? ORDER BY id")

    def blocks(self) -> Iterator[Block]:
        """The blocks that count."""
        return self._pages(Block, _of_complete_bursts("blocks", "burst, block, node"))

    def probes(self) -> Iterator[Probe]:
        """The links as they were probed before each burst that counts."""
        return self._pages(Probe, _of_complete_bursts("probes", "burst, probes.rowid"))

    def _pages(self, kind: type[R], query: str) -> Iterator[R]:
        """Nothing is held open between pages, so a caller that stops half way cannot hold up the writer."""
        with open_log(self.folder) as db:
            last = db.execute("SELECT max(id) FROM bursts").fetchone()[0] or 0
            # An older log is a private copy in memory, which is costly to make again.
            if not db.execute("PRAGMA database_list").fetchone()[2]:
                yield from select(db, kind, query, 0, last)
                return
        for first in range(1, last + 1, _PAGE_BURSTS):
            with open_log(self.folder) as db:
                page = list(select(db, kind, query, first, min(first + _PAGE_BURSTS - 1, last)))
            yield from page


def _of_complete_bursts(table: str, order: str) -> str:
    return (
        f"SELECT {table}.* FROM bursts JOIN {table} ON id = burst "
        f"WHERE complete AND id BETWEEN ? AND ? ORDER BY {order}"
    )


def read_run(folder: str | os.PathLike[str]) -> Run:
    """Read a run folder. It may be read-only, of an older format, or still being written.

    Args:
        folder: The `--out` of a job.

    Raises:
        InputError: The folder holds no run, or one that this release cannot read.

    >>> read_run("nowhere")
    Traceback (most recent call last):
    sdrcoop.errors.InputError: nowhere is not a run folder: it has no run.sqlite.
    """
    folder = Path(folder)
    with open_log(folder) as db:
        meta = queries.meta(db)
        if not meta:
            raise InputError(f"the run in {folder} stopped before it logged anything.")
        schemes = queries.schemes(db)
        histories = {scheme.id: queries.history(db, scheme) for scheme in schemes}

        def points(pooled: bool) -> tuple[Point, ...]:
            return tuple(
                p for s in schemes for p in queries.points(db, s, histories[s.id].cluster, pooled=pooled)
            )

        return Run(
            folder=folder,
            kind=meta["kind"],
            finished=meta["status"] == "finished",
            created=meta["created"],
            versions=meta["versions"],
            testbed=meta.get("testbed"),
            experiment=meta.get("experiment"),
            radios=tuple(select(db, RadioRecord, "SELECT * FROM radios ORDER BY rowid")),
            soundings=tuple(sounding_store.soundings(db)),
            schemes=schemes,
            points=points(False),
            events=tuple(select(db, Event, "SELECT * FROM events ORDER BY rowid")),
            _meta=meta,
            _histories=histories,
            _pooled=points(True) if queries.followed_drift(db) else (),
            _losses={
                scheme.id: queries.losses(db, budget.telling_bursts(histories[scheme.id]))
                for scheme in schemes
                if scheme.code_loss_db is not None
                or (scheme.role == "confirmation" and meta["kind"] == "run")
            },
        )


@contextmanager
def open_log(folder: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view of the log. An older format is migrated in memory."""
    path = folder / schema.DATABASE
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no {schema.DATABASE}.")
    try:
        with closing(sqlite3.connect(":memory:")) as copy:
            with closing(sqlite3.connect(read_only_uri(path.resolve()), timeout=BUSY_S, uri=True)) as db:
                if schema.version_of(db, str(path)) == len(schema.MIGRATIONS):
                    db.execute("BEGIN")
                    yield db
                    return
                db.backup(copy)
            schema.migrate(copy, str(path))
            yield copy
    except sqlite3.Error as error:
        raise InputError(f"cannot read {path}: {error}.") from error
