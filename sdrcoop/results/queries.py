"""What both the writer and the reader ask of a log."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.results import intervals
from sdrcoop.results.budget import CAUSES
from sdrcoop.results.drift import FADING_DB
from sdrcoop.results.history import History
from sdrcoop.results.intervals import BurstCounts
from sdrcoop.results.plans import plan_of
from sdrcoop.results.records import Point, Scheme
from sdrcoop.results.schema import select

# On radios a row of `bursts` is one burst. In `simulate` it is a chunk of many, whose blocks have no message.
_BY_BURST = """
    SELECT bursts.id, next_step, power_db, nominal_db, limit_db, node, duration_s,
        sum(packets) AS n, sum(packet_errors) AS e, sum(bit_errors) AS b, sum(bit_errors_squared) AS bb,
        total(sinr_db) AS sinr, count(sinr_db) AS sinrs,
        CASE WHEN count(message) THEN 1 ELSE 1.0 * sum(packets) / :messages END AS independent,
        CASE WHEN count(message) THEN sum(packet_errors) > 0 ELSE total(failed_bursts) END AS failed,
        CASE WHEN count(message) THEN total(packet_errors) * total(packet_errors)
            ELSE total(burst_packet_errors_squared) END AS ee,
        CASE WHEN count(message) THEN total(bit_errors) * total(bit_errors)
            ELSE total(burst_bit_errors_squared) END AS burst_bb,
        CASE WHEN count(message) THEN sum(packets) / :messages ELSE 1 END AS frame
    FROM bursts JOIN blocks ON blocks.burst = bursts.id
    WHERE complete AND scheme = :scheme GROUP BY burst, node
"""
_TOTALS = f"""
    SELECT CASE WHEN :pooled THEN avg(power_db) ELSE power_db END, node, count(*), total(duration_s),
        total(sinr) / sum(sinrs), total(independent), sum(n), sum(e), sum(b), total(bb),
        total(ee), total(burst_bb), total(failed)
    FROM ({_BY_BURST}) GROUP BY CASE WHEN :pooled THEN nominal_db ELSE power_db END, node
"""
_HISTORY = f"""
    SELECT id, next_step, power_db, limit_db, independent, n, e, ee, failed, frame
    FROM ({_BY_BURST}) WHERE node = :destination ORDER BY id
"""


def meta(db: sqlite3.Connection) -> dict[str, Any]:
    return {key: json.loads(value) for key, value in db.execute("SELECT key, value FROM meta")}


def schemes(db: sqlite3.Connection) -> tuple[Scheme, ...]:
    return tuple(select(db, Scheme, "SELECT * FROM schemes ORDER BY slot, id"))


def history(db: sqlite3.Connection, scheme: Scheme) -> History:
    """Errors can fill a burst if they cascade or if the channel fades. Otherwise they can fill a frame."""
    rows = db.execute(_HISTORY, _about(scheme)).fetchall()
    limits_db = [row[3] for row in rows if row[3] is not None]
    fades = bool(limits_db) and max(limits_db) - min(limits_db) > 2 * FADING_DB
    plan = plan_of(scheme)
    cascades = plan.rules.cancels and plan.nodes > 2 if scheme.clustered is None else scheme.clustered
    group = max((row[-1] for row in rows), default=1) * (plan.messages if cascades or fades else 1)
    return History(
        [row[:-1] for row in rows], scheme.clean_limit_db, group, cascades or fades, scheme.fading_db
    )


def followed_drift(db: sqlite3.Connection) -> bool:
    """Whether a sweep has moved its powers with the channel."""
    return bool(db.execute("SELECT 1 FROM bursts WHERE complete AND power_db != nominal_db").fetchone())


def tallies(db: sqlite3.Connection, scheme: Scheme) -> dict[float, tuple[int, int, int]]:
    """For each nominal power, its complete bursts, and their packets and errors at the destination."""
    query = """
        SELECT nominal_db, count(DISTINCT id), sum(packets), sum(packet_errors)
        FROM bursts JOIN blocks ON id = burst WHERE complete AND scheme = ? AND node = ? GROUP BY 1
    """
    return {row[0]: row[1:] for row in db.execute(query, (scheme.id, scheme.route[-1]))}


def losses(db: sqlite3.Connection, bursts: Sequence[int]) -> dict[str, Floats]:
    """For each node, a row for each message that it read in `bursts`: the SINR, and each cause's loss."""
    columns = ", ".join(f"{cause}_loss_db" for cause in CAUSES)
    query = f"SELECT node, sinr_db, {columns} FROM blocks WHERE burst = ? AND echo_loss_db NOTNULL"
    rows = defaultdict(list)
    for burst in bursts:
        for node, *figures in db.execute(query, (burst,)):
            rows[node].append(figures)
    return {node: np.array(table, np.float64) for node, table in rows.items()}


def points(db: sqlite3.Connection, scheme: Scheme, cluster: float, *, pooled: bool = False) -> list[Point]:
    """A scheme's totals over its complete bursts, by rising power and then along the route.

    If `pooled`, the bursts of each nominal power are together, at their mean power.
    """
    found = [_point(scheme, row, cluster) for row in db.execute(_TOTALS, _about(scheme) | {"pooled": pooled})]
    return sorted(found, key=lambda point: (point.power_db, scheme.route.index(point.node)))


def _about(scheme: Scheme) -> dict[str, object]:
    return {"scheme": scheme.id, "messages": plan_of(scheme).messages, "destination": scheme.route[-1]}


def _point(scheme: Scheme, row: tuple[Any, ...], cluster: float) -> Point:
    power_db, node, rows, duration_s, sinr_db, bursts, sent, lost, wrong, by_packet, *squares, failed = row
    packets = BurstCounts(bursts, sent, lost, squares[0], failed)
    bits = BurstCounts(bursts, sent * scheme.payload_bits, wrong, squares[1], failed)
    per_interval = intervals.per_interval(packets, cluster)
    return Point(
        scheme=scheme.id,
        power_db=power_db,
        node=node,
        bursts=rows,
        duration_s=duration_s,
        bits=sent * scheme.payload_bits,
        bit_errors=wrong,
        packets=sent,
        packet_errors=lost,
        ber_interval=intervals.ber_interval(bits, packets, by_packet, cluster),
        per_interval=per_interval,
        per_burst_interval=per_interval,
        sinr_db=sinr_db,
    )
