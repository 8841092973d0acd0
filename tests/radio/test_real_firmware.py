"""Behaviour read in Analog Devices' source, on virtual Plutos, and the driver's answer to it.

Docstrings name the function in libiio, or in the Linux drivers, that a test follows.
"""

import ctypes
import json
import logging
import os
import threading
import time

import numpy as np
import pytest
from msgspec.structs import replace

from sdrcoop.config import RadioConfig
from sdrcoop.errors import InputError
from sdrcoop.radio import open_radio
from sdrcoop.radio.air import Air
from sdrcoop.radio.pluto import library
from sdrcoop.radio.pluto.stderr import libiio_errors_to_log
from sdrcoop.radio.safety import GuardedRadio
from sdrcoop.radio.virtual import Emulator
from tests.radio.bench import SETTINGS, SIZE, db, frame, level_at, line, strongest, tone, unsettled_samples

DAC_SOURCE = 0x80000418


def fresh(sdr):
    sdr.rx_destroy_buffer()
    sdr.rx_buffer_size = 8192
    return sdr.rx()


def play_tone(sdr):
    sdr.tx_cyclic_buffer = True
    sdr.tx(tone(1024) * 2**15)


@pytest.mark.parametrize(("firmware", "old"), [("v0.31", True), ("0.33", True), ("v0.34", False)])
def test_setting_the_buffer_count_of_a_busy_device_fails_on_old_firmware_and_pretends_on_new(
    emulate, firmware, old
):
    """iiod/ops.c, set_buffers_count, at v0.21 and v0.25."""
    import adi

    lab = emulate(line("a"), firmware=firmware)
    sdr = adi.Pluto(lab.testbed.node("a").uri)
    assert sdr._ctx.attrs["fw_version"].endswith(firmware)
    sdr.rx()
    try:
        began = time.monotonic()
        if old:
            with pytest.raises(OSError, match="busy"):
                sdr._rxadc.set_kernel_buffers_count(7)
        else:
            sdr._rxadc.set_kernel_buffers_count(7)
            assert time.monotonic() - began >= 0.05
        assert lab._server("a").board.rx.kernel_blocks == 4
    finally:
        sdr.rx_destroy_buffer()


@pytest.mark.parametrize(
    "options", [{"firmware": "v0.30"}, {"firmware": "new"}, {"buses": 0}, {"buses": 1.5}]
)
def test_an_unknown_firmware_or_number_of_buses_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Emulator(line(), **options)


def test_a_dds_raw_write_takes_the_dac_from_an_open_buffer(client):
    """cf_axi_dds_write_raw."""
    a = client("a")
    assert a._txdac.reg_read(DAC_SOURCE) == 0
    play_tone(a)
    playing = level_at(fresh(a), 1 / 32)
    assert a._txdac.reg_read(DAC_SOURCE) == 2
    a.disable_dds()
    assert a._txdac.reg_read(DAC_SOURCE) == 3
    assert db(level_at(fresh(a), 1 / 32) / playing) < -40


@pytest.mark.parametrize(("device", "output"), [("_txdac", True), ("_rxadc", False)])
def test_calibscale_and_calibphase_make_an_image_and_the_driver_clears_them(pluto, client, device, output):
    """A gain error g gives an image of ((1 - g) / (1 + g))^2, and a phase term p one of p^2 / (4 + p^2)."""
    a = client("a")
    play_tone(a)
    rail = getattr(a, device).find_channel("voltage0", output).attrs
    for scale, phase, image in ((0.5, 0, 1 / 9), (1, 0.5, 1 / 17)):
        rail["calibscale"].value, rail["calibphase"].value = str(scale), str(phase)
        heard = fresh(a)
        assert db(level_at(heard, -1 / 32) / level_at(heard, 1 / 32)) == pytest.approx(db(image), abs=1)
    a.rx_destroy_buffer()
    a.tx_destroy_buffer()
    pluto("a")
    assert (rail["calibscale"].value, rail["calibphase"].value) == ("1.000000", "0.000000")


def test_a_receiver_whose_lo_is_down_hears_nothing_until_the_driver_opens_it(pluto, client):
    pluto("a").transmit(tone(1024))
    b = client("b")
    heard = np.var(fresh(b))
    b._set_iio_attr("altvoltage0", "powerdown", True, 1)
    assert db(np.var(fresh(b)) / heard) < -10
    b.rx_destroy_buffer()
    assert db(np.var(pluto("b").capture(8192).samples * 2048) / heard) == pytest.approx(0, abs=1)


