"""What the routers maximise."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from sdrcoop.arrays import Floats
from sdrcoop.routing import timeshare
from sdrcoop.routing.rates import Codewords, Path, received_powers, route_gains
from sdrcoop.routing.splits import ACCURACY, coherent_snr, solve
from sdrcoop.strategies import STRATEGIES, Duplex, Strategy


@dataclass(frozen=True)
class Objective:
    """A route's score is that of its weakest node. Scores are linear, and a useless route's is at most 0.

    A node's score is its SNR. With `needed_snr` it is that SNR over the power at which the node reaches
    it, so that the best route is the one that carries a given code at the lowest power. In half duplex, the
    SNR is that of one link with the route's rate.
    """

    strategy: Strategy = "df"
    codewords: Codewords = "independent"
    window: int | None = None
    needed_snr: float | None = None
    duplex: Duplex = "full"

    @property
    def tolerance(self) -> float:
        """Scores that differ by less than this fraction are equal."""
        if self.duplex == "half":
            return 100 * timeshare.ACCURACY
        return ACCURACY if self.codewords == "correlated" else 1e-12

    @property
    def has_interference(self) -> bool:
        return STRATEGIES[self.strategy].has_interference(self.window)

    @property
    def depends_on_power(self) -> bool:
        """Whether the best route can change with the power. Otherwise all scores scale alike."""
        return self.has_interference or self.duplex == "half"

    def node_scores(self, wanted: Floats, interference: Floats) -> Floats:
        if self.needed_snr is None:
            return wanted / (1 + interference)
        return wanted - self.needed_snr * interference

    def score(self, snr: Floats, path: Path) -> float:
        if self.duplex == "half":
            links = timeshare.heard_links(route_gains(snr, path), self.strategy)
            if self.needed_snr is None:
                return math.expm1(math.log(2) / timeshare.least_times(timeshare.link_bits(links)).sum())
            power_db = timeshare.lowest_power_db(links, math.log1p(self.needed_snr) / math.log(2))
            return self.needed_snr * math.pow(10, -power_db / 10)
        if self.codewords == "correlated":
            gains = route_gains(snr, path)
            return float(coherent_snr(gains, solve(gains)).min())
        return float(self.node_scores(*received_powers(snr, path, self.strategy, self.window)).min())

    def best(self, snr: Floats, paths: Iterable[Path]) -> Path | None:
        """The highest scoring; of equals the shortest, and then the first. None if all are useless."""
        best, highest = None, 0.0
        for path in paths:
            score = self.score(snr, path)
            shorter = best is not None and len(path) < len(best)
            if score > highest * (1 - self.tolerance if shorter else 1 + self.tolerance):
                best, highest = path, max(score, highest)
        return best
