"""A bench's readings, as the page shows them."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sdrcoop.config import Testbed
from sdrcoop.controller.power import HARMFUL_RISE_DB
from sdrcoop.controller.self_interference import noise_rise_db
from sdrcoop.monitor.node import Node
from sdrcoop.monitor.prediction import Prediction
from sdrcoop.monitor.readings import LinkSample, Readings
from sdrcoop.monitor.view import (
    RADIOS,
    Chart,
    Figure,
    Level,
    NodeCard,
    Pair,
    Selector,
    Series,
    Table,
    View,
    at_least,
    in_db,
    matrix_of,
    rounded,
)
from sdrcoop.wire.bench import LinkDetail

_CARD_BINS = 128
_OLD_S = 5.0
_ENDS = ("source", "Route from"), ("destination", "to")
_PRESS = "Press Transmit to measure the links."


@dataclass
class BenchView:
    """`choices` has the route's "source" and "destination", and the chosen link's "tx" and "rx"."""

    testbed: Testbed
    nodes: Mapping[str, Node]
    readings: Readings
    choices: Mapping[str, str]
    measuring: bool

    def whole(self, title: str, predictions: Sequence[Prediction] | None) -> View:
        """`predictions` is None until all links are known, and empty if no route joins the two ends."""
        radio, names = self.testbed.radio, self.testbed.names
        df = next((each for each in predictions or () if each.strategy == "df"), None)
        kinds = {node.configured.info.kind for node in self.nodes.values() if node.configured}
        kind = "unknown" if not kinds else min(kinds) if len(kinds) == 1 else "mixed"
        gains_db = sorted({self.testbed.radio_of(name).tx_gain_db for name in names})
        gain = f"{gains_db[0]:g}" + f" to {gains_db[-1]:g}" * (len(gains_db) > 1)
        tuning = f"{radio.frequency_hz / 1e6:g} MHz, {radio.sample_rate_hz / 1e6:g} MS/s"
        return View(
            title,
            kind,
            RADIOS[kind]
            if kind != "mixed" or "real" in kinds
            else "Virtual and simulated radios, no hardware",
            setting=f"{tuning}, TX gain {gain} dB",
            figures=[self._link_figure(), *self._route_figures(df, predictions)],
            selectors={"link": [Selector(key, label, names, self.choices[key]) for key, label in _ENDS]},
            matrix=matrix_of(
                names,
                lambda pair: [sample.snr_db for sample in self.readings.links.get(pair, ())],
                df.route if df else (),
                self._chosen,
                "SNR in dB, from each row's node to each column's. A red corner marks a hop of the DF route."
                if self.readings.links
                else self._waiting,
            ),
            nodes=[self._card(node, df) for node in self.nodes.values()],
            charts={"link": [self._history(), *self._detail()], "nodes": [self._spectra()]},
            tables={"end": [_table(predictions)] if predictions else []},
            stale=not self.measuring,
        )

    @property
    def _chosen(self) -> Pair:
        return self.choices["tx"], self.choices["rx"]

    @property
    def _samples(self) -> list[LinkSample]:
        return list(self.readings.links.get(self._chosen, ()))

    @property
    def _waiting(self) -> str:
        return "Measuring…" if self.measuring else _PRESS

    def _absent(self, *names: str) -> str:
        return next((f"Waiting for node {name!r}." for name in names if not self.nodes[name].present), "")

    def _link_figure(self) -> Figure:
        label = "SNR of {} → {}".format(*self._chosen)
        if not (samples := self._samples):
            return Figure("link", label, "–", self._absent(*self._chosen) or self._waiting)
        last, heard = samples[-1], [sample.snr_db for sample in samples if sample.snr_db is not None]
        parts = [f"Lately {min(heard):z.1f} to {max(heard):z.1f} dB."] if heard else []
        parts += [f"Carrier offset {last.cfo_hz / 1e3:+z.1f} kHz."] * (last.snr_db is not None)
        if (age_s := time.monotonic() - last.time) > _OLD_S:
            parts.append(f"Measured {age_s:.0f} s ago.")
        level: Level | None = "fault" if last.snr_db is None else None
        return Figure("link", label, in_db(last.snr_db, missing="not heard"), " ".join(parts), level)

    def _route_figures(self, df: Prediction | None, predictions: Sequence[Prediction] | None) -> list[Figure]:
        labels = "Predicted DF route", "Predicted gain of DF over MH"
        if df is None or not predictions:
            absent = self._absent(self.choices["source"], self.choices["destination"])
            why = absent or (self._waiting if predictions is None else "No links join the two ends.")
            return [Figure("route", labels[0], "–", why), Figure("gain", labels[1], "–")]
        radios = [self.testbed.radio_of(name) for name in df.route[:-1]]
        most_db = min(radio.max_tx_gain_db - radio.tx_gain_db for radio in radios)
        needs = f"It needs about power_db = {df.power_db:z.1f}"
        if math.isinf(df.power_db):
            needs = "Its relays cancel too little for any power to be enough"
        elif df.power_db > most_db:
            needs += f", and max_tx_gain_db allows {most_db:g}"
        gains = {each.strategy: _gain(df, each) for each in predictions}
        level: Level | None = "warning" if df.power_db > most_db else None
        return [
            Figure("route", labels[0], " > ".join(df.route), f"{needs}.", level),
            Figure("gain", labels[1], gains["mh"], f"Over SH: {gains['sh']}."),
        ]

    def _history(self) -> Chart:
        samples, now = self._samples, time.monotonic()
        end = now if self.measuring or not samples else samples[-1].time
        snrs_db = rounded([sample.snr_db for sample in samples])
        series = Series("", [round(sample.time - end, 1) for sample in samples], snrs_db, "curve")
        return Chart(
            "history",
            "History of {} → {}".format(*self._chosen),
            "Time (s)",
            "SNR (dB)",
            [series] if any(db is not None for db in snrs_db) else [],
            "The probe is not heard." if samples else self._waiting,
            y_range=at_least(6, snrs_db),
        )

    def _detail(self) -> list[Chart]:
        pair, detail = self.readings.detail or (None, None)
        empty = "The probe is not heard."
        if pair != self._chosen or detail is None:
            outdated = self.nodes[self._chosen[1]].outdated
            empty = "The receiver's agent is too old for this." if outdated else self._waiting
            detail = LinkDetail(0, None)
        points = np.round(np.reshape(detail.constellation, (-1, 2)), 3)
        dots = Series("", points[:, 0].tolist(), points[:, 1].tolist(), "dots")
        delays_us = [round(delay_s * 1e6, 4) for delay_s in detail.delays_s]
        response = Series("", delays_us, rounded([max(db, -50) for db in detail.response_db], 1), "curve")
        reach = 2.0 * math.ceil(np.quantile(np.abs(points), 0.9) / 1.9) if len(points) else 2.0
        limits = -reach, reach
        return [
            Chart(
                "constellation",
                "Constellation",
                "I",
                "Q",
                [dots] if len(points) else [],
                empty,
                square=True,
                x_range=limits,
                y_range=limits,
            ),
            Chart(
                "response",
                "Impulse response",
                "Delay (µs)",
                "Level (dB)",
                [response] if delays_us else [],
                empty,
                y_range=(-52, 3),
            ),
        ]

    def _spectrum_range(self) -> tuple[float, float]:
        """In steps of 10 dB, so that the scale holds still."""
        spectra = [spectrum.bins_dbfs for spectrum in self.readings.spectra.values()] or [(-90.0,)]
        low = 10 * math.floor(min(float(np.median(bins)) for bins in spectra) / 10 - 0.5)
        return low, max(10 * math.ceil(max(map(max, spectra)) / 10), low + 40)

    def _spectra(self) -> Chart:
        radio, series = self.testbed.radio, []
        for colour, name in enumerate(self.testbed.names):
            if spectrum := self.readings.spectra.get(name):
                count = len(spectrum.bins_dbfs)
                offsets_khz = np.round((np.arange(count) / count - 0.5) * radio.sample_rate_hz / 1e3, 1)
                series.append(
                    Series(name, offsets_khz.tolist(), rounded(spectrum.bins_dbfs, 1), "line", colour)
                )
        return Chart(
            "spectra",
            "Spectrum, with all nodes silent",
            f"Offset from {radio.frequency_hz / 1e6:g} MHz (kHz)",
            "Power in a bin (dBFS)",
            series,
            y_range=self._spectrum_range(),
        )

    def _card(self, node: Node, df: Prediction | None) -> NodeCard:
        name, readings = node.name, self.readings
        if not node.present:
            if node.problem:
                return NodeCard(name, "fault", "Fault", problem=node.problem)
            return NodeCard(name, "idle", "Starting")
        if not node.ready:
            return NodeCard(
                name, "fault", "Stuck", problem="Its radio has not answered, so its links are old."
            )
        spectrum, levels = readings.spectra.get(name), readings.levels.get(name)
        noise_dbfs, calibration_db = readings.noise_dbfs.get(name), self.testbed.node(name).calibration_db
        facts = [
            ("Noise", in_db(noise_dbfs, "dBFS")),
            ("Peak", in_db(spectrum.peak_dbfs if spectrum else None, "dBFS")),
        ]
        if noise_dbfs is not None and calibration_db is not None:
            facts.insert(1, ("At the antenna", in_db(noise_dbfs + calibration_db, "dBm")))
        troubles = self._clipping(name)
        facts += [("Clipping", "yes" if troubles else "none")] * bool(spectrum)
        if levels:
            facts.append(("Hears itself", in_db(levels.self_snr_db, missing="no")))
            facts.append(("Cancels", in_db(levels.cancellation_db)))
            facts.append(("Noise rise", in_db(levels.self_noise_rise_db)))
        if levels and df and name in df.route[1:-1] and math.isfinite(df.ideal_db):
            rise_db = noise_rise_db(levels, df.ideal_db)
            if rise_db > HARMFUL_RISE_DB:
                advice = f"As a relay its noise rises by {rise_db:.1f} dB or more. Isolate its antennas."
                troubles.append(("Cancels too little", advice))
        if node.outdated:
            troubles.append(("Old agent", "Upgrade its sdrcoop to see its spectrum and constellations."))
        heights: Sequence[float | None] = ()
        if spectrum:
            low, high = self._spectrum_range()
            parts = np.array_split(spectrum.bins_dbfs, min(_CARD_BINS, len(spectrum.bins_dbfs)))
            heights = rounded([max(part.max() - low, 0) / (high - low) for part in parts])
        if troubles:
            advice = " ".join(text for _, text in troubles)
            return NodeCard(name, "warning", troubles[0][0], facts, advice, heights)
        return NodeCard(name, "good", "OK", facts, "", heights)

    def _clipping(self, name: str) -> list[tuple[str, str]]:
        """A short state and some advice, if the node clips at its RX gain."""
        spectrum, levels = self.readings.spectra.get(name), self.readings.levels.get(name)
        if spectrum and spectrum.clipped:
            return [("Clips", "It clips even at its lowest gain, so its levels read too low.")]
        causes = {f"on {tx!r}": s[-1].backoff_db for (tx, rx), s in self.readings.links.items() if rx == name}
        causes["on its own signal"] = levels.self_backoff_db if levels else 0.0
        causes["with all nodes silent"] = spectrum.backoff_db if spectrum else 0.0
        cause = max(causes, key=causes.__getitem__)
        if not causes[cause]:
            return []
        gain_db = self.testbed.radio_of(name).rx_gain_db - causes[cause]
        return [("Clips", f"It clips {cause}, and had to lower its RX gain to {gain_db:g} dB.")]


def _gain(df: Prediction, other: Prediction) -> str:
    if math.isinf(df.power_db):
        return "none"
    return "only DF works" if math.isinf(other.power_db) else in_db(other.power_db - df.power_db)


def _table(predictions: Sequence[Prediction]) -> Table:
    def power(db: float) -> str:
        return in_db(db) if math.isfinite(db) else "none is enough"

    return Table(
        "prediction",
        "Prediction",
        ("Scheme", "Power needed", "With perfect cancellation"),
        [
            (f"{each.strategy.upper()} {'>'.join(each.route)}", power(each.power_db), power(each.ideal_db))
            for each in predictions
        ],
        "For the default code in full duplex, in dB over the TX gain. It rests on the SNRs and "
        "cancellation alone. A run also meets echoes, fading and interference."
        + " The search was cut short, so a better route may exist."
        * any(not each.proven for each in predictions),
    )
