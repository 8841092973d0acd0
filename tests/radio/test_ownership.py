"""Other programs on a radio that the driver holds, under the old and the new behaviour of iiod."""

import errno
import itertools
import threading
import time

import numpy as np
import pytest
from msgspec.structs import replace

import sdrcoop
from sdrcoop.controller.agents import Agents
from sdrcoop.errors import RadioError
from sdrcoop.radio.pluto import library
from sdrcoop.radio.virtual import attributes
from sdrcoop.radio.virtual.chip import refusal
from sdrcoop.wire.messages import Send
from tests import support
from tests.radio.bench import FIRMWARES, SETTINGS, SIZE, db, eventually, frame, line, strongest, tone

on_each_firmware = pytest.mark.parametrize("lab", FIRMWARES, indirect=True)


@pytest.fixture
def lab(emulate, request):
    return emulate(line(radio={"timeout_s": 20}), firmware=getattr(request, "param", FIRMWARES[-1]))


def hears_tone(lab, radio):
    heard_hz = (strongest(radio.capture(8192).samples) - 1 / 32) * 2e6
    return heard_hz == pytest.approx(lab.cfo_hz("a", "b"), abs=100)


def chip_settings(sdr):
    return {
        (channel.id, channel.output, name): attribute.value
        for channel in sdr._ctrl.channels
        for name, attribute in channel.attrs.items()
        if name not in ("rssi", "input")
    }


def try_to_transmit(sdr, cyclic=True):
    sdr.tx_cyclic_buffer = cyclic
    with pytest.raises(OSError, match="busy"):
        sdr.tx(tone(-4096) * 2**15)


@on_each_firmware
def test_a_second_sdrcoop_is_refused_and_the_owner_is_untouched(lab, pluto, client):
    """SoapyPlutoSDR issue 68."""
    a, b, observer = pluto("a"), pluto("b"), client("a", tuned=False)
    for on_air in (False, True):
        if on_air:
            a.transmit(tone(1024))
        before = chip_settings(observer)
        with pytest.raises(RadioError, match="in use by another program"):
            pluto("a")
        assert chip_settings(observer) == before
        assert hears_tone(lab, b) == on_air
    a.transmit(tone(1024))
    assert hears_tone(lab, b)
    a.capture(100)
    a.silence()


@on_each_firmware
def test_a_second_sdrcoop_cannot_slip_in_between_two_frames(lab, pluto):
    a, sent = pluto("a"), frame(size=8192)
    done, faults = threading.Event(), []

    def keep_sending():
        try:
            while not done.is_set():
                a.transmit(sent)
        except RadioError as error:
            faults.append(error)

    owner = threading.Thread(target=keep_sending)
    owner.start()
    try:
        for _ in range(3):
            with pytest.raises(RadioError, match="in use by another program"):
                pluto("a")
    finally:
        done.set()
        owner.join()
    assert not faults
    assert "a" in lab.radiating()


@on_each_firmware
def test_a_plain_transmitter_is_refused_and_a_silent_owner_goes_on(lab, pluto, client):
    a, b, intruder = pluto("a"), pluto("b"), client("a", tuned=False)
    a.transmit(frame())
    a.silence()
    before = chip_settings(intruder)
    try_to_transmit(intruder, cyclic=False)
    assert (chip_settings(intruder), lab.radiating()) == (before, ())
    a.transmit(tone(1024))
    assert hears_tone(lab, b)


@pytest.mark.parametrize(
    ("lab", "call"),
    [(FIRMWARES[0], "capture"), (FIRMWARES[1], "transmit"), (FIRMWARES[1], "silence")],
    indirect=["lab"],
)
def test_a_frame_that_a_refused_transmitter_cut_off_is_reported_and_the_owner_goes_on(
    lab, pluto, client, call
):
    """pyadi-iio's `tx()` switches the DAC to zeros before it asks for the buffer. No owner can stop that."""
    a, b, intruder = pluto("a"), pluto("b"), client("a", tuned=False)
    a.transmit(tone(1024))
    before = chip_settings(intruder)
    try_to_transmit(intruder)
    assert chip_settings(intruder) == before
    assert not hears_tone(lab, b)
    with pytest.raises(RadioError, match="another program tried to transmit"):
        CALLS[call](a)
    if call == "silence":
        assert lab.radiating() == ()
        a.transmit(tone(1024))
    assert hears_tone(lab, b)
    a.silence()


