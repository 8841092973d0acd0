import errno
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import sdrcoop
from sdrcoop.jit import kernel, operand

MODULE = """
from sdrcoop.constant import VALUE
from sdrcoop.jit import kernel

@kernel
def value():
    return VALUE

print(value(), sum(value.stats.cache_hits.values()))
"""


@pytest.fixture
def run_installed(tmp_path):
    """Runs a kernel from a package whose folder can take no cache. Gives its value, and its cache hits."""
    package = tmp_path / "sdrcoop"
    package.mkdir()
    shutil.copy(Path(sdrcoop.__file__).with_name("jit.py"), package)
    (package / "__init__.py").touch()
    (package / "__pycache__").touch()  # a file in the way stops root too, where permissions would not
    (package / "probe.py").write_text(MODULE)

    def run(constant, home):
        (package / "constant.py").write_text(f"VALUE = {constant}")
        environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
        command = [sys.executable, "-m", "sdrcoop.probe"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


def test_a_read_only_install_caches_and_notices_a_change_to_an_import(run_installed, tmp_path):
    assert run_installed(1, tmp_path) == ["1", "0"]
    assert run_installed(1, tmp_path) == ["1", "1"]
    assert run_installed(2, tmp_path) == ["2", "0"]


def test_kernels_run_when_no_cache_can_be_written(run_installed, tmp_path):
    (tmp_path / "file").touch()
    assert run_installed(3, tmp_path / "file") == ["3", "0"]


def test_an_operand_is_copied_only_if_need_be():
    array = np.arange(6, dtype=np.float32)
    assert operand(array, np.float32) is array
    for awkward in (array[::2], array.astype(np.float64), np.frombuffer(array.tobytes(), np.float32)):
        fit = operand(awkward, np.float32)
        assert (fit.dtype, fit.flags.c_contiguous, fit.flags.writeable) == (np.float32, True, True)
        np.testing.assert_array_equal(fit, awkward)


def doubled(value):
    return 2 * value


@pytest.fixture
def compile_afresh(tmp_path, monkeypatch):
    """Calls a kernel as a new process would. Gives its value, and its cache hits."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def call(value=21):
        monkeypatch.setattr(doubled, "__qualname__", "doubled")
        compiled = kernel(doubled)
        return compiled(value), sum(compiled.stats.cache_hits.values())

    return call


def zero_the_machine_code(data):
    start = re.search(rb"\x7fELF|\xcf\xfa\xed\xfe|\.text", data).start() + 64
    return data[:start] + bytes(256) + data[start + 256 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbi", lambda data: data[:-20]),
        ("*.nbc", lambda data: data[: len(data) // 2]),
        ("*.nbc", zero_the_machine_code),
    ],
)
def test_a_damaged_cache_is_compiled_again_and_mended(compile_afresh, tmp_path, pattern, damage):
    assert compile_afresh() == (42, 0)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert compile_afresh() == (42, 0)
    assert compile_afresh() == (42, 1)


def test_cache_files_that_can_be_neither_read_nor_replaced_cost_only_time(compile_afresh, tmp_path):
    compile_afresh()
    for path in list(tmp_path.rglob("*.nb?")):
        path.unlink()
        path.mkdir()
    assert compile_afresh() == (42, 0)


def test_a_disk_that_fills_in_mid_save_never_leaves_another_types_code(compile_afresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    compile_afresh(1)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._save_data", full)
    assert [compile_afresh(0.25) for _ in range(2)] == [(0.5, 0)] * 2
