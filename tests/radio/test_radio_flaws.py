"""The flaws of a real Pluto that the quiet room leaves out, each against its definition."""

import contextlib

import numpy as np
import pytest
from msgspec.structs import replace

from sdrcoop.radio import open_radio
from sdrcoop.radio.air import Air
from sdrcoop.radio.model.emission import Emission
from sdrcoop.radio.model.medium import Medium
from sdrcoop.radio.model.resample import Waveform
from tests.radio.bench import FLAWLESS, SETTINGS, SIZE, db, frame, level_at, line, residual, tone
from tests.radio.test_air import measure_db, radios


def leakage_dbc(sender, receiver):
    sender.transmit(tone(4096))
    samples = receiver.capture(SIZE).samples
    return db(level_at(samples, 0) / level_at(samples, 1 / 8))


def depth_db(radio, sent):
    """How far a linear filter cancels a radio's own frame, noise aside."""
    radio.silence()
    noise = np.var(radio.capture(SIZE).samples)
    radio.transmit(sent)
    own = radio.capture(sent.size).samples
    return db(np.var(own) / (np.var(residual(own, sent)) - noise))


def own_signal(**keys):
    levels = {"self_interference_db": 58, "self_interference_spread_db": 0}
    return radios(Air(line(radio={"rx_gain_db": 10}, **levels, **FLAWLESS | keys)), rx_gain_db=10)[0]


def tone_levels_db(sender, receiver, key, gains_db):
    sender.transmit(tone(128, size=1024))
    levels = []
    for gain_db in gains_db:
        (sender if key == "tx_gain_db" else receiver).configure(replace(SETTINGS, **{key: gain_db}))
        levels.append(level_at(receiver.capture(2048).samples, 1 / 8))
    return db(np.array(levels)) - gains_db


@pytest.mark.parametrize(
    ("keys", "expected_dbc"),
    [
        ({"lo_leakage_growth": 0.45}, lambda gain_db: -50 - 0.45 * gain_db),
        # A frame leaves at +8 dBm, less 12 dB of back-off, plus the gain.
        ({"lo_leakage_floor_dbm": -64}, lambda gain_db: -64 - (8 - 12.04 + gain_db)),
    ],
)
def test_leakage_grows_with_attenuation_or_stays_at_its_floor(keys, expected_dbc):
    errors_db = []
    for gain_db in (-20, -40, -70):
        flaws = FLAWLESS | {"lo_leakage_dbc": -50, "uncalibrated_db": 0} | keys
        a, b = radios(
            Air(line(snr_at_1m_db=10 - gain_db - (gain_db < -60) * 10, **flaws)), tx_gain_db=gain_db
        )
        errors_db.append(leakage_dbc(a, b) - expected_dbc(gain_db))
    assert errors_db == pytest.approx([0] * 3, abs=2.3 if "lo_leakage_growth" in keys else 0.6)
    assert np.ptp(errors_db) < 0.8


def test_overlapping_emissions_of_one_sender_share_one_carrier():
    medium = Medium(line(lo_leakage_floor_dbm=-20, **FLAWLESS))
    empty = Emission(0, Waveform(np.zeros(8, np.complex64)), SETTINGS, 0, 0)
    one, two = (medium.receive(1, SETTINGS, 0, 512, [empty] * n, medium.radio_rng(1)) for n in (1, 2))
    assert np.array_equal(one, two)
    assert abs(one[::2].mean() + 1j * one[1::2].mean()) > 10


def test_signal_that_passes_the_attenuator_stops_the_level_falling():
    gains_db = np.array([-60, -71, -80, -89])
    a, b = radios(Air(line(snr_at_1m_db=80, tx_bypass_db=-80, **FLAWLESS)))
    excess_db = tone_levels_db(a, b, "tx_gain_db", gains_db)
    assert excess_db - excess_db[0] == pytest.approx(np.array([0.83, 2.64, 6.02, 11.64]) - 0.83, abs=0.1)


def test_tx_steps_err_by_up_to_their_bound():
    a, b = radios(Air(line(snr_at_1m_db=45, tx_gain_error_db=0.3, **FLAWLESS)))
    errors_db = tone_levels_db(a, b, "tx_gain_db", -20 - 0.25 * np.arange(60))
    assert 0.22 < abs(np.diff(errors_db)).max() < 0.32


def test_rx_gains_err_by_up_to_their_bound_and_one_step_by_its_own_error():
    gains_db = np.array([40, *range(10, 60)])
    errors_db = tone_levels_db(
        *radios(Air(line(snr_at_1m_db=30, rx_gain_error_db=2, **FLAWLESS))), "rx_gain_db", gains_db
    )
    assert 1 < abs(errors_db - errors_db[0]).max() < 2.1
    a, b = radios(Air(line(snr_at_1m_db=30, rx_step_error_db=3, rx_step_at_db=45, **FLAWLESS)))
    errors_db = tone_levels_db(a, b, "rx_gain_db", gains_db)
    assert errors_db - errors_db[0] == pytest.approx(3 * (gains_db >= 45), abs=0.2)
    a.silence()
    assert measure_db(a, b) == pytest.approx(30.3, abs=0.2)  # The noise is amplified too.


