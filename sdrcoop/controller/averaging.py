"""Averaging a sounding over the fading.

Where people move, one reading catches each link in a fade, and a route that is chosen on such readings is
chosen by chance. So a sounding probes a few senders a second time. If a link has moved, it probes all of them
again and again, and keeps each link's mean power.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
from msgspec import structs

from sdrcoop.controller.links import CHECKED_DB, FADE_S, NOISE_STD_DB, decibels, hear, level_of
from sdrcoop.controller.session import Session
from sdrcoop.phy import variation
from sdrcoop.phy.sounding import DETECTION_LIMIT_DB
from sdrcoop.results import Link
from sdrcoop.results.drift import FADING_DB
from sdrcoop.results.sounding_records import Reading
from sdrcoop.results.soundings import moved_links
from sdrcoop.wire import messages as m

_CHECKS = 4
_LEAST_PASSES, _FAIR_PASSES = 3, 30
"""The fewest passes, and the fewest whose scatter is trusted to end the averaging early."""
_TELLING_PASSES = 8
"""Enough to tell fading from a drift."""
_SURE_DB, _LONGEST_S = 0.2, 60.0
"""Without `average_s`, averaging ends when no link's mean has a larger standard error, or after that time."""

_Heard = list[tuple[Reading, m.LinkReading]]


def average_over_fading(
    session: Session, links: Sequence[Link], noise: Mapping[str, float], longest_s: float
) -> tuple[list[Link], list[Reading]]:
    """The links at their mean powers, and the readings behind those. Steady links are returned as they are.

    `noise` is each node's noise power. `longest_s` shortens the averaging, unless `average_s` is given.
    """
    asked_s = session.testbed.sounding.average_s
    if asked_s == 0 or not _any_moved(session, links, noise):
        return list(links), []
    series: dict[tuple[str, str], _Heard] = defaultdict(list)
    began_s, limit_s, task = (
        session.elapsed_s,
        asked_s or min(longest_s, _LONGEST_S),
        "Averaging over the fading",
    )
    for passes in itertools.count(1):
        pass_s = session.elapsed_s
        for sender in noise:
            for reading, raw in session.attempt(partial(_probe, session, sender, noise)):
                series[reading.tx, reading.rx].append((reading, raw))
        means = [_mean(link, series[link.tx, link.rx], noise[link.rx]) for link in links]
        error_db = max((k.snr_std_db or 0 for k in means if _is_strong(k)), default=0.0)
        spent_s = session.elapsed_s - began_s
        if asked_s is None and passes == _TELLING_PASSES and not fading_db(means):
            session.journal.observer.progress(task, 1, 1)
            return list(links), []  # they only drift, and the probes before each burst follow that
        sure = asked_s is None and passes >= _FAIR_PASSES and error_db <= _SURE_DB
        if sure or (passes >= _LEAST_PASSES and spent_s >= limit_s):
            break
        session.journal.observer.progress(task, int(spent_s), math.ceil(limit_s))
        session.wait_until(pass_s + FADE_S)
    session.journal.observer.progress(task, math.ceil(limit_s), math.ceil(limit_s))
    readings = [reading for heard in series.values() for reading, _ in heard]
    if fading_db(means):
        more = " A longer `average_s` in [sounding] would narrow that." * (error_db > _SURE_DB)
        session.journal.event(
            "fading",
            f"Links fade, so each SNR is the mean of {passes} readings in {spent_s:.0f} s, with a standard "
            f"error of up to {error_db:.2f} dB.{more}",
        )
    return means, readings


def fading_db(links: Iterable[Link]) -> float:
    """How far the strong link that fades most does so. It is 0 if none fades enough to matter."""
    most_db = max((link.fading_db or 0.0 for link in links if _is_strong(link)), default=0.0)
    return most_db if most_db > FADING_DB else 0.0


def _is_strong(link: Link) -> bool:
    return link.snr_db is not None and link.snr_db >= CHECKED_DB


def _any_moved(session: Session, links: Sequence[Link], noise: Mapping[str, float]) -> bool:
    strong = [link for link in links if _is_strong(link)]
    senders = itertools.cycle(dict.fromkeys(link.tx for link in strong))
    with session.off_the_clock():
        for sender in itertools.islice(senders, _CHECKS):
            if len(strong) <= 2:  # one pair shows one fade at a time
                session.wait_until(session.elapsed_s + FADE_S)
            heard = session.attempt(partial(_probe, session, sender, noise))
            if moved_links(strong, [_as_link(reading) for reading, _ in heard]):
                return True
    return False


def _as_link(reading: Reading) -> Link:
    return Link(
        tx=reading.tx,
        rx=reading.rx,
        snr_db=reading.snr_db,
        snr_std_db=reading.snr_std_db,
        detection_limit_db=DETECTION_LIMIT_DB,
    )


def _probe(session: Session, sender: str, noise: Mapping[str, float]) -> _Heard:
    if sender not in session.present:
        return []
    answers = hear(session, sender, [name for name in session.present if name != sender], precise=False)
    session.agents.ask({sender: m.Silence()}, m.Done)
    heard = []
    for name, raw in answers.items():
        snr_db, std_db = level_of(raw, noise[name])
        reading = Reading(tx=sender, rx=name, elapsed_s=session.elapsed_s, snr_db=snr_db, snr_std_db=std_db)
        heard.append((reading, raw))
    return heard


def _mean(link: Link, heard: _Heard, noise: float) -> Link:
    """A reading that missed the link counts as no power. A link that most readings missed is not heard."""
    found = [raw for _, raw in heard if raw.power]
    if not heard:  # one of its nodes is lost
        return link
    if 2 * len(found) < len(heard):
        return Link(tx=link.tx, rx=link.rx, detection_limit_db=link.detection_limit_db, readings=len(heard))
    powers, deviations = np.transpose([(raw.power or 0.0, raw.deviation) for _, raw in heard])
    power, error = variation.mean_of(powers)
    # Neighbours differ by fading and by noise, and hardly by a drift.
    fast = max(np.mean(np.diff(powers) ** 2) / 2 - np.mean(deviations**2), 0) if len(heard) > 1 else 0
    return structs.replace(
        link,
        snr_db=decibels(power / noise),
        snr_std_db=math.hypot(decibels(1 + error / power), NOISE_STD_DB),
        rx_power_dbfs=decibels(power),
        cfo_hz=found[-1].cfo_hz,
        backoff_db=max(raw.backoff_db for raw in found),
        readings=len(heard),
        fading_db=10 / math.log(10) * math.sqrt(fast) / power,
    )
