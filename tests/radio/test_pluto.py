"""The driver, through unmodified pyadi-iio and libiio, on virtual Plutos. Docstrings name public reports."""

import gc
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from sdrcoop.config import NodeConfig
from sdrcoop.errors import InputError, RadioError
from sdrcoop.radio import open_radio
from sdrcoop.radio.pluto import PlutoRadio, device
from sdrcoop.radio.virtual.board import Board
from sdrcoop.radio.virtual.bus import BUS_HZ
from sdrcoop.radio.virtual.chip import Chip
from tests.radio.bench import (
    SETTINGS,
    SIZE,
    db,
    es_n0_db,
    eventually,
    frame,
    lag_of,
    residual,
    strongest,
    tone,
)


def test_a_virtual_pluto_says_so_and_any_other_counts_as_real(pluto, monkeypatch):
    assert pluto("a").info().kind == "virtual"
    monkeypatch.setattr(device, "VIRTUAL", "absent")
    assert pluto("b").info().kind == "real"


def test_links_arrive_at_their_true_snr_at_the_runs_sample_rate(lab, pluto):
    """gps-sdr-sim issue 423 (the DAC's low bits) and pyadi-iio issue 591 (the filter's loss)."""
    a, b = pluto("a"), pluto("b")
    quiet = [radio.capture(2 * SIZE).samples for radio in (a, b)]
    a.transmit(frame())
    measured = [es_n0_db(radio.capture(2 * SIZE).samples, q) for radio, q in zip((a, b), quiet, strict=True)]
    assert measured == pytest.approx(lab.snr_db[0], abs=0.12)


def test_the_carrier_offset_is_the_crystals_and_follows_their_drift(lab, pluto):
    """gps-sdr-sim issue 369."""
    a, b = pluto("a"), pluto("b")
    a.transmit(tone(1024))
    before_hz = lab.cfo_hz("a", "b")
    lab.drift("a", step_ppm=3)
    assert lab.cfo_hz("a", "b") - before_hz == pytest.approx(3 * 915, abs=10)
    assert (strongest(b.capture(SIZE).samples) - 1 / 32) * 2e6 == pytest.approx(lab.cfo_hz("a", "b"), abs=20)


def test_peaks_are_limited_and_never_wrap(pluto):
    a = pluto("a", replace(SETTINGS, tx_gain_db=-35))
    a.transmit(5 * frame())
    limited = np.clip((5 * frame()).view(np.float32), -1, 1).view(np.complex64)
    heard = a.capture(SIZE).samples
    assert db(np.var(residual(heard, limited)) / np.var(heard)) < -30


@pytest.mark.parametrize("size", [6, 1001, 4096, 8194])
def test_a_short_or_odd_frame_repeats_without_a_seam_in_a_block_of_safe_size(pluto, monkeypatch, size):
    """SoapyPlutoSDR issues 6 and 73, and zynq_timestamping issue 35: small or short-lived buffers."""
    sizes, opening = [], Board.open
    monkeypatch.setattr(Board, "open", lambda *args: (sizes.append(args[2]), opening(*args)))
    a = pluto("a")
    a.transmit(tone(1, size))
    assert a.capture(10).samples.size == 10
    heard = a.capture(SIZE).samples
    assert abs(heard[size:] - heard[:-size]).max() < 0.1 * abs(heard).min()
    assert all(size >= 8192 and size % 4 == 0 for size in sizes)


def test_each_capture_is_fresh_and_of_its_own_length_whatever_the_last_user_left(pluto, client):
    """pyadi-iio issues 466 and 97."""
    client("b", tuned=False)._rxadc.set_kernel_buffers_count(1)
    a, b = pluto("a"), pluto("b")
    for count in (1000, 33_000, 20_001):
        a.transmit(frame())
        keyed = b.capture(count).samples
        a.silence()
        quiet = b.capture(count).samples
        assert (keyed.size, keyed.dtype) == (count, np.complex64)
        assert db(np.var(keyed[:300]) / np.var(quiet[:300])) == pytest.approx(17, abs=2)


