"""Figures with a row for each node: the SNR heat map, errors along the routes, and cancellation."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import permutations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.ticker import MaxNLocator

from sdrcoop.arrays import Floats
from sdrcoop.report.canvas import POWER, WIDTH_IN, Canvas, Picture, Style, name_ticks
from sdrcoop.report.runs import ShownRun
from sdrcoop.report.text import SIZE_PT, SMALL_PT, width_in
from sdrcoop.results import Point, Scheme, Sounding

_RIGHT_IN = 0.12
_PITCH_IN = 0.08
"""The least that rows of small text need."""
_TALLEST_IN = 6.0


class LinkGrid:
    """A heat map with a row for each sender and a column for each receiver."""

    def __init__(
        self,
        canvas: Canvas,
        shown: ShownRun,
        names: Sequence[str],
        values: Mapping[tuple[str, str], float],
        digits: int,
    ) -> None:
        labels = [shown.short[name] for name in names]
        count, self._place = len(labels), {name: k for k, name in enumerate(names)}
        cells, texts = np.full((count, count), np.nan), {}
        for (tx, rx), value in values.items():
            cells[self._place[tx], self._place[rx]] = value
            texts[self._place[tx], self._place[rx]] = f"{value:z.{digits}f}".replace("-", "−")

        size_pt = SIZE_PT if count <= 20 else SMALL_PT
        names_in = max(width_in(label, size_pt) for label in labels)
        self._left_in = names_in + 0.26
        across_in = WIDTH_IN - self._left_in - _RIGHT_IN
        down_in = min(max(across_in, count * 0.09), count * 0.4, 3.6)
        upright = names_in + 0.04 > across_in / count
        below_in = 0.24 + (names_in if upright else 0.1)
        axes = canvas.axes(down_in, left_in=self._left_in, right_in=_RIGHT_IN, below_in=below_in)
        self._shades = colormaps["viridis"]  # its lightness rises steadily, so it survives printing in grey
        low, high = min(values.values(), default=0), max(values.values(), default=0)
        self._scale = Normalize(math.floor(low - 0.01), math.ceil(high + 0.01))
        _cells(axes, cells, self._shades, self._scale)
        axes.set(xlabel="Receiver", ylabel="Sender")
        name_ticks(axes.yaxis, labels, down_in, _PITCH_IN, size=size_pt)
        across_pt = min(size_pt, max(5.0, 72 * across_in / count)) if upright else size_pt
        name_ticks(axes.xaxis, labels, across_in, 5 / 72, size=across_pt, rotation=90 * upright)
        _figures(axes, texts, cells, self._shades, self._scale, (across_in / count, down_in / count))
        self._canvas, self._axes, self._empty = canvas, axes, not values
        self._marker_pt = min(5, 36 * across_in / count)
        self._entries: list[tuple[Style, str]] = []

    def mark(self, links: Collection[tuple[str, str]], marker: str, meaning: str) -> None:
        """Say why these links have no value."""
        if links:
            mark: Style = {"marker": marker, "color": "#555555", "linestyle": "none", "markeredgewidth": 0.5}
            columns, rows = [self._place[rx] for _, rx in links], [self._place[tx] for tx, _ in links]
            self._axes.plot(columns, rows, markersize=self._marker_pt, **mark)
            self._entries.append((mark, meaning))

    def finish(self, quantity: str) -> None:
        """Add the colour bar and the legend."""
        if not self._empty:
            _colour_bar(self._canvas, self._shades, self._scale, self._left_in).set_xlabel(quantity)
        self._canvas.legend(self._entries)


def draw_snr(shown: ShownRun, sounding: Sounding) -> Iterator[Picture]:
    if not sounding.names:
        return
    canvas = Canvas([shown.label])
    tried = {(link.tx, link.rx): link.snr_db for link in sounding.links}
    heard = {ends: snr_db for ends, snr_db in tried.items() if snr_db is not None}
    grid = LinkGrid(canvas, shown, sounding.names, heard, digits=1)
    grid.mark([ends for ends in tried if ends not in heard], "x", "not heard")
    untried = [ends for ends in permutations(sounding.names, 2) if ends not in tried]
    grid.mark(untried, "_", "no link in the gain file" if sounding.purpose == "given" else "not tried")
    grid.finish("SNR at the reference power (dB)")
    canvas.caption(describe_sounding(shown, sounding))
    caption = "Es/N0 over each receiver's own noise. Each direction of a link stands alone."
    if limits := [k.detection_limit_db for k in sounding.links if k.snr_db is None and k.detection_limit_db]:
        caption += f" A link that was not heard is below about {max(limits):.0f} dB."
    yield canvas.finish(shown.figure_name("snr"), "SNR of every link", caption)


def describe_sounding(shown: ShownRun, sounding: Sounding, *, links: bool = True) -> str:
    if sounding.purpose == "given" and links:
        return "The links are from a gain file, and were not sounded in this run."
    count = len(shown.run.soundings)
    which = f"Sounding {sounding.id} of {count}" if count > 1 else "Sounded"
    return which + (f" at {sounding.frequency_hz / 1e6:.10g} MHz." if sounding.frequency_hz else ".")


def draw_errors(shown: ShownRun) -> Iterator[Picture]:
    run = shown.run
    relayed = [scheme for scheme in run.schemes if len(scheme.route) > 2 and run.curve(scheme)]
    if not relayed or run.sweeps_rate:
        return
    canvas = Canvas([shown.label])
    shades, scale = colormaps["Blues"], Normalize(-3.3, 0)
    names = {shown.short[name] for scheme in relayed for name in scheme.route[1:]}
    left_in = max(width_in(name, SMALL_PT) for name in names) + 0.26
    room_in, drawn = _TALLEST_IN, 0
    for scheme in relayed:
        rows = len(scheme.route) - 1
        height_in = min(rows * (0.16 if rows <= 10 else 0.095), 3.2)
        if (room_in := room_in - height_in - 0.4) < 0:
            break
        drawn += 1
        canvas.text(shown.scheme_text(scheme), SIZE_PT)
        axes = canvas.axes(height_in, left_in=left_in, right_in=_RIGHT_IN, above_in=0.02, below_in=0.32)
        _error_panel(axes, shown, scheme, (WIDTH_IN - left_in - _RIGHT_IN, height_in), shades, scale)
    bar = _colour_bar(canvas, shades, scale, left_in)
    bar.set_xticks([-3, -2, -1, 0], ["0.1", "1", "10", "100"])
    bar.set_xlabel("Packets lost (%)")
    canvas.caption("White: no error was seen. A figure after < is the top of the 95% interval.")
    if drawn < len(relayed):
        canvas.caption(f"{len(relayed) - drawn} more scheme(s) did not fit; ber.csv has them all.")
    caption = (
        "PER at each receiving node, down the route. Every packet that the source sent counts at every node, "
        "so the first dark row is where packets are lost. Columns are the measured powers, in order."
    )
    yield canvas.finish(shown.figure_name("errors"), "Errors at each node", caption)


def _error_panel(
    axes: Axes, shown: ShownRun, scheme: Scheme, size_in: Sequence[float], shades: Colormap, scale: Normalize
) -> None:
    powers = [point.power_db for point in shown.run.curve(scheme, pooled=True)]
    nodes = scheme.route[1:]
    logs, texts = np.full((len(nodes), len(powers)), np.nan), {}
    for row, node in enumerate(nodes):
        for column, point in enumerate(shown.run.curve(scheme, node, pooled=True)):
            cell = row, column
            texts[cell] = _percent(point)
            logs[cell] = math.log10(point.per) if point.packet_errors else np.nan
    _cells(axes, logs, shades, scale)
    _figures(axes, texts, logs, shades, scale, (size_in[0] / len(powers), size_in[1] / len(nodes)))
    labels = [f"{power:g}".replace("-", "−") for power in powers]
    name_ticks(
        axes.xaxis, labels, size_in[0], max(width_in(x, SMALL_PT) for x in labels) + 0.03, size=SMALL_PT
    )
    name_ticks(axes.yaxis, [shown.short[name] for name in nodes], size_in[1], _PITCH_IN, size=SMALL_PT)
    axes.set_xlabel(POWER, size=SMALL_PT)
    axes.set_ylabel("Node", size=SMALL_PT)


def _percent(point: Point) -> str:
    """A bound is rounded up, and only the loss of every packet reads 100."""
    if not point.packet_errors:
        bound = 100 * point.per_interval[1]
        unit = min(10.0 ** math.floor(math.log10(bound)), 1)
        return f"<{math.ceil(bound / unit) * unit:g}"
    percent = 100 * point.per
    if percent < 10:
        return f"{percent:.2g}"
    return f"{percent:.0f}" if percent < 99.5 or point.per == 1 else ">99"


def draw_cancellation(shown: ShownRun, sounding: Sounding) -> Iterator[Picture]:
    levels = sounding.levels
    if all(node.cancellation_db is None for node in levels):
        return
    labels = [shown.short[node.node] for node in levels]
    size_pt = SIZE_PT if len(labels) <= 20 else SMALL_PT
    height_in = min(max(len(labels) * (0.2 if len(labels) <= 12 else 0.11), 0.6), _TALLEST_IN)
    canvas = Canvas([shown.label])
    left_in = max(width_in(label, size_pt) for label in labels) + 0.26
    axes = canvas.axes(height_in, left_in=left_in, right_in=0.66)
    known = [(k, node) for k, node in enumerate(levels) if node.cancellation_db is not None]
    rows = [k for k, _ in known]
    before = [node.self_snr_db or 0.0 for _, node in known]
    after = [node.self_noise_rise_db or 0.0 for _, node in known]
    own: Style = {"marker": "o", "color": "#d55e00", "linestyle": "none"}
    left: Style = {"marker": "s", "color": "#0072b2", "linestyle": "none", "markerfacecolor": "white"}
    axes.hlines(rows, after, before, color="#555555", linewidth=0.7)
    axes.plot(before, rows, **own)
    axes.plot(after, rows, **left)
    axes.axvline(0, color="black", linewidth=0.5, zorder=1)
    axes.set(xlabel="Level over the node's noise (dB)", ylabel="Node", ylim=(len(labels) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.grid(axis="x")
    name_ticks(axes.yaxis, labels, height_in, _PITCH_IN, size=size_pt)
    for row in map(int, axes.get_yticks()):
        depth_db = levels[row].cancellation_db
        text = "not heard" if depth_db is None else f"≥ {math.floor(depth_db * 10) / 10:.1f} dB"
        axes.text(1.02, row, text, transform=axes.get_yaxis_transform(), va="center", size=size_pt)
    canvas.legend([(own, "its own signal"), (left, "what is left, noise included")])
    canvas.caption("At the right: the depth of cancellation, at the reference power.")
    canvas.caption(describe_sounding(shown, sounding, links=False))
    caption = (
        "Each node sends, listens to itself, and cancels what it hears. Noise hides part of what is left, so "
        "the true depth is at least the figure shown."
    )
    if shown.run.duplex == "muted":
        caption += " This run was muted, so its error rates did not depend on this."
    yield canvas.finish(shown.figure_name("cancellation"), "Self-cancellation", caption)


def _cells(axes: Axes, values: Floats, shades: Colormap, scale: Normalize) -> None:
    """Vector cells: viewers blur a small image. A large grid is rasterised to keep the PDF small."""
    rows, columns = values.shape
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    axes.pcolormesh(*edges, values, cmap=shades, norm=scale, rasterized=values.size > 2500)
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))


def _figures(
    axes: Axes,
    texts: dict[tuple[int, int], str],
    values: Floats,
    shades: Colormap,
    scale: Normalize,
    cell_in: tuple[float, float],
) -> None:
    """Write in the cells, if all of them have room."""
    for size_pt in (SIZE_PT, SMALL_PT, 5.0):
        low_enough = 1.1 * size_pt / 72 <= cell_in[1]
        if low_enough and all(width_in(text, size_pt) + 0.02 <= cell_in[0] for text in texts.values()):
            break
    else:
        return
    for (row, column), text in texts.items():
        red, green, blue, opacity = shades(scale(values[row, column]))
        dark = opacity and 0.3 * red + 0.59 * green + 0.11 * blue < 0.52
        colour = "white" if dark else "black"
        axes.text(column, row, text, ha="center", va="center_baseline", size=size_pt, color=colour)


def _colour_bar(canvas: Canvas, shades: Colormap, scale: Normalize, left_in: float) -> Axes:
    axes = canvas.axes(0.08, left_in=left_in, right_in=_RIGHT_IN, above_in=0.03)
    edges = np.linspace(scale.vmin or 0, scale.vmax or 0, 65)
    axes.pcolormesh(edges, [0, 1], [(edges[1:] + edges[:-1]) / 2], cmap=shades, norm=scale, edgecolors="face")
    axes.set_yticks([])
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    return axes
