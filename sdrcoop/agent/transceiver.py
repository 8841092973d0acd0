"""An agent's hold on its radio: opening it, choosing its gains, and silence come what may."""

import logging
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from sdrcoop.agent.backend import CheckedRadio
from sdrcoop.arrays import Samples
from sdrcoop.config.testbed import RadioConfig
from sdrcoop.errors import InputError, RadioError, SdrcoopError
from sdrcoop.radio.limits import TX_GAIN_STEP_DB
from sdrcoop.radio.protocol import Radio, RadioInfo, RadioSettings
from sdrcoop.radio.safety import GuardedRadio, check_settings

logger = logging.getLogger(__name__)

BACKOFF_STEP_DB = 3
"""A receiver that clips lowers its gain by a multiple of this."""
_CLIPPED = 2
"""Samples at the rails that a capture may hold."""
_HEADROOM_DB = TX_GAIN_STEP_DB + 1e-6
"""Any frame can be raised by this much."""
_LOWEST_RX_GAIN_DB = -200.0
_CLIPS = "the receiver clips even at its lowest gain. Lower tx_gain_db, or add attenuators."


@dataclass(frozen=True)
class UnclippedCapture:
    """A capture that did not clip, taken `backoff_db` under the reference RX gain."""

    raw: Samples
    backoff_db: float

    @property
    def samples(self) -> Samples:
        """As they would be at the reference gain."""
        return self.raw * np.float32(10 ** (self.backoff_db / 20))


@dataclass(eq=False)
class Lease:
    """One controller's hold on an agent. Any thread may mark it lapsed, and it never revives."""

    controller: str
    lapsed: bool = False


@dataclass(frozen=True)
class _Gains:
    wanted: RadioSettings
    asked: RadioSettings
    """Its TX gain is above the wanted one if the radio's steps are coarse."""
    taken: RadioSettings

    @property
    def shortfall_db(self) -> float:
        """What the frame's level must make up. It is negative if the radio took a higher step."""
        return self.wanted.tx_gain_db - self.taken.tx_gain_db


