"""What a report leads with: the route, and its gain over MH and SH. Measured and predicted stay apart."""

import math
from dataclasses import dataclass

from sdrcoop.results import Point, Run, Scheme, Sounding, network_of
from sdrcoop.results.plans import plan_of
from sdrcoop.results.summary import Standing, never_failed, standings
from sdrcoop.routing import RouteOptions, evaluate, find_route, limit_db
from sdrcoop.strategies import BASELINES, COOPERATIVE

COARSE_DB = 1.0
"""A threshold between points further apart than this is called rough."""

_SEARCH_S = 2.0
_PLANNING_BITS = 1.0
"""Bits a symbol, for limits where there is no experiment. It is what the default code carries."""


@dataclass(frozen=True)
class Gain:
    """How much less power the route needs than a baseline. None where there is no such figure."""

    strategy: str
    route: tuple[str, ...]
    measured_db: float | None
    predicted_db: float | None
    remark: str = ""


@dataclass(frozen=True)
class Findings:
    route: tuple[str, ...]
    sounding: Sounding
    """The one that the route was chosen on."""
    bottleneck: str
    bottleneck_at: str
    limit_db: float | None
    gains: tuple[Gain, ...]
    standing: Standing | None = None
    """None for `measure`, which sends no packets."""


def findings_of(run: Run) -> Findings | None:
    """None if there is no route, or none yet."""
    if run.schemes:
        return _from_schemes(run)
    return _from_sounding(run.soundings[-1]) if run.soundings else None


def bracket_db(run: Run, row: Standing) -> tuple[float, float] | None:
    """The measured powers on either side of a threshold."""
    if row.threshold_db is None:
        return None
    curve = run.curve(row.scheme)
    last_bad = max(k for k, point in enumerate(curve) if point.per > 0.1)
    return curve[last_bad].power_db, curve[last_bad + 1].power_db


def is_rough(run: Run, row: Standing) -> bool:
    bracket = bracket_db(run, row)
    return bracket is not None and bracket[1] - bracket[0] > COARSE_DB + 1e-9


def sounding_of(run: Run, scheme: Scheme) -> Sounding:
    return next(sounding for sounding in run.soundings if sounding.id == scheme.sounding)


def delivered_bits(scheme: Scheme, point: Point) -> int:
    return (point.packets - point.packet_errors) * scheme.payload_bits


def goodput(run: Run, scheme: Scheme, point: Point) -> float:
    """Payload bits delivered for each data symbol of air time, the draining of the pipeline included."""
    plan = plan_of(scheme)
    return (
        delivered_bits(scheme, point) / (point.packets * scheme.packet_symbols) * plan.messages / plan.blocks
    )


def has_wall_clock(run: Run) -> bool:
    """Whether bursts took the time that radios take. A simulation's is only its computer's."""
    return bool(run.radios) and {radio.kind for radio in run.radios} <= {"real", "virtual"}


def works_from_db(run: Run, row: Standing) -> float | None:
    """The threshold, or for a scheme that never lost over 10%, its lowest power: the threshold is below."""
    return run.curve(row.scheme)[0].power_db if never_failed(run, row.scheme) else row.threshold_db


def _rank(run: Run, row: Standing) -> tuple[float, float]:
    threshold, limit = works_from_db(run, row), row.scheme.limit_db
    return math.inf if threshold is None else threshold, math.inf if limit is None else limit


def _less(a: float | None, b: float | None) -> float | None:
    return None if a is None or b is None else a - b


def _from_schemes(run: Run) -> Findings:
    """The best DF scheme against the best of each baseline."""
    rows = sorted(standings(run), key=lambda row: _rank(run, row))
    best = {row.scheme.strategy: row for row in reversed(rows)}
    lead = next((row for row in rows if row.scheme.strategy in COOPERATIVE), rows[0])
    scheme = lead.scheme
    gains = tuple(
        Gain(
            strategy,
            best[strategy].scheme.route,
            _less(best[strategy].threshold_db, lead.threshold_db),
            _less(best[strategy].scheme.limit_db, scheme.limit_db),
            _remark(run, lead, best[strategy]),
        )
        for strategy in BASELINES
        if strategy in best and strategy != scheme.strategy
    )
    at = "at the reference power" if scheme.limit_db is None else "at the predicted limit"
    return Findings(
        scheme.route, sounding_of(run, scheme), scheme.bottleneck, at, scheme.limit_db, gains, lead
    )


def _remark(run: Run, lead: Standing, other: Standing) -> str:
    notes = []
    if other.scheme.limit_db is None:
        notes.append(f"By prediction, no power is enough for {other.scheme.strategy.upper()}.")
    if lead.threshold_db is None or other.threshold_db is None:
        notes.append("A measured gain needs points on both sides of 10% PER, for both schemes.")
    elif is_rough(run, lead) or is_rough(run, other):
        notes.append(f"Rough: a threshold lies between points more than {COARSE_DB:g} dB apart.")
    if lead.scheme.sounding != other.scheme.sounding:
        notes.append("The two routes were chosen on different soundings.")
    return " ".join(notes)


def _from_sounding(sounding: Sounding) -> Findings | None:
    if sounding.route is None:
        return None
    network, route = network_of(sounding), sounding.route
    rate = evaluate(network, route)
    limit = limit_db(network, rate, _PLANNING_BITS)
    gains = []
    for strategy in BASELINES:
        options = RouteOptions(strategy=strategy, bits_per_symbol=_PLANNING_BITS, time_limit_s=_SEARCH_S)
        found = find_route(network, route[0], route[-1], options)
        other = limit_db(network, found.best, _PLANNING_BITS)
        if not found.proven:
            remark = f"The search was cut short, so a better {strategy.upper()} route may exist."
        else:
            remark = f"By prediction, no power is enough for {strategy.upper()}." * math.isinf(other)
        gains.append(
            Gain(strategy, found.best.route, None, None if math.isinf(other) else other - limit, remark)
        )
    return Findings(route, sounding, rate.bottleneck, "at the predicted limit", limit, tuple(gains))
