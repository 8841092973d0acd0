"""Virtual Plutos as other programs see them: with the hardware's traps left in."""

import errno
import json
import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from msgspec.structs import replace

from sdrcoop.config import load_testbed
from sdrcoop.errors import InputError, RadioError
from sdrcoop.radio.virtual import Emulator, console
from tests.conftest import need
from tests.radio.bench import SETTINGS, SIZE, db, frame, level_at, line, residual, strongest, tone

STATUS = 0x80000088


def test_iio_info_lists_a_virtual_pluto_without_complaint(lab):
    need(shutil.which("iio_info"), "iio_info is missing: `sudo apt install libiio-utils`")
    listing = subprocess.run(["iio_info", "-u", lab.testbed.node("a").uri], capture_output=True, text=True)
    assert (listing.returncode, listing.stderr) == (0, "")
    assert "ERROR" not in listing.stdout
    for expected in (
        "ad9361-phy",
        "hardwaregain value: -10.000000 dB",
        "le:S12/16",
        "frequency value: 2450000000",
    ):
        assert expected in listing.stdout


def test_a_plain_script_sends_a_cyclic_tone_and_gets_stale_blocks_first(lab, client):
    a, b = client("a"), client("b")
    b.rx_buffer_size = 4096
    b.rx()
    time.sleep(0.02)
    a.tx_cyclic_buffer = True
    a.tx(tone(1024) * 2**15)
    blocks = [b.rx() for _ in range(4)]
    assert [np.var(block) > 10 * np.var(blocks[0]) for block in blocks] == [False, False, False, True]
    assert (strongest(blocks[3]) - 1 / 32) * 2e6 == pytest.approx(lab.cfo_hz("a", "b"), abs=30)


def test_blocks_join_up_until_the_queue_overflows_and_the_flag_sticks(client):
    a = client("a")
    a.tx_cyclic_buffer = True
    a.tx(frame(size=8192) * 2**15)
    a.rx_buffer_size = 4096
    joined = np.concatenate([a.rx() for _ in range(4)])
    assert db(np.var(residual(joined, frame(size=8192))) / np.var(joined)) < -30
    time.sleep(0.02)
    a.rx()
    assert a._rxadc.reg_read(STATUS) == a._rxadc.reg_read(STATUS) == 4
    a.rx_destroy_buffer()
    a.rx_buffer_size = 500_000
    a._rx_init_channels()
    assert a._rxadc.reg_read(STATUS) == 4
    a._rxadc.reg_write(STATUS, 4)
    assert a._rxadc.reg_read(STATUS) == 0


def test_a_streamed_block_plays_once_and_then_the_dac_underflows(client):
    a = client("a")
    a.sample_rate, a.tx_hardwaregain_chan0 = 600_000, -20
    a.rx_buffer_size = 150_000
    a._rx_init_channels()
    a.tx(tone(100, 6000) * 2**15)
    heard = abs(np.concatenate([a.rx(), a.rx()]))
    assert np.count_nonzero(heard > heard.max() / 2) == pytest.approx(6000, abs=3)
    a._txdac.reg_write(STATUS, 1)
    assert a._txdac.reg_read(STATUS) == 1


def test_unscaled_samples_are_silence_and_the_lo_still_leaks(lab, client, pluto):
    lab.set_link("a", "b", 60)
    a, b = client("a"), pluto("b")
    a.tx_cyclic_buffer = True
    a.tx(np.abs(tone(1024, level=15)) * (1 + 1j))
    heard = b.capture(SIZE).samples
    assert strongest(heard) * 2e6 == pytest.approx(lab.cfo_hz("a", "b"), abs=10)
    assert db(np.var(heard)) < -35
    assert "a" in lab.radiating()


def test_the_dds_comes_back_when_a_buffer_is_destroyed(client):
    a = client("a")
    a.rx_buffer_size = 8192
    a.dds_single_tone(250_000, 0.25)
    a.tx_cyclic_buffer = True
    a.tx(tone(-1024) * 2**15)
    assert strongest(a.rx()) == pytest.approx(-1 / 32, abs=1e-4)
    a.tx_destroy_buffer()
    a.rx_destroy_buffer()
    assert strongest(a.rx()) == pytest.approx(1 / 8, abs=1e-4)


def test_a_bandwidth_change_sends_a_calibration_tone_even_with_the_lo_off(lab, client):
    a, b = client("a"), client("b")
    a._set_iio_attr("altvoltage1", "powerdown", True, 1)
    a.tx_hardwaregain_chan0 = -80
    lab.peak_tx_gain_db("a")
    b.rx_buffer_size = 500_000
    b._rx_init_channels()
    a.tx_rf_bandwidth = 2_000_000
    assert max(abs(b.rx()).max() for _ in range(2)) > 200
    assert lab.peak_tx_gain_db("a") == 0
    assert "a" not in lab.radiating()
    a.tx_lo = 2_440_000_000
    assert lab.peak_tx_gain_db("a") == 0


def test_the_filter_costs_6_db_up_to_20_msps(client):
    a = client("a")
    a.rx_buffer_size, a.rx_hardwaregain_chan0 = 8192, 20
    levels_db = []
    for rate_hz in (2_000_000, 24_000_000):
        a.sample_rate = rate_hz
        a.dds_single_tone(rate_hz // 64, 0.25)
        a.rx_destroy_buffer()
        levels_db.append(db(level_at(a.rx(), 1 / 64)))
    assert levels_db[1] - levels_db[0] == pytest.approx(6, abs=0.7)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rx_lo", 310_000_000),
        ("tx_hardwaregain_chan0", -90),
        ("tx_hardwaregain_chan0", 1),
        ("rx_hardwaregain_chan0", 74),
    ],
)
def test_a_value_out_of_range_is_refused(client, name, value):
    with pytest.raises(OSError, match="Invalid argument"):
        setattr(client("a"), name, value)