@on_each_firmware
def test_a_plain_transmitter_that_is_waiting_for_the_buffer_does_not_get_it_between_frames(
    pluto, client, monkeypatch
):
    """The wait and the gap between frames are both stretched, so that the intruder would win."""
    a, intruder, refusals = pluto("a"), client("a", tuned=False), []
    a.transmit(frame())
    intruder.tx_cyclic_buffer = True
    intruder.disable_dds()
    destroy = library.destroy
    monkeypatch.setattr(library, "destroy", lambda buffer: (destroy(buffer), time.sleep(0.02)))
    monkeypatch.setattr("sdrcoop.radio.virtual.dma.BUSY_WAIT_S", 0.15)

    def ask_for_the_buffer():
        try:
            intruder._tx_init_channels()
        except OSError as error:
            refusals.append(error.errno)

    intruder._tx_buffer_size = 8192
    (thread := threading.Thread(target=ask_for_the_buffer)).start()
    time.sleep(0.01)
    with pytest.raises(RadioError, match="tried to transmit"):
        a.transmit(frame())
    thread.join()
    assert refusals == [errno.EBUSY]


def test_another_programs_tone_is_reported_and_stopped(pluto, client):
    a, intruder = pluto("a"), client("a", tuned=False)
    a.transmit(frame())
    intruder.dds_single_tone(100_000, 0.9)
    with pytest.raises(RadioError, match="tried to transmit"):
        a.capture(100)
    assert [float(scale) for scale in intruder.dds_scales] == [0] * 4


@on_each_firmware
@pytest.mark.parametrize("direction", ["receives", "transmits"])
def test_a_radio_that_a_plain_script_is_using_is_refused_and_left_alone(lab, pluto, client, direction):
    script = client("a")
    script.tx_cyclic_buffer = True
    script.rx() if direction == "receives" else script.tx(tone(1024) * 2**15)
    before = chip_settings(script)
    with pytest.raises(RadioError, match="in use by another program"):
        pluto("a")
    assert chip_settings(script) == before
    assert script.rx().size == 1024
    assert hears_tone(lab, pluto("b")) == (direction == "transmits")


@pytest.mark.parametrize("lab", FIRMWARES[:1], indirect=True)
def test_a_buffer_that_old_firmware_is_slow_to_free_is_not_taken_for_another_program(lab, pluto, monkeypatch):
    monkeypatch.setattr("sdrcoop.radio.virtual.dma.FREEING_S", 0.04)
    a = pluto("a")
    lab.overflow("a")
    assert a.capture(1000).overflows >= 1
    for count in (40_000, 1000):
        assert a.capture(count).samples.size == count
    a.close()
    assert pluto("a").capture(10).samples.size == 10


def setting(name, value):
    return lambda sdr: setattr(sdr, name, value)


def attribute(channel, name, output, value, device="_ctrl"):
    return lambda sdr: sdr._set_iio_attr(channel, name, output, value, getattr(sdr, device))


CALLS = {
    "transmit": lambda radio: radio.transmit(tone(1024)),
    "capture": lambda radio: radio.capture(100),
    "silence": lambda radio: radio.silence(),
    "set gains": lambda radio: radio.configure(replace(SETTINGS, tx_gain_db=-25, rx_gain_db=30)),
}
TX, RX, LAST = ("transmit", "capture", "silence"), ("capture", "silence"), ("silence",)
CHANGES = {
    "TX LO powerdown": (attribute("altvoltage1", "powerdown", True, 1), TX),
    "TX gain": (setting("tx_hardwaregain_chan0", -20.25), (*TX, "set gains")),
    "TX frequency": (setting("tx_lo", 915_000_100), TX),
    "sample rate": (attribute("voltage0", "sampling_frequency", False, 2_000_100), TX),
    "RX gain": (setting("rx_hardwaregain_chan0", 39), RX),
    "RX frequency": (setting("rx_lo", 916_000_000), RX),
    "RX LO powerdown": (attribute("altvoltage0", "powerdown", True, 1), ("capture",)),
    "gain control": (setting("gain_control_mode_chan0", "slow_attack"), ("set gains",)),
    "RX bandwidth": (setting("rx_rf_bandwidth", 300_000), ("capture",)),
    "baseband DC tracking": (attribute("voltage0", "bb_dc_offset_tracking_en", False, 0), ("capture",)),
    "RX FPGA sample rate": (setting("rx_dec8_filter_en", True), LAST),
    "TX calibscale": (attribute("voltage0", "calibscale", True, 0.5, "_txdac"), LAST),
    "xo_correction": (lambda sdr: sdr._set_iio_dev_attr("xo_correction", 40_000_400), LAST),
    "ensm_mode": (lambda sdr: sdr._set_iio_dev_attr_str("ensm_mode", "sleep"), LAST),
}


