"""One capture, from which senders are read and removed in turn."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from sdrcoop.arrays import Flags, Samples
from sdrcoop.coding.information import effective_sinr
from sdrcoop.phy.acquisition import DETECTION, Arrival, acquire
from sdrcoop.phy.cancellation import Replica, rebuild, uncancelled_power
from sdrcoop.phy.demodulation import Demodulated, demodulate
from sdrcoop.phy.frame import Layout
from sdrcoop.phy.kernels import inner_products
from sdrcoop.phy.residual import Residual
from sdrcoop.phy.waveform import quarter_turns, shape

REACH = 4
"""How far a carrier may have moved since it was last seen, in cycles a frame: 244 Hz at 2 MS/s."""

_MAX_ROUNDS = 6

_FILTER_GAIN = 1.65
"""The power at the matched filter's output, for each unit of power a sample that phase noise leaves."""


@dataclass
class Sender:
    """What a receiver believes of one transmitter. Each clear sighting updates `cfo`."""

    cfo: float
    """Cycles per sample."""
    power: float
    """Expected, per sample. It only decides how hard to search."""
    gaps: bool = False
    """It may leave packets out."""
    trusted: bool = False
    """It is certain to have sent what the receiver thinks: the source, or the receiver itself."""
    seen: float = math.inf
    """The power of its strongest path when it was last read. A fade or echoes put it under `power`."""


@dataclass(frozen=True)
class Layer:
    """One stream of a sender: whose pilots it has, and its share of the sender's power."""

    sender: int
    identity: int
    share: float


@dataclass
class _Known:
    """What is known of one sender's frame, and how much of that has been subtracted."""

    layers: dict[Layer, tuple[Samples, Flags]] = field(default_factory=dict)
    replica: Replica | None = None
    floor: float | None = None
    """The residual's power after the last fit. None when a fit is due."""


class Information(NamedTuple):
    """What a stream was worth in nats a symbol, and its worth as each loss in turn is taken away."""

    obtained: float
    without_interference: float
    without_echoes: float
    without_own_signal: float


