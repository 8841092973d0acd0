import subprocess
import sys

import pytest

import sdrcoop
from tests.support import df, events, line
from tests.support import sdrcoop as command


def capture(folder, policy, **settings):
    experiment = df(burst=3, power_db=(-21.5, -15.0), capture=policy, **settings)
    return sdrcoop.run(line(radio={"rx_gain_db": 70}), experiment, folder, report=False)


def test_captures_are_valid_sigmf_and_replay_to_the_live_counts(tmp_path):
    run = capture(tmp_path, "all")
    files = sorted((tmp_path / "iq").glob("*.sigmf-meta"))
    assert len(files) == 6
    subprocess.run(
        [sys.executable, "-W", "error", "-c", "import sigmf.validate as v; v.main()", *files], check=True
    )
    replayed = [(r.power_db, r.node, *r.replayed[:3]) for r in sdrcoop.replay(tmp_path)]
    assert replayed == [(p.power_db, p.node, p.packets, p.packet_errors, p.bit_errors) for p in run.points]
    assert any(point.bit_errors for point in run.points)
    assert min(block.rx_gain_db for block in run.blocks()) < 70
    assert "All match the live run" in command("replay", tmp_path).stdout

    data = files[0].with_suffix(".sigmf-data")
    data.write_bytes(bytes(data.stat().st_size))
    with pytest.raises(sdrcoop.InputError, match="cannot read the capture"):
        sdrcoop.replay(tmp_path)


def test_only_bursts_with_failures_are_kept_when_asked(tmp_path):
    run = capture(tmp_path, "failed")
    failed = [(point.power_db, point.node) for point in run.points if point.packet_errors]
    assert (
        [(row.power_db, row.node) for row in sdrcoop.replay(tmp_path)]
        == failed
        == [(-21.5, "3"), (-21.5, "4")]
    )


def test_the_size_cap_ends_the_captures_and_not_the_run(tmp_path):
    run = capture(tmp_path, "all", capture_max_mb=2.0)
    assert 0 < sum(path.stat().st_size for path in (tmp_path / "iq").iterdir()) <= 2e6
    assert (run.finished, len(events(run, "captures_full"))) == (True, 1)


def test_replay_says_when_there_is_nothing_to_replay(tmp_path):
    sdrcoop.measure(line((0, 1)), tmp_path, report=False)
    with pytest.raises(sdrcoop.InputError, match="holds no captures"):
        sdrcoop.replay(tmp_path)