def test_frames_start_at_unknown_times(pluto):
    """openbts issue 45."""
    a = pluto("a")
    a.transmit(frame())
    assert len({lag_of(a.capture(SIZE).samples, frame()) for _ in range(3)}) > 1


def test_an_overflow_is_retaken_and_counted_and_too_many_are_an_error(lab, pluto):
    """libiio issue 1167."""
    a = pluto("a")
    a.transmit(frame())
    lab.overflow("a", 2)
    capture = a.capture(SIZE)
    assert capture.overflows >= 2
    assert db(np.var(residual(capture.samples, frame())) / np.var(capture.samples)) < -30
    lab.overflow("a", 6)
    with pytest.raises(RadioError, match=r"lost samples.*sample_rate_hz"):
        a.capture(100)
    assert a.capture(100).samples.size == 100


def test_samples_that_are_lost_in_the_second_half_of_a_capture_are_noticed_too(lab, pluto, monkeypatch):
    a, reads, read = pluto("a"), [], Board.read

    def losing(board, returning):
        reads.append(returning)
        board.overflows_due += len(reads) == 2
        return read(board, returning)

    a.transmit(frame())
    monkeypatch.setattr(Board, "read", losing)
    capture = a.capture(SIZE)
    assert reads[:2] == [False, True]
    assert capture.overflows >= 1
    assert db(np.var(residual(capture.samples, frame())) / np.var(capture.samples)) < -30


def test_a_long_capture_outlasts_the_timeout(pluto):
    assert (
        pluto("a", replace(SETTINGS, sample_rate_hz=521e3), timeout_s=2).capture(600_000).samples.size
        == 600_000
    )


def test_the_lo_is_on_only_while_a_frame_is(lab, pluto):
    """tezuka_fw issue 218."""
    assert lab.radiating() == ("a", "b")
    a, _ = pluto("a", None), pluto("b")
    assert lab.radiating() == ()
    for stop in (a.silence, lambda: a.configure(replace(SETTINGS, frequency_hz=2.45e9)), a.close):
        a.configure(SETTINGS)
        a.transmit(frame())
        assert lab.radiating() == ("a",)
        stop()
        assert lab.radiating() == ()


def test_a_radio_is_fully_attenuated_until_it_is_configured_and_after_it_is_closed(pluto, client):
    """So the next program that turns the LO on sends next to nothing."""
    a, observer = pluto("a", None), client("a", tuned=False)
    assert observer.tx_hardwaregain_chan0 == -89.75
    a.configure(SETTINGS)
    a.transmit(frame())
    a.close()
    assert observer.tx_hardwaregain_chan0 == -89.75


def test_an_earlier_programs_tone_and_filters_are_cleared(pluto, client):
    earlier = client("a")
    earlier.dds_single_tone(100_000, 0.9)
    earlier.rx_dec8_filter_en = True
    pluto("a").close()
    assert [float(scale) for scale in earlier.dds_scales] == [0] * 4
    assert not earlier.rx_dec8_filter_en
    assert earlier._ctrl.attrs["calib_mode"].value == "auto"


def test_nothing_passes_the_gain_limit_even_while_tuning(lab, pluto):
    """gr-iio issue 25 (calibration tones) and pyadi-iio issue 112 (a rate change resets the gain)."""
    lab.inject("a", "gain-reset")
    a = pluto("a", None, max_tx_gain_db=-20)
    lab.peak_tx_gain_db("a")
    for change in ({}, {"sample_rate_hz": 4e6}, {"frequency_hz": 2.44e9}, {"sample_rate_hz": 1e6}):
        a.configure(replace(SETTINGS, **change))
        a.transmit(frame())
        assert lab.peak_tx_gain_db("a") == -20
    with pytest.raises(InputError, match="max_tx_gain_db"):
        a.configure(replace(SETTINGS, tx_gain_db=-19))
    with pytest.raises(InputError, match="allow_outside_ism"):
        a.configure(replace(SETTINGS, frequency_hz=1e9))
    assert lab.peak_tx_gain_db("a") == -20


