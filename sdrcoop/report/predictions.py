"""Measurements drawn against the paper's predictions: rates at each power, and the ranking of routes."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from sdrcoop.report.canvas import GREY, POWER, Canvas, Picture, Style, style, unjoined
from sdrcoop.report.runs import ShownRun
from sdrcoop.report.text import route_text
from sdrcoop.results.rates import RatePoint

_PREDICTED: Style = {"linestyle": (0, (1, 2)), "linewidth": 0.8}
_RATES = (
    "The highest code that met the target PER at each power, confirmed on fresh packets. Each power has its "
    "own best route, which the table gives. Symbols are complex, and count the slots of all senders. The "
    "dotted lines are the paper's rates, for Gaussian codes."
)
_GOODPUT = (
    "Payload bits in correct packets, for each symbol of air time. It counts the CRC, lost packets, the "
    "blocks in which a burst drains, and on radios the pilots and the padding. Pauses are not counted."
)
_ALTERNATIVES = (
    "The router's choice and the next best routes. The paper holds if the route with the lowest predicted "
    "limit also has the lowest threshold. Bars are 95% intervals, and on the dotted line the two are equal."
)


def draw_rates(shown_runs: Sequence[ShownRun], warnings: Sequence[str]) -> Iterator[Picture]:
    if not shown_runs:
        return
    label = [*(shown.label for shown in shown_runs), *warnings]
    rates, goodput = Canvas(label), Canvas(label)
    rate_axes = rates.plot(POWER, "Rate (bit / symbol)", 2.1)
    goodput_axes = goodput.plot(POWER, "Goodput (bit / symbol)")
    entries = []
    for place, shown in enumerate(shown_runs):
        for number, rows in enumerate(_series(shown.run.rates)):
            line, powers_db = style(number, place if shown.letter else None), [row.power_db for row in rows]
            predicted = [row.predicted_bits_per_symbol for row in rows]
            rate_axes.plot(powers_db, predicted, color=line["color"], marker="_", **_PREDICTED)
            rate_axes.plot(powers_db, [row.bits_per_symbol for row in rows], **line)
            goodput_axes.plot(powers_db, [row.goodput for row in rows], **line)
            entries.append((line, f"{shown.letter}: " * bool(shown.letter) + _series_text(shown, rows)))
    for canvas, axes in ((rates, rate_axes), (goodput, goodput_axes)):
        axes.set_ylim(bottom=0)
        canvas.legend(entries)
    rates.caption("Dotted lines: the paper's rates.")
    yield rates.finish("rates", "Highest rate", _RATES)
    yield goodput.finish("rates-goodput", "Goodput at the highest rate", _GOODPUT)


def _series(points: Sequence[RatePoint]) -> list[list[RatePoint]]:
    """One for each scheme of the experiment, and one for each of its alternatives by rank."""
    ranks: Counter[tuple[int, float]] = Counter()
    series = defaultdict(list)
    for row in points:
        ranks[row.scheme.slot, row.power_db] += 1
        series[row.scheme.slot, ranks[row.scheme.slot, row.power_db]].append(row)
    return [sorted(rows, key=lambda row: row.power_db) for _, rows in sorted(series.items())]


def _series_text(shown: ShownRun, rows: Sequence[RatePoint]) -> str:
    routes = list(dict.fromkeys(row.scheme.route for row in rows))
    text = " or ".join(route_text(route, shown.short, 2.4 / len(routes)) for route in routes[:3])
    muted = ", full duplex emulated" * (rows[0].scheme.duplex == "muted")
    return rows[0].label.replace(f" {'>'.join(routes[0])}", f" {text}", 1) + muted


def draw_alternatives(shown_runs: Sequence[ShownRun], label: Sequence[str]) -> Iterator[Picture]:
    points = [
        (shown, row, row.limit_db, row.threshold.low_db, row.threshold.high_db)
        for shown in shown_runs
        for slots in [{scheme.slot for scheme in shown.run.schemes if scheme.role == "alternative"}]
        for row in shown.run.standings
        if row.current and row.scheme.slot in slots
    ]
    canvas, entries, limits_db = Canvas(label), [], []
    axes = canvas.plot("Predicted limit (dB)", "Measured threshold (dB)")
    for shown, row, limit_db, low_db, high_db in points:
        if limit_db is not None and low_db is not None and high_db is not None:
            line = unjoined(
                style(shown.number(row.scheme) - 1, ord(shown.letter) - ord("A") if shown.letter else None)
            )
            axes.plot([limit_db] * 2, [low_db, high_db], color=line["color"], linewidth=0.5)
            axes.plot([limit_db], [row.threshold.db if row.threshold.db is not None else math.nan], **line)
            entries.append((line, f"{shown.letter}: " * bool(shown.letter) + shown.scheme_text(row.scheme)))
            limits_db.append(limit_db)
    if entries:
        ends = [min(limits_db) - 0.3, max(limits_db) + 0.3]
        axes.plot(ends, ends, color=GREY, **_PREDICTED)
        canvas.legend(entries)
        yield canvas.finish("alternatives", "Measured against predicted", _ALTERNATIVES)
