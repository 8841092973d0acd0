"""What a report leads with: the route, and its gain over MH and SH. Measured and predicted stay apart."""

import math
from dataclasses import dataclass
from itertools import product

from sdrcoop.results import Estimate, Point, Run, Scheme, Sounding, Standing, network_of, summary
from sdrcoop.results.plans import plan_of
from sdrcoop.routing import RouteOptions, evaluate, find_route, limit_db
from sdrcoop.strategies import BASELINES, COOPERATIVE, STRATEGIES, Strategy

_SEARCH_S = 2.0
_PLANNING_BITS = 1.0
"""Bits a symbol, for limits where there is no experiment. It is what the default code carries."""


@dataclass(frozen=True)
class Gain:
    """How much less power the route needs than a baseline: for each sender, and for all of them together."""

    label: str
    measured: Estimate
    total: Estimate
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
    """None for `measure`, which sends no packets, and for a rate sweep."""


def findings_of(run: Run) -> Findings | None:
    """None if there is no route, or none yet."""
    if run.sweeps_rate:
        return _from_rates(run) if run.rates else None
    if run.schemes:
        return _from_schemes(run)
    return _from_sounding(run.soundings[-1]) if run.soundings else None


def sounding_of(run: Run, scheme: Scheme) -> Sounding:
    return next(sounding for sounding in run.soundings if sounding.id == scheme.sounding)


def delivered_bits(scheme: Scheme, point: Point) -> int:
    return (point.packets - point.packet_errors) * scheme.payload_bits


def has_wall_clock(run: Run) -> bool:
    """Whether bursts took the time that radios take. A simulation's is only its computer's."""
    return bool(run.radios) and {radio.kind for radio in run.radios} <= {"real", "virtual"}


def _from_schemes(run: Run) -> Findings:
    """The best DF scheme against the best of each other strategy, in full and in half duplex."""

    def rank(row: Standing) -> tuple[bool, float, float]:
        return not row.current, summary.rank_db(run, row), math.inf if row.limit_db is None else row.limit_db

    rows = sorted(run.standings, key=rank)
    best = {_kind(row): row for row in reversed(rows) if row.current}
    lead = next((row for row in rows if row.current and row.scheme.strategy in COOPERATIVE), rows[0])
    scheme = lead.scheme
    others = [
        best[kind] for kind in product(STRATEGIES, (False, True)) if kind in best and kind != _kind(lead)
    ]
    gains = tuple(_gain(run, lead, other) for other in others)
    at = "at the reference power" if lead.limit_db is None else "at the predicted limit"
    return Findings(scheme.route, sounding_of(run, scheme), scheme.bottleneck, at, lead.limit_db, gains, lead)


def _kind(row: Standing) -> tuple[Strategy, bool]:
    return row.scheme.strategy, plan_of(row.scheme).duplex == "half"


def _from_rates(run: Run) -> Findings:
    """The route that is drawn is the one that carried the most."""
    scheme = max(run.rates, key=lambda row: row.bits_per_symbol).scheme
    return Findings(
        scheme.route, sounding_of(run, scheme), scheme.bottleneck, "at its highest rate", None, ()
    )


def _gain(run: Run, lead: Standing, other: Standing) -> Gain:
    measured = summary.gain(run, lead, other)
    total = measured.plus(other.total_over_each_db - lead.total_over_each_db)
    if other.limit_db is None or lead.limit_db is None:
        remark = f"By prediction, no power is enough for {other.scheme.strategy.upper()}."
        return Gain(other.scheme.label, measured, total, None, remark * (other.limit_db is None))
    predicted_db = other.limit_db - lead.limit_db if summary.can_compare(run) else None
    return Gain(other.scheme.label, measured, total, predicted_db)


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
        label = f"{strategy.upper()} {'>'.join(found.best.route)}"
        gains.append(
            Gain(label, Estimate(), Estimate(), None if math.isinf(other) else other - limit, remark)
        )
    return Findings(route, sounding, rate.bottleneck, "at the predicted limit", limit, tuple(gains))
