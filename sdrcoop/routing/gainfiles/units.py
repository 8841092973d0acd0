"""What a file's values are, and the signs that they are not what was assumed."""

import logging
import re

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.checks import ordinary
from sdrcoop.routing.gainfiles.context import DBM, Context
from sdrcoop.routing.gainfiles.measurements import Measurements
from sdrcoop.routing.gainfiles.options import MAX_DB

MEANINGS = {
    "db": "SNR in dB",
    "linear": "linear SNR",
    "dbm": "received power in dBm",
    "dbfs": "received power in dBFS",
    "loss": "path loss in dB",
    "gain": "path gain in dB",
    "ratio": "linear path gain",
}
PATH_UNITS = ("loss", "gain", "ratio")

_LOSS = r"\b(pathloss|loss(es)?\b|attenuation|atten\b|pl\b)"
_NOT_SNR = (
    rf"{_LOSS}|\b(dbm|rssi?|linear|lin|mw|distances?|pdr|prr|lqi|etx|(path|channel) ?gains?|received power)\b"
)
_log = logging.getLogger(__name__)


def units_advice(context: Context, *choices: str) -> str:
    """What to give for each of those meanings. The user knows which is true."""
    sentences = []
    for units in choices or ("db", "linear", "dbm", "loss", "gain"):
        settings = {"units": "linear" if units == "ratio" else units}
        if units in PATH_UNITS:
            settings["tx_power_dbm"] = DBM
        if units not in ("db", "linear"):
            settings["noise_dbm"] = DBM
        sentences.append(f"For {MEANINGS[units]}, give {context.say(**settings)}.")
    return " ".join(sentences)


def settle_units(found: Measurements, context: Context) -> str:
    """One of `MEANINGS`."""
    options = context.options
    units = found.units or options.units
    is_snr = bool(re.search(r"\bsi?nr", found.words))
    is_loss = bool(re.search(_LOSS, found.words)) and not is_snr
    if found.is_complex:
        units = _complex_units(found, units, context)
    if units == "linear" and options.tx_power_dbm is not None and not is_snr:
        return "ratio"
    if units is None and is_loss and options.tx_power_dbm is not None:
        return "loss"
    if units in (None, "db", "linear", "dbm") and is_loss:
        heard = ordinary(found.values)
        if heard.size and heard.min() >= 30 and np.median(heard) >= 40:
            raise InputError(
                f"the values, {heard.min():g} to {heard.max():g}, are labelled as path losses, and "
                f"SNR = power - loss - noise. {units_advice(context, 'loss')}"
            )
    if units in (None, "db"):
        _check_snr_is_meant(found, context, is_snr, is_loss)
    return units or "db"


def _complex_units(found: Measurements, units: str | None, context: Context) -> str:
    if units in ("linear", "ratio"):
        return units
    if units == "gain" or (units is None and context.options.tx_power_dbm is not None):
        return "ratio"
    path = context.say(units="gain", tx_power_dbm=DBM, noise_dbm=DBM)
    raise InputError(
        f"the values are complex channels h, not real numbers in dB. If |h|² is the path gain, give {path}. "
        f"If |h|² is already the SNR, give {context.say(units='linear')}."
    )


def _check_snr_is_meant(found: Measurements, context: Context, is_snr: bool, is_loss: bool) -> None:
    options, heard = context.options, ordinary(found.values)
    low, middle, high = (heard.min(), np.median(heard), heard.max()) if heard.size else (np.nan,) * 3
    seen = f"the values, {low:g} to {high:g},"
    like_loss = low >= 25 and middle >= 30
    if options.tx_power_dbm is not None and not is_snr:
        raise InputError(
            "a transmit power was given, which does not apply to SNRs. "
            + units_advice(context, "loss", "gain", "ratio")
            + " For SNRs, leave it out."
        )
    if options.units == "db":
        if is_loss:
            _log.warning("The values are labelled as losses, but are read as SNRs because of the units.")
        return

    stated = found.units == "db" or (is_snr and "db" in found.words.split())
    if not stated:
        _check_bare_values(found, context, like_loss)
    elif found.units is None:
        return

    def advice(*choices: str) -> str:
        other = "If so, correct the column's title." if stated else units_advice(context, *choices)
        return f"{other} If they really are SNRs, give {context.say(units='db')}."

    if high < 0 and middle < -40:
        raise InputError(f"{seen} look like dBm or path gains, not SNRs. {advice('dbm', 'gain')}")
    if not stated and low >= 40 and middle >= 70:
        raise InputError(f"{seen} look like path losses. {advice('loss')}")
    if middle >= 70 or (not stated and (like_loss or middle >= 60)):
        _log.warning("Note that %s are read as SNRs, but may be path losses. %s", seen, advice("loss"))
    elif not stated and (high < -20 or middle < -40):
        _log.warning(
            "Note that %s are read as SNRs, but may be dBm or path gains. %s", seen, advice("dbm", "gain")
        )


def _check_bare_values(found: Measurements, context: Context, like_loss: bool) -> None:
    if hint := re.search(_NOT_SNR, found.words):
        word = "dbm" if "dbm" in found.words.split() else hint[0]
        other = "Distances and delivery ratios are not read. " if re.match("dist|p.r|lqi|etx", word) else ""
        raise InputError(
            f"the table is labelled {word!r}, so it may not be SNR in dB. {other}{units_advice(context)}"
        )
    if context.options.noise_dbm is not None:
        raise InputError(
            "a noise level was given, but the table's units were not. "
            + (units_advice(context, "loss") if like_loss else units_advice(context, "dbm", "loss", "gain"))
            + " For SNRs, leave the noise out."
        )
    heard: Floats = found.values[found.values >= -MAX_DB]
    if heard.size and heard.min() >= 0 and heard.max() <= 1:
        raise InputError(
            "every value is from 0 to 1, so the table may be linear and not in dB. "
            + units_advice(context, "linear", "ratio", "db")
        )
    if (heard == 0).any():
        _log.warning(
            "A 0 in the table is read as a link of 0 dB SNR. If it means no link, give %s. If not, give %s.",
            *(context.say(missing=0), context.say(units="db")),
        )
