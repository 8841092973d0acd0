"""What many soundings say of each link's fading."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sdrcoop.phy import variation
from sdrcoop.results.sounding_records import Sounding


@dataclass(frozen=True)
class LinkFading:
    """One link at one frequency, over a campaign. Whatever its sampling cannot tell is None.

    Attributes:
        frequency_hz, tx, rx: Which link it is.
        soundings: How many soundings tried it.
        mean_snr_db: Its mean power. A sounding that did not hear it counts as no power.
        k_db: Its Rician K factor. None if it is steady, or fades as deeply as a Rayleigh link.
        k_low_db, k_high_db: The 95% interval. A steady link has only the first, and a link that may be
            Rayleigh has only the second.
        coherence_time_s: The lag at which the autocovariance of its power falls to half.
        coherence_time_min_s: Set in its place if the campaign was too short.
        coherence_time_max_s: Set in its place if the soundings were too far apart.

    >>> from sdrcoop.results import Link
    >>> steady = Sounding(purpose="campaign", time=0, names=(), links=(Link(tx="a", rx="b", snr_db=9.0),))
    >>> (link,) = link_fading([steady] * 10)
    >>> link.k_db, round(link.k_low_db)
    (None, 43)
    """

    frequency_hz: float | None
    tx: str
    rx: str
    soundings: int
    mean_snr_db: float
    k_db: float | None
    k_low_db: float | None
    k_high_db: float | None
    coherence_time_s: float | None
    coherence_time_min_s: float | None
    coherence_time_max_s: float | None


def link_fading(soundings: Iterable[Sounding]) -> list[LinkFading]:
    """The K factor and coherence time of each link that ten or more soundings tried, and most of them heard.

    K comes from the mean and variance of the link's power, less what noise adds (Greenstein, Michelson and
    Erceg, IEEE Communications Letters, 1999). Slow changes, such as shadowing, count as fading too.

    >>> from sdrcoop.results import Link
    >>> w = np.random.default_rng(1).standard_normal(4000).view(complex) / 2**0.5
    >>> links = [(Link(tx="a", rx="b", snr_db=db),) for db in 20 * np.log10(abs(10**0.5 + w))]
    >>> (link,) = link_fading(
    ...     Sounding(purpose="campaign", time=0, elapsed_s=k, names=(), links=links[k]) for k in range(2000)
    ... )
    >>> round(link.k_db), link.coherence_time_s, link.coherence_time_max_s
    (10, None, 1.0)
    """
    series: dict[tuple[float | None, str, str], array[float]] = defaultdict(lambda: array("d"))
    for sounding in soundings:
        for link in sounding.links if sounding.purpose != "given" else ():
            reading = (
                sounding.elapsed_s,
                -np.inf if link.snr_db is None else link.snr_db,
                link.snr_std_db or 0,
            )
            series[sounding.frequency_hz, link.tx, link.rx].extend(reading)
    found = []
    for key, values in series.items():
        times_s, snr_db, std_db = np.reshape(values, (-1, 3)).T
        if len(times_s) < variation.FEWEST or np.isfinite(snr_db).mean() <= 0.5:
            continue
        powers, variances = variation.linear(snr_db, std_db)
        scatter = variation.scatter_of(powers, variances)
        fades = scatter.low > 0
        found.append(
            LinkFading(
                *key,
                len(powers),
                float(10 * np.log10(powers.mean())),
                variation.k_factor_db(scatter.value) if fades else None,
                variation.k_factor_db(scatter.high),
                variation.k_factor_db(scatter.low),
                *(variation.coherence_time(times_s, powers, variances) if fades else (None, None, None)),
            )
        )
    return found