def test_gain_is_automatic_until_it_is_set_to_manual(client):
    a = client("a")
    a.dds_single_tone(250_000, 0.25)
    a.gain_control_mode_chan0 = "slow_attack"
    a.tx_hardwaregain_chan0 = -40
    a.rx()
    assert a.rx_hardwaregain_chan0 > 50


def test_xo_correction_pulls_the_carrier(lab, client):
    a, _ = client("a"), client("b")
    before_hz = lab.cfo_hz("a", "b")
    a._set_iio_dev_attr("xo_correction", 40_000_400)
    assert lab.cfo_hz("a", "b") - before_hz == pytest.approx(-10 * 915, abs=10)


def test_a_frame_stops_with_its_socket_but_the_lo_does_not_and_bad_commands_get_errors(lab, client):
    a = client("a")
    a.rx_buffer_size = 4096
    port = int(lab.testbed.node("a").uri.rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port)) as connection, connection.makefile("rb") as replies:
        for command, reply in [
            (b"BINARY\r\n", -errno.EINVAL),
            (b"READ iio:device9 x\r\n", -errno.ENODEV),
            (b"READ iio:device0 x\r\n", -errno.ENOENT),
            (b"WRITE iio:device0 OUTPUT voltage0 hardwaregain 4\r\nnan\0", -errno.EINVAL),
            (b"READBUF iio:device3 4\r\n", -errno.EBADF),
            (b"OPEN iio:device2 99999999 00000003\r\n", -errno.ENOMEM),
            (b"OPEN iio:device2 2 00000003 CYCLIC\r\n", 0),
            (b"WRITEBUF iio:device2 8\r\n", 0),
            (np.array([8000, 0, 0, 0], "<i2").tobytes(), 8),
        ]:
            connection.sendall(command)
            assert int(replies.readline()) == reply
        assert np.mean(abs(a.rx())) > 50
        with pytest.raises(OSError, match="busy"):
            a.tx(np.zeros(16))
    a.rx_destroy_buffer()
    time.sleep(0.1)
    assert np.mean(abs(a.rx())) < 50
    assert "a" in lab.radiating()


def test_the_emulator_forgets_frames_that_nobody_can_still_read(lab, pluto, client):
    client("b").rx()
    a = pluto("a", SETTINGS)
    for _ in range(20):
        a.transmit(frame(size=8192))
    assert len(lab._air.during(0, np.inf)) < 6


def test_the_written_testbed_loads_back_and_is_never_overwritten_unasked(tmp_path):
    path = tmp_path / "virtual.toml"
    with Emulator(line(['Küche "2"', "b\\"], seed=5)) as emulator:
        emulator.write_testbed(path)
        assert load_testbed(path) == emulator.testbed
        with pytest.raises(InputError, match="already exists"):
            emulator.write_testbed(path)
        emulator.write_testbed(path, overwrite=True)
        with pytest.raises(RadioError, match="cannot serve"):
            Emulator(line(), first_port=int(emulator.testbed.nodes[0].uri.rpartition(":")[2]))


@pytest.mark.parametrize(
    "command", ["unplug z", "drift a nan", "overflow a -1", "link a b x", "'", "reboot a", "inject a rust"]
)
def test_the_console_answers_a_bad_command_with_an_error(lab, command):
    assert console.obey(lab, command).keys() == {"ok", "error"}


def test_the_command_serves_until_sigterm_and_takes_faults_on_stdin(tmp_path):
    source, out = tmp_path / "testbed.toml", tmp_path / "out.toml"
    testbed = line(["a", "b 2"])
    with Emulator(
        replace(testbed, nodes=(replace(testbed.nodes[0], agent="tcp://lab2:5710"), testbed.nodes[1]))
    ) as first:
        first.write_testbed(source)
    command = [
        sys.executable,
        "-m",
        "sdrcoop",
        "emulate",
        source,
        "--out",
        out,
        "--firmware",
        "v0.31",
        "--buses",
        "2",
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            uris = json.loads(emulator.stdout.readline())["uris"]
            assert [(node.uri, node.agent) for node in load_testbed(out).nodes] == [
                (uri, None) for uri in uris.values()
            ]
            for order, radiating in [
                ("unplug 'b 2'", ["a"]),
                ("drift a 1 2", ["a"]),
                ("replug 'b 2'", ["a", "b 2"]),
            ]:
                print(order, file=emulator.stdin, flush=True)
                assert json.loads(emulator.stdout.readline()) == {"ok": True, "radiating": radiating}
            print("bus", file=emulator.stdin, flush=True)
            assert json.loads(emulator.stdout.readline())["bus_busy_s"] == [0, 0]
            with socket.create_connection(("127.0.0.1", int(uris["a"].rpartition(":")[2]))) as connection:
                connection.sendall(b"VERSION\r\n")
                assert connection.recv(5) == b"0.21."
            emulator.stdin.close()
            with pytest.raises(subprocess.TimeoutExpired):
                emulator.wait(0.1)
            emulator.terminate()
            assert emulator.wait(30) == 0
        finally:
            emulator.kill()
