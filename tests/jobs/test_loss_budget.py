"""On simulated radios, a run names what its decibels were lost to, and routes around deaf relays."""

import re

import numpy as np
import pytest

import sdrcoop
from sdrcoop.config import CodeConfig, Experiment, SchemeConfig
from sdrcoop.radio.simulated import SimulatedRadio
from sdrcoop.results.budget import HEADINGS
from sdrcoop.results.plans import plan_of
from tests.support import df, events, from_matrix, line, pers, table

DESK = {"room": "desk", "snr_at_1m_db": 50, "self_interference_db": 70}


def sweep(out, places=(0, 1), **air):
    experiment = df(str(len(places)), route="123"[: len(places)], packets=112, burst=4)
    return sdrcoop.run(line(places, **air), experiment, out, report=False)


def test_a_quiet_room_loses_only_the_codes_gap_and_warns_of_nothing(tmp_path):
    run = sweep(tmp_path, (0, 1, 2))
    (budget,) = run.budgets
    assert budget.code_db == pytest.approx(1.15, abs=0.15)
    assert budget.gap_db == pytest.approx(sum(budget.figures_db[1:]))
    assert max(map(abs, budget.figures_db[2:])) < 0.25
    assert run.caveats == ["Simulated radios, no hardware."]
    assert float(table(tmp_path / "summary.csv")[0]["code_loss_db"]) == pytest.approx(
        budget.code_db, abs=1e-3
    )


@pytest.mark.parametrize(
    ("air", "share", "words"),
    [
        ({"interferer_db": 30, "interferer_duty": 0.15}, "Outside", "lost to outside interference"),
        ({"chirp_db": 20, "chirp_duty": 0.9}, "Outside", "lost to outside interference"),
        ({"delay_spread_ns": 3000}, "Multipath", "lost to echoes"),
        ({"fading": "rician", "k_db": 10, "doppler_hz": 3}, "Fading", "lost to a moving channel"),
        ({"self_interference_db": 66, "places": (0, 1, 2)}, "Own signal", "lost to self-interference"),
    ],
    ids=["wifi", "chirps", "echoes", "fading", "own"],
)
def test_the_largest_share_is_the_true_cause_and_heads_the_caveats(tmp_path, air, share, words):
    run = sweep(tmp_path, **air)
    shares = dict(zip(HEADINGS[2:], run.budgets[0].figures_db[2:], strict=True))
    assert max(shares, key=shares.get) == share
    assert words in run.caveats[1]
    assert share == "Own signal" or not any("self-interference" in caveat for caveat in run.caveats)


def test_signal_that_passes_the_attenuator_is_called_implausible(tmp_path):
    run = sweep(tmp_path, tx_bypass_db=-72, **DESK)
    assert "implausibly small" in run.caveats[1]
    assert "passes the attenuator" in run.caveats[1]


def test_a_gap_that_no_receiver_can_account_for_is_called_unexplained(tmp_path, monkeypatch):
    transmit = SimulatedRadio.transmit

    def sagging(radio, frame):
        transmit(radio, frame * np.float32(0.7 if radio.settings.tx_gain_db < -21 else 1))

    monkeypatch.setattr(SimulatedRadio, "transmit", sagging)
    run = sweep(tmp_path)
    assert run.budgets[0].unexplained_db == pytest.approx(3.1, abs=0.3)
    assert re.search(r"dB is unexplained. Its first hop was 3.\d dB weaker than sounded", run.caveats[1])


def test_routes_and_limits_allow_for_what_a_relay_cannot_cancel(tmp_path):
    # Node 2 gains 6 dB over the direct link, unless its own signal deafens it.
    links = np.array([[0, 20, 14], [20, 0, 20], [14, 20, 0]], float)
    quiet, noisy, deaf = (
        sdrcoop.run(
            from_matrix(tmp_path, links, self_interference_db=db, self_interference_spread_db=0),
            df("3", power_db=(-12.0,), burst=1),
            tmp_path / str(db),
            report=False,
        )
        for db in (47, 64, 80)
    )
    assert [">".join(run.schemes[0].route) for run in (quiet, noisy, deaf)] == ["1>2>3", "1>2>3", "1>3"]
    remainder = 10 ** (noisy.soundings[0].levels[1].self_noise_rise_db / 10) - 1
    assert noisy.schemes[0].limit_db == pytest.approx(-10 * np.log10(100 - remainder), abs=0.1)
    assert noisy.schemes[0].limit_db > quiet.schemes[0].limit_db + 0.5
    assert 'duplex = "half"' in events(deaf, "self_interference")[0].message
    assert any("avoids 1>2>3" in caveat for caveat in deaf.caveats)


