"""Units, columns, failed rows, and the checks that every form shares."""

import math
import re

import numpy as np
import pytest
from scipy.io import savemat

from sdrcoop.errors import InputError
from sdrcoop.routing import GainFileOptions
from sdrcoop.routing.gainfiles import read_and_describe
from tests.routing.gainfiles.samples import (
    CHANNELS,
    DBM,
    LOSS_DB,
    NAN,
    NOISE,
    PATH,
    SNR_DB,
    as_list,
    as_table,
    assert_is,
    links_of,
    saved,
)

SNRS, POWERS = as_list("tx,rx,snr_db", SNR_DB), as_list("tx,rx,rssi", DBM)


def short(value):
    return "" if isinstance(value, bytes | dict) else value.split("\n")[0][:40]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (as_table(LOSS_DB), {"units": "loss", **PATH}),
        (as_table(LOSS_DB, "inf"), {"units": "loss", **PATH}),
        ("Path loss\n" + as_table(LOSS_DB), PATH),
        (as_table(-LOSS_DB), {"units": "gain", **PATH}),
        (as_table(10 ** (-LOSS_DB / 10)), {"units": "linear", **PATH}),
        (as_table(CHANNELS), PATH),
        (as_table(CHANNELS * 1e5).replace("j", "i").replace("(", "").replace(")", ""), {"units": "linear"}),
        (as_list("tx,rx,h", CHANNELS), PATH),
        (as_list("tx,rx,re,im", CHANNELS, "{0},{1},{2.real},{2.imag}"), PATH),
        (as_list("tx,rx,attenuation_db", LOSS_DB, "{},{},{} dB"), PATH),
        (as_list("tx,rx,channel_gain_db", -LOSS_DB), PATH),
        (as_list("tx,rx,path_loss,tx_power,noise", LOSS_DB, "{},{},{},10,-90"), {}),
        (as_list("tx,rx,power_dbm,rssi", DBM, "{},{},14,{}"), NOISE),
        (as_list("tx,rx,power_dbm", DBM), NOISE),
        (as_list("tx,rx,rssi,snr", SNR_DB, "{},{},-100,{}"), {"units": "db"}),
        (as_list("tx,rx,SINR (dB)", SNR_DB), {}),
        (as_list("tx,rx,Pegel (dBm)", DBM), {"columns": "value=pegel dbm", **NOISE}),
        (as_list("tx,rx,rssi,pdr", DBM, "{},{},{},0.5") + "c,a,-95,0.00\n", {"columns": "ok=pdr", **NOISE}),
        (as_list("rx,tx,snr_db", SNR_DB), {"columns": "tx=rx,rx=tx"}),
        (as_list("Von,Nach,Pegel", DBM), {"columns": "tx=von,rx=NACH,value=3", "units": "dbm", **NOISE}),
        (as_list("i,j,rssi,ok", DBM, "{},{},{},1") + "a,b,-3,0\n", {"columns": "tx=1,rx=2,value=3", **NOISE}),
        (as_list("Lab 2", SNR_DB, "9:00 {} {}\t{}"), {"columns": "tx=2,rx=3,value=4", "units": "db"}),
        (
            "c,a,lost" + as_list("", SNR_DB),
            {"columns": {"tx": 1, "rx": 2, "value": 3}, "units": "db", "missing": "lost"},
        ),
        (as_list("tx,rx,rssi,noise", DBM, "{},{},{},7"), {"columns": "noise=", **NOISE}),
        (as_list("tx,rx,snr_db,crc", SNR_DB, "{},{},{},0"), {"columns": "ok="}),
        (as_list("tx,rx,snr_db,gut", SNR_DB, "{},{},{},1") + "a,b,2,0\n", {"columns": "ok=gut"}),
        (as_list("tx,rx,snr_db,status,lost,error", SNR_DB, "{},{},{},0,1,1"), {}),
        (as_list("tx,rx,snr_db,freq", SNR_DB, "{},{},{},12") + "a,b,2,13\n", {"channel": 12}),
        (as_list("tx,rx,snr_db,note", SNR_DB, '{},{},{},"door, ""shut""\n\n# lights off"'), {}),
        (as_list("tx,rx,snr_db,note", SNR_DB, '{},{},{},"'), {}),
        (as_list("tx,rx,snr_db,note", SNR_DB, '{},{},{},"5 m away'), {}),
        (as_list('tx,rx,"SNR\n(dB)"', SNR_DB), {}),
        ("tx,a,b,c,notes\na,,19.5,-3.25,room 12\nb,18,,21.125,path loss high\nc,,7,\n", {}),
        (';site;a;b;c;who\na;roof;;19,5;-3,25;me\nb;lab;18;;21,125;"you,\nme"\nc;hall;;7;;\n', {}),
    ],
    ids=short,
)
def test_each_way_to_state_the_links_gives_the_same_network(read, content, options):
    assert_is(read(content, **options), "abc")


