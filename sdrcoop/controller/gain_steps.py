"""Correcting the receivers' gain steps, by measuring one signal on both sides of them.

A signal that clips can be captured only at a lower gain. So its sender is turned down, again and again,
until the receiver takes it at the reference gain. Each level ties a few gains together, and they overlap.
"""

from collections.abc import Mapping

from sdrcoop.controller.connection import OutdatedAgentError
from sdrcoop.controller.session import Session
from sdrcoop.wire import messages as m
from sdrcoop.wire.sounding import GainErrors, GainSteps, MeasureGainSteps

_POWER_STEP_DB = 12.0
_SPARE_DB = 6.0
"""How much further than today's back-off the steps must be known, since a link may grow stronger."""
_NEARLY_CLIPS = 0.06
"""A link over -12 dBFS."""


def lacks_steps(
    session: Session, name: str, backoff_db: float, power: float = 0.0, spare_db: float = _SPARE_DB
) -> bool:
    """Whether a node that heard this `power`, at this back-off, may need steps that are not yet measured."""
    if not backoff_db and power < _NEARLY_CLIPS:
        return False
    configured = session.agents.configured[name]
    room_db = configured.settings.rx_gain_db - configured.info.rx_gain_db[0]
    known_db = max((db for db, _ in session.gain_errors.get(name, ())), default=0.0)
    return known_db < min(backoff_db + spare_db, room_db)


def measure_steps(session: Session, sender: str, receivers: list[str]) -> None:
    """Extend the corrections of `receivers` on the probe of `sender`, which may be one of them.

    The probe stays on the air. An agent of an earlier release takes no part.
    """
    identity, configured = session.testbed.names.index(sender), session.agents.configured[sender]
    lowest_db = configured.info.tx_gain_db[0] - session.testbed.radio_of(sender).tx_gain_db
    known = {name: {0.0: 0.0} | dict(session.gain_errors.get(name, ())) for name in receivers}
    spans: dict[str, list[GainErrors]] = {name: [] for name in receivers}
    power_db, waiting = 0.0, receivers
    while waiting:
        session.tick()
        try:
            session.agents.ask({sender: m.SendProbe(identity, power_db)}, m.Done)
        except OutdatedAgentError:
            break
        answers = session.ask_upgraded(dict.fromkeys(waiting, MeasureGainSteps()), GainSteps)
        for name, answer in answers.items():
            spans[name].append(answer.errors_db)
        waiting = [name for name, answer in answers.items() if answer.errors_db[0][0] not in known[name]]
        if power_db <= lowest_db:
            break
        power_db = max(power_db - _POWER_STEP_DB, lowest_db)
    found = {name: _joined(known[name], spans[name]) for name in receivers}
    session.correct_gains(session.gain_errors | {name: db for name, db in found.items() if len(db) > 1})


def _joined(known: Mapping[float, float], spans: list[GainErrors]) -> GainErrors:
    """Each span's errors count from its first gain, whose own error a later span or `known` has."""
    errors_db = dict(known)
    for span in reversed(spans):
        if (first_db := errors_db.get(span[0][0])) is not None:
            errors_db = {backoff_db: first_db + db for backoff_db, db in span} | errors_db
    return tuple(sorted(errors_db.items()))
