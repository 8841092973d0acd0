"""The signs that some of a file's values are not measurements. They are the same for every form."""

import logging
from collections.abc import Iterator

import numpy as np

from sdrcoop.arrays import Floats, Ints
from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.context import DBM, Context
from sdrcoop.routing.gainfiles.measurements import Measurements
from sdrcoop.routing.gainfiles.options import MAX_DB

_BYTE_ENDS = (127, 128, -127, -128)  # What radios and drivers report for "no reading".
_ROUND_NUMBERS = (99, -99, 100, -100, 200, -200, -1)  # What people write for it.
_APART_DB = 10
_FAR_APART_DB = 25
_ALONE_DB = 50
_OUTLIER_DB = 15
_OUTLIER_DEVIATIONS = 7.5  # Median absolute deviations: five standard ones.
_MOVED_DB = 1.5
_WATT_DBM = 30

_log = logging.getLogger(__name__)


def ordinary(values: Floats, placeholders: tuple[int, ...] = (0, *_BYTE_ENDS, *_ROUND_NUMBERS)) -> Floats:
    """The values that are not a common placeholder."""
    chosen = np.abs(values) < MAX_DB
    for placeholder in placeholders:
        chosen &= values != placeholder
    return values[chosen]


def check_ratios(found: Measurements, units: str, context: Context) -> None:
    """For linear values."""
    values = found.values
    for wrong, problem in ((values < 0, "negative"), (values > 10 ** (MAX_DB / 10), f"over {MAX_DB:g} dB")):
        if wrong.any():
            where, value = found.first(wrong)
            raise InputError(
                f"{where}: a linear {'SNR' if units == 'linear' else 'gain'} of {value:g} is {problem}. "
                f"{_placeholder_advice(value, context)} If not, check the units."
            )
    if units == "ratio" and (values > 1).any():
        _log.warning(
            "%s: a path gain of %g is above 1, so more arrives than is sent.", *found.first(values > 1)
        )
    if units == "linear" and (values > 0).any() and not (values > 1e-4).any():
        path = context.say(tx_power_dbm=DBM, noise_dbm=DBM)
        _log.warning("Every SNR is below -40 dB. If the values are path gains, give %s.", path)


def check_levels(found: Measurements, units: str, context: Context) -> None:
    """For values in dB."""
    values, usual = found.values, ordinary(found.values)
    if units in ("loss", "gain"):
        _check_sign(found, usual, units, context)
    elif (values > MAX_DB).any():
        where, value = found.first(values > MAX_DB)
        linear = f" If the values are linear SNRs, give {context.say(units='linear')}."
        raise InputError(
            f"{where}: {value:g} is over {MAX_DB:g} dB, which no link is. "
            + _placeholder_advice(value, context)
            + linear * (units == "db" and found.units is None)
        )
    if units == "dbm" and (values > _WATT_DBM).any():
        where, value = found.first(values > _WATT_DBM)
        advice = _placeholder_advice(value, context)
        if usual.size and np.median(usual) > 0:
            losses = context.say(units="loss", tx_power_dbm=DBM)
            advice = f"Convert the values to dBm. If they are path losses, give {losses}."
        raise InputError(f"{where}: {value:g} dBm is over a watt, so it is not received power. {advice}")

    unit = "dBm" if units == "dbm" else "dB"
    doubted = False
    for value, certain, (low, high) in _lone_placeholders(values, zero=units != "db"):
        chosen, doubted = values == value, True
        problem = (
            f"{found.first(chosen)[0]} has exactly {value:g} {unit}, apart from the other values "
            f"({low:g} to {high:g}). {_placeholder_advice(value, context)}"
        )
        strongest = (value > high) != (units == "loss")
        links = found.links
        averaged = links is not None and np.isin(links[chosen], links[~chosen & ~np.isnan(values)]).any()
        if certain and (strongest or averaged):
            raise InputError(f"{problem} If it is a measurement, write it as {value + 0.001:g}.")
        _log.warning("Note that %s It is used as it stands.", problem)
    if usual.size and not doubted:
        _check_strongest(found, usual, units, context)


def _check_strongest(found: Measurements, usual: Floats, units: str, context: Context) -> None:
    best = usual.min() if units == "loss" else usual.max()
    lead = np.abs(usual[usual != best] - best).min(initial=np.inf)
    if _ALONE_DB <= lead < np.inf:
        problem = f"{lead:.0f} dB stronger than any other value"
    elif units in ("dbm", "dbfs") and best > 0:
        problem = "a very high power to receive"
    else:
        return
    where = found.first(found.values == best)[0]
    _log.warning("Note that %s has %g, %s. %s", where, best, problem, _placeholder_advice(best, context))


