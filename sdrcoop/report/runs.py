"""The runs that a report is about, what its figures call them, and whether they can be compared."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from pathlib import Path

from sdrcoop.report.findings import Findings, findings_of, sounding_of
from sdrcoop.report.text import route_text, short_names, shorten
from sdrcoop.results import Run, Scheme

SAME_LINK_DB = 0.3
"""Links that agree this well are the same link: it is the accuracy of a sounding."""


@dataclass(frozen=True)
class ShownRun:
    run: Run
    title: str
    """The folder's name."""
    letter: str
    """A, B, ... in an overlay, and otherwise empty."""
    findings: Findings | None
    short: dict[str, str]
    """What figures call each node."""

    @property
    def caveats(self) -> list[str]:
        radios, *others = self.run.caveats
        modes = {self.run.duplex, *(scheme.duplex for scheme in self.run.schemes)}
        full = self.run.kind == "run" and modes == {"full"}
        return [radios, *["Full duplex."] * full, *others]

    @property
    def label(self) -> str:
        """For the top of a figure."""
        which = f"Run {self.letter} ({shorten(self.title, 1.5)}): " if self.letter else ""
        return which + " ".join(self.caveats)

    def figure_name(self, stem: str) -> str:
        return f"{stem}-{self.letter}" if self.letter else stem

    def number(self, scheme: Scheme) -> int:
        return self.run.schemes.index(scheme) + 1

    def scheme_text(self, scheme: Scheme) -> str:
        """A scheme's label in figures. It gets its number in the page's table if it would be ambiguous."""
        texts = {
            other.id: other.label.replace(
                f" {'>'.join(other.route)}", f" {route_text(other.route, self.short)}", 1
            )
            for other in self.run.schemes
        }
        text = texts[scheme.id]
        return f"{text} [{self.number(scheme)}]" if Counter(texts.values())[text] > 1 else text


def shown_runs_of(runs: Sequence[Run]) -> list[ShownRun]:
    names = [name for run in runs for sounding in run.soundings for name in sounding.names]
    names += [name for run in runs for scheme in run.schemes for name in scheme.route]
    short = short_names(dict.fromkeys(names))
    titles = _titles([run.folder.resolve() for run in runs])
    return [
        ShownRun(run, title, chr(ord("A") + k) if len(runs) > 1 else "", findings_of(run), short)
        for k, (run, title) in enumerate(zip(runs, titles, strict=True))
    ]


def _titles(folders: Sequence[Path]) -> list[str]:
    """As little of each path as tells them apart, since a report gets published."""
    for depth in range(1, max(len(folder.parts) for folder in folders) + 1):
        titles = ["/".join(folder.parts[-depth:]) for folder in folders]
        if len(set(titles)) == len(titles):
            break
    return [title.encode(errors="replace").decode() for title in titles]


@dataclass(frozen=True)
class Comparability:
    """A sentence for each pair of runs whose links agree, and one for each way in which a pair differs."""

    agreements: tuple[str, ...]
    warnings: tuple[str, ...]


def compare(shown_runs: Sequence[ShownRun]) -> Comparability:
    """`power_db` is relative to each run's own links, so curves share an axis only if the links agree."""
    agreements, warnings = [], []
    for a, b in combinations([shown for shown in shown_runs if shown.run.schemes], 2):
        pair = f"{a.letter} and {b.letter}"
        gap_db = _link_gap_db(a.run, b.run)
        if gap_db is None:
            warnings.append(f"{pair} may not share a power axis: their routes' links are not all in both.")
        elif gap_db > SAME_LINK_DB:
            warnings.append(f"{pair} do not share a power axis: their links differ by up to {gap_db:.1f} dB.")
        elif unsounded := [s.letter for s in (a, b) if _took_links_on_trust(s.run)]:
            warnings.append(
                f"{pair} share a power axis only if the gain file still held: "
                f"{' and '.join(unsounded)} did not sound the links."
            )
        else:
            agreements.append(
                f"{pair} share a power axis: their routes' links differ by {gap_db:.2f} dB at most."
            )
        if differing := list(_differing_settings(a.run, b.run)):
            warnings.append(f"{pair} differ in {', '.join(differing)}.")
    return Comparability(tuple(agreements), tuple(warnings))


def _took_links_on_trust(run: Run) -> bool:
    return run.kind == "run" and any(sounding_of(run, scheme).purpose == "given" for scheme in run.schemes)


def _link_gap_db(a: Run, b: Run) -> float | None:
    """The most that a link within any route differs between the two runs. None if one lacks such a link."""
    routes = {scheme.route for run in (a, b) for scheme in run.schemes}
    used = [{sounding_of(run, scheme) for scheme in run.schemes} for run in (a, b)]
    # A node that was lost is missing from later soundings, which says nothing against the earlier ones.
    tables = [[(set(s.names), {(k.tx, k.rx): k.snr_db for k in s.links}) for s in own] for own in used]
    gap_db = 0.0
    for link in {(tx, rx) for route in routes for tx, rx in permutations(route, 2) if tx != route[-1]}:
        ours, theirs = ([snr.get(link) for names, snr in own if set(link) <= names] for own in tables)
        heard = [db for db in ours + theirs if db is not None]
        if not ours or not theirs or 0 < len(heard) < len(ours + theirs):
            return None
        gap_db = max(gap_db, max(heard, default=0) - min(heard, default=0))
    return gap_db


def _differing_settings(a: Run, b: Run) -> Iterator[str]:
    ours, theirs = ({**(run.experiment or {}), **(run.experiment or {})["code"]} for run in (a, b))
    for key in ("info_bits", "rate", "modulation", "iterations", "burst", "on_failure"):
        if ours[key] != theirs[key]:
            yield f"{key} ({ours[key]} and {theirs[key]})"
