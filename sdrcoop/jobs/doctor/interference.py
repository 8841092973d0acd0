"""Listening to one channel for a while, and naming what each node hears there."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from sdrcoop.controller.links import decibels
from sdrcoop.jobs.doctor.bench import Bench
from sdrcoop.jobs.doctor.finding import Finding
from sdrcoop.phy.waveform import ROLL_OFF, SAMPLES_PER_SYMBOL
from sdrcoop.wire.bench import ChannelSurvey, Interference, SurveyChannel

CAPTURES = 60
_INTERVAL_S = 0.05
LISTEN_S = CAPTURES * _INTERVAL_S
"""Short captures, spread over this long, meet a LoRa sender that is on for a twentieth of the time."""

HARMFUL_DB = 1.0
"""Interference that lifts the mean power in the channel by less is only noted."""
_FAINT = 0.02
"""A mean power against the noise, under which a source is not named."""
_SAME_HZ = 5e3


@dataclass(frozen=True)
class Heard:
    """What one node heard on one channel. Powers are means over all of its captures."""

    noise: float
    total: float
    dc: float
    sources: tuple[Interference, ...]

    @property
    def rise_db(self) -> float:
        return decibels(self.total / self.noise)

    @property
    def narrowband(self) -> float:
        """The power of the tones and bands, against the noise."""
        return sum(_mean_power(source) for source in self.sources if source.kind in ("tone", "band"))


def listen(bench: Bench, at_once: int | None = None) -> dict[str, Heard]:
    """Listen for `LISTEN_S`. With `at_once`, the nodes take turns in groups of about that many."""
    turns = min(math.ceil(len(bench.able) / at_once), CAPTURES) if at_once else 1
    names = bench.able
    session = bench.session
    surveys = defaultdict(list)
    began_s = session.elapsed_s
    for index in range(CAPTURES):
        if not bench.able:
            break
        session.wait_until(began_s + index * _INTERVAL_S)
        session.tick()
        orders = {name: SurveyChannel() for name in names[index % turns :: turns] if name in bench.able}
        for name, survey in bench.ask(orders, ChannelSurvey).items():
            surveys[name].append(survey)
    return {name: summarise(surveys[name], bench.testbed.radio.sample_rate_hz) for name in bench.able}


def summarise(surveys: Sequence[ChannelSurvey], sample_rate_hz: float) -> Heard:
    """Join the sightings of each source. Those beyond the signal's band do no harm, and are left out."""
    edge_hz = sample_rate_hz * (1 + ROLL_OFF) / SAMPLES_PER_SYMBOL / 2
    sightings = [s for survey in surveys for s in survey.heard if s.low_hz < edge_hz and s.high_hz > -edge_hz]
    groups: list[list[Interference]] = []
    for sighting in sorted(sightings, key=lambda s: (s.kind, s.low_hz)):
        last = groups[-1] if groups else []
        if (
            last
            and last[0].kind == sighting.kind
            and sighting.low_hz < max(s.high_hz for s in last) + _SAME_HZ
        ):
            last.append(sighting)
        else:
            groups.append([sighting])
    sources = sorted((_joined(group, len(surveys)) for group in groups), key=_mean_power, reverse=True)
    return Heard(
        statistics.median(survey.noise for survey in surveys),
        statistics.fmean(survey.total for survey in surveys),
        statistics.median(survey.dc for survey in surveys),
        tuple(source for source in sources if _mean_power(source) > _FAINT),
    )


def _mean_power(source: Interference) -> float:
    return source.duty * 10 ** (source.level_db / 10)


def _joined(group: Sequence[Interference], captures: int) -> Interference:
    on = sum(sighting.duty for sighting in group)
    return Interference(
        group[0].kind,
        decibels(sum(map(_mean_power, group)) / on),
        min(on / captures, 1.0),
        statistics.median(sighting.low_hz for sighting in group),
        statistics.median(sighting.high_hz for sighting in group),
    )


def name_sources(name: str, heard: Heard, frequency_hz: float) -> Finding:
    if not heard.sources and heard.rise_db <= HARMFUL_DB:
        return Finding("ok", f"node {name!r} hears no interference.")
    sources = "; ".join(_describe(source, frequency_hz) for source in heard.sources[:4])
    return Finding(
        "warning" if heard.rise_db > HARMFUL_DB else "note",
        f"node {name!r} hears {sources or 'interference of no known kind'}. "
        f"That lifts the mean power in its channel {heard.rise_db:.1f} dB over its noise.",
    )


def _describe(source: Interference, frequency_hz: float) -> str:
    low, high = (f"{(frequency_hz + offset_hz) / 1e6:.2f}" for offset_hz in (source.low_hz, source.high_hz))
    what = {
        "pulses": "wideband pulses, like Wi-Fi's",
        "tone": f"a tone at {low} MHz",
        "chirps": f"chirps or hops, like LoRa's, from {low} to {high} MHz",
        "band": f"a narrowband signal from {low} to {high} MHz",
    }[source.kind]
    share = "" if source.duty > 0.95 else f" for {max(source.duty, 0.01):.0%} of the time"
    return f"{what}, at {source.level_db:+.0f} dB{share}"
