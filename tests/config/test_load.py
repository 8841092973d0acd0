import math
from pathlib import Path

import numpy as np
import pytest

from sdrcoop.config import (
    Experiment,
    NodeConfig,
    RadioConfig,
    SchemeConfig,
    Testbed,
    check_experiment,
    check_testbed,
    load_experiment,
    load_testbed,
    sim_network,
)
from sdrcoop.errors import InputError

SIM = '[radio]\nbackend = "sim"\n'
PLUTO = '[radio]\nbackend = "pluto"\n'
NODES = '[[node]]\nname = "Küche"\nposition_m = [0]\n[[node]]\nname = "b"\nposition_m = [0, 2]\n'
ENDS = 'source = "a"\ndestination = "d"\n'


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="file.toml", encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write_file


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_positions_give_the_network_in_any_encoding(write, encoding):
    text = SIM + NODES + "[sim]\nsnr_at_1m_db = 10\n"
    network = sim_network(load_testbed(write(text.replace("\n", "\r\n"), encoding=encoding)))
    assert network.names == ("Küche", "b")
    np.testing.assert_allclose(network.snr, [[0, 2.5], [2.5, 0]])


def test_keys_and_choices_may_be_in_any_case(write):
    shouted = write(SIM.upper() + NODES.replace("node", "Node").replace("name", "NAME"), "shouted.toml")
    assert load_testbed(shouted) == load_testbed(write(SIM + NODES))
    experiment = load_experiment(write(ENDS + 'Router = "MSPA"\n[CODE]\nModulation = "16-QAM"\n'))
    assert (experiment.router, experiment.code.modulation) == ("mspa", "16qam")


def test_numbers_and_names_as_people_type_them(write):
    text = "source = 1\ndestination = 4\npower_db = -3\npackets = 1e6\n"
    schemes = '[[scheme]]\nroute = [1, 2, 4]\n[[scheme]]\nroute = "1>3>4"\n'
    assert load_experiment(write(text + schemes)) == Experiment(
        source="1",
        destination="4",
        power_db=(-3.0,),
        packets=1_000_000,
        schemes=(SchemeConfig(route=("1", "2", "4")), SchemeConfig(route=("1", "3", "4"))),
    )


def test_a_gain_file_supplies_the_nodes_unless_some_are_listed(write, tmp_path, monkeypatch):
    write("tx,rx,snr_db\na,b,10\nb,c,20\nc,a,30\n", "data/gains.csv")
    text = SIM + "[sim]\ngains = 'data\\gains.csv'\n"
    monkeypatch.chdir(tmp_path.parent)
    every = load_testbed(write(text).relative_to(tmp_path.parent))
    assert every.names == ("a", "b", "c")
    assert Path(every.sim.gains) == tmp_path / "data" / "gains.csv"
    assert check_testbed(every) == every

    some = sim_network(load_testbed(write(text + '[[node]]\nname = "c"\n[[node]]\nname = "a"\n')))
    assert some.names == ("c", "a")
    np.testing.assert_allclose(some.snr, [[0, 1000], [0, 0]])
    with pytest.raises(InputError, match=r"the node 'x' is not in .*gains\.csv"):
        load_testbed(write(text + '[[node]]\nname = "x"\n[[node]]\nname = "a"\n'))


def test_of_several_frequencies_the_testbeds_own_is_used(write):
    write("tx,rx,snr_db,frequency_hz\na,b,10,915e6\na,b,20,2.45e9\n", "gains.csv")
    testbed = load_testbed(write(SIM + 'frequency_hz = 2.45e9\n[sim]\ngains = "gains.csv"\n'))
    assert sim_network(testbed).snr[0, 1] == pytest.approx(100)


def test_key_files_are_found_beside_the_testbed(write, tmp_path):
    nodes = '[[node]]\nname = "a"\nagent = "tcp://127.0.0.1:1"\nagent_key = "a.key"\n'
    nodes += '[[node]]\nname = "b"\nserial = "1"\n'
    testbed = load_testbed(write(PLUTO + nodes + '[control]\nkey = "keys/me.key"\n'))
    assert Path(testbed.node("a").agent_key) == tmp_path / "a.key"
    assert Path(testbed.control.key) == tmp_path / "keys" / "me.key"


