"""The log-distance model, fitted to the links between nodes that have positions."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from sdrcoop.arrays import Flags, Floats
from sdrcoop.results.reader import Run

_FEWEST_PAIRS = 3
_ACCURACY_DB = 0.05
"""No sounding is better than this, so no interval is narrower than this scatter would make it."""


@dataclass(frozen=True)
class Pair:
    """Two nodes, and the mean SNR between them. If it is not `heard`, the truth is under `snr_db`."""

    nodes: tuple[str, str]
    distance_m: float
    snr_db: float
    heard: bool


@dataclass(frozen=True)
class PathLossFit:
    """SNR(d) = `snr_at_1m_db` - 10·`exponent`·log10(d / 1 m) + X, where X is Gaussian shadowing in dB.

    Attributes:
        frequency_hz: The carrier.
        exponent, exponent_low, exponent_high: The path-loss exponent, and its 95% interval.
        shadowing_db, shadowing_low_db, shadowing_high_db: The RMS of X, and its 95% interval. Differences
            between the radios, and fading that the soundings did not average out, count in it.
        snr_at_1m_db: At the TX gain in `[radio]`.
        pairs: The points that were fitted. Each has `nodes`, `distance_m`, `snr_db` and `heard`.

    >>> pairs = [Pair(("a", str(m)), m, 20 - 30 * math.log10(m), heard=True) for m in (1, 2, 5)]
    >>> round(fit_pairs(915e6, pairs).exponent, 3)
    3.0
    """

    frequency_hz: float | None
    exponent: float
    exponent_low: float
    exponent_high: float
    shadowing_db: float
    shadowing_low_db: float
    shadowing_high_db: float
    snr_at_1m_db: float
    pairs: tuple[Pair, ...] = field(repr=False)

    def figures(self) -> dict[str, object]:
        """Its row of `path_loss.csv`."""
        return vars(self) | {"pairs": len(self.pairs), "pairs_heard": sum(p.heard for p in self.pairs)}


def positions_m(testbed: Mapping[str, Any] | None) -> dict[str, tuple[float, ...]]:
    """Where a run's testbed says that its nodes are. Those with no position are left out."""
    nodes = (node for node in (testbed or {}).get("node", ()) if node["position_m"])
    return {node["name"]: tuple([*node["position_m"], 0.0, 0.0][:3]) for node in nodes}


def fit_path_loss(run: Run) -> list[PathLossFit]:
    """Fit the path-loss exponent and the shadowing at each frequency, by least squares in dB.

    The two directions of a link are one point, since they share their shadowing. A link that was too weak to
    hear counts as lying under the detection limit (Gustafson and others, IEEE Wireless Comm. Letters, 2015).

    Args:
        run: A run whose nodes have a `position_m`.

    Returns:
        A fit for each frequency at which three or more pairs were heard, not all equally far apart.

    >>> import sdrcoop
    >>> from sdrcoop.examples import demo_testbed
    >>> (fit,) = fit_path_loss(sdrcoop.measure(demo_testbed(), "line", report=False))
    >>> round(fit.exponent, 1), round(fit.snr_at_1m_db)
    (2.0, 20)
    """
    fits = (fit_pairs(frequency_hz, pairs) for frequency_hz, pairs in _pairs(run).items())
    return [fit for fit in fits if fit]


def _pairs(run: Run) -> dict[float | None, list[Pair]]:
    places = positions_m(run.testbed)
    if not run.testbed or not places:
        return {}
    reference_db = run.testbed["radio"]["tx_gain_db"]
    gains_db = {n["name"]: n["tx_gain_db"] for n in run.testbed["node"] if n["tx_gain_db"] is not None}
    # For each link: its soundings, those that heard it, and their total power, with a miss at its limit.
    totals: dict[tuple[float | None, str, str], Floats] = defaultdict(lambda: np.zeros(3))
    for sounding in run.soundings:
        for link in sounding.links if sounding.purpose != "given" else ():
            level_db = link.detection_limit_db if link.snr_db is None else link.snr_db
            if level_db is not None and link.tx in places and link.rx in places:
                power = 10 ** ((level_db + reference_db - gains_db.get(link.tx, reference_db)) / 10)
                totals[sounding.frequency_hz, link.tx, link.rx] += 1, link.snr_db is not None, power
    pairs = defaultdict(list)
    for (frequency_hz, tx, rx), forward in totals.items():
        back = totals.get((frequency_hz, rx, tx))
        if (back is None or tx < rx) and (distance_m := math.dist(places[tx], places[rx])):
            tried, heard, power = np.array([forward, forward if back is None else back]).T
            snr_db = float(np.mean(10 * np.log10(power / tried)))
            pairs[frequency_hz].append(
                Pair((tx, rx), distance_m, snr_db, bool(2 * heard.sum() >= tried.sum()))
            )
    return pairs


def fit_pairs(frequency_hz: float | None, pairs: Sequence[Pair]) -> PathLossFit | None:
    """None if the pairs are too few, or all about equally far apart."""
    x = np.array([-10 * math.log10(pair.distance_m) for pair in pairs])
    y, heard = np.array([pair.snr_db for pair in pairs]), np.array([pair.heard for pair in pairs], bool)
    if heard.sum() < _FEWEST_PAIRS or np.ptp(x[heard]) < 0.2:
        return None
    exponent, intercept_db, variance = _censored_line(x, y, heard)
    freedom = int(heard.sum()) - 2
    variance *= (freedom + 2) / freedom

    # A node's own gain moves all of its pairs together, so they tell less than independent ones would.
    names = sorted({name for pair in pairs for name in pair.nodes})
    member = np.array([[name in pair.nodes for pair in pairs if pair.heard] for name in names], float)
    residuals, centred = (y - intercept_db - exponent * x)[heard], x[heard] - x[heard].mean()
    weights, counts = centred / np.sum(centred**2), member.sum(axis=1)
    shared = np.sum((member @ residuals) ** 2 - member @ residuals**2) / max(np.sum(counts * (counts - 1)), 1)
    shared = min(max(float(shared), 0), variance / 2)
    alone = max(variance, _ACCURACY_DB**2) * np.sum(weights**2)
    together = shared * (np.sum((member @ weights) ** 2) - 2 * np.sum(weights**2))
    margin = float(special.stdtrit(freedom, 0.975)) * math.sqrt(alone + max(together, 0))
    low_db, high_db = (math.sqrt(variance * freedom / special.chdtri(freedom, p)) for p in (0.025, 0.975))
    interval = exponent - margin, exponent + margin
    return PathLossFit(
        frequency_hz, exponent, *interval, math.sqrt(variance), low_db, high_db, intercept_db, tuple(pairs)
    )


def _censored_line(x: Floats, y: Floats, heard: Flags) -> tuple[float, float, float]:
    """The likeliest slope, intercept and variance, by expectation maximisation. Unheard `y` are bounds."""
    filled, spread = y.copy(), np.zeros(len(y))
    for _ in range(1 if heard.all() else 300):
        slope, intercept = np.polyfit(x, filled, 1)
        line = intercept + slope * x
        variance = float(np.mean((filled - line) ** 2 + spread))
        sigma = max(math.sqrt(variance), _ACCURACY_DB)
        z = (y - line) / sigma
        mills = np.exp(-(z**2) / 2 - special.log_ndtr(z)) / math.sqrt(2 * math.pi)
        filled = np.where(heard, y, line - sigma * mills)
        spread = np.where(heard, 0, sigma**2 * np.clip(1 - z * mills - mills**2, 0, 1))
    return float(slope), float(intercept), variance
