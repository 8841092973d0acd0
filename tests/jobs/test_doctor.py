import math
import re

import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.agent import bench, measurements
from sdrcoop.config import NodeConfig, RadioConfig, SoundingConfig, Testbed
from sdrcoop.controller.agents import Agents
from sdrcoop.errors import RadioError
from sdrcoop.jobs.doctor import examine, interference
from sdrcoop.radio.simulated import SimulatedRadio
from sdrcoop.wire import messages as m
from tests.support import df, line, pers

DESK = {"room": "desk", "snr_at_1m_db": 50, "self_interference_db": 70}
NO_LEAKAGE = {"lo_leakage_floor_dbm": -300, "lo_leakage_growth": 0}


@pytest.fixture(autouse=True)
def brief_listening(request, monkeypatch):
    """Most of a doctor's time goes on listening, which few of these tests are about."""
    if "listens" not in request.node.name:
        monkeypatch.setattr(interference, "CAPTURES", 4)


def said(findings, level):
    return "\n".join(finding.text for finding in findings if finding.level == level)


def test_it_listens_to_a_healthy_testbed_which_gets_its_figures_and_no_complaint():
    findings = list(examine(line((0, 1))))
    assert {finding.level for finding in findings} == {"ok", "note"}
    assert "node '2' hears no interference" in said(findings, "ok")
    assert "none is clearly quieter" in said(findings, "ok")
    assert "nodes '1' and '2' follows the TX gain" in said(findings, "ok")
    for fact in ("serial simulated-2", "tunes 325 to 3800 MHz", "ppm", "does not clip", '"full" suits it'):
        assert fact in said(findings, "ok")


@pytest.mark.parametrize(
    ("testbed", "level", "remedy"),
    [
        (line((0, 1), self_interference_db=85), "warning", '"half". duplex = "muted" only emulates'),
        (line((0, 1), tx_gain_error_db=3), "warning", "its gain steps are uneven"),
        (line((0, 1), snr_at_1m_db=75, self_interference_db=-300), "warning", "Add 10 dB of attenuator"),
        (line((0, 1), snr_at_1m_db=-12), "warning", "over max_tx_gain_db"),
        (line((0, 1), {"rx_gain_db": 65}), "warning", "clips at rx_gain_db = 65"),
        (line((0, 1), crystal_ppm=70), "warning", "xo_correction"),
        (
            line((0, 1, 2), {"frequency_hz": 2.44e9, "sample_rate_hz": 521e3}),
            "fault",
            "Raise sample_rate_hz",
        ),
        (line((0, 1, 9000)), "fault", "node '3' hears no other node"),
        (line((0, 1), {"frequency_hz": 1575e6}), "fault", "allow_outside_ism"),
        (
            structs.replace(line((0, 1)), sounding=SoundingConfig(frequencies_hz=(5.8e9,))),
            "fault",
            "--ad9364",
        ),
    ],
)
def test_each_fault_comes_with_its_remedy(testbed, level, remedy):
    assert remedy in said(examine(testbed), level)


def test_mistakes_in_the_file_are_found_without_contacting_anything(libiio, monkeypatch):
    monkeypatch.setattr(Agents, "join", lambda *_: pytest.fail("a radio was contacted"))
    nodes = (
        NodeConfig(name="a", uri="ip:192.168.2.1", serial="10447"),
        NodeConfig(name="b", uri="ip:192.168.2.2", serial="10447"),
        NodeConfig(name="c", uri="ip:"),
    )
    findings = list(examine(Testbed(radio=RadioConfig(backend="pluto"), nodes=nodes), offline=True))
    assert f"libiio {libiio}" in said(findings, "ok")
    assert "'a' and 'b' share a subnet" in said(findings, "warning")
    assert "'a' and 'b' have the same `serial`" in said(findings, "fault")
    assert "would scan" in said(findings, "fault")


