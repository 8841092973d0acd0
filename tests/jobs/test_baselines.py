"""Half duplex, rates, fading, alternatives and own routers, as whole jobs on the ideal channel.

Expected limits, rates and outages were computed apart from the project.
"""

import math
import os

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.cli.terminal import show_run
from sdrcoop.config import CodeConfig, Experiment, SchemeConfig
from sdrcoop.controller.rate_sweep import highest_passing
from sdrcoop.results.statements import remarks
from sdrcoop.routing import Fading, RouteOptions, find_route
from tests.support import DEMO_LINE, When, interrupt, line, table
from tests.support import sdrcoop as command

LINE = sdrcoop.Network.from_positions("1234", DEMO_LINE)
EQUAL = sdrcoop.Network(("1", "2", "4"), np.ones((3, 3)))
DF, MH, SH = (SchemeConfig(strategy=strategy) for strategy in ("df", "mh", "sh"))


@pytest.fixture
def simulate(tmp_path):
    def job(*schemes, folder="out", network=LINE, observer=None, report=False, **settings):
        experiment = Experiment(source="1", destination="4", schemes=schemes, **settings)
        options = {"workers": 1, "resume": True, "report": report, "observer": observer}
        return sdrcoop.simulate(network, experiment, tmp_path / folder, **options)

    return job


def test_half_duplex_is_compared_at_the_same_rate_and_sends_one_power_at_a_time(simulate):
    run = simulate(structs.replace(DF, duplex="full"), DF, MH, duplex="half", packets=300)
    rows = table(run.folder / "summary.csv")
    assert [(row["route"], row["duplex"]) for row in rows] == [("1>2>3>4", "full"), *[("1>3>4", "half")] * 2]
    assert [float(row["limit_db"]) for row in rows] == pytest.approx([-2.29, 2.13, 3.67], abs=0.005)
    assert all(1 < float(row["above_limit_db"]) < 2 for row in rows)
    assert all(row["total_power_db"] == row["threshold_db"] for row in rows[1:])
    assert run.schemes[2].label == "MH 1>3>4 (half duplex)"


def test_a_scheme_may_have_its_own_code(simulate):
    run = simulate(SH, structs.replace(SH, code=CodeConfig(rate=0.75, modulation="256qam")), packets=200)
    assert run.schemes[1].label == "SH 1>4 (256-QAM at rate 0.75)"
    assert run.schemes[1].limit_db == pytest.approx(4.86 + 10 * math.log10(2 ** (1024 / 171) - 1), abs=0.01)
    assert 1 < run.standings[1].above_limit_db < 3.25


def test_alternatives_are_measured_and_drawn_against_their_predictions(simulate):
    run = simulate(structs.replace(DF, alternatives=2), packets=200, report=True)
    assert [(">".join(s.route), s.role) for s in run.schemes] == [
        ("1>2>3>4", "chosen"),
        ("1>3>4", "alternative"),
        ("1>3>2>4", "alternative"),
    ]
    assert remarks(run) == ["The chosen route, DF 1>2>3>4, needed less power than each of its alternatives."]
    assert (run.folder / "figures" / "alternatives.pdf").exists()
    assert len(run.caveats) == 1
    beaten = simulate(SchemeConfig(route=("1", "4"), alternatives=1), folder="beaten", packets=200)
    assert remarks(beaten) == ["DF 1>2>3>4 needed less power than the chosen route, DF 1>4."]


def test_under_rayleigh_fading_per_follows_the_outage_and_a_relay_doubles_the_slope(simulate):
    schemes = SH, DF, structs.replace(DF, duplex="half")
    run = simulate(
        *schemes, network=EQUAL, channel=Fading("rayleigh"), burst=1, packets=3000, packet_errors=60
    )
    rows = table(run.folder / "summary.csv")
    assert [row["route"] for row in rows] == ["1>4", "1>2>4", "1>2>4"]
    assert [float(row["diversity"]) for row in rows] == pytest.approx([1, 2, 2], abs=0.35)
    assert float(rows[0]["limit_db"]) == pytest.approx(-10 * math.log10(-math.log(0.9)), abs=0.01)
    assert all(0 < float(row["above_limit_db"]) < 2 for row in rows)
    at_10_db = [
        row for row in table(run.folder / "ber.csv") if (row["power_db"], row["node"]) == ("10.0", "4")
    ]
    assert [float(row["outage"]) for row in at_10_db] == pytest.approx([0.095163, 0.01329, 0.0834], rel=0.01)
    assert "Rayleigh fading" in run.caveats[1]


def test_radios_refuse_a_channel_table(tmp_path):
    experiment = Experiment(source="1", destination="4", channel=Fading("rayleigh"))
    with pytest.raises(sdrcoop.InputError, match=r"\[channel\] is for `simulate`"):
        sdrcoop.run(line(), experiment, tmp_path)


@pytest.mark.parametrize("first", [0, 7, 19])
def test_the_search_finds_the_highest_rung_that_passes_in_few_trials(first):
    for highest in range(-1, 20):
        tried = []
        assert highest_passing(20, first, lambda k, t=tried, h=highest: t.append(k) or k <= h) == highest
        assert len(tried) == len(set(tried)) <= 8


