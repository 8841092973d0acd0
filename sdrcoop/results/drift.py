"""Telling a channel's slow drift from its fast fading, in a scheme's limit as the probes followed it.

Drift is taken out of a threshold, since it would make schemes differ by when they were measured. Fading that
is over within a burst or two is part of the channel, and its errors stay in.
"""

import numpy as np

from sdrcoop.arrays import Flags, Floats

STEADY_DB = 0.15
"""A limit that stays this near its mean has not moved."""

_QUIET_DB = 0.1
_JUMP_DB = 0.5


def slow_part(limits_db: Floats) -> Floats:
    """The limit that held at each of a series of bursts, without fast fading.

    It is the moving average whose width best predicts each value from its neighbours. Where that is the
    narrowest, or where one burst's limit is much like the next one's, the series is followed as it is.
    """
    count = len(limits_db)
    if np.abs(limits_db - limits_db.mean()).max() < STEADY_DB:
        return np.full(count, limits_db.mean())
    if _is_quiet(limits_db):
        # A jump that lasts one burst is a fade. So is one at the end, until the next burst bears it out.
        before, after = np.r_[limits_db[:1], limits_db[:-1]], np.r_[limits_db[1:], limits_db[-2]]
        median = np.median([before, limits_db, after], axis=0)
        return np.where(np.abs(limits_db - median) > _JUMP_DB, median, limits_db)
    reaches = 2 ** np.arange(count.bit_length() + 1)[:, None]
    first, last = np.maximum(np.arange(count) - reaches, 0), np.minimum(np.arange(count) + reaches + 1, count)
    running = np.concatenate([[0], np.cumsum(limits_db)])
    sums, sizes = running[last] - running[first], last - first
    misfits = (((sums - limits_db) / (sizes - 1) - limits_db) ** 2).mean(axis=1)
    best = int(np.argmin(misfits))
    if misfits[0] < 0.5 * limits_db.var():
        return limits_db
    smooth: Floats = sums[best] / sizes[best]
    return smooth


def before_jumps(limits_db: Floats) -> Flags:
    """The two bursts before each sudden change of an otherwise quiet channel.

    The change came at an unknown time after the link's last probe, so their limits are not known.
    """
    doubtful = np.zeros(len(limits_db), np.bool_)
    if len(limits_db) > 1 and _is_quiet(limits_db):
        for jump in np.flatnonzero(np.abs(np.diff(limits_db)) > _JUMP_DB):
            doubtful[max(jump - 1, 0) : jump + 1] = True
    return doubtful


def _is_quiet(limits_db: Floats) -> bool:
    return bool(np.quantile(np.abs(np.diff(limits_db)), 0.75, method="lower") < _QUIET_DB)
