"""Cooperative relaying experiments on PlutoSDRs, or on a simulation of them.

The names here, with those that `sdrcoop.config`, `sdrcoop.routing`, `sdrcoop.results` and `sdrcoop.radio`
export, are the public API. Each is imported when it is first used, so importing the package is quick.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdrcoop.api import demo, measure, run, simulate
    from sdrcoop.config import Experiment, Testbed, load_experiment, load_testbed
    from sdrcoop.controller.observer import Observer
    from sdrcoop.errors import InputError, NodeError, RadioError, SdrcoopError, StorageError
    from sdrcoop.jobs.replay import replay
    from sdrcoop.report import write_report
    from sdrcoop.results import Run, read_run
    from sdrcoop.routing import Network, find_route, read_gains
else:  # hidden from type checkers, which would take it to allow any name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("sdrcoop.results.provenance").package_version()
        if name in _PACKAGES:
            return importlib.import_module(f"sdrcoop.{name}")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"sdrcoop.{module}"), name)
        raise AttributeError(f"module 'sdrcoop' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *_PACKAGES]


__version__: str

_PACKAGES = ("coding", "config", "radio", "relay", "results", "routing")
_HOMES = {
    "api": ("demo", "measure", "run", "simulate"),
    "controller.observer": ("Observer",),
    "jobs.replay": ("replay",),
    "config": ("Experiment", "Testbed", "load_experiment", "load_testbed"),
    "errors": ("InputError", "NodeError", "RadioError", "SdrcoopError", "StorageError"),
    "report": ("write_report",),
    "results": ("Run", "read_run"),
    "routing": ("Network", "find_route", "read_gains"),
}

__all__ = [
    "Experiment",
    "InputError",
    "Network",
    "NodeError",
    "Observer",
    "RadioError",
    "Run",
    "SdrcoopError",
    "StorageError",
    "Testbed",
    "demo",
    "find_route",
    "load_experiment",
    "load_testbed",
    "measure",
    "read_gains",
    "read_run",
    "replay",
    "run",
    "simulate",
    "write_report",
]