def gaussian_bits(row, power_db):
    options = RouteOptions(strategy=row["strategy"], duplex=row["duplex"])
    return 2 * find_route(LINE.scaled(power_db), "1", "4", options).best.rate


def test_a_rate_is_confirmed_on_fresh_packets_also_after_an_interruption(simulate, capsys):
    settings = {"sweep": "rate", "power_db": (10.0, -40.0), "packets": 400}
    run = simulate(SH, structs.replace(MH, route=("1", "3", "4"), duplex="half"), report=True, **settings)
    single, hopeless, halved, _ = table(run.folder / "rates.csv")
    assert ",".join(single).startswith(
        "strategy,route,duplex,power_db,bits_per_symbol,predicted_bits_per_symbol,goodput"
    )
    assert float(single["predicted_bits_per_symbol"]) == pytest.approx(2 * 1.046325, abs=1e-5)
    assert float(halved["predicted_bits_per_symbol"]) == pytest.approx(
        1 / (1 / math.log2(11) + 1 / math.log2(1 + 10 / 0.5625))
    )
    bits = float(single["bits_per_symbol"])
    assert gaussian_bits(single, 6.75) < bits < 2 * 1.046325
    assert float(single["goodput"]) == pytest.approx(
        bits * 1000 / 1024 * (1 - float(single["per"])), rel=1e-5
    )
    assert (hopeless["bits_per_symbol"], hopeless["goodput"]) == ("0.0", "0.0")
    confirmed = run.rates[0]
    (searched,) = [s for s in run.schemes if (s.role, s.plan) == ("search", confirmed.scheme.plan)]
    assert (confirmed.scheme.role, confirmed.point.packets) == ("confirmation", 400)
    assert searched.seed_index != confirmed.scheme.seed_index
    assert (run.folder / "figures" / "rates.png").exists()
    show_run(run)
    assert "none passed" in capsys.readouterr().out

    whole = simulate(SH, folder="whole", **settings)
    with pytest.raises(KeyboardInterrupt):
        simulate(SH, folder="broken", observer=When(9, interrupt), **settings)
    for name in ("rates.csv", "ber.csv"):
        assert (simulate(SH, folder="broken", **settings).folder / name).read_text() == (
            whole.folder / name
        ).read_text()


@pytest.mark.slow
def test_measured_rates_lie_between_the_prediction_and_a_gaussian_code_at_3p25_db_less(simulate):
    halves = [structs.replace(scheme, duplex="half") for scheme in (DF, MH)]
    run = simulate(DF, MH, SH, *halves, sweep="rate", power_db=(0.0, 5.0, 10.0, 15.0))
    short = []
    for row in table(run.folder / "rates.csv"):
        bits = float(row["bits_per_symbol"])
        assert bits < float(row["predicted_bits_per_symbol"])
        if bits <= gaussian_bits(row, float(row["power_db"]) - 3.25):
            short.append((row["strategy"], row["duplex"], row["power_db"]))
    # There, interference holds MH's SINR: 3.25 dB less power costs it only 1.0 dB, less than the code loses.
    assert short == [("mh", "full", "10.0")]


def test_a_rate_sweep_needs_its_powers(simulate):
    with pytest.raises(sdrcoop.InputError, match="List the powers"):
        simulate(SH, sweep="rate")


def test_a_users_function_routes_and_the_run_resumes(simulate):
    def through_two(network, source, destination):
        return [source, "2", destination]

    for packets in (8, 16):
        run = simulate(DF, router=through_two, power_db=(9.0,), packets=packets)
    assert (run.schemes[0].route, run.experiment["router"]) == (("1", "2", "4"), "through_two")
    assert run.points[0].packets == 16


def test_an_installed_router_is_named_in_the_experiment_file(tmp_path):
    (tmp_path / "mine.py").write_text("def route(network, source, end):\n    return [source, 'b', end]\n")
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text("[sdrcoop.routers]\nmine = mine:route\n")
    (tmp_path / "line.csv").write_text("name,x\na,0\nb,-1\nc,1\n")
    (tmp_path / "e.toml").write_text(
        'source = "a"\ndestination = "c"\nrouter = "mine"\npower_db = [9]\npackets = 1\nscheme = [{}]'
    )
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    result = command(
        "simulate",
        "line.csv",
        "e.toml",
        "--out=out",
        "--workers=1",
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
    )
    assert "DF a>b>c" in result.stdout, result.stderr


def test_a_muted_scheme_is_told_apart_from_the_same_one_in_full_duplex(tmp_path):
    schemes = SchemeConfig(), SchemeConfig(duplex="muted")
    experiment = Experiment(source="1", destination="3", power_db=(-10,), packets=1, burst=1, schemes=schemes)
    run = sdrcoop.run(line((0, 1, 2)), experiment, tmp_path, report=False)
    assert [scheme.label for scheme in run.schemes] == ["DF 1>2>3", "DF 1>2>3 (muted)"]