def check_noise(found: Measurements, noise: Floats, context: Context) -> None:
    wrong = [value for value, certain, _ in _lone_placeholders(noise, zero=True) if certain]
    if wrong := [*wrong, *noise[(noise > _WATT_DBM) | (noise < -MAX_DB)][:1]]:
        raise InputError(
            f"{found.first(noise == wrong[0])[0]} has a noise of {wrong[0]:g}, which is no noise level. "
            f"If it stands for no measurement, give {context.say(missing=wrong[0], noise_dbm=DBM)}."
        )


def _check_sign(found: Measurements, usual: Floats, units: str, context: Context) -> None:
    sign, other = (1, "gain") if units == "loss" else (-1, "loss")
    wrong = sign * found.values < 0
    if wrong.any():
        where, value = found.first(wrong)
        advice = _placeholder_advice(value, context)
        if usual.size and sign * np.median(usual) < 0:
            meant = "linear" if 0 < np.median(usual) < 1 else other
            kind = "linear path gains" if meant == "linear" else f"path {other} in dB"
            advice = f"If the values are {kind}, give {context.say(units=meant)}."
        raise InputError(f"{where}: at a path {units} of {value:g} dB, more arrives than is sent. {advice}")
    if np.isnan(found.values).all() and context.account.dropped[f"beyond {MAX_DB:g} dB"]:
        raise InputError(
            f"every path {units} is beyond {MAX_DB:g} dB. If they are ratios, convert them to dB."
        )
    if usual.size and np.abs(usual).max() <= 1:
        _log.warning("Every path %s is within 1 dB of 0. Check that the values are in dB.", units)


def _lone_placeholders(values: Floats, zero: bool) -> Iterator[tuple[float, bool, tuple[float, float]]]:
    """Each common placeholder outside the other values, whether it surely is one, and their range."""
    sure = (*_BYTE_ENDS, *(0,) * zero)
    for value in (*sure, *_ROUND_NUMBERS):
        if (value == -1 and not zero) or not (values == value).any():
            continue
        others = ordinary(values, (*sure, value))
        if others.size:
            gap = max(others.min() - value, value - others.max())
            if gap >= (_FAR_APART_DB if value in _ROUND_NUMBERS else _APART_DB if value else 0):
                yield value, value in sure and gap >= _APART_DB, (others.min(), others.max())


def _placeholder_advice(value: float, context: Context) -> str:
    return f"If it stands for no measurement, give {context.say(missing=value)}."


def check_outliers(found: Measurements, snr_db: Floats, context: Context) -> None:
    """Warn of values that lie far from the others of their link, and move its mean."""
    if found.links is None:
        return
    rows = np.flatnonzero(~np.isnan(snr_db))
    _, groups, counts = np.unique(found.links[rows], return_inverse=True, return_counts=True)
    if len(counts) == len(rows):
        return
    levels = snr_db[rows]
    distance = np.abs(levels - _medians(levels, groups, counts)[groups])
    far = distance > np.maximum(_OUTLIER_DB, _OUTLIER_DEVIATIONS * _medians(distance, groups, counts))[groups]
    mean = np.bincount(groups, levels) / counts
    moved = np.abs(mean - np.bincount(groups, levels * ~far) / np.bincount(groups, ~far))
    # Of two values neither is the odd one, but they may still disagree.
    pair = (counts[groups] == 2) & (2 * distance > _FAR_APART_DB)
    shift = np.where(pair, distance, far * moved[groups])
    if shift.max() > _MOVED_DB:
        worst = shift == shift.max()
        index = int(rows[worst][np.argmax(distance[worst])])
        where, value = found.first(np.arange(len(snr_db)) == index)
        affected = len(np.unique(groups[shift > _MOVED_DB]))
        if pair[worst].all():
            problem, advice = f"is {2 * shift.max():.0f} dB from the other value of {found.link(index)}", ""
        else:
            problem = (
                f"is an outlier, and outliers move the mean of {found.link(index)} by {shift.max():.1f} dB"
            )
            extreme = value in (np.nanmin(found.values), np.nanmax(found.values)) and value.is_integer()
            advice = f" {_placeholder_advice(value, context)}" if extreme else ""
        _log.warning(
            "Note that %s, %g, %s. All values are averaged, on %d such link(s).%s",
            *(where, value, problem, affected, advice),
        )


def _medians(values: Floats, groups: Ints, counts: Ints) -> Floats:
    ordered, starts = values[np.lexsort((values, groups))], np.cumsum(counts) - counts
    return np.asarray((ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2)
