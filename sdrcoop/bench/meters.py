"""What the benchmarks of routing and of gain files measure with."""

import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from sdrcoop.errors import InputError
from sdrcoop.routing import read_gains


def cpu_s(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return max(time.process_time() - start, time.get_clock_info("process_time").resolution)


def peak_mb(action: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def expect_refusal(path: Path) -> None:
    try:
        read_gains(path)
    except InputError as error:
        if "limit" in str(error):
            return
        raise
    raise AssertionError(f"{path.name} is over a limit, and was read")
