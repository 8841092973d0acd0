"""Curves under fading: the outage that theory predicts, and the slope that was measured."""

import math
from typing import TYPE_CHECKING, NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from sdrcoop.arrays import Floats
from sdrcoop.fading import Fading
from sdrcoop.results.intervals import worth
from sdrcoop.results.plans import plan_of, rate_of
from sdrcoop.results.records import Scheme
from sdrcoop.results.soundings import network_of
from sdrcoop.routing import outage_probability

if TYPE_CHECKING:
    from sdrcoop.results.reader import Run

TAIL_PER = 0.1
"""The slope is fitted from the first point with a PER under this."""


class Slope(NamedTuple):
    """Decades of PER for each 10 dB, with a 95% interval."""

    order: float
    low: float
    high: float


def fading_of(run: "Run") -> Fading | None:
    fading = msgspec.convert((run.experiment or {}).get("channel", {}), Fading)
    return fading if fading.scattered_share else None


def outage(run: "Run", scheme: Scheme, power_db: ArrayLike) -> Floats | None:
    """That of Gaussian codes on the same route and slots. None without fading, or if no links were logged."""
    sounding = next(sounding for sounding in run.soundings if sounding.id == scheme.sounding)
    if (fading := fading_of(run)) is None or not sounding.names:
        return None
    network, bits = network_of(sounding), plan_of(scheme).packet_code.bits_per_symbol
    return outage_probability(network, rate_of(network, scheme, as_planned=True), bits, fading, power_db)


def slope(run: "Run", scheme: Scheme) -> Slope | None:
    """A Poisson fit of log PER against power. None without fading, or without two such points with errors."""
    history = run._histories[scheme.id]
    first = next((k for k, sample in enumerate(history.samples) if sample.counts.rate < TAIL_PER), None)
    tail = history.samples[first:] if first is not None and fading_of(run) else []
    if sum(sample.counts.errors > 0 for sample in tail) < 2:
        return None
    trials = np.array([worth(sample.counts, history.cluster) for sample in tail])
    errors = trials * [sample.counts.rate for sample in tail]
    decades = np.array([sample.power_db - tail[0].power_db for sample in tail]) * math.log(10) / 10
    # For a given slope, the best intercept is known, so the likelihood is of the slope alone.
    orders = np.linspace(-2, 12, 2801)
    log_likelihood = -orders * (errors @ decades) - errors.sum() * np.log(
        np.exp(-np.outer(orders, decades)) @ trials
    )
    likely = orders[log_likelihood > log_likelihood.max() - 1.92]
    return Slope(float(orders[np.argmax(log_likelihood)]), float(likely[0]), float(likely[-1]))
