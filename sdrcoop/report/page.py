"""The HTML page: its tables, and the template that holds its prose."""

import base64
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import PureWindowsPath
from typing import Any

import jinja2

from sdrcoop.report import findings
from sdrcoop.report.canvas import SIGNATURE, Picture
from sdrcoop.report.runs import Comparability, ShownRun
from sdrcoop.results import Event, Run, route_changes
from sdrcoop.results.plans import goodput
from sdrcoop.results.provenance import package_version
from sdrcoop.results.statements import headline, remarks
from sdrcoop.results.summary import never_failed, percent

MOST_EVENTS = 100
MOST_POINTS = 400
_PRIVATE = ("key", "agent_key")


def render_page(
    shown_runs: Sequence[ShownRun],
    comparability: Comparability,
    curves: Sequence[Picture],
    own: Sequence[Mapping[str, Sequence[Picture]]],
) -> str:
    """`curves` hold every run. `own` has each run's other figures, by the section that they go in."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__.rpartition(".")[0]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"db": _db, "utc": _utc, "base64": lambda data: base64.b64encode(data).decode()}
    environment.filters |= {"minus": _minus, "interval": lambda estimate: _minus(estimate.interval_text)}
    environment.globals |= {
        "findings": findings,
        "headline": headline,
        "never_failed": never_failed,
        "percent": percent,
        "remarks": remarks,
        "goodput": goodput,
        "route_changes": route_changes,
        "events_of": _events,
        "settings_of": _settings,
        "hops_of": _hops,
    }
    return environment.get_template("report.html.j2").render(
        shown_runs=shown_runs,
        comparability=comparability,
        curves=curves,
        own=own,
        renamed={name: form for name, form in shown_runs[0].short.items() if name != form},
        signature=SIGNATURE,
        version=package_version(),
        most_points=MOST_POINTS,
    )


def _db(value: float | None, digits: int = 2, sign: str = "") -> str:
    return "–" if value is None else f"{value:{sign}z.{digits}f}".replace("-", "−")


def _minus(figures: object) -> str:
    return str(figures).replace("-", "−")


def _utc(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S")


def _hops(lead: findings.Findings) -> list[tuple[str, str, float | None]]:
    snr_db = {(link.tx, link.rx): link.snr_db for link in lead.sounding.links}
    return [(tx, rx, snr_db.get((tx, rx))) for tx, rx in zip(lead.route, lead.route[1:], strict=False)]


def _events(run: Run) -> tuple[Sequence[Event], int, Sequence[Event], Counter[str]]:
    """The first events, how many are left out, the last events, and the count of each kind among all."""
    left_out = max(len(run.events) - MOST_EVENTS, 0)
    first = run.events[: MOST_EVENTS // 2]
    return first, left_out, run.events[len(first) + left_out :], Counter(event.kind for event in run.events)


def _settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """A row for each table. Where keys, gain files and runs lie on the user's disk is not for publication."""
    plain, nested = [], []
    for key, value in table.items():
        if isinstance(value, dict):
            nested.append((f"{prefix}{key}", value))
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            nested += [(f"{prefix}{key} {number}", item) for number, item in enumerate(value, 1)]
        elif value is not None and key not in _PRIVATE:
            shown = PureWindowsPath(value).name if key in ("gains", "like") else value
            plain.append(f"{key} = {json.dumps(shown, ensure_ascii=False)}")
    if plain:
        yield prefix.rstrip("."), ", ".join(plain)
    for name, inner in nested:
        yield from _settings(inner, f"{name}.")