def test_a_real_plutos_flaws_leave_the_stated_snr_true_at_each_nodes_own_gains():
    testbed = line(
        room="desk", lo_leakage_growth=0, tx_bypass_db=-40, tx_distortion_dbc=-35, tx_gain_error_db=3
    )
    nodes = replace(testbed.nodes[0], tx_gain_db=-26.0), replace(testbed.nodes[1], rx_gain_db=20.0)
    a, b = radios(Air(replace(testbed, nodes=nodes)), tx_gain_db=-26, rx_gain_db=20)
    assert measure_db(a, b) == pytest.approx(14, abs=0.06)


@pytest.mark.parametrize("dbc", [-55, -40])
def test_distortion_is_what_a_linear_canceller_leaves_of_a_frame(dbc):
    assert depth_db(own_signal(tx_distortion_dbc=dbc), frame()) == pytest.approx(-dbc, abs=0.7)


@pytest.mark.parametrize(("frequency_hz", "oip3_dbm"), [(915e6, 23), (2.4e9, 19)])
def test_two_tones_show_the_data_sheets_intercept_and_nothing_aliases(frequency_hz, oip3_dbm):
    keys = FLAWLESS | {"room": "desk", "delay_spread_ns": 0, "snr_at_1m_db": 48}
    a, b = radios(Air(line(radio={"frequency_hz": frequency_hz}, **keys)), frequency_hz=frequency_hz)
    a.transmit(tone(1024, level=0.4) + tone(2048, level=0.4))
    samples = b.capture(SIZE).samples
    below_db = db(level_at(samples, 2 / 32) / level_at(samples, 3 / 32))
    assert 8 + db(0.4**2) + below_db / 2 == pytest.approx(oip3_dbm, abs=0.4)
    a.transmit(tone(-8192, level=0.4) + tone(7168, level=0.4))  # The products lie outside the sample rate.
    samples = b.capture(SIZE).samples
    assert db(level_at(samples, -1 / 4) / level_at(samples, 22 / 32 - 1)) > below_db + 15


def test_tx_noise_has_its_density():
    # -110 dBm/Hz over 2 MHz, against a frame of -4 dBm.
    assert depth_db(own_signal(tx_noise_dbm_per_hz=-110), frame()) == pytest.approx(42.95, abs=0.2)


@pytest.mark.parametrize("offset_hz", [0, 10, -40, 130, 5000])
def test_the_dc_notch_is_first_order_and_has_settled_when_a_capture_begins(offset_hz):
    def received(**keys):
        a, b = radios(Air(line(snr_at_1m_db=45, **FLAWLESS | {"echo_db": -6}, **keys)))
        a.configure(replace(SETTINGS, frequency_hz=915e6 + offset_hz - 125e3))
        a.transmit(tone(63, size=1008))
        return b.capture(8192).samples

    plain, notched = received(), received(dc_notch_hz=40)
    expected = plain * 1j * offset_hz / (1j * offset_hz + 40)
    assert db(np.mean(abs(notched - expected) ** 2) / np.mean(abs(plain) ** 2)) < -38


def test_the_dc_notch_removes_a_tone_on_the_carrier():
    a, _ = radios(Air(line(tone_db=40, tone_frequencies_hz=(915e6,), dc_notch_hz=10, **FLAWLESS)))
    assert db(np.mean(abs(a.capture(4096).samples) ** 2)) < -55


def test_the_dc_notch_limits_how_far_a_short_filter_cancels():
    # The notch takes π · corner / symbol rate of a frame's power.
    radio = own_signal(dc_notch_hz=400)
    assert np.mean([depth_db(radio, frame(seed)) for seed in range(3)]) == pytest.approx(29, abs=1)


def test_virtual_plutos_are_in_the_same_room(emulate):
    keys = {"delay_spread_ns": 1000, "tone_db": 20, "tone_frequencies_hz": (921.25e6,), "dc_notch_hz": 100}
    keys |= {"lo_leakage_floor_dbm": -44, "tx_distortion_dbc": -30, "self_interference_db": 44}
    testbed = line(radio={"timeout_s": 20}, **FLAWLESS | keys)
    lab = emulate(testbed)

    def measure(a, b):
        for radio in (a, b):
            radio.configure(SETTINGS)
        snr_db, own_db = measure_db(a, b, SIZE), depth_db(a, frame())
        b.configure(replace(SETTINGS, frequency_hz=915.0625e6))
        a.transmit(tone(4096))
        samples = b.capture(SIZE).samples
        leakage_db = db(level_at(samples, -1 / 32) / level_at(samples, 3 / 32))
        b.configure(replace(SETTINGS, frequency_hz=921e6))
        return snr_db, own_db, leakage_db, db(level_at(b.capture(SIZE).samples, 1 / 8))

    with contextlib.ExitStack() as stack:
        plutos = [stack.enter_context(contextlib.closing(open_radio(lab.testbed, name))) for name in "ab"]
        virtual = measure(*plutos)
    assert virtual == pytest.approx(measure(*radios(Air(testbed))), abs=0.4)
    assert virtual[0] == pytest.approx(lab.snr_db[0, 1], abs=0.2)
    assert virtual[1] < 30
