"""How the network changed: over time, over frequency, between a link's two directions, and in its route."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.collections import LineCollection

from sdrcoop.arrays import Floats
from sdrcoop.report.canvas import Canvas, Picture, Style, name_ticks, style, unjoined
from sdrcoop.report.runs import ShownRun
from sdrcoop.report.text import route_text, width_in
from sdrcoop.results import LinkSpread, Sounding, link_spreads, route_changes

NAMED = 5
"""How many links or routes get a style and a legend entry of their own."""
FAINT: Style = {"color": "#909090", "linewidth": 0.4, "alpha": 0.4}


def draw_drift(shown: ShownRun) -> Iterator[Picture]:
    soundings = [sounding for sounding in shown.run.soundings if sounding.purpose != "given"]
    if shown.run.kind != "measure" and len(soundings) < 2:
        return
    spreads = link_spreads(soundings)
    yield from _over_time(shown, soundings, spreads)
    yield from _over_frequency(shown, spreads)
    yield from _asymmetry(shown, spreads)
    if shown.run.kind == "measure" and len(soundings) > 1:
        yield _routes(shown, soundings)


def _megahertz(frequency_hz: float | None) -> str:
    return f"{(frequency_hz or 0) / 1e6:.10g}"


def _clock(shown: ShownRun, soundings: Sequence[Sounding]) -> tuple[list[float], str]:
    """When each sounding began, and the axis's label."""
    longest_s = max(sounding.elapsed_s for sounding in soundings)
    unit, unit_s = ("h", 3600) if longest_s > 3 * 3600 else ("min", 60) if longest_s > 180 else ("s", 1)
    clock = "Simulated time" if shown.run.radio_kind == "simulated" else "Time"
    return [sounding.elapsed_s / unit_s for sounding in soundings], f"{clock} since the start ({unit})"


def link_text(shown: ShownRun, tx: str, rx: str) -> str:
    return f"{shown.short[tx]}>{shown.short[rx]}"


def _over_time(
    shown: ShownRun, soundings: Sequence[Sounding], spreads: Sequence[LinkSpread]
) -> Iterator[Picture]:
    repeated = [spread for spread in spreads if spread.heard and spread.soundings > 1]
    if not repeated:
        return
    times, time_label = _clock(shown, soundings)
    traces: dict[tuple[float | None, str, str], list[tuple[float, float]]] = defaultdict(list)
    for time, sounding in zip(times, soundings, strict=True):
        for link in sounding.links:
            level = math.nan if link.snr_db is None else link.snr_db
            traces[sounding.frequency_hz, link.tx, link.rx].append((time, level))
    repeated.sort(key=lambda s: (s.min_db or 0) - (s.max_db or 0))
    changes = [np.array(traces[s.frequency_hz, s.tx, s.rx]) - (0, s.mean_db or 0) for s in repeated]
    several = len({spread.frequency_hz for spread in repeated}) > 1

    canvas = Canvas([shown.label])
    axes = canvas.plot(time_label, "SNR minus the link's mean (dB)")
    entries = []
    for k, (spread, change) in enumerate(zip(repeated[:NAMED], changes, strict=False)):
        gappy = spread.heard < spread.soundings  # a reading between two gaps shows only as a marker
        axes.plot(*change.T, markevery=1 if gappy else math.ceil(len(change) / 16), **style(k))
        text = link_text(shown, spread.tx, spread.rx)
        text += f", {_megahertz(spread.frequency_hz)} MHz" * several
        mean = f"{spread.mean_db:z.1f}".replace("-", "−")
        entries.append((style(k), f"{text}, mean {mean} dB"))
    if rest := changes[NAMED:]:
        axes.add_collection(LineCollection(rest, zorder=1, rasterized=sum(map(len, rest)) > 5000, **FAINT))
        axes.autoscale_view()
        entries.append((FAINT, f"{len(rest)} more" + ", each link at each frequency" * several))
    canvas.legend(entries)
    if gaps := sum(spread.heard < spread.soundings for spread in repeated):
        canvas.caption(f"Lines break where a link was not heard. That happened to {gaps} of them.")
    caption = "The links that moved most are named. A weak link's readings scatter even if the air is still."
    yield canvas.finish(shown.figure_name("drift-time"), "Drift over time", caption)


def _over_frequency(shown: ShownRun, spreads: Sequence[LinkSpread]) -> Iterator[Picture]:
    frequencies = sorted({spread.frequency_hz or 0.0 for spread in spreads})
    column = {frequency_hz: k for k, frequency_hz in enumerate(frequencies)}
    levels: dict[tuple[str, str], Floats] = defaultdict(lambda: np.full((3, len(frequencies)), np.nan))
    for s in spreads:
        if s.heard:
            levels[s.tx, s.rx][:, column[s.frequency_hz or 0.0]] = s.mean_db, s.min_db, s.max_db
    if len(frequencies) < 2 or not levels:
        return
    links = sorted(levels, key=lambda link: np.nanmin(levels[link][0]) - np.nanmax(levels[link][0]))
    megahertz = np.array(frequencies) / 1e6

    canvas = Canvas([shown.label])
    axes = canvas.plot("Frequency (MHz)", "SNR at the reference power (dB)")
    entries = []
    for k, link in enumerate(links[:NAMED]):
        mean, low, high = levels[link]
        axes.vlines(megahertz, low, high, color=style(k)["color"], linewidth=0.5)
        axes.plot(megahertz, mean, **style(k))
        entries.append((style(k), link_text(shown, *link)))
    if rest := [np.column_stack([megahertz, levels[link][0]]) for link in links[NAMED:]]:
        axes.add_collection(LineCollection(rest, zorder=1, **FAINT))
        axes.autoscale_view()
        entries.append((FAINT, f"{len(rest)} more"))
    canvas.legend(entries)
    canvas.caption("Means of the soundings that heard the link. Bars run from the lowest to the highest.")
    caption = "The links that differ most between frequencies are named."
    yield canvas.finish(shown.figure_name("drift-frequency"), "SNR over frequency", caption)


