"""Where packets will begin to fail, whether the radios' gains hold there, and what attenuators they need."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from sdrcoop.config import Testbed
from sdrcoop.config.code import CodeConfig
from sdrcoop.controller.routes import WATERFALL_DB
from sdrcoop.errors import SdrcoopError
from sdrcoop.jobs.doctor.bench import Bench, NodeFailedError
from sdrcoop.jobs.doctor.finding import Finding, listed
from sdrcoop.jobs.doctor.tones import Step, ToneLink, best_link, tone_on
from sdrcoop.relay.plan import code_of
from sdrcoop.results import Sounding
from sdrcoop.results.soundings import network_of
from sdrcoop.routing import RouteOptions, find_route, limit_db

_SWEEP_DB = 3
"""A sweep reaches about this far on each side of the waterfall."""
_PAD_STEP_DB = 10
_HEADROOM_DB = 10
"""What attenuators must leave for schemes that need more power than DF."""
_UNSURE_DB = 1.5
_RX_TOLERANCE_DB = 1.0


@dataclass(frozen=True)
class _Tolerance:
    error_db: float
    leakage_dbc: float


_WARNING = _Tolerance(0.5, -15.0)
"""A Pluto's steps err by 0.3 dB. Leakage at -15 dBc costs 0.2 dB at the waterfall, if it is not removed."""
_ADVICE = _Tolerance(0.35, -17.0)
"""Stricter, so that a bench which has taken the advice is not on the edge of another warning."""


@dataclass(frozen=True)
class Waterfall:
    power_db: float
    route: tuple[str, ...] | None
    """None if the source cannot reach the destination."""


def predict(testbed: Testbed, sounding: Sounding) -> Waterfall:
    """For DF with the default code, which is the scheme that needs the least power."""
    bits = code_of(CodeConfig()).bits_per_symbol
    needed = math.log2(1 + (2**bits - 1) * 10 ** (WATERFALL_DB / 10))
    source = testbed.sounding.source or sounding.names[0]
    destination = testbed.sounding.destination or sounding.names[-1]
    with suppress(SdrcoopError):
        network = network_of(sounding)
        best = find_route(
            network, source, destination, RouteOptions(bits_per_symbol=needed, prune_db=0.1)
        ).best
        if math.isfinite(power_db := limit_db(network, best, bits) + WATERFALL_DB):
            return Waterfall(power_db, best.route)
    # With no route, it is where every node's strongest link carries the code.
    strongest: dict[str, float] = {}
    for link in sounding.links:
        if link.snr_db is not None:
            strongest[link.rx] = max(link.snr_db, strongest.get(link.rx, link.snr_db))
    return Waterfall(WATERFALL_DB - min(strongest.values(), default=WATERFALL_DB), None)


def check_tx_gains(
    bench: Bench, sounding: Sounding, waterfall: Waterfall, record: dict[str, Any]
) -> Iterator[Finding]:
    if waterfall.route is None:
        if len(sounding.names) > 1:
            yield Finding(
                "note", "No route joins the source to the destination, so no waterfall is predicted."
            )
        return
    testbed, power_db = bench.testbed, round(waterfall.power_db)
    radios = [testbed.radio_of(name) for name in waterfall.route[:-1]]
    gain_db = radios[0].tx_gain_db + waterfall.power_db
    room_db = min(radio.max_tx_gain_db - radio.tx_gain_db for radio in radios) - waterfall.power_db
    where = (
        f"DF on {'>'.join(waterfall.route)} should have its waterfall near power_db = {power_db}, "
        f"a TX gain of {gain_db:.0f} dB"
    )
    if room_db < 0:
        yield Finding(
            "warning", f"{where}, which is over max_tx_gain_db. Move the nodes closer, or raise that limit."
        )
    else:
        yield Finding("ok", f"{where}.")
    pad_db = _pad_into_range(bench, waterfall.route[:-1], power_db)
    if pad_db:
        yield Finding("warning", "A sweep around that would go under the radios' lowest TX gain.")

    good: list[str] = []
    unsure: list[str] = []
    for name in bench.able:
        if (link := best_link(bench, sounding, name, sent=True, power_db=power_db)) is None:
            continue
        with suppress(NodeFailedError), tone_on(bench, link) as tone:
            steps = _around(tone, power_db, _WARNING)
            if _flawed(steps, _WARNING):
                enough_db = _enough_pad_db(
                    tone, steps, power_db, max(pad_db, _PAD_STEP_DB), room_db - _HEADROOM_DB
                )
                pad_db = max(pad_db, enough_db or 0)
                yield _complain(name, testbed.radio_of(name).tx_gain_db, steps, mended=enough_db is not None)
            else:
                (unsure if _middle(steps).margin_db > _UNSURE_DB else good).append(name)
    if good:
        there = "there" if power_db <= 0 else "up to tx_gain_db"
        yield Finding("ok", f"The power received from {listed(good)} follows the TX gain {there}.")
    if unsure:
        cause = "the links are too weak there, or move too much"
        yield Finding("note", f"The TX gain of {listed(unsure)} could not be checked: {cause}.")
    record["waterfall"] = {
        "route": waterfall.route,
        "power_db": waterfall.power_db,
        "tx_gain_db": gain_db,
        "attenuator_db": pad_db,
    }
    if pad_db:
        yield Finding(
            "warning",
            f"Add {pad_db} dB of attenuator at every node's TX port. "
            f"The waterfall then lies near a TX gain of {gain_db + pad_db:.0f} dB.",
        )


