"""The best route where senders interfere: multi-hop, and local DF.

Adding a sender never helps the nodes already on a route, so a prefix bounds all that extend it.
"""

from collections.abc import Iterator

import numpy as np

from sdrcoop.arrays import Flags, Floats
from sdrcoop.routing.rates import Path, received_powers
from sdrcoop.routing.routers import greedy_path
from sdrcoop.routing.search.base import Budget, Search, hops_to
from sdrcoop.strategies import STRATEGIES


class InterferenceSearch(Search):
    def ceiling(self) -> float:
        return greedy_path(self.snr, self.start, self.end)[1]

    def _promising(self, max_nodes: int, budget: Budget) -> Iterator[Path]:
        combines = STRATEGIES[self.objective.strategy].combines
        branch = self._local_df_branches if combines else self._multi_hop_branches
        free = np.arange(len(self.snr)) != self.start
        stack: list[tuple[Path, Flags]] = [((self.start,), free)]
        while stack:
            budget.spend()
            path, free = stack.pop()
            if path[-1] == self.end:
                yield path
                continue
            free = free.copy()
            free[path[-1]] = False
            scores, hops = branch(path, free, budget)
            nodes = np.flatnonzero(free & (scores > self.floor) & (hops < max_nodes - len(path)))
            free &= np.isfinite(hops)
            # The stack is popped from its end: fewest hops to go, and then the best heard.
            stack += [
                ((*path, int(node)), free)
                for node in nodes[np.lexsort([-nodes, scores[nodes], -hops[nodes]])]
            ]

    def _multi_hop_branches(self, path: Path, free: Flags, budget: Budget) -> tuple[Floats, Floats]:
        """Each node's score as the next hop, and a lower bound on the hops from it to the destination."""
        snr, score = self.snr, self.objective.node_scores
        usable = free.copy()
        if len(path) > 1:
            # A further relay must not drown any receiver that is on the route already.
            wanted, interference = received_powers(snr, path, self.objective.strategy, None)
            receivers = list(path[1:])
            interference += snr[path[-1], receivers]
            if score(wanted, interference).min() <= self.floor:
                return np.zeros(len(snr)), np.full(len(snr), np.inf)
            usable &= score(wanted, interference + snr[:, receivers]).min(axis=1) > self.floor
            usable[self.end] = True
        budget.scan(snr.size)
        behind = snr[list(path[:-1])].sum(axis=0)
        links = (score(snr, behind + snr[path[-1]]) > self.floor) & usable[:, None] & usable
        return score(snr[path[-1]], behind), hops_to(links, self.end)

    def _local_df_branches(self, path: Path, free: Flags, budget: Budget) -> tuple[Floats, Floats]:
        """As `_multi_hop_branches`."""
        snr, score, end = self.snr, self.objective.node_scores, self.end
        window = self.objective.window or len(snr)
        hops = np.full(len(snr), np.inf)
        if len(path) > 1 and self.objective.score(snr, path) <= self.floor:
            return np.zeros(len(snr)), hops

        def heard(added: int, joined: Flags) -> Floats:
            """An upper bound on each node's score after `added` more relays, taken from `joined`."""
            budget.scan(int(joined.sum()) * len(snr))
            first = max(len(path) + min(added, window) - window, 0)
            best = np.sort(snr[joined], axis=0)[::-1][: min(added, window)].sum(axis=0)
            return score(snr[list(path[first:])].sum(axis=0) + best, snr[list(path[:first])].sum(axis=0))

        joined = np.zeros(len(snr), dtype=bool)
        scores = level = heard(0, joined)
        hops[end] = 0
        needed = np.inf
        for added in range(1, len(snr)):
            grown = joined | (free & (level > self.floor))
            grown[end] = False
            if added > window and (grown == joined).all():
                break
            joined = grown
            level = heard(added, joined)
            if level[end] > self.floor:
                needed = min(needed, added)
        # The fraction only orders the branches, with the relay that the destination hears best first.
        hops[joined] = needed + 0.5 / (2 + np.log1p(snr[joined, end]))
        return scores, hops
