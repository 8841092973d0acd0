"""The route on its network, with the bottleneck."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch
from matplotlib.transforms import Bbox

from sdrcoop.report.canvas import EDGE_IN, GREY, WIDTH_IN, Canvas, Picture, Style, unjoined
from sdrcoop.report.findings import Findings
from sdrcoop.report.grids import describe_sounding
from sdrcoop.report.runs import ShownRun
from sdrcoop.report.text import SIZE_PT, SMALL_PT, route_text, width_in
from sdrcoop.results.path_loss import positions_m

Places: TypeAlias = dict[str, tuple[float, float]]
"""In inches from the lower left corner of the drawing."""

_ACROSS_IN = WIDTH_IN - 2 * EDGE_IN
_MOST_NODES = 64
_LINKS_EACH = 3
_BEND = 0.22
_BLUE = "#0072b2"
_ROLES: dict[str, Style] = {
    "source": {"marker": "s", "color": _BLUE, "markersize": 5.5},
    "relay": {"marker": "o", "color": _BLUE, "markersize": 5},
    "destination": {"marker": "D", "color": _BLUE, "markersize": 5.5},
    "not on the route": {
        "marker": "o",
        "color": GREY,
        "markerfacecolor": "white",
        "markersize": 3.5,
        "zorder": 1.5,
    },
    "bottleneck": {"marker": "o", "color": "#d55e00", "fillstyle": "none", "markersize": 11, "mew": 1.2},
}


def draw_route(shown: ShownRun) -> Iterator[Picture]:
    findings = shown.findings
    if findings is None:
        return
    canvas = Canvas([shown.label])
    if findings.standing:
        canvas.text(shown.scheme_text(findings.standing.scheme), SIZE_PT)
    else:
        canvas.text(f"DF {route_text(findings.route, shown.short)}", SIZE_PT)
    places, axes, note = _on_map(canvas, shown, findings) or _on_ring(canvas, shown, findings)
    for a, b in pairwise(findings.route):
        if a in places and b in places:
            arrow = FancyArrowPatch(
                places[a],
                places[b],
                arrowstyle="-|>",
                connectionstyle=f"arc3,rad={-_BEND}",
                mutation_scale=6,
                shrinkA=2,
                shrinkB=3,
                color="black",
                linewidth=0.8,
                zorder=3,
            )
            axes.add_artist(arrow)
    members = (
        findings.route[:1],
        findings.route[1:-1],
        findings.route[-1:],
        [name for name in places if name not in findings.route],
        [findings.bottleneck],
    )
    entries = []
    for (role, mark), names in zip(_ROLES.items(), members, strict=True):
        if points := [places[name] for name in names if name in places]:
            axes.plot(*zip(*points, strict=True), **unjoined(mark))
            entries.append((unjoined(mark) | {"markersize": min(mark["markersize"], 7.5)}, role))
    canvas.legend(entries)
    canvas.caption(f"The bottleneck {findings.bottleneck_at} is {shown.short[findings.bottleneck]}. {note}")
    canvas.caption(describe_sounding(shown, findings.sounding))
    caption = (
        "The bottleneck is the node that can decode at the lowest rate, by prediction from the links' SNRs. "
        "Arrows give the order of the route; under DF, a node also combines the senders further behind it."
    )
    yield canvas.finish(shown.figure_name("route"), "The route on the network", caption)


def _drawing(canvas: Canvas, height_in: float) -> Axes:
    axes = canvas.axes(height_in, left_in=EDGE_IN, right_in=EDGE_IN, above_in=0.02, below_in=0.05)
    axes.set(xlim=(0, _ACROSS_IN), ylim=(0, height_in))
    axes.set_axis_off()
    return axes


def _positioned(shown: ShownRun, findings: Findings) -> dict[str, tuple[float, ...]]:
    """The sounded nodes that have a position. There are none unless the whole route has."""
    known = positions_m(shown.run.testbed)
    known = {name: place for name, place in known.items() if name in findings.sounding.names}
    return known if known.keys() >= set(findings.route) else {}


def _on_map(canvas: Canvas, shown: ShownRun, findings: Findings) -> tuple[Places, Axes, str] | None:
    """To scale. None without positions, or if the route's nodes and names would be too crowded."""
    nodes = _positioned(shown, findings)
    if not nodes:
        return None
    metres = np.array(list(nodes.values()))
    spans = np.ptp(metres, axis=0)
    if not spans[:2].any():
        return None
    margin_in = 0.4
    scale = float(1 / max(spans[0] / (_ACROSS_IN - 2 * margin_in), spans[1] / 2.8))
    height_in = float(spans[1] * scale + 2 * margin_in + 0.2)
    corner = ((_ACROSS_IN - spans[0] * scale) / 2, margin_in + 0.2)
    inches = (metres - metres.min(axis=0))[:, :2] * scale + corner
    places = {name: (x, y) for name, (x, y) in zip(nodes, inches.tolist(), strict=True)}
    size_pt = SIZE_PT if len(places) <= 16 else SMALL_PT
    labels = _place_labels(places, findings, shown.short, size_pt, height_in)
    crowded = any(math.dist(places[a], places[b]) < 0.1 for a, b in pairwise(findings.route))
    if crowded or not labels.keys() >= set(findings.route):
        return None

    axes = _drawing(canvas, height_in)
    for name, (x, y) in labels.items():
        colour = "black" if name in findings.route else "#666666"
        axes.text(x, y, shown.short[name], ha="center", va="center", size=size_pt, color=colour)
    bar_m = 10.0 ** math.floor(math.log10(1.2 / scale))
    bar_m *= next(factor for factor in (5, 2, 1) if factor * bar_m * scale <= 1.2001)
    axes.plot([0.05, 0.05 + bar_m * scale], [0.08, 0.08], color="black", marker="|", linewidth=0.6)
    axes.text(0.1 + bar_m * scale, 0.08, f"{bar_m:g} m", va="center", size=SMALL_PT)
    whose = "Simulated positions" if shown.run.radio_kind == "simulated" else "The testbed's positions"
    note = f"{whose}, to scale" + (", seen from above." if spans[2] else ".")
    if unplaced := len(findings.sounding.names) - len(places):
        note += f" {unplaced} node(s) have no position, and are left out."
    if unnamed := len(places) - len(labels):
        note += f" {unnamed} node(s) had no room for a name."
    return places, axes, note


