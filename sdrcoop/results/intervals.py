"""95% intervals for error rates, when errors may come in clusters.

Bursts are independent of each other, but the packets of one burst are not: under DF, a packet that cannot be
cancelled takes later ones with it. An interval is therefore Clopper and Pearson's, for as many independent
trials as would have the same variance (Korn and Graubard, 1998). The ratio of the two variances is the
*design effect*. It is estimated from how the bursts differ, with one imagined burst added whose errors
cluster as badly as the scheme allows. That burst sets the bound where few errors, or none, were seen.
"""

from typing import NamedTuple

from scipy.special import betaincinv

TAIL = 0.025
_CAUTION = 1.5
"""Large clusters are rare, so most samples understate their design effect. Its excess is raised by this."""


class BurstCounts(NamedTuple):
    """Errors over bursts of equal size. The trials are packets for a PER, and bits for a BER."""

    bursts: float
    trials: float
    errors: float
    squares: float
    """The sum over bursts of the square of their errors."""
    failed: float
    """How many bursts had an error. It is 0 where the counts of single bursts are not known."""

    @property
    def rate(self) -> float:
        return self.errors / self.trials

    @property
    def freedom(self) -> float:
        """How many bursts bear on the design effect. One without an error says nothing of it."""
        return max(min(self.bursts - 1, self.failed), 0) if 0 < self.errors < self.trials else 0

    @property
    def design_effect(self) -> float:
        """The variance between these bursts over that of independent trials. It is 1 if they show none."""
        if not self.freedom:
            return 1.0
        variance = max(self.squares - self.errors**2 / self.bursts, 0) / (self.bursts - 1)
        return variance / (self.trials / self.bursts * self.rate * (1 - self.rate))


def binomial_interval(errors: float, trials: float) -> tuple[float, float]:
    """Clopper and Pearson's exact interval. The counts need not be whole."""
    low = betaincinv(errors, trials - errors + 1, TAIL) if errors > 0 else 0.0
    high = betaincinv(errors + 1, trials - errors, 1 - TAIL) if errors < trials else 1.0
    return float(low), float(high)


def worst_design_effect(packets: BurstCounts, cluster: float) -> float:
    """That of the imagined burst. `cluster` is the design effect that the scheme can reach at a low PER.

    Where most packets are lost, bursts have less room to differ.
    """
    per = (packets.rate * packets.bursts + 0.5) / (packets.bursts + 1)
    return max(cluster * min(2 * (1 - per), 1), 1)


def independent_trials(counts: BurstCounts, effect: float, sure: float = 1.0) -> float:
    """How many independent trials the counts are worth, at an estimated design effect. Each burst is one.

    `sure` is the design effect that independent packets would have.
    """
    effect += (_CAUTION - 1) * max(effect - sure, 0)
    return max(counts.trials / max(effect, 1), counts.bursts)


def worth(packets: BurstCounts, cluster: float) -> float:
    """How many independent packets these are worth."""
    return _worth(packets, worst_design_effect(packets, cluster), 1.0)


def per_interval(packets: BurstCounts, cluster: float) -> tuple[float, float]:
    trials = worth(packets, cluster)
    return binomial_interval(packets.rate * trials, trials)


def ber_interval(
    bits: BurstCounts, packets: BurstCounts, packet_squares: float, cluster: float
) -> tuple[float, float]:
    """`packet_squares` sums each packet's bit errors, squared.

    One imagined packet with half of its bits wrong says how bad a failed packet is until some are seen.
    """
    half = bits.trials / packets.trials / 2
    per_packet = (packet_squares + half**2) / (bits.errors + half)
    trials = _worth(bits, worst_design_effect(packets, cluster), per_packet)
    return binomial_interval(bits.rate * trials, trials)


def _worth(counts: BurstCounts, worst: float, per_packet: float) -> float:
    effect = (counts.freedom * counts.design_effect + worst * per_packet) / (counts.freedom + 1)
    return independent_trials(counts, effect, per_packet)
