"""The command's own process: signals, closed pipes and shortages. A stand-in job keeps these quick."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import refusal

PROGRAM = """
import atexit, os, signal, sys, time
from pathlib import Path
import sdrcoop.cli as cli

def job():
{}

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
app = cli.typer.Typer(pretty_exceptions_enable=False)
app.command()(job)
cli.build_app = lambda: app
cli.main()
"""


def program(*lines):
    return [sys.executable, "-c", PROGRAM.format("\n".join(f"    {line}" for line in lines))]


def run(*lines, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.run(program(*lines), text=True, timeout=120, **streams | options)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_is_fatal_after_the_cleaning_up_which_a_repeat_does_not_cut_short(name):
    result = run(
        "atexit.register(print, 'exit handler')",
        f"try: signal.raise_signal(signal.{name})",
        f"finally: signal.raise_signal(signal.{name}); print('silenced')",
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    assert "--resume" in refusal(result, -getattr(signal, name))
    assert result.stdout == "silenced\nexit handler\n"


def test_a_signal_that_compiled_code_turns_into_another_exception_is_still_fatal():
    result = run("try: signal.raise_signal(signal.SIGINT)", "except KeyboardInterrupt: raise SystemError")
    assert "interrupted" in refusal(result, -signal.SIGINT)


def test_ctrl_c_ends_a_shell_loop():
    loop = 'for try in 1 2; do echo began; "$@" && break; done'
    ctrl_c = program("os.killpg(0, signal.SIGINT)", "time.sleep(60)")
    result = subprocess.run(
        ["bash", "-c", loop, "bash", *ctrl_c],
        capture_output=True,
        start_new_session=True,  # so the group holds only this shell and its command
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert result.stdout == b"began\n"


def test_nohup_is_respected():
    nohup = lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)  # noqa: E731
    assert run("signal.raise_signal(signal.SIGHUP)", preexec_fn=nohup).returncode == 0


TALK = (
    "from rich.console import Console",
    "for stderr in (False, True): Console(stderr=stderr).print('progress')",
    "for stream in (sys.stdout, sys.stderr): print('x' * 100_000, file=stream)",
    "Path('log').write_text('finished')",
    "print('the end')",
)


@pytest.mark.parametrize("how", ["pipe", "terminal", "descriptors"])
def test_the_work_goes_on_when_nobody_reads_its_output(tmp_path, how):
    reader, writer = os.openpty() if how == "terminal" else os.pipe()
    close = (lambda: os.closerange(0, 3)) if how == "descriptors" else None
    os.close(reader)
    result = run(*TALK, stdout=writer, stderr=writer, cwd=tmp_path, preexec_fn=close)
    os.close(writer)
    assert (result.returncode, (tmp_path / "log").read_text()) == (0, "finished")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's /dev/full")
def test_output_lost_to_a_full_disk_stops_no_work_but_is_reported(tmp_path):
    with open("/dev/full", "w") as full:
        result = run(*TALK, stdout=full, cwd=tmp_path)
    assert "No space left" in refusal(result, 1)
    assert (tmp_path / "log").read_text() == "finished"


@pytest.mark.parametrize(
    ("line", "message"),
    [("bytearray(2**62)", "ran out of memory"), ("raise OSError(24, 'Too many')", "`ulimit -n`")],
)
def test_a_shortage_is_one_line(line, message):
    assert message in refusal(run(line), 1)
