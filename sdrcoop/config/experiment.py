"""An experiment file: what is sent, over which routes, at which powers."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from sdrcoop.config.code import CodeConfig
from sdrcoop.strategies import Strategy

Count = Annotated[int, Meta(ge=1, le=10**15)]
Window = Annotated[int, Meta(ge=1, le=1000)]


class SchemeConfig(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    strategy: Strategy = "df"
    route: tuple[str, ...] | None = None
    codewords: Literal["independent", "correlated"] = "independent"
    window: Window | None = None
    """Local DF: each node combines only this many senders behind it."""


class Experiment(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    source: str
    destination: str
    router: Literal["nna", "nnsa", "mspa"] = "nnsa"
    prune_db: Annotated[float, Meta(ge=0, le=100)] = 0.1
    max_nodes: Annotated[int, Meta(ge=2)] | None = None
    exclude: tuple[str, ...] = ()
    power_db: Annotated[tuple[Annotated[float, Meta(ge=-300, le=300)], ...], Meta(min_length=1)] | None = None
    packets: Count = 2000
    packet_errors: Count | None = None
    burst: Annotated[int, Meta(ge=1, le=64)] = 8
    """Messages sent before the pipeline drains."""
    duplex: Literal["full", "muted"] = "full"
    on_failure: Literal["silent", "forward"] = "silent"
    on_node_lost: Literal["stop", "reroute"] = "stop"
    resound_interval_s: Annotated[float, Meta(gt=0, le=1e7)] | None = None
    capture: Literal["none", "failed", "all"] = "none"
    capture_max_mb: Annotated[float, Meta(gt=0, le=1e9)] = 1000.0
    seed: Annotated[int, Meta(ge=0)] = 1
    code: CodeConfig = field(default_factory=CodeConfig)
    schemes: tuple[SchemeConfig, ...] = field(default=(), name="scheme")
