import sqlite3
from contextlib import closing

import msgspec
import numpy as np
import pytest

from sdrcoop.config import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.relay import make_plan
from sdrcoop.results import Block, Link, Probe, Scheme, Sounding, read_run, schema
from sdrcoop.results.export import write_tables
from sdrcoop.results.log import RunLog
from sdrcoop.results.soundings import moved_links
from sdrcoop.routing import read_gains
from tests.support import table

ODD = 'Küche 2, "a"; \');DROP TABLE links --'


PLAN = msgspec.json.encode(make_plan(np.ones((2, 2)), CodeConfig(), strategy="sh", messages=2)).decode()


def start(folder, settings=None, **options):
    return RunLog(folder, "simulate", settings or {"seed": 1}, {"experiment": {"duplex": "full"}}, **options)


def sounding(*links):
    return Sounding(purpose="given", time=0.0, names=(ODD, "b"), links=links)


def fill(log):
    log.add_sounding(
        sounding(Link(tx=ODD, rx="b", snr_db=3.0), Link(tx="b", rx=ODD, detection_limit_db=-21.0))
    )
    scheme = log.add_scheme(
        Scheme(slot=0, sounding=1, strategy="sh", route=(ODD, "b"), codewords="independent", window=None,
               coherent=False, rate=1.0, limit_db=-3.0, bottleneck="b", dropped=(), payload_bits=1000,
               packet_symbols=1024, plan=PLAN)
    )  # fmt: skip
    for complete in (False, True):
        burst = log.begin_burst(scheme.id, -2.0, 0)
        counts = {"packets": 14, "packet_errors": 2, "bit_errors": 70, "bit_errors_squared": 2500}
        log.add_blocks([Block(burst=burst, block=k, node="b", message=k, **counts) for k in range(2)])
        if complete:
            log.complete_burst(burst, 1.0)


@pytest.fixture
def folder(tmp_path):
    with closing(start(tmp_path / "run")) as log:
        fill(log)
    return tmp_path / "run"


def test_only_complete_bursts_count_and_none_can_count_twice(folder):
    run = read_run(folder)
    assert [(p.packets, p.packet_errors, p.bits, p.ber) for p in run.points] == [(28, 4, 28000, 0.005)]
    assert ([burst.complete for burst in run.bursts()], len(list(run.blocks()))) == ([False, True], 2)
    with closing(start(folder, resume=True)) as log, pytest.raises(sqlite3.IntegrityError):
        log.complete_burst(1, 1.0)


def test_an_abandoned_burst_leaves_no_trace_in_what_a_resumed_run_goes_by(folder):
    with closing(start(folder, resume=True)) as log:
        (scheme,) = log.schemes()
        for limit_db, complete in ((1.0, True), (9.0, False)):
            probes = [Probe(tx=ODD, rx="b", snr_db=limit_db, snr_std_db=0.1)]
            burst = log.begin_burst(scheme.id, 0.0, 0, nominal_db=-1.0, limit_db=limit_db, probes=probes)
            log.add_blocks([Block(burst=burst, block=0, node="b", message=0, packets=14)])
            if complete:
                log.complete_burst(burst, 1.0, next_step=5)
        assert log.tallies(scheme) == {-2.0: (1, 28, 4), -1.0: (1, 14, 0)}
        assert [limit_db for limit_db, _ in log.recent_limits(scheme, 9)] == [1.0]
        assert [probe.snr_db for probe in log.probes_since(log.last_sounding())] == [1.0]


def test_the_tables_keep_their_promised_columns_and_odd_names(folder):
    write_tables(read_run(folder))
    heard, unheard = table(folder / "gains.csv")
    assert ",".join(heard).startswith("tx,rx,snr_db,rx_power_dbfs,noise_dbfs,cfo_hz,")
    assert (heard["tx"], heard["snr_db"], unheard["snr_db"], unheard["heard"]) == (ODD, "3.0", "", "false")
    (row,) = table(folder / "ber.csv")
    assert ",".join(row).startswith(
        "strategy,route,power_db,node,bits,bit_errors,ber,packets,packet_errors,per,"
    )
    assert row["route"] == f"{ODD}>b"
    assert float(row["ber_low"]) < 0.005 < float(row["ber_high"])


@pytest.mark.parametrize(
    "names", [(ODD, "b"), ("tx", "rx"), ("NaN", "n/a"), ("1.5", "2e3"), ("a;b", "c|d\\")]
)
def test_gains_csv_reads_back_as_a_gain_file(tmp_path, names):
    links = Link(tx=names[0], rx=names[1], snr_db=3.0), Link(tx=names[1], rx=names[0])
    with closing(start(tmp_path)) as log:
        log.add_sounding(Sounding(purpose="route", time=0.0, names=names, links=links))
    write_tables(read_run(tmp_path))
    assert read_gains(tmp_path / "gains.csv").subset(names).snr.round(3).tolist() == [[0, 1.995], [0, 0]]


def test_a_run_can_be_read_while_it_is_written_but_not_written_twice(tmp_path):
    with closing(start(tmp_path)) as log:
        fill(log)
        assert not read_run(tmp_path).finished
        with pytest.raises(InputError, match="in use by a running sdrcoop"):
            start(tmp_path, resume=True)


def test_a_folder_with_anything_in_it_is_left_as_it_is(folder, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    for target, resume, cause in [
        (folder, False, "holds a run"),
        (tmp_path, True, "is not empty"),
        (tmp_path / "notes.txt", False, "cannot use"),
    ]:
        with pytest.raises(InputError, match=cause):
            start(target, resume=resume)
    assert sorted(tmp_path.rglob("*")) == before


def test_resuming_names_the_setting_that_changed_and_allows_new_ones(folder):
    with pytest.raises(InputError, match="seed was 1 and is now 2"):
        start(folder, {"seed": 2}, resume=True)
    with closing(start(folder, {"seed": 1, "added_by_a_later_release": 5}, resume=True)) as log:
        assert log.resumed


def test_a_run_that_measured_nothing_frees_its_folder(tmp_path):
    start(tmp_path).close()
    assert not list(tmp_path.iterdir())


def test_an_older_log_is_migrated_in_memory_to_read_and_on_disk_to_resume(folder, monkeypatch):
    def version():
        with closing(sqlite3.connect(folder / "run.sqlite")) as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    old = version()
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "UPDATE links SET snr_db = snr_db + 1"])
    assert (read_run(folder).soundings[0].links[0].snr_db, version()) == (4.0, old)
    start(folder, resume=True).close()
    assert (read_run(folder).soundings[0].links[0].snr_db, version()) == (4.0, old + 1)
    monkeypatch.undo()
    with pytest.raises(InputError, match="Upgrade sdrcoop"):
        read_run(folder)


def test_another_file_is_not_taken_for_a_log(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        read_run(tmp_path)
    (tmp_path / "run.sqlite").write_text("not a database, but long enough to be looked at" * 9)
    for opener in (read_run, lambda path: start(path, resume=True)):
        with pytest.raises(InputError, match="not a database"):
            opener(tmp_path)


@pytest.mark.parametrize(
    ("before", "after", "moved"), [(10, 10.3, False), (10, 10.5, True), (10, None, True), (-21, None, False)]
)
def test_a_link_has_moved_only_if_noise_cannot_explain_it(before, after, moved):
    a, b = ([Link(tx="a", rx="b", snr_db=db, detection_limit_db=-21.0)] for db in (before, after))
    assert bool(moved_links(a, b)) == bool(moved_links(b, a)) == moved
