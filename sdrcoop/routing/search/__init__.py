"""Exact route searches, one for each shape of the problem."""

from sdrcoop.arrays import Floats
from sdrcoop.routing.scores import Objective
from sdrcoop.routing.search.base import Search
from sdrcoop.routing.search.correlated import CorrelatedSearch
from sdrcoop.routing.search.half_duplex import HalfDuplexSearch
from sdrcoop.routing.search.independent import IndependentSearch
from sdrcoop.routing.search.interference import InterferenceSearch


def search_for(snr: Floats, start: int, end: int, objective: Objective) -> Search:
    if objective.duplex == "half":
        return HalfDuplexSearch(snr, start, end, objective)
    if objective.codewords == "correlated":
        return CorrelatedSearch(snr, start, end, objective)
    if objective.has_interference:
        return InterferenceSearch(snr, start, end, objective)
    return IndependentSearch(snr, start, end, objective)
