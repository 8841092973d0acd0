"""Fewer relays, within a stated loss."""

import contextlib

from sdrcoop.routing.rates import Path
from sdrcoop.routing.search.base import Budget, Exhausted, Search, hops_to

PROOF_STEPS = 20_000
"""The fewest relays are NP-hard to find, so the exact search gets a few seconds, counted in steps."""


def prune(search: Search, path: Path, floor: float, deadline: float) -> tuple[Path, bool]:
    """The best of the shortest routes that score over `floor`, as `path` does.

    The flag says whether the search proved that none is shorter.
    """
    proven = False
    fewest = hops_to(search.snr > 0, search.end)[search.start] + 1
    with contextlib.suppress(Exhausted):
        budget = Budget(deadline)
        while len(path) > fewest and (shorter := _drop_relays(search, path, floor, budget)) != path:
            path = shorter
        budget = Budget(deadline, PROOF_STEPS)
        while len(path) > fewest and (found := next(search.improvements(floor, len(path) - 1, budget), None)):
            path = found[0]
        proven = True
    with contextlib.suppress(Exhausted):
        floor = search.objective.score(search.snr, path) * (1 + search.objective.tolerance)
        for better, _ in search.improvements(floor, len(path), Budget(deadline, PROOF_STEPS / 2)):
            path = better
    return path, proven


def _drop_relays(search: Search, path: Path, floor: float, budget: Budget) -> Path:
    """One pass that drops each relay that the route can do without. On long routes, runs go first."""
    with contextlib.suppress(Exhausted):
        run = max((len(path) - 2) // 32, 1)
        while run:
            first = 1
            while first < len(path) - 1:
                budget.spend()
                if shorter := search.without(path, first, min(first + run, len(path) - 1), floor):
                    path = shorter
                else:
                    first += run
            run //= 2
    return path