class Reception:
    """One capture. With `narrowband`, such interference is expected, and goes before the first fit."""

    def __init__(
        self,
        samples: Samples,
        layout: Layout,
        slip_per_cfo: float,
        senders: dict[int, Sender],
        *,
        narrowband: bool = False,
    ) -> None:
        if samples.shape != (layout.capture_samples,):
            raise ValueError(f"a capture must be {layout.capture_samples} samples long")
        self._residual = Residual(samples)
        self._layout = layout
        self._slip_per_cfo = slip_per_cfo
        self._senders = senders
        self._known: dict[int, _Known] = {}
        self._arrivals: dict[int, Arrival] = {}
        self._streams: dict[Layer, Demodulated] = {}
        self._clean_first = narrowband

    @property
    def narrowband(self) -> bool:
        """Whether narrowband interference has been found in this capture."""
        return self._residual.narrowband is not None

    def remove(self, layer: Layer, packets: Samples, known: Flags) -> None:
        """Take the `known` packets of a layer out of everything that is read from now on."""
        if known.any() and layer.sender in self._senders:
            entry = self._known.setdefault(layer.sender, _Known())
            entry.layers[layer] = packets, known
            entry.floor = None

    def read(self, layer: Layer) -> Demodulated | None:
        """A layer's packets at unit gain and the SINR of each, or None if it is not found."""
        if layer.sender not in self._senders:
            return None
        self._settle()
        return self._demodulate(layer)

    def information(self, stream: Demodulated, own: int, modulation: str) -> Information:
        """Account for a `stream` that has just been read. `own` is the receiver's number as a sender."""
        sent, sinr = int(np.count_nonzero(stream.sinr)) / len(stream.sinr), float(stream.sinr.max())
        # Cutting out a share p of the spectrogram takes p of the signal, and turns as much into distortion.
        cut = self._residual.excised
        whole = sinr / max(1 - cut * (1 + sinr), (1 - cut) / 10)
        flat = alone = whole * stream.echo_loss
        if (known := self._known.get(own)) and known.replica:
            left, deviation = uncancelled_power(self._residual.samples, known.replica, self._residual.weights)
            share = _FILTER_GAIN * (1 + flat) / stream.power
            # Under a strong stream, chance alone could pass for most of the noise.
            if left > deviation * min(1.5 + 20 * deviation * share, 4.5):
                alone /= max(1 - left * share, 0.01)
        obtained = math.log1p(sinr)
        if stream.weights is not None:
            sinrs = sinr * stream.weights
            obtained = min(float(np.log1p(sinrs).mean()), math.log1p(effective_sinr(modulation, sinrs)))
        return Information(sent * obtained, *(sent * math.log1p(x) for x in (whole, flat, alone)))

    def margin(self, layer: Layer) -> float:
        """How many times over the layer would pass detection, if it were whole and as strong as last seen."""
        sender = self._senders.get(layer.sender)
        return self._margin(min(sender.power, sender.seen) * layer.share) if sender else 0.0

    def residual(self) -> Samples:
        """The capture without what is known. Outside interference is still in it."""
        self._settle()
        return self._residual.with_interference()

    def removed_power(self, sender: int) -> float | None:
        """The power of what has been subtracted for `sender`. None if it was not found."""
        self._settle()
        known = self._known.get(sender)
        return known.replica.power if known and known.replica else None

    def _margin(self, power: float) -> float:
        return self._layout.groups * power / (DETECTION * self._residual.power + 1e-30)

    def _settle(self) -> None:
        """Fit each known sender, strongest first, and again wherever the view has since become clearer.

        A fit takes a little of whatever else is in the capture. Once a strong signal has been removed,
        the part of it that an earlier fit took would be left as noise.
        """
        order = sorted(self._known, key=lambda sender: -self._senders[sender].power)
        if self._clean_first:
            self._residual.clean()
        for _ in range(_MAX_ROUNDS):
            idle = True
            for sender in order:
                if self._is_due(self._known[sender]):
                    self._fit(sender)
                    idle = False
            if not self._residual.clean() and idle:
                return

    def _is_due(self, known: _Known) -> bool:
        if known.floor is None:
            return True
        now = self._residual.power
        if known.replica is None:
            return known.floor > 2 * now
        return (known.floor - now) * known.replica.absorbed > 0.01 * now

    def _fit(self, sender: int) -> None:
        known = self._known[sender]
        if known.replica is not None:
            self._residual.add(known.replica.samples)
            known.replica = None
            if self._arrivals[sender].score < 20 * DETECTION:
                del self._arrivals[sender]
            for layer in known.layers:
                self._streams.pop(layer, None)
        frames = []
        for layer in sorted(known.layers, key=lambda layer: -layer.share):
            packets = known.layers[layer][0]
            if (sent := self._really_sent(layer, *known.layers[layer])).any():
                frames.append(self._layout.assemble(layer.identity, packets, sent, math.sqrt(layer.share)))
        if frames:
            flat = any(self._streams[layer].flat for layer in known.layers if layer in self._streams)
            symbols = sum(frames[1:], frames[0])
            known.replica = rebuild(self._residual.samples, symbols, self._arrivals[sender], flat=flat)
            self._residual.subtract(known.replica.samples)
        known.floor = self._residual.power

    def _really_sent(self, layer: Layer, packets: Samples, known: Flags) -> Flags:
        """The known packets that are in the capture: a relay may have left one out, or sent another."""
        if self._senders[layer.sender].trusted:
            return known & (self._find(layer) is not None)
        stream = self._streams.get(layer) or self._demodulate(layer)
        if stream is None:
            return np.zeros_like(known)
        heard, wanted, size = stream.packets.ravel(), packets.ravel(), packets.shape[1]
        overlap, energy = inner_products(heard, wanted, size).real, inner_products(wanted, wanted, size).real
        evidence = stream.sinr * (
            2 * overlap - (1 if stream.weights is None else stream.weights.mean()) * energy
        )
        sent: Flags = known & (stream.sinr > 0) & (evidence > -3)
        return sent

    def _find(self, layer: Layer) -> Arrival | None:
        if layer.sender in self._arrivals:
            return self._arrivals[layer.sender]
        sender, residual = self._senders[layer.sender], self._residual
        reach = REACH if self._margin(sender.power * layer.share) > 2 else 0
        arrival = acquire(
            residual.samples,
            self._layout,
            layer.identity,
            sender.cfo,
            self._slip_per_cfo,
            reach,
            residual.blanking,
        )
        if arrival is not None:
            self._arrivals[layer.sender] = arrival
            if arrival.score > 3 * DETECTION:
                sender.cfo = arrival.cfo
        return arrival

    def _demodulate(self, layer: Layer) -> Demodulated | None:
        arrival = self._find(layer)
        if arrival is None:
            return None
        sender, residual = self._senders[layer.sender], self._residual
        stream = demodulate(
            residual.samples,
            self._layout,
            layer.identity,
            arrival,
            residual.blanking,
            gaps=sender.gaps,
            coloured=residual.coloured,
        )
        sender.seen = stream.path_power / layer.share
        self._streams[layer] = stream
        return stream


@cache
def compile_kernels() -> None:
    """Read and cancel a frame with an echo. Compiling in mid-burst would give the crystals time to drift."""
    layout, layer = Layout(1024), Layer(0, 0, 1.0)
    packets = quarter_turns("", layout.packets * layout.packet_symbols).reshape(layout.packets, -1)
    every = np.ones(layout.packets, bool)
    samples = shape(layout.assemble(0, packets, every), count=layout.capture_samples)
    samples += np.roll(samples, 3) / 2 + quarter_turns("noise", len(samples)) / 10
    reception = Reception(samples, layout, 0.0, {0: Sender(0.0, 1.0, gaps=True)})
    stream = reception.read(layer)
    reception.remove(layer, packets, every)
    if reception.removed_power(0) and stream:
        reception.information(stream, 0, "qpsk")
