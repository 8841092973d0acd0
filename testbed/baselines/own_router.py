"""Compare a router of your own with the next best route: python own_router.py FOLDER"""

import sys

import sdrcoop
from sdrcoop.config import SchemeConfig


def one_relay(network, source, destination):
    """Through the relay whose weaker hop is the strongest."""
    first, last = network.index(source), network.index(destination)
    relays = [k for k in range(len(network.names)) if k not in (first, last)]
    best = max(relays, key=lambda k: min(network.snr[first, k], network.snr[k, last]))
    return [source, network.names[best], destination]


line = sdrcoop.Network.from_positions("1234", [0, -0.2, 1, 1.75])
schemes = (SchemeConfig(strategy="df", alternatives=1),)
experiment = sdrcoop.Experiment(source="1", destination="4", router=one_relay, packets=300, schemes=schemes)
run = sdrcoop.simulate(line, experiment, sys.argv[1], workers=1, report=False)
for row in run.standings:
    print(f"{row.scheme.label}: {row.threshold}")
