"""Whole jobs, as the commands of the same names do them. Each fills a run folder, and returns it read."""

import os
import warnings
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
from sdrcoop.errors import SdrcoopError
from sdrcoop.examples import demo_experiment, demo_testbed
from sdrcoop.jobs.measure import measure_testbed
from sdrcoop.jobs.run import run_experiment
from sdrcoop.jobs.simulate import simulate_experiment
from sdrcoop.resources import explaining_shortages
from sdrcoop.results import Run, read_run
from sdrcoop.routing import GainFileOptions, Network, read_gains
from sdrcoop.routing.gainfiles import read_gains_at

PathLike: TypeAlias = str | os.PathLike[str]


@explaining_shortages()
def measure(
    testbed: Testbed | PathLike,
    out: PathLike,
    *,
    resume: bool = False,
    report: bool = True,
    observer: Observer | None = None,
) -> Run:
    """Sound every directed pair, at each frequency and as often as the testbed's `[sounding]` says.

    Args:
        testbed: A testbed file, or its record.
        out: A new or empty folder for the results.
        resume: Go on with the run in `out`, if there is one.
        report: Whether to draw the report at the end.
        observer: Is told of progress and of events.

    Returns:
        The run folder, read.

    Raises:
        InputError: A setting is wrong, or `out` is in use.
        NodeError: A radio or its agent cannot be reached.
        StorageError: The log cannot be written.

    >>> from sdrcoop.config import NodeConfig, RadioConfig
    >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(2,))
    >>> pair = Testbed(radio=RadioConfig(backend="sim"), nodes=nodes)
    >>> [round(link.snr_db) for link in measure(pair, "pair", report=False).soundings[0].links]
    [14, 14]
    """
    measure_testbed(_testbed(testbed), out, resume=resume, observer=observer)
    return _conclude(out, report, observer)


@explaining_shortages()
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
    """Sound, route, transmit and log BER. The schemes take turns, so that all meet the same channel.

    Args:
        testbed: A testbed file, or its record.
        experiment: An experiment file, or its record.
        out: A new or empty folder for the results.
        gains: An earlier sounding to route on, in place of a new one. Its SNRs are at the reference TX gain.
        resume: Go on with the run in `out`. The experiment may ask for more packets or powers than it did.
        report: Whether to draw the report at the end.
        observer: Is told of progress and of events.

    Returns:
        The run folder, read.

    Raises:
        InputError: A setting is wrong, no route exists, or `out` is in use.
        NodeError: A node that a route needs stayed lost. However the job ends, the radios are silenced.
        StorageError: The log cannot be written.

    >>> from sdrcoop.config import NodeConfig, RadioConfig, SchemeConfig
    >>> nodes = NodeConfig(name="a", position_m=(0,)), NodeConfig(name="b", position_m=(2,))
    >>> pair = Testbed(radio=RadioConfig(backend="sim"), nodes=nodes)
    >>> schemes = (SchemeConfig(strategy="sh"),)
    >>> experiment = Experiment(source="a", destination="b", power_db=(-16, -10), packets=9, schemes=schemes)
    >>> [point.per for point in run(pair, experiment, "one-hop", report=False).points]
    [1.0, 0.0]
    """
    testbed, experiment = _testbed(testbed), _experiment(experiment)
    if gains is not None and not isinstance(gains, Network):
        gains = read_gains_at(gains, GainFileOptions(), testbed.radio.frequency_hz)
    run_experiment(testbed, experiment, out, gains=gains, resume=resume, observer=observer)
    return _conclude(out, report, observer)


@explaining_shortages()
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

    Args:
        gains: A gain file, or a network.
        experiment: An experiment file, or its record.
        out: A new or empty folder for the results.
        workers: How many local cores to use. By default, all. The result does not depend on it.
        scheduler: The address of a Dask cluster to use in their place.
        resume: Go on with the run in `out`. The experiment may ask for more packets or powers than it did.
        report: Whether to draw the report at the end.
        observer: Is told of progress and of events.

    Returns:
        The run folder, read.

    Raises:
        InputError: A setting is wrong, no route exists, or `out` is in use.
        StorageError: The log cannot be written.

    >>> line = Network.from_positions("abc", [0, 1, 2])
    >>> experiment = Experiment(source="a", destination="c", power_db=(4,), packets=64)
    >>> result = simulate(line, experiment, "line", workers=1, report=False)
    >>> [(scheme.label, result.curve(scheme)[0].per) for scheme in result.schemes]
    [('DF a>b>c', 0.0), ('MH a>b>c', 0.0), ('SH a>c', 1.0)]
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
    return _conclude(out, report, observer)


def demo(out: PathLike, *, observer: Observer | None = None) -> Run:
    """The whole job on a simulated line of four nodes, where routing backward helps.

    It is `run` with the files in testbed/demo-line, and takes under a minute.

    Args:
        out: A new or empty folder for the results.
        observer: Is told of progress and of events.
    """
    return run(demo_testbed(), demo_experiment(), out, observer=observer)


def _testbed(testbed: Testbed | PathLike) -> Testbed:
    return check_testbed(testbed) if isinstance(testbed, Testbed) else load_testbed(testbed)


def _experiment(experiment: Experiment | PathLike) -> Experiment:
    return check_experiment(experiment) if isinstance(experiment, Experiment) else load_experiment(experiment)


def _conclude(out: PathLike, report: bool, observer: Observer | None) -> Run:
    """The results are safe in the log by now, so trouble with the report is only a warning."""
    if report:
        try:
            from sdrcoop.report import write_report  # matplotlib is slow to import

            write_report(out)
        except Exception as error:
            cause = (
                error
                if isinstance(error, SdrcoopError)
                else f"{error!r}. Try `sdrcoop report` on the folder."
            )
            message = f"The job is complete, but its report was not written: {cause}"
            if observer:
                observer.note(message)
            else:
                warnings.warn(message, stacklevel=3)
    return read_run(out)
