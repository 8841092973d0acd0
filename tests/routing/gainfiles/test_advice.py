"""A user who does what each refusal says, with flags or with keys, ends with the right network."""

import json
import re
import shlex

import numpy as np
import pytest
from scipy.io import savemat

from sdrcoop.config import load_testbed, sim_network
from sdrcoop.errors import InputError
from sdrcoop.routing import GainFileOptions
from sdrcoop.routing.gainfiles import read_gains_at
from tests.routing.gainfiles.samples import (
    CHANNELS,
    DBM,
    LOSS_DB,
    SNR_DB,
    as_list,
    as_table,
    assert_is,
    links_of,
    saved,
)

# What the user knows, where the advice cannot.
KNOWN = {"noise_dbm": -90, "tx_power_dbm": 10, "table": "today"}
SNRS, POWERS = as_list("tx,rx,snr_db", SNR_DB), as_list("tx,rx,rssi", DBM)
CASES = {
    "127 in a table of powers": (as_table(DBM, 127), "abc"),
    "0 in a table of powers": (as_table(DBM, 0), "abc"),
    "two placeholders": (POWERS + "a,b,0\nc,a,255\nb,c,-128\n", "abc"),
    "127 among SNRs": (SNRS + "c,a,127\n", "abc"),
    "-128 in a link's mean": (SNRS + "a,b,-128\n", "abc"),
    "9999 among SNRs": (SNRS + "a,b,9999\n", "abc"),
    "a word among SNRs": (SNRS + "c,a,no link\n", "abc"),
    "a word in a table": (as_table(SNR_DB, "x"), "abc"),
    "-1 among linear SNRs": (as_list("tx,rx,snr_linear", 10 ** (SNR_DB / 10)) + "c,a,-1\n", "abc"),
    "a placeholder for the noise": (as_list("tx,rx,rssi,noise", DBM, "{},{},{},-90") + "c,b,-83,0\n", "abc"),
    "a bare table of losses": (as_table(LOSS_DB), "abc"),
    "losses with 0 for no link": (as_table(LOSS_DB, 0), "abc"),
    "losses with -1 for no link": (as_table(LOSS_DB, -1), "abc"),
    "losses with 999 for no link": (as_table(LOSS_DB, 999), "abc"),
    "a titled table of losses": ("Attenuation [dB]\n" + as_table(LOSS_DB), "abc"),
    "a variable of losses": (saved(savemat, {"meanPathLoss": LOSS_DB}), "123"),
    "a list of losses": (as_list("from,to,Path loss (dB)", LOSS_DB), "abc"),
    "losses written as negative": (as_list("tx,rx,pathloss", -LOSS_DB), "abc"),
    "linear path gains": (as_list("tx,rx,path_gain", 10 ** (-LOSS_DB / 10)), "abc"),
    "complex channels": (saved(np.save, CHANNELS), "123"),
    "unknown titles": (as_list("t,srcaddr,mac,rssi", DBM, "0.5,{},{},{}"), "abc"),
    "an SNR without units": (as_list("tx,rx,sinr", SNR_DB), "abc"),
    "two columns of powers": (as_list("tx,rx,rssi_dbm,rx_power_dbm", DBM, "{},{},{},-50"), "abc"),
    "Wi-Fi channels as frequencies": (
        as_list("tx,rx,rssi,freq", DBM + 1, "{},{},{},36") + as_list("", DBM - 1, "{},{},{},40"),
        "abc",
    ),
    "two matrices": (saved(np.savez, today=SNR_DB, before=SNR_DB + 3), "123"),
    "nested powers": (
        json.dumps({tx: {r: dbm for t, r, dbm in links_of(DBM) if t == tx} for tx in "abc"}),
        "abc",
    ),
}


@pytest.mark.parametrize(("content", "names"), CASES.values(), ids=CASES)
def test_following_the_flags(read, content, names):
    options = {}
    for refusals in range(6):
        try:
            assert_is(read(content, **options), names)
        except InputError as error:
            assert "[sim]" not in str(error)  # noqa: PT017
            flags = re.search(r"(--[a-z-]+ ('[^']*'|\S+?)( |(?=\.( |$))))+", str(error))
            assert flags, error  # noqa: PT017
            words, given = shlex.split(flags[0]), {}
            for flag, value in zip(words[::2], words[1::2], strict=True):
                key = flag[2:].replace("-", "_")
                given[key] = [*given.get(key, ()), value] if key == "missing" else KNOWN.get(key, value)
            options |= given
        else:
            assert refusals
            return
    pytest.fail(f"the advice goes round in circles: {options}")


@pytest.mark.parametrize(("content", "names"), CASES.values(), ids=CASES)
def test_following_the_keys_of_a_testbed(write, content, names):
    testbed, keys = write(content).with_name("testbed.toml"), {}
    for _ in range(6):
        lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
        testbed.write_text(f'[radio]\nbackend = "sim"\n[sim]\ngains = "gains"\n{lines}')
        try:
            return assert_is(sim_network(load_testbed(testbed)), names)
        except InputError as error:
            assert " --" not in str(error)  # noqa: PT017
            for key, value in re.findall(r"`(\w+) = (.*?)`", str(error).partition("under [sim]")[0]):
                keys[key] = json.dumps(KNOWN[key]) if key in KNOWN else value
    pytest.fail(f"the advice goes round in circles: {keys}")


def test_a_testbed_takes_columns_as_a_table_and_averages_802_15_4_channels(write):
    path = write(as_list("i,j,p,frequency", DBM + 2, "{},{},{},11") + as_list("", DBM - 2, "{},{},{},26"))
    keys = 'gains = "gains"\nunits = "dBm"\nnoise_dbm = -90\ncolumns = {tx = "i", rx = "j", value = 3}\n'
    path.with_name("testbed.toml").write_text(f'[radio]\nbackend = "sim"\n[sim]\n{keys}')
    assert_is(sim_network(load_testbed(path.with_name("testbed.toml"))), "abc")


def test_a_testbed_is_told_to_tune_its_radio(write):
    path = write(as_list("tx,rx,snr_db,freq", SNR_DB, "{},{},{},2440") + "a,b,1,868\n")
    assert_is(read_gains_at(path, GainFileOptions(), 2.44e9, keys=True), "abc")
    with pytest.raises(InputError, match=r"`frequency_hz` under \[radio\]: 868000000, 2440000000"):
        read_gains_at(path, GainFileOptions(), 915e6, keys=True)


def test_a_command_without_the_flags_says_where_they_are(write):
    with pytest.raises(InputError, match=r"--noise-dbm.*sdrcoop route.*--save-gains"):
        read_gains_at(write(POWERS), GainFileOptions(), 915e6)
