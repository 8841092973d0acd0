"""An experiment file: what is sent, over which routes, at which powers."""

from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from msgspec import Meta, Struct, field

from sdrcoop.config.code import CodeConfig
from sdrcoop.fading import Fading
from sdrcoop.routing.plugins import ENTRY_POINT_GROUP, Router
from sdrcoop.strategies import Strategy

Count = Annotated[int, Meta(ge=1, le=10**15)]
Window = Annotated[int, Meta(ge=1, le=1000)]
DuplexMode: TypeAlias = Literal["full", "muted", "half"]

if TYPE_CHECKING:
    RouterChoice: TypeAlias = str | Router
else:  # a file names one of ours or an installed one, and `check_experiment` lets a function through
    RouterChoice = Literal["nna", "nnsa", "mspa", *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]


class SchemeConfig(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One `[[scheme]]` table: a strategy, on a given route or on the best one.

    Attributes:
        strategy: "df" (decode-and-forward), "mh" (multi-hop) or "sh" (single-hop).
        route: Node names from the source to the destination. None leaves the choice to the router.
        codewords: "correlated" sends the paper's power splits.
        window: For local DF, the number of senders behind it that each node combines. None is all of them.
        duplex, code: This scheme's own, in place of the experiment's.
        alternatives: How many of the next best routes to measure too.

    >>> SchemeConfig(strategy="mh", route=("a", "c", "d")).codewords
    'independent'
    """

    strategy: Strategy = "df"
    route: tuple[str, ...] | None = None
    codewords: Literal["independent", "correlated"] = "independent"
    window: Window | None = None
    duplex: DuplexMode | None = None
    code: CodeConfig | None = None
    alternatives: Annotated[int, Meta(ge=0, le=100)] = 0


class Experiment(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """An experiment file. docs/configuration.md describes each key in full.

    Attributes:
        source, destination: The names of the route's ends.
        router, prune_db, max_nodes, exclude: How routes are chosen, as in `RouteOptions`. The router may be
            your own function.
        power_db: The powers to measure, in dB over the reference TX gain. None finds each waterfall.
        sweep: "rate" finds, at each of `power_db`, the highest rate that meets `target_per`.
        packets: How many packets each power gets.
        packet_errors: End a power early, once the destination has lost this many.
        target_per: The packet error rate at which thresholds are taken.
        precision_db: Go on until the 95% interval of each gain is within this on either side.
        burst: How many messages are sent before the pipeline drains.
        duplex: "full", "half" for one sender at a time, or "muted" to emulate perfect self-cancellation.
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
    router: RouterChoice = "nnsa"
    prune_db: Annotated[float, Meta(ge=0, le=100)] = 0.1
    max_nodes: Annotated[int, Meta(ge=2)] | None = None
    exclude: tuple[str, ...] = ()
    power_db: Annotated[tuple[Annotated[float, Meta(ge=-300, le=300)], ...], Meta(min_length=1)] | None = None
    sweep: Literal["power", "rate"] = "power"
    packets: Count = 2000
    packet_errors: Count | None = None
    target_per: Annotated[float, Meta(ge=1e-9, le=0.9)] = 0.1
    precision_db: Annotated[float, Meta(ge=0.01, le=100)] | None = None
    burst: Annotated[int, Meta(ge=1, le=64)] = 8
    duplex: DuplexMode = "full"
    on_failure: Literal["silent", "forward"] = "silent"
    on_node_lost: Literal["stop", "reroute"] = "stop"
    resound_interval_s: Annotated[float, Meta(gt=0, le=1e7)] | None = None
    capture: Literal["none", "failed", "all"] = "none"
    capture_max_mb: Annotated[float, Meta(gt=0, le=1e9)] = 1000.0
    seed: Annotated[int, Meta(ge=0)] = 1
    code: CodeConfig = field(default_factory=CodeConfig)
    channel: Fading = field(default_factory=Fading)
    schemes: tuple[SchemeConfig, ...] = field(default=(), name="scheme")
