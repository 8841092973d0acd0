"""Only a failure of the log itself stops a run, and each message names its true cause."""

import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.config import Experiment, SchemeConfig
from sdrcoop.controller import journal
from sdrcoop.results import captures, folder, log
from tests.support import When, df, events, interrupt, line

PAIR = sdrcoop.Network.from_positions("12", [0, 1])
SHORT = Experiment(source="1", destination="2", power_db=(3.0,), packets=512, schemes=(SchemeConfig(),))


def simulate(out, experiment=SHORT, **options):
    return sdrcoop.simulate(PAIR, experiment, out, **{"workers": 1, "report": False, **options})


def test_a_table_that_another_program_holds_is_named_once_and_written_later(tmp_path, monkeypatch):
    replace = Path.replace

    def like_windows(path, target):
        if target.name == "ber.csv":
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", like_windows)
        patch.setattr(journal.Journal, "export_if_due", journal.Journal.export)
        run = simulate(tmp_path)
    (event,) = events(run, "export_failed")
    assert run.finished
    assert event.message.startswith("ber.csv cannot be written")
    assert "Close any program" in event.message
    assert {path.name for path in tmp_path.iterdir()} == {"run.sqlite", "gains.csv", "summary.csv"}
    simulate(tmp_path, resume=True)
    assert (tmp_path / "ber.csv").exists()


def test_a_report_or_a_capture_that_cannot_be_written_stops_nothing(tmp_path):
    def block_both():
        for name in ("figures", captures.FOLDER):
            (tmp_path / name).write_text("a file, where a folder must go")

    notes, experiment = When(0, block_both), df("2", power_db=(-10.0,), burst=1, capture="all")
    notes.note = (told := []).append
    run = sdrcoop.run(line((0, 1)), experiment, tmp_path, observer=notes)
    assert (run.finished, run.points[0].packets) == (True, 14)
    assert "A capture cannot be saved" in events(run, "captures_full")[0].message
    assert "its report was not written" in told[-1]


def test_a_locked_log_says_to_close_the_other_program(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "BUSY_S", 0.05)
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as other:

        def lock():
            other.execute("ATTACH ? AS run", (str(tmp_path / "run.sqlite"),))
            other.execute("BEGIN IMMEDIATE")

        with pytest.raises(sdrcoop.StorageError, match=r"another program has locked run.sqlite.*Close that"):
            simulate(tmp_path, observer=When(1, lock))
    assert simulate(tmp_path, resume=True).points[0].packets == 512


def test_a_half_read_table_leaves_a_whole_log(tmp_path):
    held = []

    def read_one():
        held.append(sdrcoop.read_run(tmp_path / "run").blocks())
        next(held[0])

    simulate(tmp_path / "run", observer=When(2, read_one))
    (tmp_path / "run.sqlite").write_bytes((tmp_path / "run" / "run.sqlite").read_bytes())
    assert sdrcoop.read_run(tmp_path).finished


def test_another_programs_open_read_is_a_warning_that_says_what_to_keep(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "journal_mode", lambda _: "WAL")
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as other:

        def read():
            other.execute("ATTACH ? AS run", (str(tmp_path / "run.sqlite"),))
            other.execute("BEGIN")
            other.execute("SELECT * FROM run.meta")

        observer = When(1, read)
        observer.note = (told := []).append
        simulate(tmp_path, observer=observer)
    assert "still in run.sqlite-wal" in told[-1]


@pytest.mark.parametrize(("kind", "mode"), [("ext4", "wal"), ("nfs4", "truncate"), ("cifs", "truncate")])
def test_the_write_ahead_log_is_used_on_local_disks_only(tmp_path, monkeypatch, kind, mode):
    out = tmp_path.resolve() / "a share"
    mounts = tmp_path / "mounts"
    mounts.write_text(
        f"/dev/a / ext4 rw 0 0\nserver:/x {str(out).replace(' ', chr(92) + '040')} {kind} rw 0 0\n"
    )
    monkeypatch.setattr(folder, "_MOUNTS", mounts)
    seen = []

    def look():
        seen.append(
            ((out / "run" / "run.sqlite-wal").exists(), len(list(sdrcoop.read_run(out / "run").blocks())))
        )

    assert simulate(out / "run", observer=When(1, look)).finished
    assert seen == [(mode == "wal", 1)]


def test_a_unc_path_has_no_host_in_its_uri():
    assert folder.read_only_uri(PureWindowsPath(r"\\nas\lab\a #1")) == "file:////nas/lab/a%20%231?mode=ro"
    assert folder.read_only_uri(PureWindowsPath(r"C:\runs\a")) == "file:///C:/runs/a?mode=ro"


def test_a_file_managers_hidden_files_are_ignored_and_any_other_is_named(tmp_path):
    (tmp_path / ".DS_Store").touch()
    (tmp_path / ".notes").touch()
    experiment = df("2", power_db=(-10.0,), burst=1, capture="all")
    with pytest.raises(sdrcoop.InputError, match=r"holds '\.notes'"):
        sdrcoop.run(line((0, 1)), experiment, tmp_path)
    (tmp_path / ".notes").unlink()
    sdrcoop.run(line((0, 1)), experiment, tmp_path, report=False)
    (tmp_path / "iq" / "._burst00000001-position1.sigmf-meta").write_bytes(b"\0\5\26\7")
    assert [row.replayed == row.live for row in sdrcoop.replay(tmp_path)] == [True]


def test_an_emptied_log_is_not_resumed_over_the_results_that_survive(tmp_path):
    simulate(tmp_path)
    (tmp_path / "run.sqlite").write_bytes(b"")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(sdrcoop.InputError, match=r"run.sqlite is empty.*'ber.csv'"):
        simulate(tmp_path, resume=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_spare_radios_serial_does_not_stand_in_the_way_of_resuming(tmp_path):
    def with_serial(serial):
        testbed = line((0, 1))
        return structs.replace(
            testbed, nodes=(structs.replace(testbed.nodes[0], serial=serial), testbed.nodes[1])
        )

    experiment = df("2", power_db=(-10.0,), burst=1, packets=28)
    with pytest.raises(KeyboardInterrupt):
        sdrcoop.run(with_serial("aa"), experiment, tmp_path, observer=When(1, interrupt))
    assert sdrcoop.run(with_serial("bb"), experiment, tmp_path, resume=True, report=False).finished


def test_a_run_says_how_long_it_will_take_before_it_starts(tmp_path):
    observer = When(0, interrupt)
    observer.note = (told := []).append
    with pytest.raises(KeyboardInterrupt):
        sdrcoop.run(line((0, 1)), df("2", packets=10**12), tmp_path, observer=observer)
    assert "5,000,000,000,000 packets" in told[-1]
    assert told[-1].endswith(" years.")
