import contextlib
import threading
from unittest.mock import create_autospec

import numpy as np
import pytest
from msgspec.structs import replace

from sdrcoop.config import RadioConfig
from sdrcoop.errors import InputError, RadioError
from sdrcoop.phy.waveform import ROLL_OFF
from sdrcoop.radio import Radio
from sdrcoop.radio.air import Air
from sdrcoop.radio.safety import GuardedRadio, check_settings
from tests.radio.bench import SETTINGS, frame, line

CONFIG = RadioConfig(backend="sim")


@pytest.mark.parametrize("frequency_hz", [433.92e6, 868e6, 902.8e6, 2.45e9, 5.8e9])
def test_the_ism_bands_are_allowed_up_to_the_limit(frequency_hz):
    assert check_settings(CONFIG, replace(SETTINGS, frequency_hz=frequency_hz, tx_gain_db=-10)) is None


@pytest.mark.parametrize(
    "change",
    [
        {"frequency_hz": 1575.42e6},
        {"frequency_hz": 902.5e6},
        {"frequency_hz": 433.92e6, "sample_rate_hz": 4e6},
    ],
)
def test_a_signal_that_reaches_outside_needs_the_explicit_setting(change):
    with pytest.raises(InputError, match="allow_outside_ism"):
        check_settings(CONFIG, replace(SETTINGS, **change))
    check_settings(replace(CONFIG, allow_outside_ism=True), replace(SETTINGS, **change))


@pytest.mark.parametrize(("edge_hz", "inward"), [(902e6, 1), (928e6, -1), (2483.5e6, -1), (5725e6, 1)])
def test_a_band_edge_leaves_room_for_a_crystal_that_is_25_ppm_off(edge_hz, inward):
    """At 2 MS/s there are a million symbols a second."""
    signal_hz = 1e6 * (1 + ROLL_OFF) / 2

    def at(margin_ppm):
        return replace(SETTINGS, frequency_hz=edge_hz + inward * (signal_hz + margin_ppm * 1e-6 * edge_hz))

    check_settings(CONFIG, at(26))
    with pytest.raises(InputError, match="ISM"):
        check_settings(CONFIG, at(24))
    band_hz = tuple(sorted((edge_hz, edge_hz + inward * 1e7)))
    licence = replace(CONFIG, allow_outside_ism=True, frequency_range_hz=band_hz)
    check_settings(licence, at(26))
    with pytest.raises(InputError, match="frequency_range_hz"):
        check_settings(licence, at(24))


@pytest.mark.parametrize("gain_db", [-9.9, np.nan, np.inf])
def test_a_refused_gain_never_reaches_the_radio(gain_db):
    inner = create_autospec(Radio, instance=True)
    guarded = GuardedRadio(inner, CONFIG)
    with pytest.raises(InputError, match="tx_gain_db"):
        guarded.configure(replace(SETTINGS, tx_gain_db=gain_db))
    with pytest.raises(RadioError, match="configured before"):
        guarded.transmit(frame())
    guarded.seek(3)
    assert inner.mock_calls == []


def test_a_radio_that_takes_more_gain_than_asked_is_silenced():
    inner = create_autospec(Radio, instance=True)
    inner.configure.return_value = replace(SETTINGS, tx_gain_db=0)
    guarded = GuardedRadio(inner, CONFIG)
    with pytest.raises(RadioError, match="max_tx_gain_db"):
        guarded.configure(SETTINGS)
    inner.silence.assert_called_once()
    with pytest.raises(RadioError, match="configured before"):
        guarded.transmit(frame())


@pytest.mark.parametrize("after", ["a fault", "closing", "a refusal"])
def test_a_radio_whose_settings_are_in_doubt_does_not_transmit(after):
    inner = create_autospec(Radio, instance=True)
    inner.configure.side_effect = [SETTINGS, InputError("no") if after == "a refusal" else RadioError("no")]
    guarded = GuardedRadio(inner, CONFIG)
    guarded.configure(SETTINGS)
    with contextlib.suppress(InputError, RadioError):
        guarded.close() if after == "closing" else guarded.configure(SETTINGS)
    with contextlib.suppress(RadioError):
        guarded.transmit(frame())
    assert inner.transmit.called == (after == "a refusal")


@pytest.mark.parametrize("bad", [[1, np.nan], [1j * np.inf], [1e300], [], [[1, 2]], ["x"]])
def test_a_frame_that_is_not_a_row_of_finite_numbers_is_refused(bad):
    air = Air(line())
    guarded = GuardedRadio(air.radio("a"), CONFIG)
    guarded.configure(SETTINGS)
    with pytest.raises(InputError, match="frame"):
        guarded.transmit(np.array(bad))
    assert air.radiating() == ()


def test_seek_reaches_a_simulated_radio():
    inner = Air(line()).radio("a")
    GuardedRadio(inner, CONFIG).seek(40)
    assert inner.time_s == 2


def test_a_watchdogs_silence_waits_for_the_call_in_progress():
    inner = create_autospec(Radio, instance=True)
    guarded = GuardedRadio(inner, CONFIG)
    watchdog = threading.Thread(target=guarded.silence)

    def capture(count):
        watchdog.start()
        watchdog.join(0.05)
        inner.silence.assert_not_called()

    inner.capture.side_effect = capture
    guarded.capture(1)
    watchdog.join()
    inner.silence.assert_called_once()
