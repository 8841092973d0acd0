"""Probes around a burst: finding the route's carrier offsets before it, and explaining a miss in it.

Crystals drift, by kilohertz a minute at 2.4 GHz, and receivers search only narrowly. An offset is the
difference of two crystals, so one probe that every node hears gives them all.
"""

from collections.abc import Callable

from sdrcoop.controller.session import Session
from sdrcoop.controller.sounding import hear
from sdrcoop.errors import NodeError
from sdrcoop.results import Link
from sdrcoop.wire import messages as m

_SURE_DB = -12.0
"""A link this strong is never missed, unless something broke."""


def find_offsets(
    session: Session,
    route: tuple[str, ...],
    links: dict[tuple[str, str], Link],
    turn: int,
    check: Callable[[Link, m.LinkReading], bool],
) -> dict[str, float]:
    """Each node's carrier against one node's, in hertz. Nodes that no link ties to the rest are left out.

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
    for link in missed:
        if link.rx not in groups[link.tx]:
            alone = min(link.rx, link.tx, key=lambda name: len(groups[name]))
            raise NodeError(alone, _gone(link))
    return groups[route[0]]


def rule_out_fault(session: Session, link: Link, cfo_hz: float, reach_hz: float) -> None:
    """A receiver missed a sender. Raise if the link has gone, or its carrier is out of reach of `cfo_hz`.

    Any other miss, such as a fade, is the channel's doing, and its errors count.
    """
    with session.off_the_clock():
        reading = hear(session, link.tx, [link.rx], precise=False)[link.rx]
        session.agents.ask({link.tx: m.Silence()}, m.Done)
    if reading.power is None:
        if (link.snr_db or 0) > _SURE_DB:
            raise NodeError(link.tx, _gone(link))
    elif (moved_hz := abs(reading.cfo_hz - cfo_hz)) > reach_hz:
        problem = f"its carrier moved by {moved_hz:.0f} Hz against node {link.rx!r}'s within a burst."
        raise NodeError(link.tx, f"{problem} Let both radios warm up, out of any draught.")


def _gone(link: Link) -> str:
    return f"the link {link.tx}>{link.rx} has gone. Check its antennas and cables."
