"""Figures of a campaign's statistics: path loss, Rician K and coherence time."""

import statistics
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from sdrcoop.report.canvas import Canvas, Picture, Style, style, unjoined
from sdrcoop.report.runs import ShownRun
from sdrcoop.report.ticks import log_ticks
from sdrcoop.results import LinkFading, PathLossFit, fit_path_loss, link_fading

_MOST_FITS = 4
_MOST_BARS = 40
_DOT: Style = {"marker": "o", "color": "#0072b2", "markersize": 2.5, "linestyle": "none"}
_OVER: Style = _DOT | {"marker": "^", "color": "#009e73", "fillstyle": "none", "markersize": 3.5}
_UNDER: Style = _OVER | {"marker": "v", "color": "#d55e00"}


def draw_campaign(shown: ShownRun) -> Iterator[Picture]:
    if shown.run.kind != "measure":
        return
    if fits := fit_path_loss(shown.run):
        yield _path_loss(shown, fits)
    if links := link_fading(shown.run.soundings):
        yield _k_factors(shown, links)
    if any(k.coherence_time_s or k.coherence_time_min_s or k.coherence_time_max_s for k in links):
        yield _coherence_times(shown, links)


def _path_loss(shown: ShownRun, fits: Sequence[PathLossFit]) -> Picture:
    canvas = Canvas([shown.label])
    axes = canvas.plot("Distance (m)", "Mean SNR (dB)")
    axes.set_xscale("log")
    entries = []
    drawn = [fits[k] for k in np.unique(np.linspace(0, len(fits) - 1, _MOST_FITS).round().astype(int))]
    for k, fit in enumerate(drawn):
        mark: Style = unjoined(style(k)) | {"markersize": 3.5 if len(fit.pairs) < 40 else 2.5, "mew": 0.5}
        for heard, marker in ((True, mark["marker"]), (False, "v")):
            if points := [(pair.distance_m, pair.snr_db) for pair in fit.pairs if pair.heard == heard]:
                mark["marker"] = marker
                axes.plot(*zip(*points, strict=True), **mark)
        span_m = np.sort([pair.distance_m for pair in fit.pairs])[[0, -1]]
        line: Style = style(k) | {"marker": ""}
        axes.plot(span_m, fit.snr_at_1m_db - 10 * fit.exponent * np.log10(span_m), **line)
        text = (
            f"{(fit.frequency_hz or 0) / 1e6:.10g} MHz: "
            f"exponent {fit.exponent:.2f} ({fit.exponent_low:.2f} to {fit.exponent_high:.2f}), "
            f"shadowing {fit.shadowing_db:.1f} dB ({fit.shadowing_low_db:.1f} to {fit.shadowing_high_db:.1f})"
        )
        entries.append((style(k), text.replace("-", "−")))
    if not all(pair.heard for fit in drawn for pair in fit.pairs):
        entries.append((_UNDER | {"color": "black"}, "not heard: under this level"))
    log_ticks(axes.xaxis)
    canvas.legend(entries)
    more = f" path_loss.csv has all {len(fits)} frequencies." * (len(fits) > len(drawn))
    canvas.caption(f"One point for each pair of nodes. In brackets: 95% intervals.{more}")
    caption = (
        "The log-distance model, fitted to each pair's mean power at the reference TX gain. Differences "
        "between the radios, and fading that the soundings did not average out, count as shadowing."
    )
    return canvas.finish(shown.figure_name("path-loss"), "Path loss", caption)


def _scatter(
    axes: Axes, links: Sequence[LinkFading], groups: Sequence[tuple[str, Style, str]]
) -> list[tuple[Style, str]]:
    """Each link is drawn once, by the first of the groups' attributes that it has."""
    entries = []
    for key, mark, meaning in groups:
        if points := [(k.mean_snr_db, getattr(k, key)) for k in links if getattr(k, key) is not None]:
            axes.plot(*zip(*points, strict=True), **mark)
            entries.append((mark, f"{meaning}: {len(points)}"))
        links = [link for link in links if getattr(link, key) is None]
    return entries


def _k_factors(shown: ShownRun, links: Sequence[LinkFading]) -> Picture:
    canvas = Canvas([shown.label])
    axes = canvas.plot("Mean SNR (dB)", "Rician K (dB)")
    groups = (
        ("k_db", _DOT, "links"),
        ("k_low_db", _OVER, "steady, or over this"),
        ("k_high_db", _UNDER, "Rayleigh, or under this"),
    )
    entries = _scatter(axes, links, groups)
    canvas.legend(entries)
    found = [link for link in links if link.k_db is not None]
    if 0 < len(found) <= _MOST_BARS:
        bottom_db = min(link.k_db or 0 for link in found) - 6
        lows_db = [bottom_db if link.k_low_db is None else link.k_low_db for link in found]
        highs_db = [link.k_high_db or 0.0 for link in found]
        axes.vlines([k.mean_snr_db for k in found], lows_db, highs_db, color=_DOT["color"], linewidth=0.5)
        canvas.caption("Bars are 95% intervals. One that is open to Rayleigh fading is cut off.")
    if deep := sum(k.k_db is None and k.k_low_db is None and k.k_high_db is None for k in links):
        canvas.caption(f"{deep} more vary too much for any K, and cannot be drawn.")
    if found:
        canvas.caption(
            f"The median is {statistics.median(k.k_db or 0 for k in found):.1f} dB.".replace("-", "−")
        )
    caption = (
        "The steady power over the scattered power, from how each link's SNR varied between soundings. Slow "
        "changes count too. fading.csv has every link, with its interval."
    )
    return canvas.finish(shown.figure_name("k-factor"), "Rician K of every link", caption)


def _coherence_times(shown: ShownRun, links: Sequence[LinkFading]) -> Picture:
    canvas = Canvas([shown.label])
    axes = canvas.plot("Mean SNR (dB)", "Coherence time (s)", 1.5)
    axes.set_yscale("log")
    groups = (
        ("coherence_time_s", _DOT, "links"),
        ("coherence_time_min_s", _OVER, "longer than the campaign can tell"),
        ("coherence_time_max_s", _UNDER, "shorter than the time between soundings"),
    )
    entries = _scatter(axes, links, groups)
    axes.set_ylim(axes.dataLim.y0 / 2.5, axes.dataLim.y1 * 2.5)
    log_ticks(axes.yaxis)
    canvas.legend(entries)
    caption = "The lag at which the autocovariance of a link's power falls to half. Steady links have none."
    return canvas.finish(shown.figure_name("coherence-time"), "Coherence time of every link", caption)
