"""The command line: parse, call the library, print.

Commands import the library inside their bodies, so that `--help` stays quick.
"""

import importlib
import sys
from typing import Annotated

import typer

import sdrcoop
from sdrcoop.errors import InputError, SdrcoopError
from sdrcoop.process import Interruption, guard_streams
from sdrcoop.resources import explaining_shortages

# Each command is the function of its name, in the module beside it here.
COMMANDS = {
    "demo": "jobs",
    "init": "jobs",
    "doctor": "agents",
    "monitor": "monitoring",
    "measure": "jobs",
    "route": "routing",
    "run": "jobs",
    "simulate": "simulation",
    "report": "reporting",
    "replay": "jobs",
    "agent": "agents",
    "keys": "agents",
    "emulate": "hardware",
    "firmware": "hardware",
    "paper": "routing",
    "bench": "benchmarks",
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sdrcoop {sdrcoop.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """The options that go before a command. Their callbacks do the work."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Cooperative relaying experiments on PlutoSDRs, or on a simulation of them.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name, module in COMMANDS.items():
        app.command(name)(getattr(importlib.import_module(f"{__name__}.{module}"), name))
    return app


def main() -> None:
    """Exit with 0 when done, 2 on bad input, and 1 on any other fault.

    A command that a signal cuts short cleans up, and then dies by that signal, so that a shell's loop ends.
    """
    output = guard_streams()
    interruption = Interruption()
    try:
        _run_command()
    except BaseException:
        # Not only KeyboardInterrupt: compiled code may have turned it into another exception.
        if interruption.signal is None:
            raise
        _say("interrupted. `measure`, `run` and `simulate` can go on with --resume.")
        interruption.die()
    output.flush()
    if output.failure is not None:
        _say(f"the command finished, but its output could not be written: {output.failure.strerror}.")
        sys.exit(1)


def _run_command() -> None:
    """Return if the command succeeds."""
    try:
        with explaining_shortages():
            build_app()(prog_name="sdrcoop")
    except SdrcoopError as error:
        _say(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as ending:
        if ending.code:
            raise


def _say(message: str) -> None:
    print(f"sdrcoop: {message}", file=sys.stderr)
