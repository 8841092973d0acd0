import gzip
import io

import numpy as np
import pytest
from scipy.io import savemat

from sdrcoop.errors import InputError
from tests.routing.gainfiles.samples import NAN, SNR_DB, assert_is, saved

LINKS = "tx,rx,snr_db\na,b,19.5\na,c,-3.25\nb,a,18\nb,c,21.125\nc,b,7\n"
POWERS = "src,dst,rssi\na,b,-80.5\na,c,-103.25\nb,a,-82\nb,c,-78.875\nc,b,-93\n"
NAMED = "tx,a,b,c\na,,19.5,-3.25\nb,18,,21.125\nc,,7,\n"
BARE = ",19.5,-3.25\n18,,21.125\n,7,\n"
CAMPAIGN = """\
tx,rx,snr_db,rx_power_dbfs,noise_dbfs,cfo_hz,heard,detection_limit_db,snr_std_db,rx_power_dbm,noise_dbm,frequency_hz,sounding
a,a,47,-10,-57,0,1,-20,0.1,-50,-97,915000000.0,1
a,b,10,-40,-57,120,1,-20,0.1,-80,-97,915000000.0,1
b,a,,-78,-57,,0,-20,,-118,-97,915000000.0,1
a,b,14,-40,-57,120,1,-20,0.1,-80,-97,914999998.0,2
a,b,3,-40,-57,120,1,-20,0.1,-80,-97,2400000000.0,3
"""


SPELLINGS = {
    "plain": lambda text: text,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "padded": lambda text: text.replace(",", " , "),
    "quoted decimal commas": lambda text: "".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) + "\n"
        for line in text.splitlines()
    ),
    "title": lambda text: "Sounding from a to b\n\n" + text,
    "spreadsheet title": lambda text: "Lab 2,,\n,,\n" + text,
    "Excel's separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "comments": lambda text: "# tx 3 May\n" + text + "# end\n",
    "empty rows": lambda text: text.replace("\n", "\n\n") + ",,\n",
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "typographic minus": lambda text: text.replace("-", "−"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_each_form_reads_the_same_however_it_was_saved(read, spell):
    assert_is(read(spell(LINKS)), "abc")
    assert_is(read(spell(POWERS), noise_dbm=-100), "abc")
    assert_is(read(spell(NAMED)), "abc")
    assert_is(read(spell(BARE)), "123")
    line = read(spell("name,x,y\nsrc,-0.5,0\nx,1.5,0\nfar,1.5,4\n"), path_loss_exponent=4, snr_at_1m_db=10)
    assert line.names == ("src", "x", "far")
    np.testing.assert_allclose(line.snr[1], [10 / 2**4, 0, 10 / 4**4])


@pytest.mark.parametrize(
    "header",
    ["TX,RX,SNR (dB)", "From,To,SNR [dB]", "Source,Destination,Mean SNR in dB", "# tx_node,rx_node,snr-dB"],
)
def test_headers_as_people_write_them(read, header):
    assert_is(read(LINKS.replace("tx,rx,snr_db", header)), "abc")


@pytest.mark.parametrize("header", ["tx  rx  SNR (dB)", "# tx rx snr_db"])
def test_columns_aligned_with_spaces(read, header):
    assert_is(read(LINKS.replace("tx,rx,snr_db", header).replace(",", "   ")), "abc")


@pytest.mark.parametrize("absent", ["", "NaN", "n/a", "#N/A", "-inf", "-999"])
def test_ways_to_say_no_link(read, absent):
    assert_is(read(f"{LINKS}c,a,{absent}\n"), "abc")
    assert_is(read(NAMED.replace("c,,", f"c,{absent},")), "abc")


def test_the_order_of_rows_and_columns_does_not_matter(read):
    assert_is(read("snr_db,note,rx,tx\n7,,b,c\n21.125,x,c,b\n18,,a,b\n-3.25,,c,a\n19.5,,b,a\n"), "abc")
    assert_is(read(",A,B,C\nc,,7,\na,,19.5,-3.25\nb,18,,21.125\n"), "abc")
    assert read("tx rx snr_db\nn10 n9 1\nn9 n2 1\n").names == ("n2", "n9", "n10")


def test_repeated_links_are_averaged_in_db_over_the_rows_that_heard_them(read):
    assert_is(read("tx,rx,snr_db\n1,2,10\n1.0,2.0,30\n1,2,\n"), "12", [[NAN, 20], [NAN, NAN]])


def test_each_receiver_may_have_its_own_noise(read):
    text = "tx,rx,rx_power_dbm,Noise floor (dBm)\na,b,-70,-100\nb,a,-70 dBm,-95\n"
    assert_is(read(text), "ab", [[NAN, 30], [25, NAN]])


def test_a_campaigns_own_file_is_read_one_frequency_at_a_time(read):
    assert_is(read(CAMPAIGN, frequency_hz=915e6), "ab", [[NAN, 12], [NAN, NAN]])
    assert_is(read(CAMPAIGN, frequency_hz=2.4e9), "ab", [[NAN, 3], [NAN, NAN]])


def test_a_k7_trace_is_averaged_over_its_channels_unless_one_is_chosen(read):
    trace = gzip.compress(
        b'{"node_count": 2, "channels": [11, 12]}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n'
        b"2018-01-11 16:33:07,0,4,11,-60,1.0,\n2018-01-11 16:33:08,0,4,12,-70,1.0,\n"
        b"2018-01-11 16:33:09,4,0,,,0.0,\n"
    )
    assert_is(read(trace, noise_dbm=-100), "04", [[NAN, 35], [NAN, NAN]])
    assert_is(read(trace, noise_dbm=-100, channel=12), "04", [[NAN, 30], [NAN, NAN]])
    with pytest.raises(InputError, match=r"channel 13\. Choose from: 11, 12"):
        read(trace, noise_dbm=-100, channel=13)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("a,b,c\n" + BARE, "abc"),
        ("a,,19.5,-3.25\nb,18,,21.125\nc,,7,\n", "abc"),
        ('"a" "b" "c"\n"a" NA 19.5 -3.25\n"b" 18 NA 21.125\n"c" NA 7 NA\n', "abc"),
        (",0,1,2\n0,,19.5,-3.25\n1,18,,21.125\n2,,7,\n", "012"),
        ("0,1,2\n" + BARE, "012"),
        (",src,dst,x\nsrc,,19.5,-3.25\ndst,18,,21.125\nx,,7,\n", ["src", "dst", "x"]),
        ("47,19.5,-3.25\n18,46,21.125\nNaN,7,48\n", "123"),
        (saved(np.savetxt, SNR_DB).decode(), "123"),
    ],
)
def test_square_tables_with_and_without_names(read, text, names):
    assert_is(read(text), names)


