"""Arrays saved by NumPy or MATLAB."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.context import Context, listing
from sdrcoop.routing.gainfiles.forms import read_table, recognise
from sdrcoop.routing.gainfiles.grid import Grid, Row, heading, node_names
from sdrcoop.routing.gainfiles.measurements import magnitudes, table_measurements
from sdrcoop.routing.gainfiles.options import check_size
from sdrcoop.routing.network import Network
from sdrcoop.textfile import MAX_FILE_BYTES

NAME_LISTS = ("names", "nodes", "labels", "ids", "nodenames", "nodeids")
"""What a list of the nodes' names may be called, beside a matrix."""

_MAX_LIST_CELLS = 10**7
_MAX_ARRAYS = 1000

_Shape = tuple[int, ...]


def read_npy(data: bytes, context: Context) -> Network:
    context.account.container = "a .npy file"
    with _library_errors("a NumPy array of numbers"):
        _check_shape(_describe(io.BytesIO(data))[0], context)
        array = np.load(io.BytesIO(data), allow_pickle=False)
    return _network(array, "", context)


def read_npz(archive: zipfile.ZipFile, context: Context) -> Network:
    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
    if len(members) > _MAX_ARRAYS or sum(member.file_size for member in members.values()) > MAX_FILE_BYTES:
        raise InputError(
            f"the limits for a .npz file are {_MAX_ARRAYS:,} arrays and {MAX_FILE_BYTES / 2**20:g} MiB, "
            "uncompressed. Save the one matrix alone."
        )

    def opened(name: str, read: Callable[[IO[bytes]], Any]) -> Any:
        with archive.open(members[name]) as file:
            return read(file)

    with _library_errors("a .npz file"):
        arrays = {name: opened(name, _describe) for name in members}
        name = _choose_array(arrays, context)
        array = opened(name, np.lib.format.read_array)
        lists = [
            opened(other, np.lib.format.read_array)
            for other, (shape, kind) in arrays.items()
            if heading(other) in NAME_LISTS and shape == array.shape[:1] and kind != "object"
        ]
        names = lists[0].astype(str).tolist() if len(lists) == 1 else None
    context.account.container = f"the array {name!r} of a .npz file"
    return _network(array, name, context, names)


def read_mat(data: bytes, context: Context) -> Network:
    from scipy.io import loadmat, whosmat

    with _library_errors("a MATLAB file"), warnings.catch_warnings(action="error"):
        variables = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(data))}
        name = _choose_array(variables, context)
        array = loadmat(io.BytesIO(data), variable_names=[name])[name]
    context.account.container = f"the variable {name!r} of a MATLAB file"
    return _network(array, name, context)


@contextmanager
def _library_errors(what: str) -> Iterator[None]:
    """Neither NumPy nor SciPy has one exception for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"this is not {what} that can be read ({error}).") from None


def _describe(file: IO[bytes]) -> tuple[_Shape, str]:
    """An array's shape and type, read before anything of that size is allocated."""
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)
    if dtype.itemsize > 1024:
        raise ValueError(f"each element takes {dtype.itemsize:,} bytes")
    return shape, dtype.name


def _choose_array(arrays: dict[str, tuple[_Shape, str]], context: Context) -> str:
    numeric = ("double", "single", "int", "uint", "float", "complex")
    tables = [
        name
        for name, (shape, kind) in arrays.items()
        if kind.startswith(numeric) and len(shape) == 2 and min(shape) > 1
    ]
    if context.options.table:
        chosen = [name for name, (_, kind) in arrays.items() if kind.startswith(numeric)]
        chosen = [name for name in chosen if name == context.options.table]
    else:
        square = [name for name in tables if len(set(arrays[name][0])) == 1 and not context.roles]
        chosen = [name for name in square if heading(name) == "snrdb"] or square or tables
    if len(chosen) != 1:
        found = ", ".join(
            f"{name!r} ({'×'.join(map(str, shape))} {kind})"
            for name, (shape, kind) in list(arrays.items())[:10]
        )
        need = "there must be one full square matrix, or one called snr_db"
        if context.options.table:
            need = f"there is no array of numbers called {context.options.table!r}"
        advice = f" Choose among {listing(tables)} with {context.say(table='NAME')}." if tables else ""
        raise InputError(f"{need}. The file holds: {found or 'nothing'}.{advice}")
    _check_shape(arrays[chosen[0]][0], context)
    return chosen[0]


def _check_shape(shape: _Shape, context: Context) -> None:
    if len(shape) == 2 and context.roles:
        if shape[0] * shape[1] > _MAX_LIST_CELLS:
            raise InputError(f"the limit for a list in an array is {_MAX_LIST_CELLS:,} numbers.")
        return
    if len(shape) != 2 or shape[0] != shape[1]:
        advice = "Save one matrix with a row for each transmitter and a column for each receiver."
        if len(shape) == 2 and 2 < shape[1] <= 30:
            columns = context.say(columns={"tx": "1", "rx": "2", "value": "3"})
            advice = (
                f"If each row is a link, give the numbers of its columns, as in {columns}, and the units."
            )
        raise InputError(f"the array's shape is {shape}, and a table of gains is square. {advice}")
    check_size(shape[0])


def _network(array: NDArray[Any], label: str, context: Context, names: list[str] | None = None) -> Network:
    if array.dtype.kind not in "fiuc":
        raise InputError(f"the array holds {array.dtype}, and gains are numbers.")
    if context.roles:

        def rows() -> Iterator[Row]:
            for number, row in enumerate(array, 1):
                yield number, [repr(cell if cell.imag else cell.real) for cell in row.tolist()]

        return recognise([Grid(rows, "row")], context)()
    names = node_names(names or [str(node) for node in range(1, len(array) + 1)])
    return read_table(table_measurements(names, magnitudes(array), label, array.dtype.kind == "c"), context)
