"""An experiment file: what is sent, over which routes, at which powers."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from sdrcoop.config.code import CodeConfig
from sdrcoop.fading import Fading
from sdrcoop.strategies import Strategy

Count = Annotated[int, Meta(ge=1, le=10**15)]
Window = Annotated[int, Meta(ge=1, le=1000)]


class SchemeConfig(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One `[[scheme]]` table: a strategy, on a given route or on the best one.

    Attributes:
        strategy: "df" (decode-and-forward), "mh" (multi-hop) or "sh" (single-hop).
        route: Node names from the source to the destination. None leaves the choice to the router.
        codewords: "correlated" sends the paper's power splits.
        window: For local DF, the number of senders behind it that each node combines. None is all of them.

    >>> SchemeConfig(strategy="mh", route=("a", "c", "d")).codewords
    'independent'
    """

    strategy: Strategy = "df"
    route: tuple[str, ...] | None = None
    codewords: Literal["independent", "correlated"] = "independent"
    window: Window | None = None


class Experiment(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """An experiment file. docs/configuration.md describes each key in full.

    Attributes:
        source, destination: The names of the route's ends.
        router, prune_db, max_nodes, exclude: How routes are chosen, as in `RouteOptions`.
        power_db: The powers to measure, in dB over the reference TX gain. None finds each waterfall.
        packets: How many packets each power gets.
        packet_errors: End a power early, once the destination has lost this many.
        target_per: The packet error rate at which thresholds are taken.
        precision_db: Go on until the 95% interval of each gain is within this on either side.
        burst: How many messages are sent before the pipeline drains.
        duplex: "full", or "muted" to have each relay go quiet while it listens.
        on_failure: Whether a relay stays "silent" for a packet that failed, or will "forward" it.
        on_node_lost: Whether to "stop" or to "reroute".
        resound_interval_s: Sound and route again this often.
        capture, capture_max_mb: Which IQ samples to keep, and how many megabytes at most.
        seed: Fixes the payloads and the order of the bursts, and in `simulate` the noise.
        code: The LDPC code and the modulation.
        channel: The fading of the links in `simulate`.
        schemes: What to compare. With none, DF, MH and SH each take their best route.

    >>> experiment = Experiment(source="a", destination="d", precision_db=0.1)
    >>> experiment.target_per, experiment.code.modulation
    (0.1, 'qpsk')
    """

    source: str
    destination: str
    router: Literal["nna", "nnsa", "mspa"] = "nnsa"
    prune_db: Annotated[float, Meta(ge=0, le=100)] = 0.1
    max_nodes: Annotated[int, Meta(ge=2)] | None = None
    exclude: tuple[str, ...] = ()
    power_db: Annotated[tuple[Annotated[float, Meta(ge=-300, le=300)], ...], Meta(min_length=1)] | None = None
    packets: Count = 2000
    packet_errors: Count | None = None
    target_per: Annotated[float, Meta(ge=1e-9, le=0.9)] = 0.1
    precision_db: Annotated[float, Meta(ge=0.01, le=100)] | None = None
    burst: Annotated[int, Meta(ge=1, le=64)] = 8
    duplex: Literal["full", "muted"] = "full"
    on_failure: Literal["silent", "forward"] = "silent"
    on_node_lost: Literal["stop", "reroute"] = "stop"
    resound_interval_s: Annotated[float, Meta(gt=0, le=1e7)] | None = None
    capture: Literal["none", "failed", "all"] = "none"
    capture_max_mb: Annotated[float, Meta(gt=0, le=1e9)] = 1000.0
    seed: Annotated[int, Meta(ge=0)] = 1
    code: CodeConfig = field(default_factory=CodeConfig)
    channel: Fading = field(default_factory=Fading)
    schemes: tuple[SchemeConfig, ...] = field(default=(), name="scheme")
