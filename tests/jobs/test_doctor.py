import math

import pytest
from msgspec import structs

from sdrcoop.config import NodeConfig, RadioConfig, SoundingConfig, Testbed
from sdrcoop.controller.agents import Agents
from sdrcoop.jobs.doctor import examine
from tests.support import line


def said(findings, level):
    return "\n".join(finding.text for finding in findings if finding.level == level)


def test_a_healthy_testbed_gets_its_figures_and_no_complaint():
    findings = list(examine(line((0, 1))))
    assert {finding.level for finding in findings} == {"ok", "note"}
    for fact in ("serial simulated-2", "tunes 325 to 3800 MHz", "ppm", "does not clip", '"full" suits it'):
        assert fact in said(findings, "ok")


@pytest.mark.parametrize(
    ("testbed", "level", "remedy"),
    [
        (line((0, 1), self_interference_db=85), "warning", 'set duplex = "muted"'),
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
    assert math.isfinite(emulator.peak_tx_gain_db("1"))
    assert emulator.radiating() == ("3",)  # never reached, so still as it booted
