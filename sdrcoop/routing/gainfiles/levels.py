"""From a file's values to a network of SNRs."""

import logging

import numpy as np

from sdrcoop.arrays import Flags, Floats
from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles import checks
from sdrcoop.routing.gainfiles.context import DBM, Context
from sdrcoop.routing.gainfiles.measurements import Measurements
from sdrcoop.routing.gainfiles.options import MAX_DB
from sdrcoop.routing.gainfiles.units import MEANINGS, PATH_UNITS, settle_units
from sdrcoop.routing.network import Network

_log = logging.getLogger(__name__)


def snr_network(found: Measurements, context: Context, other_way: str = "") -> Network:
    """Check the values, turn them into SNRs, and average each link's in dB.

    `other_way` is advice for a user who does not know the noise or the transmit power.
    """
    values, size = found.values, len(found.names)

    def drop(chosen: Flags, reason: str) -> None:
        context.account.dropped[reason] += int(chosen.sum())
        values[chosen] = np.nan

    drop(_is_missing(values, context), "given as missing")
    units = settle_units(found, context)
    if units in ("linear", "ratio"):
        with np.errstate(over="ignore"):
            values **= 2 if found.is_complex else 1
        checks.check_ratios(found, units, context)
        drop(values == 0, "of 0, for no link")
        level_db = 10 * np.log10(values)
    else:
        drop(np.abs(values) > MAX_DB if units in PATH_UNITS else values < -MAX_DB, f"beyond {MAX_DB:g} dB")
        checks.check_levels(found, units, context)
        level_db = -values if units == "loss" else values
    context.account.units = ("complex h, with |h|² as " if found.is_complex else "") + MEANINGS[units]
    snr_db = level_db + _offset_db(found, units, context, other_way)
    context.account.used = int((~np.isnan(snr_db)).sum())

    if found.links is None:
        if found.is_complex and not np.allclose(table := values.reshape(size, size), table.T, 0.2, 0, True):
            _log.warning("The rows of the channel matrix are read as transmitters. In y = Hx they receive.")
        if units == "linear":
            return Network(tuple(found.names), np.nan_to_num(values).reshape(size, size))
        return Network.from_db(found.names, snr_db.reshape(size, size))
    checks.check_outliers(found, snr_db, context)
    heard = ~np.isnan(snr_db)
    total = np.bincount(found.links[heard], snr_db[heard], size**2)
    count = np.bincount(found.links[heard], minlength=size**2)
    mean_db = np.divide(total, count, out=np.full(size**2, np.nan), where=count > 0)
    return Network.from_db(found.names, mean_db.reshape(size, size))


def _is_missing(values: Floats, context: Context) -> Flags:
    """A placeholder such as -99.9 may have been saved in single precision."""
    chosen = np.zeros(len(values), dtype=bool)
    for number in context.missing_numbers:
        with np.errstate(over="ignore"):
            chosen |= (values == number) | (values == float(np.float32(number)))
    return chosen


def _offset_db(found: Measurements, units: str, context: Context, other_way: str) -> Floats | float:
    """What turns a level into an SNR: the transmit power, if it is a path's, minus the noise."""
    options = context.options
    if found.noise is not None:
        found.noise[_is_missing(found.noise, context) | np.isnan(found.values)] = np.nan
        checks.check_noise(found, found.noise, context)
    terms = (
        ("tx_power_dbm", "transmit power", found.tx_power_dbm, units in PATH_UNITS, 1),
        ("noise_dbm", "noise", found.noise, units not in ("db", "linear"), -1),
    )
    offset: Floats | float = 0.0
    lacking, where = {}, ""
    for key, what, column, needed, sign in terms:
        given = getattr(options, key)
        if given is not None and (not needed or units == "dbfs"):
            _log.warning("The %s that was given is not used: the values are %s.", what, MEANINGS[units])
            given = None
        if not needed:
            continue
        if column is None and given is None:
            lacking[key] = what
        elif column is None:
            offset = offset + sign * given
            context.account.units += f", {what} {given:g} dBm"
        else:
            empty = ~(np.abs(column) <= MAX_DB) & ~np.isnan(found.values)
            if given is not None:
                role = key.removesuffix("_dbm")
                _log.warning(
                    "The %s that was given is used only where the file has none. To use it for every link, "
                    "give %s.",
                    *(what, context.say(columns={role: ""})),
                )
            elif empty.any():
                lacking[key], where = what, f" at {found.first(empty)[0]}"
            offset = offset + sign * np.where(empty, np.nan if given is None else given, column)
            context.account.units += f", {what} from the file"
    if lacking:
        remedy = "Fill it in." if units == "dbfs" else f"Give {context.say(**dict.fromkeys(lacking, DBM))}."
        raise InputError(
            f"the values are {MEANINGS[units]}, and routing needs SNRs. That takes the "
            f"{' and the '.join(lacking.values())}, which the file lacks{where}. {remedy}{other_way}"
        )
    if options.noise_dbm is not None and options.noise_dbm > 0:
        _log.warning("A noise of %+g dBm is far above any receiver's. Is its sign lost?", options.noise_dbm)
    return offset
