import configparser
import subprocess
from pathlib import Path

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from sdrcoop.cli import build_app
from sdrcoop.config import NodeConfig, RadioConfig, Testbed
from sdrcoop.errors import InputError
from sdrcoop.firmware import FirmwareOptions, by_node, crystal_errors_ppm, write_firmware
from tests.radio.bench import line

KEYS = """hostname ipaddr ipaddr_host netmask ssid_wlan pwd_wlan ipaddr_wlan ipaddr_eth netmask_eth
xo_correction udc_handle_suspend usb_ethernet_mode diagnostic_report dfu reset calibrate"""
HEADER = (
    "tx,rx,snr_db,rx_power_dbfs,noise_dbfs,cfo_hz,heard,detection_limit_db,snr_std_db,rx_power_dbm,"
    "noise_dbm,frequency_hz,sounding"
)


def lab(**uris):
    nodes = tuple(NodeConfig(name=name, uri=uri) for name, uri in uris.items())
    return Testbed(radio=RadioConfig(backend="pluto"), nodes=nodes)


def values(out, number):
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(out / f"pluto-{number}" / "config.txt")
    return {key: value for section in parser.values() for key, value in section.items()}


def column(out, key):
    return [values(out, n + 1)[key] for n in range(len(list(out.glob("pluto-*"))))]


def saved(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


def sounding(folder, *links):
    rows = [f"{tx},{rx},10,,,{cfo_hz},,,,,,915000000.0,0" for tx, rx, cfo_hz in links]
    return saved(folder / "gains.csv", "\n".join([HEADER, *rows]))


def test_the_example_folder_is_what_the_command_writes(tmp_path):
    testbed = lab(**{name: f"ip:192.168.{n}.1" for n, name in enumerate("abcd", 2)})
    write_firmware(testbed, tmp_path, FirmwareOptions(ad9364=True, external_clock_hz=10e6))
    example = Path(__file__).parents[2] / "firmware_cfg"
    written, kept = (
        {p.relative_to(root): p.read_text() for p in root.rglob("*.*") if not p.name.startswith("README")}
        for root in (tmp_path, example)
    )
    assert written == kept
    assert len(written) == 7


def test_each_node_gets_every_key_and_its_own_subnet_and_hostname(tmp_path):
    testbed = lab(a=None, b="ip:192.168.2.1", c="ip:192.168.2.2", d="ip:192.168.3.10", e="usb:1.5.5")
    summary = write_firmware(testbed, tmp_path)
    assert list(values(tmp_path, 1)) == KEYS.split()
    assert column(tmp_path, "ipaddr") == [f"192.168.{end}" for end in ("5.1", "2.1", "4.1", "3.10", "6.1")]
    assert column(tmp_path, "ipaddr_host")[2:4] == ["192.168.4.10", "192.168.3.1"]
    assert len(set(column(tmp_path, "hostname"))) == 5
    assert "Node 'c' shared a subnet. In the testbed, set its uri = \"ip:192.168.4.1\"" in summary
    assert (tmp_path / "pluto-1/config.txt").read_bytes().endswith(b"calibrate = 0\r\n")


def test_radios_on_different_computers_keep_the_same_address(tmp_path):
    testbed = lab(a="ip:192.168.2.1", b="ip:192.168.2.1")
    write_firmware(
        replace(testbed, nodes=(testbed.nodes[0], replace(testbed.nodes[1], agent="tcp://lab2:1"))), tmp_path
    )
    assert column(tmp_path, "ipaddr") == ["192.168.2.1"] * 2


def test_names_reach_the_summary_alone(tmp_path):
    write_firmware(lab(**{"../x": None, "$(Küche)": None}), tmp_path / "out")
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent.name for path in files} == {"out", "pluto-1", "pluto-2"}
    assert [path.name for path in files if "Küche".encode() in path.read_bytes()] == ["README.txt"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_existing_files_values_are_kept_but_its_actions_are_not(tmp_path, encoding):
    text = (
        "# Rev.C\r\n[NETWORK]\r\nhostname = pluto-2\r\nipaddr = 10.0.7.1 ; bench\r\n"
        "ipaddr_host = 10.0.7.99\r\n"
        "[WLAN]\r\npwd_wlan = open sesame!\r\n[USB_ETHERNET]\r\nipaddr_eth = 10.1.1.5\r\n"
        "gateway_eth = 10.1.1.1\r\n"
        "[SYSTEM]\r\nxo_correction = 39999911\r\n[ACTIONS]\r\ndfu = 1\r\n"
    )
    options = FirmwareOptions(existing={"a": saved(tmp_path / "config.txt", text, encoding)})
    write_firmware(lab(a="ip:10.1.1.5", b=None), out := tmp_path / "out", options)
    expected = {
        "hostname": "pluto-2",
        "ipaddr": "10.0.7.1",
        "ipaddr_host": "10.0.7.99",
        "pwd_wlan": "open sesame!",
        "gateway_eth": "10.1.1.1",
        "xo_correction": "39999911",
        "dfu": "0",
    }
    assert values(out, 1).items() >= expected.items()
    assert values(out, 2)["hostname"] == "pluto-2b"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((f"[WLAN]\npwd_wlan = se{c}cret", "line 2: `pwd_wlan` has a character") for c in "$`#;\"'\\=é"),
        ("", "none of a Pluto's settings"),
        ("tx,rx\n", "line 1: not `key = value`"),
        ("[NETWORK]\nnetmask = 255.0.255.0", "no address for a Pluto"),
    ],
)
def test_an_unsafe_or_foreign_file_is_refused_and_nothing_is_written(tmp_path, text, message):
    options = FirmwareOptions(existing={"b": saved(tmp_path / "config.txt", text)})
    with pytest.raises(InputError, match=message) as error:
        write_firmware(lab(a=None, b=None), tmp_path / "out", options)
    assert "cret" not in str(error.value).replace(str(tmp_path), "")
    assert not (tmp_path / "out").exists()


