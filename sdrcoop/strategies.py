"""The relaying strategies. Each is defined here alone, by what its receivers combine and cancel.

A route's rate (`routing.rates`), its schedule (`relay.schedule`) and its decoder (`relay.node`) follow from
these rules. Nothing here needs NumPy, so that the command line can list the strategies quickly.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Strategy: TypeAlias = Literal["df", "mh", "sh"]
Duplex: TypeAlias = Literal["full", "half"]
"""Whether all of a route's nodes send at once, or one at a time."""


@dataclass(frozen=True)
class Rules:
    """What the nodes of a route do under one strategy."""

    title: str
    relays: bool
    """Whether a route may hold nodes between its source and its destination."""
    combines: bool
    """Whether a receiver adds what all earlier senders sent of a message, or uses its neighbour alone.

    Only a strategy that combines can have a window, power splits or several redundancy versions.
    """
    cancels: bool
    """Whether a receiver subtracts the messages that it has decoded when other nodes forward them."""

    def span(self, window: int | None, senders: int) -> int:
        """How many of the `senders` behind it a receiver combines, nearest first."""
        return min(window or senders, senders) if self.combines else 1

    def has_interference(self, window: int | None) -> bool:
        """Whether some senders stay as noise, so that a route's SINR may level off as the power rises."""
        return self.relays and not (self.combines and self.cancels and window is None)


STRATEGIES: dict[Strategy, Rules] = {
    "df": Rules("decode-and-forward", relays=True, combines=True, cancels=True),
    "mh": Rules("multi-hop", relays=True, combines=False, cancels=False),
    "sh": Rules("single-hop", relays=False, combines=False, cancels=False),
}
"""In this order an experiment runs them, unless it lists its own schemes."""

COOPERATIVE: tuple[Strategy, ...] = tuple(name for name, rules in STRATEGIES.items() if rules.combines)
BASELINES: tuple[Strategy, ...] = tuple(name for name in STRATEGIES if name not in COOPERATIVE)
"""The strategies that a cooperative one is compared with."""
