"""Watching a run folder."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import msgspec
import pytest

import sdrcoop
from sdrcoop.config import Experiment, SchemeConfig
from sdrcoop.errors import InputError
from sdrcoop.monitor import mirror as mirrors
from sdrcoop.monitor import run as runs
from sdrcoop.monitor.mirror import Mirror
from sdrcoop.monitor.run import RunSource
from sdrcoop.results import Block, Probe
from tests.report.folders import PACKETS, Folder, campaign, three_schemes, waterfall
from tests.support import ROOT, When, interrupt


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    for name in ("_STEP_S", "_REFRESH_S", "_REST"):
        monkeypatch.setattr(runs, name, 0)


def look(source):
    """As an open page would have it."""
    source.status()
    source.step()
    view = msgspec.json.decode(msgspec.json.encode(source.view))
    for kind in ("charts", "tables"):
        view[kind] = {each["key"]: each for section in view[kind].values() for each in section}
    return view | {"figures": {each["key"]: each for each in view["figures"]}, "status": source.status()}


def files(folder):
    return {path.name: (path.stat().st_mtime_ns, path.stat().st_size) for path in (folder, *folder.iterdir())}


def dump(path):
    with closing(sqlite3.connect(path / "run.sqlite")) as db:
        return sorted(db.iterdump())


def test_a_finished_run_shows_its_standings_and_intervals_and_is_not_touched(tmp_path):
    folder = three_schemes(tmp_path / "run")
    run, before = sdrcoop.read_run(folder), files(folder)
    with RunSource(folder) as source:
        view = look(source)
    assert files(folder) == before
    assert (view["status"].state, view["radios"]) == ("finished", "simulated")
    assert [view["figures"][key]["value"] for key in ("threshold", "gain")] == ["-21.00 dB", "2.50 dB"]
    erring, clean = view["charts"]["per"]["series"][:2]
    points = run.curve(run.schemes[0])
    assert list(zip(erring["low"], erring["high"], strict=True)) == [p.per_interval for p in points[:2]]
    assert (erring["y"], clean["style"], clean["y"]) == ([0.406, 0.01], "bounds", [points[2].per_interval[1]])


def test_curves_drift_and_the_time_left_follow_a_run_in_progress(tmp_path):
    with Folder(tmp_path, power_db=(-21.0, -20.0), packets=10 * PACKETS, finished=False) as folder:
        folder.sound()
        folder.scheme("df", "1234", -22.0, {-21.0: 300})
        with RunSource(tmp_path) as source:
            assert look(source)["figures"]["time"]["value"] == "76 seconds"  # 19 more bursts of 4 s
            probe = Probe(tx="1", rx="2", snr_db=31.0, snr_std_db=0.1)
            burst = folder.log.begin_burst(1, -20.0, 0, limit_db=-20.5, probes=[probe])
            assert look(source)["charts"]["per"]["series"][0]["x"] == [-21]
            counts = {"packets": PACKETS, "packet_errors": 5, "bit_errors": 5, "bit_errors_squared": 5}
            folder.log.add_blocks(Block(burst=burst, block=0, node=n, sinr_db=2.5, **counts) for n in "234")
            folder.log.complete_burst(burst, 4.0)
            folder.log.add_event("node_fault", "Retrying node '3'.", "3")
            view = look(source)
            assert (view["status"].state, view["figures"]["time"]["value"]) == ("running", "72 seconds")
            assert view["charts"]["per"]["series"][0]["y"] == [0.3, 0.005]
            assert [series["y"][-1] for series in view["charts"]["sinr"]["series"]] == [2.5] * 3
            assert view["charts"]["drift"]["series"][0]["y"] == [1.5]
            assert view["matrix"]["cells"][0][1]["history"] == [34.0, 31.0]
            assert view["tables"]["events"]["rows"][0][1] == "Retrying node '3'."


def test_the_bursts_of_a_point_that_follows_the_drift_are_drawn_together(tmp_path):
    with Folder(tmp_path) as folder:
        folder.sound()
        folder.scheme("sh", "14", -22.0)
        for number, (power_db, lost) in enumerate([(-21.0, 100), (-20.5, 300)]):
            burst = folder.log.begin_burst(1, power_db, number, nominal_db=-21.0)
            counts = {
                "packets": PACKETS,
                "packet_errors": lost,
                "bit_errors": lost,
                "bit_errors_squared": lost,
            }
            folder.log.add_blocks([Block(burst=burst, block=0, node="4", **counts)])
            folder.log.complete_burst(burst, 4.0)
    with RunSource(tmp_path) as source:
        curve = look(source)["charts"]["per"]["series"][0]
    assert (curve["x"], curve["y"]) == ([-20.75], [0.2])


def test_a_run_that_stops_or_goes_quiet_is_not_called_running(tmp_path, monkeypatch):
    with Folder(tmp_path, finished=False) as folder:
        source = RunSource(tmp_path)
        assert look(source)["radios"] == "unknown"
        folder.sound()
        monkeypatch.setattr(runs, "_QUIET_S", -1)
        assert "may have been killed" in look(source)["status"].alerts[0]
        folder.log.add_event("stopped", "interrupted")
    with source:
        assert "stopped (interrupted)" in look(source)["status"].alerts[0]
        (tmp_path / "run.sqlite").write_bytes(b"spoilt" * 100)
        assert "out of date" in look(source)["status"].alerts[0]
        (tmp_path / "run.sqlite").unlink()
        three_schemes(tmp_path)
        assert look(source)["status"].alerts == []
        assert len(look(source)["tables"]["standings"]["rows"]) == 3
    with pytest.raises(InputError, match="not a run folder"):
        RunSource(tmp_path.parent)


def test_the_mirror_equals_the_log_and_reads_only_a_few_new_rows_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(mirrors, "_BURSTS", 4)
    monkeypatch.setattr(mirrors, "_ROWS", 5)
    (tmp_path / "copy").mkdir()
    mirror = Mirror(tmp_path / "run", tmp_path / "copy")
    steps, read_only_uri, connect = [], mirrors.read_only_uri, sqlite3.connect

    def counting(path, *arguments, **options):
        db = connect(path, *arguments, **options)
        if str(path).startswith(read_only_uri(mirror.folder / "run.sqlite")):
            steps.append([])
            db.set_progress_handler(lambda: steps[-1].append(1), 10)
        return db

    monkeypatch.setattr(sqlite3, "connect", counting)
    with Folder(mirror.folder) as folder:
        folder.sound()
        folder.scheme("df", "1234", -22.0, waterfall(-21))
        assert mirror.update()
        longest = max(map(len, steps))
        folder.scheme("mh", "1234", -22.0, {k / 8: 1 for k in range(200)})
        assert mirror.update()
        assert max(map(len, steps)) < 2 * longest
        steps.clear()
        assert (mirror.update(), steps) == (False, [])
        folder.log.add_event("resumed", "Resuming.")
        assert (mirror.update(), len(steps)) == (True, 2)
    mirror.update()
    assert dump(mirror.copy) == dump(mirror.folder)


@pytest.mark.parametrize("lost", [(), ("-shm",)])
def test_a_killed_runs_folder_is_read_whole_and_not_written_in(tmp_path, lost):
    three_schemes(tmp_path, finished=False)
    killed = (
        "import os, sqlite3; db = sqlite3.connect('run.sqlite'); db.execute('PRAGMA journal_mode = WAL'); "
        "db.execute(\"INSERT INTO events VALUES (0, 'note', NULL, 'last words')\"); db.commit(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", killed], cwd=tmp_path, check=True)
    for suffix in lost:
        (tmp_path / f"run.sqlite{suffix}").unlink()
    before = files(tmp_path)
    with RunSource(tmp_path) as source:
        assert look(source)["tables"]["events"]["rows"][0][1] == "last words"
    assert files(tmp_path) == before


def test_a_folder_of_format_1_and_a_campaign_are_shown(tmp_path):
    old = shutil.copytree(ROOT / "tests/results/released/format-1/run", tmp_path / "old")
    run, before = sdrcoop.read_run(old), files(old)
    with RunSource(old) as source:
        view = look(source)
    assert (view["notes"], files(old)) == (run.caveats[1:], before)
    assert view["tables"]["standings"]["rows"][0][:2] == [
        run.schemes[0].label,
        f"{run.standings[0].packets:,}",
    ]
    with RunSource(campaign(tmp_path / "campaign")) as source:
        view = look(source)
    assert (view["figures"]["route"]["value"], "per" in view["charts"]) == ("1 > 2 > 3 > 4", False)
    assert view["charts"]["history"]["series"][0]["x"] == [0, 10, 20]
    assert view["matrix"]["cells"][3][0]["snr_db"] is None


@pytest.mark.slow
def test_a_simulated_rate_sweep_is_shown_while_it_searches_and_when_it_ends(tmp_path):
    pair = sdrcoop.Network.from_positions("ab", [0, 1])
    schemes = (SchemeConfig(strategy="sh"),)
    experiment = Experiment(
        source="a", destination="b", sweep="rate", power_db=(3.0,), packets=64, schemes=schemes
    )
    options = {"workers": 1, "report": False}
    with pytest.raises(KeyboardInterrupt):
        sdrcoop.simulate(pair, experiment, tmp_path, observer=When(1, interrupt), **options)
    with RunSource(tmp_path) as source:
        view = look(source)
        assert (view["radios"], view["charts"]["rates"]["series"]) == ("ideal", [])
        assert 0 < view["figures"]["time"]["progress"] < 1
        (row,) = sdrcoop.simulate(pair, experiment, tmp_path, resume=True, **options).rates
        measured, predicted = look(source)["charts"]["rates"]["series"]
    assert (measured["y"], predicted["y"]) == ([row.bits_per_symbol], [row.predicted_bits_per_symbol])
