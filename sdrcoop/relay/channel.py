"""The paper's ideal channel: symbols aligned, gains known, and receivers told which packets were left out."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from sdrcoop.arrays import Flags, Floats, Floats32, Samples
from sdrcoop.coding.interference import Interferer
from sdrcoop.errors import InputError
from sdrcoop.fading import Fading
from sdrcoop.jit import exact_kernel, operand
from sdrcoop.relay.noise import gaussian_noise
from sdrcoop.relay.plan import Plan, Stream

_ROUNDING = 2.0**-48
"""The power that float32 leaves behind when a signal is cancelled, relative to the signal's."""


class IdealChannel:
    """The air between the nodes of `plan`. `snr[i, j]` is the linear Es/N0 from position i to position j.

    The node at position j hears y = Σ √(share · snr[i, j]) · |h[i, j]| · phase · x + n, summed over the
    streams on the air, with circular Gaussian noise of E|n|² = 1. Without fading, h = 1.

    A *signal* is a whole layer if the plan is coherent, and otherwise one stream. Each has its own random
    phase in each symbol, so that it is circular and independent where it interferes.
    """

    def __init__(self, plan: Plan, snr: Floats, random: np.random.BitGenerator) -> None:
        self._random = random
        self._nodes = plan.nodes
        self._symbols = plan.packet_code.symbols
        self.signal = {stream: plan.signal_of(stream) for stream in plan.streams}
        self.versions = {self.signal[stream]: plan.version(stream) for stream in plan.streams}
        self.phases = {signal: self._phases(version.symbols) for signal, version in self.versions.items()}
        # Each receiver's gain keeps its input near 1, so that no SNR overflows float32.
        self.noise_rms = 1 / np.sqrt(1 + snr[:-1].max(axis=0))
        self.amplitudes = {s: np.sqrt(s.share * snr[s.position]) * self.noise_rms for s in plan.streams}
        self.fades: Floats32 | None = None
        """|h| by [sender, receiver, packet]."""

    def fade(self, fading: Fading, packets: int) -> None:
        """Draw a new gain for each link and each packet of a message. It holds until the next call."""
        if fading.scattered_share:
            scatter = gaussian_noise(self._key(), (self._nodes - 1, self._nodes, packets))
            gain = fading.gain(scatter.astype(np.complex128))
            # Unlike abs(), these operations round in the same way on every CPU.
            self.fades = np.sqrt(gain.real * gain.real + gain.imag * gain.imag).astype(np.float32)

    def observe(
        self, position: int, packets: int, on_air: Sequence[tuple[Stream, Samples, Flags]]
    ) -> "IdealObservation":
        """What the node at `position` hears of one block. It does not hear itself."""
        symbols = on_air[0][1].shape[1] if on_air else self._symbols
        noise = gaussian_noise(self._key(), (packets, symbols), self.noise_rms[position])
        return IdealObservation(self, position, noise, on_air)

    def _key(self) -> int:
        return int(self._random.random_raw())

    def _phases(self, symbols: int) -> Floats32:
        rails = gaussian_noise(self._key(), (symbols, 1)).view(np.float32) + np.float32(1e-12)
        phases: Floats32 = rails / np.sqrt(rails[:, :1] ** 2 + rails[:, 1:] ** 2)
        return phases.reshape(-1)


