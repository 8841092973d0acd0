"""From run folders to `report.html` and `figures/`."""

import os
import re
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sdrcoop.errors import InputError, StorageError
from sdrcoop.report.campaign import draw_campaign
from sdrcoop.report.canvas import MAX_RUNS, SIGNATURE, Picture, house_style
from sdrcoop.report.curves import draw_curves
from sdrcoop.report.drift import draw_drift
from sdrcoop.report.echoes import draw_echoes
from sdrcoop.report.grids import draw_cancellation, draw_errors, draw_snr
from sdrcoop.report.page import render_page
from sdrcoop.report.probes import draw_probes
from sdrcoop.report.route import draw_route
from sdrcoop.report.runs import Comparability, ShownRun, compare, shown_runs_of
from sdrcoop.resources import explaining_shortages
from sdrcoop.results import read_run
from sdrcoop.results.schema import DATABASE

_Sections = dict[str, Sequence[Picture]]

_FIGURE = re.compile(
    r"(per|ber|per-over-limit|goodput|energy|rates|rates-goodput|alternatives"
    r"|(snr|route|errors|cancellation|drift-time|drift-frequency|asymmetry|route-changes"
    r"|delay-profile|frequency-response|delay-spread|coherence-bandwidth|path-loss|k-factor|coherence-time"
    r")(-[A-F])?)"
    r"\.(pdf|png)"
)


@explaining_shortages()
def write_report(
    folder: str | os.PathLike[str],
    *others: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    bare: bool = False,
) -> Path:
    """Draw a run, finished or not, as `report.html` and `figures/`. An earlier report is replaced.

    Args:
        folder: The run folder.
        others: Up to five more, to lay over it.
        out: Where to write. By default that is the run's folder, or for an overlay, `overlay/` within it.
        bare: Also write each figure without its banner and captions, for a paper, in `figures/bare/`.

    Returns:
        The page's path.

    Raises:
        InputError: A folder holds no run, or a file that is not from a report would be replaced.
        StorageError: The report cannot be written there.

    >>> write_report("nowhere", bare=True)
    Traceback (most recent call last):
    sdrcoop.errors.InputError: nowhere is not a run folder: it has no run.sqlite.
    """
    folders = [Path(folder), *map(Path, others)]
    if len(folders) > MAX_RUNS:
        raise InputError(f"an overlay can tell {MAX_RUNS} runs apart, not {len(folders)}. Give fewer.")
    runs = [read_run(path) for path in folders]
    if len({path.resolve() for path in folders}) < len(folders):
        raise InputError("the same run folder is given twice. Give each once.")
    target = Path(out) if out is not None else folders[0] / "overlay" if others else folders[0]
    at_home = not others and os.path.realpath(target) == os.path.realpath(folder)
    if not at_home and os.path.exists(target / DATABASE):
        raise InputError(f"{target} holds a run, whose own report would be replaced. Give another --out.")
    if os.path.exists(target) and not target.is_dir():
        raise InputError(f"{target} is a file. Give --out a folder.")

    with house_style():
        shown_runs = shown_runs_of(runs)
        comparability = compare(shown_runs)
        curves, own = _draw(shown_runs, comparability)
    files = _files(target / "figures", curves, own)
    if bare:
        with house_style(bare=True):
            files |= _files(target / "figures" / "bare", *_draw(shown_runs, comparability))
    page = target / "report.html"
    files[page] = render_page(shown_runs, comparability, curves, own).encode(errors="replace")
    try:
        for path in () if at_home else files:
            if path.exists() and not _is_ours(path):
                raise InputError(f"{path} exists, and is not from an sdrcoop report. Give another --out.")
        _replace_all(files)
        _remove_stale(target / "figures", files)
        if bare:
            _remove_stale(target / "figures" / "bare", files)
    except OSError as error:
        raise StorageError(
            f"cannot write the report in {target}: {error.strerror or error}. The results are intact. "
            "Draw it elsewhere with `sdrcoop report DIR --out OTHER`."
        ) from error
    return page


def _draw(
    shown_runs: Sequence[ShownRun], comparability: Comparability
) -> tuple[list[Picture], list[_Sections]]:
    curves = list(draw_curves(shown_runs, comparability.warnings))
    return curves, [_own_figures(shown) for shown in shown_runs]


def _files(folder: Path, curves: Sequence[Picture], own: Sequence[_Sections]) -> dict[Path, bytes]:
    pictures = [*curves, *(picture for sections in own for part in sections.values() for picture in part)]
    files = {folder / f"{picture.name}.pdf": picture.pdf for picture in pictures}
    return files | {folder / f"{picture.name}.png": picture.png for picture in pictures}


def _own_figures(shown: ShownRun) -> _Sections:
    """The links and levels are those that the route was chosen on, or else the latest."""
    soundings = [shown.findings.sounding] if shown.findings else shown.run.soundings[-1:]
    return {
        "network": [*(p for sounding in soundings for p in draw_snr(shown, sounding)), *draw_route(shown)],
        "nodes": [
            *draw_errors(shown),
            *(p for sounding in soundings for p in draw_cancellation(shown, sounding)),
        ],
        "echoes": [p for sounding in soundings for p in draw_echoes(shown, sounding)],
        "campaign": list(draw_campaign(shown)),
        "drift": list(draw_probes(shown)) or list(draw_drift(shown)),
    }


def _is_ours(path: Path) -> bool:
    marks = (f"/Creator ({SIGNATURE})", f"Software\0{SIGNATURE}", f'name="generator" content="{SIGNATURE}"')
    content = path.read_bytes() if path.is_file() else b""
    return any(mark.encode() in content for mark in marks)


def _replace_all(files: Mapping[Path, bytes]) -> None:
    """Nothing is replaced until all is written, so a full disk leaves the earlier report whole."""
    token = secrets.token_hex(4)  # a job and `sdrcoop report` may draw the same folder at once
    partials = {path: path.with_name(f".{path.name}.{token}.partial") for path in files}
    try:
        for path, partial in partials.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(files[path])
        for path, partial in partials.items():
            partial.replace(path)
    finally:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()


def _remove_stale(figures: Path, fresh: Mapping[Path, bytes]) -> None:
    """A copy that the user renamed, or a file of theirs under one of our names, stays."""
    for path in list(figures.iterdir()) if figures.is_dir() else ():
        if path not in fresh and _FIGURE.fullmatch(path.name) and _is_ours(path):
            path.unlink(missing_ok=True)
