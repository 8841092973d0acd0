"""Other people's backends: ones that fail, ones that return nonsense, and ones with coarse gain steps."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.radio import Capture, RadioSettings
from sdrcoop.radio.air import Air
from sdrcoop.radio.simulated import SimulatedRadio
from sdrcoop.wire import messages as m
from tests.agent.clients import SETTINGS, Client
from tests.support import df, events, from_matrix, line

CALLED_BY = {
    "info": m.Configure(SETTINGS),
    "configure": m.Configure(SETTINGS),
    "transmit": m.SendProbe(1),
    "capture": m.MeasureNoise(),
    "silence": m.Silence(),
}


@pytest.fixture
def fault_of(serve, air, lease):
    """The refusal when `methods` go wrong on a radio that is on the air, and whether that is closed."""

    def provoke(order, **methods):
        radio = air.radio("1")
        with closing(Client(serve().address)) as client:
            client.key_up()
            vars(radio).update(methods)
            refusal, closed = client.ask(order), radio.closed
            for name in methods:
                delattr(radio, name)
            client.key_up()  # the agent goes on
        return refusal, closed

    return provoke


def raising(error):
    def method(*_):
        raise error

    return method


@pytest.mark.parametrize("method", CALLED_BY)
@pytest.mark.parametrize(
    "error",
    [OSError("boom"), SystemExit("boom"), KeyboardInterrupt("boom \udcff"), sdrcoop.InputError("boom")],
)
def test_any_exception_from_any_method_closes_the_radio(fault_of, air, method, error):
    radio = air.radio("1")
    close = {"close": lambda: vars(radio).update(emission=None, closed=True)}
    refusal, closed = fault_of(CALLED_BY[method], **{method: raising(error)}, **close)
    assert closed
    assert "boom" in refusal.problem
    is_input = isinstance(error, sdrcoop.InputError)
    assert refusal.cause == ("input" if is_input and method != "silence" else "fault")
    assert is_input or f"backend failed in {method}()" in refusal.problem


def test_a_radio_that_cannot_be_closed_is_silenced_or_else_warned_of(fault_of):
    stuck = raising(OSError("stuck"))
    assert "radiating" not in fault_of(m.MeasureNoise(), capture=stuck, close=stuck)[0].problem
    assert "may still be radiating" in fault_of(m.Silence(), silence=stuck, close=stuck)[0].problem


def test_a_shortage_of_memory_is_not_blamed_on_the_radio(fault_of, monkeypatch):
    monkeypatch.setattr("sdrcoop.agent.measurements.noise", raising(MemoryError()))
    assert fault_of(m.MeasureNoise())[0].problem.startswith("the computer ran out of memory")


INFO = Air(line()).radio("1").info()


@pytest.mark.parametrize(
    ("method", "nonsense"),
    [
        *((method, lambda *_: None) for method in ("info", "configure", "capture")),
        ("info", lambda: structs.replace(INFO, kind="usrp")),
        ("info", lambda: structs.replace(INFO, rx_gain_db=(70, 0))),
        ("info", lambda: structs.replace(INFO, tx_gain_db=0.0)),
        ("configure", lambda wanted: structs.replace(wanted, rx_gain_db=math.nan)),
        ("configure", lambda wanted: structs.replace(wanted, sample_rate_hz=0)),
        ("capture", lambda count: np.ones(count, np.complex64)),
        ("capture", lambda count: Capture(np.ones(count - 1, np.complex64))),
        ("capture", lambda count: Capture(np.ones(count, np.int16))),
        ("capture", lambda count: Capture(np.zeros(count, np.complex64))),
        ("capture", lambda count: Capture(np.full(count, np.nan, np.complex64))),
        ("capture", lambda count: Capture(np.ones(count, np.complex64), clipped=None)),
    ],
)
def test_a_result_that_makes_no_sense_is_a_fault_that_names_the_method(fault_of, method, nonsense):
    refusal, closed = fault_of(CALLED_BY[method], **{method: nonsense})
    assert (refusal.cause, closed) == ("fault", True)
    assert f"returned a result from {method}()" in refusal.problem


def test_numpy_numbers_and_double_precision_are_welcome(serve, lease):
    methods = {
        "configure": lambda radio, s: RadioSettings(*np.array(structs.astuple(radio.configure(s)))),
        "info": lambda radio: structs.replace(INFO, serial=7, rx_gain_db=np.array([0, 70])),
        "capture": lambda radio, n: Capture(
            radio.capture(n).samples.astype(complex), np.int64(0), np.int8(1)
        ),
    }
    with closing(Client(serve(methods=methods).address)) as client:
        client.ask(m.Hello("1"))
        assert client.ask(m.Configure(SETTINGS)).settings == SETTINGS
        assert client.ask(m.MeasureNoise()).overflows > 0


def test_a_run_rides_out_a_failing_silence_and_the_others_fall_silent(tmp_path, monkeypatch):
    silence, radios, others = SimulatedRadio.silence, set(), []

    def failing_once(radio):
        radios.add(radio)
        if radio.emission and not others:
            others.append(radio)
            raise OSError("the driver crashed")
        silence(radio)

    monkeypatch.setattr(SimulatedRadio, "silence", failing_once)
    run = sdrcoop.run(line((0, 1)), df("2", power_db=(-10.0,), burst=1), tmp_path, report=False)
    assert "backend failed in silence(): OSError" in events(run, "node_fault")[0].message
    assert [point.per for point in run.points] == [0]
    assert {(radio.closed, radio.emission) for radio in radios} == {(True, None)}


def with_steps(monkeypatch, key, step_db, rounding):
    configure = SimulatedRadio.configure

    def coarse(radio, wanted):
        gain_db = float(step_db * rounding(getattr(wanted, key) / step_db))
        return configure(radio, structs.replace(wanted, **{key: gain_db}))

    monkeypatch.setattr(SimulatedRadio, "configure", coarse)
    info = SimulatedRadio.info
    monkeypatch.setattr(SimulatedRadio, "info", lambda r: structs.replace(info(r), rx_gain_db=(0.0, 72.0)))


@pytest.mark.parametrize(
    ("key", "step_db", "rounding", "snr_db"),
    [
        ("rx_gain_db", 8, math.floor, 60.0),
        ("rx_gain_db", 8, round, 60.0),
        ("rx_gain_db", 8, math.ceil, 60.0),
        ("tx_gain_db", 16, math.floor, 30.0),  # -20 dB would be -32 dB, and the frame 12 dB too high
    ],
)
def test_coarse_gain_steps_do_not_change_a_measured_snr(
    tmp_path, monkeypatch, key, step_db, rounding, snr_db
):
    with_steps(monkeypatch, key, step_db, rounding)
    run = sdrcoop.measure(from_matrix(tmp_path, np.full((2, 2), snr_db)), tmp_path / "out", report=False)
    for link in run.soundings[0].links:
        assert link.snr_db == pytest.approx(snr_db, abs=0.3)
        assert (link.backoff_db > 0) == (key == "rx_gain_db")


def test_a_tx_gain_between_a_coarse_step_and_the_limit_is_refused(serve, air, lease, monkeypatch):
    with_steps(monkeypatch, "tx_gain_db", 28, math.floor)  # the limit is -10 dB, and the step under it -28 dB
    with closing(Client(serve().address)) as client:
        client.ask(m.Hello("1"))
        client.ask(m.Configure(structs.replace(SETTINGS, tx_gain_db=-12.0)))
        assert "Its step under that is -28 dB" in client.ask(m.SendProbe(0)).problem
        assert not air.radiating()


def test_a_receiver_that_always_clips_is_refused(serve, lease):
    methods = {"capture": lambda radio, count: replace(radio.capture(count), clipped=count)}
    with closing(Client(serve(methods=methods).address)) as client:
        client.key_up()
        assert "clips even at its lowest gain" in client.ask(m.MeasureNoise()).problem