def test_calib_mode_reads_back_with_a_phase_and_the_chip_has_a_temperature(client):
    """ad9361_phy_show."""
    a = client("a", tuned=False)
    a._ctrl.attrs["calib_mode"].value = "manual_tx_quad"
    mode, phase = a._ctrl.attrs["calib_mode"].value.split()
    assert (mode, 0 <= int(phase) <= 31) == ("manual_tx_quad", True)
    assert 20_000 < a._get_iio_attr("temp0", "input", False) < 60_000


def test_a_failed_calibration_is_not_reported(lab, pluto):
    images_db = []
    for failing in (False, True):
        lab.inject("a", "failed-calibration", failing)
        a = pluto("a", max_tx_gain_db=0)
        a.transmit(tone(1024))
        b = pluto("b")
        lab.set_link("a", "b", 45)
        heard = b.capture(SIZE).samples
        wanted = strongest(heard)
        images_db.append(db(level_at(heard, wanted - 2 / 32) / level_at(heard, wanted)))
        a.close()
        b.close()
    assert images_db[1] > images_db[0] + 3


def test_a_sleeping_radio_refuses_settings_and_the_driver_wakes_it_silently(lab, pluto, client):
    """ad9361_phy_lo_write and ad9361_phy_write_raw."""
    earlier = client("a")
    earlier._ctrl.attrs["ensm_mode"].value = "sleep"
    for name, value in (("tx_lo", 916_000_000), ("tx_hardwaregain_chan0", -30)):
        with pytest.raises(OSError, match="Invalid argument"):
            setattr(earlier, name, value)
    lab.peak_tx_gain_db("a")
    a = pluto("a")
    assert lab.peak_tx_gain_db("a") == -np.inf
    a.transmit(tone(1024))
    assert strongest(a.capture(8192).samples) == pytest.approx(1 / 32, abs=1e-4)


def test_the_driver_works_without_the_fpga_filters(emulate):
    lab = emulate(line("a", radio={"timeout_s": 20}), fpga_filters=False)
    a = open_radio(lab.testbed, "a")
    try:
        a.configure(SETTINGS)
        a.transmit(tone(1024))
        assert strongest(a.capture(8192).samples) == pytest.approx(1 / 32, abs=1e-4)
        assert not any(key.endswith("available") for key in a.diagnostics()["attributes"]["cf-ad9361-lpc"])
    finally:
        a.close()


@pytest.mark.parametrize(("device", "output"), [("_txdac", True), ("_rxadc", False)])
def test_the_fpga_takes_only_rates_that_round_to_a_ratio_of_1_or_8(client, device, output):
    """cf_axi_interpolation_store."""
    rate = getattr(client("a"), device).find_channel("voltage0", output).attrs["sampling_frequency"]
    for asked, taken in ((260_000, 250_000), (1_500_000, 2_000_000)):
        rate.value = str(asked)
        assert int(rate.value) == pytest.approx(taken, abs=2)
    for asked in (0, 130_000, 500_000, 1_000_000, 5_000_000):
        with pytest.raises(OSError, match="Invalid argument"):
            rate.value = str(asked)


def test_a_rate_change_resets_the_tx_gain_only_as_an_injected_fault(lab, client):
    """pyadi-iio issue 112."""
    a = client("a")
    a.sample_rate = 3_000_000
    assert a.tx_hardwaregain_chan0 == -20
    lab.inject("a", "gain-reset")
    a.sample_rate = 4_000_000
    assert a.tx_hardwaregain_chan0 == -10


def test_attributes_have_the_filenames_of_a_real_pluto(client):
    """The names are from a radio with firmware v0.39."""
    devices = client("a", tuned=False)._ctx.devices
    names = {
        attr.filename for device in devices for channel in device.channels for attr in channel.attrs.values()
    }
    assert names >= {
        *("out_altvoltage1_TX_LO_frequency", "out_altvoltage0_RX_LO_powerdown", "out_voltage0_hardwaregain"),
        *("in_voltage0_gain_control_mode", "in_voltage_gain_control_mode_available", "in_temp0_input"),
        *("in_voltage_rf_bandwidth", "out_voltage_sampling_frequency", "in_out_voltage_filter_fir_en"),
        *("in_voltage_rf_dc_offset_tracking_en", "in_voltage1_calibscale", "out_altvoltage3_TX1_Q_F2_raw"),
    }


