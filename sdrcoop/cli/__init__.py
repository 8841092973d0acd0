"""The command line: parse, call the library, print.

Commands import the library inside their bodies, so that `--help` stays quick.
"""

import importlib
import io
import signal
import sys
from typing import Annotated

import typer

import sdrcoop
from sdrcoop.errors import InputError, SdrcoopError

# Each command is the function of its name, in the module beside it here.
COMMANDS = {
    "demo": "jobs",
    "init": "jobs",
    "doctor": "agents",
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

_INTERRUPTED = 130  # what typer turns Ctrl-C into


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
    """Exit with 0 when done, 2 on bad input, and 1 on anything else."""
    # These unwind like Ctrl-C, so that the `finally` blocks that silence radios run. nohup is respected.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    try:
        build_app()(prog_name="sdrcoop")
    except SdrcoopError as error:
        print(f"sdrcoop: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as ending:
        if ending.code != _INTERRUPTED:
            raise
        sys.exit("sdrcoop: interrupted. `measure`, `run` and `simulate` can go on with --resume.")
