"""The run folder on its file system: claiming it, opening its database, and saying why a write failed."""

import errno
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from urllib.parse import quote

import filelock

from sdrcoop.errors import InputError, StorageError
from sdrcoop.results.schema import DATABASE

LOCK = ".lock"
BUSY_S = 30.0
"""How long another program may hold the database before that is an error."""

_MIN_FREE_BYTES = 1 << 20
_MOUNTS = Path("/proc/self/mounts")
_LOCAL = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "bcachefs", "tmpfs", "overlay"}
_LITTER = {".ds_store", "thumbs.db", "desktop.ini", ".directory", ".localized"}
"""What file managers leave in a folder, and do not show."""


def is_litter(name: str) -> bool:
    return name.casefold() in _LITTER or name.startswith("._")


def cause_of(error: Exception, folder: Path) -> tuple[str, str]:
    """Why a write in `folder` failed, and what the user can do about it."""
    cause = str(getattr(error, "strerror", None) or error)
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT) or "is full" in cause
    with suppress(OSError):
        full = full or shutil.disk_usage(folder).free < _MIN_FREE_BYTES
    if "is locked" in cause:
        return f"another program has locked {DATABASE}", "Close that program"
    if full:
        return "the disk or its quota is full", "Make room"
    if isinstance(error, PermissionError) or "readonly" in cause:
        return cause, "Close any program that has the file open, and check the folder's permissions"
    return cause, "Check the disk, its free space and any quota"


@contextmanager
def storing(folder: Path) -> Iterator[None]:
    """Turn a failure to write in `folder` into a `StorageError`."""
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        cause, remedy = cause_of(error, folder)
        raise StorageError(
            f"cannot write in {folder}: {cause}. What was logged is intact. {remedy}, then use --resume."
        ) from error


def claim(folder: Path, resume: bool) -> filelock.BaseFileLock:
    """Lock a folder that is empty or, with `resume`, holds a run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / LOCK, timeout=0)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"the output folder {folder} is in use by a running sdrcoop. Choose another."
        ) from None
    except OSError as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}.") from error
    if (names := contents(folder)) and not (resume and DATABASE in names):
        release(folder, lock)
        remedy = "Choose another, or go on with --resume" if DATABASE in names else "Choose another"
        held = "holds a run" if DATABASE in names else f"is not empty, as it holds {names[0]!r}"
        raise InputError(f"the output folder {folder} is in use: it {held}. {remedy}.")
    return lock


def release(folder: Path, lock: filelock.BaseFileLock) -> None:
    lock.release()
    with suppress(OSError):
        (folder / LOCK).unlink(missing_ok=True)


def contents(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if path.name != LOCK and not is_litter(path.name))


def journal_mode(folder: Path) -> str:
    """SQLite's write-ahead log is quick, but unsafe on NFS or SMB. It is for disks known to be local."""
    try:
        mounts = [line.split()[1:3] for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return "TRUNCATE"
    here = Path(os.path.realpath(folder))
    kinds = {Path(point.replace("\\040", " ")): kind for point, kind in mounts}
    kind = next((kinds[path] for path in (here, *here.parents) if path in kinds), None)
    return "WAL" if kind in _LOCAL else "TRUNCATE"


def read_only_uri(path: PurePath) -> str:
    """For an absolute path. SQLite refuses a URI with a host, so a UNC path's server goes in the path."""
    return f"file:///{quote(os.fsencode(path.as_posix().removeprefix('/')), safe='/:')}?mode=ro"