def test_a_folder_in_use_is_updated_only_when_asked_and_only_for_the_same_nodes(tmp_path):
    write_firmware(lab(a=None, b=None), tmp_path)
    with pytest.raises(InputError, match="in use"):
        write_firmware(lab(a=None, b=None), tmp_path)
    file = tmp_path / "pluto-2/config.txt"
    saved(file, file.read_text().replace("ssid_wlan =", "ssid_wlan = lab"))
    write_firmware(lab(a=None, b=None), tmp_path, overwrite=True)
    assert column(tmp_path, "ssid_wlan") == ["", "lab"]
    with pytest.raises(InputError, match="another radio's"):
        write_firmware(lab(b=None, a=None), tmp_path, overwrite=True)


def test_errors_are_against_the_mean_or_a_reference_over_any_chain_of_links(tmp_path):
    path = sounding(
        tmp_path, ("a", "a", 0), ("a", "b", 9150), ("b", "a", -9150), ("c", "b", -915), ("a", "c", "")
    )
    assert crystal_errors_ppm(path, "abc") == pytest.approx({"a": 7, "b": -3, "c": -4})
    spreadsheet = saved(path, path.read_text().replace(",", ";").replace(".", ","), "utf-16")
    assert crystal_errors_ppm(spreadsheet, "abc", "b") == pytest.approx({"a": 10, "b": 0, "c": -1})


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([("a", "b", 1)], "no carrier offset to or from node 'c'"),
        ([("a", "b", 1), ("c", "d", 1)], "no chain of links joins 'a' to 'c'"),
        ([("a", "b", 9150), ("b", "a", 9150), ("a", "c", 0)], "disagrees"),
        ([("a", "b", "1e9")], "line 2: no Pluto is off by"),
        ([("a", "b", "fast")], "not a number"),
    ],
)
def test_a_sounding_that_cannot_give_every_error_is_refused(tmp_path, links, message):
    with pytest.raises(InputError, match=message):
        crystal_errors_ppm(sounding(tmp_path, *links), "abc")


def test_a_correction_builds_on_the_one_in_force_and_is_never_guessed_or_applied_twice(tmp_path):
    testbed, out = lab(a=None, b=None), tmp_path / "out"
    common = {"sounding": sounding(tmp_path, ("a", "b", 9150)), "reference": "b"}
    existing = {"a": saved(tmp_path / "config.txt", "[SYSTEM]\nxo_correction = 39999900")}
    with pytest.raises(InputError, match=r"node 'b'.*factory"):
        write_firmware(testbed, out, FirmwareOptions(**common, existing=existing))
    options = FirmwareOptions(**common, existing=existing, xo_in_force_hz={"b": 40_000_035})
    assert "to node 'b', and not to an absolute standard" in write_firmware(testbed, out, options)
    write_firmware(testbed, out, overwrite=True)
    assert column(out, "xo_correction") == ["40000300", "40000035"]
    with pytest.raises(InputError, match="already been corrected"):
        write_firmware(testbed, out, FirmwareOptions(**common), overwrite=True)