def test_the_transmitter_is_calibrated_only_where_full_power_is_allowed(lab, pluto):
    left_db = []
    for limit_db in (-10, 0):
        a = pluto("a", max_tx_gain_db=limit_db)
        assert "a" not in lab.radiating()
        assert (lab.peak_tx_gain_db("a") == 0) == (limit_db == 0)
        a.transmit(frame())
        left_db.append(db(np.var(residual(a.capture(SIZE).samples, frame()))))
        a.close()
    assert left_db[0] > left_db[1] + 1


def test_settings_are_read_back_and_ranges_come_from_the_radio(pluto):
    """urh issue 696."""
    a = pluto("a", allow_outside_ism=True)
    with pytest.raises(InputError, match=r"frequency_hz = 310000000 .* 325000000 to .*ad9364"):
        a.configure(replace(SETTINGS, frequency_hz=310e6))
    assert a.info().rx_gain_db == (-1, 73)
    taken = a.configure(replace(SETTINGS, frequency_hz=2.45e9, tx_gain_db=np.float32(-20.1)))
    assert 0 < 2.45e9 - taken.frequency_hz < 4
    assert (taken.tx_gain_db, a.info().rx_gain_db, a.xo_correction_hz()) == (-20.25, (-3, 71), 40_000_000)


def test_a_setting_that_does_not_stick_is_a_fault_that_silences(lab, pluto, monkeypatch):
    a = pluto("a")
    a.transmit(frame())
    monkeypatch.setattr(Chip, "set_rx_gain", lambda chip, gain_db: None)
    with pytest.raises(RadioError, match="RX gain = 30, but reports 40"):
        a.configure(replace(SETTINGS, rx_gain_db=30))
    eventually(lambda: "a" not in lab.radiating())


def test_a_gain_raised_by_another_client_is_caught_before_keying(lab, pluto, client):
    a = pluto("a")
    lab.peak_tx_gain_db("a")
    client("a", tuned=False).tx_hardwaregain_chan0 = 0
    with pytest.raises(RadioError, match="TX gain = -20, but reports 0"):
        a.transmit(frame())
    assert lab.peak_tx_gain_db("a") == -np.inf


def test_quadrature_tracking_pauses_for_a_real_valued_frame(pluto, client):
    a, observer = pluto("a"), client("a", tuned=False)
    for sent, tracking in ((frame().real * 1j, 0), (frame(), 1)):
        a.transmit(sent)
        assert observer._get_iio_attr("voltage0", "quadrature_tracking_en", False) == tracking


def test_what_happens_every_block_takes_few_round_trips_and_only_its_own_samples(lab, pluto):
    def cost(call, *arguments):
        trips, (busy_s,) = lab.round_trips("a"), lab.bus_busy_s()
        call(*arguments)
        return lab.round_trips("a") - trips, round((lab.bus_busy_s()[0] - busy_s) * BUS_HZ)

    a = pluto("a")
    a.transmit(frame())
    assert cost(a.configure, a.configure(SETTINGS)) == (0, 0)
    assert cost(a.configure, replace(SETTINGS, tx_gain_db=-25)) == (3, 0)
    assert "a" in lab.radiating()
    assert cost(a.transmit, frame()) == (6, SIZE)
    assert min(cost(a.capture, 33_000) for _ in range(4)) == (12, 33_264)
    assert cost(a.silence) == (13, 0)
    assert cost(a.silence) == (1, 0)
    assert min(cost(a.capture, 33_000) for _ in range(3)) == (9, 33_264)
    assert cost(a.transmit, frame()) == (5, SIZE)


