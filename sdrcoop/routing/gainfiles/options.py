"""What a gain file cannot say for itself, and the limits on what it may hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from sdrcoop.errors import InputError
from sdrcoop.names import suggest
from sdrcoop.routing.rates import check_choice

Units: TypeAlias = Literal["db", "dbm", "linear", "loss", "gain"]

MAX_NODES = 5000
MAX_DB = 200.0
"""No SNR or power is higher. One below its negative is a placeholder, such as -999, for no link."""

LINK_ROLES = ("tx", "rx", "value", "real", "imag", "noise", "tx_power", "channel", "frequency", "ok")
POSITION_ROLES = ("name", "x", "y", "z", "latitude", "longitude")
_OTHER_SPELLINGS = {"lat": "latitude", "lon": "longitude", "height": "z", "tx-power": "tx_power"}


@dataclass(frozen=True)
class GainFileOptions:
    """What `read_gains` must be told about a file. Each field is also a flag of `route` and `simulate`.

    In dB, the SNR of a link is its received power minus the noise. The received power is the transmit power
    minus the path loss, or plus the path gain.

    Attributes:
        units: What the values are: `db` or `linear` for SNR, `dbm` for received power, and `loss` or `gain`
            for path loss or path gain in dB. With `tx_power_dbm`, `linear` is a path's power gain. By
            default the column's title says, and a bare table is SNR in dB.
        noise_dbm: The receivers' noise, where the file has none.
        channel: Use only this channel of a list. By default all are averaged.
        path_loss_exponent: For positions.
        snr_at_1m_db: For positions.
        frequency_hz: Use only this frequency. It is required of a file that has several.
        tx_power_dbm: The transmit power, for path losses, path gains and complex channels.
        columns: Which column plays which role, as `"tx=src,rx=dst,value=3"` or as a mapping. A column is
            given by its title, or by its number from 1. An empty title leaves the role unfilled.
        missing: One or more placeholders that stand for no measurement, such as 127 or `"timeout"`.
        table: The sheet of a workbook, the array of a `.mat` or `.npz` file, or the member of a JSON object.

    Raises:
        InputError: A value is out of range, or `columns` names an unknown role.

    >>> GainFileOptions(columns="tx=srcmac, rx=mac").roles
    {'tx': 'srcmac', 'rx': 'mac'}
    """

    units: Units | None = None
    noise_dbm: float | None = None
    channel: int | None = None
    path_loss_exponent: float = 2.0
    snr_at_1m_db: float = 0.0
    frequency_hz: float | None = None
    tx_power_dbm: float | None = None
    columns: str | Mapping[str, str | int] | None = None
    missing: float | str | Sequence[float | str] | None = None
    table: str | None = None

    def __post_init__(self) -> None:
        if self.units is not None:
            check_choice("units", self.units, get_args(Units))
        for what, dbm in (("noise", self.noise_dbm), ("transmit power", self.tx_power_dbm)):
            if dbm is not None and not abs(dbm) <= MAX_DB:
                raise InputError(f"the {what} must be within ±{MAX_DB:g} dBm, not {dbm}.")
        if self.frequency_hz is not None and not 0 < self.frequency_hz < 1e15:
            raise InputError(f"the frequency must be a positive number of hertz, not {self.frequency_hz}.")
        roles = self.roles.keys()
        if roles & LINK_ROLES and roles & POSITION_ROLES:
            raise InputError(f"the columns {', '.join(roles)} mix links with positions. Give one kind.")

    @property
    def roles(self) -> dict[str, str]:
        """`columns`, as a column for each role."""
        if isinstance(self.columns, str):
            parts = [part.partition("=") for part in self.columns.split(",") if part.strip()]
            if not all(equals for _, equals, _ in parts):
                raise InputError(f"write the columns as tx=TITLE,rx=TITLE,value=TITLE, not {self.columns!r}.")
            pairs = [(role, title) for role, _, title in parts]
        else:
            pairs = [(role, str(title)) for role, title in (self.columns or {}).items()]
        roles: dict[str, str] = {}
        for word, title in pairs:
            role = _OTHER_SPELLINGS.get(word.strip().casefold(), word.strip().casefold())
            if role not in (known := LINK_ROLES + POSITION_ROLES):
                raise InputError(f"{word.strip()!r} is not a role that a column has. {suggest(role, known)}")
            if role in roles:
                raise InputError(f"two columns are given for {role!r}. Give one.")
            roles[role] = title.strip()
        return roles

    @property
    def placeholders(self) -> list[str]:
        """`missing`, as a list of cells."""
        given = () if self.missing is None else self.missing
        return [
            str(each).strip()
            for each in (given if isinstance(given, Sequence) and not isinstance(given, str) else [given])
        ]


class SeveralFrequenciesError(InputError):
    """A gain file holds several frequencies, and none was chosen."""


class UnknownFormError(InputError):
    """Rows of cells are neither links, nor positions, nor a square table."""


def check_size(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"there are more than {MAX_NODES:,} nodes, which is the limit for a gain file.")
