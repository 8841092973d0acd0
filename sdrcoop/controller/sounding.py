"""Sounding: noise with every transmitter off, then three rounds for each node's turn to send."""

import math
import time
from collections.abc import Iterable
from functools import partial

from msgspec import structs

from sdrcoop.controller.session import Session
from sdrcoop.errors import SdrcoopError
from sdrcoop.phy.sounding import DETECTION_LIMIT_DB
from sdrcoop.phy.waveform import ROLL_OFF, SAMPLES_PER_SYMBOL
from sdrcoop.results import Link, NodeLevels, Sounding
from sdrcoop.results.sounding_records import Purpose
from sdrcoop.results.soundings import moved_links
from sdrcoop.routing import Network
from sdrcoop.wire import messages as m

_NOISE_STD_DB = 0.02
_FLAT_BAND = 0.45
"""A Pluto's filters are flat to this share of the sample rate, on each side."""


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))


def links_of(network: Network) -> tuple[Link, ...]:
    """The links that a gain file states."""
    names = network.names
    pairs = zip(*network.snr.nonzero(), strict=True)
    return tuple(Link(tx=names[i], rx=names[j], snr_db=decibels(network.snr[i, j])) for i, j in pairs)


def sound(session: Session, purpose: Purpose, given: Network | None = None) -> Sounding:
    """Measure every directed pair among the nodes that are present, or take the links as `given`."""
    began, elapsed_s = time.time(), session.elapsed_s
    noise = session.attempt(partial(_noise, session))
    links: list[Link] = []
    levels: list[NodeLevels] = []
    task = f"Sounding at {session.frequency_hz / 1e6:g} MHz"
    for done, sender in enumerate(noise):
        session.journal.observer.progress(task, done, len(noise))
        heard, own = session.attempt(partial(_turn, session, sender, noise, listen=given is None))
        links += heard
        levels += own
    session.journal.observer.progress(task, len(noise), len(noise))
    names = tuple(name for name in session.present if given is None or name in given.names)
    if len(names) < 2 and purpose != "check":
        raise SdrcoopError("fewer than two nodes are left. Bring them back, then use --resume.")
    if problem := offset_problem(links, session.testbed.radio.sample_rate_hz):
        session.journal.event("carrier_offset", problem)
    if given is not None:
        links = list(links_of(given.subset(names)))
    return Sounding(
        purpose=purpose,
        time=began,
        elapsed_s=elapsed_s,
        next_step=session.step,
        frequency_hz=session.frequency_hz,
        names=names,
        links=tuple(link for link in links if link.tx in names and link.rx in names),
        levels=tuple(node for node in levels if node.node in names),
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
    with session.off_the_clock():
        after = sound(session, "check")
    session.journal.log.add_sounding(structs.replace(after, next_step=0))
    flag_movement(session, before, after)


def flag_movement(session: Session, before: Sounding, after: Sounding) -> None:
    if moved := moved_links(before.links, after.links):
        more = f", and {len(moved) - 5} more" if len(moved) > 5 else ""
        session.journal.event("channel_moved", f"The channel has moved: {', '.join(moved[:5])}{more}.")


def _noise(session: Session) -> dict[str, float]:
    session.tick()
    answers = session.agents.ask(dict.fromkeys(session.present, m.MeasureNoise()), m.Noise)
    return {name: answer.power for name, answer in answers.items()}


def _turn(
    session: Session, sender: str, noise: dict[str, float], listen: bool
) -> tuple[list[Link], list[NodeLevels]]:
    if sender not in session.present:
        return [], []
    links = []
    if listen:
        receivers = [name for name in session.present if name != sender]
        readings = hear(session, sender, receivers, precise=True)
        links = [_link(sender, name, reading, noise[name]) for name, reading in readings.items()]
    session.tick()
    own = session.agents.ask({sender: m.MeasureSelf()}, m.SelfReading)[sender]  # this ends in silence
    levels = NodeLevels(
        node=sender,
        noise_dbfs=decibels(noise[sender]),
        calibration_db=session.testbed.node(sender).calibration_db,
        self_snr_db=None if own.power is None else decibels(own.power / noise[sender]),
        self_noise_rise_db=decibels(own.residual / noise[sender]),
        self_backoff_db=own.backoff_db,
    )
    return links, [levels]


def hear(session: Session, sender: str, receivers: list[str], *, precise: bool) -> dict[str, m.LinkReading]:
    """Key one node's probe, and have the others measure it. The probe stays on the air."""
    identity = session.testbed.names.index(sender)
    session.tick()
    session.agents.ask({sender: m.SendProbe(identity)}, m.Done)
    return session.agents.ask(dict.fromkeys(receivers, m.MeasureLink(identity, precise)), m.LinkReading)


def _link(tx: str, rx: str, reading: m.LinkReading, noise: float) -> Link:
    if reading.power is None:
        return Link(tx=tx, rx=rx, detection_limit_db=DETECTION_LIMIT_DB)
    return Link(
        tx=tx,
        rx=rx,
        snr_db=decibels(reading.power / noise),
        snr_std_db=math.hypot(decibels(1 + reading.deviation / reading.power), _NOISE_STD_DB),
        rx_power_dbfs=decibels(reading.power),
        cfo_hz=reading.cfo_hz,
        backoff_db=reading.backoff_db,
        detection_limit_db=DETECTION_LIMIT_DB,
    )