@pytest.mark.parametrize("save", [np.save, np.savetxt, lambda file, h: savemat(file, {"H": h})])
def test_complex_channels_are_amplitudes(read, caplog, save):
    assert_is(read(saved(save, CHANNELS), **PATH), "123")
    assert "read as transmitters" in caplog.text


def test_a_list_in_an_array_is_read_by_its_columns(read):
    rows = np.array(links_of(DBM, [1, 2, 3]))
    assert_is(read(saved(np.save, rows), columns="tx=1,rx=2,value=3", units="dbm", **NOISE), "123")


def test_a_placeholder_is_matched_in_single_precision_and_never_in_a_name(read):
    assert_is(read(saved(np.save, np.nan_to_num(SNR_DB, nan=99.9).astype("f4")), missing=99.9), "123")
    assert_is(read("tx,rx,snr_db\n0,1,0.0\n1,0,5\n", missing=0), "01", [[NAN, NAN], [5, NAN]])


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [("crc", 1, 0), ("CRC ok", "TRUE", "FALSE"), ("crc_error", 0, 1), ("status", "ok", "Timeout")],
)
def test_failed_rows_are_dropped_and_counted_with_whatever_names_they_hold(write, title, good, bad):
    text = as_list(f"tx,rx,rssi,{title}", DBM, f"{{}},{{}},{{}},{good}") + f"a,b,-20,{bad}\n?!,b,100,{bad}\n"
    network, account = read_and_describe(write(text + f"c,a,,{good}\n"), GainFileOptions(**NOISE))
    assert_is(network, "abc")
    assert account.as_text().endswith(
        f"5 rows used, 3 dropped (2 marked as failed by {title!r}, 1 without a value)"
    )


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        (SNRS + "a,b,19\na,b,20\na,b,-12\n", {}, "line 9, -12, is an outlier.* from 'a' to 'b' by 7.9 dB"),
        (SNRS + "a,b,-17\n", {}, "36 dB from the other value"),
        (as_table(SNR_DB, -128), {}, "exactly -128 dB"),
        (as_table(SNR_DB, 99), {}, "exactly 99 dB.*--missing 99"),
        (as_table(SNR_DB, 150), {}, "129 dB stronger than any other value"),
        (POWERS + "c,a,-20\nc,a,5\n", NOISE, "a very high power"),
        (as_table(SNR_DB + 36), {}, "may be path losses"),
        (as_list("tx,rx,snr_db", LOSS_DB), {}, "may be path losses"),
        (as_table(SNR_DB - 45), {}, "may be dBm"),
        (as_table(10 ** (-LOSS_DB / 10)), {"units": "linear"}, "If the values are path gains"),
        (as_list("tx,rx,rssi,snr", DBM, "{},{},{},3"), NOISE, "column 'snr' is the SNR"),
        (as_list("tx,rx,rssi,txpower", DBM, "{},{},{},0") + "a,b,-75,-5\n", NOISE, "several transmit powers"),
        (as_list("tx,rx,rssi,pdr", DBM, "{},{},{},1") + "c,a,-95,0.00\n", NOISE, "1 row.*ok=pdr"),
        ("id,lat,lon,rssi\n1,45,7,-80\n2,45.1,7,-90\n", {}, "'rssi' is not used"),
        (POWERS, {"noise_dbm": 90}, "sign lost"),
        (POWERS, PATH, "transmit power that was given is not used"),
        ('tx,rx,snr_db,note\na,b,1,"open\nb,c,2,shut"\n', {}, "lines that look like rows"),
        ("name,x,y\na,-0.12,51.5\nb,-0.13,51.51\n", {}, "degrees.*latitude=y,longitude=x"),
        ("name,x,y,z,height\na,0,0,0,1\nb,1,0,0,2\n", {}, "'height' is not used"),
    ],
    ids=short,
)
def test_a_doubt_is_reported(read, caplog, content, options, note):
    read(content, **options)
    assert re.search(note, caplog.text)


