"""How far a run has come and how long it has to go, from its log and at the pace that it has kept so far."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass

import msgspec

from sdrcoop.config import Experiment
from sdrcoop.controller.duration import AUTOMATIC_POINTS
from sdrcoop.controller.rate_sweep import EXPECTED_TRIALS
from sdrcoop.controller.sweep import Sweep, Tally
from sdrcoop.results import Run, Scheme, queries


@dataclass(frozen=True)
class Progress:
    """`left` and `left_s` are None while nothing tells them. With `at_least`, more work may be added."""

    unit: str
    done: int
    left: int | None = None
    left_s: float | None = None
    at_least: bool = False


def progress_of(run: Run, log: sqlite3.Connection) -> Progress:
    if run.experiment is None:
        return _of_campaign(run)
    paces = {scheme.id: _pace(run, scheme) for scheme in run.schemes}
    done, spent_s = sum(n for n, _ in paces.values()), sum(seconds for _, seconds in paces.values())
    if run.finished or not done:
        return Progress("packets", done)
    # A router of the user's own may not be installed here, and has no part in what is left.
    settings = {key: value for key, value in run.experiment.items() if key != "router"}
    experiment = msgspec.convert(settings, Experiment)
    if run.sweeps_rate:
        left = sum(_left_of_searches(run, experiment, log))
        return Progress("packets", done, left, left * spent_s / done)
    left, left_s = 0, 0.0
    for scheme in run.schemes:
        if scheme.id in run.current:
            packets = _left_of_sweep(run, experiment, scheme, log)
            own_packets, own_s = paces[scheme.id] if paces[scheme.id][0] else (done, spent_s)
            left, left_s = left + packets, left_s + packets * own_s / own_packets
    return Progress("packets", done, left, left_s, experiment.precision_db is not None)


def _pace(run: Run, scheme: Scheme) -> tuple[int, float]:
    """A scheme's packets so far, and the seconds that they took."""
    curve = run.curve(scheme)
    return sum(point.packets for point in curve), sum(point.duration_s for point in curve)


def _left_of_sweep(run: Run, experiment: Experiment, scheme: Scheme, log: sqlite3.Connection) -> int:
    tallies = {power_db: Tally(*counts) for power_db, counts in queries.tallies(log, scheme).items()}
    quotas = dict(queries.meta(log).get("quotas", {}).get(str(scheme.id), ()))
    needs = Sweep(scheme, experiment, _span_db(run, scheme), tallies, quotas).needs()
    left = sum(need.packets - need.tally.packets for need in needs if need.is_open)
    if experiment.power_db is None and any(not need.tally.packets for need in needs):
        # It is still looking for its waterfall, and knows only the next of its powers.
        done = sum(tally.packets for tally in tallies.values())
        return max(left, AUTOMATIC_POINTS * experiment.packets - done)
    return left


def _span_db(run: Run, scheme: Scheme) -> tuple[float, float]:
    """The powers that the senders may use. The log does not have the radios' lowest."""
    if run.testbed is None:
        return -300.0, 300.0
    radio = run.testbed["radio"]
    senders = [
        radio | {key: value for key, value in node.items() if value is not None}
        for node in run.testbed["node"]
        if node["name"] in scheme.route[:-1]
    ]
    return -300.0, round(min(node["max_tx_gain_db"] - node["tx_gain_db"] for node in senders), 9)


def _left_of_searches(run: Run, experiment: Experiment, log: sqlite3.Connection) -> Iterator[int]:
    for search in queries.meta(log).get("searches", ()):
        if search.get("outcome") is None:
            key = search["slot"], search["power_db"], tuple(search["route"])
            tried = [scheme for scheme in run.schemes if (scheme.slot, scheme.power_db, scheme.route) == key]
            if confirming := [scheme for scheme in tried if scheme.role == "confirmation"]:
                yield max(experiment.packets - _pace(run, confirming[-1])[0], 0)
            else:
                done = sum(_pace(run, scheme)[0] for scheme in tried)
                yield max(EXPECTED_TRIALS * experiment.packets - done, experiment.packets)


def _of_campaign(run: Run) -> Progress:
    times = [sounding.time for sounding in run.soundings]
    if run.finished or not run.testbed or not times:
        return Progress("soundings", len(times))
    plan = run.testbed["sounding"]
    frequencies = len(plan["frequencies_hz"]) or 1
    left = max(plan["repeats"] * frequencies - len(times), 0)
    rounds_s = sorted(later - earlier for earlier, later in zip(times, times[frequencies:], strict=False))
    if rounds_s:
        round_s = rounds_s[(len(rounds_s) - 1) // 2]  # the median, which leaves out pauses
    else:  # simulated radios do not wait
        round_s = plan["interval_s"] * (run.radio_kind != "simulated")
    return Progress("soundings", len(times), left, left * round_s / frequencies if round_s else None)
