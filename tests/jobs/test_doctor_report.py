import json

import pytest
from msgspec import structs

from sdrcoop.errors import InputError
from sdrcoop.jobs.doctor import Finding, Report, examine, interference
from sdrcoop.radio.air import Air
from tests.support import line, refusal, sdrcoop


@pytest.fixture
def report_of(tmp_path, monkeypatch):
    monkeypatch.setattr(interference, "CAPTURES", 4)

    def make(testbed):
        with Report(tmp_path / "report.json") as report:
            findings = list(examine(testbed, report=report))
        content = json.loads((tmp_path / "report.json").read_text())
        assert [Finding(**finding) for finding in content["findings"]] == findings
        return content

    return make


def test_the_figures_are_those_that_the_air_was_given(report_of):
    keys = {"wander_deg": 5, "phase_noise_deg": 0.4, "dc_offset_dbfs": -45, "self_interference_db": 50}
    testbed = line(
        (0, 1),
        {"frequency_hz": 2.44e9},
        seed=5,
        room="desk",
        snr_at_1m_db=40,
        iq_image_dbc=-40,
        drift_ppm_per_minute=2,
        tx_gain_error_db=0,
        rx_gain_error_db=0,
        rx_step_error_db=3,
        rx_step_at_db=33,
        **keys,
    )
    figures = report_of(testbed)["figures"]
    stated = keys | {"tx_iq_image_dbc": -30, "rx_iq_image_dbc": -40}
    # The air spreads its nodes by 2 to 3 dB around each stated level.
    slack = {"wander_deg": 1.7, "phase_noise_deg": 0.02, "self_interference_db": 3.3}
    for own in figures.values():
        for key, value in stated.items():
            assert own[key] == {"measured": pytest.approx(value, abs=slack.get(key, 2.3)), "model": value}
        for key in ("noise_dbfs", "cancellation_db"):
            assert own[key]["measured"] == pytest.approx(own[key]["model"], abs=3)
        assert abs(own["drift_ppm_per_minute"]["measured"]) == pytest.approx(4, abs=0.1)
        errors_db = [row["error_db"]["measured"] for row in own["rx_gains"]]
        assert errors_db == pytest.approx([0] * 2 + [-3] * 6, abs=0.1)
        for row in own["tx_gains"][2:]:
            assert row["lo_leakage_dbc"]["measured"] == pytest.approx(-64 + 4 - row["tx_gain_db"], abs=2)
            assert abs(row["error_db"]["measured"]) < 0.05 + row["margin_db"] < 0.7
        assert own["tx_gains"][-1]["tx_gain_db"] == -70
    apart_ppm = figures["1"]["crystal_ppm"]["measured"] - figures["2"]["crystal_ppm"]["measured"]
    assert apart_ppm == pytest.approx(Air(testbed).cfo_hz("1", "2") / 2440, abs=0.2)


def test_radios_on_one_clock_give_no_figure_that_a_carrier_offset_must_separate(report_of):
    own = report_of(line((0, 1), snr_at_1m_db=40, crystal_ppm=0))["figures"]["1"]
    assert own["tx_iq_image_dbc"]["measured"] is None
    assert own["tx_gains"][0]["lo_leakage_dbc"]["measured"] is None


def test_a_plutos_firmware_attributes_and_latencies_are_in_it(report_of, emulate):
    emulator = emulate(line((0,), {"timeout_s": 10.0}))
    content = report_of(emulator.testbed)
    facts = content["radios"]["1"]["diagnostics"]
    assert facts["firmware"] == content["radios"]["1"]["info"]["firmware"] != ""
    assert facts["attributes"]["ad9361-phy"]["calib_mode"].startswith("manual_tx_quad")
    assert facts["latency_ms"]["capture"]["median"] > 0
    assert not emulator.radiating()


def test_no_path_and_no_secret_is_in_it(tmp_path):
    testbed = line((0, 1))
    testbed = structs.replace(
        testbed, control=structs.replace(testbed.control, key="/srv/Ann Lee/a.key_secret")
    )
    texts = [
        "cannot read /srv/Ann Lee/a.key_secret: denied.",
        "Ann/bench.toml, line 3",
        "OSError(2, '/home/Ann Lee/lib.so')",
        "see /home/Dr Ann/notes/Lee.txt",
        r"cannot open C:\Users\Ann Lee\x.toml.",
        "ssh://Ann:Lee@host",
    ]
    with Report(tmp_path / "r.json", "Ann/bench.toml") as report:
        report.describe(testbed)
        report.findings += [Finding("fault", text) for text in texts] + [Finding("ok", "4 MS/s at tcp://a:1")]
        report.sections["radios"] = {"1": {"pwd_wlan": "Lee", "api_key": "Ann", "gain": float("nan")}}
    text = (tmp_path / "r.json").read_text()
    assert not [word for word in ("Ann", "Lee", "NaN") if word in text]
    assert all(
        kept in text for kept in ("cannot read <path>: denied.", "4 MS/s at tcp://a:1", '"gain": null')
    )


def test_it_replaces_an_earlier_report_and_nothing_else(tmp_path):
    for level in ("ok", "fault"):
        with Report(tmp_path / "r.json") as report:
            report.findings.append(Finding(level, "x"))
    assert json.loads((tmp_path / "r.json").read_text())["findings"] == [{"level": "fault", "text": "x"}]
    (tmp_path / "thesis.json").write_text("{}")
    (tmp_path / "link").symlink_to(tmp_path / "thesis.json")
    for name in ("thesis.json", "link", ".", "absent/r.json"):
        with pytest.raises(InputError, match=r"not a report|cannot write"):
            Report(tmp_path / name)
    assert (tmp_path / "thesis.json").read_text() == "{}"


def test_the_command_writes_it_even_if_the_testbed_cannot_be_read(tmp_path):
    assert "cannot read" in refusal(
        sdrcoop("doctor", tmp_path / "absent.toml", "--report", tmp_path / "r.json")
    )
    text = (tmp_path / "r.json").read_text()
    content = json.loads(text)
    assert (content["finished"], content["findings"][0]["level"]) == (False, "fault")
    assert content["versions"]["numpy"]
    assert tmp_path.name not in text