def test_a_node_that_reaches_no_one_keeps_its_number(read):
    assert_is(read(",,\n25,,\n9,38,\n"), "123", [[NAN] * 3, [25, NAN, NAN], [9, 38, NAN]])


def test_padding_never_shifts_a_random_table(read):
    rng = np.random.default_rng(1)
    for _ in range(200):
        size = rng.integers(3, 6)
        snr_db = rng.uniform(2, 40, (size, size)).round(2)
        snr_db[rng.random(snr_db.shape) < 0.2] = NAN
        snr_db[rng.integers(size - 1)] = NAN
        snr_db[-1, 0], snr_db[-1, 1] = 11.5, 12.5
        np.fill_diagonal(snr_db, NAN)
        pad = "," * rng.integers(2)
        rows = [",".join("" if np.isnan(db) else str(db) for db in row) + pad for row in snr_db]
        blank = "," * (size - 1) + pad
        text = "\n".join(["Title" + blank, blank][: rng.integers(3)] + rows + [blank] * rng.integers(3))
        try:
            network = read(text)
        except InputError as error:
            assert "could be spacing" in error.args[0]  # noqa: PT017
        else:
            np.testing.assert_allclose(network.snr[:size, :size], np.nan_to_num(10 ** (snr_db / 10)))


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (SNR_DB, {}),
        (SNR_DB - 100, {"units": "dbm", "noise_dbm": -100}),
        (10 ** (SNR_DB / 10), {"units": "linear"}),
    ],
)
def test_tables_in_each_container_and_unit(read, values, options):
    for content in (
        saved(np.save, values),
        saved(np.save, np.asfortranarray(values)),
        saved(savemat, {"G": values, "fs": 2e6}),
        saved(savemat, {"snr_db": values, "other": np.ones((3, 3))}),
        saved(np.savetxt, values),
    ):
        assert_is(read(content, **options), "123")