def test_the_wrong_serial_is_refused_before_anything_is_changed(lab):
    node = replace(lab.testbed.node("a"), serial="1234")
    with pytest.raises(RadioError, match="not '1234'"):
        PlutoRadio(node, lab.testbed.radio)
    assert "a" in lab.radiating()
    with pytest.raises(InputError, match="neither a uri nor a serial"):
        PlutoRadio(NodeConfig(name="a"), lab.testbed.radio)


def test_a_server_that_never_answers_is_given_up_on(lab):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        node = NodeConfig(name="a", uri=f"ip:127.0.0.1:{mute.getsockname()[1]}")
        with pytest.raises(RadioError, match=r"did not answer within 0.6 s.*Check the address"):
            PlutoRadio(node, replace(lab.testbed.radio, timeout_s=0.1))


def test_an_unplugged_radio_gives_the_remedy_and_opens_again_after_a_replug(lab, pluto, caplog, capfd):
    """libiio issue 1145."""
    a = pluto("a")
    a.transmit(frame())
    lab.unplug("a")
    for call in (lambda: a.transmit(frame()), lambda: a.capture(10), a.silence, lambda: pluto("a")):
        with pytest.raises(RadioError, match="plug it in again"):
            call()
    a.close()
    a.close()
    assert caplog.text.count("may still be radiating") == 1
    gc.collect()
    assert "ERROR" not in capfd.readouterr().err
    lab.replug("a")
    assert pluto("a").capture(10).samples.size == 10


def test_closing_silences_a_radio_that_has_rebooted(lab, pluto):
    a = pluto("a")
    lab.replug("a")
    assert "a" in lab.radiating()
    a.close()
    assert "a" not in lab.radiating()


@pytest.mark.parametrize("call", ["capture", "transmit"])
def test_a_frozen_radio_is_given_up_on_and_silenced_when_it_thaws(lab, pluto, call):
    a = pluto("a", timeout_s=1)
    a.transmit(frame())
    lab.freeze("a")
    with pytest.raises(RadioError, match=r"(did not answer|stopped answering).*plug it in again"):
        a.capture(10) if call == "capture" else a.transmit(frame())
    assert "a" in lab.radiating()
    lab.thaw("a")
    eventually(lambda: "a" not in lab.radiating())
    a.close()
    assert pluto("a").capture(10).samples.size == 10


def test_a_radio_dropped_in_a_reference_cycle_is_silenced_and_does_not_crash(lab):
    """pyadi-iio issue 315."""
    cycle = [open_radio(lab.testbed, "a")]
    cycle.append(cycle)
    cycle[0].configure(SETTINGS)
    cycle[0].transmit(frame())
    del cycle
    gc.collect()
    assert "a" not in lab.radiating()


SCRIPT = """
import signal, sys
import numpy as np
from sdrcoop.config import load_testbed
from sdrcoop.radio import RadioSettings, open_radio
signal.signal(signal.SIGINT, signal.default_int_handler)
radio = open_radio(load_testbed(sys.argv[1]), "a")
radio.configure(RadioSettings(915e6, 2e6, -20, 40))
radio.transmit(np.full(100, 0.25))
print(flush=True)
while True:
    radio.capture(30000)
"""


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_script_that_never_closes_leaves_silence_unless_killed_and_frees_the_radio(
    lab, pluto, tmp_path, how
):
    lab.write_testbed(tmp_path / "testbed.toml")
    command = [sys.executable, "-c", SCRIPT, tmp_path / "testbed.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as script:
        try:
            assert script.stdout.readline() == b"\n"
            assert "a" in lab.radiating()
            with pytest.raises(RadioError, match="in use"):
                pluto("a")
            script.send_signal(how)
            assert script.wait(30) == -how
        finally:
            script.kill()
    assert ("a" in lab.radiating()) == (how == signal.SIGKILL)
    pluto("a")
    assert "a" not in lab.radiating()
