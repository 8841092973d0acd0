"""A sounding in a room where links fade."""

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.config import SoundingConfig
from sdrcoop.errors import RadioError
from sdrcoop.radio.air import Air
from sdrcoop.radio.simulated import SimulatedRadio
from tests.support import df, events, line, table


def planned(testbed, **plan):
    return structs.replace(testbed, sounding=SoundingConfig(**plan))


def sounded(testbed, folder):
    """The run, and how far each link of its first sounding is from its stated mean."""
    run, air = sdrcoop.measure(testbed, folder, report=False), Air(testbed)
    links = run.soundings[0].links
    return run, np.array([k.snr_db - air.snr_db[int(k.tx) - 1, int(k.rx) - 1] for k in links])


def test_links_that_fade_are_given_at_their_mean_powers_and_the_user_is_told(tmp_path):
    testbed = line((0, 1, 2), fading="rician", k_db=13)
    _, caught_db = sounded(planned(testbed, average_s=0), tmp_path / "once")
    run, errors_db = sounded(testbed, tmp_path / "mean")
    assert abs(errors_db).max() < 3 * 0.2 < 1 < abs(caught_db).max()
    for row in table(run.folder / "gains.csv"):
        assert 0.1 < float(row["snr_std_db"]) <= 0.2
        assert float(row["fading_db"]) == pytest.approx(1.33, rel=0.35)  # 4.34·√(2K + 1) / (K + 1)
        assert 30 <= int(row["readings"]) < 150
    (told,) = [caveat for caveat in run.caveats if caveat.startswith("Links fade")]
    assert "average_s" not in told


def test_a_run_is_routed_on_the_means_and_says_when_the_time_was_too_short(tmp_path):
    testbed = planned(line((0, 1), fading="rayleigh"), average_s=4)
    run = sdrcoop.run(testbed, df("2", power_db=(0,), burst=1), tmp_path, report=False)
    link = run.soundings[0].links[0]
    assert (link.readings, link.snr_std_db > 0.5) == (11, True)
    assert run.schemes[0].limit_db == pytest.approx(-link.snr_db, abs=0.2)
    assert "longer `average_s`" in events(run, "fading")[0].message


def test_a_run_that_sounds_often_still_spends_most_of_its_time_on_bursts(tmp_path):
    experiment = df("2", power_db=(0,), packets=14 * 12, burst=1, resound_interval_s=4)
    run = sdrcoop.run(line((0, 1), fading="rayleigh"), experiment, tmp_path, report=False)
    readings = [s.links[0].readings for s in run.soundings if s.purpose == "route"]
    assert set(readings) == {4}
    assert 2 * len(readings) < len(list(run.bursts()))


def test_where_links_fade_bursts_do_not_share_a_fade_and_the_fades_stay_in_the_threshold(tmp_path):
    testbed = planned(line((0, 1), fading="rician", k_db=10, seed=4), average_s=8)
    run = sdrcoop.run(testbed, df("2", packets=14 * 20, burst=1), tmp_path, report=False)
    assert np.diff([burst.next_step for burst in run.bursts()]).min() >= 16
    # One burst in ten fades by 3.0 dB, and the code's waterfall is 0.9 dB over the limit.
    threshold = run.standings[0].threshold
    assert threshold.low_db < -20 + 3.0 + 0.9 < threshold.high_db < threshold.low_db + 5


def test_slight_fading_between_two_nodes_is_seldom_missed(tmp_path):
    testbeds = [
        planned(line((0, 1), fading="rician", k_db=15, seed=seed), average_s=1) for seed in (0, 2, 19, 25)
    ]
    for number, testbed in enumerate(testbeds):
        assert sounded(testbed, tmp_path / str(number))[0].soundings[0].links[0].readings > 1


def test_a_steady_room_is_sounded_as_if_nothing_were_averaged(tmp_path):
    testbed = line((0, 1, 30), interferer_db=30, interferer_duty=0.1)
    runs = [sounded(planned(testbed, average_s=s), tmp_path / str(s))[0] for s in (0, None)]
    (once,), (checked,) = (run.soundings for run in runs)
    assert (checked.links, checked.next_step) == (once.links, once.next_step)
    assert not events(runs[1], "fading")


def test_a_drift_is_not_taken_for_fading(tmp_path):
    testbed = line((0, 1), trend_db_per_minute=-30)
    run = sdrcoop.run(testbed, df("2", power_db=(0,), burst=1), tmp_path, report=False)
    assert (run.soundings[0].links[0].readings, run.schemes[0].fading_db) == (1, 0)
    assert 3 < run.soundings[0].next_step * 0.05 < 4
    assert not events(run, "fading")


def test_a_campaign_keeps_its_fades(tmp_path):
    run, _ = sounded(planned(line((0, 1), fading="rayleigh"), repeats=3, interval_s=1), tmp_path)
    assert {link.readings for sounding in run.soundings for link in sounding.links} == {1}
    assert not events(run, "fading")


@pytest.mark.parametrize("lasting", [False, True])
def test_a_fault_while_averaging_changes_nothing_and_a_lost_node_is_left_out(tmp_path, monkeypatch, lasting):
    testbed = planned(line((0, 1, 2), rejoin_s=0.1, fading="rayleigh"), average_s=2)
    whole = sdrcoop.measure(testbed, tmp_path / "whole", report=False).soundings[0]
    capture, faults = SimulatedRadio.capture, []

    def failing(radio, count):
        if radio.info().serial == "simulated-3" and radio.time_s > 1.2 and (lasting or not faults):
            faults.append(count)
            raise RadioError("unplugged.")
        return capture(radio, count)

    monkeypatch.setattr(SimulatedRadio, "capture", failing)
    (broken,) = sdrcoop.measure(testbed, tmp_path / "broken", report=False).soundings
    assert faults
    if lasting:
        assert [(k.tx, k.rx, k.readings) for k in broken.links] == [("1", "2", 6), ("2", "1", 6)]
    else:
        assert broken.links == whole.links