def test_grouped_digits_are_read_where_the_file_settles_the_mark(read):
    for text in ("a;b;1.234,5\nb;a;2,000", "a;b;1,234.5\nb;a;2.000", "a;b;1 234,5\nb;a;2"):
        np.testing.assert_allclose(read("tx;rx;snr_linear\n" + text).snr, [[0, 1234.5], [2, 0]])


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        ("0,10,0\n10,0,20\n0,20,0\n", {}, "link of 0 dB"),
        ("1,2,10\n2,3,12\n1,3,5\n", {}, "needs its header"),
        (",,\n25,,\n9,38,\n", {}, "empty row on line 1"),
        ("Lab run\n\nNaN 10\n12 NaN\n", {}, "read as a title"),
        (LINKS, {"noise_dbm": -100}, "noise that was given is not used"),
        (",30,20\n30,,25\n20,25,\n", {}, "read as SNRs"),
    ],
)
def test_a_doubtful_reading_is_reported(read, caplog, content, options, note):
    read(content, **options)
    assert note in caplog.text


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no table of numbers"),
        ("tx,rx,snr_db\n", {}, "no links"),
        (POWERS, {}, "--noise-dbm"),
        (LINKS.replace("snr_db", "snr"), {}, "'snr' could be SNR in dB, linear SNR or dBm"),
        (LINKS.replace("snr_db", "gain_db"), {}, "--units"),
        (LINKS.replace("snr_db", "pdr"), {}, "none of the columns"),
        (LINKS, {"units": "linear"}, "contradicts"),
        (POWERS.replace("rssi", "snr_db"), {}, "look like dBm"),
        ("tx,rx,rssi\na,b,70\n", {"noise_dbm": -100}, "line 2: 70 dBm is over a watt"),
        (LINKS + "c,a,1,5\n", {}, "line 7 has 4 cells"),
        (LINKS + "c,a,#DIV/0!\n", {}, "line 7: '#DIV/0!' is not a number"),
        (LINKS + "c,a,1_0\n", {}, "not a number"),
        (LINKS + "c,a,inf\n", {}, "line 7: inf is over 200 dB"),
        (LINKS + "c,,3\n", {}, "line 7, 'c,,3', lacks"),
        (LINKS + "C,a,3\n", {}, "'c' and 'C' could be one node or two"),
        (LINKS + "%d,a,3\na,%d,3\n", {}, "starts as a comment does"),
        (LINKS + "=1+1,a,3\n", {}, "formula"),
        ("tx,src,rx,snr_db\na,a,b,1\n", {}, "'tx' and 'src' mean the same"),
        ("tx;rx;snr_linear\na;b;1,234\n", {}, "could mark decimals or thousands"),
        ("tx;rx;snr_linear\na;b;1.234\nb;a;0,5\n", {}, "could mark decimals or thousands"),
        (LINKS, {"channel": 11}, "no channel column"),
        (CAMPAIGN, {}, "several frequencies.*915000000, 2400000000"),
        (CAMPAIGN, {"frequency_hz": 868e6}, "no link was heard at 868000000 Hz"),
        ("NaN,-70\n-72,NaN\n", {}, "look like dBm"),
        ("0,0.25\n0.5,0\n", {}, "may be linear"),
        ("0,2500\n30,0\n", {}, "--units linear"),
        ("RSSI (dBm)\n0,-20\n-25,0\n", {}, "labelled 'dbm'"),
        (BARE, {"noise_dbm": -100}, "--units"),
        (BARE, {"units": "dbm"}, "--noise-dbm"),
        (BARE, {"units": "linear"}, "linear SNR of -3.25"),
        ("0,-70,0\n-70,0,-80\n0,-80,0\n", {"units": "dbm", "noise_dbm": -100}, "exactly 0 dBm"),
        (NAMED.replace("tx", "rx\\tx"), {}, "rows receive"),
        (NAMED.replace("\nc", "\nd"), {}, "differ in 'd'"),
        (NAMED.replace("19.5", "high"), {}, "line 2: 'high' is not a number"),
        (BARE.replace("-3.25", "weak").replace(",19", "0,19"), {}, "line 1: 'weak' is not a number"),
        ("0,10,20\n10,0\n20,30,0\n", {}, "line 2, .* has 2 cell"),
        ("0,10,20\n10,0,30\n", {}, "not a square table"),
        ("0,1,2\n1,0,15\n2,15,0\n", {}, "numbers or their SNRs"),
        ("i,j,q\n1,2,10\n2,3,20\n1,3,5\n", {}, "a header that is not known"),
        ("name,x (cm),y (cm)\na,0,0\nb,1,1\n", {}, "not x, y or z in metres"),
        ("name,x,y\na,0,0\nb,0,\n", {}, "line 3: a coordinate is missing"),
        ("name,x,y\na,0,0\nb,1,1\nTotal,1,2\n", {}, "summary"),
        ("name,x\na,0\n", {}, "at least two nodes"),
        (saved(np.save, np.ones((2, 3))), {}, "square"),
        (saved(np.save, np.ones((2, 2), complex)), {}, "real numbers"),
        (saved(np.save, np.full((2, 2), None)), {}, "not a NumPy array of numbers"),
        (saved(np.save, SNR_DB)[:-8], {}, "not a NumPy array of numbers"),
        (saved(savemat, {"a": SNR_DB, "b": SNR_DB}), {}, "one called snr_db"),
        (saved(savemat, {"a": SNR_DB})[:-8], {}, "not a MATLAB file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_wrong_or_ambiguous_is_named_with_the_file(read, content, options, message):
    with pytest.raises(InputError, match=f"gains: .*{message}"):
        read(content, **options)


def test_too_many_nodes_are_refused_before_a_matrix_is_made(read):
    huge = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        huge, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    for content in (
        "tx,rx,snr_db\n" + "".join(f"{node},{node + 1},1\n" for node in range(5000)),
        "name,x\n" + "".join(f"n{node},{node}\n" for node in range(5001)),
        ",".join(["10"] * 3000),
        huge.getvalue(),
    ):
        with pytest.raises(InputError, match=r"limit"):
            read(content)
