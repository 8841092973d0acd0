"""A BER run on radios: sound, route, sweep all schemes together, and sound again."""

import os
from collections.abc import Sequence
from functools import partial

from sdrcoop.config import Experiment, Testbed
from sdrcoop.controller import duration, power
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.bursts import BurstRunner
from sdrcoop.controller.following import ChannelWatch
from sdrcoop.controller.interleaving import Turn
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.observer import Observer
from sdrcoop.controller.precision import complete, load_sweep
from sdrcoop.controller.rate_sweep import sweep_rates
from sdrcoop.controller.recorder import Recorder
from sdrcoop.controller.routes import recordable
from sdrcoop.controller.schemes import check_fit, current_schemes, tasks_of
from sdrcoop.controller.session import NodeLostError, Session
from sdrcoop.controller.sounding import check_channel, flag_movement, sound
from sdrcoop.controller.sweep import Sweep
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
    if experiment.channel.scattered_share:
        raise InputError(
            "[channel] is for `simulate`, since radios have their own air. Remove it. For simulated radios, "
            "set the fading in the testbed's [sim] table."
        )
    agents = agents or Agents(testbed)
    journal = Journal(
        out, "run", observer, testbed=testbed, experiment=recordable(experiment), gains=gains, resume=resume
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
        self._announced = False

    def finish(self, gains: Network | None) -> None:
        session, experiment = self._session, self._experiment
        session.start(session.testbed.radio.frequency_hz)
        sounding = self._log.last_sounding()
        if sounding is None:
            power.check_powers(session, experiment, [experiment.source])
            sounding = self._sound(gains)
        elif set(sounding.names) < set(session.present) and not gains:
            sounding = self._sound_again(sounding)  # a node that was missing is back
        else:
            check_channel(session, sounding)
        while True:
            try:
                self._sweep_all(sounding)
                break
            except _SoundingDueError:
                pass
            except NodeLostError as lost:
                ends = experiment.source, experiment.destination
                if experiment.on_node_lost == "stop" or lost.node in ends:
                    raise NodeError(lost.node, f"{lost.problem} Bring it back, then use --resume.") from None
            sounding = self._sound_again(sounding)
        if sounding.purpose != "given":
            check_channel(session, sounding)

    def _sound(self, gains: Network | None = None) -> Sounding:
        lasts_s = self._experiment.resound_interval_s
        return self._log.add_sounding(
            sound(self._session, "given" if gains else "route", gains, lasts_s=lasts_s)
        )

    def _sound_again(self, before: Sounding) -> Sounding:
        self._session.tune(self._session.frequency_hz)
        after = self._sound()
        flag_movement(self._session, before, after)
        return after

    def _sweep_all(self, sounding: Sounding) -> None:
        session, experiment = self._session, self._experiment
        self._require_named(sounding)
        watch, recorder = ChannelWatch(self._journal, sounding), Recorder(session, experiment)

        def run_burst(turns: Sequence[Turn]) -> tuple[int, int]:
            # At least one burst runs on each sounding, however short the interval.
            interval_s = experiment.resound_interval_s
            stale = interval_s and session.elapsed_s - sounding.elapsed_s > interval_s
            if stale and session.step > sounding.next_step:
                raise _SoundingDueError
            self._journal.export_if_due()
            sweep, need = turns[0]
            run = BurstRunner(session, experiment, sweep.scheme, sounding, watch, recorder).run
            burst = partial(run, need.power_db, need.tally.bursts, follow=experiment.power_db is None)
            return session.attempt(burst, sweep.scheme.route)

        if experiment.sweep == "rate":
            network = network_of(sounding)
            tasks = list(tasks_of(self._journal, experiment, network, sounding.id, coherent=False))
            sweep_rates(self._journal, tasks, run_burst, self._begin)
        else:
            sweeps = [self._sweep(scheme) for scheme in self._schemes(sounding)]
            self._begin(sweeps)
            complete(self._journal, experiment, sweeps, run_burst)

    def _begin(self, sweeps: Sequence[Sweep]) -> None:
        """Refuse powers that the senders lack, and say how long the run will take."""
        for sweep in sweeps:
            power.check_powers(self._session, sweep.experiment, sweep.scheme.route[:-1])
        sample_rate_hz = self._session.testbed.radio.sample_rate_hz
        if not self._announced and (text := duration.on_radios(sweeps, sample_rate_hz)):
            self._journal.observer.note(text)
        self._announced = True

    def _sweep(self, scheme: Scheme) -> Sweep:
        self._session.require(scheme.route)
        span_db = power.span_db(self._session, scheme.route[:-1])
        return load_sweep(self._journal, self._experiment, scheme, span_db)

    def _finished_schemes(self) -> list[Scheme]:
        in_use = self._log.get("routed", {}).get("schemes", ())
        whole = [
            s for s in self._log.schemes() if s.id in in_use and set(s.route) <= set(self._session.present)
        ]
        return [scheme for scheme in whole if self._sweep(scheme).finished]

    def _require_named(self, sounding: Sounding) -> None:
        """Without re-routing, a node that the experiment names must not be passed over in silence."""
        experiment = self._experiment
        named = [experiment.source, experiment.destination]
        if experiment.on_node_lost == "stop":
            named += [name for scheme in experiment.schemes for name in scheme.route or ()]
        for name in named:
            if name not in sounding.names:
                raise NodeLostError(name, "it was lost while sounding.")

    def _schemes(self, sounding: Sounding) -> list[Scheme]:
        session, experiment = self._session, self._experiment
        first = not self._log.get("routed")
        try:
            schemes = current_schemes(
                self._journal,
                experiment,
                network_of(sounding),
                sounding.id,
                coherent=False,
                finished=self._finished_schemes(),
            )
        except InputError as error:
            if first:
                raise
            raise SdrcoopError(f"{error} Restore the testbed, then use --resume.") from error
        reachable = [scheme for scheme in schemes if set(scheme.route) <= set(session.present)]
        power.check_schemes(session, experiment, reachable)
        if first:
            power.warn_of_self_interference(session, schemes, sounding)
        return schemes
