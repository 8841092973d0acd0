"""Listening with every transmitter off, and what follows from the interference that is heard."""

import math
from collections.abc import Iterable

from sdrcoop.controller.session import Session
from sdrcoop.results import Interference, NodeLevels
from sdrcoop.wire import messages as m
from sdrcoop.wire.sounding import NoiseSurvey, SurveyNoise

LONG_S, SHORT_S = 0.8, 0.1
"""How long the nodes listen. Packets of 41 ms at a duty of 5% come once in the first."""

_MATTERS = 0.1
"""Interference with this share of the noise's power would cost a plain receiver 0.4 dB."""
_BLANKING_DB = 6.0
_PULSES_IN_FRAME = 12
"""How many of Wi-Fi's longer packets would fill a frame."""
_KINDS = {"pulses": "Wi-Fi-like pulses", "tone": "a tone", "chirps": "chirps", "band": "a narrow band"}


def survey_noise(session: Session, listen_s: float) -> dict[str, NoiseSurvey | m.Noise]:
    """An agent of an earlier release gives only the noise, with its steady interference in it."""
    session.tick()
    surveys = session.ask_upgraded(dict.fromkeys(session.present, SurveyNoise(listen_s)), NoiseSurvey)
    older = {name: m.MeasureNoise() for name in session.present if name not in surveys}
    answers: dict[str, NoiseSurvey | m.Noise] = {**surveys, **session.agents.ask(older, m.Noise)}
    return {name: answers[name] for name in session.present}


def flag_interference(session: Session, levels: Iterable[NodeLevels]) -> None:
    """Log each kind once for each frequency, at the node that hears it best."""
    log = session.journal.log
    heard = [(each, node.node) for node in levels for each in node.interference or ()]
    told = log.get("interference_told", []) if heard else []
    phrases, nodes = [], []
    for each, name in sorted(heard, key=lambda pair: -pair[0].mean_inr):
        if each.mean_inr >= _MATTERS and [session.frequency_hz, each.kind] not in told:
            told.append([session.frequency_hz, each.kind])
            phrases.append(_describe(each))
            nodes.append(name)
    if phrases:
        message = f"Outside interference at {session.frequency_hz / 1e6:.10g} MHz, over the noise: "
        session.journal.event("outside_interference", f"{message}{'; '.join(phrases)}.", nodes[0])
        log.set(interference_told=told)


def blanked_share(levels: Iterable[NodeLevels]) -> float:
    """About how much of a frame strong pulses take, in the worst frame of ten.

    A frame meets only a few pulses, so that is well over their duty.
    """
    pulses = (each for node in levels for each in node.interference or () if each.kind == "pulses")
    duty = max((each.duty for each in pulses if each.level_db >= _BLANKING_DB), default=0.0)
    return round(min(duty + 1.3 * math.sqrt(duty / _PULSES_IN_FRAME), 0.5), 2)


def _describe(each: Interference) -> str:
    where = "" if each.kind == "pulses" else f" at {each.frequency_hz / 1e6:.2f} MHz"
    when = f" for {100 * each.duty:.2g}% of the time" if each.duty < 0.95 else ""
    return f"{_KINDS[each.kind]}{where}, {each.level_db:+z.0f} dB{when}"
