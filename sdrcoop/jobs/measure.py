"""A measurement campaign: sounding a list of frequencies, again and again."""

import os

from msgspec import structs

from sdrcoop.config import Testbed
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.links import check_wideband
from sdrcoop.controller.observer import Observer
from sdrcoop.controller.schemes import settle
from sdrcoop.controller.session import Session
from sdrcoop.controller.sounding import flag_movement, sound
from sdrcoop.errors import InputError
from sdrcoop.results import Sounding, network_of
from sdrcoop.routing import RouteOptions, find_route


def measure_testbed(
    testbed: Testbed,
    out: str | os.PathLike[str],
    *,
    resume: bool = False,
    observer: Observer | None = None,
    agents: Agents | None = None,
) -> None:
    plan = testbed.sounding
    frequencies = plan.frequencies_hz or (testbed.radio.frequency_hz,)
    total = plan.repeats * len(frequencies)
    agents = agents or Agents(testbed)
    for frequency_hz in frequencies:  # an unsafe one is refused now, not in the night
        agents.settings_of(testbed.names[0], frequency_hz)
    with Journal(out, "measure", observer, testbed=testbed, resume=resume) as journal, agents:
        log, session = journal.log, Session(agents, journal)
        check_wideband(session, frequencies)
        first = log.sounding_count()
        if first < total:
            session.start(frequencies[first % len(frequencies)])
            _check_tuning(session, frequencies)
        for number in range(first, total):
            frequency_hz = frequencies[number % len(frequencies)]
            before = log.last_sounding(frequency_hz)
            if before and number % len(frequencies) == 0:
                session.wait_until(before.elapsed_s + plan.interval_s)
            session.tune(frequency_hz)
            sounding = log.add_sounding(_with_route(testbed, sound(session, "campaign"), before))
            if before and number == first:
                flag_movement(session, before, sounding)
            if total > 1:
                journal.observer.progress("Campaign", number + 1, total)
            journal.export_if_due()


def _check_tuning(session: Session, frequencies: tuple[float, ...]) -> None:
    for name, configured in session.agents.configured.items():
        low, high = configured.info.frequency_hz
        for frequency_hz in frequencies:
            if not low <= frequency_hz <= high:
                raise InputError(
                    f"frequencies_hz lists {frequency_hz / 1e6:g} MHz, and node {name!r} tunes only from "
                    f"{low / 1e6:g} to {high / 1e6:g} MHz."
                )


def _with_route(testbed: Testbed, sounding: Sounding, before: Sounding | None) -> Sounding:
    """Add the best DF route, if there is one."""
    source = testbed.sounding.source or testbed.names[0]
    destination = testbed.sounding.destination or testbed.names[-1]
    network = network_of(sounding)
    try:
        options = RouteOptions(prune_db=0.1, time_limit_s=2.0)
        best = find_route(network, source, destination, options).best
    except InputError:
        return sounding
    best = settle(network, best, before.route if before else None, bits_per_symbol=1.0)
    return structs.replace(sounding, route=best.route, rate=best.rate)
