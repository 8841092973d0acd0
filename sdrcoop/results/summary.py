"""A run's result: the power that each scheme needs, and how far it is behind the best."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sdrcoop.results.history import History
from sdrcoop.results.plans import plan_of
from sdrcoop.results.records import Scheme
from sdrcoop.results.thresholds import Estimate

if TYPE_CHECKING:
    from sdrcoop.results.reader import Run


@dataclass(frozen=True)
class Standing:
    """One scheme's result. Powers are in dB over the reference TX gain, for each sender.

    If the channel drifted, `threshold` and `limit_db` are both means over the time that the schemes shared.

    Attributes:
        scheme: The scheme.
        packets: How many it sent, at all powers together.
        limit_db: The power at which a Gaussian code would start to work, or None if none would.
        threshold: The power at which the destination's PER falls to `target_per`.
        behind: The power that it needs over the leading scheme. It is empty where the two did not meet the
            same network.
        leads: Whether it is that leading scheme.
        total_over_each_db: The power of all of its senders together, over that of one.
        current: Whether it was in use at the end. One that re-routing replaced was not.
        drift_db: How much more power it needed, on average, than on the sounding that it was routed on.
    """

    scheme: Scheme
    packets: int
    limit_db: float | None
    threshold: Estimate
    behind: Estimate
    leads: bool
    total_over_each_db: float
    current: bool
    drift_db: float

    @property
    def above_limit_db(self) -> float | None:
        """How far the threshold is over the limit that held at the time."""
        if self.threshold.db is None or self.limit_db is None:
            return None
        return self.threshold.db - self.limit_db

    @property
    def total_power(self) -> Estimate:
        """The threshold, as the power of all senders together."""
        return self.threshold.plus(self.total_over_each_db)


def history_of(run: "Run", scheme: Scheme) -> History:
    return run._histories[scheme.id]


def threshold_of(run: "Run", scheme: Scheme, per: float) -> Estimate:
    return history_of(run, scheme).threshold(per).plus(_mean_drift_db(run, scheme))


def standings(run: "Run") -> tuple[Standing, ...]:
    rows = [
        Standing(
            scheme,
            packets=sum(point.packets for point in run.curve(scheme)),
            limit_db=None if scheme.limit_db is None else scheme.limit_db + _mean_drift_db(run, scheme),
            threshold=threshold_of(run, scheme, run.target_per),
            behind=Estimate(),
            leads=False,
            total_over_each_db=total_over_each_db(run, scheme),
            current=scheme.id in run.current,
            drift_db=_mean_drift_db(run, scheme),
        )
        for scheme in run.schemes
    ]
    ranked = [row for row in rows if row.current and math.isfinite(rank_db(run, row))]
    if not ranked or not can_compare(run):
        return tuple(rows)
    leader = min(ranked, key=lambda row: rank_db(run, row))
    return tuple(
        replace(row, behind=Estimate(0.0, 0.0, 0.0), leads=True)
        if row is leader
        else replace(row, behind=gain(run, leader, row))
        for row in rows
    )


def gain(run: "Run", better: Standing, worse: Standing) -> Estimate:
    """How much less power `better` needs than `worse`. It is empty unless both met the same network."""
    if better.current and worse.current and can_compare(run):
        return worse.threshold.minus(better.threshold)
    return Estimate()


def rank_db(run: "Run", row: Standing) -> float:
    """The threshold, or what stands in for it in ranking. It is infinite for a scheme that never worked."""
    db, low_db, high_db = row.threshold.db, row.threshold.low_db, row.threshold.high_db
    if db is not None:
        return db
    if low_db is not None and high_db is not None:
        return (low_db + high_db) / 2
    return next((point.power_db for point in run.curve(row.scheme) if point.per <= run.target_per), math.inf)


def never_failed(run: "Run", scheme: Scheme) -> bool:
    """Whether it has points, and met the target at each. Its threshold is then under the lowest."""
    curve = run.curve(scheme)
    return bool(curve) and all(point.per <= run.target_per for point in curve)


def shared_span(run: "Run") -> tuple[float, float] | None:
    """The steps between which all current schemes were being measured, and the channel was followed."""
    histories = [run._histories[number] for number in run.current if run._histories[number].followed]
    if not histories:
        return None
    first = max(history.steps[history.probed_db < math.inf][0] for history in histories)
    last = min(history.steps[-1] for history in histories)
    return (first, last) if first <= last else None


def can_compare(run: "Run") -> bool:
    """Schemes that were measured at different times can be compared only if the channel held still."""
    moved = any(event.kind == "channel_moved" for event in run.events)
    measured = [number for number in run.current if len(run._histories[number].steps)]
    return not moved or len(measured) < 2 or (shared_span(run) is not None and not was_sequential(run))


def was_sequential(run: "Run") -> bool:
    """Whether radios measured the schemes one after another without following the channel, as in format 1."""
    return run.kind == "run" and len(run.schemes) > 1 and bool(run._meta.get("sequential"))


def _mean_drift_db(run: "Run", scheme: Scheme) -> float:
    return history_of(run, scheme).mean_drift_db(shared_span(run) if scheme.id in run.current else None)


def total_over_each_db(run: "Run", scheme: Scheme) -> float:
    """It allows for nodes with their own `tx_gain_db`. In half duplex, it is a mean over time."""
    own_db = {}
    if run.testbed:
        reference_db = run.testbed["radio"]["tx_gain_db"]
        gains = {node["name"]: node["tx_gain_db"] for node in run.testbed["node"]}
        own_db = {name: db - reference_db for name, db in gains.items() if db is not None}
    plan = plan_of(scheme)
    times = plan.slots or [1.0] * plan.nodes
    parts = [(s.share * times[s.position], own_db.get(scheme.route[s.position], 0)) for s in plan.streams]
    return 10 * math.log10(sum(share * 10 ** (db / 10) for share, db in parts))


def energy_db(run: "Run", scheme: Scheme, power_db: float, per: float) -> float:
    """The energy that all senders spend for each delivered payload bit.

    Its unit is the reference power for one symbol period. Pilots are not counted, and a relay is taken to
    send every packet, also those that it lost.
    """
    delivered_bits = (1 - per) * scheme.payload_bits / scheme.packet_symbols
    return power_db + total_over_each_db(run, scheme) - 10 * math.log10(delivered_bits)


def percent(per: float) -> str:
    return f"{100 * per:.6g}%"
