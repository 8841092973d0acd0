"""Shortages through the Python API, and processes that are killed."""

import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import sdrcoop
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.workers import open_workers
from tests.support import ROOT, line

CROWD = """
import resource
from sdrcoop.controller.agents import Agents
from sdrcoop import SdrcoopError
from tests.support import line

for nodes, soft, hard in [(8, 32, 1000), (24, 256, 256), (40, 256, 256)]:
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    try:
        with Agents(line(range(nodes))) as agents:
            print(agents.join(agents.testbed.names, 915e6))
    except SdrcoopError as error:
        print(error)
"""


def test_the_limit_on_open_files_is_raised_or_else_named():
    result = subprocess.run([sys.executable, "-c", CROWD], capture_output=True, text=True, cwd=ROOT)
    raised, tight, refused = result.stdout.splitlines()
    assert (raised, tight, result.stderr) == ("{}", "{}", "")
    assert refused.startswith("40 nodes need about")
    assert "the limit is 256. Raise it, as with `ulimit -n " in refused


@pytest.mark.parametrize("job", [lambda: Agents(line()), lambda: open_workers(1, None)])
def test_a_job_that_runs_out_of_memory_says_so(job):
    with pytest.raises(sdrcoop.SdrcoopError, match=r"ran out of memory \(Unable to allocate"), job():
        np.empty(2**60, np.uint8)


def test_ctrl_c_does_not_reach_workers_that_are_starting():
    others = set(multiprocessing.active_children())
    with open_workers(2, None) as workers:
        future = workers.submit(abs, -1)
        started = set(multiprocessing.active_children()) - others
        for worker in started:
            os.kill(worker.pid, signal.SIGINT)
        assert (len(started), future.result()) == (2, 1)


KILLED_AT_ONCE = """
import multiprocessing, os, signal
from sdrcoop.controller.workers import open_workers

with open_workers(2, None) as workers:
    workers.submit(print)
    print(*(child.pid for child in multiprocessing.active_children()), flush=True)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def test_workers_end_with_a_parent_that_is_killed_while_they_start():
    command = [sys.executable, "-c", KILLED_AT_ONCE]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        workers = [int(pid) for pid in parent.stdout.readline().split()]
        assert len(workers) == 2
        try:
            parent.communicate(timeout=40)  # the pipe ends only when the workers have ended too
        except subprocess.TimeoutExpired:
            for pid in workers:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            raise
