"""Which settings may differ when a run is resumed."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from sdrcoop.config import Experiment, Testbed


def changes(stored: Mapping[str, Any], settings: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """A phrase for each change that is refused, and one for each that only asks for more of the same run."""
    refused: list[str] = []
    allowed: list[str] = []
    for path, old, new in _differences(_with_defaults(stored), json.loads(json.dumps(settings))):
        was, now = (json.dumps(value, ensure_ascii=False)[:60] for value in (old, new))
        (allowed if _extends(path, old, new, settings.get("experiment") or {}) else refused).append(
            f"{path} was {was} and is now {now}"
        )
    return refused, allowed


def _extends(path: str, old: Any, new: Any, experiment: Mapping[str, Any]) -> bool:
    match path.removeprefix("experiment."):
        case "packets" | "packet_errors":
            return bool((new or math.inf) > (old or math.inf))
        case "power_db":
            return old is None or new is None or set(old) <= set(new)
        case "target_per":  # Under fading it sets the routes and the limits, and in a rate sweep the search.
            return bool(experiment["sweep"] == "power" and experiment["channel"]["fading"] == "none")
        case "precision_db":
            return True
    return False


def _with_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A key that a later release added had its default in the stored run."""
    filled = dict(stored)
    for key, kind in (("testbed", Testbed), ("experiment", Experiment)):
        if stored.get(key):
            router = {k: v for k, v in stored[key].items() if k == "router"}  # it may have been a function
            record = msgspec.convert({k: v for k, v in stored[key].items() if k not in router}, kind)
            filled[key] = json.loads(msgspec.json.encode(record)) | router
    return filled


def _differences(old: Any, new: Any, path: str = "") -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in (key for key in old if key in new):
            yield from _differences(old[key], new[key], f"{path}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and "power_db" not in path:
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(*pair, f"{path}[{number}]")
    elif old != new:
        yield path, old, new