class Transceiver:
    """One thread works the radio. Another may call `silence_if_lapsed` at any time."""

    def __init__(self, open_radio: Callable[[], Radio], limits: RadioConfig) -> None:
        self._open_radio = open_radio
        self.limits = limits
        self._lock = threading.RLock()
        self._backend: CheckedRadio | None = None
        self._radio: GuardedRadio | None = None
        self._reference: RadioSettings | None = None
        self._gains: _Gains | None = None
        self._lowest_rx_gain_db = 0.0
        self._gain_errors_db = {0.0: 0.0}
        self._sim_step: tuple[int, int] | None = None
        self._overflows = 0
        self._lease: Lease | None = None

    @property
    def reference(self) -> RadioSettings:
        if self._reference is None:
            raise RadioError("the radio has not been configured.")
        return self._reference

    def work_under(self, lease: Lease) -> None:
        """Transmit from now on only while `lease` holds."""
        with self._lock:
            self.silence_if_lapsed()
            self._lease = lease

    def silence_if_lapsed(self) -> bool:
        """Silence what a lost controller left on the air, but never the next one's frame. False if unsure."""
        with self._lock:
            return self.force_silence() if self._lease and self._lease.lapsed else True

    def open(self) -> GuardedRadio:
        """Opening a radio silences it."""
        with self._lock:
            if self._radio is None:
                self._backend = CheckedRadio(self._open_radio)
                self._radio = GuardedRadio(self._backend, self.limits)
            return self._radio

    def close(self) -> bool:
        """Close the radio, and never raise. Returns False if it may still be radiating."""
        with self._lock:
            radio, self._radio, self._reference, self._gains = self._radio, None, None, None
            if radio is None:
                return True
            for last_resort in (radio.close, radio.silence):
                try:
                    last_resort()
                    return True
                except SdrcoopError as error:
                    problem = str(error)
            logger.warning("a radio that could not be closed may still be radiating: %s", problem)
            return False

    def silence(self) -> None:
        with self._lock:
            if self._radio is not None:
                self._radio.silence()

    def force_silence(self) -> bool:
        """Silence the radio, and close it if it has failed. Returns False if it may still be radiating."""
        with self._lock:
            try:
                self.silence()
            except SdrcoopError:
                return self.close()
            if self._backend and self._backend.failed:
                self.close()
            return True

    def configure(self, reference: RadioSettings) -> tuple[RadioSettings, RadioInfo]:
        check_settings(self.limits, reference)
        with self._lock:
            radio = self.open()
            radio.silence()
            taken = self._apply(reference).taken
            info = radio.info()
            self._reference = structs.replace(reference, rx_gain_db=taken.rx_gain_db)
            self._lowest_rx_gain_db = max(info.rx_gain_db[0], _LOWEST_RX_GAIN_DB)
            self._gain_errors_db = {0.0: 0.0}
            self._sim_step = None
            return taken, info

    def correct_gains(self, errors_db: Iterable[tuple[float, float]]) -> None:
        """Take pairs of a back-off and how much further the RX gain truly falls, until `configure`."""
        self._gain_errors_db = dict(sorted([*errors_db, (0.0, 0.0)]))

    def seek(self, sim_step: tuple[int, int] | None) -> None:
        with self._lock:
            if sim_step is not None and sim_step != self._sim_step and self._radio is not None:
                self._radio.seek(*sim_step)
                self._sim_step = sim_step

    def set_gains(self, power_db: float = 0.0) -> None:
        """Transmit `power_db` over the reference, and go back to the reference RX gain."""
        wanted = structs.replace(self.reference, tx_gain_db=self.reference.tx_gain_db + power_db)
        if self._gains is None or wanted != self._gains.wanted:
            self._apply(wanted)

    def _apply(self, wanted: RadioSettings) -> _Gains:
        """A radio rounds its TX gain down to a step, and the frame's level makes up the rest.

        If that would take more than a frame's headroom, the next step up is used, with a lower frame.
        """
        with self._lock:
            radio = self.open()
            asked = wanted
            if self._gains and self._gains.wanted.tx_gain_db == wanted.tx_gain_db:
                # A frame may be on the air, at a level that suits the present step.
                asked = structs.replace(wanted, tx_gain_db=self._gains.asked.tx_gain_db)
            gains = _Gains(wanted, asked, radio.configure(asked))
            while gains.shortfall_db > _HEADROOM_DB:
                highest_db = min(self.limits.max_tx_gain_db, radio.info().tx_gain_db[1])
                if asked.tx_gain_db >= highest_db:
                    break
                asked = structs.replace(asked, tx_gain_db=min(asked.tx_gain_db + 1, highest_db))
                gains = _Gains(wanted, asked, radio.configure(asked))
            self._gains = gains
            return gains

    def _present_gains(self) -> _Gains:
        if self._gains is None:
            raise RadioError("the radio has not been configured.")
        return self._gains

    def transmit(self, frame: Samples | None) -> None:
        with self._lock:
            if self._lease and self._lease.lapsed:
                raise RadioError("the radio was silenced, because the controller was lost.")
            if frame is None:
                self.silence()
                return
            gains = self._present_gains()
            frame = frame * np.float32(10 ** (gains.shortfall_db / 20))
            if gains.shortfall_db > _HEADROOM_DB and max(abs(frame.real).max(), abs(frame.imag).max()) > 1:
                raise InputError(
                    f"the radio cannot transmit at a gain of {gains.wanted.tx_gain_db:g} dB. Its step under "
                    f"that is {gains.taken.tx_gain_db:g} dB, and it has no higher one within "
                    "max_tx_gain_db. Lower the power, or raise that limit if it is safe."
                )
            self.open().transmit(frame)

    def capture(self, count: int) -> UnclippedCapture:
        """Capture, and lower the RX gain until nothing clips. It stays there until `set_gains`.

        The back-off is the true one, as far as `correct_gains` has told it.
        """
        while True:
            with self._lock:
                reference, gains = self.reference, self._present_gains()
                capture = self.open().capture(count)
            self._overflows += capture.overflows
            if capture.clipped <= _CLIPPED:
                backoff_db, errors_db = reference.rx_gain_db - gains.taken.rx_gain_db, self._gain_errors_db
                error_db = float(np.interp(backoff_db, list(errors_db), list(errors_db.values())))
                return UnclippedCapture(capture.samples, backoff_db + error_db)
            self._lower_rx_gain(gains, BACKOFF_STEP_DB * (1 if capture.clipped < 0.05 * count else 3))

    def capture_at(self, backoff_db: float, count: int) -> tuple[Samples, float, bool]:
        """Raw samples near this back-off, the back-off that the radio took, and whether they clipped."""
        with self._lock:
            rx_gain_db = max(self.reference.rx_gain_db - backoff_db, self._lowest_rx_gain_db)
            gains = self._apply(structs.replace(self._present_gains().wanted, rx_gain_db=rx_gain_db))
            capture = self.open().capture(count)
        self._overflows += capture.overflows
        clipped = capture.clipped > _CLIPPED
        if clipped and rx_gain_db == self._lowest_rx_gain_db:
            raise InputError(_CLIPS)
        return capture.samples, self.reference.rx_gain_db - gains.taken.rx_gain_db, clipped

    def _lower_rx_gain(self, gains: _Gains, step_db: float) -> None:
        """A radio with coarse steps may round back to the gain that it has, so ask until it moves."""
        asked_db = min(gains.taken.rx_gain_db, gains.asked.rx_gain_db)
        while asked_db > self._lowest_rx_gain_db:
            asked_db = max(asked_db - step_db, self._lowest_rx_gain_db)
            lowered = self._apply(structs.replace(gains.wanted, rx_gain_db=asked_db))
            if lowered.taken.rx_gain_db < gains.taken.rx_gain_db:
                return
        raise InputError(_CLIPS)

    def take_overflows(self) -> int:
        """How many captures were taken again after lost samples, since this was last asked."""
        count, self._overflows = self._overflows, 0
        return count
