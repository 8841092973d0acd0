"""An agent's part in a sounding."""

import math
import statistics
from functools import cache

import numpy as np

from sdrcoop.agent.transceiver import Transceiver
from sdrcoop.arrays import Samples
from sdrcoop.phy.frame import Layout
from sdrcoop.phy.reception import Layer, Reception, Sender
from sdrcoop.phy.sounding import CAPTURE_SAMPLES, Reading, measure_link, measure_noise
from sdrcoop.phy.waveform import quarter_turns, to_frame
from sdrcoop.wire.messages import LinkReading, Noise, SelfReading

_NOISE_CAPTURES = 4
_LINK_CAPTURES = 12
_TRIES = 2
_DEVIATION = 0.011
"""A link is captured until its power is known this well: 0.05 dB."""

_SELF_LAYOUT = Layout(1024)
_SELF = Layer(sender=0, identity=0, share=1.0)


def noise(radio: Transceiver) -> Noise:
    radio.set_gains()
    powers = [measure_noise(radio.capture(CAPTURE_SAMPLES).samples) for _ in range(_NOISE_CAPTURES)]
    # A capture that interference filled from end to end says nothing of the receiver.
    calm = [power for power in powers if power <= 1.2 * min(powers)]
    return Noise(radio.take_overflows(), statistics.fmean(calm))


def link(radio: Transceiver, identity: int, precise: bool) -> LinkReading:
    radio.set_gains()
    rate_hz = radio.reference.sample_rate_hz
    readings: list[Reading] = []
    power = deviation = 0.0
    for attempt in range(1, _LINK_CAPTURES + 1):
        capture = radio.capture(CAPTURE_SAMPLES)
        if reading := measure_link(capture.samples, identity, rate_hz / radio.reference.frequency_hz):
            readings.append(reading)
            power = statistics.fmean(r.power for r in readings)
            deviation = math.sqrt(sum(r.variance for r in readings)) / len(readings)
        if (not precise or deviation <= _DEVIATION * power) if readings else attempt == _TRIES:
            break
    # A link that is found only now and then would be measured at its lucky moments.
    if 2 * len(readings) < attempt:
        return LinkReading(radio.take_overflows(), None)
    return LinkReading(
        radio.take_overflows(), power, deviation, readings[-1].cfo * rate_hz, capture.backoff_db
    )


@cache
def _self_test() -> tuple[Samples, Samples]:
    layout = _SELF_LAYOUT
    packets = quarter_turns("sdrcoop self", layout.packets * layout.packet_symbols).reshape(
        layout.packets, -1
    )
    return packets, to_frame(layout.assemble(_SELF.identity, packets, np.ones(layout.packets, bool)))


def self_interference(radio: Transceiver) -> SelfReading:
    """Send a frame of data, and cancel it just as a relay does."""
    packets, frame = _self_test()
    radio.set_gains()
    radio.transmit(frame)
    try:
        capture = radio.capture(_SELF_LAYOUT.capture_samples)
    finally:
        radio.silence()
    reference = radio.reference
    senders = {_SELF.sender: Sender(cfo=0.0, power=0.0, trusted=True)}
    slip_per_cfo = reference.sample_rate_hz / reference.frequency_hz
    reception = Reception(capture.samples, _SELF_LAYOUT, slip_per_cfo, senders)
    reception.remove(_SELF, packets, np.ones(len(packets), bool))
    residual = measure_noise(reception.residual())
    power = reception.removed_power(_SELF.sender)
    return SelfReading(radio.take_overflows(), power, residual, capture.backoff_db)
