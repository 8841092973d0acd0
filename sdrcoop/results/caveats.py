"""What any reader of a run's numbers must be told. The terminal, the page and every figure carry these."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sdrcoop.results import budget, summary
from sdrcoop.results.diversity import fading_of
from sdrcoop.results.thresholds import COARSE_DB

if TYPE_CHECKING:
    from sdrcoop.results.reader import Run

_SHORT_BURST = 4
_IDLE_PER = 0.25
"""A relay that surely loses this much, where the destination meets its target, is hardly needed."""

_FORESEEN = {
    "self_interference": "self-interference",
    "outside_interference": "outside interference",
    "fading": "a moving channel",
    "carrier_offset": None,
    "out_of_range": None,
}
"""Kinds of event, and the words in which a budget would have named the same cause."""

_RADIOS = {
    "real": "Real radios",
    "virtual": "Virtual (emulated) Plutos, no hardware",
    "simulated": "Simulated radios, no hardware",
    "ideal": "Symbol-level simulation on the ideal channel, no radios",
    "mixed": "A mix of real and emulated radios",
}


def caveats(run: "Run") -> list[str]:
    """A sentence or two each. The first always says what the radios were."""
    radios = f"{_RADIOS[run.radio_kind]}." if run.radios or run.kind == "simulate" else "No radio yet."
    notes = [radios, *_of_the_method(run), *_of_losses(run), *_of_the_channel(run)]
    notes += [*_of_the_thresholds(run), *_of_relays(run)]
    return notes if run.finished else [*notes, "The run is unfinished."]


def _of_the_method(run: "Run") -> Iterator[str]:
    muted = [scheme.label for scheme in run.schemes if scheme.duplex == "muted" and len(scheme.route) > 2]
    if run.duplex == "muted" or muted:
        which = "" if run.duplex == "muted" else f" in {_few(list(dict.fromkeys(muted)))}"
        yield (
            f"Duplex was muted{which}: relays went quiet to listen, as if they cancelled perfectly. "
            "Goodput is that of the full duplex that this emulates."
        )
    if any(scheme.codewords == "correlated" and not scheme.coherent for scheme in run.schemes):
        yield "Free-running radios get no coherent gain from power splits; the limits allow for that."
    if fading := fading_of(run):
        kind = "Rayleigh" if fading.k_db is None else f"Rician (K = {fading.k_db:g} dB)"
        outage = summary.percent(run.target_per)
        yield f"{kind} fading, new in each burst. Limits are for an outage of {outage}."
    if top := [f"{row.label} at {row.power_db:g} dB" for row in run.rates if row.at_top]:
        yield f"The highest code passed for {_few(top)}, so the channel may carry more."
    relayed = any(len(scheme.route) > 2 and scheme.duplex != "half" for scheme in run.schemes)
    if relayed and run.experiment and run.experiment["burst"] < _SHORT_BURST:
        yield "Bursts were short, so packets met less interference than the limits assume."


def _of_losses(run: "Run") -> Iterator[str]:
    """The budgets' warnings. What sounding foresaw is added where no budget has named it."""
    warnings = [*budget.warnings_of(run), *budget.rate_warnings_of(run)]
    yield from warnings
    for kind, cause in _FORESEEN.items():
        if cause is None or not any(cause in warning for warning in warnings):
            yield from [event.message for event in run.events if event.kind == kind][:1]


def _of_the_channel(run: "Run") -> Iterator[str]:
    if run.sweeps_rate:
        if any(event.kind == "channel_moved" for event in run.events):
            yield "The channel moved during the run. Predicted rates are from the sounding; see the events."
        return
    moved_db = max((history.moved_db for history in run._histories.values()), default=0)
    if not summary.can_compare(run):
        yield "The channel moved, and the schemes were measured at different times, so no gain is given."
    elif moved_db >= 0.4:
        yield (
            f"The channel moved during the run, and a limit by up to {moved_db:.1f} dB. Each burst is judged "
            "against the limit that held at the time, and thresholds are for the run's mean channel."
        )
    elif any(event.kind == "channel_moved" for event in run.events):
        yield "The channel moved during the run; see the events."
    elif summary.was_sequential(run):
        yield "The schemes were measured one after another, so a change in the channel would bias the gains."
    if replaced := [scheme.label for scheme in run.schemes if scheme.id not in run.current]:
        yield f"The run was re-routed. No gain is given for what met an earlier network: {_few(replaced)}."


def _of_the_thresholds(run: "Run") -> Iterator[str]:
    rows = [row for row in run.standings if row.current]
    if bracketed := [
        row.scheme.label
        for row in rows
        if row.threshold.db is None and None not in (row.threshold.low_db, row.threshold.high_db)
    ]:
        yield (
            f"Powers over {COARSE_DB:g} dB apart only bracket the threshold of {_few(bracketed)}. "
            "Add powers between them with --resume, or leave out power_db."
        )
    precision_db = (run.experiment or {}).get("precision_db")
    if precision_db and run.finished:
        figures = [(row.scheme.label, row.behind if len(rows) > 1 else row.threshold) for row in rows]
        if vague := [label for label, figure in figures if figure.margin_db > precision_db]:
            yield f"precision_db = {precision_db:g} was not reached for {_few(vague)}."


def _of_relays(run: "Run") -> Iterator[str]:
    for scheme in [row.scheme for row in run.rates] if run.sweeps_rate else run.schemes:
        working = [point.power_db for point in run.curve(scheme, pooled=True) if point.per <= run.target_per]
        idle = {
            name: point.per
            for name in scheme.route[1:-1]
            for point in run.curve(scheme, name, pooled=True)
            if point.power_db in working[:1] and point.per_interval[0] > max(_IDLE_PER, run.target_per)
        }
        if idle and not fading_of(run):  # under fading, a relay that often fails still adds diversity
            lost = _few([f"{name!r} loses {per:.0%}" for name, per in idle.items()])
            yield (
                f"In {scheme.label}, relays are not relaying: at {working[0]:g} dB, where the destination "
                f"meets its target, {lost} of the packets. The result is not that of the whole route."
            )


def _few(items: list[str]) -> str:
    return ", ".join(items[:4]) + f" and {len(items) - 4} more" * (len(items) > 4)
