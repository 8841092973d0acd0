import math

import pytest

import sdrcoop
from sdrcoop.config import Experiment
from sdrcoop.controller.sweep import waterfall
from tests.support import df, events, line


def swept(limit_db, span_db, edge_db):
    """The powers chosen for a code whose PER falls tenfold every 0.3 dB from `edge_db` on."""
    pers = {}
    for power_db in waterfall(limit_db, span_db, pers, 0.1):
        assert power_db not in pers
        assert span_db[0] <= power_db <= span_db[1]
        pers[power_db] = math.floor(2000 * min(1, 10 ** min((edge_db - power_db) / 0.3, 0))) / 2000
    return dict(sorted(pers.items()))


@pytest.mark.parametrize("edge_db", [-23.0, -19.1, -18.0, -12.3])
def test_the_waterfall_is_bracketed_finely_even_far_from_its_prediction(edge_db):
    pers = swept(-20.2, (-69.75, 10), edge_db)
    failing = max(power for power, per in pers.items() if per > 0.1)
    assert min(power for power in pers if power > failing) - failing <= 0.5
    assert any(0.035 < per < 0.22 for per in pers.values())
    assert pers[max(pers)] == 0


def test_a_sweep_ends_at_the_radios_range_and_when_nothing_works():
    assert max(swept(8.0, (-69.75, 9.3), 20)) == 9.3
    assert max(swept(-20.0, (-69.75, 10), 99)) <= -4
    assert list(swept(None, (-69.75, 10), 99)) == [0]


def test_a_scheme_that_is_out_of_reach_is_noted_and_the_others_run(tmp_path):
    testbed = line((0, 1, 2), path_loss_exponent=10, snr_at_1m_db=15)
    run = sdrcoop.run(
        testbed, Experiment(source="1", destination="3", packets=1, burst=2), tmp_path, report=False
    )
    assert [run.threshold_db(scheme) is None for scheme in run.schemes] == [False, False, True]
    assert "SH 1>3 needs about" in events(run, "out_of_range")[0].message


@pytest.mark.parametrize(("snr_db", "remedy"), [(-14, "closer"), (78, "attenuators")])
def test_a_run_with_no_waterfall_in_range_is_refused_and_keeps_its_sounding(tmp_path, snr_db, remedy):
    with pytest.raises(sdrcoop.InputError, match=remedy):
        sdrcoop.run(line((0, 1), snr_at_1m_db=snr_db), df("2"), tmp_path)
    assert (tmp_path / "gains.csv").exists()


def test_a_point_stops_early_on_errors_and_otherwise_runs_whole_bursts(tmp_path):
    experiment = df("2", power_db=(-25.0, -15.0), packets=300, packet_errors=50)
    run = sdrcoop.run(line((0, 1)), experiment, tmp_path, report=False)
    assert [(point.packets, point.packet_errors) for point in run.points] == [(112, 112), (336, 0)]


def test_a_point_stops_on_the_destinations_errors_and_not_a_relays(tmp_path):
    experiment = df("2", "132", power_db=(-15.0,), packets=56, packet_errors=1, burst=1)
    run = sdrcoop.run(line((0, 1, 9)), experiment, tmp_path, report=False)
    assert [(point.packets, point.packet_errors) for point in run.points] == [(56, 56), (56, 0)]
