"""The powers that a route's radios can send at."""

from collections.abc import Sequence

from sdrcoop.config import Experiment
from sdrcoop.controller.routes import WATERFALL_DB
from sdrcoop.controller.self_interference import noise_rise_db
from sdrcoop.controller.session import Session
from sdrcoop.errors import InputError
from sdrcoop.results import Scheme, Sounding

HARMFUL_RISE_DB = 0.5


def span_db(session: Session, senders: Sequence[str]) -> tuple[float, float]:
    """The lowest and highest `power_db` that all of `senders` allow."""
    lows, highs = [], []
    for name in senders:
        radio = session.testbed.radio_of(name)
        lowest, highest = session.agents.configured[name].info.tx_gain_db
        lows.append(lowest - radio.tx_gain_db)
        highs.append(min(highest, radio.max_tx_gain_db) - radio.tx_gain_db)
    return round(max(lows), 9), round(min(highs), 9)


def check_powers(session: Session, experiment: Experiment, senders: Sequence[str]) -> None:
    """Refuse a listed power that one of `senders` cannot or may not send at."""
    for name in senders:
        low, high = span_db(session, [name])
        radio = session.testbed.radio_of(name)
        for power_db in experiment.power_db or ():
            if not low <= power_db <= high:
                raise InputError(
                    f"power_db = {power_db:g} is outside the range of node {name!r}, {low:g} to {high:g} dB. "
                    f"It is added to tx_gain_db = {radio.tx_gain_db:g}, and the sum must lie between the "
                    f"radio's lowest gain and max_tx_gain_db = {radio.max_tx_gain_db:g}."
                )


def check_schemes(session: Session, experiment: Experiment, schemes: Sequence[Scheme]) -> None:
    """Refuse a run in which no waterfall is within reach, and say which single ones are not."""
    problems = []
    for scheme in schemes:
        low, high = span_db(session, scheme.route[:-1])
        if experiment.power_db is None and scheme.limit_db is not None:
            needs = f"{scheme.label} needs about power_db = {scheme.limit_db + WATERFALL_DB:.1f}"
            allowed = f"outside the radios' range, {low:g} to {high:g} dB"
            if scheme.limit_db > high:
                problems.append(f"{needs}, {allowed}. Move the nodes closer, or raise max_tx_gain_db.")
            elif scheme.limit_db + WATERFALL_DB < low:
                problems.append(f"{needs}, {allowed}. Add attenuators, or move the nodes apart.")
    if problems and len(problems) == sum(scheme.limit_db is not None for scheme in schemes):
        raise InputError(problems[0])
    for problem in problems:
        session.journal.event("out_of_range", problem)


def warn_of_self_interference(session: Session, schemes: Sequence[Scheme], sounding: Sounding) -> None:
    for scheme in schemes:
        relays = [levels for levels in sounding.levels if levels.node in scheme.route[1:-1]]
        if scheme.clean_limit_db is not None and scheme.duplex == "full" and relays:
            rise_db, name = max(
                (noise_rise_db(node, scheme.clean_limit_db + WATERFALL_DB), node.node) for node in relays
            )
            if rise_db > HARMFUL_RISE_DB:
                message = (
                    f"In {scheme.label}, what node {name!r} cannot cancel of its own signal will raise its "
                    f'noise by about {rise_db:.1f} dB. Isolate its antennas, or set duplex = "half". '
                    '"muted" emulates perfect cancellation.'
                )
                session.journal.event("self_interference", message, name)
