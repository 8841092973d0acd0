"""IQ captures as SigMF: one recording for each burst and receiving node, a segment for each block."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdrcoop.arrays import Samples
from sdrcoop.errors import InputError
from sdrcoop.results.folder import is_litter

FOLDER = "iq"
_EXTENSION = {"name": "sdrcoop", "version": "1.0.0", "optional": True}


@dataclass(frozen=True)
class Segment:
    block: int
    backoff_db: float
    """How far the RX gain was under the node's configured one."""
    samples: Samples


@dataclass(frozen=True)
class IqRecording:
    burst: int
    position: int
    frequency_hz: float
    sample_rate_hz: float
    expected: Any
    """What the receiver was told of the senders, as JSON values."""
    segments: Sequence[Segment]


def _stem(folder: Path, burst: int, position: int) -> Path:
    """Numbers alone name a file. A node's name never does."""
    return folder / FOLDER / f"burst{burst:08d}-position{position}"


def stored_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in (folder / FOLDER).glob("*.sigmf-*"))


def recording_paths(folder: Path) -> list[Path]:
    return sorted(path for path in (folder / FOLDER).glob("*.sigmf-meta") if not is_litter(path.name))


def save_recording(folder: Path, recording: IqRecording, description: str) -> int:
    """Write the data, then the metadata that makes it count. Returns the bytes written."""
    from sigmf import SigMFFile

    stem = _stem(folder, recording.burst, recording.position)
    data, meta, partial = (stem.with_suffix(end) for end in (".sigmf-data", ".sigmf-meta", ".partial"))
    facts = {
        "core:datatype": "cf32_le",
        "core:sample_rate": recording.sample_rate_hz,
        "core:description": description,
        "core:recorder": "sdrcoop",
        "core:extensions": [_EXTENSION],
        "sdrcoop:burst": recording.burst,
        "sdrcoop:position": recording.position,
        "sdrcoop:hints": recording.expected,
    }
    stem.parent.mkdir(exist_ok=True)
    try:
        data.write_bytes(b"".join(segment.samples.astype("<c8").tobytes() for segment in recording.segments))
        file = SigMFFile(data_file=str(data), global_info=facts)
        start = 0
        for segment in recording.segments:
            details = {"sdrcoop:block": segment.block, "sdrcoop:backoff_db": segment.backoff_db}
            file.add_capture(start, {"core:frequency": recording.frequency_hz, **details})
            start += len(segment.samples)
        partial.write_text(file.dumps(), encoding="utf-8")
        partial.replace(meta)
    except BaseException:
        data.unlink(missing_ok=True)
        partial.unlink(missing_ok=True)
        raise
    return data.stat().st_size + meta.stat().st_size


def load_recordings(folder: Path) -> Iterator[IqRecording]:
    """Each recording in turn, with its checksum verified."""
    from sigmf import error, sigmffile

    for path in recording_paths(folder):
        try:
            file = sigmffile.fromfile(str(path))
            captures = file.get_captures()
            pieces = np.split(file.read_samples(), [capture["core:sample_start"] for capture in captures[1:]])
            recording = IqRecording(
                burst=file.get_global_field("sdrcoop:burst"),
                position=file.get_global_field("sdrcoop:position"),
                frequency_hz=captures[0]["core:frequency"],
                sample_rate_hz=file.get_global_field("core:sample_rate"),
                expected=file.get_global_field("sdrcoop:hints"),
                segments=[
                    Segment(capture["sdrcoop:block"], capture["sdrcoop:backoff_db"], samples)
                    for capture, samples in zip(captures, pieces, strict=True)
                ],
            )
        except (error.SigMFError, json.JSONDecodeError, LookupError, OSError, ValueError) as problem:
            raise InputError(f"cannot read the capture {path}: {problem}") from problem
        yield recording
