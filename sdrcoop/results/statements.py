"""A run's results in sentences, for the terminal and the page."""

from collections.abc import Iterator, Sequence

from sdrcoop.results.diversity import TAIL_PER, slope
from sdrcoop.results.reader import Run
from sdrcoop.results.summary import Standing, gain, never_failed, percent, rank_db


def headline(run: Run) -> str:
    """The leading scheme and its gain over the others, in sentences."""
    target = f"{percent(run.target_per)} PER"
    rows = sorted((row for row in run.standings if row.current), key=lambda row: rank_db(run, row))
    sentences = [
        f"{row.scheme.label} is under {target} at every power, from {run.curve(row.scheme)[0].power_db:g} dB."
        for row in rows
        if never_failed(run, row.scheme)
    ]
    crossed = [row for row in rows if None not in (row.threshold.low_db, row.threshold.high_db)]
    if crossed:
        best, *others = crossed
        at = "at " * (best.threshold.db is not None)
        sentences.append(f"{best.scheme.label} reaches {target} {at}{best.threshold}, for each sender.")
        sentences += _gains(run, best, others)
    return " ".join(sentences) or f"No scheme has been measured on both sides of {target}."


def _gains(run: Run, best: Standing, others: Sequence[Standing]) -> list[str]:
    sentences = []
    for other in others:
        each, label = gain(run, best, other), other.scheme.label
        if each.low_db is None:
            continue
        if each.low_db <= 0:
            sentences.append(f"It cannot be told apart from {label}: the difference is {each}.")
            continue
        extra_db = other.total_over_each_db - best.total_over_each_db
        total = f", and {each.plus(extra_db)} in total power" * (abs(extra_db) > 0.005)
        sentences.append(f"Its gain over {label} is {each}{total}.")
    return sentences


def remarks(run: Run) -> list[str]:
    """What else the run found: whether the router was right, and the slopes under fading."""
    return [*_of_alternatives(run), *_of_slopes(run)]


def _of_alternatives(run: Run) -> Iterator[str]:
    for slot in sorted({scheme.slot for scheme in run.schemes if scheme.role == "alternative"}):
        rows = {row.scheme.id: row for row in run.standings if row.scheme.slot == slot}
        current = [rows[number] for number in run.current if number in rows]
        if len(current) < 2:
            continue
        chosen, *others = current
        gains = [(other.scheme.label, gain(run, chosen, other)) for other in others]
        if better := [label for label, each in gains if each.high_db is not None and each.high_db < 0]:
            yield f"{', '.join(better)} needed less power than the chosen route, {chosen.scheme.label}."
        elif tied := [label for label, each in gains if each.low_db is None or each.low_db <= 0]:
            yield f"The chosen route, {chosen.scheme.label}, cannot be told apart from {', '.join(tied)}."
        else:
            yield f"The chosen route, {chosen.scheme.label}, needed less power than each of its alternatives."


def _of_slopes(run: Run) -> Iterator[str]:
    slopes = [(row.scheme.label, fit) for row in run.standings if (fit := slope(run, row.scheme))]
    if slopes:
        each = "; ".join(
            f"{label}, {fit.order:.2f} ({fit.low:.2f} to {fit.high:.2f})" for label, fit in slopes
        )
        yield f"Diversity, in decades of PER for each 10 dB under {percent(TAIL_PER)}: {each}."