def test_it_says_so_before_it_transmits_and_goes_on_past_a_dead_radio(emulate):
    emulator = emulate(line((0, 1, 2), {"timeout_s": 10.0}))
    emulator.freeze("3")
    testbed = structs.replace(emulator.testbed, radio=structs.replace(emulator.testbed.radio, timeout_s=3.0))
    findings = examine(testbed)
    next(finding for finding in findings if finding.text.startswith("About to transmit at 915 MHz"))
    assert [emulator.round_trips(name) for name in "12"] == [0, 0]
    findings = list(findings)
    assert said(findings, "fault").startswith("node '3': ")
    assert "node '2': virtual radio" in said(findings, "ok")
    assert "none is clearly quieter" in said(findings, "ok")
    assert math.isfinite(emulator.peak_tx_gain_db("1"))
    assert emulator.radiating() == ("3",)  # never reached, so still as it booted


def number(pattern, text):
    return float(re.search(pattern, text)[1])


def padded(testbed, pad_db):
    sim = testbed.sim
    weaker = {key: getattr(sim, key) - pad_db for key in ("snr_at_1m_db", "self_interference_db")}
    return structs.replace(testbed, sim=structs.replace(sim, **weaker))


@pytest.mark.parametrize(
    ("flaw", "pattern", "truth_db", "innocent"),
    [
        # A frame has -4 dBm at full gain, and the waterfall of one 50 dB link is at -68 dB.
        ({}, r"carrier leakage is (\S+) dB", -64 + 4 + 68, "passes around"),
        (
            {"tx_bypass_db": -80, **NO_LEAKAGE},
            r"-71 dB it is received (\S+) dB .* passes around",
            20 * math.log10(1 + 10 ** (-9 / 20)),
            "leakage",
        ),
        (
            {"rx_gain_error_db": 0, "rx_step_error_db": 3, "rx_step_at_db": 39},
            r"RX gain steps err by (\S+) dB",
            -3,
            "uneven",
        ),
    ],
)
def test_a_desks_flaw_is_measured_and_the_advised_attenuators_end_it(flaw, pattern, truth_db, innocent):
    testbed = line((0, 1), **DESK, **flaw)
    warnings = said(examine(testbed), "warning")
    assert number(pattern, warnings) == pytest.approx(truth_db, abs=0.6)
    assert innocent not in warnings
    assert not said(examine(padded(testbed, number(r"Add (\d+) dB", warnings))), "warning")


@pytest.mark.slow
def test_with_the_advised_attenuators_a_desk_no_longer_beats_its_limit(tmp_path):
    testbed = line(**DESK, tx_bypass_db=-80)
    findings = list(examine(testbed))
    assert number(r"a TX gain of (\S+) dB", said(findings, "ok")) == pytest.approx(-71, abs=1)
    pad_db = number(r"Add (\d+) dB", said(findings, "warning"))

    def per_at(testbed, name, *over_limit_db):
        limit_db = sdrcoop.run(testbed, df(power_db=(-20,)), tmp_path / f"{name}-limit").schemes[0].limit_db
        powers_db = tuple(round(limit_db + db, 2) for db in over_limit_db)
        return pers(sdrcoop.run(testbed, df(power_db=powers_db), tmp_path / name))

    assert per_at(testbed, "bare", 0)[0] < 0.5
    at_limit, over = per_at(padded(testbed, pad_db), "padded", 0, 2.2)
    assert at_limit > 0.9
    assert over < 0.1


def test_it_listens_names_each_interferer_and_suggests_a_frequency_that_is_quiet():
    testbed = line(
        (0,),
        {"frequency_range_hz": (905e6, 925e6)},
        room="office",
        self_interference_db=30,
        tone_frequencies_hz=(915.2e6,),
        chirp_frequencies_hz=(914.7e6,),
        chirp_duty=0.2,
        interferer_frequencies_hz=(910e6,),
    )
    warnings = said(examine(testbed), "warning")
    assert number(r"a tone at (\S+) MHz, at \+20 dB", warnings) == pytest.approx(915.2, abs=0.03)
    assert number(r"LoRa's, from (\S+) to", warnings) == pytest.approx(914.64, abs=0.04)
    assert 10 <= number(r"MHz, at \+20 dB for (\d+)%", warnings) <= 30
    assert number(r"Wi-Fi's, at (\S+) dB", warnings) == pytest.approx(30, abs=1)
    frequency_hz = number(r"Set frequency_hz = (\S+),", warnings)
    assert 921e6 < frequency_hz < 924.4e6
    moved = structs.replace(testbed, radio=structs.replace(testbed.radio, frequency_hz=frequency_hz))
    assert not said(examine(moved), "warning")


