"""The paper's formulas as plain loops, and awkward random networks. Nothing here calls a router."""

import itertools
import math

import numpy as np

from sdrcoop.routing import Network

KINDS = ("geometric", "wide", "sparse", "tied")


def random_network(rng, nodes, kind):
    """Asymmetric, with SNRs from -30 to +70 dB, and a chain of links from node "0" to the last."""
    if kind == "geometric":
        points = rng.random((nodes, 2))
        distance = np.hypot(*(points[:, None] - points).transpose(2, 0, 1)) + 1e-3
        noise_db = rng.uniform(0, 6, nodes)
        snr_db = rng.uniform(-30, 40) - 25 * np.log10(distance) - noise_db + rng.normal(0, 2, distance.shape)
    elif kind == "tied":
        snr_db = rng.choice([np.nan, 0.0, 0.0, 10.0], (nodes, nodes)) + rng.choice([-30, 0, 60])
    else:
        snr_db = rng.uniform(-30, 70, (nodes, nodes))
        snr_db[rng.random(snr_db.shape) < (0.5 if kind == "sparse" else 0.05)] = np.nan
    chain = [0, *rng.permutation(np.arange(1, nodes - 1)), nodes - 1]
    for tx, rx in itertools.pairwise(chain):
        if np.isnan(snr_db[tx, rx]):
            snr_db[tx, rx] = np.nanmin(snr_db, initial=70.0)
    return Network.from_db([str(node) for node in range(nodes)], snr_db.clip(-30, 70))


def random_networks(seed, count, sizes):
    rng = np.random.default_rng(seed)
    return [random_network(rng, int(rng.choice(sizes)), KINDS[index % len(KINDS)]) for index in range(count)]


def all_routes(network):
    source, *relays, destination = network.names
    for count in range(len(relays) + 1):
        for chosen in itertools.permutations(relays, count):
            yield (source, *chosen, destination)


def powers(network, route, strategy="df", window=None):
    """Wanted and interfering power at each receiver."""
    snr, path = network.snr.tolist(), [network.names.index(name) for name in route]
    for t in range(1, len(path)):
        if strategy == "mh":
            wanted, interfering = [t - 1], [i for i in range(len(path) - 1) if i not in (t - 1, t)]
        else:
            first = max(t - window, 0) if window else 0
            wanted, interfering = range(first, t), range(first)
        yield tuple(sum(snr[path[i]][path[t]] for i in senders) for senders in (wanted, interfering))


def lowest_snr(network, route, strategy="df", window=None):
    return min(wanted / (1 + other) for wanted, other in powers(network, route, strategy, window))


def rate_of(snr):
    return math.log1p(snr) / math.log(4)


def coherent_snrs(network, route, splits):
    path = [network.names.index(name) for name in route]
    return [
        sum(
            sum(math.sqrt(splits[i][layer] * network.snr[path[i], path[t]]) for i in range(layer + 1)) ** 2
            for layer in range(t)
        )
        for t in range(1, len(path))
    ]


def half_duplex_rate(network, route, strategy):
    """MH's harmonic sum, or for DF the best vertex of the linear program, found by trying them all."""
    path = [network.names.index(name) for name in route]
    rates = np.triu(np.log1p(network.snr[np.ix_(path[:-1], path[1:])])) / math.log(4)
    if strategy == "mh":
        return 1 / sum(1 / rate for rate in np.diag(rates)) if np.diag(rates).all() else 0.0
    size = len(rates)
    rows, bounds = np.r_[rates.T, np.eye(size)], np.r_[np.ones(size), np.zeros(size)]
    tight = np.array(list(itertools.combinations(range(2 * size), size)))
    tight = tight[np.linalg.det(rows[tight]) != 0]
    times = np.linalg.solve(rows[tight], bounds[tight][..., None])[..., 0].clip(0)
    times = times[times.any(axis=1)]
    return ((times @ rates).min(axis=1) / times.sum(axis=1)).max(initial=0.0)
