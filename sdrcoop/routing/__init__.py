"""Rates and routes for cooperative relaying, on a matrix of SNRs.

This follows Ong and Motani, "Optimal Routing for Decode-and-Forward based Cooperation in Wireless
Networks" (arXiv:0704.0499), called "the paper" here. It needs no radio code.
"""

from sdrcoop.fading import Fading
from sdrcoop.routing.alternatives import next_best_routes
from sdrcoop.routing.find import RouteResult, find_route
from sdrcoop.routing.gainfiles import read_gains
from sdrcoop.routing.gainfiles.options import GainFileOptions, Units
from sdrcoop.routing.network import Network
from sdrcoop.routing.options import RouteOptions
from sdrcoop.routing.outage import outage_limit_db, outage_probability
from sdrcoop.routing.plugins import Algorithm, Router
from sdrcoop.routing.rates import Codewords, RouteRate, evaluate, limit_db, noncoherent_rate
from sdrcoop.routing.routers import brute_force, count_nnsa_candidates, mspa, nna, nnsa, nnsa_candidates
from sdrcoop.strategies import Duplex, Strategy

__all__ = [
    "Algorithm",
    "Codewords",
    "Duplex",
    "Fading",
    "GainFileOptions",
    "Network",
    "RouteOptions",
    "RouteRate",
    "RouteResult",
    "Router",
    "Strategy",
    "Units",
    "brute_force",
    "count_nnsa_candidates",
    "evaluate",
    "find_route",
    "limit_db",
    "mspa",
    "next_best_routes",
    "nna",
    "nnsa",
    "nnsa_candidates",
    "noncoherent_rate",
    "outage_limit_db",
    "outage_probability",
    "read_gains",
]