def test_libiio_itself_parses_a_whole_channel_as_the_driver_does(client):
    import iio

    channel, parsed = client("a")._ctrl.find_channel("voltage0", True), {}
    pointer, text = ctypes.c_void_p, ctypes.c_char_p

    @ctypes.CFUNCTYPE(ctypes.c_int, pointer, text, text, ctypes.c_size_t, pointer)
    def keep(_channel, name, value, _length, _data):
        parsed[name.decode()] = value.decode()
        return 0

    assert iio._lib.iio_channel_attr_read_all(channel._channel, keep, None) == 0
    one_by_one = {name: attribute.value for name, attribute in channel.attrs.items()}
    assert library.read_channel(channel, channel.attrs) == parsed == one_by_one


def test_an_attribute_that_cannot_be_read_does_not_shift_the_others(pluto, client, monkeypatch):
    """local_read_all_chn_attrs. On a real LO, fastlock_recall is one, and comes before frequency."""
    channel = client("a", tuned=False)._ctrl.find_channel("altvoltage1", True)
    reply = (-22).to_bytes(4, "big", signed=True) + b"\0\0\0\x05[1 2\0\0\0\0" + b"\0\0\0\x021\0\0\0"
    monkeypatch.setattr("sdrcoop.radio.virtual.attributes.Channel.read_all", lambda channel: reply)
    assert library.read_channel(channel, channel.attrs) == {"frequency_available": "[1 2", "powerdown": "1"}


@pytest.mark.parametrize("buses", [1, 3])
def test_radios_on_one_bus_share_its_rate(emulate, buses):
    import adi

    lab = emulate(line("abcd"), buses=buses)
    radios = [adi.Pluto(node.uri) for node in lab.testbed.nodes]
    threads = [threading.Thread(target=sdr.rx) for sdr in radios[1:]]
    threads.append(threading.Thread(target=radios[0].tx, args=(np.zeros(265_000),)))
    for sdr in radios:
        sdr.rx_buffer_size = 265_000
    began = time.monotonic()
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    took_s = time.monotonic() - began
    for sdr in radios:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()
    assert lab.bus_busy_s() == pytest.approx([0.2] if buses == 1 else [0.1, 0.05, 0.05])
    assert took_s >= max(lab.bus_busy_s())


def test_the_hardware_tests_would_see_an_lo_that_locks_late(lab, pluto, monkeypatch):
    monkeypatch.setattr("sdrcoop.radio.virtual.board.SLOW_LOCK_S", 0.3)
    lab.inject("a", "slow-lock")
    a = pluto("a", replace(SETTINGS, sample_rate_hz=600e3))
    a.transmit(tone(2048))
    assert 0 < unsettled_samples(a.capture(300_000).samples, 1 / 16) <= 0.3 * 600e3 + 128


def test_diagnostics_are_json_and_leave_the_radio_as_it_was(lab, pluto):
    radio = GuardedRadio(pluto("a", None), RadioConfig(backend="pluto"))
    lab.peak_tx_gain_db("a")
    assert "capture" not in radio.diagnostics()["latency_ms"]
    radio.configure(SETTINGS)
    report = radio.diagnostics()
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    assert (report["firmware"], report["iiod"]) == ("v0.39", "0.26")
    assert report["attributes"]["ad9361-phy"]["out_voltage0_hardwaregain"] == "-20.000000 dB"
    assert report["latency_ms"]["capture"]["median"] > 1e3 * 32768 / 2e6
    assert lab.peak_tx_gain_db("a") == -np.inf
    radio.transmit(frame())
    radio.silence()
    assert GuardedRadio(Air(line()).radio("a"), RadioConfig(backend="sim")).diagnostics() is None


def test_only_libiios_lines_are_kept_from_the_terminal(capfd, caplog):
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "gnu_get_libc_version"):
        pytest.skip("this test prints through glibc")
    with caplog.at_level(logging.DEBUG), libiio_errors_to_log():
        libc.fputs(b"ERROR: READ LINE: -32\nanother library\n", ctypes.c_void_p.in_dll(libc, "stderr"))
        os.write(2, b"Python\n")
    libc.fputs(b"ERROR: afterwards\n", ctypes.c_void_p.in_dll(libc, "stderr"))
    assert capfd.readouterr().err == "Python\nanother library\nERROR: afterwards\n"
    assert "libiio: ERROR: READ LINE: -32" in caplog.text
