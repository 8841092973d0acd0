"""A run's results, as the page shows them."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from sdrcoop.monitor.run_channel import ChannelHistory
from sdrcoop.monitor.view import (
    RADIOS,
    Chart,
    Figure,
    Selector,
    Series,
    Table,
    View,
    at_least,
    in_db,
    rounded,
)
from sdrcoop.results import Point, Run, Scheme
from sdrcoop.results.rates import RatePoint
from sdrcoop.results.statements import headline
from sdrcoop.results.summary import percent

_EVENTS = 50
_POWER = "power_db (dB over the TX gain)"
_POOLED = " The sweep follows the channel, and each point is at the mean power of its bursts."
_INTERVALS = "Bars are 95% intervals. A triangle is the upper bound at a power that had no error."


@dataclass
class RunView:
    """`choices` may have a "scheme" by name, and a link's "tx" and "rx"."""

    run: Run
    channel: ChannelHistory
    choices: Mapping[str, str]

    def whole(self, title: str, progress: Figure) -> View:
        run, scheme = self.run, self._scheme
        kind = run.radio_kind if run.radios or run.kind == "simulate" else "unknown"
        last = self.channel.soundings[-1].route if self.channel.soundings else None
        route = scheme.route if scheme else last or ()
        ends = route or self.channel.names or ("", "")
        chosen = self.choices.get("tx", ends[0]), self.choices.get("rx", ends[1 % len(ends)])
        charts: dict[str, list[Chart]] = {"results": [], "link": [], "nodes": []}
        tables: dict[str, list[Table]] = {"results": [], "nodes": [], "end": [self._events()]}
        if run.sweeps_rate:
            charts["results"], tables["results"] = [self._rate_chart()], [self._rate_table()]
        elif run.experiment:
            charts["results"], tables["results"] = self._curves(), [self._standings()]
        selectors = []
        if scheme:
            selectors = [Selector("scheme", "Each node of", list(self._named), self._name_of(scheme))]
            tables["nodes"] = [self._node_table(scheme)]
            if not run.sweeps_rate:  # there, a scheme has one power
                charts["nodes"] = self._node_charts(scheme)
        elif self.channel.soundings and self.channel.soundings[-1].levels:
            tables["nodes"] = [self._levels()]
        if run.kind != "simulate":
            charts["link"] = [self.channel.link_chart(chosen), self.channel.drift_chart(self._colours)]
        began = time.strftime("%Y-%m-%d %H:%M", time.localtime(run.created))
        return View(
            title,
            kind,
            RADIOS[kind],
            setting=f"sdrcoop {run.kind}, begun {began}",
            figures=[progress, *self._figures(route)],
            headline=headline(run) if run.points and not run.sweeps_rate else "",
            notes=run.caveats[1:],  # the first says what the radios were, as the header does
            selectors={"nodes": selectors},
            matrix=self.channel.matrix(route, chosen),
            charts=charts,
            tables=tables,
        )

    @cached_property
    def _named(self) -> dict[str, Scheme]:
        """The schemes that can be chosen. A rate sweep has one for each code that it tried."""
        schemes = self.run.schemes
        if self.run.sweeps_rate:
            ended = {row.scheme.id for row in self.run.rates}
            going = {} if self.run.finished else {(s.slot, s.power_db, s.route): s for s in schemes}
            wanted = [s for s in schemes if s.id in ended or s in going.values()]
            return {f"{scheme.label} at {scheme.power_db:g} dB": scheme for scheme in wanted}
        labels = [scheme.label for scheme in schemes]
        return {s.label + f" (scheme {s.id})" * (labels.count(s.label) > 1): s for s in schemes}

    def _curve(self, scheme: Scheme, node: str | None = None) -> list[Point]:
        return self.run.curve(scheme, node, pooled=True)

    def _name_of(self, scheme: Scheme) -> str:
        return next(name for name, each in self._named.items() if each is scheme)

    @cached_property
    def _colours(self) -> dict[int, int]:
        return {scheme.id: colour for colour, scheme in enumerate(self._named.values())}

    @property
    def _scheme(self) -> Scheme | None:
        current = (scheme for scheme in self._named.values() if scheme.id in self.run.current)
        first = next(current, next(iter(self._named.values()), None))
        return self._named.get(self.choices.get("scheme", ""), first)

    def _figures(self, route: Sequence[str]) -> list[Figure]:
        run = self.run
        if run.experiment is None:
            return [Figure("route", "Best DF route", " > ".join(route) or "–")]
        leader = next((row for row in run.standings if row.leads and row.threshold.db is not None), None)
        if leader is None:
            return []
        label = f"{leader.scheme.label} reaches {percent(run.target_per)} PER at"
        shown = [(label, leader.threshold)]
        others = [row for row in run.standings if not row.leads and row.behind.db is not None]
        if others:
            second = min(others, key=lambda row: row.behind.db or 0)
            shown.append((f"Its gain over {second.scheme.label}", second.behind))
        return [
            Figure(key, label, f"{estimate.db:z.2f} dB", f"95% interval: {estimate.interval_text} dB.")
            for key, (label, estimate) in zip(("threshold", "gain"), shown, strict=False)
        ]

    def _curves(self) -> list[Chart]:
        curves = {name: self._curve(scheme) for name, scheme in self._named.items()}
        return [
            self._error_chart("per", "Packet errors at the destination", curves, packets=True),
            self._error_chart("ber", "Bit errors at the destination", curves, packets=False),
        ]

    def _error_chart(
        self, key: str, title: str, curves: Mapping[str, Sequence[Point]], packets: bool
    ) -> Chart:
        series = []
        for colour, (label, points) in enumerate(curves.items()):
            rows = [
                (p.power_db, p.per, *p.per_interval) if packets else (p.power_db, p.ber, *p.ber_interval)
                for p in points
            ]
            if erring := [row for row in rows if row[1]]:
                powers_db, rates, lows, highs = zip(*erring, strict=True)
                series.append(Series(label, powers_db, rates, "curve", colour, lows, highs))
            if clean := [row for row in rows if not row[1]]:
                series.append(
                    Series(label, [row[0] for row in clean], [row[3] for row in clean], "bounds", colour)
                )
        if series and packets:
            powers = [power_db for each in series for power_db in each.x]
            series.append(Series("", [min(powers), max(powers)], [self.run.target_per] * 2, "dashed"))
        note = _INTERVALS + _POOLED * any(self._curve(s) != self.run.curve(s) for s in self.run.schemes)
        # The lower end of an interval can be next to nothing, and must not set the scale.
        span = min((rate for each in series for rate in each.y if rate), default=1) / 4, 1.3
        label = "PER" if packets else "BER"
        return Chart(key, title, _POWER, label, series, note=note * packets, log_y=True, y_range=span)

    def _standings(self) -> Table:
        rows = [
            (
                self._name_of(row.scheme) + ", replaced" * (not row.current),
                f"{row.packets:,}",
                "none" if row.limit_db is None else f"{row.limit_db:z.2f} dB",
                str(row.threshold),
                "leads" if row.leads else str(row.behind) if row.behind.interval_text else "–",
            )
            for row in self.run.standings
        ]
        columns = "Scheme", "Packets", "Limit", f"Power for {percent(self.run.target_per)} PER", "Behind"
        return Table("standings", "Schemes", columns, rows, "Powers are each sender's, with 95% intervals.")

    def _rate_chart(self) -> Chart:
        curves: dict[str, list[RatePoint]] = {}
        for row in sorted(self.run.rates, key=lambda row: (row.scheme.slot, row.power_db)):
            curves.setdefault(row.label, []).append(row)
        series = []
        for colour, (label, rows) in enumerate(curves.items()):
            powers_db = [row.power_db for row in rows]
            series.append(Series(label, powers_db, [row.bits_per_symbol for row in rows], "curve", colour))
            series.append(
                Series(label, powers_db, [row.predicted_bits_per_symbol for row in rows], "dashed", colour)
            )
        title = f"Highest rate that meets {percent(self.run.target_per)} PER"
        empty, note = "No rate has been confirmed yet.", "Dashed lines are the predicted rates."
        return Chart("rates", title, _POWER, "Bits a symbol", series, empty, note)

    def _rate_table(self) -> Table:
        rows = [
            (
                row.scheme.label,
                f"{row.power_db:g} dB",
                f"{row.bits_per_symbol:.3f}" + " or more" * row.at_top,
                f"{row.predicted_bits_per_symbol:.3f}",
                _per(row.point),
            )
            for row in self.run.rates
        ]
        return Table(
            "rates", "Confirmed rates", ("Scheme", "Power", "Bits a symbol", "Predicted", "PER"), rows
        )

    def _node_charts(self, scheme: Scheme) -> list[Chart]:
        curves = {name: self._curve(scheme, name) for name in scheme.route[1:]}
        sinrs = [
            Series(name, [p.power_db for p in points], rounded([p.sinr_db for p in points]), "curve", colour)
            for colour, (name, points) in enumerate(curves.items())
            if any(point.sinr_db is not None for point in points)
        ]
        span = at_least(2, [db for series in sinrs for db in series.y])
        errors = self._error_chart("node-per", "Packet errors at each node", curves, packets=True)
        if self.run.kind == "simulate":
            return [errors]
        return [errors, Chart("sinr", "SINR at each node", _POWER, "SINR (dB)", sinrs, y_range=span)]

    def _node_table(self, scheme: Scheme) -> Table:
        """At the power where the destination is nearest to its target, since that decides the threshold."""
        points, target = self._curve(scheme), self.run.target_per
        nearest = min(points, key=lambda point: abs(point.per - target), default=None)
        rows = [
            (name, f"{point.packet_errors:,} of {point.packets:,}", _per(point), in_db(point.sinr_db))
            for name in scheme.route[1:]
            for point in self._curve(scheme, name)
            if nearest and point.power_db == nearest.power_db
        ]
        title = f"At {nearest.power_db:z.2f} dB, the power nearest to the target" if nearest else "Errors"
        return Table("nodes", title, ("Node", "Packets lost", "PER", "SINR"), rows)

    def _levels(self) -> Table:
        rows = [
            (each.node, in_db(each.noise_dbfs, "dBFS"), in_db(each.self_snr_db), in_db(each.cancellation_db))
            for each in self.channel.soundings[-1].levels
        ]
        return Table("levels", "In the latest sounding", ("Node", "Noise", "Hears itself", "Cancels"), rows)

    def _events(self) -> Table:
        events = self.run.events
        rows = [
            (time.strftime("%a %H:%M:%S", time.localtime(event.time)), event.message)
            for event in reversed(events[-_EVENTS:])
        ]
        note = f"The latest {_EVENTS} of {len(events):,}." if len(events) > _EVENTS else ""
        return Table("events", "Events", ("Time", "What happened"), rows, note)


def _per(point: Point) -> str:
    low, high = point.per_interval
    return f"{100 * point.per:.3g}% ({100 * low if low > 1e-6 else 0:.2g} to {100 * high:.3g})"
