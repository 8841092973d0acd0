"""What `doctor` says."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """One thing that `doctor` found.

    Attributes:
        level: A "fault" stops a run. A "warning" spoils its results, and a "note" is only worth knowing.
        text: What was found, and the remedy if it needs one.

    >>> Finding("ok", "libiio 0.24 is installed.").level
    'ok'
    """

    level: Literal["ok", "note", "warning", "fault"]
    text: str


def listed(names: Iterable[str]) -> str:
    """Such as "node 'a'", or "nodes 'a', 'b' and 'c'"."""
    *others, last = map(repr, names)
    return f"nodes {', '.join(others)} and {last}" if others else f"node {last}"
