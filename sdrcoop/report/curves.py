"""PER, BER, goodput and energy against power, at the destination, for one run or several."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.ticker import NullLocator

from sdrcoop.report.canvas import GREY, POWER, Canvas, Picture, Style, style, unjoined
from sdrcoop.report.predictions import draw_alternatives, draw_rates
from sdrcoop.report.runs import ShownRun
from sdrcoop.results import Point, Run, Scheme
from sdrcoop.results.diversity import outage
from sdrcoop.results.intervals import per_interval
from sdrcoop.results.plans import goodput
from sdrcoop.results.summary import energy_db, history_of, total_over_each_db

_Rate: TypeAlias = tuple[float, float, tuple[float, float]]
"""A power, an error rate, and its interval."""
_DELIVERING = 0.7

# A marker is centred on its point, so an arrow that hangs from it is drawn in the lower half.
_ARROW = Path(
    [(0, -0.22), (0, -1), (-0.2, -0.68), (0, -1), (0.2, -0.68)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_BOUND: Style = {"marker": _ARROW, "markersize": 18, "fillstyle": "none", "linestyle": "none"}
_LIMIT: Style = {"linestyle": (0, (1, 2)), "linewidth": 0.8}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_PER = (
    "Bars are 95% intervals, which allow for one failure causing more in its burst. A point with no error is "
    "drawn at the top of its interval, with an arrow. A dotted line is the power at which an ideal Gaussian "
    "code would start to work: a prediction from the links' SNRs. Under fading, it is that code's outage."
)
_BER = (
    "The 95% intervals allow for errors that come in packets and bursts. A packet that was never decoded "
    "counts with its best-guess bits. With no error, the bound is that of the PER, with half of a lost "
    "packet's bits wrong."
)
_OVER_LIMIT = (
    "Each burst is placed by its power over the limit that held at the time. That takes the links' strength "
    "and their drift out, and leaves what the code and the receivers lose. A scheme with no limit is omitted."
)
_ENERGY = (
    "The energy of all senders for each delivered payload bit, against their total power. Its unit is the "
    "reference power for one symbol period. A route with more senders may need less power from each, and yet "
    "more in all. Pilots, and the power that receivers draw, are not counted."
)
_GOODPUT = (
    "Payload bits in correct packets, for each data symbol of air time. Each relay adds one block to a "
    "burst while the pipeline drains, so a longer route levels off lower. Pilots and pauses are not counted."
)


@dataclass(frozen=True)
class _Curve:
    run: Run
    scheme: Scheme
    points: list[Point]
    label: str
    line: Style


def draw_curves(shown_runs: Sequence[ShownRun], warnings: Sequence[str]) -> Iterator[Picture]:
    """`warnings` say why runs cannot be compared as they stand, and go on each figure."""
    yield from draw_rates([shown for shown in shown_runs if shown.run.rates], warnings)
    shown_runs = [shown for shown in shown_runs if not shown.run.sweeps_rate]
    curves = list(_curves(shown_runs))
    if not curves:
        return
    drawn = [shown for shown in shown_runs if shown.run.points]
    label = [*(shown.label for shown in drawn), *warnings]
    yield _error_rates(label, curves, _per, "PER").finish("per", "Packet error rate", _PER)
    yield _error_rates(label, curves, _ber, "BER").finish("ber", "Bit error rate", _BER)
    limited = [curve for curve in curves if curve.scheme.limit_db is not None]
    moved = any(history_of(curve.run, curve.scheme).moved_db for curve in limited)
    if limited and (len(drawn) > 1 or moved):
        canvas = _error_rates(label, limited, _per_over_limit, "PER", over_limit=True)
        yield canvas.finish("per-over-limit", "Packet error rate, from each limit", _OVER_LIMIT)
    yield _goodput(label, curves).finish("goodput", "Goodput", _GOODPUT)
    if delivering := [curve for curve in curves if any(point.per < _DELIVERING for point in curve.points)]:
        yield _energy(label, delivering).finish("energy", "Energy and total power", _ENERGY)
    yield from draw_alternatives(drawn, label)


def _curves(shown_runs: Sequence[ShownRun]) -> Iterator[_Curve]:
    """A scheme has the same marker and colour in every run."""
    series: dict[str, int] = {}
    for place, shown in enumerate(shown_runs):
        for scheme in shown.run.schemes:
            text = shown.scheme_text(scheme)
            line = style(series.setdefault(text, len(series)), place if shown.letter else None)
            if points := shown.run.curve(scheme, pooled=True):
                label = f"{shown.letter}: {text}" if shown.letter else text
                yield _Curve(shown.run, scheme, points, label, line)


def _per(curve: _Curve) -> list[_Rate]:
    return [(point.power_db, point.per, point.per_interval) for point in curve.points]


def _ber(curve: _Curve) -> list[_Rate]:
    return [(point.power_db, point.ber, point.ber_interval) for point in curve.points]


def _per_over_limit(curve: _Curve) -> list[_Rate]:
    history, limit_db = history_of(curve.run, curve.scheme), curve.scheme.limit_db or 0.0
    return [
        (power_db - limit_db, counts.rate, per_interval(counts, history.cluster))
        for power_db, counts in history.samples
    ]


def _error_rates(
    label: Sequence[str],
    curves: Sequence[_Curve],
    rates_of: Callable[[_Curve], list[_Rate]],
    name: str,
    *,
    over_limit: bool = False,
) -> Canvas:
    canvas = Canvas(label)
    x_label = "Power of each sender over the limit (dB)" if over_limit else POWER
    axes = canvas.plot(x_label, f"{name} at the destination", 2.1)
    axes.set_yscale("log")
    lowest, bounded, faded, entries = 1.0, False, False, []
    for curve in curves:
        rates, colour = rates_of(curve), curve.line["color"]
        limit = next(row.limit_db for row in curve.run.standings if row.scheme == curve.scheme)
        xs = [end for x, y, _ in rates if y for end in (x, x, math.nan)]
        ys = [end for _, y, (low, high) in rates if y for end in (max(low, 1e-30), high, math.nan)]
        axes.plot(xs, ys, color=colour, linewidth=0.5, solid_capstyle="butt")
        axes.plot([x for x, _, _ in rates], [y or math.nan for _, y, _ in rates], **curve.line)
        if bounds := [(x, high) for x, y, (_, high) in rates if not y]:
            bounded = True
            axes.plot(*zip(*bounds, strict=True), **unjoined(curve.line))
            axes.plot(*zip(*bounds, strict=True), color=colour, **_BOUND)
        lowest = min([lowest, *(y or high for _, y, (_, high) in rates)])
        powers_db = np.linspace(curve.points[0].power_db, curve.points[-1].power_db, 25)
        if rates_of is _per and (predicted := outage(curve.run, curve.scheme, powers_db)) is not None:
            axes.plot(powers_db, predicted, color=colour, **_LIMIT)
            faded = True
        elif limit is not None and not over_limit:
            _mark_limit(axes, limit, curve.line)
        entries.append((curve.line, curve.label + (", no power is enough" if limit is None else "")))
    if over_limit:
        axes.axvline(0, color=GREY, **_LIMIT)
    _decades(axes, lowest / 3)
    canvas.legend(entries)
    notes = ["Bars: 95% intervals.", *["Arrows: upper bounds, where no error was seen."] * bounded]
    dotted = "Dotted curves: predicted outage." if faded else "Dotted uprights: predicted limits."
    notes += [dotted] * any(c.scheme.limit_db is not None for c in curves)
    if not over_limit and any(curve.points != curve.run.curve(curve.scheme) for curve in curves):
        notes.append("The sweep followed the channel, and each point is at the mean of its powers.")
    canvas.caption(" ".join(notes))
    return canvas


def _mark_limit(axes: Axes, limit_db: float, line: Style) -> None:
    """Its marker is above the frame, where it cannot be taken for a measured point."""
    axes.axvline(limit_db, color=line["color"], **_LIMIT)
    axes.plot([limit_db], [1.025], transform=axes.get_xaxis_transform(), clip_on=False, **unjoined(line))


def _decades(axes: Axes, lowest: float) -> None:
    bottom = math.floor(math.log10(lowest))
    exponents = range(0, bottom - 1, -1 if bottom > -12 else -2)
    axes.set_ylim(10.0**bottom, 1.5)
    labels = [f"10{str(n).translate(_RAISED)}" if n else "1" for n in exponents]
    axes.set_yticks([10.0**n for n in exponents], labels)
    axes.yaxis.set_minor_locator(NullLocator())


def _goodput(label: Sequence[str], curves: Sequence[_Curve]) -> Canvas:
    canvas = Canvas(label)
    axes = canvas.plot(POWER, "Goodput (bit / data symbol)")
    highest = 0.0
    for curve in curves:
        values = [goodput(curve.scheme, point) for point in curve.points]
        axes.plot([point.power_db for point in curve.points], values, **curve.line)
        highest = max(highest, *values)
    axes.set_ylim(-0.04 * (highest or 1), 1.08 * (highest or 1))
    emulated = [curve.scheme.duplex == "muted" and len(curve.scheme.route) > 2 for curve in curves]
    canvas.legend(
        [(c.line, c.label + ", full duplex emulated" * e) for c, e in zip(curves, emulated, strict=True)]
    )
    canvas.caption("The blocks in which a burst drains are counted; pilots are not.")
    return canvas


def _energy(label: Sequence[str], curves: Sequence[_Curve]) -> Canvas:
    canvas = Canvas(label)
    axes = canvas.plot("Total power over the reference (dB)", "Energy for each bit (dB)")
    for curve in curves:
        points = [point for point in curve.points if point.per < _DELIVERING]
        extra_db = total_over_each_db(curve.run, curve.scheme)
        energies_db = [energy_db(curve.run, curve.scheme, point.power_db, point.per) for point in points]
        axes.plot([point.power_db + extra_db for point in points], energies_db, **curve.line)
    canvas.legend([(curve.line, curve.label) for curve in curves])
    canvas.caption(f"All senders together. Points that lost {_DELIVERING:.0%} or more are left out.")
    return canvas
