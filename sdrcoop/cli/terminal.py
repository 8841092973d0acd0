"""Closing tables. Users' names are never read as markup."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from sdrcoop.jobs.replay import Replayed
from sdrcoop.results import Estimate, Run, Sounding, route_changes
from sdrcoop.results.budget import HEADINGS
from sdrcoop.results.statements import headline, remarks
from sdrcoop.results.summary import percent

_MATRIX_NODES = 10


def plain_console(*, stderr: bool = False) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=1000 if piped else None)


def _table(console: Console, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    for place, heading in enumerate(headings):
        table.add_column(heading, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console.print(table)


def _db(value: float | None, missing: str = "-", sign: str = "") -> str:
    return missing if value is None else f"{value:{sign}z.2f}"


def show_run(run: Run) -> None:
    console = plain_console()
    if run.sweeps_rate:
        _show_rates(console, run)
    elif run.schemes:
        _show_standings(console, run)
    else:
        _show_soundings(console, run.soundings)
    for caveat in run.caveats:
        console.print(caveat)
    console.print(f"Results: {run.folder}", soft_wrap=True)
    if (page := run.folder / "report.html").exists():
        console.print(f"Report: {page}", soft_wrap=True)


def _show_standings(console: Console, run: Run) -> None:
    def cell(estimate: Estimate, sign: str = "") -> str:
        if estimate.db is None:
            return estimate.interval_text or "-"
        return f"{_db(estimate.db, sign=sign)} ({estimate.interval_text})"

    rows: list[Sequence[str]] = [
        (
            row.scheme.label,
            _db(row.limit_db, "never"),
            cell(row.threshold),
            _db(row.above_limit_db, sign="+"),
            "best" if row.leads else cell(row.behind, "+"),
            _db(row.total_power.db),
            f"{row.packets:,}",
        )
        for row in run.standings
    ]
    target = f"{percent(run.target_per)} PER"
    _table(console, ("Scheme", "Limit", target, "Over limit", "Over best", "Total power", "Packets"), rows)
    console.print("Figures are in dB, with 95% intervals. Power is for each sender, unless it is the total.")
    if run.budgets:
        rows = [(row.scheme.label, *(_db(db) for db in row.figures_db)) for row in run.budgets]
        _table(console, ("Loss budget, dB", *HEADINGS), rows)
    console.print(headline(run), *remarks(run), sep="\n")


def _show_rates(console: Console, run: Run) -> None:
    rows = [
        (
            row.label,
            _db(row.power_db),
            *(f"{bits:.3f}" for bits in (row.bits_per_symbol, row.predicted_bits_per_symbol, row.goodput)),
            (row.scheme.code or "") if row.bits_per_symbol else "none passed",
            "{:.3g} ({:.2g} to {:.2g})".format(row.point.per, *row.point.per_interval),
        )
        for row in run.rates
    ]
    _table(console, ("Scheme", "Power, dB", "Rate", "Predicted", "Goodput", "Code", "PER"), rows)
    console.print(
        f"The highest rates that met {percent(run.target_per)} PER on fresh packets, in bits for each "
        "complex symbol. Power is for each sender, and intervals are 95%."
    )


def _show_soundings(console: Console, soundings: Sequence[Sounding]) -> None:
    last = soundings[-1]
    snr_db = {(link.tx, link.rx): link.snr_db for link in last.links}
    if len(last.names) <= _MATRIX_NODES:
        rows = [(tx, *("" if tx == rx else _db(snr_db[tx, rx]) for rx in last.names)) for tx in last.names]
        _table(console, ("SNR, dB: from \\ to", *last.names), rows)
    heard = sum(level is not None for level in snr_db.values())
    console.print(f"{heard} of {len(snr_db)} links were heard at {(last.frequency_hz or 0) / 1e6:g} MHz.")
    if len(soundings) > 1:
        changes = sum(route_changes(soundings))
        console.print(f"Over {len(soundings)} soundings, the best route changed {changes} time(s).")


def show_replay(rows: Sequence[Replayed]) -> None:
    console = plain_console()
    cells = [
        (
            row.scheme.label,
            _db(row.power_db),
            row.node,
            str(row.replayed.packets),
            f"{row.replayed.packet_errors} ({row.live.packet_errors})",
            f"{row.replayed.bit_errors} ({row.live.bit_errors})",
        )
        for row in rows
    ]
    _table(console, ("Scheme", "Power, dB", "Node", "Packets", "Lost (live)", "Bit errors (live)"), cells)
    differing = sum(row.replayed != row.live for row in rows)
    console.print(f"{differing} row(s) differ from the live run." if differing else "All match the live run.")