def _place_labels(
    places: Places, findings: Findings, short: dict[str, str], size_pt: float, height_in: float
) -> Places:
    """The centre of each name that has room beside its node. The route's come first, and may cross arrows."""

    def box(x: float, y: float, half_x: float, half_y: float) -> Bbox:
        return Bbox.from_extents(x - half_x, y - half_y, x + half_x, y + half_y)

    radii = {name: 0.09 if name == findings.bottleneck else 0.045 for name in places}
    taken = [box(*places[name], radius, radius) for name, radius in radii.items()]
    arrows = [
        box(x, y, 0.01, 0.01) for a, b in pairwise(findings.route) for x, y in _arc(places[a], places[b])
    ]
    labels = {}
    for name in sorted(places, key=lambda name: name not in findings.route):
        (x, y), half_x, half_y = places[name], width_in(short[name], size_pt) / 2 + 0.01, size_pt / 130
        options = []
        for dx, dy in ((0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)):
            gap = radii[name] + 0.005
            centre = x + dx * (half_x + gap * (0.3 if dy else 1)), y + dy * (half_y + gap)
            area = box(*centre, half_x, half_y)
            inside = 0 <= area.x0 < area.x1 <= _ACROSS_IN and 0.16 <= area.y0 < area.y1 <= height_in
            if inside and not area.count_overlaps(taken):
                options.append((area.count_overlaps(arrows), centre, area))
                if not options[-1][0]:
                    break
        if options:
            crossings, centre, area = min(options, key=lambda option: option[0])
            if name in findings.route or not crossings:
                labels[name] = centre
                taken.append(area)
    return labels


