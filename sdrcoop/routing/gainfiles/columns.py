"""Which column of a list of links holds what."""

import logging
import re
from dataclasses import dataclass

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.context import DBM, Context
from sdrcoop.routing.gainfiles.grid import as_complex, heading
from sdrcoop.routing.gainfiles.header import Header
from sdrcoop.routing.gainfiles.units import MEANINGS, PATH_UNITS, units_advice

_SENDS = "(tx|src|from|source|sender|transmitter)"
_HEARS = "(rx|dst|dest|to|destination|receiver|target)"
_ADDRESS = "(mac|addr|address|eui|eui64|ip|host|mote|radio|station|device|nem)"
TX = f"{_SENDS}(node)?(id|name)?"
RX = f"{_HEARS}(node)?(id|name)?"

_MEAN = "(mean|avg|average|median)?"
_POWER = "(rssi|rss|(rx|received)(power|level))"
_OTHER_SNR = "((rx)?sinr|(rx|link)snr|snir)"
_OTHER_POWER = "(rxrssi|rsrp|rsl|prx|rxpwr|(rx|received)?signal(strength|level|power)?)"
_PATH_GAIN = "((path|channel|link)gain|s21)"
UNSURE_POWER = f"{_MEAN}(power|gain){_MEAN}(dbm?)?"
"""It may be the transmitter's setting."""
# What a column of values may be titled, and the units that it may have, in order of preference.
_VALUES = (
    (f"{_MEAN}snr{_MEAN}db", ("db",)),
    (f"{_MEAN}snr{_MEAN}lin(ear)?", ("linear",)),
    (f"{_MEAN}{_POWER}{_MEAN}dbm", ("dbm",)),
    (f"{_MEAN}rssi{_MEAN}", ("dbm",)),
    (f"{_MEAN}({_POWER}|power){_MEAN}dbfs", ("dbfs",)),
    (f"{_MEAN}{_OTHER_SNR}{_MEAN}db", ("db",)),
    (f"{_MEAN}({_OTHER_POWER}{_MEAN}dbm|rxrssi)", ("dbm",)),
    (f"{_MEAN}((path|link|propagation)loss{_MEAN}(db)?|(loss|pl){_MEAN}db)", ("loss", "gain")),
    (f"{_MEAN}{_PATH_GAIN}{_MEAN}db", ("gain", "loss")),
    (f"{_MEAN}{_PATH_GAIN}{_MEAN}", ("gain", "loss", "linear")),
    (f"{_MEAN}power{_MEAN}dbm", ("dbm",)),
    (f"{_MEAN}snr{_MEAN}", ()),
    (f"{_MEAN}{_OTHER_SNR}{_MEAN}", ()),
    (f"{_MEAN}({_POWER}|power|gain|value|weight){_MEAN}(db|lin|linear)?", ()),
    (f"{_MEAN}atten(uation)?{_MEAN}(db)?", ("loss", "gain")),
    (f"{_MEAN}({_OTHER_POWER}|loss|h){_MEAN}", ()),
)
_NOISE = f"{_MEAN}(rx)?noise(floor|power|level)?"
_TX_POWER = "((tx|transmit|transmitted)(power|pwr)|ptx)(dbm)?"
_DELIVERIES = "pdr|prr|(num|n|packets?)?(received|rx)(count|packets)|(num|packets)(received|rx)|received"
_REAL, _IMAG = "h?(re|real)h?", "h?(im|imag|imaginary)h?"

