"""What the rest of sdrcoop knows of a radio."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

from msgspec import Struct

from sdrcoop.arrays import Samples


class RadioSettings(Struct, frozen=True):
    """What a radio is set to. The transmitter and the receiver share the frequency and the sample rate.

    Attributes:
        frequency_hz: The carrier frequency.
        sample_rate_hz: Complex samples a second.
        tx_gain_db: The TX gain, where 0 dB is full power.
        rx_gain_db: The manual RX gain.

    >>> RadioSettings(915e6, 2e6, tx_gain_db=-20, rx_gain_db=40).sample_rate_hz
    2000000.0
    """

    frequency_hz: float
    sample_rate_hz: float
    tx_gain_db: float
    rx_gain_db: float


class RadioInfo(Struct, frozen=True):
    """A radio's identity, and the range of each setting at the present tuning.

    Attributes:
        kind: "real" for hardware. Results from any other kind carry a caveat.
        model: The maker's name for the radio.
        serial: What tells this radio from the others in a testbed.
        firmware: The firmware's version, or "".
        frequency_hz: The lowest and highest carrier frequency.
        sample_rate_hz: The lowest and highest sample rate.
        tx_gain_db: The lowest and highest TX gain.
        rx_gain_db: The lowest and highest RX gain.

    >>> from sdrcoop.examples import demo_testbed
    >>> from sdrcoop.radio.air import Air
    >>> Air(demo_testbed()).radio("1").info().tx_gain_db
    (-89.75, 0.0)
    """

    kind: Literal["real", "virtual", "simulated"]
    model: str
    serial: str
    firmware: str
    frequency_hz: tuple[float, float]
    sample_rate_hz: tuple[float, float]
    tx_gain_db: tuple[float, float]
    rx_gain_db: tuple[float, float]


@dataclass(frozen=True)
class Capture:
    """Contiguous samples from a receiver.

    Attributes:
        samples: complex64, with full scale at 1.
        clipped: How many samples had a rail at full scale.
        overflows: How many attempts were thrown away first, because samples had been lost.

    >>> import numpy as np
    >>> Capture(np.zeros(8, np.complex64)).clipped
    0
    """

    samples: Samples
    clipped: int = 0
    overflows: int = 0


class Radio(Protocol):
    """One transceiver. Samples are complex64, with full scale at 1.

    A setting out of range raises `InputError`, and any other fault `RadioError`.
    One thread calls at a time, and each call ends within a bounded time.

    >>> from sdrcoop.examples import demo_testbed
    >>> from sdrcoop.radio.air import Air
    >>> radio: Radio = Air(demo_testbed()).radio("1")
    >>> radio.configure(RadioSettings(915e6, 2e6, -20.1, 40)).tx_gain_db
    -20.25
    >>> radio.capture(1000).samples.shape
    (1000,)
    >>> radio.close()
    """

    def info(self) -> RadioInfo:
        """Identify the radio."""

    def configure(self, settings: RadioSettings) -> RadioSettings:
        """Apply `settings`, and return what the hardware really took.

        TX gain is rounded down to a step. A change of gains alone is quick, and keeps a frame on the air.
        """

    def transmit(self, frame: Samples) -> None:
        """Repeat `frame` on the air, in place of any earlier one, until `silence` is called."""

    def capture(self, count: int) -> Capture:
        """Return contiguous samples, all taken after this call began."""

    def silence(self) -> None:
        """Radiate nothing, not even the local oscillator."""

    def close(self) -> None:
        """Silence the radio and let go of it. Safe to call twice, and after a fault."""


@runtime_checkable
class Seekable(Protocol):
    """A simulated radio, whose clock and randomness follow the controller's count of steps.

    >>> from sdrcoop.examples import demo_testbed
    >>> from sdrcoop.radio.air import Air
    >>> isinstance(Air(demo_testbed()).radio("1"), Seekable)
    True
    """

    def seek(self, step: int, stream: int = 0) -> None:
        """Go to `step`. What follows depends only on the seed, `step`, `stream` and the calls made since.

        `step` sets the clock, which moves drifting crystals. `stream` gives other noise at the same time.
        """


@runtime_checkable
class Diagnosable(Protocol):
    """A radio that can describe itself for a report. A backend need not be one."""

    def diagnostics(self) -> dict[str, Any]:
        """Return firmware, attributes and command latencies as JSON values, without transmitting."""
