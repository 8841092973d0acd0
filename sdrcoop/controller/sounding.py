"""Sounding: noise with every transmitter off, each node's turn to send, then averaging and wideband."""

import math
import time
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from msgspec import structs

from sdrcoop.controller.averaging import average_over_fading
from sdrcoop.controller.gain_steps import lacks_steps, measure_steps
from sdrcoop.controller.interference import LONG_S, SHORT_S, flag_interference, survey_noise
from sdrcoop.controller.links import (
    NOISE_STD_DB,
    check_wideband,
    decibels,
    level_of,
    responses_of,
    sound_links,
    sound_wideband,
    wideband_rate_hz,
)
from sdrcoop.controller.session import Session
from sdrcoop.errors import SdrcoopError
from sdrcoop.phy.sounding import DETECTION_LIMIT_DB
from sdrcoop.phy.waveform import ROLL_OFF, SAMPLES_PER_SYMBOL
from sdrcoop.results import Link, NodeLevels, Sounding
from sdrcoop.results.response_record import ImpulseResponse, NewSounding
from sdrcoop.results.sounding_records import Purpose, Reading
from sdrcoop.results.soundings import moved_links
from sdrcoop.routing import Network
from sdrcoop.wire import messages as m
from sdrcoop.wire.sounding import GainErrors, LinkResponse, NoiseSurvey

_FLAT_BAND = 0.45
"""A Pluto's filters are flat to this share of the sample rate, on each side."""


def links_of(network: Network) -> tuple[Link, ...]:
    """The links that a gain file states."""
    names = network.names
    pairs = zip(*network.snr.nonzero(), strict=True)
    return tuple(Link(tx=names[i], rx=names[j], snr_db=decibels(network.snr[i, j])) for i, j in pairs)


def sound(
    session: Session, purpose: Purpose, given: Network | None = None, *, lasts_s: float | None = None
) -> Sounding:
    """Measure every directed pair among the nodes that are present, or take the links as `given`.

    If the sounding `lasts_s` before the next is due, averaging takes at most a quarter of that.
    """
    check_wideband(session, [session.frequency_hz])
    began, elapsed_s = time.time(), session.elapsed_s
    session.attempt(partial(session.correct_gains, {}))
    # A campaign's later soundings add up to a long wait, and a check has none to spare.
    first = purpose in ("route", "given") or not session.journal.log.last_sounding(session.frequency_hz)
    noise = session.attempt(partial(survey_noise, session, LONG_S if first else SHORT_S))
    turns: list[_Turn] = []
    task = f"Sounding at {session.frequency_hz / 1e6:g} MHz"
    for done, sender in enumerate(noise):
        session.journal.observer.progress(task, done, len(noise))
        turn = partial(_turn, session, sender, noise, dict(session.gain_errors), listen=given is None)
        turns.append(session.attempt(turn))
    session.journal.observer.progress(task, len(noise), len(noise))
    responses = {(each.tx, each.rx): each for turn in turns for each in turn.responses}
    links = [link for turn in turns for link in turn.links]
    readings: list[Reading] = []
    # A campaign that repeats is there to see the fading.
    if purpose == "route" or (purpose == "campaign" and session.testbed.sounding.repeats == 1):
        powers = {name: floor.power for name, floor in noise.items()}
        links, readings = average_over_fading(session, links, powers, (lasts_s or math.inf) / 4)
    if wideband_rate_hz(session.testbed) and purpose in ("route", "campaign"):
        for wide in sound_wideband(session, {(k.tx, k.rx) for k in links if k.snr_db is not None}):
            narrow = responses.get((wide.tx, wide.rx))
            if not wide.too_weak or narrow is None or narrow.too_weak:
                responses[wide.tx, wide.rx] = wide
    spreads_ns = {ends: response.delay_spread_ns for ends, response in responses.items()}
    links = [structs.replace(link, delay_spread_ns=spreads_ns.get((link.tx, link.rx))) for link in links]
    levels = [
        structs.replace(node, rx_gain_errors_db=session.gain_errors.get(node.node, ()))
        for turn in turns
        for node in turn.levels
    ]
    flag_interference(session, levels)
    _flag_uncorrected(session, links)
    names = tuple(name for name in session.present if given is None or name in given.names)
    if len(names) < 2 and purpose != "check":
        raise SdrcoopError("fewer than two nodes are left. Bring them back, then use --resume.")
    if problem := offset_problem(links, session.testbed.radio.sample_rate_hz):
        session.journal.event("carrier_offset", problem)
    if given is not None:
        links = list(links_of(given.subset(names)))
    return NewSounding(
        purpose=purpose,
        time=began,
        elapsed_s=elapsed_s,
        next_step=session.step,
        frequency_hz=session.frequency_hz,
        names=names,
        links=tuple(link for link in links if link.tx in names and link.rx in names),
        levels=tuple(node for node in levels if node.node in names),
        responses=tuple(each for each in responses.values() if each.tx in names and each.rx in names),
        readings=tuple(each for each in readings if each.tx in names and each.rx in names),
    )


