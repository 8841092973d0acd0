"""A scheme's loss budget on radios: how far it is from its limit, and what that is owed to.

The code's share is measured on the ideal channel, with the same plan and links. Each receiver estimates what
interference, echoes and its own signal took from each message's SINR. A scheme reaches 10% PER when nine
messages in ten get through, so each cause counts with the loss that nine in ten stay under, at the node
where it matters most. The probes give the share of fading in the same way.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.results.history import History
from sdrcoop.results.plans import rate_of
from sdrcoop.results.records import Scheme
from sdrcoop.results.soundings import network_of
from sdrcoop.strategies import STRATEGIES

if TYPE_CHECKING:
    from sdrcoop.results.reader import Run

BUDGET_PER = 0.1
CAUSES = ("self_interference", "interference", "echo")
"""What a receiver can tell apart, in the order in which they are counted."""
HEADINGS = ("Gap", "Code", "Own signal", "Outside", "Multipath", "Fading", "Rest")
"""Of `LossBudget.figures_db`."""

_NEAR_DB = 0.3
_MOST_BURSTS = 48
_NOTABLE_DB = 0.5
_UNEXPLAINED_DB = 1.0
_ANY_CODE_DB = 3.25
"""About the most that a code of a rate sweep loses on the ideal channel."""
_LEVEL_ERROR_DB = 0.7


@dataclass(frozen=True)
class LossBudget:
    """Where a scheme's power goes at 10% PER. The shares are in dB, and add up to `gap_db`.

    Attributes:
        scheme: The scheme.
        gap_db: Its threshold over the limit for perfect self-cancellation.
        reached: Whether it reached 10% PER. If not, all figures are for its highest power.
        code_db: What the code and the decoder lose on the ideal channel.
        self_interference_db: What relays cannot cancel of their own signals.
        interference_db: Pulses, tones and chirps from outside, and the senders' carrier leakage.
        echo_db: What the equaliser cannot recover.
        fading_db: A channel that moves faster than the sweep follows it.
        unexplained_db: The rest. It is negative if the radios did better than the ideal channel.
        level_error_db: How much stronger the first hop was than its sounding and the TX gain imply, if known.
    """

    scheme: Scheme
    gap_db: float
    reached: bool
    code_db: float
    self_interference_db: float
    interference_db: float
    echo_db: float
    fading_db: float
    unexplained_db: float
    level_error_db: float | None

    @property
    def figures_db(self) -> tuple[float, ...]:
        """The gap, and then its shares."""
        shares = self.self_interference_db, self.interference_db, self.echo_db, self.fading_db
        return self.gap_db, self.code_db, *shares, self.unexplained_db


def operating_db(history: History) -> float:
    """The lowest power that met 10% PER, or else the highest that was tried. Drift is taken out."""
    working = (sample.power_db for sample in history.samples if sample.counts.rate <= BUDGET_PER)
    return next(working, history.samples[-1].power_db)


def telling_bursts(history: History) -> list[int]:
    """The ids of the bursts that a budget rests on."""
    if not history.samples:
        return []
    distance_db = np.abs(history.powers_db - history.drift_db - operating_db(history))
    nearest = np.argsort(distance_db, kind="stable")[:_MOST_BURSTS]
    return [int(number) for number in history.ids[nearest[distance_db[nearest] <= _NEAR_DB * history.width]]]


def budgets(run: "Run") -> Iterator[LossBudget]:
    for scheme in run.schemes:
        history, by_node = run._histories[scheme.id], run._losses.get(scheme.id, {})
        if scheme.code_loss_db is None or scheme.clean_limit_db is None or not history.samples:
            continue
        found_db = history.threshold(BUDGET_PER).db
        reached = any(sample.counts.rate <= BUDGET_PER for sample in history.samples)
        gap_db = (operating_db(history) if found_db is None else found_db) - scheme.clean_limit_db
        # Without a threshold, the gap is only bounded. That tells something if it is far from the code's.
        telling = gap_db < scheme.code_loss_db if reached else gap_db > scheme.code_loss_db + _UNEXPLAINED_DB
        if found_db is None and not telling:
            continue
        shares = np.array([*_receivers_shares(by_node), _fading_db(history)])
        excess_db = gap_db - scheme.code_loss_db
        # Each cause is taken at its own worst moments, and those seldom coincide.
        shares *= min(max(excess_db, 0) / max(shares.sum(), 1e-9), 1)
        own, outside, echoes, fading = shares.tolist()
        rest_db, error_db = excess_db - float(shares.sum()), _level_error_db(run, scheme, by_node)
        yield LossBudget(
            scheme, gap_db, reached, scheme.code_loss_db, own, outside, echoes, fading, rest_db, error_db
        )


def _receivers_shares(by_node: Mapping[str, Floats]) -> Floats:
    """Each row of a node's table is a message's SINR, and then its loss to each of `CAUSES`.

    A node that hears more than it needs can lose the difference at no cost.
    """
    if not by_node:
        return np.zeros(len(CAUSES))
    clean_db = np.array([np.quantile(table.sum(axis=1), 0.75) for table in by_node.values()])
    lost_db = np.array(
        [np.quantile(table[:, 1:].cumsum(axis=1), 1 - BUDGET_PER, 0) for table in by_node.values()]
    )
    worst_db = (lost_db - (clean_db - clean_db.min())[:, None]).max(axis=0)
    return np.diff(np.maximum.accumulate(np.r_[0, worst_db]))


def _fading_db(history: History) -> float:
    fast_db = (history.probed_db - history.drift_db)[np.isfinite(history.probed_db)]
    return float(np.quantile(fast_db, 1 - BUDGET_PER) - fast_db.mean()) if len(fast_db) else 0.0


def _level_error_db(run: "Run", scheme: Scheme, by_node: Mapping[str, Floats]) -> float | None:
    if scheme.route[1] not in by_node or scheme.codewords != "independent":
        return None
    sounding = next(sounding for sounding in run.soundings if sounding.id == scheme.sounding)
    network = network_of(sounding).subset(scheme.route).scaled(operating_db(run._histories[scheme.id]))
    expected = network.snr[0, 1] if scheme.duplex == "half" else rate_of(network, scheme).snr[0]
    measured_db = float(np.median(by_node[scheme.route[1]].sum(axis=1)))
    return measured_db - 10 * float(np.log10(expected)) if expected else None


def warnings_of(run: "Run") -> Iterator[str]:
    """A sentence for each current scheme whose gap is not that of a quiet room. Like ones are told once."""
    by_verdict: dict[tuple[str, ...], list[tuple[LossBudget, str]]] = {}
    for budget in run.budgets:
        if budget.scheme.id in run.current and (verdict := _verdict(run, budget)):
            by_verdict.setdefault(verdict[0], []).append((budget, verdict[1]))
    for (budget, sentence), *others in by_verdict.values():
        gap = f"{budget.gap_db:.1f} dB from its limit"
        state = f"is {gap}" if budget.reached else f"does not reach 10% PER even {gap}"
        yield f"{budget.scheme.label} {state}{sentence}" + f" So it is with {len(others)} more." * bool(
            others
        )


def rate_warnings_of(run: "Run") -> Iterator[str]:
    """A rate sweep has no gap to split. For each cause, this names the rate at which it took the most."""
    shares = [(_receivers_shares(run._losses.get(row.scheme.id, {})), row) for row in run.rates]
    for k, cause in enumerate(("self-interference", "outside interference", "echoes")):
        if notable := [(float(lost_db[k]), row) for lost_db, row in shares if lost_db[k] >= _NOTABLE_DB]:
            most_db, row = max(notable, key=lambda pair: pair[0])
            yield (
                f"{len(notable)} of the rates fall short for {cause}, which took up to {most_db:.1f} dB "
                f"({row.label} at {row.power_db:g} dB). Predicted rates do not allow for that."
            )
    # In half duplex a rate is no one receiver's SINR, and under fading it is an outage rate.
    plain = [(lost_db, row) for lost_db, row in shares if row.scheme.duplex != "half" and not row.at_top]
    for lost_db, row in plain if run.kind == "run" else ():
        if row.bits_per_symbol and not row.scheme.fading_db:
            gap_db = 10 * np.log10((2**row.predicted_bits_per_symbol - 1) / (2**row.bits_per_symbol - 1))
            if gap_db - lost_db.sum() > _ANY_CODE_DB + _UNEXPLAINED_DB:
                yield (
                    f"{row.label} at {row.power_db:g} dB is {gap_db:.1f} dB from its predicted rate, and "
                    f"{gap_db - lost_db.sum() - _ANY_CODE_DB:.1f} dB or more of that is unexplained. "
                    "At high SNRs, the radios' phase noise limits how well any sender can be cancelled."
                )
                return


def _verdict(run: "Run", budget: LossBudget) -> tuple[tuple[str, ...], str] | None:
    """The causes, and the rest of a sentence that names them."""
    error_db = budget.level_error_db or 0.0
    level = ""
    if abs(error_db) > _LEVEL_ERROR_DB:
        how = "stronger than its TX gain implies, as when signal passes the attenuator"
        level = f" Its first hop was {abs(error_db):.1f} dB {how if error_db > 0 else 'weaker than sounded'}."
    # Where senders stay as noise, an equaliser can null a part of them, which the limit does not allow for.
    nulls = STRATEGIES[budget.scheme.strategy].has_interference(budget.scheme.window)
    nulls = nulls and budget.scheme.duplex != "half" and len(budget.scheme.route) > 2 and not level
    if budget.unexplained_db < -_NOTABLE_DB and nulls:
        return ("nulled",), (
            f", where the code alone loses {budget.code_db:.1f} dB. Its limit counts the other senders as "
            "noise, and real receivers can reject a part of them."
        )
    if budget.unexplained_db < -_NOTABLE_DB:
        return ("small",), (
            f", which is implausibly small: the code alone loses {budget.code_db:.1f} dB.{level} "
            "Do not publish it before `sdrcoop doctor` has checked the bench."
        )
    sounded = any(event.kind == "outside_interference" for event in run.events)
    unsounded = "interference that sounding did not hear (from outside, or the senders' carrier leakage)"
    shares = {
        "self-interference": budget.self_interference_db,
        "outside interference" if sounded else unsounded: budget.interference_db,
        "echoes": budget.echo_db,
        "a moving channel": budget.fading_db,
    }
    named = sorted((name for name, db in shares.items() if db >= _NOTABLE_DB), key=lambda name: -shares[name])
    if not named and sum(shares.values()) >= 2 * _NOTABLE_DB:
        named = [max(shares, key=lambda name: shares[name])]
    parts = [f"{shares[name]:.1f} dB is lost to {name}" for name in named]
    # A scheme that never works has a gap only as wide as the sweep, so a named cause explains it.
    vague = budget.unexplained_db >= _UNEXPLAINED_DB and (budget.reached or not named)
    if vague:
        parts.append(f"{budget.unexplained_db:.1f} dB is unexplained")
    if not parts:
        return None
    return (*named, *["vague"] * vague), f": {', and '.join(parts)}." + level * (vague and not named)
