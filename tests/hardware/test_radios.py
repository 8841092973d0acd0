"""What sdrcoop assumes of a radio, checked from its samples alone. Most tests use a node's own signal."""

import numpy as np
import pytest
from msgspec.structs import replace

from sdrcoop.errors import RadioError
from sdrcoop.radio import open_radio
from tests.radio.bench import SIZE, db, frame, level_at, residual, strongest, tone, unsettled_samples

CYCLES = SIZE // 16
HEARD_DB = 20
"""Over the noise in one bin of a capture's spectrum."""


def unclipped(radio, settings):
    """Lower the RX gain until the radio's own tone has headroom. Return the settings."""
    radio.transmit(tone(CYCLES))
    while abs(radio.capture(SIZE).samples).max() > 0.5:
        assert settings.rx_gain_db >= 6, "the receiver is overloaded: add attenuation, or lower tx_gain_db"
        settings = radio.configure(replace(settings, rx_gain_db=settings.rx_gain_db - 6))
    return settings


def over_noise_db(samples, frequency):
    floor = np.median(abs(np.fft.fft(samples * np.hanning(samples.size))) ** 2) / (samples.size / 2) ** 2
    return db(level_at(samples, frequency) / floor)


def own_tone_db(radio):
    samples = radio.capture(SIZE).samples
    assert over_noise_db(samples, 1 / 16) > HEARD_DB, "the radio cannot hear itself: raise tx_gain_db"
    return db(level_at(samples, 1 / 16))


def test_every_radio_has_its_own_serial(radios):
    serials = [radio.info().serial for radio in radios.values()]
    assert all(serials)
    assert len(set(serials)) == len(serials), (
        "two nodes reach one radio, or their firmware gives them one serial"
    )


def test_settings_are_taken_and_captures_hold_noise(radios, settings, name):
    taken = radios[name].configure(settings[name])
    assert taken.frequency_hz == pytest.approx(settings[name].frequency_hz, abs=10)
    assert taken.sample_rate_hz == pytest.approx(settings[name].sample_rate_hz, abs=10)
    for count in (1000, 33_000, 70_001):
        capture = radios[name].capture(count)
        assert (capture.samples.size, capture.clipped) == (count, 0)
        assert -80 < db(np.var(capture.samples)) < -20


def test_a_capture_holds_what_is_on_the_air_from_its_first_sample(radios, settings, name):
    radio = radios[name]
    unclipped(radio, settings[name])
    for cycles in (-CYCLES, 2 * CYCLES, CYCLES):
        radio.transmit(tone(cycles))
        assert strongest(radio.capture(SIZE).samples[:512]) == pytest.approx(cycles / SIZE, abs=1e-3)
    radio.silence()
    assert over_noise_db(radio.capture(SIZE).samples, 1 / 16) < HEARD_DB


def test_gains_and_amplitudes_move_the_level_by_what_they_say(radios, settings, name):
    radio = radios[name]
    start = unclipped(radio, settings[name])
    level_db = own_tone_db(radio)
    radio.configure(replace(start, tx_gain_db=start.tx_gain_db - 6))
    assert own_tone_db(radio) - level_db == pytest.approx(-6, abs=1)
    radio.configure(replace(start, rx_gain_db=max(start.rx_gain_db - 6, 0)))
    assert own_tone_db(radio) - level_db == pytest.approx(max(-6, -start.rx_gain_db), abs=2)
    radio.configure(start)
    radio.transmit(tone(CYCLES) / 4)
    assert own_tone_db(radio) - level_db == pytest.approx(-12, abs=1)


def cancellation(radio):
    """The power of the radio's own frame, what one filter leaves of it, and the noise."""
    radio.silence()
    noise = np.var(radio.capture(SIZE).samples)
    radio.transmit(sent := frame(size=8192))
    heard = radio.capture(3 * sent.size).samples
    return float(np.var(heard)), float(np.var(residual(heard, sent))), float(noise)


def test_a_cyclic_frame_is_seamless_and_one_filter_cancels_it(radios, settings, name, record_property):
    unclipped(radios[name], settings[name])
    heard, left, noise = cancellation(radios[name])
    record_property("cancellation_db", round(float(db(heard / left)), 1))
    assert left < 2 * noise + heard / 10**2.5, "under 25 dB: samples are lost, or the radio distorts"


def test_dc_tracking_costs_little_cancellation(pluto, settings, name, record_property):
    """Tracking is a notch of unpublished width, and a radio's own signal is centred on it."""
    unclipped(pluto, settings[name])
    depth_db = {}
    for state in ("off", "on"):
        pluto.set_dc_tracking(state == "on")
        heard, left, noise = cancellation(pluto)
        depth_db[state] = round(float(db(heard / left)), 1)
        record_property(f"cancellation_db_dc_tracking_{state}", depth_db[state])
    record_property("own_signal_over_noise_db", round(float(db(heard / noise)), 1))
    assert depth_db["on"] > min(depth_db["off"] - 3, 30), f"DC tracking limits cancellation: {depth_db}"


def test_the_lo_has_locked_before_a_capture_can_begin(radios, settings, name, record_property):
    """The driver does not wait after it powers the LO up. This records how long it would have to."""
    radio = radios[name]
    unclipped(radio, settings[name])
    own_tone_db(radio)
    late = []
    for _ in range(3):
        radio.silence()
        radio.transmit(tone(CYCLES))
        late.append(unsettled_samples(radio.capture(SIZE).samples, 1 / 16))
    late_ms = 1e3 * np.median(late) / settings[name].sample_rate_hz  # one may be hit by interference
    record_property("lo_unsettled_ms", round(float(late_ms), 2))
    assert late_ms == 0, f"the LO was still settling {late_ms:.2f} ms into a capture"


def test_a_neighbour_hears_it_within_the_crystals_tolerance_and_not_after_silence(radios, settings, name):
    if len(radios) < 2:
        pytest.skip("this needs two radios on this computer")
    radios[name].transmit(tone(CYCLES))
    captures = {other: radios[other].capture(SIZE).samples for other in radios if other != name}
    levels_db = {other: over_noise_db(samples, strongest(samples)) for other, samples in captures.items()}
    best = max(levels_db, key=levels_db.get)
    assert levels_db[best] > HEARD_DB, "no other radio hears it: check the antennas"
    heard = strongest(captures[best])
    offset = (heard - 1 / 16) * settings[name].sample_rate_hz / settings[name].frequency_hz
    assert abs(offset) < 60e-6
    radios[name].silence()
    quiet = radios[best].capture(SIZE).samples
    assert over_noise_db(quiet, heard) < HEARD_DB
    if abs(heard - 1 / 16) > 10 / SIZE:  # or else the sender's LO would hide in the receiver's DC offset
        assert over_noise_db(quiet, heard - 1 / 16) < HEARD_DB, "its LO still leaks"


def test_a_pluto_has_one_owner_and_can_be_opened_again(testbed, radios, settings, name):
    if testbed.radio.backend != "pluto":
        pytest.skip("only the Pluto driver promises this")
    unclipped(radios[name], settings[name])
    with pytest.raises(RadioError, match="in use"):
        open_radio(testbed, name).close()
    assert over_noise_db(radios[name].capture(SIZE).samples, 1 / 16) > HEARD_DB, "the owner was silenced"
    radios[name].close()
    again = open_radio(testbed, name)
    try:
        again.configure(settings[name])
        assert again.capture(100).samples.size == 100
    finally:
        again.close()