@pytest.mark.parametrize(("strategy", "limit_db"), [("df", 2.13 - 20), ("mh", 3.67 - 20)])
def test_half_duplex_needs_no_cancelling_and_replays(tmp_path, strategy, limit_db):
    experiment = Experiment(
        source="1",
        destination="4",
        duplex="half",
        power_db=(limit_db, limit_db + 2.2),
        packets=1,
        burst=2,
        capture="all",
        schemes=(SchemeConfig(strategy=strategy),),
    )
    run = sdrcoop.run(line(self_interference_db=90), experiment, tmp_path, report=False)
    assert (run.schemes[0].route, pers(run)) == (("1", "3", "4"), [1, 0])
    assert run.schemes[0].limit_db == pytest.approx(limit_db, abs=0.1)
    assert not events(run, "self_interference")
    assert all(row.replayed == row.live for row in sdrcoop.replay(tmp_path))


def test_a_rate_sweep_on_radios_charges_for_pilots_and_padding(tmp_path):
    experiment = df("2", sweep="rate", power_db=(-5.0,), packets=60, burst=1)
    run = sdrcoop.run(line((0, 1)), experiment, tmp_path, report=False)
    (row,) = run.rates
    assert not any("fall short" in caveat for caveat in run.caveats)
    assert row.predicted_bits_per_symbol == pytest.approx(np.log2(1 + 10**1.5), abs=0.05)
    assert np.log2(1 + 10 ** (1.5 - 0.325)) < row.bits_per_symbol < row.predicted_bits_per_symbol
    in_a_frame = 14336 // row.scheme.packet_symbols
    assert row.goodput == pytest.approx((1 - row.point.per) * in_a_frame * 1000 / 16384)


def test_qam_takes_a_blanked_symbol_for_an_erasure(tmp_path):
    experiment = df("2", power_db=(-5.0,), burst=4, code=CodeConfig(modulation="16qam"))
    run = sdrcoop.run(line((0, 1), interferer_db=30, interferer_duty=0.1), experiment, tmp_path, report=False)
    assert pers(run)[0] < 0.03


WIFI = {"interferer_db": 30, "interferer_duty": 0.1}


def test_wifi_costs_half_duplex_about_what_it_costs_full_duplex(tmp_path):
    experiment = df("3", route="123", duplex="half", power_db=(-16.8 + 6,), packets=500, burst=4)
    run = sdrcoop.run(line((0, 1, 2), **WIFI), experiment, tmp_path, report=False)
    assert run.schemes[0].limit_db == pytest.approx(-16.8, abs=0.1)
    assert pers(run)[0] < 0.03


def test_under_wifi_a_rate_sweep_takes_codes_with_parity_to_spare(tmp_path):
    experiment = df("2", sweep="rate", power_db=(-13.0,), packets=56, burst=4)
    run = sdrcoop.run(line((0, 1), **WIFI), experiment, tmp_path, report=False)
    assert max(plan_of(scheme).code.rate for scheme in run.schemes) < 0.65
    assert "1 of the rates fall short for outside interference" in run.caveats[1]


def test_pulses_are_blamed_for_all_that_they_cost_a_code_with_little_parity(tmp_path):
    code = CodeConfig(rate=0.72)
    experiment = df("2", power_db=(-16.0, -15.0, -14.0, -13.0, -12.0, -11.0), packets=400, code=code)
    (budget,) = sdrcoop.run(line((0, 1), **WIFI), experiment, tmp_path, report=False).budgets
    assert budget.interference_db > 2.5
    assert budget.unexplained_db < 0.5


def test_a_rate_that_no_named_cause_explains_is_flagged(tmp_path):
    experiment = df("2", sweep="rate", power_db=(0.0,), packets=14, burst=1)
    run = sdrcoop.run(line((0, 1), snr_at_1m_db=35, phase_noise_deg=5), experiment, tmp_path, report=False)
    assert run.rates[0].bits_per_symbol < 6
    assert any("or more of that is unexplained" in caveat for caveat in run.caveats)