class IdealObservation:
    """An `Observation` of the ideal channel.

    Its SINRs follow from the gains, the gaps and what was cancelled. It takes every cancellation to be right,
    as a real receiver must: one that is wrong adds interference that the SINR does not show.
    """

    def __init__(
        self,
        channel: IdealChannel,
        position: int,
        noise: Samples,
        on_air: Sequence[tuple[Stream, Samples, Flags]],
    ) -> None:
        self._channel = channel
        self._residual = noise
        self._floor = float(channel.noise_rms[position]) ** 2 + _ROUNDING
        self._left: dict[Stream, Floats32] = {}
        """Each audible stream's amplitude in each packet of the residual."""
        for stream, symbols, sent in on_air:
            amplitude = np.float32(channel.amplitudes[stream][position])
            if stream.position != position and amplitude > math.sqrt(_ROUNDING * self._floor):
                self._left[stream] = amplitude * sent
                if channel.fades is not None:
                    self._left[stream] *= channel.fades[stream.position, position]
                self._add(stream, symbols, self._left[stream])

    def cancel(self, stream: Stream, symbols: Samples, known: Flags) -> None:
        if stream in self._left:
            removed = self._left[stream] * known
            self._add(stream, symbols, -removed)
            self._left[stream] -= removed

    def equalised(self, streams: Sequence[Stream]) -> list[tuple[Stream, Samples, Floats32]]:
        signal_of, amplitudes = self._channel.signal, self._signals()
        heard = []
        for signal, stream in {signal_of[stream]: stream for stream in streams}.items():
            if signal in amplitudes:
                wanted = amplitudes[signal]
                others = (left * left for other, left in amplitudes.items() if other != signal)
                sinr = wanted * wanted / sum(others, np.float32(self._floor))
                estimates = np.empty_like(self._residual)
                phases = self._channel.phases[signal]
                _unturn(self._residual.view(np.float32), phases, wanted, estimates.view(np.float32))
                heard.append((stream, estimates, sinr))
        return heard

    def interferer(self, stream: Stream) -> Interferer | None:
        amplitudes, signal = self._signals(), self._channel.signal[stream]
        wanted = amplitudes.pop(signal)
        strongest = max(amplitudes, key=lambda other: float(amplitudes[other].max()), default=None)
        if strongest is None or not amplitudes[strongest].any():
            return None
        relative = (amplitudes.pop(strongest) / np.where(wanted > 0, wanted, 1)).astype(np.float32)
        sinr = wanted * wanted / sum((left * left for left in amplitudes.values()), np.float32(self._floor))
        phases = np.empty((1, self._residual.shape[1]), np.complex64)
        theirs, ours = self._channel.phases[strongest], self._channel.phases[signal]
        _unturn(theirs[None], ours, np.ones(1, np.float32), phases.view(np.float32))
        return Interferer(self._channel.versions[strongest].modulation, relative, phases[0], sinr)

    def _signals(self) -> dict[Hashable, Floats32]:
        """Each audible signal's amplitude in each packet of the residual."""
        amplitudes: dict[Hashable, Floats32] = {}
        for stream, left in self._left.items():
            signal = self._channel.signal[stream]
            amplitudes[signal] = amplitudes[signal] + left if signal in amplitudes else left
        return amplitudes

    def _add(self, stream: Stream, symbols: Samples, amplitudes: Floats32) -> None:
        if symbols.shape != self._residual.shape or amplitudes.shape != symbols.shape[:1]:
            raise InputError(f"expected symbols of shape {self._residual.shape}, not {symbols.shape}")
        rails = operand(symbols, np.complex64).view(np.float32)
        phases = self._channel.phases[self._channel.signal[stream]]
        _add_turned(rails, phases, amplitudes, self._residual.view(np.float32))


@exact_kernel
def _add_turned(symbols: Floats32, phases: Floats32, amplitudes: Floats32, residual: Floats32) -> None:
    """residual += amplitude · phase · symbol, on interleaved rails."""
    for packet in range(len(symbols)):
        amplitude = amplitudes[packet]
        if amplitude != 0:
            for n in range(len(phases) // 2):
                i, q = symbols[packet, 2 * n], symbols[packet, 2 * n + 1]
                cosine, sine = phases[2 * n], phases[2 * n + 1]
                real = residual[packet, 2 * n] + amplitude * (i * cosine - q * sine)
                imag = residual[packet, 2 * n + 1] + amplitude * (i * sine + q * cosine)
                residual[packet, 2 * n] = real
                residual[packet, 2 * n + 1] = imag


@exact_kernel
def _unturn(residual: Floats32, phases: Floats32, amplitudes: Floats32, estimates: Floats32) -> None:
    """estimates = residual / (amplitude · phase), or zero where nothing was sent."""
    for packet in range(len(residual)):
        gain = np.float32(1) / amplitudes[packet] if amplitudes[packet] > 0 else np.float32(0)
        for n in range(len(phases) // 2):
            i, q = residual[packet, 2 * n], residual[packet, 2 * n + 1]
            cosine, sine = phases[2 * n], phases[2 * n + 1]
            estimates[packet, 2 * n] = gain * (i * cosine + q * sine)
            estimates[packet, 2 * n + 1] = gain * (q * cosine - i * sine)
