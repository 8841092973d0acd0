"""Impulse responses and wideband sounding, through the controller and its agents."""

import numpy as np
import pytest
from msgspec import structs
from scipy.io import loadmat

import sdrcoop
from sdrcoop.config import SoundingConfig
from sdrcoop.errors import RadioError
from sdrcoop.radio.air import Air
from sdrcoop.radio.model.measured import Measured
from sdrcoop.radio.model.propagation import Taps
from sdrcoop.radio.simulated import SimulatedRadio
from sdrcoop.results import fit_path_loss, link_fading, read_responses
from tests.support import df, events, line, table


def wide(testbed, rate_hz=20e6, **plan):
    return structs.replace(testbed, sounding=SoundingConfig(sample_rate_hz=rate_hz, **plan))


@pytest.fixture
def sent(monkeypatch):
    """The settings at which each frame was sent."""
    found, transmit = [], SimulatedRadio.transmit
    monkeypatch.setattr(SimulatedRadio, "transmit", lambda r, f: found.append(r.settings) or transmit(r, f))
    return found


def test_a_wideband_sounding_gives_the_true_response_in_the_api_the_csv_and_the_mat_file(tmp_path):
    testbed = wide(line((0, 1, 1e4), delay_spread_ns=500), repeats=2)
    run, air = sdrcoop.measure(testbed, tmp_path, report=False), Air(testbed)
    rows, responses = table(tmp_path / "channels.csv"), list(read_responses(tmp_path))
    assert [(r["sounding"], r["tx"], r["rx"]) for r in rows] == [
        (s, *ends) for s in "12" for ends in ("12", "21")
    ]
    assert list(rows[0])[:5] == ["tx", "rx", "frequency_hz", "delay_spread_ns", "coherence_bandwidth_hz"]
    stored = loadmat(tmp_path / "responses.mat", simplify_cells=True)
    for k, (row, response) in enumerate(zip(rows, responses, strict=True)):
        assert float(row["delay_spread_ns"]) == pytest.approx(500, rel=0.15)
        assert 350 < float(row["delay_spread_low_ns"]) < 500 < float(row["delay_spread_high_ns"]) < 700
        assert float(row["resolution_ns"]) == 100
        frequencies_hz, gains = response.frequency_response()
        truth = np.abs([air.taps(response.tx, response.rx).response(hz) for hz in frequencies_hz])
        assert abs(gains) == pytest.approx(truth * np.linalg.norm(gains) / np.linalg.norm(truth), abs=0.08)
        sounding = stored[f"sounding_{response.sounding}"]
        within = np.isin(np.rint(sounding["delay_s"][k % 2] * 20e6), np.rint(response.delays_s * 20e6))
        assert (sounding["tx"][k % 2], sounding["taps"][k % 2][within].tolist()) == (
            response.tx,
            response.taps.tolist(),
        )
    link = run.soundings[0].links[0]
    assert (link.snr_db, link.delay_spread_ns) == (pytest.approx(20, abs=0.2), responses[0].delay_spread_ns)
    assert sdrcoop.read_gains(tmp_path / "gains.csv").snr[0, 1] == pytest.approx(100, rel=0.05)


def test_a_flat_link_gets_a_bound_and_no_figures_in_a_run(tmp_path):
    run = sdrcoop.run(line((0, 1)), df("2", power_db=(-10,), burst=1), tmp_path)
    for row in table(tmp_path / "channels.csv"):
        assert (row["delay_spread_ns"], row["coherence_bandwidth_hz"]) == ("", "")
        assert 30 < float(row["delay_spread_max_ns"]) <= 500
    assert {each.sounding for each in read_responses(tmp_path)} == {each.id for each in run.soundings}
    assert not [
        path for path in (tmp_path / "figures").iterdir() if "delay" in path.name or "loss" in path.name
    ]


def test_a_run_goes_on_at_its_own_rate_even_after_a_fault_in_the_wideband_part(tmp_path, monkeypatch, sent):
    testbed, experiment = wide(line((0, 1), delay_spread_ns=200)), df("2", power_db=(-10,), burst=1)
    whole = sdrcoop.run(testbed, experiment, tmp_path / "whole", report=False)
    capture, faults = SimulatedRadio.capture, [RadioError("unplugged.")]

    def failing(radio, count):
        if radio.settings.sample_rate_hz == 20e6 and faults:
            raise faults.pop()
        return capture(radio, count)

    monkeypatch.setattr(SimulatedRadio, "capture", failing)
    broken = sdrcoop.run(testbed, experiment, tmp_path / "broken", report=False)
    assert len(events(broken, "node_fault")) == 1
    assert table(broken.folder / "channels.csv") == table(whole.folder / "channels.csv")
    assert [point.per for point in broken.points] == [0]
    assert {radio.sample_rate_hz for radio in broken.radios} == {sent[-1].sample_rate_hz} == {2e6}
    assert {settings.tx_gain_db for settings in sent if settings.sample_rate_hz == 20e6} == {-20}


