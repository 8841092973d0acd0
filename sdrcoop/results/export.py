"""The CSV files of a run folder and its `responses.mat`, written from its log."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import get_args

from sdrcoop.results.campaign import link_fading
from sdrcoop.results.error_tables import Row, error_tables
from sdrcoop.results.path_loss import fit_path_loss
from sdrcoop.results.reader import Run
from sdrcoop.results.responses import read_responses, write_responses
from sdrcoop.results.sounding_records import InterferenceKind, NodeLevels, Sounding
from sdrcoop.results.soundings import link_spreads, route_changes

_CHANNEL_COLUMNS = (
    "tx",
    "rx",
    "frequency_hz",
    "delay_spread_ns",
    "coherence_bandwidth_hz",
    "delay_spread_low_ns",
    "delay_spread_high_ns",
    "delay_spread_min_ns",
    "delay_spread_max_ns",
    "coherence_bandwidth_min_hz",
    "coherence_bandwidth_max_hz",
    "sample_rate_hz",
    "resolution_ns",
    "threshold_db",
    "sounding",
)


def write_tables(run: Run) -> dict[str, OSError]:
    """Write each table that has rows, and return why any could not be."""
    soundings = [sounding for sounding in run.soundings if sounding.purpose != "check"]
    tables = {
        "gains.csv": _gains(soundings),
        "nodes.csv": _nodes(soundings),
        "channels.csv": _channels(run),
        **error_tables(run),
    }
    if run.kind == "measure" and len(soundings) > 1:
        tables["spread.csv"] = (asdict(spread) for spread in link_spreads(soundings))
        tables["routes.csv"] = _routes(soundings)
        tables["fading.csv"] = (asdict(link) for link in link_fading(soundings))
    if run.kind == "measure":
        tables["path_loss.csv"] = (fit.figures() for fit in fit_path_loss(run))
    writers = {name: partial(_write, rows=rows) for name, rows in tables.items()}
    writers["responses.mat"] = partial(write_responses, run=run)
    failures = {}
    for name, write in writers.items():
        try:
            _replace(run.folder / name, write)
        except OSError as error:
            failures[name] = error
    return failures


def _replace(path: Path, write: Callable[[Path], None]) -> None:
    """A reader never sees half a file. With nothing to write, `write` makes no file."""
    unfinished = path.with_suffix(".partial")
    try:
        unfinished.unlink(missing_ok=True)
        write(unfinished)
        if unfinished.exists():
            unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _write(path: Path, rows: Iterator[Row]) -> None:
    first = next(rows, None)
    if first is None:
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([first, _cells(first)])
        writer.writerows(_cells(row) for row in rows)


def _cells(row: Row) -> list[object]:
    def cell(column: str, value: object) -> object:
        if isinstance(value, bool):
            return str(value).lower()
        if not isinstance(value, float):
            return value
        if column == "power_db":
            return value
        if column.endswith(("_db", "_dbfs", "_dbm", "_hz", "_s", "_ns")):
            return round(value, 3) + 0.0
        return float(f"{value:.7g}")

    return [cell(column, value) for column, value in row.items()]


def _plus(level: float | None, offset: float | None) -> float | None:
    return None if level is None or offset is None else level + offset


def _gains(soundings: Iterable[Sounding]) -> Iterator[Row]:
    for sounding in soundings:
        noise = {levels.node: levels.noise_dbfs for levels in sounding.levels}
        offset = {levels.node: levels.calibration_db for levels in sounding.levels}
        for link in sounding.links:
            yield {
                "tx": link.tx,
                "rx": link.rx,
                "snr_db": link.snr_db,
                "rx_power_dbfs": link.rx_power_dbfs,
                "noise_dbfs": noise.get(link.rx),
                "cfo_hz": link.cfo_hz,
                "heard": link.snr_db is not None,
                "detection_limit_db": link.detection_limit_db,
                "snr_std_db": link.snr_std_db,
                "rx_power_dbm": _plus(link.rx_power_dbfs, offset.get(link.rx)),
                "noise_dbm": _plus(noise.get(link.rx), offset.get(link.rx)),
                "frequency_hz": sounding.frequency_hz,
                "sounding": sounding.id,
                "readings": link.readings,
                "fading_db": link.fading_db,
            }


def _nodes(soundings: Iterable[Sounding]) -> Iterator[Row]:
    for sounding in soundings:
        for levels in sounding.levels:
            yield {
                "node": levels.node,
                "noise_dbfs": levels.noise_dbfs,
                "noise_dbm": _plus(levels.noise_dbfs, levels.calibration_db),
                "self_snr_db": levels.self_snr_db,
                "self_noise_rise_db": levels.self_noise_rise_db,
                "cancellation_db": levels.cancellation_db,
                "frequency_hz": sounding.frequency_hz,
                "sounding": sounding.id,
                **_interference(levels),
                "listened_s": levels.listened_s or None,
                "rx_gain_error_db": max((db for _, db in levels.rx_gain_errors_db), key=abs, default=None),
            }


def _interference(levels: NodeLevels) -> Row:
    """The kinds that were heard, and the strongest interferer of each."""
    found = sorted(levels.interference or (), key=lambda each: -each.mean_inr)
    kinds = " ".join(dict.fromkeys(each.kind for each in found)) or "none"
    row: dict[str, object] = {"interference": None if levels.interference is None else kinds}
    for kind in get_args(InterferenceKind):
        strongest = next((each for each in found if each.kind == kind), None)
        for key in ("level_db", "duty", "frequency_hz"):
            row[f"{kind}_{key}"] = strongest and getattr(strongest, key)
    return row


def _channels(run: Run) -> Iterator[Row]:
    checks = {sounding.id for sounding in run.soundings if sounding.purpose == "check"}
    for response in read_responses(run.folder):
        if response.sounding not in checks:
            yield {column: getattr(response, column) for column in _CHANNEL_COLUMNS}


def _routes(soundings: Sequence[Sounding]) -> Iterator[Row]:
    for sounding, changed in zip(soundings, route_changes(soundings), strict=True):
        yield {
            "sounding": sounding.id,
            "time": datetime.fromtimestamp(sounding.time, UTC).isoformat(timespec="seconds"),
            "elapsed_s": sounding.elapsed_s,
            "frequency_hz": sounding.frequency_hz,
            "route": ">".join(sounding.route or ()),
            "rate": sounding.rate,
            "changed": changed,
        }
