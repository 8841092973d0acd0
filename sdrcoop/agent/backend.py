"""A backend, trusted with nothing: whatever it raises or returns becomes a good answer or a clear fault."""

import math
import operator
import reprlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec
import numpy as np

from sdrcoop.arrays import Samples
from sdrcoop.errors import InputError, RadioError, SdrcoopError
from sdrcoop.radio.protocol import Capture, Diagnosable, Radio, RadioInfo, RadioSettings, Seekable
from sdrcoop.resources import as_shortage

T = TypeVar("T")


class CheckedRadio:
    """Opens a backend's radio. Every method raises only `RadioError`, or `InputError` for a setting.

    It catches even SystemExit and KeyboardInterrupt, so it is not for the main thread.

    Attributes:
        failed: Whether any call has failed, after which the radio's state is unknown.
    """

    def __init__(self, open_radio: Callable[[], Radio]) -> None:
        self.failed = False
        with self._calling("opening the radio"):
            self._radio = open_radio()

    def info(self) -> RadioInfo:
        with self._calling("info()"):
            return _checked("info()", self._radio.info(), _info)

    def configure(self, settings: RadioSettings) -> RadioSettings:
        with self._calling("configure()"):
            return _checked("configure()", self._radio.configure(settings), _settings)

    def transmit(self, frame: Samples) -> None:
        with self._calling("transmit()"):
            self._radio.transmit(frame)

    def capture(self, count: int) -> Capture:
        with self._calling("capture()"):
            return _checked("capture()", self._radio.capture(count), lambda found: _capture(found, count))

    def silence(self) -> None:
        with self._calling("silence()", takes_input=False):
            self._radio.silence()

    def close(self) -> None:
        with self._calling("close()", takes_input=False):
            self._radio.close()

    def diagnostics(self) -> dict[str, Any] | None:
        with self._calling("diagnostics()"):
            return self._radio.diagnostics() if isinstance(self._radio, Diagnosable) else None

    def seek(self, step: int, stream: int = 0) -> None:
        with self._calling("seek()"):
            if isinstance(self._radio, Seekable):
                self._radio.seek(step, stream)

    @contextmanager
    def _calling(self, call: str, *, takes_input: bool = True) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.failed = True
            if isinstance(error, InputError) and takes_input:
                raise InputError(_words(error)) from error
            if isinstance(error, SdrcoopError):
                raise RadioError(_words(error)) from error
            cause = as_shortage(error) or f"{type(error).__name__}: {_words(error)}"
            raise RadioError(f"the radio's backend failed in {call}: {cause}") from error


def _words(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return "(its message cannot be shown)"


def _checked(call: str, result: Any, convert: Callable[[Any], T]) -> T:
    try:
        return convert(result)
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise RadioError(
            f"the radio's backend returned a result from {call} that cannot be used: {error}."
        ) from error


def _settings(taken: Any) -> RadioSettings:
    values = {key: float(getattr(taken, key)) for key in RadioSettings.__struct_fields__}
    for key, value in values.items():
        if not math.isfinite(value) or (value <= 0 if key.endswith("_hz") else abs(value) > 200):
            raise ValueError(f"{key} is {value}")
    return RadioSettings(**values)


def _info(info: Any) -> RadioInfo:
    """NumPy's numbers become plain ones, which MessagePack needs."""
    values = {key: getattr(info, key) for key in RadioInfo.__struct_fields__}
    for key in ("model", "serial", "firmware"):
        values[key] = ("" if values[key] is None else str(values[key])).encode(errors="replace").decode()
    for key in ("frequency_hz", "sample_rate_hz", "tx_gain_db", "rx_gain_db"):
        values[key] = ends = tuple(map(float, values[key]))
        if len(ends) != 2 or not ends[0] <= ends[1]:
            raise ValueError(f"{key} must be (lowest, highest), not {reprlib.repr(ends)}")
    return msgspec.convert(values, RadioInfo)


def _capture(capture: Any, count: int) -> Capture:
    samples = np.asarray(capture.samples)
    if samples.dtype.kind != "c" or samples.ndim != 1 or samples.size < count:
        raise ValueError(
            f"it must hold {count} complex samples, not {samples.dtype} of shape {samples.shape}"
        )
    with np.errstate(over="ignore"):
        samples = samples[:count].astype(np.complex64)  # a copy, since a driver may use its buffer again
    rails = samples.view(np.float32)
    lowest, highest = float(rails.min()), float(rails.max())
    if not math.isfinite(highest - lowest):
        raise ValueError("the samples hold NaN or infinity")
    if lowest == highest == 0:
        raise ValueError("every sample is zero, without even noise")
    clipped, overflows = operator.index(capture.clipped), operator.index(capture.overflows)
    if not (0 <= clipped < 2**32 and 0 <= overflows < 2**32):
        raise ValueError("`clipped` and `overflows` must be counts")
    return Capture(samples, clipped, overflows)
