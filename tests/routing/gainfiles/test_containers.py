"""Workbooks, JSON, .npz files and TOSSIM topologies, and the files that are refused by name."""

import gzip
import io
import json
import zipfile

import numpy as np
import pytest
from openpyxl import Workbook

from sdrcoop.bench import gainfiles as bench
from sdrcoop.errors import InputError
from sdrcoop.routing.gainfiles import jsonfile, workbook
from tests.routing.gainfiles.samples import (
    DBM,
    LOSS_DB,
    NAN,
    NOISE,
    PATH,
    SNR_DB,
    as_list,
    assert_is,
    links_of,
    saved,
)

LINKS = links_of(SNR_DB)
ROWS = [("tx", "rx", "SNR (dB)"), *LINKS]
RECORDS = [{"tx": tx, "rx": rx, "snr_db": snr_db} for tx, rx, snr_db in LINKS]
COLUMNS = {key: [record[key] for record in RECORDS] for key in RECORDS[0]}


def matrix(values):
    return [[None if np.isnan(value) else value for value in row] for row in values.tolist()]


def nested(leaf):
    return {tx: {rx: leaf(snr_db) for sender, rx, snr_db in LINKS if sender == tx} for tx in "abc"}


def book(hidden=(), **sheets):
    made = Workbook()
    made.remove(made.active)
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    return saved(made.save)


def edited(data, old, new, part="xl/worksheets/sheet1.xml"):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as source,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as copy,
    ):
        assert old in source.read(part)
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new) if name == part else source.read(name))
    return file.getvalue()


def zipped(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "")
    return file.getvalue()


def test_a_workbook_is_read_as_its_cells(read):
    assert_is(read(book(Links=[["Sounding, May"], [], *([None, *row] for row in ROWS)])), "abc")
    assert_is(read(gzip.compress(book(Empty=[], Notes=[["by", "me"]], Links=ROWS))), "abc")
    assert_is(read(book(hidden=["Old"], Links=ROWS, Old=ROWS[:3])), "abc")
    table = [[None, 1, 2, 3], *([node, *row] for node, row in enumerate(matrix(LOSS_DB), 1))]
    assert_is(read(book(PathLoss=table), **PATH), "123")
    assert_is(read(edited(book(Links=ROWS), b'ref="A1:C6"', b'ref="A1:C2"')), "abc")


def test_one_of_several_sheets_must_be_chosen(read):
    content = book(May=ROWS[:3], June=ROWS)
    assert_is(read(content, table="june"), "abc")
    with pytest.raises(InputError, match=r"'May', 'June' could each.*--table"):
        read(content)
    with pytest.raises(InputError, match="no sheet 'July'"):
        read(content, table="July")


def test_a_formula_counts_by_its_result_and_never_as_an_absent_link(read):
    content = book(Links=[*ROWS[:-1], ("c", "b", "=3+4")])
    with zipfile.ZipFile(io.BytesIO(content)) as archive:  # Its spelling depends on the XML library.
        empty = b"<v />" if b"<v />" in archive.read("xl/worksheets/sheet1.xml") else b"<v></v>"
    assert_is(read(edited(content, empty, b"<v>7</v>")), "abc")
    for uncalculated in (content, edited(content, empty, b"<v>0</v>")):
        with pytest.raises(InputError, match=r"row 6: '=3\+4'.*without its result"):
            read(uncalculated)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 2**20, "limit of 1 MiB"),
        (b"<sheetData>", b"<sheetData>" + b"<c />" * 1001, "limit of 1,000 cells"),
        (b'r="C6"', b'r="XFD6"', "rows times its columns"),
        (b'<row r="6"', b'<row r="999999999"', "rows times its columns"),
        (b"<worksheet", b'<!DOCTYPE x [<!ENTITY a "b">]><worksheet', "not a workbook that can be read"),
        (b"</sheetData>", b"", "not a workbook that can be read"),
    ],
    ids=["bytes", "cells", "columns", "rows", "entities", "damaged"],
)
def test_a_workbook_over_a_limit_or_damaged_is_refused(read, monkeypatch, old, new, message):
    for name, limit in (("MAX_WORKBOOK_BYTES", 2**20), ("MAX_CELLS", 1000), ("MAX_AREA", 5000)):
        monkeypatch.setattr(workbook, name, limit)
    with pytest.raises(InputError, match=message):
        read(edited(book(Links=ROWS), old, new))


@pytest.mark.parametrize(
    ("document", "options"),
    [
        (RECORDS, {}),
        ([{"colour": "#f00", "at": [1, 2], **record} for record in RECORDS], {}),
        ([*RECORDS, {"tx": "c", "rx": "a", "snr_db": None}, {"rx": "a", "tx": "c"}], {}),
        ({"nodes": [{"id": "a"}], "about": {"by": "me"}, "links": RECORDS}, {}),
        ({"run": {"old": RECORDS[:2], "new": RECORDS}}, {"table": "new"}),
        ([{"tx": tx, "heard": [{"rx": rx, "snr_db": [db - 1, db + 1]}]} for tx, rx, db in LINKS], {}),
        ([{"a": {"id": t}, "b": r, "snr_db": db} for t, r, db in LINKS], {"columns": "tx=a.id,rx=b"}),
        (COLUMNS, {}),
        ({key: dict(enumerate(column)) for key, column in COLUMNS.items()}, {}),
        (dict(enumerate(RECORDS)), {}),
        ({"columns": ROWS[0], "index": [0, 1, 2, 3, 4], "data": LINKS}, {}),
        (ROWS, {}),
        (LINKS, {"columns": "tx=1,rx=2,value=3", "units": "db"}),
        ({"names": list("abc"), "snr_db": matrix(SNR_DB)}, {}),
        ({"names": list("abc"), "pathLoss": matrix(LOSS_DB)}, PATH),
        (nested(float), {}),
        ({"date": "May", "snr": nested(lambda db: [db - 1, NAN, db + 1])}, {}),
        (nested(lambda db: {"rssi": db - 90, "noise": -90}), {}),
        (nested(lambda db: [{"rssi": db - 90, "crc": True}, {"rssi": -5, "crc": False}]), NOISE),
        (nested(lambda db: [[3, db], [4, db]]), {"columns": "value=2", "units": "db"}),
    ],
)
def test_json_in_each_shape(read, document, options):
    for indent in (None, 2):
        assert_is(read(json.dumps(document, indent=indent), **options), "abc")


