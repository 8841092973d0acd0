"""Whole jobs: the gain from a second worker, memory over long runs, and start-up time."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from msgspec import structs

from sdrcoop import api
from sdrcoop.config import Experiment, SchemeConfig, sim_network
from sdrcoop.controller.observer import Observer
from sdrcoop.errors import SdrcoopError
from sdrcoop.examples import demo_testbed
from sdrcoop.phy.frame import Layout

_DF = Experiment(source="1", destination="4", power_db=(-20.5,), schemes=(SchemeConfig(),))
_PROCESS = Path("/proc/self")


def worker_speedup(packets: int = 1_000_000) -> dict[str, float]:
    """Wall time of a whole `simulate` of the demo's DF route, the workers' start-up included."""
    network = sim_network(demo_testbed())

    def seconds(workers: int, count: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            api.simulate(network, structs.replace(_DF, packets=count), folder, workers=workers, report=False)
            return time.perf_counter() - began

    seconds(1, 1)
    one_s, two_s = seconds(1, packets), seconds(2, packets)
    return {"packets": packets, "one_worker_s": one_s, "two_workers_s": two_s, "speedup": one_s / two_s}


class _Gauge(Observer):
    """Reads this process's memory and open files a tenth of the way through a point, and at its end."""

    def __init__(self, folder: str) -> None:
        if not _PROCESS.is_dir():
            raise SdrcoopError("reading memory needs Linux's /proc.")
        self._folder = Path(folder)
        self.figures: dict[str, float] = {}

    def progress(self, task: str, done: int, total: int, detail: str = "") -> None:
        when = "end" if done >= total else "tenth"
        if detail and done >= total / 10 and f"{when}_mb" not in self.figures:
            pages = int((_PROCESS / "statm").read_text().split()[1])
            self.figures[f"{when}_mb"] = pages * os.sysconf("SC_PAGE_SIZE") / 1e6
            self.figures[f"{when}_open_files"] = len(list((_PROCESS / "fd").iterdir()))

    def conclude(self) -> dict[str, float]:
        size = sum(path.stat().st_size for path in self._folder.iterdir())
        return self.figures | {
            "growth": self.figures["end_mb"] / self.figures["tenth_mb"],
            "folder_kb": size / 1e3,
        }


def simulate_memory(packets: int = 1_000_000) -> dict[str, float]:
    """Resident memory of `simulate`, with its one worker in the same process."""
    with tempfile.TemporaryDirectory() as folder:
        gauge, experiment = _Gauge(folder), structs.replace(_DF, packets=packets)
        api.simulate(sim_network(demo_testbed()), experiment, folder, workers=1, report=False, observer=gauge)
        return {"packets": packets} | gauge.conclude()


def run_memory(blocks: int = 10_000) -> dict[str, float]:
    """Resident memory and open files of `run` on simulated radios, whose agents are in the same process."""
    bursts = blocks // (_DF.burst + 2)
    experiment = structs.replace(_DF, packets=bursts * _DF.burst * Layout(1024).packets)
    with tempfile.TemporaryDirectory() as folder:
        gauge = _Gauge(folder)
        api.run(demo_testbed(), experiment, folder, report=False, observer=gauge)
        return {"blocks": blocks} | gauge.conclude()


def startup_time(turns: int = 15) -> dict[str, float]:
    """Wall time of `sdrcoop --help`, against a Python that only imports NumPy."""

    def seconds(*arguments: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    times = [(seconds("-m", "sdrcoop", "--help"), seconds("-c", "import numpy")) for _ in range(turns)]
    help_s, numpy_s = np.median(times, axis=0).tolist()
    return {"help_ms": 1e3 * help_s, "import_numpy_ms": 1e3 * numpy_s, "help_over_numpy": help_s / numpy_s}
