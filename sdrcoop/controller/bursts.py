"""The controller's side of a burst: commanding its blocks, and scoring what the nodes decided."""

import time
from collections import defaultdict
from collections.abc import Mapping

import msgspec
import numpy as np

from sdrcoop.arrays import Bits
from sdrcoop.config import Experiment
from sdrcoop.controller.probes import find_offsets, rule_out_fault
from sdrcoop.controller.recorder import Recorder
from sdrcoop.controller.scoring import payloads_of, score
from sdrcoop.controller.session import Session
from sdrcoop.controller.sounding import decibels
from sdrcoop.phy.reception import REACH
from sdrcoop.relay.on_air import ExpectedSender, layout_of, unpack_bits
from sdrcoop.results import Block, Link, Scheme, Sounding
from sdrcoop.results.plans import plan_of
from sdrcoop.wire import messages as m

_MOVED_DB = 3.0
_CHECKED_DB = -5.0
"""Links this strong are measured well enough by one capture to tell that they have moved."""


class BurstRunner:
    """Runs the bursts of one scheme, with what one sounding said."""

    def __init__(self, session: Session, experiment: Experiment, scheme: Scheme, sounding: Sounding) -> None:
        self._session = session
        self._log = session.journal.log
        self._experiment = experiment
        self._scheme = scheme
        self._route = scheme.route
        self._plan = plan_of(scheme)
        self._links = {(link.tx, link.rx): link for link in sounding.links if link.snr_db is not None}
        self._levels = {levels.node: levels for levels in sounding.levels}
        self._flagged: set[Link] = set()
        self._recorder = Recorder(session, experiment, scheme)
        self.seconds: dict[tuple[str, str], float] = defaultdict(float)
        """Time spent, by (node, kind of work). The controller's own rounds have the node ""."""

    def run(self, power_db: float, number: int) -> tuple[int, int]:
        """Run and log one burst. Returns the destination's packets and packet errors."""
        began = time.perf_counter()
        payloads = payloads_of(self._plan, self._experiment.seed, self._scheme.slot, power_db, number)
        expected = self._prepare(payloads, power_db, number)
        self.seconds["", "prepare"] += time.perf_counter() - began
        burst = self._log.begin_burst(self._scheme.id, power_db, number)
        blocks: list[Block] = []
        misses: list[tuple[str, m.Outcome]] = []
        for orders in self._rounds():
            answers = self._command(orders)
            new = [
                _block(burst, name, outcome, payloads)
                for name, progress in answers.items()
                for outcome in progress.outcomes
            ]
            if new:
                self._log.add_blocks(new)
            blocks += new
            misses += [(name, o) for name, progress in answers.items() for o in progress.outcomes if o.missed]
        self._explain(misses, blocks, expected)
        self._recorder.keep(burst, power_db, blocks, expected)
        self._log.complete_burst(burst, time.perf_counter() - began, self._session.step)
        last = [block for block in blocks if block.node == self._route[-1]]
        return sum(block.packets for block in last), sum(block.packet_errors for block in last)

    def _prepare(self, payloads: Bits, power_db: float, number: int) -> dict[str, tuple[ExpectedSender, ...]]:
        muted = self._experiment.duplex == "muted"
        packed = np.packbits(payloads).tobytes()
        orders = {
            name: m.PrepareBurst(
                self._plan, position, None if position else packed, muted, self._recorder.active
            )
            for position, name in enumerate(self._route)
        }
        self._session.agents.ask(orders, m.Done)
        offsets = find_offsets(self._session, self._route, self._links, number, self._check_level)
        expected = {name: self._expected(name, offsets, power_db) for name in self._route}
        self._session.agents.ask(
            {name: m.StartBurst(power_db, expected[name]) for name in self._route}, m.Progress
        )
        return expected

    def _expected(
        self, receiver: str, offsets: dict[str, float], power_db: float
    ) -> tuple[ExpectedSender, ...]:
        levels = self._levels[receiver]
        expected = []
        for position, sender in enumerate(self._route[:-1]):
            link = self._links.get((sender, receiver))
            if sender == receiver and self._experiment.duplex == "full":
                snr_db, cfo_hz = levels.self_snr_db, 0.0
            elif sender != receiver and {sender, receiver} <= offsets.keys():
                snr_db, cfo_hz = link.snr_db if link else None, offsets[sender] - offsets[receiver]
            elif link and link.cfo_hz is not None:
                snr_db, cfo_hz = link.snr_db, link.cfo_hz
            else:
                continue
            power = 0.0 if snr_db is None else 10 ** ((snr_db + levels.noise_dbfs + power_db) / 10)
            expected.append(ExpectedSender(position, cfo_hz, power))
        return tuple(expected)

    def _check_level(self, link: Link, reading: m.LinkReading) -> None:
        if link.snr_db is None or link.snr_db < _CHECKED_DB:
            return
        now_db = decibels(reading.power or 0) - self._levels[link.rx].noise_dbfs
        if abs(now_db - link.snr_db) > _MOVED_DB:
            now = f"{now_db:.1f} dB" if reading.power else "not heard"
            self._flag(link, f"{link.tx}>{link.rx} from {link.snr_db:.1f} dB to {now}")

    def _flag(self, link: Link, change: str) -> None:
        if link not in self._flagged:
            self._flagged.add(link)
            self._session.journal.event("channel_moved", f"The channel has moved: {change}.", link.rx)

    def _explain(
        self,
        misses: list[tuple[str, m.Outcome]],
        blocks: list[Block],
        expected: dict[str, tuple[ExpectedSender, ...]],
    ) -> None:
        """A burst must not count if it failed for a broken cable or a crystal's jump."""
        # A relay that lost most of a message had little to send, so missing it says nothing.
        failed = {(b.node, b.message) for b in blocks if 2 * b.packet_errors > b.packets}
        unsent = failed if self._plan.on_failure == "silent" else set()
        suspects = {
            (position, name)
            for name, outcome in misses
            for position in outcome.missed
            if (name, outcome.message) in failed and (self._route[position], outcome.message) not in unsent
        }
        reach_hz = REACH * self._session.testbed.radio.sample_rate_hz / layout_of(self._plan).samples
        for position, name in sorted(suspects):
            cfo_hz = next(sender.cfo_hz for sender in expected[name] if sender.position == position)
            link = self._links[self._route[position], name]
            rule_out_fault(self._session, link, cfo_hz, reach_hz)
            self._flag(link, f"{link.tx}>{link.rx} dropped out within a burst, whose errors count")

    def _rounds(self) -> list[Mapping[str, m.Order]]:
        """Each block is: all senders load their frames, then the receivers capture."""
        plan, route = self._plan, self._route
        rounds: list[Mapping[str, m.Order]] = []
        for block, row in enumerate(plan.schedule.rows):
            # A node whose last block was the one before is told too, so that it stops.
            changing = row.senders | plan.schedule.row(block - 1).senders
            rounds.append({route[position]: m.Send(block) for position in sorted(changing)})
            alone = (
                [p for p in row.listeners if p in row.senders] if self._experiment.duplex == "muted" else []
            )
            groups = [[p for p in row.listeners if p not in alone], *([position] for position in alone)]
            rounds += [{route[position]: m.Listen(block) for position in group} for group in groups if group]
        return [*rounds, dict.fromkeys(route, m.FinishBurst())]

    def _command(self, orders: Mapping[str, m.Order]) -> dict[str, m.Progress]:
        order = next(iter(orders.values()))
        if isinstance(order, m.Send):
            self._session.tick()
        began = time.perf_counter()
        answers = self._session.agents.ask(orders, m.Progress)
        self.seconds["", type(order).__name__] += time.perf_counter() - began
        for name, progress in answers.items():
            for work, seconds in progress.seconds.items():
                self.seconds[name, work] += seconds
        return answers


def _block(burst: int, node: str, outcome: m.Outcome, payloads: Bits) -> Block:
    block = Block(burst=burst, block=outcome.block, node=node, rx_gain_db=outcome.rx_gain_db)
    if outcome.message is None:
        return block
    truth = payloads[outcome.message]
    decided = unpack_bits(outcome.payload, truth.shape)
    ok = unpack_bits(outcome.ok, truth.shape[:1]).astype(bool)
    counts = score(truth, decided, ok)._asdict()
    return msgspec.structs.replace(block, message=outcome.message, sinr_db=outcome.sinr_db, **counts)
