"""What a scheme's record implies: its plan, its rate on given links, and its air time."""

import functools
import math

import msgspec

from sdrcoop.relay import Plan
from sdrcoop.relay.on_air import layout_of
from sdrcoop.results.records import Point, Scheme
from sdrcoop.routing import Network, RouteRate, evaluate


@functools.lru_cache(maxsize=256)
def plan_of(scheme: Scheme) -> Plan:
    return msgspec.json.decode(scheme.plan, type=Plan)


def rate_of(network: Network, scheme: Scheme, *, as_planned: bool = False) -> RouteRate:
    """In half duplex the time is shared in the best way, or else `as_planned`."""
    plan = plan_of(scheme)
    slots = plan.slots if as_planned else None
    return evaluate(
        network, scheme.route, scheme.strategy, scheme.codewords, scheme.window, plan.duplex, slots
    )


def goodput(scheme: Scheme, point: Point, *, framed: bool = False) -> float:
    """Payload bits delivered for each symbol of air time, over all blocks of a burst.

    If `framed`, the pilots and the padding of the radios' frames count as air time too.
    """
    plan = plan_of(scheme)
    lengths = [plan.symbols_in(block) for block in range(plan.blocks)]
    symbols = math.fsum(lengths) / plan.messages
    if framed:
        layout = layout_of(plan)
        symbols *= layout.symbols / (layout.packets * max(lengths))
    return (1 - point.per) * scheme.payload_bits / symbols
