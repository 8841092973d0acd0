"""The benchmarks run and are consistent, at sizes too small to say anything about speed."""

import itertools
import time
from types import SimpleNamespace

import pytest

from sdrcoop.bench import meters, routing


def test_the_mspa_is_timed_on_its_worst_case_and_its_best_time_is_kept(monkeypatch):
    """On this clock each reading takes a second, and the router takes the listed times."""
    readings, costs_s, spent_s = itertools.count(), itertools.chain([9, 6], itertools.repeat(8)), []
    mspa = routing.mspa
    monkeypatch.setattr(routing, "mspa", lambda *given: spent_s.append(next(costs_s)) or mspa(*given))
    clock = SimpleNamespace(
        process_time=lambda: next(readings) + sum(spent_s), get_clock_info=time.get_clock_info
    )
    monkeypatch.setattr(meters, "time", clock)
    figures = routing.mspa_speed(nodes=100)
    assert figures == {"nodes": 100, "route_nodes": 100, "mspa_s": 7, "sum_s": 1, "mspa_over_sum": 7}


def test_the_searches_are_timed_to_a_proof():
    assert routing.proof_time(nodes=16, networks=3)["proven"] == 3
    assert routing.search_speedup(nodes=6, networks=3, sample=3)["median_speedup"] > 0


def test_the_larger_trace_is_as_large_as_stated():
    assert routing.trace_scaling(rows=300, factor=10)["size_ratio"] == pytest.approx(10, rel=0.02)
