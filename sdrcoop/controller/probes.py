"""Probes around a burst: finding the route's carrier offsets before it, and explaining a miss in it.

Crystals drift, by kilohertz a minute at 2.4 GHz, and receivers search only narrowly. An offset is the
difference of two crystals, so one probe that every node hears gives them all.
"""

from collections.abc import Callable, Mapping

from sdrcoop.controller.links import FADE_S, hear
from sdrcoop.controller.session import Session
from sdrcoop.errors import NodeError
from sdrcoop.results import Link
from sdrcoop.wire import messages as m

_SURE_DB = -12.0
"""A link this strong is missed only in a deep fade, or if something broke."""
_TRIES = 6
"""A link that stays unheard for this many times `FADE_S` is not just fading."""


def find_offsets(
    session: Session,
    route: tuple[str, ...],
    links: dict[tuple[str, str], Link],
    turn: int,
    check: Callable[[Link, m.LinkReading], bool],
) -> tuple[dict[str, float], list[Link]]:
    """Each node's carrier against one node's, in hertz. Nodes that no link ties to the rest are left out.

    Also returns the strong links that were missed, where that leaves a node's carrier unknown.

    `links` are those that sounding heard. `turn` rotates who is keyed first, so that over a few bursts
    `check` is shown every link of the route. Once it says that a link has changed, every sender is keyed.
    """
    senders = route[turn % (len(route) - 1) : -1] + route[: turn % (len(route) - 1)] + route[-1:]
    groups = {name: {name: 0.0} for name in route}
    missed: list[Link] = []
    changed = False
    for sender in senders:
        receivers = [name for name in route if (sender, name) in links]
        wanted = changed and sender != route[-1] and receivers
        if not wanted and all(name in groups[sender] for name in receivers):
            continue
        readings = hear(session, sender, receivers, precise=False)
        session.agents.ask({sender: m.Silence()}, m.Done)
        for name, reading in readings.items():
            link = links[sender, name]
            changed |= check(link, reading)
            if reading.power is None:
                missed += [link] if (link.snr_db or 0) > _SURE_DB else []
            elif name not in groups[sender]:
                shift = groups[sender][sender] - reading.cfo_hz - groups[name][name]
                merged = groups[sender] | {other: hz + shift for other, hz in groups[name].items()}
                groups |= dict.fromkeys(merged, merged)
    return groups[route[0]], [link for link in missed if link.rx not in groups[link.tx]]


def rule_out_fault(
    session: Session, links: Mapping[tuple[str, str], Link], link: Link, cfo_hz: float | None, reach_hz: float
) -> None:
    """A receiver missed a sender. Raise if a radio has gone deaf or mute, or a carrier has jumped.

    Any other miss is the channel's doing, and its errors count: a fade that passes, or one link that is lost
    while both of its radios still work with others. `cfo_hz` is the offset that was measured for the burst.
    """
    sure = [
        key
        for key, each in links.items()
        if (each.snr_db or 0) > _SURE_DB and set(key) <= set(session.present)
    ]
    listeners = list(dict.fromkeys([link.rx, *(rx for tx, rx in sure if tx == link.tx)]))
    with session.off_the_clock():
        for _ in range(_TRIES):
            heard = _heard(session, link.tx, listeners)
            if link.rx in heard or (link.tx, link.rx) not in sure:
                break
            session.wait_until(session.elapsed_s + FADE_S)
        else:
            others = [tx for tx, rx in sure if rx == link.rx and tx != link.tx]
            hears = any(_heard(session, tx, [link.rx]) for tx in others)
            deaf = bool(others) and not hears
            if deaf or (not heard and (len(listeners) > 1 or not hears)):
                problem = f"the link {link.tx}>{link.rx} has gone. Check its antennas and cables."
                raise NodeError(link.rx if deaf else link.tx, problem)
    if (
        cfo_hz is not None
        and link.rx in heard
        and (moved_hz := abs(heard[link.rx].cfo_hz - cfo_hz)) > reach_hz
    ):
        problem = f"its carrier moved by {moved_hz:.0f} Hz against node {link.rx!r}'s within a burst."
        raise NodeError(link.tx, f"{problem} Let both radios warm up, out of any draught.")


def _heard(session: Session, sender: str, receivers: list[str]) -> dict[str, m.LinkReading]:
    readings = hear(session, sender, receivers, precise=False)
    session.agents.ask({sender: m.Silence()}, m.Done)
    return {name: reading for name, reading in readings.items() if reading.power is not None}
