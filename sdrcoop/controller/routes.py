"""Choosing the route of one of an experiment's schemes, for the real code and the real relays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from msgspec import structs

from sdrcoop.config import CodeConfig, Experiment, SchemeConfig
from sdrcoop.config.experiment import DuplexMode
from sdrcoop.controller.self_interference import deafened, limit_with, noise_rise_db
from sdrcoop.fading import Fading
from sdrcoop.relay.plan import code_of
from sdrcoop.results import NodeLevels
from sdrcoop.routing import (
    Network,
    RouteOptions,
    RouteRate,
    RouteResult,
    evaluate,
    find_route,
    limit_db,
    next_best_routes,
)
from sdrcoop.routing.outage import share_for_outage
from sdrcoop.routing.plugins import router_name
from sdrcoop.strategies import STRATEGIES, Duplex

WATERFALL_DB = 1.5
"""About how much more SINR the code needs than a Gaussian one."""
CLEARLY_BETTER_DB = 0.2

_NEGLIGIBLE_RISE_DB = 0.1
_DEFAULT = tuple(SchemeConfig(strategy=strategy) for strategy in STRATEGIES)


@dataclass(frozen=True)
class Task:
    """One `[[scheme]]` table, on the links and levels of one sounding. The ideal channel is `coherent`."""

    experiment: Experiment
    index: int
    config: SchemeConfig
    network: Network
    sounding: int
    levels: Sequence[NodeLevels]
    coherent: bool
    mixed_modulation: bool
    blanked: float = 0.0
    """The share of a frame that pulses of interference may take."""
    fading_db: float = 0.0
    """How far the links fade, on radios or under the experiment's `[channel]`."""

    @property
    def code(self) -> CodeConfig:
        return self.config.code or self.experiment.code

    @property
    def mode(self) -> DuplexMode:
        """The ideal channel has no self-interference, so there is nothing to mute."""
        mode = self.config.duplex or self.experiment.duplex
        return "full" if self.coherent and mode == "muted" else mode

    @property
    def duplex(self) -> Duplex:
        return "half" if self.mode == "half" and STRATEGIES[self.config.strategy].relays else "full"

    @property
    def fading(self) -> Fading | None:
        return self.experiment.channel if self.experiment.channel.scattered_share else None

    @property
    def relays(self) -> list[NodeLevels]:
        """The nodes that would hear themselves if they relayed."""
        ends = self.experiment.source, self.experiment.destination
        return [levels for levels in self.levels if self.mode == "full" and levels.node not in ends]

    def rate(self, route: Sequence[str], network: Network | None = None) -> RouteRate:
        config = self.config
        return evaluate(
            network or self.network, route, config.strategy, config.codewords, config.window, self.duplex
        )

    def for_outage(self, rate: RouteRate, bits_per_symbol: float, network: Network) -> RouteRate:
        """`rate`, with the shares of the time that suit the experiment's fading, if it has any."""
        if self.fading is None:
            return rate
        return share_for_outage(network, rate, bits_per_symbol, self.fading, self.experiment.target_per)

    def options(self, bits_per_symbol: float | None) -> RouteOptions:
        experiment, config = self.experiment, self.config
        return RouteOptions(
            algorithm=experiment.router,
            strategy=config.strategy,
            codewords=config.codewords,
            window=config.window,
            prune_db=experiment.prune_db,
            max_nodes=experiment.max_nodes,
            exclude=tuple(name for name in experiment.exclude if name in self.network.names),
            bits_per_symbol=bits_per_symbol,
            duplex=self.duplex,
            fading=self.fading if bits_per_symbol else None,
            outage=experiment.target_per,
        )

    def search(self, network: Network, bits_per_symbol: float | None) -> RouteResult:
        return find_route(
            network, self.experiment.source, self.experiment.destination, self.options(bits_per_symbol)
        )

    def alternatives(
        self, network: Network, route: Sequence[str], bits: float | None
    ) -> list[tuple[str, ...]]:
        # Pruning keeps alternatives near the route's length, which says nothing if it was given by hand.
        options = replace(self.options(bits), prune_db=None) if self.config.route else self.options(bits)
        others, _ = next_best_routes(network, route, self.config.alternatives, options)
        return [other.route for other in others]


def configs_of(experiment: Experiment) -> tuple[SchemeConfig, ...]:
    return experiment.schemes or _DEFAULT


def recordable(experiment: Experiment) -> Experiment:
    """For the log, where a router that is a function goes by its name."""
    return structs.replace(experiment, router=router_name(experiment.router))


def needed_bits(task: Task) -> float:
    """What a Gaussian code would carry at the SINR that the real code needs. Routes are chosen for this.

    The code's own rate will not do. Where interference holds a route's SINR just above that limit, the code
    needs far more power, and a poor MH route would flatter DF. Half duplex has no such interference.
    """
    bits = code_of(task.code).bits_per_symbol
    return bits if task.duplex == "half" else math.log2(1 + (2**bits - 1) * 10 ** (WATERFALL_DB / 10))


def best_route(task: Task) -> tuple[RouteResult, tuple[str, ...] | None]:
    """The best route, and the one that would have been best if relays cancelled perfectly, if it is another.

    A relay's noise depends on the power, so the search is repeated at rising powers.
    """
    bits = needed_bits(task)
    found = [clean := task.search(task.network, bits)]
    start_db = limit_db(task.network, clean.best, bits)
    on_route = [levels for levels in task.relays if levels.node in clean.best.route]
    if math.isinf(start_db) or all(noise_rise_db(k, start_db) < _NEGLIGIBLE_RISE_DB for k in on_route):
        return clean, None
    for above_db in (0, 3, 6, 12, 24, 48):
        found.append(task.search(deafened(task.network, task.relays, start_db + above_db), bits))
        if _power_db(task, found[-1].best.route) <= start_db + above_db:
            break
    best = min(found, key=lambda result: _power_db(task, result.best.route))
    return best, None if best.best.route == clean.best.route else clean.best.route


def kept_route(task: Task, best: tuple[str, ...], before: tuple[str, ...] | None) -> tuple[str, ...]:
    """The route in use `before`, unless `best` is clearly better. Noise alone must not look like change."""
    if before is None or not set(before) <= set(task.network.names) or not task.rate(before).rate:
        return best
    return before if _power_db(task, before) <= _power_db(task, best) + CLEARLY_BETTER_DB else best


def _power_db(task: Task, route: Sequence[str]) -> float:
    return limit_with(task.network, task.rate(route), needed_bits(task), task.relays, True)
