"""The rows of the CSV files that hold error rates and what follows from them."""

from collections.abc import Iterator

from sdrcoop.results.reader import Run
from sdrcoop.results.summary import energy_db

Row = dict[str, object]


def error_tables(run: Run) -> dict[str, Iterator[Row]]:
    """By file name. Nothing in them depends on the wall clock."""
    return {"ber.csv": _ber(run), "summary.csv": _summary(run)}


def _ber(run: Run) -> Iterator[Row]:
    schemes = {scheme.id: scheme for scheme in run.schemes}
    for point in run.points:
        scheme = schemes[point.scheme]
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
            "duplex": run.duplex,
            "radios": run.radio_kind,
        }


def _summary(run: Run) -> Iterator[Row]:
    for row in run.standings if run.points else ():
        scheme, db = row.scheme, row.threshold.db
        yield {
            "strategy": scheme.strategy,
            "route": ">".join(scheme.route),
            "duplex": run.duplex,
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
        }
