"""Where packets and pilots sit in a frame.

A frame is groups of eight symbols: a pilot, then seven of data. Packets fill the data symbols in order,
and known padding fills the rest. Each stream then does two things in its own pseudo-random way:

- It shuffles the groups. Senders are not aligned, so a packet that could not be cancelled would otherwise
  ruin the two that it overlaps, and those four more. Shuffled, it costs every packet a little.
- It turns every symbol by quarter turns. That makes its pilots its own, and makes BPSK circular: a Pluto's
  quadrature tracking misbehaves on a real-valued signal.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sdrcoop.arrays import Flags, Ints, Samples
from sdrcoop.jit import kernel, operand
from sdrcoop.phy.waveform import SAMPLES_PER_SYMBOL, hashed, quarter_turns

GROUP = 8
MIN_SYMBOLS = 16384


def margin(frame_samples: int) -> int:
    """Samples captured on each side of a frame's length: room for the filters, and for 400 ppm of slip."""
    return 48 + frame_samples // 2048


@lru_cache(maxsize=256)
def scrambler(identity: int, symbols: int) -> Samples:
    """A stream's quarter turns, as [group, symbol in the group]. Column 0 is its pilots."""
    return quarter_turns(f"sdrcoop stream {identity}", symbols).reshape(-1, GROUP)


@lru_cache(maxsize=256)
def shuffle(identity: int, groups: int) -> Ints:
    """Which of a stream's groups goes on the air at each place in the frame."""
    return np.argsort(hashed(f"sdrcoop order {identity}", 4 * groups).view("<u4"), kind="stable")


@dataclass(frozen=True)
class Layout:
    """The frame for packets of `packet_symbols` symbols.

    With `longest`, it holds only as many as would fit if they were that long. So all slots of a half-duplex
    message have frames of one length, with the same packets.
    """

    packet_symbols: int
    longest: int = 0

    @cached_property
    def symbols(self) -> int:
        symbols = MIN_SYMBOLS
        while symbols // GROUP * (GROUP - 1) < max(self.packet_symbols, self.longest):
            symbols *= 2
        return symbols

    @property
    def groups(self) -> int:
        return self.symbols // GROUP

    @property
    def packets(self) -> int:
        return self.groups * (GROUP - 1) // max(self.packet_symbols, self.longest)

    @property
    def samples(self) -> int:
        return self.symbols * SAMPLES_PER_SYMBOL

    @property
    def capture_samples(self) -> int:
        """One period holds each symbol of every cyclic sender exactly once, wherever it starts."""
        return self.samples + 2 * margin(self.samples)

    @cached_property
    def slot_of_group(self) -> Ints:
        """The packet that each pilot is sent with, before shuffling. Slot `packets` is the padding."""
        middle = np.arange(self.groups) * (GROUP - 1) + GROUP // 2
        return np.minimum(middle // self.packet_symbols, self.packets)

    def assemble(self, identity: int, packets: Samples, sent: Flags, amplitude: float = 1.0) -> Samples:
        """A stream's symbols. A packet that is not `sent` leaves a gap, pilots included."""
        if packets.shape != (self.packets, self.packet_symbols):
            raise ValueError(f"a frame holds {self.packets} packets of {self.packet_symbols} symbols")
        data = np.empty(self.groups * (GROUP - 1), np.complex64)
        body = data[: packets.size].reshape(packets.shape)
        body[:], data[packets.size :] = packets, 1
        body[~sent] = 0
        pilots = np.append(sent, True)[self.slot_of_group]
        grid = np.empty((self.groups, GROUP), np.complex64)
        order, turns = shuffle(identity, self.groups), scrambler(identity, self.symbols)
        _interleave(data, pilots, order, turns, np.float32(amplitude), grid)
        return grid.ravel()

    def packets_of(self, identity: int, symbols: Samples, first_group: int, gains: Samples) -> Samples:
        """The inverse of `assemble`, as [packet, symbol], for `symbols` that begin at `first_group`.

        Each group of `symbols` is multiplied by its element of `gains`.
        """
        if symbols.shape != (self.symbols,) or gains.shape != (self.groups,):
            raise ValueError(f"a frame has {self.symbols} symbols in {self.groups} groups")
        data = np.empty(self.groups * (GROUP - 1), np.complex64)
        order, turns = shuffle(identity, self.groups), scrambler(identity, self.symbols)
        symbols, gains = operand(symbols, np.complex64), operand(gains, np.complex64)
        _deinterleave(symbols, first_group % self.groups, gains, order, turns, data)
        return data[: self.packets * self.packet_symbols].reshape(self.packets, -1)


@kernel
def _interleave(
    data: Samples, pilots: Flags, order: Ints, turns: Samples, amplitude: np.float32, grid: Samples
) -> None:
    for place in range(len(order)):
        group = data[order[place] * (GROUP - 1) :]
        grid[place, 0] = turns[place, 0] * (amplitude * np.float32(pilots[order[place]]))
        for k in range(1, GROUP):
            grid[place, k] = group[k - 1] * turns[place, k] * amplitude


@kernel
def _deinterleave(
    symbols: Samples, first_group: int, gains: Samples, order: Ints, turns: Samples, data: Samples
) -> None:
    for row in range(len(order)):
        place = row + first_group - (len(order) if row + first_group >= len(order) else 0)
        heard, group = symbols[row * GROUP :], data[order[place] * (GROUP - 1) :]
        for k in range(1, GROUP):
            group[k - 1] = heard[k] * turns[place, k].conjugate() * gains[row]
