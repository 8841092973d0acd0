"""The rows of the CSV files that hold error rates and what follows from them."""

from collections.abc import Iterator

from sdrcoop.results.diversity import outage, slope
from sdrcoop.results.plans import plan_of
from sdrcoop.results.reader import Run
from sdrcoop.results.records import Scheme
from sdrcoop.results.summary import energy_db

Row = dict[str, object]

_BUDGET = [
    f"{share}_loss_db"
    for share in ("total", "code", "self_interference", "interference", "echo", "fading", "unexplained")
]
_SLOPE = "diversity", "diversity_low", "diversity_high"


def error_tables(run: Run) -> dict[str, Iterator[Row]]:
    """By file name. Nothing in them depends on the wall clock."""
    return {"ber.csv": _ber(run), "summary.csv": _summary(run), "rates.csv": _rates(run)}


def _ber(run: Run) -> Iterator[Row]:
    schemes = {scheme.id: scheme for scheme in run.schemes}
    for point in run.points:
        scheme = schemes[point.scheme]
        predicted = outage(run, scheme, point.power_db) if point.node == scheme.route[-1] else None
        yield {
            "strategy": scheme.strategy,
            "route": ">".join(scheme.route),
            "power_db": point.power_db,
            "node": point.node,
            "bits": point.bits,
            "bit_errors": point.bit_errors,
            "ber": point.ber,
            "packets": point.packets,
            "packet_errors": point.packet_errors,
            "per": point.per,
            "ber_low": point.ber_interval[0],
            "ber_high": point.ber_interval[1],
            "per_low": point.per_interval[0],
            "per_high": point.per_interval[1],
            "per_burst_low": point.per_burst_interval[0],
            "per_burst_high": point.per_burst_interval[1],
            "limit_db": scheme.limit_db,
            "codewords": scheme.codewords,
            "coherent": scheme.coherent,
            "window": scheme.window,
            "duplex": scheme.duplex,
            "radios": run.radio_kind,
            **_code(scheme),
            "role": scheme.role,
            "outage": None if predicted is None else float(predicted),
        }


def _code(scheme: Scheme) -> Row:
    code = plan_of(scheme).code
    return {"info_bits": code.info_bits, "code_rate": code.rate, "modulation": code.modulation}


def _rates(run: Run) -> Iterator[Row]:
    for row in run.rates:
        yield {
            "strategy": row.scheme.strategy,
            "route": ">".join(row.scheme.route),
            "duplex": row.scheme.duplex,
            "power_db": row.power_db,
            "bits_per_symbol": row.bits_per_symbol,
            "predicted_bits_per_symbol": row.predicted_bits_per_symbol,
            "goodput": row.goodput,
            **_code(row.scheme),
            "packets": row.point.packets,
            "per": row.point.per,
            "per_low": row.point.per_interval[0],
            "per_high": row.point.per_interval[1],
            "codewords": row.scheme.codewords,
            "window": row.scheme.window,
            "radios": run.radio_kind,
        }


def _summary(run: Run) -> Iterator[Row]:
    budgets = {budget.scheme.id: budget.figures_db for budget in run.budgets if budget.reached}
    for row in run.standings if run.points else ():
        scheme, db = row.scheme, row.threshold.db
        yield {
            "strategy": scheme.strategy,
            "route": ">".join(scheme.route),
            "duplex": scheme.duplex,
            "limit_db": row.limit_db,
            "threshold_db": db,
            "threshold_low_db": row.threshold.low_db,
            "threshold_high_db": row.threshold.high_db,
            "total_power_db": row.total_power.db,
            "behind_db": row.behind.db,
            "behind_low_db": row.behind.low_db,
            "behind_high_db": row.behind.high_db,
            "above_limit_db": row.above_limit_db,
            "energy_per_bit_db": None if db is None else energy_db(run, scheme, db, run.target_per),
            "target_per": run.target_per,
            "packets": row.packets,
            "current": row.current,
            "codewords": scheme.codewords,
            "window": scheme.window,
            "radios": run.radio_kind,
            **_code(scheme),
            "role": scheme.role,
            **dict(zip(_BUDGET, budgets.get(scheme.id, [None] * len(_BUDGET)), strict=True)),
            **dict(zip(_SLOPE, slope(run, scheme) or [None] * 3, strict=True)),
        }