@pytest.mark.parametrize(
    ("radio", "rate_hz", "plan", "cause"),
    [
        ({}, 20e6, {"frequencies_hz": (915e6, 868e6)}, "not within a common ISM band"),
        ({"frequency_range_hz": (910e6, 920e6)}, 20e6, {}, "outside frequency_range_hz"),
        ({"frequency_hz": 2.44e9}, 80e6, {}, "up to 61.44 MS/s"),
        ({}, 1e6, {}, "under that in"),
    ],
)
def test_a_wideband_probe_that_breaks_a_limit_is_refused_before_anything_is_sent(
    tmp_path, sent, radio, rate_hz, plan, cause
):
    with pytest.raises(sdrcoop.InputError, match=rf"`sample_rate_hz` in \[sounding\].*{cause}"):
        sdrcoop.measure(wide(line((0, 1), radio), rate_hz, **plan), tmp_path)
    assert not sent


def rays(spread_ns, rng):
    """Equal rays, a symbol or more apart."""
    count = 2 if spread_ns < 150 else 4
    delays, gains = np.arange(count) + rng.uniform(0, 0.3, count), np.exp(2j * np.pi * rng.random(count))
    return Taps(delays * spread_ns * 1e-9 / delays.std(), gains, 915e6)


@pytest.mark.slow
@pytest.mark.parametrize("spreads_ns", [(50, 200, 1000), (70, 100, 500)], ids=str)
def test_virtual_plutos_40_ppm_apart_give_delay_spreads_within_15_percent(tmp_path, emulate, spreads_ns):
    rng, pairs = np.random.default_rng(1), (("1", "2"), ("1", "3"), ("2", "3"))
    taps = {ends: rays(spread_ns, rng) for ends, spread_ns in zip(pairs, spreads_ns, strict=True)}
    testbed = wide(line((0, 1, 2), {"timeout_s": 20}, snr_at_1m_db=16, room="desk"))
    lab = emulate(testbed, measured=Measured(taps=taps, crystal_ppm={"1": -20, "2": 20, "3": 20}))
    (sounding,) = sdrcoop.measure(lab.testbed, tmp_path, report=False).soundings
    for link in sounding.links:
        tx, rx = sorted((link.tx, link.rx))
        assert link.delay_spread_ns == pytest.approx(taps[tx, rx].delay_spread_s * 1e9, rel=0.15)
        assert link.snr_db == pytest.approx(10 if (tx, rx) == ("1", "3") else 16, abs=0.3)
    assert not lab.radiating()
    assert max(map(lab.peak_tx_gain_db, lab.names)) <= -10  # they boot at that


@pytest.mark.slow
def test_dense_echoes_on_virtual_plutos_are_right_in_the_median(tmp_path, emulate):
    for spread_ns in (50, 200, 1000):
        lab = emulate(
            wide(line(np.arange(4) / 3, {"timeout_s": 20}, snr_at_1m_db=10, delay_spread_ns=spread_ns))
        )
        (sounding,) = sdrcoop.measure(lab.testbed, tmp_path / str(spread_ns), report=False).soundings
        assert np.median([link.delay_spread_ns for link in sounding.links]) == pytest.approx(
            spread_ns, rel=0.15
        )


@pytest.mark.slow
@pytest.mark.parametrize("k_db", [6, 15])
def test_a_campaign_finds_k_within_2_db(tmp_path, k_db):
    testbed = line((0, 1, 2), fading="rician", k_db=k_db)
    testbed = structs.replace(testbed, sounding=SoundingConfig(repeats=200, interval_s=10))
    run = sdrcoop.measure(testbed, tmp_path, report=False)
    assert [link.k_db for link in link_fading(run.soundings)] == pytest.approx([k_db] * 6, abs=2)
    assert len(table(tmp_path / "fading.csv")) == 6


def test_the_path_loss_fit_allows_for_a_nodes_own_gain_and_for_a_link_that_is_not_heard(tmp_path):
    testbed = line((0, 1, 3, 7, 300), path_loss_exponent=3, snr_at_1m_db=35)
    nodes = (structs.replace(testbed.nodes[0], tx_gain_db=-30), *testbed.nodes[1:])
    testbed = structs.replace(testbed, nodes=nodes)
    (fit,) = fit_path_loss(sdrcoop.measure(testbed, tmp_path, report=False))
    assert (fit.exponent, fit.snr_at_1m_db) == pytest.approx((3, 35), abs=0.05)
    (row,) = table(tmp_path / "path_loss.csv")
    assert (row["pairs"], row["pairs_heard"]) == ("10", "6")
    assert float(row["exponent_low"]) < 3 < float(row["exponent_high"])
