"""What was released stays: names, signatures, fields, commands, flags, settings keys and CSV columns.

`released/surface.json` is `surface.py`'s record of version 0.1.0. It is never edited to make a test pass.
"""

import json
from pathlib import Path

import pytest

from tests import surface

RECORD = json.loads((Path(__file__).parent / "released" / "surface.json").read_text())


def breaks(released, today):
    """Each way in which something written for `released` could fail on `today`."""
    for name, before in released.items():
        if name not in today:
            yield f"{name} is gone"
            continue
        for key, old in before.items():
            if (new := today[name].get(key)) is None:
                yield f"{name}: {key} is gone"
                continue
            if old["place"] not in (None, new["place"]):
                yield f"{name}: {key} has moved"
            for trait in old.keys() - {"place", "required"}:
                if old[trait] != new.get(trait):
                    yield f"{name}: {key} has another {trait}"
        for key, new in today[name].items():
            if new["required"] and not before.get(key, {}).get("required"):
                yield f"{name}: {key} is newly required"


@pytest.mark.parametrize("part", surface.PARTS)
def test_all_that_was_released_is_kept(part):
    released = {name: entry for kind, name, entry in RECORD if kind == part}
    assert released
    assert list(breaks(released, dict(surface.PARTS[part]()))) == []


@pytest.mark.parametrize(
    ("today", "found"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, new=3, c=2, *, newer=4: 0, []),
        (lambda a, b=1: 0, ["f: c is gone"]),
        (lambda a, new=3, b=1, *, c=2: 0, ["f: b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["f: b has moved"]),
        (lambda a, b, *, c=2: 0, ["f: b is newly required"]),
        (lambda a, b=1, *, c=2, new: 0, ["f: new is newly required"]),
    ],
)
def test_additions_pass_and_removals_moves_and_new_demands_fail(today, found):
    released = {"f": surface.parameters(lambda a, b=1, *, c=2: 0)}
    assert list(breaks(released, {"f": surface.parameters(today), "g": {}})) == found
    assert list(breaks(released, {})) == ["f is gone"]