def test_fading_alone_raises_no_doubt(read, caplog):
    rng = np.random.default_rng(1)
    fades_db = 10 * np.log10(rng.exponential(size=(60, 3, 3)))
    read("tx,rx,rssi" + "".join(as_list("", DBM + fade_db) for fade_db in fades_db), **NOISE)
    read(as_table(LOSS_DB), units="loss", **PATH)
    read("name,x,y\na,0,0\nb,0.3,0.1\n")
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Path loss (dB)\n" + as_table(LOSS_DB), {"units": "db"}, "labelled as path losses"),
        (as_list("tx,rx,loss_db", LOSS_DB), {"units": "db"}, "contradicts"),
        (as_list("tx,rx,loss_db", LOSS_DB), {"units": "db", "columns": "value=3"}, "labelled as path losses"),
        (as_table(-LOSS_DB), {"units": "db", **PATH}, "does not apply to SNRs"),
        ("Path loss\n" + as_table(LOSS_DB), {"units": "linear"}, "labelled as path losses"),
        (as_table(10 ** (LOSS_DB / 10)), {"units": "loss", **PATH}, "convert them to dB"),
        (as_table(LOSS_DB), {"units": "gain", **PATH}, "--units loss"),
        (as_table(CHANNELS), {"units": "db"}, "complex"),
        (as_list("tx,rx,power_dbm,level", DBM, "{},{},14,{}"), NOISE, "power that was sent"),
        (as_list("tx,rx,power,x1", DBM, "{},{},-10,{}"), {"units": "dbm", **NOISE}, "power that was sent"),
        (as_list("tx,rx,gain,x1", DBM, "{},{},30,{}"), NOISE, "another of .*'x1'"),
        (as_list("tx,rx,snr_db,crc", SNR_DB, "{},{},{},0"), {}, "no link is left.*ok="),
        (SNRS, {"columns": "tx=sender"}, "no column 'sender'. The columns are 'tx', 'rx', 'snr_db'"),
        (SNRS, {"columns": "tx=tx,rx=tx"}, "three different columns"),
        (SNRS, {"columns": "tx,rx"}, "tx=TITLE"),
        (SNRS, {"columns": "valu=3"}, "Did you mean 'value'"),
        (SNRS, {"columns": "tx=1,x=2"}, "mix links with positions"),
        (SNRS + "c.,a,3\n", {}, "could be one node or two"),
        (SNRS, {"table": "May"}, "--table does not apply"),
        (SNRS + '"c\nroof",a,3\n', {}, "control character"),
        ("a,b,1O\nb,a,9\n", {"columns": "tx=1,rx=2,value=3", "units": "db"}, "line 1: '1O' is not a number"),
        ("t,i,j,ch,rssi\n" + "1,2,3,11,20\n" * 5, {}, "lacks tx and rx"),
        ("tx,a,b,d\na,,1,2\nb,3,,4\n", {}, "differ in 'd'"),
        ((",".join(["7"] * 2500) + "\n") * 2, {}, "2 rows and 2,500 columns are not a square"),
        ("name,lat,lon\na,120,30\nb,121,30\n", {}, "not swapped"),
        ("name,lat,lon\na,0,0\nb,48,11\n", {}, "without a fix"),
        ("name,x,y,height_ft\na,0,0,3\nb,1,1,30\n", {}, "'height_ft' is not x, y or z in metres"),
        ("name,lat,lon,alt,height\na,1,1,500,2\nb,1,2,510,3\n", {}, "z=alt or --columns z=height"),
        ("name,x\na,0\nb,1\n", {"tx_power_dbm": 0}, "--tx-power-dbm does not apply"),
    ],
    ids=short,
)
def test_what_would_mislead_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("text", "columns", "metres"),
    [
        # A minute of latitude is a nautical mile, and one of longitude is half that at 60°.
        (f"name,lat,lon\na,45,7\nb,{45 + 1 / 60},7\n", None, 1852),
        (f"Station,Longitude (°E),Latitude (°N)\na,{180 - 1 / 120},-60\nb,{1 / 120 - 180},-60\n", None, 926),
        (f"id,lat,lng,altitude_m\na,45,7,0\nb,{45 + 1 / 600},7,100\n", None, math.hypot(185.2, 100)),
        (f"name,x,y\na,7,45\nb,7,{45 + 1 / 60}\n", "lat=y,lon=x", 1852),
        ("name,x,y,Height (m)\na,0,0,1\nb,3,0,5\n", None, 5),
        ("name,x,y,height\na,0,0,1\nb,3,0,\n", "z=", 3),
        ("a 0 0\nb 3 4\n", "name=1,x=2,y=3", 5),
    ],
)
def test_distances_from_degrees_and_heights(read, text, columns, metres):
    assert read(text, columns=columns).snr[0, 1] ** -0.5 == pytest.approx(metres, rel=1e-3)
