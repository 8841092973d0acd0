"""Figures of one sounding's impulse responses: profiles, frequency responses, spreads and bandwidths."""

import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.ticker import MaxNLocator

from sdrcoop.report.canvas import GREY, Canvas, Picture, Style, style
from sdrcoop.report.drift import link_text
from sdrcoop.report.grids import LinkGrid, describe_sounding
from sdrcoop.report.runs import ShownRun
from sdrcoop.report.text import SMALL_PT
from sdrcoop.report.ticks import log_ticks
from sdrcoop.results import ImpulseResponse, Sounding, read_responses

_SHOWN = 4
_FLOOR_DB = -45
_DOT: Style = {"marker": "o", "color": "#0072b2", "markersize": 2.5, "linestyle": "none"}


def draw_echoes(shown: ShownRun, sounding: Sounding) -> Iterator[Picture]:
    """A `run` whose links are all flat has none of these, unless it was sounded wideband."""
    resolved = any(link.delay_spread_ns for link in sounding.links)
    wideband = (shown.run.testbed or {}).get("sounding", {}).get("sample_rate_hz")
    if not (resolved or wideband or shown.run.kind == "measure"):
        return
    if not (responses := list(read_responses(shown.run.folder, sounding.id))):
        return
    hops = set(pairwise(shown.findings.route)) if shown.findings else set()
    chosen: dict[frozenset[str], ImpulseResponse] = {}
    for each in sorted(responses, key=lambda k: ((k.tx, k.rx) not in hops, -(k.delay_spread_ns or 0))):
        chosen.setdefault(frozenset((each.tx, each.rx)), each)
    few = list(chosen.values())[:_SHOWN]
    yield _profiles(shown, sounding, few)
    yield _frequency_responses(shown, sounding, few)
    if resolved:
        yield _spreads(shown, sounding, responses)
    if any(each.coherence_bandwidth_hz for each in responses):
        yield _coherence(shown, sounding, responses)


def _spread_text(response: ImpulseResponse) -> str:
    if response.delay_spread_ns is not None:
        low_ns, high_ns = response.delay_spread_low_ns, response.delay_spread_high_ns
        return f"{response.delay_spread_ns:.0f} ns RMS ({low_ns:.0f} to {high_ns:.0f})"
    if response.delay_spread_max_ns is not None:
        return f"flat: under {math.ceil(response.delay_spread_max_ns)} ns RMS"
    return "too weak" + f": over {response.delay_spread_min_ns or 0:.0f} ns" * bool(
        response.delay_spread_min_ns
    )


def _resolution(responses: Sequence[ImpulseResponse]) -> str:
    rates = sorted({(each.resolution_ns, each.sample_rate_hz) for each in responses})
    return f"Resolution: {', '.join(f'{ns:.0f} ns at {hz / 1e6:g} MS/s' for ns, hz in rates)}."


def _profiles(shown: ShownRun, sounding: Sounding, responses: Sequence[ImpulseResponse]) -> Picture:
    early_s, late_s = min(k.delays_s[0] for k in responses), max(k.delays_s[-1] for k in responses)
    unit, unit_s = ("µs", 1e-6) if late_s > 1.5e-6 else ("ns", 1e-9)
    canvas = Canvas([shown.label])
    threshold: Style = {"color": "black", "linewidth": 0.5, "linestyle": (0, (3, 2))}
    for k, response in enumerate(responses):
        last = k == len(responses) - 1
        axes = canvas.axes(0.62, left_in=0.52, above_in=0.15, below_in=0.33 if last else 0.03)
        delays_s, powers = response.power_delay_profile()
        powers_db, colour = 10 * np.log10(powers + 1e-12), style(k)["color"]
        axes.fill_between(delays_s / unit_s, _FLOOR_DB, powers_db, color=colour, alpha=0.2, linewidth=0)
        axes.plot(delays_s / unit_s, powers_db, color=colour, linewidth=0.7)
        axes.axhline(response.threshold_db, **threshold)
        axes.set(xlim=(early_s / unit_s, late_s / unit_s), ylim=(_FLOOR_DB, 3), yticks=[-40, -20, 0])
        axes.set(ylabel="Power (dB)", xlabel=f"Delay after the strongest path ({unit})" * last)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        if not last:
            axes.xaxis.set_major_formatter("")
        axes.grid()
        title = f"{link_text(shown, response.tx, response.rx)}, {_spread_text(response)}"
        axes.text(0, 1.04, title, transform=axes.transAxes, va="bottom", size=SMALL_PT)
    canvas.legend([(threshold, "threshold: weaker echoes do not count")])
    canvas.caption(f"{_resolution(responses)} {describe_sounding(shown, sounding)}")
    caption = (
        "The route's hops come first, then the links with the longest echoes. Radios share no clock, so "
        "delays are relative. The probe's pulse is replaced by a window whose side lobes are 39 dB "
        "down. The radios' own filters remain. In brackets is the spread's 95% interval."
    )
    return canvas.finish(shown.figure_name("delay-profile"), "Power delay profiles", caption)


