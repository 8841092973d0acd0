"""The keys of `[sim]` that state each link's SNR."""

from typing import Annotated, Literal

from msgspec import Meta, Struct


class LinkKeys(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    gains: str | None = None
    """A gain file, in place of positions. Loading makes the path absolute."""
    units: Literal["db", "dbm", "linear", "loss", "gain"] | None = None
    noise_dbm: float | None = None
    channel: int | None = None
    path_loss_exponent: Annotated[float, Meta(gt=0, le=10)] = 2.0
    snr_at_1m_db: Annotated[float, Meta(ge=-200, le=200)] = 20.0
    tx_power_dbm: float | None = None
    """The power at which the gain file's path losses or gains give its SNRs. It sets no radio's gain."""
    columns: str | dict[str, str] | None = None
    missing: tuple[float | str, ...] = ()
    table: str | None = None
