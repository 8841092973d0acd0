"""How reading a workbook or JSON scales, and how soon one over a limit is refused. Times are CPU time."""

import json
import tempfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from sdrcoop.bench.meters import cpu_s, expect_refusal, peak_mb
from sdrcoop.routing import read_gains
from sdrcoop.routing.gainfiles.jsonfile import MAX_JSON_CHARACTERS, MAX_JSON_VALUES
from sdrcoop.routing.gainfiles.workbook import MAX_CELLS

_Links = list[tuple[str, str, float]]


def form_scaling(rows: int = 5000, factor: int = 10, seed: int = 1) -> dict[str, dict[str, float]]:
    """Time and peak memory for a list of links among 20 nodes, and for one `factor` times as long."""
    rng = np.random.default_rng(seed)
    ends = rng.integers(20, size=(rows * factor, 2)).tolist()
    levels = rng.normal(20, 2, rows * factor).round(2).tolist()
    links = [(f"n{tx}", f"n{rx}", snr_db) for (tx, rx), snr_db in zip(ends, levels, strict=True)]
    writers = {"workbook": _write_workbook, "json_records": _write_records, "json_nested": _write_nested}
    with tempfile.TemporaryDirectory() as folder:
        return {form: _scaling(write, Path(folder, form), links, factor) for form, write in writers.items()}


def _scaling(
    write: Callable[[Path, _Links], None], path: Path, links: _Links, factor: int
) -> dict[str, float]:
    figures: dict[str, float] = {"large_rows": len(links)}
    for label, reads in (("small", factor), ("large", 1)):
        write(path, links[: len(links) // reads])
        read = partial(read_gains, path)
        # Both are timed over as many rows, so that a busy machine slows them alike.
        figures[f"{label}_s"] = min(sum(cpu_s(read) for _ in range(reads)) for _ in range(2)) / reads
        figures[f"{label}_peak_mb"] = peak_mb(read)
    figures["time_ratio"] = figures["large_s"] / figures["small_s"]
    figures["memory_ratio"] = figures["large_peak_mb"] / figures["small_peak_mb"]
    return figures


def limit_refusals() -> dict[str, float]:
    """How soon a workbook or JSON over each limit is refused."""
    writers: dict[str, Callable[[Path], object]] = {
        "zip_bomb_s": partial(_write_sheet_xml, chunk=b" " * 2**20, count=256),
        "many_cells_s": partial(_write_sheet_xml, chunk=b'<c t="n"/>' * 1000, count=MAX_CELLS // 1000 + 1),
        "far_cell_s": partial(_write_workbook, links=[], corner="XFD1048576"),
        "long_json_s": lambda path: path.write_text(f'{{"a": "{"x" * MAX_JSON_CHARACTERS}"}}'),
        "many_json_values_s": lambda path: path.write_text(f"[[{'1,' * MAX_JSON_VALUES}1,1]]"),
        "deep_json_s": lambda path: path.write_text("[" * 10**6),
    }
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, write in writers.items():
            write(path := Path(folder, name))
            figures[name] = cpu_s(partial(expect_refusal, path))
    return figures


def _write_workbook(path: Path, links: _Links, corner: str = "") -> None:
    from openpyxl import Workbook

    book = Workbook()
    for row in [("tx", "rx", "snr_db"), *links]:
        book.active.append(row)
    if corner:
        book.active[corner] = 1
    book.save(path)


def _write_sheet_xml(path: Path, chunk: bytes, count: int) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", "")
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            for _ in range(count):
                sheet.write(chunk)


def _write_records(path: Path, links: _Links) -> None:
    path.write_text(json.dumps([{"tx": tx, "rx": rx, "snr_db": snr_db} for tx, rx, snr_db in links]))


def _write_nested(path: Path, links: _Links) -> None:
    nested: dict[str, dict[str, list[float]]] = {}
    for tx, rx, snr_db in links:
        if tx != rx:
            nested.setdefault(tx, {}).setdefault(rx, []).append(snr_db)
    path.write_text(json.dumps(nested))
