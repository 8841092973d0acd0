"""What a sounding shows: crystals, dead antennas, clipping, and what each node cancels of itself."""

from collections.abc import Iterator
from contextlib import suppress

from msgspec import structs

from sdrcoop.controller.links import decibels
from sdrcoop.controller.power import HARMFUL_RISE_DB
from sdrcoop.controller.self_interference import noise_rise_db
from sdrcoop.jobs.doctor.bench import Bench, NodeFailedError
from sdrcoop.jobs.doctor.finding import Finding
from sdrcoop.results import NodeLevels, Sounding
from sdrcoop.wire import messages as m

_CRYSTAL_PPM = 50.0
"""Two Plutos within their specification differ by this much at most."""
_SELF_TRIES = 4


def crystals(sounding: Sounding) -> Iterator[Finding]:
    offsets = [(abs(link.cfo_hz), link.tx, link.rx) for link in sounding.links if link.cfo_hz is not None]
    if offsets and sounding.frequency_hz:
        cfo_hz, tx, rx = max(offsets)
        ppm = cfo_hz / sounding.frequency_hz * 1e6
        text = f"The crystals of {tx!r} and {rx!r} differ most, by {ppm:.1f} ppm ({cfo_hz / 1e3:.1f} kHz)."
        if ppm > _CRYSTAL_PPM:
            yield Finding("warning", f"{text} Set xo_correction with `sdrcoop firmware --sounding`.")
        else:
            yield Finding("ok", text)


def reception(sounding: Sounding, levels: NodeLevels, rx_gain_db: float) -> Iterator[Finding]:
    node = f"node {levels.node!r}"
    heard = [link for link in sounding.links if link.rx == levels.node and link.snr_db is not None]
    if len(sounding.names) > 1:
        if not heard:
            yield Finding("fault", f"{node} hears no other node. Check its RX antenna, or raise tx_gain_db.")
        if not any(link.tx == levels.node and link.snr_db is not None for link in sounding.links):
            yield Finding(
                "fault", f"{node} is heard by no other node. Check its TX antenna, or raise tx_gain_db."
            )
    if backoff_db := max([levels.self_backoff_db, *(link.backoff_db for link in heard)]):
        yield Finding(
            "warning",
            f"{node} clips at rx_gain_db = {rx_gain_db:g}, so captures are taken twice. "
            f"Set it to {rx_gain_db - backoff_db:g}, or lower tx_gain_db.",
        )
    else:
        yield Finding("ok", f"{node} does not clip, and its noise is {levels.noise_dbfs:.1f} dBFS.")


def cancellation(bench: Bench, levels: NodeLevels, power_db: float) -> Iterator[Finding]:
    """Judge a node as a relay at the waterfall, which lies at `power_db`."""
    node = f"node {levels.node!r}"
    if levels.self_snr_db is None:
        yield Finding("ok", f'{node} does not hear itself: duplex = "full" suits it.')
        return
    with suppress(NodeFailedError):
        rise_db = noise_rise_db(levels, power_db)
        if rise_db > HARMFUL_RISE_DB:
            rise_db = _least_rise_db(bench, levels, power_db)
        text = (
            f"{node} hears itself {levels.self_snr_db:.1f} dB over its noise. At power_db = {power_db:.0f}, "
            f"what it cannot cancel raises its noise by {rise_db:.1f} dB"
        )
        if rise_db > HARMFUL_RISE_DB:
            yield Finding(
                "warning",
                f'{text}. If it is to relay, isolate its antennas or set duplex = "half". '
                'duplex = "muted" only emulates a relay that cancels itself.',
            )
        else:
            yield Finding("ok", f'{text}: duplex = "full" suits it.')


def _least_rise_db(bench: Bench, levels: NodeLevels, power_db: float) -> float:
    """Measure again, as near `power_db` as allowed. Interference only adds, so the least rise counts."""
    name = levels.node
    lowest_db = (
        bench.session.agents.configured[name].info.tx_gain_db[0] - bench.testbed.radio_of(name).tx_gain_db
    )
    sent_db = min(max(power_db, lowest_db), 0.0)
    rises_db: list[float] = []
    with bench.adjusted(name, tx_db=sent_db):
        while len(rises_db) < _SELF_TRIES and min(rises_db, default=1e9) > HARMFUL_RISE_DB:
            bench.session.tick()
            noise = bench.ask_one(name, m.MeasureNoise(), m.Noise).power
            residual = bench.ask_one(name, m.MeasureSelf(), m.SelfReading).residual
            again = structs.replace(levels, self_noise_rise_db=decibels(residual / noise))
            rises_db.append(noise_rise_db(again, power_db - sent_db))
    return min(rises_db)