def _frequency_responses(
    shown: ShownRun, sounding: Sounding, responses: Sequence[ImpulseResponse]
) -> Picture:
    canvas = Canvas([shown.label])
    axes = canvas.plot("Frequency (MHz)", "Gain over the link's mean (dB)")
    entries = []
    for k, response in enumerate(responses):
        frequencies_hz, gains = response.frequency_response()
        axes.plot(
            frequencies_hz / 1e6, 20 * np.log10(np.abs(gains) + 1e-6), markevery=(8 * k, 32), **style(k)
        )
        entries.append((style(k), link_text(shown, response.tx, response.rx)))
    low_db, high_db = axes.get_ylim()
    axes.set_ylim(min(max(low_db, -35), -3), max(high_db, 3))
    axes.margins(x=0.02)
    canvas.legend(entries)
    canvas.caption(describe_sounding(shown, sounding))
    caption = "The same links, over the band that the probe fills. The radios' own filters are included."
    return canvas.finish(shown.figure_name("frequency-response"), "Frequency responses", caption)


def _spreads(shown: ShownRun, sounding: Sounding, responses: Sequence[ImpulseResponse]) -> Picture:
    canvas = Canvas([shown.label])
    spreads_ns = {(k.tx, k.rx): k.delay_spread_ns for k in responses if k.delay_spread_ns is not None}
    grid = LinkGrid(canvas, shown, sounding.names, spreads_ns, digits=0)
    flat = {(k.tx, k.rx): k.delay_spread_max_ns for k in responses if k.delay_spread_max_ns is not None}
    grid.mark(flat, "_", f"flat: under {math.ceil(max(flat.values(), default=0))} ns")
    grid.mark([(k.tx, k.rx) for k in responses if k.too_weak], "1", "too weak")
    grid.mark([(k.tx, k.rx) for k in sounding.links if k.snr_db is None], "x", "not heard")
    grid.finish("RMS delay spread (ns)")
    median_ns = statistics.median(spreads_ns.values())
    canvas.caption(f"The median of the {len(spreads_ns)} resolved links is {median_ns:.0f} ns.")
    canvas.caption(f"{_resolution(responses)} {describe_sounding(shown, sounding)}")
    caption = (
        "Echoes count down to 35 dB under the strongest, or to 10 dB over the noise. Echoes closer together "
        "than the resolution interfere, so a spread near it scatters by some 15% from link to link. "
        "channels.csv has each one's 95% interval."
    )
    return canvas.finish(shown.figure_name("delay-spread"), "Delay spread of every link", caption)


def _coherence(shown: ShownRun, sounding: Sounding, responses: Sequence[ImpulseResponse]) -> Picture:
    canvas = Canvas([shown.label])
    axes = canvas.plot("RMS delay spread (ns)", "Coherence bandwidth (MHz)")
    axes.set(xscale="log", yscale="log")
    resolved = [each for each in responses if each.delay_spread_ns]
    entries = []
    for key, mark, meaning in (
        ("coherence_bandwidth_hz", _DOT, "a link"),
        ("coherence_bandwidth_min_hz", _DOT | {"marker": "^", "fillstyle": "none"}, "at least this"),
    ):
        if points := [(k.delay_spread_ns, hz / 1e6) for k in resolved if (hz := getattr(k, key))]:
            axes.plot(*zip(*points, strict=True), **mark)
            entries.append((mark, meaning))
    spreads_ns = [each.delay_spread_ns or 0.0 for each in resolved]
    span_ns = np.array([min(spreads_ns) / 1.5, max(spreads_ns) * 1.5])
    for product, dashes, meaning in (
        (math.sqrt(3) / (2 * math.pi), "-", "an exponential profile"),
        (1 / 6, (0, (3, 2)), "the least possible"),
    ):
        line: Style = {"color": GREY, "linestyle": dashes, "linewidth": 0.7}
        axes.plot(span_ns, 1e3 * product / span_ns, zorder=1.5, **line)
        entries.append((line, meaning))
    log_ticks(axes.xaxis)
    log_ticks(axes.yaxis)
    canvas.legend(entries)
    canvas.caption(describe_sounding(shown, sounding))
    caption = "The shift in frequency at which a link's correlation falls to 0.5, from its delay profile."
    return canvas.finish(shown.figure_name("coherence-bandwidth"), "Coherence bandwidth", caption)