def test_it_listens_again_and_suggests_nothing_when_pulses_are_everywhere():
    findings = list(examine(line((0,), interferer_db=30, interferer_duty=0.03)))
    assert "like Wi-Fi's" in said(findings, "warning")
    assert "none is clearly quieter" in said(findings, "ok")


@pytest.mark.parametrize(
    "room",
    [
        {"chirp_db": 20, "chirp_duty": 0.9},
        {"interferer_db": 30, "interferer_duty": 0.5},
        {"room": "hall", "delay_spread_ns": 3000},
    ],
)
def test_the_room_is_blamed_neither_on_self_interference_nor_on_the_gains(room):
    findings = list(examine(line((0, 1), **room)))
    assert said(findings, "ok").count('"full" suits it') == 2
    assert " gain" not in said(findings, "warning")


def test_one_bad_measurement_of_cancellation_is_not_believed(monkeypatch):
    honest, spoiled = measurements.self_interference, set()

    def spoil_the_first(radio):
        reading, factor = honest(radio), 1 if radio in spoiled else 1000
        spoiled.add(radio)
        return structs.replace(reading, residual=reading.residual * factor)

    monkeypatch.setattr(measurements, "self_interference", spoil_the_first)
    assert not said(examine(line((0, 1))), "warning")


@pytest.mark.parametrize(("module", "step"), [(measurements, "self_interference"), (bench, "_tone")])
def test_a_node_that_fails_is_reported_with_its_own_fault(monkeypatch, module, step):
    honest = getattr(module, step)

    def fail(radio, *order):
        if radio.open().info().serial == "simulated-2":
            raise RadioError("the fan has stopped.")
        return honest(radio, *order)

    monkeypatch.setattr(module, step, fail)
    findings = list(examine(line((0, 1, 2))))
    assert re.fullmatch(r"node '2'.*: the fan has stopped\.", said(findings, "fault"))
    assert "'3' follows the TX gain" in said(findings, "ok")


def test_an_agent_that_knows_no_bench_order_gets_a_note_and_the_other_checks(monkeypatch):
    honest = bench.obey

    def obey(radio, order):
        old = radio.open().info().serial == "simulated-2"
        return m.Refusal("protocol", "Invalid value") if old else honest(radio, order)

    monkeypatch.setattr(bench, "obey", obey)
    findings = list(examine(line((0, 1, 2))))
    assert {finding.level for finding in findings} == {"ok", "note"}
    assert re.findall(r"node '(.)'.* too old", said(findings, "note")) == ["2"]
    assert "node '2' does not clip" in said(findings, "ok")
    assert "nodes '1' and '3' follows the TX gain" in said(findings, "ok")


@pytest.mark.parametrize(("crystal_ppm", "level"), [(25, "warning"), (0, "fault")])
def test_a_shared_serial_is_a_warning_if_the_radios_are_seen_to_differ(monkeypatch, crystal_ppm, level):
    info = SimulatedRadio.info
    monkeypatch.setattr(SimulatedRadio, "info", lambda radio: structs.replace(info(radio), serial="tezuka"))
    findings = examine(line((0, 1), crystal_ppm=crystal_ppm))
    assert [finding.level for finding in findings if "same serial" in finding.text] == [level]


def test_plutos_that_calibrate_are_not_retuned_and_may_share_a_serial(emulate):
    testbed = line((0, 1), {"max_tx_gain_db": 0, "timeout_s": 10.0})
    nodes = tuple(structs.replace(node, serial="tezuka") for node in testbed.nodes)
    emulator = emulate(structs.replace(testbed, nodes=nodes))
    findings = list(examine(emulator.testbed))
    assert not said(findings, "fault")
    assert "different radios that report the same serial" in said(findings, "warning")
    assert "would send calibration tones" in said(findings, "note")
    assert "nodes '1' and '2' follows the TX gain" in said(findings, "ok")
    assert not emulator.radiating()
