"""`demo`, `init`, `measure`, `run` and `replay`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

TestbedFile = Annotated[Path, Argument(help="The testbed file.")]
ExperimentFile = Annotated[Path, Argument(help="The experiment file.")]
Out = Annotated[Path, Option(metavar="DIR", help="A new or empty folder for the results.")]
Resume = Annotated[bool, Option("--resume", help="Go on with the run in that folder.")]


def demo(
    out: Annotated[Path | None, Option(metavar="DIR", help="By default, a new folder under runs/.")] = None,
) -> None:
    """Sound, route and measure BER on a simulated line of four nodes."""
    from sdrcoop import api
    from sdrcoop.cli import progress, terminal

    with progress.Bars() as bars:
        result = api.demo(out or Path("runs", time.strftime("demo-%Y%m%d-%H%M%S")), observer=bars)
    terminal.show_run(result)


def init(folder: Annotated[Path, Argument(metavar="DIR", help="Made if it does not exist.")]) -> None:
    """Write a testbed and an experiment that run as they are, on simulated radios."""
    import shlex

    from sdrcoop import examples

    paths = examples.init(folder)
    command = ["sdrcoop", "run", *map(str, paths), "--out", str(folder / "runs" / "first")]
    print(f"Wrote {paths[0]} and {paths[1]}. Next:\n  {shlex.join(command)}")


def measure(testbed: TestbedFile, out: Out, resume: Resume = False) -> None:
    """Sound every pair of nodes, and write gains.csv."""
    from sdrcoop import api
    from sdrcoop.cli import progress, terminal

    with progress.Bars() as bars:
        result = api.measure(testbed, out, resume=resume, observer=bars)
    terminal.show_run(result)


def run(
    testbed: TestbedFile,
    experiment: ExperimentFile,
    out: Out,
    gains: Annotated[
        Path | None,
        Option(metavar="FILE", help="Route on this earlier gains.csv, and do not sound the links."),
    ] = None,
    resume: Resume = False,
) -> None:
    """Sound, route, transmit, and log BER."""
    from sdrcoop import api
    from sdrcoop.cli import progress, terminal

    with progress.Bars() as bars:
        result = api.run(testbed, experiment, out, gains=gains, resume=resume, observer=bars)
    terminal.show_run(result)


def replay(folder: Annotated[Path, Argument(metavar="DIR", help="A run folder with captures.")]) -> None:
    """Decode a run's recorded IQ again, with no radio."""
    from sdrcoop.cli import progress, terminal
    from sdrcoop.jobs.replay import replay

    with progress.Bars() as bars:
        rows = replay(folder, observer=bars)
    terminal.show_replay(rows)