def test_the_corrections_bring_virtual_plutos_onto_one_carrier(emulate, tmp_path):
    emulator = emulate(line(seed=3, drift_ppm_per_minute=0, radio={"timeout_s": 20}))
    import iio

    def set_xo(name, value):
        phy = iio.Context(emulator.testbed.node(name).uri).find_device("ad9361-phy")
        phy.attrs["xo_correction"].value = value

    set_xo("a", "40001000")
    assert abs(emulator.cfo_hz("a", "b")) > 1000
    options = FirmwareOptions(
        sounding=sounding(tmp_path, ("a", "b", emulator.cfo_hz("a", "b"))), read_radios=True
    )
    write_firmware(emulator.testbed, tmp_path / "out", options)
    for name, value in zip("ab", column(tmp_path / "out", "xo_correction"), strict=True):
        set_xo(name, value)
    assert abs(emulator.cfo_hz("a", "b")) < 25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"external_clock_hz": 10}, "frequency in Hz"),
        ({"external_clock_hz": 10e6, "sounding": Path("gains.csv")}, "Give one"),
        ({"reference": "a"}, "go with --sounding"),
        ({"existing": {"z": Path("config.txt")}}, "no node 'z'"),
    ],
)
def test_options_that_make_no_sense_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        write_firmware(lab(a=None, b=None), tmp_path, FirmwareOptions(**options))


def test_a_pair_splits_at_the_nodes_name():
    testbed = lab(**{"a": None, "a=b": None})
    assert by_node(testbed, ["a=b=x=y", "a=z"], str) == {"a=b": "x=y", "a": "z"}
    for bad in (["a"], ["z=1"], ["a=x"], ["a=1", "a=2"]):
        with pytest.raises(InputError):
            by_node(testbed, bad, float)


def test_the_command_writes_scripts_that_a_shell_turns_into_the_right_settings(tmp_path):
    nodes = "".join(f'[[node]]\nname = "{name}"\nserial = "{name}"\n' for name in "ab")
    testbed = saved(tmp_path / "testbed.toml", f'[radio]\nbackend = "pluto"\n{nodes}')
    arguments = [
        str(testbed),
        "--out",
        str(out := tmp_path / "out"),
        "--ad9364",
        "--external-clock-hz",
        "1e7",
    ]
    result = CliRunner().invoke(build_app(), ["firmware", *arguments])
    assert (result.exit_code, result.stdout) == (0, (out / "README.txt").read_text())
    script = (
        'fw_setenv() { echo "$1=$2"; }\n'
        'cat() { echo "Analog Devices PlutoSDR Rev.C (Z7010/AD9363)"; }\n'
        + (out / "ad9364.sh").read_text()
        + (out / "external-clock.sh").read_text()
    )
    assert subprocess.check_output(["sh"], input=script, text=True).split() == [
        "attr_name=compatible",
        "attr_val=ad9364",
        "compatible=ad9364",
        "refclk_source=external",
        "ad936x_ext_refclk_override=<10000000>",
        "xo_correction=",
    ]


@pytest.mark.parametrize("cat", ['echo "Analog Devices PlutoSDR Rev.B (Z7010/AD9363)"', "false"])
def test_the_external_clock_is_refused_on_a_board_that_cannot_switch_to_it(tmp_path, cat):
    write_firmware(lab(a="ip:192.168.2.1"), tmp_path, FirmwareOptions(external_clock_hz=1e7))
    script = (
        f'fw_setenv() {{ echo "$1"; }}\ncat() {{ {cat}; }}\n' + (tmp_path / "external-clock.sh").read_text()
    )
    result = subprocess.run(["sh"], input=script, text=True, capture_output=True)
    assert (result.returncode, result.stdout) == (1, "")
    assert "Nothing was changed" in result.stderr


def test_a_config_made_from_nothing_warns_of_all_that_the_radio_would_lose(tmp_path):
    own = saved(tmp_path / "own.txt", "[SYSTEM]\nusb_ethernet_mode = ncm\n[TEZUKA]\nlnb_power = on\n")
    testbed = lab(a="ip:192.168.2.1", b="ip:192.168.3.1")
    summary = write_firmware(testbed, out := tmp_path / "out", FirmwareOptions(existing={"a": own}))
    for words in ("given for 'b'.", "Wi-Fi", "usb_ethernet_mode", "Tezuka", "share one serial"):
        assert words in summary
    assert (column(out, "usb_ethernet_mode"), values(out, 1)["lnb_power"]) == (["ncm", "rndis"], "on")
    options = FirmwareOptions(existing={"a": own, "b": own})
    assert "Warning" not in write_firmware(testbed, tmp_path / "kept", options)