_NO = frozenset({"0", "false", "no", "n", "f"})
_YES = frozenset({"1", "1.0", "true", "yes", "y", "t"})
_FAILED = frozenset(
    {"fail", "failed", "failure", "bad", "error", "err", "invalid", "timeout", "lost", "nok", "corrupt"}
    | {"crc_error", "crc error", "crc_fail", "crc fail", "crc_bad", "bad_crc", "bad crc", "corrupted"}
)
# The titles of columns that mark a row as failed, and the cells that do. A number is no mark under a
# title that could also count packets, or hold a status code.
_MARKS = (
    ("(crc|fcs|checksum)(ok|valid|pass|passed|good)?|(is)?(valid|ok)|success|expected|heard", _NO | _FAILED),
    ("(crc|fcs)(error|err|fail|failed|bad)|bad(crc|fcs)|invalid|corrupt(ed)?", _YES | _FAILED),
    ("(crc|rx)?(status|result)|received|decoded|passed", _FAILED | {"false", "no"}),
    ("error|fail|failed|lost|timeout", _FAILED | {"true", "yes"}),
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LinkColumns:
    tx: int
    rx: int
    value: int
    imag: int | None
    """With this, `value` is the real part of a channel."""
    units: str | None
    noise: int | None
    tx_power: int | None
    marks: list[tuple[int, frozenset[str]]]
    deliveries: int | None
    """A column that counts the packets that arrived, or gives their share."""
    other_way: str
    """Advice on another column that could give the SNR."""


def is_value_title(title: str) -> bool:
    return any(re.fullmatch(pattern, heading(title)) for pattern, _ in _VALUES)


def is_zero(cell: str) -> bool:
    return "0" in cell and not cell.strip("0.,%")


def choose_columns(header: Header, context: Context, bare: bool) -> LinkColumns:
    """With `bare`, a column that does not give its units is taken as a table's cells are."""
    tx, rx = header.fill("tx", TX, context), header.fill("rx", RX, context)
    if tx is None or rx is None:
        raise InputError(lacking_columns(header, context))
    imag = None
    if "value" not in context.roles and (context.roles.keys() & {"real", "imag"} or not _candidates(header)):
        value, imag = header.fill("real", _REAL, context), header.fill("imag", _IMAG, context)
    units: str | None = context.options.units
    if imag is None or value is None:
        imag = None
        value, units = _choose_value(header, context)
    if len({tx, rx, value}) < 3:
        raise InputError("the transmitter, the receiver and the value must be three different columns.")
    if units == "linear" and re.search(_PATH_GAIN, header.keys[value]):
        units = "ratio"
    title = header.titles[value]
    rows = header.first_rows(100)
    is_complex = imag is not None or any(as_complex(cell) for row in rows for cell in row[value : value + 1])
    if units is None and not bare and not is_complex:
        choices = ("db", "linear") if re.search("si?nr", header.keys[value]) else ()
        other = (
            f" If the received level is another of {header.listing()}, name it with "
            f"{context.say(columns={'value': 'TITLE'})}."
        )
        raise InputError(
            f"the column {title!r} could be SNR in dB, linear SNR or dBm"
            f"{'' if choices else ', or a path loss or gain'}. {units_advice(context, *choices)}"
            + other
            * (len(header.titles) > 3 and not choices and "value" not in context.roles)
        )

    noise = None
    is_path = units in PATH_UNITS or (units in (None, "linear") and context.options.tx_power_dbm is not None)
    if units == "dbfs":
        if (noise := header.fill("noise", f"{_NOISE}dbfs", context)) is None:
            raise InputError(
                f"the column {title!r} needs the noise in dBFS beside it to give SNRs. Name that column "
                f"with {context.say(columns={'noise': 'TITLE'})}."
            )
    elif units == "dbm" or is_path:
        noise = header.fill("noise", f"{_NOISE}(dbm)?", context)
    # Where the values do not need it, the transmit power is only watched for changes.
    powers = header.matching(_TX_POWER)
    tx_power = header.fill("tx_power", _TX_POWER, context) if is_path or len(powers) < 2 else None
    if "ok" in context.roles:
        marks = [(ok, _NO | _FAILED) for ok in [header.fill("ok", "", context)] if ok is not None]
    else:
        marks = [(column, cells) for pattern, cells in _MARKS for column in header.matching(pattern)]
    marks = [(column, cells) for column, cells in marks if column not in (tx, rx, value)]
    counts = [] if "ok" in context.roles else header.matching(_DELIVERIES)
    deliveries = counts[0] if counts and units in ("dbm", "dbfs") else None
    other_way = "" if units in ("db", "linear") else _snr_advice(header, value, context)
    return LinkColumns(tx, rx, value, imag, units, noise, tx_power, marks, deliveries, other_way)


def _candidates(header: Header) -> list[tuple[str, tuple[str, ...]]]:
    return [(pattern, units) for pattern, units in _VALUES if header.has(pattern)]


def _choose_value(header: Header, context: Context) -> tuple[int, str | None]:
    given, found = context.options.units, _candidates(header)
    if context.roles.get("value"):
        value = header.fill("value", "", context)
        assert value is not None
        units = next((units for pattern, units in found if value in header.matching(pattern)), ())
        units = units or (("dbm",) if re.search(r"dbm\b", header.keys[value]) else ())
        if given and units and given not in units:
            title = header.titles[value]
            _log.warning("The column %r is read as %s, against its title.", title, MEANINGS[given])
        return value, given or next(iter(units), None)
    for pattern, units in found:
        if given in (None, *units) or not (units or (given in PATH_UNITS and "snr" in pattern)):
            value = header.fill("value", pattern, context)
            if value is not None:
                return value, given or next(iter(units), None)
    if found and given:
        column = header.matching(found[0][0])[0]
        raise InputError(
            f"the column {header.titles[column]!r} contradicts the units {given!r}. Leave the units out, or "
            f"name the column that has them with {context.say(columns={'value': 'TITLE'})}. "
            f"The columns are {header.listing()}."
        )
    raise InputError(
        f"none of the columns {header.listing()} is known to hold the links' strength. Name the one that "
        f"does with {context.say(columns={'value': 'TITLE'})}, and give its units. {units_advice(context)}"
    )


def _snr_advice(header: Header, value: int, context: Context) -> str:
    for column in header.matching(f"{_MEAN}(snr|{_OTHER_SNR}){_MEAN}(db)?"):
        if column != value:
            flags = context.say(columns={"value": header.name_of(column)}, units="db")
            return f" If the column {header.titles[column]!r} is the SNR in dB, use that instead: {flags}."
    return ""


def lacking_columns(header: Header, context: Context) -> str:
    """What a header lacks to be a list of links, and the options that are likely to mend that."""

    def guess(role: str, *patterns: str) -> str:
        for pattern in patterns:
            if len(columns := header.matching(pattern)) == 1:
                return context.roles.get(role) or header.name_of(columns[0])
        return context.roles.get(role) or "TITLE"

    tx, rx = guess("tx", TX, f"{_SENDS}{_ADDRESS}"), guess("rx", RX, f"{_HEARS}{_ADDRESS}")
    if (tx == "TITLE") != (rx == "TITLE"):
        tx, rx = (guess("", f"{_ADDRESS}|node(id)?") if end == "TITLE" else end for end in (tx, rx))
    roles = {"tx": tx, "rx": rx, "value": guess("value", *(pattern for pattern, _ in _VALUES))}
    units = next((units for pattern, units in _VALUES if re.fullmatch(pattern, heading(roles["value"]))), ())
    needs = {"tx_power_dbm": DBM} if units and units[0] in PATH_UNITS else {}
    if units and units[0] in ("dbm", *PATH_UNITS) and not header.has(f"{_NOISE}(dbm)?"):
        needs["noise_dbm"] = DBM
    lacking = [
        role
        for role, pattern in (("tx", TX), ("rx", RX))
        if not (context.roles.get(role) or header.has(pattern))
    ]
    condition = "For a list of links" if "TITLE" in (tx, rx) else f"If {tx!r} sends and {rx!r} receives"
    return (
        f"the columns are {header.listing()}, and a list of links lacks "
        f"{' and '.join(lacking or ['tx or rx'])} among them. {condition}, give "
        f"{context.say(columns=roles, **needs)}{'' if units else ', and the units'}."
    )
