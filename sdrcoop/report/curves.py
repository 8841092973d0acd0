"""PER, BER and goodput against power, at the destination, for one run or several."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.ticker import NullLocator

from sdrcoop.report.canvas import GREY, Canvas, Picture, Style, style, unjoined
from sdrcoop.report.findings import goodput
from sdrcoop.report.runs import ShownRun
from sdrcoop.results import Point, Run, Scheme

POWER = "Transmit power over the reference (dB)"

# A marker is centred on its point, so an arrow that hangs from it is drawn in the lower half.
_ARROW = Path(
    [(0, -0.22), (0, -1), (-0.2, -0.68), (0, -1), (0.2, -0.68)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_BOUND: Style = {"marker": _ARROW, "markersize": 18, "fillstyle": "none", "linestyle": "none"}
_LIMIT: Style = {"linestyle": (0, (1, 2)), "linewidth": 0.8}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_PER = (
    "Thick bars are exact binomial 95% intervals. Thin bars widen them, since one failure can cause more in "
    "its burst. A point with no error is drawn at the top of its interval, with an arrow. A dotted line is "
    "the power at which an ideal Gaussian code would start to work: a prediction from the links' SNRs."
)
_BER = (
    "The 95% intervals allow for errors that come in packets and bursts. A packet that was never decoded "
    "counts with its best-guess bits. With no error, the bound is that of the PER, with half of a lost "
    "packet's bits wrong."
)
_OVER_LIMIT = (
    "Each curve is moved by its own predicted limit. That takes the links' strength out, and leaves what "
    "the code and the receivers lose. A scheme with no limit is left out."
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
    curves = list(_curves(shown_runs))
    if not curves:
        return
    drawn = [shown for shown in shown_runs if shown.run.points]
    label = [*(shown.label for shown in drawn), *warnings]
    yield _error_rates(label, curves, "per").finish("per", "Packet error rate", _PER)
    yield _error_rates(label, curves, "ber").finish("ber", "Bit error rate", _BER)
    limited = [curve for curve in curves if curve.scheme.limit_db is not None]
    if len(drawn) > 1 and limited:
        canvas = _error_rates(label, limited, "per", over_limit=True)
        yield canvas.finish("per-over-limit", "Packet error rate, from each limit", _OVER_LIMIT)
    yield _goodput(label, curves).finish("goodput", "Goodput", _GOODPUT)


def _curves(shown_runs: Sequence[ShownRun]) -> Iterator[_Curve]:
    """A scheme has the same marker and colour in every run."""
    series: dict[str, int] = {}
    for place, shown in enumerate(shown_runs):
        for scheme in shown.run.schemes:
            text = shown.scheme_text(scheme)
            line = style(series.setdefault(text, len(series)), place if shown.letter else None)
            if points := shown.run.curve(scheme):
                label = f"{shown.letter}: {text}" if shown.letter else text
                yield _Curve(shown.run, scheme, points, label, line)


def _error_rates(
    label: Sequence[str], curves: Sequence[_Curve], rate: Literal["per", "ber"], *, over_limit: bool = False
) -> Canvas:
    canvas = Canvas(label)
    x_label = "Transmit power over the predicted limit (dB)" if over_limit else POWER
    axes = canvas.plot(x_label, f"{rate.upper()} at the destination", 2.1)
    axes.set_yscale("log")
    lowest, bounded, entries = 1.0, False, []
    for curve in curves:
        limit = curve.scheme.limit_db
        shift = (limit or 0.0) if over_limit else 0.0
        colour = curve.line["color"]
        powers = [point.power_db - shift for point in curve.points]
        values = [point.per if rate == "per" else point.ber for point in curve.points]
        inner = [point.per_interval if rate == "per" else point.ber_interval for point in curve.points]
        outer = [point.per_burst_interval for point in curve.points] if rate == "per" else []
        for intervals, width in ((outer, 0.4), (inner, 1.0 if outer else 0.5)):
            bars = [(x, *ends) for x, y, ends in zip(powers, values, intervals, strict=False) if y]
            xs = [end for x, _, _ in bars for end in (x, x, math.nan)]
            ys = [end for _, low, high in bars for end in (max(low, 1e-30), high, math.nan)]
            axes.plot(xs, ys, color=colour, linewidth=width, solid_capstyle="butt")
        axes.plot(powers, [value or math.nan for value in values], **curve.line)
        bounds = [(x, high) for x, y, (_, high) in zip(powers, values, inner, strict=True) if not y]
        if bounds:
            bounded = True
            axes.plot(*zip(*bounds, strict=True), **unjoined(curve.line))
            axes.plot(*zip(*bounds, strict=True), color=colour, **_BOUND)
        lowest = min(lowest, *(value or high for value, (_, high) in zip(values, inner, strict=True)))
        if limit is not None and not over_limit:
            _mark_limit(axes, limit, curve.line)
        entries.append((curve.line, curve.label + (", no power is enough" if limit is None else "")))
    if over_limit:
        axes.axvline(0, color=GREY, **_LIMIT)
    _decades(axes, lowest / 3)
    canvas.legend(entries)
    notes = ["Bars: 95% intervals" + (" (thin: allowing for bursts)." if rate == "per" else ".")]
    notes += ["Arrows: upper bounds, where no error was seen."] * bounded
    notes += ["Dotted uprights: predicted limits."] * any(
        curve.scheme.limit_db is not None for curve in curves
    )
    canvas.text(" ".join(notes))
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
        values = [goodput(curve.run, curve.scheme, point) for point in curve.points]
        axes.plot([point.power_db for point in curve.points], values, **curve.line)
        highest = max(highest, *values)
    axes.set_ylim(-0.04 * (highest or 1), 1.08 * (highest or 1))
    canvas.legend([(curve.line, curve.label) for curve in curves])
    canvas.text("The blocks in which a burst drains are counted; pilots are not.")
    return canvas