def test_another_partys_backend_is_left_to_it(write):
    testbed = load_testbed(
        write('[radio]\nbackend = "MyRadio"\n[[node]]\nname = "a"\n[[node]]\nname = "b"\n')
    )
    assert testbed.radio.backend == "MyRadio"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"the table \[radio\] is missing"),
        ("[radio]\n" + NODES, r"`backend` is missing in \[radio\]"),
        (
            SIM + "frequency = 1e9\n" + NODES,
            r"unknown key `frequency` in \[radio\]. Did you mean 'frequency_hz'",
        ),
        (
            SIM + NODES + "postion_m = [1]\n",
            r"`postion_m` in \[\[node\]\] number 2. Did you mean 'position_m'",
        ),
        ('backend = "sim"\n', r"It belongs under \[radio\]"),
        (SIM + "Backend = 'sim'\n", "given twice"),
        (SIM + "tx_gain_db = nan\n" + NODES, r"`tx_gain_db` in \[radio\] must be a finite number"),
        (SIM + NODES.replace("[0]", "[inf]"), "finite"),
        (SIM + "frequency_hz = -1\n" + NODES, "must be above 0"),
        (SIM + 'frequency_hz = "915 MHz"\n' + NODES, "must be a number"),
        (SIM + 'allow_outside_ism = "no"\n' + NODES, "true or false"),
        (SIM + "tx_gain_db = -20,5\n", "not valid TOML.*line 3.*decimal point"),
        ("[radio]\nbackend = “sim”\n", "straight quotes"),
        ("[radio]\nbackend = sim\n", "Put text in quotes"),
        (SIM, "2 to 64 nodes, and this has 0"),
        (SIM + "".join(f"[[node]]\nname = {node}\n" for node in range(65)), "this has 65"),
        (SIM + NODES.replace("Küche", "B"), "two nodes are named 'b'"),
        (SIM + NODES.replace("Küche", "=1+1"), "formula"),
        (SIM + NODES.replace("[0, 2]", "[0, 0, 0]"), "same position"),
        (SIM + NODES.replace("position_m = [0]\n", ""), "'Küche' needs a `position_m`"),
        (SIM + NODES + "tx_gain_db = -5\n", "node 'b' has a `tx_gain_db` of -5, above"),
        (SIM + NODES + "max_tx_gain_db = -30\n", "node 'b' has a `tx_gain_db` of -20, above"),
        (SIM + NODES + "max_tx_gain_db = 0\n", "may only lower"),
        (PLUTO + NODES, "needs a `uri`, a `serial` or an `agent`"),
        (PLUTO + NODES.replace("position_m", "serial = 'x'\nposition_m"), "two nodes have the serial 'x'"),
        (SIM + "[sim]\ngains = 'absent.csv'\n", r"cannot read .*absent\.csv"),
        (SIM + NODES + "[sounding]\nsource = 'b'\n", "a different destination"),
        (SIM + NODES + "[sounding]\nsource = 'b'\ndestination = 'x'\n", "no node 'x'"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_faulty_testbed_is_named_with_its_file(write, text, message):
    with pytest.raises(InputError, match=rf"file\.toml: .*{message}"):
        load_testbed(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('source = "a"\n', "`destination` is missing"),
        ('source = "a"\ndestination = "a"\n', "both 'a'"),
        ("source = true\ndestination = 1\n", "must be text"),
        (ENDS + "pakets = 5\n", "Did you mean 'packets'"),
        (ENDS + "[code]\nseed = 5\n", "goes above the first table"),
        (ENDS + "packets = 2.5\n", "whole number"),
        (ENDS + "packets = 0\n", "at least 1"),
        (ENDS + "duplex = 'mute'\n", "Did you mean 'muted'"),
        (ENDS + "power_db = []\n", "at least 1"),
        (ENDS + "power_db = [-3, -3.0]\n", "has -3 twice"),
        (ENDS + "exclude = ['d']\n", "cannot be in `exclude`"),
        (ENDS + "[code]\nrate = 1/2\n", "as a decimal"),
        (ENDS + "[[scheme]]\nroute = ['b', 'd']\n", "number 1: .*must start at the source"),
        (ENDS + "[[scheme]]\nroute = []\n", "must start at the source"),
        (ENDS + "[[scheme]]\nroute = ['a', 'b', 'b', 'd']\n", "visits 'b' twice"),
        (ENDS + "exclude = 'b'\n[[scheme]]\nroute = ['a', 'b', 'd']\n", "which is in `exclude`"),
        (ENDS + "[[scheme]]\nstrategy = 'sh'\nroute = ['a', 'b', 'd']\n", "two nodes"),
        (ENDS + "[[scheme]]\nstrategy = 'mh'\ncodewords = 'correlated'\n", "need the strategy 'df'"),
        (ENDS + "[[scheme]]\nstrategy = 'mh'\nwindow = 2\n", "needs the strategy 'df'"),
        (ENDS + "[[scheme]]\nwindow = 2\ncodewords = 'correlated'\n", "needs independent"),
        (ENDS + "[[scheme]]\n[[scheme]]\nstrategy = 'DF'\n", "number 2: it repeats number 1"),
        (ENDS + "[[scheme]]\nstrategy = 'sh'\n[[scheme]]\nstrategy = 'sh'\nroute = 'a>d'\n", "repeats"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_faulty_experiment_is_named_with_its_file(write, text, message):
    with pytest.raises(InputError, match=rf"file\.toml: .*{message}"):
        load_experiment(write(text))


def test_settings_built_in_python_get_the_same_checks():
    swept = check_experiment(Experiment(source="a", destination="d", power_db=np.arange(-2, 0)))
    assert swept.power_db == (-2.0, -1.0)
    with pytest.raises(InputError, match="at least 1"):
        check_experiment(Experiment(source="a", destination="d", packets=0))
    nodes = (NodeConfig(name="a", uri="usb:1"), NodeConfig(name="b", uri="usb:2", tx_gain_db=math.nan))
    with pytest.raises(InputError, match=r"`tx_gain_db` in \[\[node\]\] number 2 must be a finite"):
        check_testbed(Testbed(radio=RadioConfig(backend="pluto"), nodes=nodes))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("packets" + ".a" * 2000 + " = 1", "line 3: .*limit is 16 levels"),
        ("a" + ".a" * 100_000 + " = 1", "limit is 16 levels"),
        ("[a" + ' . "b.c"' * 100_000 + "]", "limit is 16 levels"),
        ("packets = " + "{a.a.a.a.a.a.a.a = " * 150 + "1" + "}" * 150, "limit is 16 levels"),
        ("packets = " + "[" * 100_000, "limit is 16 levels"),
        ("".join(f"k{k} = 1\n" for k in range(50_000)), "50,002 keys and tables, and the limit is 20,000"),
        ("[[scheme]]\n" * 50_000, "limit is 20,000"),
        ("[[scheme]]\n" * 1001, r"1,001 \[\[scheme\]\] tables, and the limit is 1,000"),
        ("#" * 2**20, "limit of 1 MiB"),
        ('packets = "' + '\\"' * 400_000, "not valid TOML"),
        ("packets = 0x" + "f" * 10_000, "smaller number"),
        ("router = [0x" + "f" * 10_000 + "]", "cannot be so large a list"),
        ('router = "' + "n" * 500_000 + '"', "`router` cannot be"),
        ("k" * 500_000 + " = 1", "unknown key"),
        ("power_db = [" + "1.5 " * 30 + "]", "not valid TOML"),
    ],
    ids=range(15),
)
def test_a_file_beyond_a_limit_is_refused_in_a_short_message(write, text, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        load_experiment(write(ENDS + text))
    assert len(str(refusal.value)) < 800


def test_the_limits_leave_room_and_ignore_text_and_comments(write):
    dots = ".a" * 30
    schemes = "".join(f"[[scheme]]\nwindow = {k + 1}\n" for k in range(1000))
    powers = ", ".join(str(k / 8) for k in range(400))
    text = f"""# {dots} {"=" * 30_000}\nexclude = ["x{dots}", 'y{dots}', '''\nz{dots}''']\n"""
    experiment = load_experiment(write(f"{ENDS}{text}power_db = [{powers}]\n{schemes}"))
    assert (len(experiment.schemes), len(experiment.power_db), len(experiment.exclude)) == (1000, 400, 3)
