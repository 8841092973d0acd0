"""The one reader of gain files. It tells their form from their content, whatever their name."""

import dataclasses
import io
import os
import re
import zipfile

from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles.binary import read_mat, read_npy, read_npz
from sdrcoop.routing.gainfiles.context import Account, Context, listing
from sdrcoop.routing.gainfiles.forms import FORMS, recognise
from sdrcoop.routing.gainfiles.grid import text_grids
from sdrcoop.routing.gainfiles.jsonfile import parse_json, read_json
from sdrcoop.routing.gainfiles.options import GainFileOptions, SeveralFrequenciesError
from sdrcoop.routing.gainfiles.workbook import read_workbook
from sdrcoop.routing.network import Network
from sdrcoop.textfile import decode, read_bytes

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_EXPORT = "Export the links as CSV, or the matrix with numpy.save."
# The signatures of files that are not read, what they are, and what to do.
_NOT_READ = (
    (b"MATLAB 7.3", "a MATLAB 7.3 file, which is HDF5", "In MATLAB, save it again with save(..., '-v7')."),
    (b"\x89HDF\r\n", "an HDF5 file", _EXPORT),
    (b"\xd0\xcf\x11\xe0", "an .xls workbook, or one with a password", "Save it as plain .xlsx or as CSV."),
    (b"PAR1\x15", "a Parquet file", _EXPORT),
    (b"SQLite format 3", "an SQLite database", "Of a run folder, give its gains.csv."),
    ((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"), "a Python pickle", _EXPORT),
    (
        (b"\xfd7zXZ", b"BZh91AY", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd"),
        "compressed, but not by gzip",
        "Unpack it.",
    ),
)


def read_gains(
    path: str | os.PathLike[str],
    options: GainFileOptions = GainFileOptions(),  # noqa: B008
) -> Network:
    """Read the SNR of each link from a list of links, a square table or a list of positions.

    The file may be text (CSV, a k7 trace, a TOSSIM topology), JSON, an Excel workbook, or a NumPy or MATLAB
    array, gzipped or not. Repeated links are averaged in dB. Doubtful values are logged as warnings.

    Args:
        path: The file.
        options: What the file cannot say for itself, such as the noise under its received powers.

    Returns:
        The network, with linear SNRs.

    Raises:
        InputError: The file cannot be read, or could be read in two ways. The message says what to do.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "losses.csv")
    ...     _ = path.write_text("tx,rx,path_loss_db\\na,b,80\\nb,a,90\\n")
    ...     network = read_gains(path, GainFileOptions(tx_power_dbm=0, noise_dbm=-100))
    >>> network.snr.round(6).tolist()
    [[0.0, 100.0], [10.0, 0.0]]
    """
    return _read(path, Context(options))


def read_and_describe(path: str | os.PathLike[str], options: GainFileOptions) -> tuple[Network, Account]:
    """As `read_gains`, with an account of how the file was read."""
    context = Context(options)
    return _read(path, context), context.account


def read_gains_at(
    path: str | os.PathLike[str], options: GainFileOptions, frequency_hz: float, *, keys: bool = False
) -> Network:
    """As `read_gains`, for a testbed: of a file that has several frequencies, this one.

    With `keys`, the options came from `[sim]`, whose links are stated for whatever carrier it has. Without,
    the file stands in for a sounding: one made at another frequency is refused, and the user has no way to
    give options.
    """
    try:
        try:
            context = Context(options, keys=keys, tuned=True)
            network = _read(path, context)
            if keys or "frequency" not in context.account.columns:
                return network
        except SeveralFrequenciesError:
            pass
        options = dataclasses.replace(options, frequency_hz=frequency_hz)
        return _read(path, Context(options, keys=keys, tuned=True))
    except InputError as error:
        if keys or not re.search(r" --[a-z]", str(error)):
            raise
        raise InputError(
            f"{error} Those flags belong to `sdrcoop route`: run it with them and --save-gains FILE, and "
            "give that file here."
        ) from None


def _read(path: str | os.PathLike[str], context: Context) -> Network:
    content: bytes | str = read_bytes(path)
    assert isinstance(content, bytes)
    for signature, what, remedy in _NOT_READ:
        if content.startswith(signature):
            raise InputError(f"{path} is {what}, and is not read. {remedy} {FORMS}")
    # A version 4 MATLAB file has no signature.
    is_mat = content[124:128] in (b"\0\1IM", b"\1\0MI") or (
        os.fspath(path).lower().endswith(".mat") and b"\0\0" in content[:20]
    )
    if not is_mat and not content.startswith((b"\x93NUMPY", *_ZIP)):
        content = decode(content, path)
    try:
        if isinstance(content, str):
            network = _read_text(content, context)
        elif content.startswith(_ZIP):
            network = _read_archive(content, context)
        elif content.startswith(b"\x93NUMPY"):
            context.refuse_unused("a .npy file holds one array", "table")
            network = read_npy(content, context)
        else:
            network = read_mat(content, context)
        if len(network.names) < 2:
            raise InputError("a network needs at least two nodes.")
    except InputError as error:
        kind = SeveralFrequenciesError if isinstance(error, SeveralFrequenciesError) else InputError
        raise kind(f"{path}: {error}") from None
    return network


def _read_text(text: str, context: Context) -> Network:
    if (document := parse_json(text)) is not None:
        return read_json(document, context)
    context.refuse_unused("a text file holds one table", "table")
    return recognise(text_grids(text), context)()


def _read_archive(data: bytes, context: Context) -> Network:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"this is a damaged or incomplete workbook or zip archive ({error}).") from None
    with archive:
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return read_workbook(data, archive, context)
        if all(name.endswith(".npy") for name in names):
            return read_npz(archive, context)
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError("this is an .ods or .xlsb workbook, and is not read. Save it as .xlsx or as CSV.")
    raise InputError(f"this is a zip archive of {listing(names)}. Extract the gain file from it.")
