import json
import signal
import sys
from unittest import mock

import numpy as np
import pytest

from sdrcoop import cli
from sdrcoop.errors import InputError
from sdrcoop.routing import read_gains


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs the real entry point in this process, and returns its status, output and messages."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run_command(*arguments):
        monkeypatch.setattr(sys, "argv", ["sdrcoop", *map(str, arguments)])
        try:
            cli.main()
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return run_command


@pytest.fixture
def route(run, tmp_path):
    path = tmp_path / "line.csv"
    path.write_text("name,x\n1,0\n[bold]2,0.5\n3,2\n4,3\n5,4\n")
    return lambda *options: run("route", path, "--source", "1", "--destination", "5", *options)


def test_json_is_one_object_with_the_route_and_the_papers_rate(route):
    status, out, err = route("--json")
    record = json.loads(out)
    assert (status, err) == (0, "")
    assert record["route"] == ["1", "[bold]2", "3", "4", "5"]
    assert record["rate"] == pytest.approx(0.380406, abs=1e-6)
    assert (record["bottleneck"], record["proven"]) == ("3", True)
    assert [node["name"] for node in record["nodes"]] == record["route"][1:]


def test_text_shows_names_as_they_are(route):
    out = route()[1]
    assert "1>[bold]2>3>4>5" in out
    assert "0.380406" in out


def test_correlated_codewords_come_with_the_rate_on_free_running_radios(route):
    record = json.loads(route("--codewords", "Correlated", "--json")[1])
    assert record["rate"] == pytest.approx(0.584151, abs=1e-6)
    assert record["noncoherent_rate"] < 0.380406
    out = route("--codewords", "correlated", "--bits-per-symbol", "1")[1]
    assert "Free-running radios get no coherent gain" in out
    assert f"{record['noncoherent_rate']:.6f}" in out


def test_half_duplex_gives_each_senders_share_of_the_time(run, tmp_path):
    # Hops of 2 and 1 bits share the time as 1 to 2, and so carry 2/3 of a bit.
    (tmp_path / "hops.csv").write_text("tx,rx,snr_linear\na,b,15\nb,c,3\n")
    command = ("route", tmp_path / "hops.csv", "--source", "a", "--destination", "c", "--json")
    record = json.loads(run(*command, "--duplex", "Half")[1])
    assert (record["rate"], record["slots"]) == (pytest.approx(2 / 3), pytest.approx([1 / 3, 2 / 3]))
    assert json.loads(run(*command)[1])["slots"] is None


def test_pruning_says_what_it_dropped(route):
    record = json.loads(route("--prune-db", "3", "--json")[1])
    assert record["dropped"]
    assert (
        f"dropped {', '.join(record['dropped'])}, at a loss of {record['loss_db']:.3f} dB"
        in route("--prune-db", "3")[1]
    )


def test_options_reach_the_reader_and_the_router(route):
    options = (
        "--snr-at-1m-db",
        "20",
        "--path-loss-exponent",
        "3",
        "--max-nodes",
        "3",
        "--exclude",
        "3",
        "--exclude",
        "4",
    )
    record = json.loads(route(*options, "--strategy", "MH", "--bits-per-symbol", "6", "--json")[1])
    assert record["route"] == ["1", "5"]
    assert record["nodes"][0]["snr_db"] == pytest.approx(1.9382)


def test_an_absent_link_is_valid_json(run, tmp_path):
    (tmp_path / "links.csv").write_text("tx,rx,rssi\na,b,-70\nb,c,-70\n")
    options = (
        "--source",
        "a",
        "--destination",
        "c",
        "--noise-dbm",
        "-100",
        "--strategy",
        "sh",
        "--bits-per-symbol",
        "1",
    )
    record = json.loads(run("route", tmp_path / "links.csv", *options, "--json")[1])
    assert (record["rate"], record["nodes"][0]["snr_db"], record["limit_db"]) == (0, None, None)
    assert "no direct link from a to c" in run("route", tmp_path / "links.csv", *options)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--source", "9"), "no node '9'"),
        (("--algorithm", "nsa"), "Did you mean"),
        (("--units", "watts"), "not a choice of units"),
        (("--prune-db", "nan"), "pruning"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(route, options, message):
    status, out, err = route(*options)
    assert (status, out) == (2, "")
    assert message in err
    assert err.count("\n") == 1


def test_paper_shows_its_values_beside_the_papers(run):
    status, out, err = run("paper", "--networks", "5")
    assert status == 0
    assert any("0.5723" in line and "0.584151" in line for line in out.splitlines())
    assert "Counting" in err
    assert json.loads(run("paper", "--networks", "5", "--json")[1])["networks"] == 5


def test_paper_refuses_a_folder_in_use_before_it_starts(run, tmp_path):
    (tmp_path / "df-gain.png").write_text("mine")
    status, out, err = run("paper", "--out", tmp_path)
    assert (status, out) == (2, "")
    assert "--overwrite" in err
    assert (tmp_path / "df-gain.png").read_text() == "mine"


@pytest.fixture
def log(tmp_path):
    """Path losses with a failed row and two placeholders, and the flags that read them."""
    path = tmp_path / "log.csv"
    path.write_text("i,j,L,crc\na,b,80,1\nb,c,90,1\na,c,50,0\na,c,-1,1\nc,a,lost,1\n")
    flags = "--columns tx=i,rx=j --columns value=L --units LOSS --tx-power-dbm 5 --noise-dbm -95"
    return path, [*flags.split(), "--missing", "-1", "--missing", "lost"]


def test_route_says_how_it_read_the_file(run, log):
    command = ("route", log[0], "--source", "a", "--destination", "c", *log[1])
    record = json.loads(run(*command, "--json")[1])
    assert [node["snr_db"] for node in record["nodes"]] == pytest.approx([20, 10])
    assert record["file"]["columns"] == {"tx": "i", "rx": "j", "value": "L"}
    assert record["file"]["dropped"] == {"marked as failed by 'crc'": 1, "given as missing": 2}
    assert run(*command)[1].splitlines()[-1] == (
        "Read a list of links; tx='i', rx='j', value='L'; path loss in dB, transmit power 5 dBm, "
        "noise -95 dBm; 2 rows used, 3 dropped (1 marked as failed by 'crc', 2 given as missing)."
    )


def test_saved_gains_need_no_flags_and_replace_no_file(run, log, tmp_path):
    command = ("route", log[0], "--source", "a", "--destination", "c", *log[1], "--save-gains")
    assert run(*command, tmp_path / "snr.csv")[0] == 0
    np.testing.assert_allclose(read_gains(tmp_path / "snr.csv").snr, [[0, 100, 0], [0, 0, 10], [0, 0, 0]])
    before = log[0].read_text()
    assert run(*command, log[0])[0] == 2
    assert log[0].read_text() == before


def test_simulate_takes_the_same_flags(run, log, tmp_path):
    with mock.patch("sdrcoop.api.simulate", side_effect=InputError("enough")) as simulate:
        assert "enough" in run("simulate", log[0], "experiment.toml", "--out", tmp_path / "out", *log[1])[2]
    np.testing.assert_allclose(simulate.call_args.args[0].snr, [[0, 100, 0], [0, 0, 10], [0, 0, 0]])
