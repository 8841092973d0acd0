"""What is left of a capture as signals are subtracted from it, kept clear of outside interference."""

import numpy as np

from sdrcoop.arrays import Floats, Samples
from sdrcoop.errors import InputError
from sdrcoop.phy.blanking import pulse_weights, weighted_power
from sdrcoop.phy.dc_notch import notch_loss
from sdrcoop.phy.excision import excise, has_narrowband
from sdrcoop.phy.kernels import moments

_NOTCH_MATTERS = 20.0
"""The DC notch takes little. It is looked for once cancelling has lowered the power this many times."""


class Residual:
    """A strong signal hides interference, so that is looked for again once the signal has gone."""

    def __init__(self, capture: Samples) -> None:
        if not np.isfinite(capture.sum()):
            raise InputError("a capture holds samples that are not finite numbers.")
        self._capture = capture
        self.samples: Samples = capture.astype(np.complex64)
        """Without narrowband interference, as of the last `clean`. `weights` blank its pulses."""
        self.excised = 0.0
        """The share of the band and time that was cut out."""
        self.coloured = False
        """Whether the spectrum has humps, or holes where something was cut out."""
        self.narrowband: Samples | None = None
        self._absorbed = 0.0
        """The share of any signal that went out with the narrowband interference."""
        self._cleaned_at: float | None = None
        self._subtracted = 0.0
        """The power that has been subtracted since the last `clean`."""
        self._measure()
        self._first_power = self.power

    @property
    def blanking(self) -> Floats | None:
        """The weights, or None if there is no pulse."""
        return self.weights if self.weights.min() < 1 else None

    def add(self, signal: Samples) -> None:
        self.samples += signal
        self._measure()

    def subtract(self, signal: Samples) -> None:
        before = self.power
        self.samples -= signal
        self._measure()
        self._subtracted += max(before - self.power, 0.0)

    def with_interference(self) -> Samples:
        return self.samples if self.narrowband is None else self.samples + self.narrowband

    def clean(self) -> bool:
        """Estimate the narrowband interference and the DC notch afresh if that is due, and say if it was."""
        if self._cleaned_at is not None:
            clearer = self._cleaned_at > 3 * self.power
            if not clearer and self._subtracted * self._absorbed < 0.01 * self.power:
                return False
        if self._first_power > _NOTCH_MATTERS * self.power and self._subtracted:
            loss = notch_loss(self._capture, self.samples, self.weights)
            if loss is not None:
                self.add(loss)
        if self.narrowband is not None or has_narrowband(self.samples):
            whole = self.with_interference()
            found = excise(whole)
            self.samples, self.excised, self.coloured = found.cleaned, found.excised, found.coloured
            self._absorbed = found.excised + 2 * sum(tone.freedom for tone in found.tones) / len(whole)
            self.narrowband = None if found.cleaned is whole else whole - found.cleaned
            self._measure()
        self._cleaned_at, self._subtracted = self.power, 0.0
        return True

    def _measure(self) -> None:
        """Remove DC, and find the pulses."""
        means, powers = moments(self.samples)
        offset = complex(means.sum()) / len(means)
        if abs(offset) ** 2 > 3e-5 * powers.min():
            self.samples -= np.complex64(offset)
            powers = moments(self.samples).powers
        self.weights = pulse_weights(powers)
        """Each segment's, against pulses."""
        self.power = weighted_power(powers, self.weights)
