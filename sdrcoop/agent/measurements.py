"""An agent's part in a sounding."""

import math
import statistics
from functools import cache

import numpy as np
from msgspec import structs

from sdrcoop.agent.transceiver import Transceiver
from sdrcoop.arrays import Samples
from sdrcoop.phy.delay_profile import combine
from sdrcoop.phy.frame import Layout
from sdrcoop.phy.reception import Layer, Reception, Sender
from sdrcoop.phy.sounding import CAPTURE_SAMPLES, LinkEstimate, measure_link, measure_noise
from sdrcoop.phy.waveform import quarter_turns, to_frame
from sdrcoop.wire.messages import LinkReading, Noise, SelfReading
from sdrcoop.wire.sounding import Echoes, LinkResponse

_NOISE_CAPTURES = 4
_SELF_CAPTURES = 3
_TRIES = 2

_PRECISE = 12, 0.011
"""The most captures of a link, and the relative deviation of its power that ends them sooner: 0.05 dB."""

_DEEP = 12, 0.003
"""The same for a wideband response, whose noise is then some 50 dB under its strongest echo."""

_QUICK = 4, 0.016
"""The same for the probe before a burst: 0.07 dB, which one capture gives for a link of -2 dB or more."""

_SELF_LAYOUT = Layout(1024)
_SELF = Layer(sender=0, identity=0, share=1.0)


def noise(radio: Transceiver) -> Noise:
    radio.set_gains()
    powers = [measure_noise(radio.capture(CAPTURE_SAMPLES).samples) for _ in range(_NOISE_CAPTURES)]
    # A capture that interference filled from end to end says nothing of the receiver.
    calm = [power for power in powers if power <= 1.2 * min(powers)]
    return Noise(radio.take_overflows(), statistics.fmean(calm))


def link(radio: Transceiver, identity: int, precise: bool) -> LinkReading:
    return _link(radio, identity, _PRECISE if precise else _QUICK)[0]


def link_with_echoes(radio: Transceiver, identity: int, deep: bool) -> LinkResponse:
    reading, estimates = _link(radio, identity, _DEEP if deep else _PRECISE)
    echoes = None
    if estimates:
        taps, first, noise = combine([estimate.whole for estimate in estimates])
        echoes = Echoes(taps.astype("<c8").tobytes(), first, noise)
    return LinkResponse(**structs.asdict(reading), echoes=echoes)


def _link(
    radio: Transceiver, identity: int, effort: tuple[int, float]
) -> tuple[LinkReading, list[LinkEstimate]]:
    radio.set_gains()
    rate_hz = radio.reference.sample_rate_hz
    readings: list[LinkEstimate] = []
    power = deviation = 0.0
    captures, enough = effort
    for attempt in range(1, captures + 1):
        capture = radio.capture(CAPTURE_SAMPLES)
        if reading := measure_link(capture.samples, identity, rate_hz / radio.reference.frequency_hz):
            readings.append(reading)
            power = statistics.fmean(r.power for r in readings)
            deviation = math.sqrt(sum(r.variance for r in readings)) / len(readings)
        if deviation <= enough * power if readings else attempt == _TRIES:
            break
    # A link that is found only now and then would be measured at its lucky moments.
    if not readings or (effort != _QUICK and 2 * len(readings) < attempt):
        return LinkReading(radio.take_overflows(), None), []
    cfo_hz = readings[-1].cfo * rate_hz
    return LinkReading(radio.take_overflows(), power, deviation, cfo_hz, capture.backoff_db), readings


@cache
def _self_test() -> tuple[Samples, Samples]:
    layout = _SELF_LAYOUT
    packets = quarter_turns("sdrcoop self", layout.packets * layout.packet_symbols).reshape(
        layout.packets, -1
    )
    return packets, to_frame(layout.assemble(_SELF.identity, packets, np.ones(layout.packets, bool)))


def self_interference(radio: Transceiver) -> SelfReading:
    """Send a frame of data, and cancel it just as a relay does.

    What is left is measured as noise is, without outside interference. The median of several captures
    leaves out one that interference filled.
    """
    radio.set_gains()
    radio.transmit(_self_test()[1])
    try:
        captures = [radio.capture(_SELF_LAYOUT.capture_samples) for _ in range(_SELF_CAPTURES)]
    finally:
        radio.silence()
    slip_per_cfo = radio.reference.sample_rate_hz / radio.reference.frequency_hz
    results = [_cancel_own(capture.samples, slip_per_cfo) for capture in captures]
    powers = [power for power, _ in results if power is not None]
    power = statistics.median(powers) if 2 * len(powers) > len(results) else None
    residual = statistics.median(left for _, left in results)
    return SelfReading(radio.take_overflows(), power, residual, captures[-1].backoff_db)


def _cancel_own(samples: Samples, slip_per_cfo: float) -> tuple[float | None, float]:
    """The power of the node's own frame, if it is found, and the noise that is left without it."""
    packets, _ = _self_test()
    senders = {_SELF.sender: Sender(cfo=0.0, power=0.0, trusted=True)}
    reception = Reception(samples, _SELF_LAYOUT, slip_per_cfo, senders)
    reception.remove(_SELF, packets, np.ones(len(packets), bool))
    return reception.removed_power(_SELF.sender), measure_noise(reception.residual())
