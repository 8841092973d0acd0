"""Whole jobs, as the commands of the same names do them. Each fills a run folder, and returns it read."""

import os
from typing import TypeAlias

from sdrcoop.config import (
    Experiment,
    Testbed,
    check_experiment,
    check_testbed,
    load_experiment,
    load_testbed,
)
from sdrcoop.controller.observer import Observer
from sdrcoop.examples import demo_experiment, demo_testbed
from sdrcoop.jobs.measure import measure_testbed
from sdrcoop.jobs.run import run_experiment
from sdrcoop.jobs.simulate import simulate_experiment
from sdrcoop.results import Run, read_run
from sdrcoop.routing import GainFileOptions, Network, read_gains
from sdrcoop.routing.gainfiles import read_gains_at

PathLike: TypeAlias = str | os.PathLike[str]


def measure(
    testbed: Testbed | PathLike,
    out: PathLike,
    *,
    resume: bool = False,
    report: bool = True,
    observer: Observer | None = None,
) -> Run:
    """Sound every directed pair, at each frequency and as often as the testbed's `[sounding]` says."""
    measure_testbed(_testbed(testbed), out, resume=resume, observer=observer)
    return _conclude(out, report)


def run(
    testbed: Testbed | PathLike,
    experiment: Experiment | PathLike,
    out: PathLike,
    *,
    gains: Network | PathLike | None = None,
    resume: bool = False,
    report: bool = True,
    observer: Observer | None = None,
) -> Run:
    """Sound, route, transmit and log BER. With `gains`, route on an earlier sounding."""
    testbed, experiment = _testbed(testbed), _experiment(experiment)
    if gains is not None and not isinstance(gains, Network):
        gains = read_gains_at(gains, GainFileOptions(), testbed.radio.frequency_hz)
    run_experiment(testbed, experiment, out, gains=gains, resume=resume, observer=observer)
    return _conclude(out, report)


def simulate(
    gains: Network | PathLike,
    experiment: Experiment | PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    report: bool = True,
    observer: Observer | None = None,
) -> Run:
    """Run an experiment at symbol level, on the paper's ideal channel. `power_db` is added to every SNR.

    It uses all local cores, or `workers` of them, or the Dask cluster at `scheduler`, with the same result.
    """
    network = gains if isinstance(gains, Network) else read_gains(gains)
    simulate_experiment(
        network,
        _experiment(experiment),
        out,
        workers=workers,
        scheduler=scheduler,
        resume=resume,
        observer=observer,
    )
    return _conclude(out, report)


def demo(out: PathLike, *, observer: Observer | None = None) -> Run:
    """The whole job on a simulated line of four nodes, where routing backward helps."""
    return run(demo_testbed(), demo_experiment(), out, observer=observer)


def _testbed(testbed: Testbed | PathLike) -> Testbed:
    return check_testbed(testbed) if isinstance(testbed, Testbed) else load_testbed(testbed)


def _experiment(experiment: Experiment | PathLike) -> Experiment:
    return check_experiment(experiment) if isinstance(experiment, Experiment) else load_experiment(experiment)


def _conclude(out: PathLike, report: bool) -> Run:
    if report:
        from sdrcoop.report import write_report  # matplotlib is slow to import

        write_report(out)
    return read_run(out)
