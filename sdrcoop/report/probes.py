"""The channel through a run, as the probe before each burst found it."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.collections import LineCollection

from sdrcoop.report.canvas import Canvas, Picture, style, unjoined
from sdrcoop.report.drift import FAINT, NAMED, link_text
from sdrcoop.report.runs import ShownRun

_CAPTION = (
    "Each link's SNR in the probes before the bursts, minus its SNR in the first sounding. The links that "
    "moved most are named. Markers at the right are from the sounding at the end of the run. A weak link's "
    "readings scatter even if the air is still."
)
_LEAST_SPAN_DB = 0.5


def draw_probes(shown: ShownRun) -> Iterator[Picture]:
    run = shown.run
    first_db: dict[tuple[str, str], float] = {}
    for sounding in reversed(run.soundings):
        first_db |= {(link.tx, link.rx): link.snr_db for link in sounding.links if link.snr_db is not None}
    rows = defaultdict(list)
    for probe in run.probes():
        key = probe.tx, probe.rx
        rows[key].append((probe.burst, math.nan if probe.snr_db is None else probe.snr_db - first_db[key]))
    if not rows:
        return
    traces = {key: np.array(trace) for key, trace in rows.items()}
    order = sorted(traces, key=lambda key: -np.nan_to_num(np.abs(traces[key][:, 1]), nan=99).max())
    end = 1.03 * max(trace[-1, 0] for trace in traces.values())
    closing = run.soundings[-1].links if run.finished and run.soundings[-1].purpose == "check" else ()
    last_db = {(link.tx, link.rx): link.snr_db for link in closing}

    canvas = Canvas([shown.label])
    axes = canvas.plot("Burst", "Change in SNR (dB)")
    entries = []
    for k, key in enumerate(order[:NAMED]):
        axes.plot(*traces[key].T, markevery=math.ceil(len(traces[key]) / 12), **style(k))
        if (snr_db := last_db.get(key)) is not None:
            axes.plot([end], [snr_db - first_db[key]], **unjoined(style(k)))
        entries.append(
            (style(k), f"{link_text(shown, *key)}, from {first_db[key]:z.1f} dB".replace(" -", " −"))
        )
    if rest := [traces[key] for key in order[NAMED:]]:
        axes.add_collection(LineCollection(rest, zorder=1, rasterized=sum(map(len, rest)) > 5000, **FAINT))
        axes.autoscale_view()
        entries.append((FAINT, f"{len(rest)} more"))
    low_db, high_db = axes.get_ylim()
    axes.set_ylim(min(low_db, -_LEAST_SPAN_DB), max(high_db, _LEAST_SPAN_DB))
    canvas.legend(entries)
    yield canvas.finish(shown.figure_name("drift-time"), "Drift over time", _CAPTION)