def offset_problem(links: Iterable[Link], sample_rate_hz: float) -> str | None:
    """Says so if a carrier is so far off that the signal reaches the receiver's filter."""
    room_hz = sample_rate_hz * (_FLAT_BAND - (1 + ROLL_OFF) / SAMPLES_PER_SYMBOL / 2)
    worst = max(links, key=lambda link: abs(link.cfo_hz or 0), default=None)
    if worst is None or abs(worst.cfo_hz or 0) <= room_hz:
        return None
    return (
        f"The carriers of {worst.tx!r} and {worst.rx!r} are {abs(worst.cfo_hz or 0) / 1e3:.0f} kHz apart, "
        f"and this sample rate has room for {room_hz / 1e3:.0f}. Links will be weakened or missed. "
        "Raise sample_rate_hz, or correct the crystals with `sdrcoop firmware --sounding`."
    )


def check_channel(session: Session, before: Sounding) -> None:
    """Sound again after a pause or at the end, and flag a channel that has moved since `before`."""
    in_force = dict(session.gain_errors)
    with session.off_the_clock():
        after = sound(session, "check")
        session.attempt(partial(session.correct_gains, in_force))
    session.journal.log.add_sounding(structs.replace(after, next_step=0))
    flag_movement(session, before, after)


def flag_movement(session: Session, before: Sounding, after: Sounding) -> None:
    if moved := moved_links(before.links, after.links):
        more = f", and {len(moved) - 5} more" if len(moved) > 5 else ""
        session.journal.event("channel_moved", f"The channel has moved: {', '.join(moved[:5])}{more}.")


def _flag_uncorrected(session: Session, links: Iterable[Link]) -> None:
    backed_off = [k for k in links if k.backoff_db and lacks_steps(session, k.rx, k.backoff_db, spare_db=-3)]
    if backed_off and not session.journal.log.last_sounding(session.frequency_hz):
        named = ", ".join(f"{link.tx}>{link.rx}" for link in backed_off[:5])
        message = (
            f"{len(backed_off)} link(s) were heard at a lowered RX gain whose true size could not be "
            f"measured, and may be a few dB off: {named}. Lower rx_gain_db or tx_gain_db."
        )
        session.journal.event("gain_steps", message, backed_off[0].rx)


class _Turn(NamedTuple):
    links: list[Link]
    responses: list[ImpulseResponse]
    levels: list[NodeLevels]


def _turn(
    session: Session,
    sender: str,
    noise: Mapping[str, NoiseSurvey | m.Noise],
    gain_errors: Mapping[str, GainErrors],
    listen: bool,
) -> _Turn:
    """`gain_errors` are those known before this turn, so that a second try is the same as a first."""
    session.correct_gains(gain_errors)
    if sender not in session.present:
        return _Turn([], [], [])
    heard = _links_from(session, sender) if listen else {}
    own = _own_signal(session, sender)
    if lacks_steps(session, sender, own.backoff_db):
        measure_steps(session, sender, [sender])
        own = _own_signal(session, sender)
    floor = noise[sender]
    levels = NodeLevels(
        node=sender,
        noise_dbfs=decibels(floor.power),
        calibration_db=session.testbed.node(sender).calibration_db,
        self_snr_db=None if own.power is None else decibels(own.power / floor.power),
        self_noise_rise_db=decibels(own.residual / floor.power),
        self_backoff_db=own.backoff_db,
    )
    if isinstance(floor, NoiseSurvey):
        levels = structs.replace(levels, interference=floor.interference, listened_s=floor.listened_s)
    links = [_link(sender, name, reading, noise[name].power) for name, reading in heard.items()]
    return _Turn(links, responses_of(session, sender, heard, session.testbed.radio.sample_rate_hz), [levels])


def _links_from(session: Session, sender: str) -> dict[str, LinkResponse]:
    heard = sound_links(session, sender, [name for name in session.present if name != sender])
    if lacking := [
        name for name, k in heard.items() if k.power and lacks_steps(session, name, k.backoff_db, k.power)
    ]:
        measure_steps(session, sender, lacking)
        if again := [name for name in lacking if heard[name].backoff_db]:
            heard |= sound_links(session, sender, again)
    return heard


def _own_signal(session: Session, name: str) -> m.SelfReading:
    """This ends in silence."""
    session.tick()
    return session.agents.ask({name: m.MeasureSelf()}, m.SelfReading)[name]


def _link(tx: str, rx: str, reading: LinkResponse, noise: float) -> Link:
    if reading.power is None:
        return Link(tx=tx, rx=rx, detection_limit_db=DETECTION_LIMIT_DB)
    snr_db, std_db = level_of(reading, noise)
    return Link(
        tx=tx,
        rx=rx,
        snr_db=snr_db,
        snr_std_db=math.hypot(std_db, NOISE_STD_DB),
        rx_power_dbfs=decibels(reading.power),
        cfo_hz=reading.cfo_hz,
        backoff_db=reading.backoff_db,
        detection_limit_db=DETECTION_LIMIT_DB,
    )
