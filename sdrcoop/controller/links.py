"""Measuring the links from one sender, with their impulse responses, at the run's rate or a wider one."""

import math
from collections.abc import Collection, Iterable
from functools import partial

import numpy as np
from msgspec import structs

from sdrcoop.config import Testbed
from sdrcoop.controller.session import Session
from sdrcoop.errors import InputError, NodeError
from sdrcoop.phy.delay_profile import Response
from sdrcoop.radio.protocol import RadioSettings
from sdrcoop.radio.safety import check_settings
from sdrcoop.results import ImpulseResponse
from sdrcoop.wire import messages as m
from sdrcoop.wire.sounding import Echoes, LinkResponse, SoundLink

NOISE_STD_DB = 0.02
"""How well a node's noise is measured."""
FADE_S = 0.4
"""People fade a link at about 1 Hz, so readings this far apart meet different fades."""
CHECKED_DB = -5.0
"""Links this strong are measured well enough by one capture to tell that they have moved."""


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))


def level_of(reading: m.LinkReading | LinkResponse, noise: float) -> tuple[float | None, float]:
    """The SNR in dB, or None if the link was not heard, and its standard deviation."""
    if not reading.power:
        return None, 0.0
    return decibels(reading.power / noise), decibels(1 + reading.deviation / reading.power)


def hear(session: Session, sender: str, receivers: list[str], *, precise: bool) -> dict[str, m.LinkReading]:
    """Key one node's probe, and have the others measure it. The probe stays on the air."""
    identity = _key_probe(session, sender)
    return session.agents.ask(dict.fromkeys(receivers, m.MeasureLink(identity, precise)), m.LinkReading)


def _key_probe(session: Session, sender: str) -> int:
    identity = session.testbed.names.index(sender)
    session.tick()
    session.agents.ask({sender: m.SendProbe(identity)}, m.Done)
    return identity


def sound_links(
    session: Session, sender: str, receivers: list[str], *, deep: bool = False
) -> dict[str, LinkResponse]:
    """As `hear`, with each link's impulse response."""
    identity = _key_probe(session, sender)
    answers = session.ask_upgraded(dict.fromkeys(receivers, SoundLink(identity, deep)), LinkResponse)
    older = {name: m.MeasureLink(identity, precise=True) for name in receivers if name not in answers}
    for name, reading in session.agents.ask(older, m.LinkReading).items():
        answers[name] = LinkResponse(**structs.asdict(reading))
    return {name: answers[name] for name in receivers}


def responses_of(
    session: Session, sender: str, answers: dict[str, LinkResponse], sample_rate_hz: float
) -> list[ImpulseResponse]:
    return [
        ImpulseResponse.of(sender, name, session.frequency_hz, sample_rate_hz, _unpacked(name, answer.echoes))
        for name, answer in answers.items()
        if answer.echoes
    ]


def _unpacked(name: str, echoes: Echoes) -> Response:
    taps = np.frombuffer(echoes.taps, "<c8", len(echoes.taps) // 8)
    if not (np.isfinite(taps).all() and taps.any() and np.isfinite(echoes.noise)):
        raise NodeError(name, "its agent's impulse response is malformed.")
    return Response(taps, echoes.first, echoes.noise)


def wideband_rate_hz(testbed: Testbed) -> float | None:
    rate_hz = testbed.sounding.sample_rate_hz
    return rate_hz if rate_hz != testbed.radio.sample_rate_hz else None


def check_wideband(session: Session, frequencies_hz: Iterable[float]) -> None:
    """Refuse a wideband probe that would break a limit, or that a radio known so far cannot send."""
    for frequency_hz in frequencies_hz:
        for name in session.testbed.names if wideband_rate_hz(session.testbed) else ():
            _wide_settings(session, name, frequency_hz)


def _wide_settings(session: Session, name: str, frequency_hz: float) -> RadioSettings:
    rate_hz = session.testbed.sounding.sample_rate_hz or 0.0
    settings = structs.replace(session.agents.settings_of(name, frequency_hz), sample_rate_hz=rate_hz)
    problem = f"`sample_rate_hz` in [sounding] cannot be {rate_hz / 1e6:g} MS/s"
    try:
        check_settings(session.testbed.radio_of(name), settings)
    except InputError as error:
        raise InputError(f"{problem}: {error} A lower rate is narrower.") from None
    if (configured := session.agents.configured.get(name)) and rate_hz > configured.info.sample_rate_hz[1]:
        highest_hz = configured.info.sample_rate_hz[1]
        raise InputError(f"{problem}: node {name!r} samples at up to {highest_hz / 1e6:g} MS/s.")
    return settings


def sound_wideband(session: Session, heard: Collection[tuple[str, str]]) -> list[ImpulseResponse]:
    """The responses of the `heard` links at the rate in `[sounding]`. The radios are then restored."""
    return session.attempt(partial(_wideband, session, heard))


def _wideband(session: Session, heard: Collection[tuple[str, str]]) -> list[ImpulseResponse]:
    """A fault puts every radio back at the run's rate, so all of this is then done again."""
    present = list(session.present)
    orders = {name: m.Configure(_wide_settings(session, name, session.frequency_hz)) for name in present}
    session.agents.ask(orders, m.Configured)
    responses = []
    task = f"Sounding wideband at {session.frequency_hz / 1e6:g} MHz"
    for done, sender in enumerate(present):
        session.journal.observer.progress(task, done, len(present))
        if receivers := [name for name in present if (sender, name) in heard]:
            answers = sound_links(session, sender, receivers, deep=True)
            session.agents.ask({sender: m.Silence()}, m.Done)
            responses += responses_of(session, sender, answers, orders[sender].settings.sample_rate_hz)
    session.journal.observer.progress(task, len(present), len(present))
    session.configure()
    return responses