def test_json_lines_a_bare_matrix_and_positions(read):
    assert_is(read("\n".join(map(json.dumps, RECORDS))), "abc")
    assert_is(read(json.dumps(matrix(SNR_DB))), "123")
    assert_is(read('{"a": {"x": 0, "y": 0}, "b": {"x": 6, "y": 8}}'), "ab", [[NAN, -20], [-20, NAN]])


def test_json_that_may_be_transposed_or_undirected_is_reported(read, caplog):
    columns = {
        rx: dict(zip("abc", column, strict=True)) for rx, column in zip("abc", matrix(SNR_DB.T), strict=True)
    }
    read(json.dumps(columns))
    assert "--columns tx=rx,rx=tx" in caplog.text
    assert_is(read(json.dumps(columns), columns="tx=rx,rx=tx"), "abc")
    read(json.dumps({"directed": False, "links": RECORDS}))
    assert "undirected" in caplog.text


def test_json_over_a_limit_is_refused_but_a_long_trace_is_not(read, monkeypatch):
    monkeypatch.setattr(jsonfile, "MAX_JSON_CHARACTERS", 50)
    with pytest.raises(InputError, match="limits for JSON"):
        read(json.dumps(RECORDS))
    assert_is(read('{"site": {"nodes": 3}}\n' + as_list("src,dst,mean_rssi", DBM), **NOISE), "abc")


def test_a_npz_file_may_name_its_nodes(read):
    assert_is(read(saved(np.savez, SNR_DB)), "123")
    content = saved(np.savez_compressed, snr_db=SNR_DB, std=np.ones((3, 3)), names=list("abc"), fs=1e6)
    assert_is(read(content), "abc")


def test_a_tossim_topology_has_each_receivers_noise(read):
    floors = {"1": -95, "2": -100, "3": -105}
    gains = [f"gain {tx}\t{rx}\t{snr_db + floors[rx]}\n" for tx, rx, snr_db in links_of(SNR_DB, "123")]
    gains[-3:] = [line.replace(" ", "\t") for line in gains[-3:]]
    noises = [f"noise\t{node}\t{dbm}\t4.0\n" for node, dbm in floors.items()]
    assert_is(read("".join(["# x y\n", *gains, *noises])), "123")
    assert_is(read("".join(noises + gains), tx_power_dbm=-5), "123", SNR_DB - 5)
    assert_is(read("".join(gains + noises[1:]), noise_dbm=-95), "123")
    with pytest.raises(InputError, match=r"lacks at line 3.*--noise-dbm"):
        read("".join(gains + noises[1:]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5.*CSV.*JSON"),
        (b"MATLAB 7.3 MAT-file".ljust(512, b"\0") + b"\x89HDF\r\n", "MATLAB 7.3.*-v7"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xls workbook.*\.xlsx"),
        (zipped("content.xml"), r"\.ods"),
        (zipped("links.csv"), "zip archive of 'links.csv'"),
        (zipped("links.csv")[:-9], "damaged or incomplete"),
        (zipped("gains.npy"), "not a .npz file"),
        (saved(np.savez, h=np.ones((2, 2, 4))), "2×2×4"),
        (saved(np.savez, h=np.full((2, 2), None)), "2×2 object"),
        ("gain 1 2 -80\ngain 2 1\ngain 2 3 -80\n", "line 2 of this TOSSIM topology"),
        ("gian 1 2 -80\ngain 2 1 -80\ngain 2 3 -80\n", "line 1 of this TOSSIM topology"),
        ("gain 1 2 -80\nnoise 2 -99 4\nnoise 2 -90 4\n", "second noise floor"),
        (json.dumps(RECORDS)[:-5], "not valid JSON"),
        ('{"a": {"b": 1}, "a": {"c": 2}}', "'a' twice"),
        ('{"a": {"b": 1, "noise": -99}, "b": {"a": 2}}', "'noise' stands where a receiver"),
        ('{"a": {"rssi": -70}, "b": {"rssi": -80}}', "hold no links"),
        ('{"units": "dBm", "m": [[0, -20], [-21, 0]]}', "labelled 'dbm'"),
        ('{"tx": ["a", "b"], "rx": ["b"], "snr_db": [1, 2]}', "differ in length"),
        ('[{"tx": "a", "rx": "b", "snr_db": true}]', "record 1: 'True' is not a number"),
        (json.dumps(nested(lambda db: [[3, db]])), "several numbers.*value=NUMBER"),
        (json.dumps([{f"k{key}": 1} for key in range(1001)]), "limits for JSON"),
        ("[" * 100_000, "nested deeper"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_refusal_names_the_form_and_the_fault(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_benchmark_reads_each_form():
    figures = bench.form_scaling(rows=20, factor=2)
    assert {form: each["large_rows"] for form, each in figures.items()} == dict.fromkeys(
        ("workbook", "json_records", "json_nested"), 40
    )


@pytest.mark.slow
def test_each_real_limit_refuses():
    assert len(bench.limit_refusals()) == 6
