"""What soundings say: the SNR matrix, each link's spread, and what has changed."""

import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sdrcoop.results.sounding_records import Link, Sounding
from sdrcoop.routing import Network

MOVED_DB = 0.35
"""A link has moved when it differs by this much, beyond three deviations of the two measurements.

For links of 0 dB or more, that is a move of about 0.5 dB.
"""


@dataclass(frozen=True)
class LinkSpread:
    """One link at one frequency over a campaign.

    Attributes:
        frequency_hz, tx, rx: Which link it is.
        soundings, heard: How many soundings tried it, and how many heard it.
        mean_db, std_db, min_db, max_db: Its SNR, over the soundings that heard it.
        asymmetry_db: Its mean minus that of the reverse link.
    """

    frequency_hz: float | None
    tx: str
    rx: str
    soundings: int
    heard: int
    mean_db: float | None
    std_db: float | None
    min_db: float | None
    max_db: float | None
    asymmetry_db: float | None


def network_of(sounding: Sounding) -> Network:
    """A sounding's SNR matrix, for the routers. A link that was not heard is absent.

    >>> links = Link(tx="a", rx="b", snr_db=10.0), Link(tx="b", rx="a")
    >>> network_of(Sounding(purpose="route", time=0, names=("a", "b"), links=links)).snr.tolist()
    [[0.0, 10.0], [0.0, 0.0]]
    """
    place = {name: k for k, name in enumerate(sounding.names)}
    snr_db = np.full((len(place), len(place)), np.nan)
    for link in sounding.links:
        if link.snr_db is not None:
            snr_db[place[link.tx], place[link.rx]] = link.snr_db
    return Network.from_db(sounding.names, snr_db)


def link_spreads(soundings: Iterable[Sounding]) -> list[LinkSpread]:
    """Each link's statistics over `soundings`, at each frequency. Means are taken in dB.

    >>> links = [(Link(tx="a", rx="b", snr_db=db),) for db in (9.0, 11.0)]
    >>> (spread,) = link_spreads(Sounding(purpose="campaign", time=0, names=(), links=k) for k in links)
    >>> spread.mean_db, spread.max_db
    (10.0, 11.0)
    """
    readings: dict[tuple[float | None, str, str], list[float | None]] = defaultdict(list)
    for sounding in soundings:
        for link in sounding.links:
            readings[sounding.frequency_hz, link.tx, link.rx].append(link.snr_db)
    heard = {key: [db for db in values if db is not None] for key, values in readings.items()}
    means = {key: statistics.fmean(values) for key, values in heard.items() if values}
    spreads = []
    for key, values in heard.items():
        mean, back = means.get(key), means.get((key[0], key[2], key[1]))
        spreads.append(
            LinkSpread(
                *key,
                soundings=len(readings[key]),
                heard=len(values),
                mean_db=mean,
                std_db=statistics.stdev(values) if len(values) > 1 else None,
                min_db=min(values, default=None),
                max_db=max(values, default=None),
                asymmetry_db=None if mean is None or back is None else mean - back,
            )
        )
    return spreads


def route_changes(soundings: Iterable[Sounding]) -> list[bool]:
    """For each sounding, whether its best route differs from the one before at the same frequency.

    >>> routes = ("a", "c"), ("a", "c"), ("a", "b", "c")
    >>> route_changes(Sounding(purpose="campaign", time=0, names=(), route=route) for route in routes)
    [False, False, True]
    """
    last: dict[float | None, tuple[str, ...] | None] = {}
    changes = []
    for sounding in soundings:
        changes.append(last.get(sounding.frequency_hz, sounding.route) != sounding.route)
        last[sounding.frequency_hz] = sounding.route
    return changes


def moved_links(before: Iterable[Link], after: Iterable[Link]) -> list[str]:
    """A phrase for each link that was tried both times, and that differs by more than noise explains."""
    earlier = {(link.tx, link.rx): link for link in before}
    pairs = [(earlier[link.tx, link.rx], link) for link in after if (link.tx, link.rx) in earlier]
    return [f"{a.tx}>{a.rx} from {_level(a)} to {_level(b)}" for a, b in pairs if _has_moved(a, b)]


def _level(link: Link) -> str:
    return "not heard" if link.snr_db is None else f"{link.snr_db:.1f} dB"


def _has_moved(a: Link, b: Link) -> bool:
    allowed = MOVED_DB + 3 * float(np.hypot(a.snr_std_db or 0, b.snr_std_db or 0))
    if a.snr_db is not None and b.snr_db is not None:
        return abs(a.snr_db - b.snr_db) > allowed
    heard, missed = (a, b) if b.snr_db is None else (b, a)
    if heard.snr_db is None or missed.detection_limit_db is None:
        return False
    return heard.snr_db > missed.detection_limit_db + allowed
