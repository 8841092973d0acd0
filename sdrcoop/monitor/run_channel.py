"""The channel of a run, as the page shows it: its links over time, and each scheme's drift."""

import sqlite3
from collections import defaultdict
from collections.abc import Sequence

from sdrcoop.monitor.view import Chart, Matrix, Pair, Series, at_least, matrix_of, rounded
from sdrcoop.results import Run

_POINTS = 200
"""A longer history is averaged down to about this many points."""
_MOST_NODES = 24
"""Of a larger network, only the nodes on routes are shown."""
_DRIFTING_LINKS = 6
_PROBES = """
    SELECT tx, rx, avg(time), avg(snr_db) FROM bursts JOIN probes ON id = burst
    WHERE complete GROUP BY tx, rx, id / ?
"""
_LIMITS = """
    SELECT scheme, avg(time), avg(limit_db) FROM bursts
    WHERE complete AND limit_db NOTNULL GROUP BY scheme, id / ? ORDER BY 2
"""

Timeline = list[tuple[float, float | None]]
"""Seconds since the run began, and a level in dB."""


class ChannelHistory:
    """Each link by its soundings and its probes. A campaign's are those at the frequency that it began at."""

    def __init__(self, run: Run, log: sqlite3.Connection) -> None:
        self._run = run
        self.frequency_hz = run.soundings[0].frequency_hz if run.soundings else None
        self.soundings = [
            sounding for sounding in run.soundings if sounding.frequency_hz == self.frequency_hz
        ]
        self.names = list(dict.fromkeys(name for sounding in self.soundings for name in sounding.names))
        if len(self.names) > _MOST_NODES and run.schemes:
            routed = {name for scheme in run.schemes for name in scheme.route}
            self.names = [name for name in self.names if name in routed]
        self._links: dict[Pair, Timeline] = defaultdict(list)
        stride = len(self.soundings) // _POINTS + 1
        for sounding in self.soundings[::-stride]:
            # A campaign on simulated radios does not wait, and has only their clock.
            elapsed_s = sounding.elapsed_s if run.kind == "measure" else max(sounding.time - run.created, 0)
            for link in sounding.links:
                self._links[link.tx, link.rx].append((elapsed_s, link.snr_db))
        bursts = (log.execute("SELECT max(id) FROM bursts").fetchone()[0] or 0) // _POINTS + 1
        for tx, rx, when, snr_db in log.execute(_PROBES, (bursts,)):
            self._links[tx, rx].append((when - run.created, snr_db))
        for timeline in self._links.values():
            timeline.sort(key=lambda sample: sample[0])
        self._limits: dict[int, Timeline] = defaultdict(list)
        for scheme, when, limit_db in log.execute(_LIMITS, (bursts,)):
            self._limits[scheme].append((when - run.created, limit_db))
        longest_s = max((timeline[-1][0] for timeline in self._links.values()), default=0)
        self._unit_s, unit = (3600, "h") if longest_s > 7200 else (60, "min") if longest_s > 120 else (1, "s")
        self._axis = f"Time since the start ({unit})"

    def matrix(self, route: Sequence[str], chosen: Pair) -> Matrix | None:
        if not self._links:
            return None
        note = "The latest SNR in dB, from each row's node to each column's"
        note += f", at {self.frequency_hz / 1e6:g} MHz." if self.frequency_hz else "."
        note += " A red corner marks a hop of the route." * bool(route)
        return matrix_of(
            self.names, lambda pair: [db for _, db in self._links.get(pair, ())], route, chosen, note
        )

    def link_chart(self, chosen: Pair) -> Chart:
        series = self._series("", self._links.get(chosen, []), 0.0, 0)
        return Chart(
            "history",
            "History of {} → {}".format(*chosen),
            self._axis,
            "SNR (dB)",
            [series] if any(db is not None for db in series.y) else [],
            "This link has not been heard.",
            y_range=at_least(2, series.y),
        )

    def drift_chart(self, colours: dict[int, int]) -> Chart:
        """Each scheme's limit against the one that it was routed on, or else the links that moved most."""
        series = [
            self._series(scheme.label, self._limits[scheme.id], scheme.clean_limit_db, colours[scheme.id])
            for scheme in self._run.schemes
            if scheme.id in self._limits and scheme.id in colours and scheme.clean_limit_db is not None
        ]
        label, note = (
            "Change in limit (dB)",
            "The power that each scheme needs by the probes, against its sounding.",
        )
        if not series:
            heard = {pair: [db for _, db in line if db is not None] for pair, line in self._links.items()}
            spans = {pair: max(dbs) - min(dbs) for pair, dbs in heard.items() if len(dbs) > 1}
            most = sorted(sorted(spans, key=lambda pair: -spans[pair])[:_DRIFTING_LINKS])
            series = [
                self._series("{} → {}".format(*pair), self._links[pair], heard[pair][0], colour)
                for colour, pair in enumerate(most)
            ]
            label, note = "Change in SNR (dB)", "The links that have moved most."
        return Chart(
            "drift",
            "Drift of the channel",
            self._axis,
            label,
            series,
            "No link has been measured twice yet.",
            note * bool(series),
            y_range=at_least(1, [db for each in series for db in each.y]),
        )

    def _series(self, label: str, timeline: Timeline, zero_db: float, colour: int) -> Series:
        times = [round(elapsed_s / self._unit_s, 3) for elapsed_s, _ in timeline]
        levels_db = rounded([None if db is None else db - zero_db for _, db in timeline])
        return Series(label, times, levels_db, "curve" if len(times) < 40 else "line", colour)
