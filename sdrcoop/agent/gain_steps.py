"""Measuring how far a receiver's gain truly falls when it is backed off."""

import itertools
import math

import numpy as np

from sdrcoop.agent.transceiver import BACKOFF_STEP_DB, Transceiver
from sdrcoop.arrays import Samples
from sdrcoop.wire.sounding import GainSteps

SPAN_DB = 18
"""How far the gain is lowered from the highest at which the signal does not clip."""

_PERIOD, _PERIODS = 512, 16
_FAINTEST = 1e-5
"""A signal of -50 dBFS. Under that, the ADC's own noise would show in its power."""


def measure(radio: Transceiver) -> GainSteps:
    """Each lower gain is captured between two captures at the highest, which cancels a steady fade."""
    count = _PERIOD * _PERIODS
    for asked_db in itertools.count(0, BACKOFF_STEP_DB):
        upper, top_db, clipped = radio.capture_at(asked_db, count)
        if not clipped:
            break
    errors_db, before = {top_db: 0.0}, _level(upper)
    for step_db in range(BACKOFF_STEP_DB, SPAN_DB + 1, BACKOFF_STEP_DB):
        lower, backoff_db, _ = radio.capture_at(asked_db + step_db, count)
        upper, _, _ = radio.capture_at(asked_db, count)
        level, after = _level(lower), _level(upper)
        if min(level, before, after) < _FAINTEST:
            break
        fall_db = 10 * math.log10(math.sqrt(before * after) / level)
        errors_db.setdefault(backoff_db, fall_db - (backoff_db - top_db))
        before = after
    return GainSteps(radio.take_overflows(), tuple(sorted(errors_db.items())))


def _level(samples: Samples) -> float:
    """A probe has the same power in each period, so the median leaves out pulses of interference."""
    return float(np.median(np.var(samples.reshape(_PERIODS, _PERIOD), axis=1)))