@pytest.mark.parametrize(
    ("lab", "what"),
    [(FIRMWARES[0], what) for what in list(CHANGES)[:6]] + [(FIRMWARES[1], what) for what in CHANGES],
    indirect=["lab"],
)
def test_a_setting_that_another_program_changes_is_a_fault_that_reopening_puts_right(
    lab, pluto, client, what
):
    change, calls = CHANGES[what]
    intruder, a = client("a", tuned=False), pluto("a")

    def state():
        rails = (
            dev.find_channel("voltage0", dev is intruder._txdac) for dev in (intruder._rxadc, intruder._txdac)
        )
        more = [attr.value for owner in (intruder._ctrl, *rails) for attr in owner.attrs.values()]
        return chip_settings(intruder), more

    a.transmit(tone(1024))
    right = state()
    for call in calls if intruder._ctx.attrs["fw_version"] == FIRMWARES[-1] else calls[:1]:
        change(intruder)
        with pytest.raises(RadioError, match=f"was set to {what} = .* other program"):
            CALLS[call](a)
        eventually(lambda: "a" not in lab.radiating())
        a.close()
        a = pluto("a")
        a.transmit(tone(1024))
        assert state() == right


@pytest.mark.parametrize("what", ["TX gain", "TX frequency", "sample rate"])
def test_a_setting_changed_while_the_radio_is_silent_never_reaches_the_air(lab, pluto, client, what):
    a = pluto("a")
    lab.peak_tx_gain_db("a")
    CHANGES[what][0](client("a", tuned=False))
    with pytest.raises(RadioError, match=what):
        a.transmit(frame())
    assert lab.peak_tx_gain_db("a") == -np.inf


def test_an_lo_that_another_program_turns_on_is_a_fault_and_is_off_again_at_once(lab, pluto, client):
    a = pluto("a")
    client("a", tuned=False)._set_iio_attr("altvoltage1", "powerdown", True, 0)
    with pytest.raises(RadioError, match="TX LO powerdown = 1, but reports 0"):
        a.silence()
    assert "a" not in lab.radiating()


def test_automatic_calibration_that_another_program_turns_on_sends_no_tone_at_a_retune(lab, pluto, client):
    a = pluto("a")
    lab.peak_tx_gain_db("a")
    client("a", tuned=False)._set_iio_dev_attr_str("calib_mode", "auto")
    a.configure(replace(SETTINGS, frequency_hz=2.44e9))
    assert lab.peak_tx_gain_db("a") == -np.inf


def test_changes_are_also_seen_on_a_server_that_cannot_read_a_whole_channel(pluto, client, monkeypatch):
    def refuse(channel):
        raise refusal(errno.EINVAL)

    monkeypatch.setattr(attributes.Channel, "read_all", refuse)
    a = pluto("a")
    assert -80 < db(np.var(a.capture(SIZE).samples)) < -20
    client("a", tuned=False).rx_hardwaregain_chan0 = 10
    with pytest.raises(RadioError, match="RX gain = 40, but reports 10"):
        a.capture(100)


@pytest.mark.slow
@pytest.mark.parametrize("firmware", FIRMWARES)
def test_meddling_in_the_middle_of_a_runs_bursts_gives_faults_and_no_bit_errors(
    emulate, tmp_path, monkeypatch, firmware
):
    """Each change comes just after the source has loaded a burst's last frame."""
    import adi

    lab = emulate(support.line((0, 1), radio={"timeout_s": 20}), firmware=firmware)
    source, sink = (adi.Pluto(node.uri) for node in lab.testbed.nodes)
    changes = [
        lambda: CHANGES["TX LO powerdown"][0](source),
        lambda: setattr(source, "tx_hardwaregain_chan0", -80),
        lambda: setattr(sink, "rx_lo", 920_000_000),
        lambda: try_to_transmit(source),
    ]
    ask, bursts = Agents.ask, itertools.count()

    def meddle(agents, orders, *arguments, **options):
        answers = ask(agents, orders, *arguments, **options)
        if orders.get("1") == Send(1) and next(bursts) % 2 and changes:
            changes.pop()()
        return answers

    monkeypatch.setattr(Agents, "ask", meddle)
    experiment = support.df("2", power_db=(0,), burst=2, packets=6 * 2 * 14)
    run = sdrcoop.run(lab.testbed, experiment, tmp_path / "run", report=False)
    assert not changes
    assert [(point.packets, point.bit_errors) for point in run.points] == [(6 * 2 * 14, 0)]
    messages = " ".join(event.message for event in run.events)
    for cause in ("TX LO powerdown", "TX gain", "RX frequency", "tried to transmit"):
        assert cause in messages
    assert lab.radiating() == ()