def _arc(start: tuple[float, float], end: tuple[float, float]) -> list[tuple[float, float]]:
    """Points along an arrow, which is a quadratic Bézier curve."""
    a, b = complex(*start), complex(*end)
    control = (a + b) / 2 + 1j * _BEND * (b - a)
    t = np.linspace(0, 1, 2 + int(abs(b - a) / 0.05))
    return [(z.real, z.imag) for z in (1 - t) ** 2 * a + 2 * t * (1 - t) * control + t**2 * b]


def _on_ring(canvas: Canvas, shown: ShownRun, findings: Findings) -> tuple[Places, Axes, str]:
    """Nodes in evenly spaced rows down one side and up the other, so that names cannot collide."""
    order, note = _ring_order(findings)
    if _positioned(shown, findings):
        note += " To scale, the route would be too crowded to read."
    size_pt = SIZE_PT if len(order) <= 16 else SMALL_PT
    rows = math.ceil(len(order) / 2)
    pitch_in = min(max(2.4 / rows, 0.16), 0.5)
    height_in = (rows - 1) * pitch_in + 0.5
    names_in = max(width_in(shown.short[name], size_pt) for name in order)
    radius_in = min(_ACROSS_IN / 2 - names_in - 0.13, 1.1)
    axes = _drawing(canvas, height_in)
    places = {}
    for k, name in enumerate(order):
        side, row = (-1, k) if k < rows else (1, 2 * rows - 1 - k)
        up = 1 - (2 * row + 1) / rows
        x, y = (
            _ACROSS_IN / 2 + side * radius_in * math.sqrt(1 - 0.9 * up**2),
            height_in - 0.25 - row * pitch_in,
        )
        places[name] = x, y
        colour = "black" if name in findings.route else "#666666"
        align = "right" if side < 0 else "left"
        axes.text(x + side * 0.11, y, shown.short[name], ha=align, va="center", size=size_pt, color=colour)
    if links := _strongest(findings, order):
        lines = [(places[a], places[b]) for a, b in links]
        axes.add_collection(LineCollection(lines, colors="#cccccc", linewidths=0.4, zorder=1))
        note += f" Grey lines: the strongest links into each node, up to {_LINKS_EACH}."
    return places, axes, note


def _ring_order(findings: Findings) -> tuple[list[str], str]:
    """The route in order, with the other nodes spread between its own."""
    route, note = list(findings.route), "Places in the drawing are not positions."
    others = [name for name in findings.sounding.names if name not in route]
    if len(route) > _MOST_NODES:
        first = min(max(route.index(findings.bottleneck) - _MOST_NODES // 2, 0), len(route) - _MOST_NODES)
        shown = f"Only nodes {first + 1} to {first + _MOST_NODES} of the route's {len(route)} are drawn."
        return route[first : first + _MOST_NODES], f"{note} {shown}"
    if not findings.sounding.names or len(route) + len(others) > _MOST_NODES:
        return route, f"{note} The network is too large to draw, so this is the route alone."
    order = []
    for k, name in enumerate(route):
        order += [name, *others[k * len(others) // len(route) : (k + 1) * len(others) // len(route)]]
    return order, note


def _strongest(findings: Findings, names: Sequence[str]) -> list[tuple[str, str]]:
    into: dict[str, list[tuple[float, str]]] = {name: [] for name in names}
    for link in findings.sounding.links:
        if link.snr_db is not None and link.tx in into and link.rx in into:
            into[link.rx].append((link.snr_db, link.tx))
    return [(tx, rx) for rx, heard in into.items() for _, tx in sorted(heard)[-_LINKS_EACH:]]