def _pad_into_range(bench: Bench, senders: tuple[str, ...], power_db: int) -> int:
    configured, radio_of = bench.session.agents.configured, bench.testbed.radio_of
    lowest_db = max(configured[name].info.tx_gain_db[0] - radio_of(name).tx_gain_db for name in senders)
    return max(math.ceil((lowest_db - power_db + _SWEEP_DB) / _PAD_STEP_DB), 0) * _PAD_STEP_DB


def _around(tone: ToneLink, power_db: int, tolerance: _Tolerance) -> list[Step]:
    """Measure across a sweep's span, lowest gain first. An error is measured again at every decibel."""
    for step_db in (_SWEEP_DB, 1):
        offsets_db = range(-_SWEEP_DB, _SWEEP_DB + 1, step_db)
        steps = tone.tx_steps(sorted({tone.within(power_db + offset_db) for offset_db in offsets_db}))
        if not _errs(steps, tolerance):
            break
    return steps


def _middle(steps: list[Step]) -> Step:
    return steps[len(steps) // 2]


def _errs(steps: list[Step], tolerance: _Tolerance) -> bool:
    return any(step.errs(tolerance.error_db) for step in steps)


def _leaks(steps: list[Step], tolerance: _Tolerance) -> bool:
    leakage_dbc = _middle(steps).leakage_dbc
    return leakage_dbc is not None and leakage_dbc > tolerance.leakage_dbc


def _flawed(steps: list[Step], tolerance: _Tolerance) -> bool:
    return _errs(steps, tolerance) or _leaks(steps, tolerance)


def _bypassed(steps: list[Step]) -> bool:
    """Signal that passes around the attenuator gives an error of one sign, which grows as the gain falls."""
    errors_db = [step.error_db for step in steps if step.error_db is not None]
    sizes_db = [error_db * math.copysign(1, errors_db[0]) for error_db in errors_db]
    slack_db = _ADVICE.error_db + _middle(steps).margin_db / 2
    smooth = all(low + slack_db > high > 0.7 * low - slack_db for low, high in pairwise(sizes_db))
    return smooth and sizes_db[0] > sizes_db[-1]


def _enough_pad_db(
    tone: ToneLink, steps: list[Step], power_db: int, least_db: int, most_db: float
) -> int | None:
    """The least attenuator at which the sender is measured to be clean. None mends uneven steps."""
    uneven = _errs(steps, _WARNING) and not _bypassed(steps)
    if uneven and not _leaks(steps, _WARNING):
        return None
    for pad_db in range(least_db, math.floor(most_db) + 1, _PAD_STEP_DB):
        there = _around(tone, power_db + pad_db, _ADVICE)
        if not _leaks(there, _ADVICE) and (uneven or not _errs(there, _ADVICE)):
            return pad_db
    return None


def _complain(name: str, reference_db: float, steps: list[Step], *, mended: bool) -> Finding:
    problems = []
    if _errs(steps, _WARNING):
        worst = max(steps, key=lambda step: abs(step.error_db or 0.0) - step.margin_db)
        cause = "signal passes around its attenuator" if _bypassed(steps) else "its gain steps are uneven"
        problems.append(
            f"At a TX gain of {reference_db + worst.change_db:g} dB it is received "
            f"{worst.error_db:+.1f} dB from what that gain predicts: {cause}. "
            "Powers in a run would be wrong by as much."
        )
    if _leaks(steps, _WARNING):
        middle = _middle(steps)
        problems.append(
            f"At a TX gain of {reference_db + middle.change_db:g} dB its carrier leakage is "
            f"{middle.leakage_dbc:+.0f} dB against its signal. Every receiver must remove it."
        )
    if not mended or (_errs(steps, _WARNING) and not _bypassed(steps)):
        problems.append("No attenuator that its range of gains allows mends all of this. Try another radio.")
    return Finding("warning", f"node {name!r}: {' '.join(problems)}")


def check_rx_gains(bench: Bench, sounding: Sounding) -> Iterator[Finding]:
    """Only a receiver that clips ever leaves its reference gain, so only its steps matter."""
    for levels in sounding.levels:
        name = levels.node
        used_db = [levels.self_backoff_db, *(link.backoff_db for link in sounding.links if link.rx == name)]
        backoffs_db = {round(backoff_db) for backoff_db in used_db} - {0}
        if not backoffs_db or (link := best_link(bench, sounding, name, sent=False)) is None:
            continue
        with suppress(NodeFailedError), tone_on(bench, link) as tone:
            steps = [
                s for s in tone.rx_steps([-db for db in sorted(backoffs_db)]) if s.errs(_RX_TOLERANCE_DB)
            ]
            if steps:
                worst = max(steps, key=lambda step: abs(step.error_db or 0.0))
                gain_db = bench.testbed.radio_of(name).rx_gain_db
                yield Finding(
                    "warning",
                    f"node {name!r}: its RX gain steps err by {worst.error_db:+.1f} dB from {gain_db:g} "
                    f"down to {gain_db + worst.change_db:g} dB, where it goes when it clips. Levels that are "
                    "measured there are less certain. Attenuators or a lower tx_gain_db end the clipping.",
                )
