"""Counts by the power that a sweep asked for.

An automatic sweep follows the channel's drift, so the bursts of one of its points go out at many powers.
Drawn one by one, each would have a burst or two, and an interval too wide to tell anything.
"""

import sqlite3
from collections.abc import Sequence

from sdrcoop.results import Point, Run, queries
from sdrcoop.results.summary import history_of

_STAND_IN = (
    "CREATE TEMP TABLE bursts AS SELECT * FROM main.bursts WHERE complete",
    "CREATE INDEX temp.by_point ON bursts (scheme, nominal_db)",
)
_MEANS = "SELECT avg(power_db), scheme, nominal_db FROM temp.bursts GROUP BY scheme, nominal_db"


def pooled_points(run: Run, log: sqlite3.Connection) -> Sequence[Point]:
    """`run.points`, with the bursts of each nominal power together at their mean power."""
    if not log.execute("SELECT 1 FROM bursts WHERE complete AND power_db != nominal_db").fetchone():
        return run.points
    for statement in _STAND_IN:  # a temporary table hides the log's own of the same name
        log.execute(statement)
    try:
        means = log.execute(_MEANS).fetchall()
        log.executemany("UPDATE temp.bursts SET power_db = ? WHERE scheme = ? AND nominal_db = ?", means)
        return [p for s in run.schemes for p in queries.points(log, s, history_of(run, s).cluster)]
    finally:
        log.execute("DROP TABLE temp.bursts")
