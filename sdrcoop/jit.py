"""The one way that kernels are compiled: cached on disk, and free of the GIL.

Numba keeps its cache in `NUMBA_CACHE_DIR`, else beside the source, else in the user's cache folder. Where
none of them can be written, kernels are compiled afresh in each process. A cache file that is damaged or
cannot be read counts as missing, so its kernel is compiled again.
"""

import functools
import hashlib
import logging
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, serialize, sigutils
from numba.extending import intrinsic
from numpy.typing import NDArray

P = ParamSpec("P")
R = TypeVar("R")
S = TypeVar("S", bound=np.generic)

logger = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^(?:from|import) sdrcoop\b\.?([\w.]*)(?: import ([\w, ]+))?", re.MULTILINE)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use. It has no bounds checks, and may not assume NaN or infinity."""
    return _compile(function, fastmath=True)


def exact_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Like `kernel`, but floating-point operations are done as written, so every CPU gives the same bits."""
    return _compile(function, fastmath=False)


def operand(array: NDArray[Any], dtype: type[S]) -> NDArray[S]:
    """`array`, copied only if need be, in the one form that kernels take: contiguous, writable."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()


def _reinterpreter(source: Any, target: Any) -> Any:
    def typed(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


bits_of: Callable[[np.float32], int] = _reinterpreter(numba.float32, numba.int32)
"""In a kernel, a float32's bits as an int32."""

float_of: Callable[[np.int32], np.float32] = _reinterpreter(numba.int32, numba.float32)
"""In a kernel, the inverse of `bits_of`."""


class _Checksummed(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Stores machine code with its digest. Numba would run damaged code, and crash or give wrong numbers."""

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        data = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(data).digest(), data

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        digest, data = payload
        if hashlib.sha256(data).digest() != digest:
            raise ValueError("the checksum is wrong")
        return super().rebuild(target_context, pickle.loads(data))


class _OptionalCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache whose failures cost only the time to compile."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, target_context)
        except Exception as error:
            logger.info("compiling again, since the cache in %s is damaged: %r", self.cache_path, error)
            with suppress(OSError):
                self.flush()  # saving reads the index first
            return None
        # Numba writes the index before the code. If the disk filled in between, this is another type's code.
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        return compiled if compiled is not None and compiled.signature.args == arguments else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            logger.info("cannot write the cache in %s: %r", self.cache_path, error)


def _compile(function: Callable[P, R], *, fastmath: bool) -> Callable[P, R]:
    # Numba names cache files after the function, and checks only the function's own source file.
    function.__qualname__ += "_" + _fingerprint(Path(function.__code__.co_filename))
    compiled = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no folder can be written
        compiled._cache = _OptionalCache(function)  # where cache=True puts numba's own
    return cast(Callable[P, R], compiled)


@functools.cache
def _fingerprint(source: Path) -> str:
    """A digest of what else shapes the machine code of kernels in `source`: its imports, and the CPU.

    With the CPU in the name, unlike hosts that share a folder never race to write the same file.
    """
    cpu = (llvm.get_host_cpu_name(), numba.config.CPU_NAME, numba.config.CPU_FEATURES)
    digest = hashlib.sha256(repr(cpu).encode())
    found = [source]
    for path in found:  # grows as it is read
        found += [module for module in _imports(path) if module not in found]
    for path in found[1:]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


@functools.cache
def _imports(source: Path) -> list[Path]:
    """The files of this package that `source` imports at its top level."""
    if not source.is_file():
        return []
    candidates = []
    for module, names in _IMPORT.findall(source.read_bytes()):
        stem = _PACKAGE.joinpath(*module.decode().split("."))
        candidates += [stem.parent / f"{stem.name}.py", stem / "__init__.py"]
        candidates += [stem / f"{name.strip()}.py" for name in names.decode().split(",")]
    return [path for path in dict.fromkeys(candidates) if path.is_file()]