def _asymmetry(shown: ShownRun, spreads: Sequence[LinkSpread]) -> Iterator[Picture]:
    by_link = {(s.frequency_hz, s.tx, s.rx): s for s in spreads}
    # Of each pair, the stronger direction.
    pairs = [s for s in spreads if s.asymmetry_db is not None and (s.asymmetry_db, s.tx) > (0, s.rx)]
    if not pairs:
        return
    pairs.sort(key=lambda s: -(s.asymmetry_db or 0))
    several = len({spread.frequency_hz for spread in pairs}) > 1
    canvas = Canvas([shown.label])
    axes = canvas.plot("SNR of the stronger direction (dB)", "Its lead over the weaker (dB)")
    entries = []
    for k, spread in enumerate(pairs[:NAMED]):
        axes.plot([spread.mean_db or 0], [spread.asymmetry_db or 0], **unjoined(style(k)))
        text = link_text(shown, spread.tx, spread.rx) + f", {_megahertz(spread.frequency_hz)} MHz" * several
        entries.append((unjoined(style(k)), text))
    if rest := pairs[NAMED:]:
        dot: Style = {"color": "#999999", "marker": ".", "markersize": 2.5, "linestyle": "none"}
        axes.plot([s.mean_db or 0 for s in rest], [s.asymmetry_db or 0 for s in rest], zorder=1.5, **dot)
        entries.append((dot, f"{len(rest)} more"))
    top = max(pairs[0].asymmetry_db or 0, 0.1)
    axes.set_ylim(-0.04 * top, 1.08 * top)
    canvas.legend(entries)
    backs = [by_link.get((s.frequency_hz, s.rx, s.tx)) for s in spreads if s.heard]
    if one_way := sum(back is not None and not back.heard for back in backs):
        canvas.caption(f"{one_way} more were heard in one direction only, and cannot be drawn.")
    caption = (
        "One point for each pair of nodes at each frequency, from its mean SNRs. The air is reciprocal, but "
        "radios differ in power and in noise. The most unequal are named, in their stronger direction."
    )
    yield canvas.finish(shown.figure_name("asymmetry"), "Asymmetry", caption)


def _routes(shown: ShownRun, soundings: Sequence[Sounding]) -> Picture:
    times, time_label = _clock(shown, soundings)
    frequencies = sorted({sounding.frequency_hz or 0.0 for sounding in soundings})
    points = [
        (time, frequencies.index(s.frequency_hz or 0.0)) for time, s in zip(times, soundings, strict=True)
    ]
    labels = [_megahertz(frequency_hz) for frequency_hz in frequencies]
    height_in = min(max(0.22 * len(labels), 0.9), 3.6)
    canvas = Canvas([shown.label])
    axes = canvas.axes(height_in, left_in=max(map(width_in, labels)) + 0.26)
    axes.set(xlabel=time_label, ylabel="Frequency (MHz)", ylim=(-0.6, len(labels) - 0.4))
    axes.locator_params("x", nbins=6)
    name_ticks(axes.yaxis, labels, height_in, 0.11)

    counts = Counter(sounding.route for sounding in soundings if sounding.route)
    named = [route for route, _ in counts.most_common(NAMED)]
    # Each route has a lane within its frequency's row, so that a dense campaign still shows which it was.
    groups = [
        (unjoined(style(k)), route_text(route, shown.short, 2.3), [s.route == route for s in soundings])
        for k, route in enumerate(named)
    ]
    others = [s.route is not None and s.route not in named for s in soundings]
    groups.append(({"marker": ".", "color": "#777777", "linestyle": "none"}, "other routes", others))
    missing = [s.route is None for s in soundings]
    groups.append(({"marker": "x", "color": "black", "linestyle": "none"}, "no route", missing))
    groups = [group for group in groups if any(group[2])]
    entries = []
    for lane, (mark, text, members) in enumerate(groups):
        offset = 0.6 * ((lane + 0.5) / len(groups) - 0.5)
        chosen = [(x, y - offset) for (x, y), member in zip(points, members, strict=True) if member]
        axes.plot(*zip(*chosen, strict=True), **mark)
        entries.append((mark, f"{text}: {len(chosen)} of {len(soundings)}"))
    if changed := [point for point, change in zip(points, route_changes(soundings), strict=True) if change]:
        rows = np.array([y for _, y in changed])
        axes.vlines([x for x, _ in changed], rows - 0.42, rows + 0.42, color="#aaaaaa", lw=0.5, zorder=1)
    canvas.legend(entries)
    canvas.caption(
        f"Grey bars: the {len(changed)} change(s) from the sounding before, at the same frequency."
        if changed
        else "The route never changed at any one frequency."
    )
    caption = "The best DF route, pruned at 0.1 dB. One is kept until another is 0.2 dB better."
    return canvas.finish(shown.figure_name("route-changes"), "The best route over the campaign", caption)
