"""Telling a channel's slow drift from its fast fading, in a scheme's limit as the probes followed it.

Drift is taken out of a threshold, since it would make schemes differ by when they were measured. Fading that
is over within about a second is part of the channel, and its errors stay in.
"""

import numpy as np

from sdrcoop.arrays import Flags, Floats

STEADY_DB = 0.15
"""A limit that stays this near its mean has not moved."""

FADING_DB = 0.3
"""Links or limits with a smaller deviation do not fade enough to matter."""

_QUIET_DB = 0.1
_JUMP_DB = 0.5
_LEAST_REACH = 16
"""An average takes this many bursts on each side, or it would take a burst's own fade out."""
_FADE_STEPS = 20
"""About a second. Bursts that are closer together may meet the same fade."""


def slow_part(limits_db: Floats, steps: Floats) -> Floats:
    """The limit that held at each of a series of bursts, without fast fading. `steps` are their times.

    It is the moving average whose width best predicts each value, from those that are too far from it to
    share its fade. Where the nearest of them predict it best, and well, nothing fades, and the series is
    followed as it is.
    """
    count = len(limits_db)
    if np.abs(limits_db - limits_db.mean()).max() < STEADY_DB:
        return np.full(count, limits_db.mean())
    if _is_quiet(limits_db):
        # A jump that lasts one burst is a fade. So is one at the end, until the next burst bears it out.
        before, after = np.r_[limits_db[:1], limits_db[:-1]], np.r_[limits_db[1:], limits_db[-2]]
        median = np.median([before, limits_db, after], axis=0)
        return np.where(np.abs(limits_db - median) > _JUMP_DB, median, limits_db)
    near = np.searchsorted(steps, steps - _FADE_STEPS, "right"), np.searchsorted(steps, steps + _FADE_STEPS)
    told = near[1] - near[0] < count
    if np.count_nonzero(told) < 3:
        return np.full(count, limits_db.mean())
    reaches = 2 ** np.arange(count.bit_length() + 1)[:, None]
    first, last = np.maximum(near[0] - reaches, 0), np.minimum(near[1] + reaches, count)
    running = np.concatenate([[0], np.cumsum(limits_db)])
    sums, sizes = running[last] - running[first], last - first
    far_sums, far_sizes = sums - (running[near[1]] - running[near[0]]), sizes - (near[1] - near[0])
    misfits = ((far_sums[:, told] / far_sizes[:, told] - limits_db[told]) ** 2).mean(axis=1)
    # A few fades may look like a drift by chance, so they are asked for a better fit.
    fades = float(np.sum(1 / (near[1] - near[0])))
    if np.argmin(misfits) <= 1 and misfits[0] < 0.5 * limits_db.var() * fades / (fades + 5):
        return limits_db
    wide = min(_LEAST_REACH.bit_length(), len(misfits)) - 1
    best = wide + int(np.argmin(misfits[wide:]))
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
