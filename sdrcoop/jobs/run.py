"""A BER run on radios: sound, route, and sweep each scheme."""

import os
from collections.abc import Generator
from functools import partial

from sdrcoop.config import Experiment, Testbed
from sdrcoop.controller import power
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.bursts import BurstRunner
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.observer import Observer
from sdrcoop.controller.schemes import check_fit, current_schemes
from sdrcoop.controller.session import NodeLostError, Session
from sdrcoop.controller.sounding import check_channel, flag_movement, sound
from sdrcoop.controller.sweep import Tally, sweep
from sdrcoop.errors import InputError, NodeError, SdrcoopError
from sdrcoop.results import Scheme, Sounding, network_of
from sdrcoop.routing import Network


class _SoundingDueError(Exception):
    """`resound_interval_s` has passed."""


def run_experiment(
    testbed: Testbed,
    experiment: Experiment,
    out: str | os.PathLike[str],
    *,
    gains: Network | None = None,
    resume: bool = False,
    observer: Observer | None = None,
    agents: Agents | None = None,
) -> None:
    """With `gains`, the first routing rests on those links, and only noise is measured."""
    check_fit(experiment, testbed.names, "the testbed")
    if gains is not None:
        check_fit(experiment, gains.names, "the gain file")
    agents = agents or Agents(testbed)
    journal = Journal(
        out, "run", observer, testbed=testbed, experiment=experiment, gains=gains, resume=resume
    )
    with journal, agents:
        if not journal.log.finished:
            _Run(Session(agents, journal), experiment).finish(gains)


class _Run:
    def __init__(self, session: Session, experiment: Experiment) -> None:
        self._session = session
        self._journal = session.journal
        self._log = session.journal.log
        self._experiment = experiment

    def finish(self, gains: Network | None) -> None:
        session, experiment = self._session, self._experiment
        session.start(session.testbed.radio.frequency_hz)
        sounding = self._log.last_sounding()
        if sounding is None:
            power.check_powers(session, experiment, [experiment.source])
            sounding = self._log.add_sounding(sound(session, "given" if gains else "route", gains))
        elif set(sounding.names) < set(session.present) and not gains:
            sounding = self._sound_again(sounding)  # a node that was missing is back
        else:
            check_channel(session, sounding)
        while True:
            try:
                self._sweep_all(sounding)
                return
            except _SoundingDueError:
                pass
            except NodeLostError as lost:
                ends = experiment.source, experiment.destination
                if experiment.on_node_lost == "stop" or lost.node in ends:
                    raise NodeError(lost.node, f"{lost.problem} Bring it back, then use --resume.") from None
            sounding = self._sound_again(sounding)

    def _sound_again(self, before: Sounding) -> Sounding:
        self._session.tune(self._session.frequency_hz)
        after = self._log.add_sounding(sound(self._session, "route"))
        flag_movement(self._session, before, after)
        return after

    def _sweep_all(self, sounding: Sounding) -> None:
        done: list[int] = self._log.get("slots_done", [])
        for scheme in self._schemes(sounding):
            if scheme.slot not in done:
                self._session.require(scheme.route)
                span_db = power.span_db(self._session, scheme.route[:-1])
                runner = BurstRunner(self._session, self._experiment, scheme, sounding)
                bursts = partial(self._bursts, runner, scheme, sounding)
                sweep(self._journal, self._experiment, scheme, span_db, bursts)
                done.append(scheme.slot)
                self._log.set(slots_done=done)

    def _schemes(self, sounding: Sounding) -> list[Scheme]:
        session, experiment = self._session, self._experiment
        # Without re-routing, a node that the experiment names must not be passed over in silence.
        named = [experiment.source, experiment.destination]
        if experiment.on_node_lost == "stop":
            named += [name for scheme in experiment.schemes for name in scheme.route or ()]
        for name in named:
            if name not in sounding.names:
                raise NodeLostError(name, "it was lost while sounding.")
        first = not self._log.get("routed")
        try:
            schemes = current_schemes(
                self._journal, experiment, network_of(sounding), sounding.id, coherent=False
            )
        except InputError as error:
            if first:
                raise
            raise SdrcoopError(f"{error} Restore the testbed, then use --resume.") from error
        reachable = [scheme for scheme in schemes if set(scheme.route) <= set(session.present)]
        power.check_schemes(session, experiment, reachable)
        if first and experiment.duplex == "full":
            power.warn_of_self_interference(session, schemes, sounding)
        return schemes

    def _bursts(
        self, runner: BurstRunner, scheme: Scheme, sounding: Sounding, power_db: float, tally: Tally
    ) -> Generator[tuple[int, int], None, None]:
        interval_s = self._experiment.resound_interval_s
        while True:
            # At least one burst runs on each sounding, however short the interval.
            stale = interval_s and self._session.elapsed_s - sounding.elapsed_s > interval_s
            if stale and self._session.step > sounding.next_step:
                raise _SoundingDueError
            yield self._session.attempt(partial(runner.run, power_db, tally.bursts), scheme.route)
