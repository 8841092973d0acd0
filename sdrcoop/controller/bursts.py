"""The controller's side of a burst: commanding its blocks, and scoring what the nodes decided."""

import time
from collections import defaultdict
from collections.abc import Mapping

import msgspec
import numpy as np

from sdrcoop.arrays import Bits
from sdrcoop.config import Experiment
from sdrcoop.controller.following import ChannelWatch
from sdrcoop.controller.links import FADE_S
from sdrcoop.controller.power import span_db
from sdrcoop.controller.probes import find_offsets, rule_out_fault
from sdrcoop.controller.recorder import Recorder
from sdrcoop.controller.scoring import payloads_of, score
from sdrcoop.controller.session import Session
from sdrcoop.phy.reception import REACH
from sdrcoop.relay.on_air import ExpectedSender, layout_of, unpack_bits
from sdrcoop.results import Block, Link, Probe, Scheme, Sounding
from sdrcoop.results.budget import CAUSES
from sdrcoop.results.plans import plan_of
from sdrcoop.routing import Network
from sdrcoop.wire import messages as m

_APART_S = 2 * FADE_S


class BurstRunner:
    """Runs the bursts of one scheme. Schemes that are measured together share `watch` and `recorder`."""

    def __init__(
        self,
        session: Session,
        experiment: Experiment,
        scheme: Scheme,
        sounding: Sounding,
        watch: ChannelWatch | None = None,
        recorder: Recorder | None = None,
    ) -> None:
        self._session = session
        self._log = session.journal.log
        self._experiment = experiment
        self._scheme = scheme
        self._route = scheme.route
        self._plan = plan_of(scheme)
        self._watch = watch or ChannelWatch(session.journal, sounding)
        self._recorder = recorder or Recorder(session, experiment)
        self.seconds: dict[tuple[str, str], float] = defaultdict(float)
        """Time spent, by (node, kind of work). The controller's own rounds have the node ""."""

    def run(self, nominal_db: float, number: int, *, follow: bool = False) -> tuple[int, int]:
        """Run and log one burst, and return the destination's packets and packet errors.

        With `follow`, the power is `nominal_db` plus the channel's drift, as far as the radios allow.
        """
        began, began_s = time.perf_counter(), self._session.elapsed_s
        scheme, agents = self._scheme, self._session.agents
        payloads = payloads_of(self._plan, self._experiment.seed, scheme.seed_index, nominal_db, number)
        self._prepare(payloads)
        offsets, unheard, probes = self._probe()
        limit_db, power_db = self._watch.limit_db(scheme, probes), nominal_db
        if follow:
            low_db, high_db = span_db(self._session, self._route[:-1])
            drift_db = self._watch.drift_db(scheme, limit_db, self._session.step)
            power_db = min(max(nominal_db + drift_db, low_db), high_db)
        links = self._watch.tracker.network(self._route, probes)
        expected = {name: self._expected(name, links, offsets, power_db) for name in self._route}
        agents.ask({name: m.StartBurst(power_db, expected[name]) for name in self._route}, m.Progress)
        self.seconds["", "prepare"] += time.perf_counter() - began
        burst = self._log.begin_burst(
            scheme.id, power_db, number, nominal_db=nominal_db, limit_db=limit_db, probes=probes
        )
        blocks, misses = self._send(burst, payloads)
        self._explain(unheard, misses, blocks, offsets)
        self._recorder.keep(scheme, burst, power_db, blocks, expected)
        duration_s = time.perf_counter() - began
        if scheme.fading_db:  # intervals rest on bursts that are independent, so no two may share a fade
            self._session.wait_until(began_s + _APART_S)
        self._log.complete_burst(burst, duration_s, self._session.step)
        self._watch.accept(scheme, probes, limit_db, self._session.step)
        last = [block for block in blocks if block.node == self._route[-1]]
        return sum(block.packets for block in last), sum(block.packet_errors for block in last)

    def _prepare(self, payloads: Bits) -> None:
        muted = self._scheme.duplex == "muted"
        features = () if self._plan.is_uniform else ("slots",)
        packed = np.packbits(payloads).tobytes()
        orders = {
            name: m.PrepareBurst(
                self._plan, position, None if position else packed, muted, self._recorder.active, features
            )
            for position, name in enumerate(self._route)
        }
        self._session.agents.ask(orders, m.Done)

    def _probe(self) -> tuple[dict[str, float], list[Link], list[Probe]]:
        probes: list[Probe] = []

        def note(link: Link, reading: m.LinkReading) -> bool:
            probes.append(self._watch.probe_of(link, reading))
            return self._watch.tracker.has_changed(probes[-1])

        turn = self._log.complete_bursts(self._scheme)
        return *find_offsets(self._session, self._route, self._watch.links, turn, note), probes

    def _send(self, burst: int, payloads: Bits) -> tuple[list[Block], list[tuple[str, m.Outcome]]]:
        """The burst's blocks, and each outcome in which a node missed a sender."""
        blocks: list[Block] = []
        misses: list[tuple[str, m.Outcome]] = []
        for orders in self._rounds():
            outcomes = [(name, o) for name, done in self._command(orders).items() for o in done.outcomes]
            if new := [_block(burst, name, outcome, payloads) for name, outcome in outcomes]:
                self._log.add_blocks(new)
            blocks += new
            misses += [(name, outcome) for name, outcome in outcomes if outcome.missed]
        return blocks, misses

    def _expected(
        self, receiver: str, links: Network, offsets: dict[str, float], power_db: float
    ) -> tuple[ExpectedSender, ...]:
        levels = self._watch.levels[receiver]
        expected = []
        for position, sender in enumerate(self._route[:-1]):
            snr = float(links.snr[position, links.index(receiver)])
            if sender == receiver and self._scheme.duplex == "full":
                snr, cfo_hz = 0.0 if levels.self_snr_db is None else 10 ** (levels.self_snr_db / 10), 0.0
            elif sender != receiver and {sender, receiver} <= offsets.keys():
                cfo_hz = offsets[sender] - offsets[receiver]
            elif (sender, receiver) in self._watch.tracker.cfo_hz:
                cfo_hz = self._watch.tracker.cfo_hz[sender, receiver]
            else:
                continue
            power = snr * 10 ** ((levels.noise_dbfs + power_db) / 10)
            expected.append(ExpectedSender(position, cfo_hz, power))
        return tuple(expected)

    def _explain(
        self,
        unheard: list[Link],
        misses: list[tuple[str, m.Outcome]],
        blocks: list[Block],
        offsets: dict[str, float],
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
        links = self._watch.links
        keys = [(self._route[position], name) for position, name in sorted(suspects)]
        for link in dict.fromkeys([*unheard, *(links[key] for key in keys if key in links)]):
            cfo_hz = offsets[link.tx] - offsets[link.rx] if {link.tx, link.rx} <= offsets.keys() else None
            rule_out_fault(self._session, links, link, cfo_hz, reach_hz)
            self._watch.flag(link, f"{link.tx}>{link.rx} faded out in a burst, whose errors count")

    def _rounds(self) -> list[Mapping[str, m.Order]]:
        """Each block is: all senders load their frames, then the receivers capture."""
        plan, route = self._plan, self._route
        rounds: list[Mapping[str, m.Order]] = []
        for block, row in enumerate(plan.schedule.rows):
            # A node whose last block was the one before is told too, so that it stops.
            changing = row.senders | plan.schedule.row(block - 1).senders
            rounds.append({route[position]: m.Send(block) for position in sorted(changing)})
            alone = [p for p in row.listeners if p in row.senders] if self._scheme.duplex == "muted" else []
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
    losses = {f"{cause}_loss_db": outcome.losses_db.get(cause) for cause in CAUSES}
    return msgspec.structs.replace(
        block, message=outcome.message, sinr_db=outcome.sinr_db, **counts, **losses
    )
