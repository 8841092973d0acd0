"""What a full-duplex relay cannot cancel of its own signal, and what that does to a route's limit.

The remainder is phase noise and distortion, so it grows with the power. At power P it raises the relay's
noise by 1 + P·r, where r is the remainder over the noise, as the sounding measured it at the reference power.
"""

import math
from collections.abc import Iterable

import numpy as np

from sdrcoop.results import NodeLevels
from sdrcoop.routing import Network, RouteRate, limit_db

_UNSURE_DB = 0.1
"""A rise this small may be the error of its measurement, which a higher power would magnify."""
_HOPELESS_DB = 60.0


def remainder(levels: NodeLevels) -> float:
    return max(10 ** (((levels.self_noise_rise_db or 0.0) - _UNSURE_DB) / 10) - 1, 0.0)


def noise_rise_db(levels: NodeLevels, power_db: float) -> float:
    """How far what a node cannot cancel of its own signal raises its noise, at `power_db`."""
    return 10 * math.log10(1 + remainder(levels) * 10 ** (power_db / 10))


def deafened(network: Network, relays: Iterable[NodeLevels], power_db: float) -> Network:
    """The links at the reference power, over the noise that `relays` have while they send at `power_db`."""
    rise_db = {levels.node: noise_rise_db(levels, power_db) for levels in relays}
    return Network(
        network.names, network.snr / 10 ** (np.array([rise_db.get(n, 0) for n in network.names]) / 10)
    )


def limit_with(
    network: Network, rate: RouteRate, bits_per_symbol: float, relays: Iterable[NodeLevels], coherent: bool
) -> float:
    """`routing.limit_db` for relays that hear themselves: the lowest power that overcomes its own noise."""
    relays = [levels for levels in relays if levels.node in rate.route[1:-1] and remainder(levels)]
    network = network.subset(rate.route)
    power_db = clean_db = limit_db(network, rate, bits_per_symbol, coherent)
    for _ in range(200):  # each pass rises towards the limit, if there is one
        if not relays or math.isinf(power_db) or power_db > clean_db + _HOPELESS_DB:
            break
        before_db, power_db = (
            power_db,
            limit_db(deafened(network, relays, power_db), rate, bits_per_symbol, coherent),
        )
        if power_db - before_db < 1e-3:
            return power_db
    return math.inf if relays else clean_db
