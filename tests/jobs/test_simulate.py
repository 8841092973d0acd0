import json
import subprocess
import sys
from contextlib import ExitStack

import pytest

import sdrcoop
from sdrcoop.config import Experiment, SchemeConfig
from sdrcoop.routing import RouteOptions
from tests.support import DEMO_LINE, When, df, interrupt, pers, wait_for

LINE = sdrcoop.Network.from_positions("1234", DEMO_LINE)
EXPERIMENT = df(packets=4000, packet_errors=300)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return sdrcoop.simulate(LINE, EXPERIMENT, tmp_path_factory.mktemp("alone"), workers=1, report=False)


def ber_csv(run):
    return (run.folder / "ber.csv").read_text()


def test_the_demo_line_reaches_10_percent_within_2_db_of_its_limit(alone):
    (scheme,) = alone.schemes
    assert (scheme.route, alone.radio_kind) == (tuple("1234"), "ideal")
    assert scheme.limit_db == pytest.approx(-2.29, abs=0.005)
    assert 1 < alone.threshold_db(scheme) - scheme.limit_db < 2


def test_the_bottleneck_is_the_node_that_sets_the_limit(tmp_path):
    # At 20 dB interference holds node 4 back. At the limit, noise holds node 3 back.
    experiment = Experiment(
        source="1", destination="4", power_db=(0.0,), packets=1, schemes=(SchemeConfig(strategy="mh"),)
    )
    (scheme,) = sdrcoop.simulate(LINE.scaled(20), experiment, tmp_path, workers=1, report=False).schemes
    assert (scheme.route, scheme.bottleneck) == (("1", "3", "4"), "3")


def test_the_mh_route_is_the_best_for_the_real_code_and_not_for_a_gaussian_one(tmp_path):
    # Through b, c and d the Gaussian limit is lowest, but d's interference holds the SINR at b under 1.12.
    snr = [[0, 100, 0, 0, 2], [0, 0, 900, 0, 0], [0, 0, 0, 900, 0], [0, 90, 0, 0, 900], [0] * 5]
    network = sdrcoop.Network(tuple("abcde"), snr)
    gaussian = sdrcoop.find_route(network, "a", "e", RouteOptions(strategy="mh", bits_per_symbol=1)).best
    schemes = SchemeConfig(strategy="mh"), SchemeConfig(strategy="mh", route=gaussian.route)
    experiment = Experiment(source="a", destination="e", power_db=(0.0,), packets=200, schemes=schemes)
    run = sdrcoop.simulate(network, experiment, tmp_path, workers=1, report=False)
    assert [(">".join(s.route), run.curve(s)[0].per < 0.1) for s in run.schemes] == [
        ("a>e", True),
        ("a>b>c>d>e", False),
    ]


def test_correlated_codewords_beat_independent_ones_on_the_papers_line(tmp_path):
    line = sdrcoop.Network.from_positions("12345", [0, 0.5, 2, 3, 4])
    schemes = tuple(SchemeConfig(route=line.names, codewords=c) for c in ("correlated", "independent"))
    experiment = Experiment(source="1", destination="5", power_db=(1.8,), packets=400, schemes=schemes)
    run = sdrcoop.simulate(line, experiment, tmp_path, workers=1, report=False)
    correlated, independent = (run.curve(scheme)[0].per for scheme in run.schemes)
    assert correlated < 0.1 < 0.9 < independent


def test_neither_the_workers_nor_an_interruption_change_the_result(alone, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        sdrcoop.simulate(LINE, EXPERIMENT, tmp_path, workers=2, observer=When(14, interrupt))
    with pytest.raises(sdrcoop.InputError, match="changed settings: gains"):
        sdrcoop.simulate(LINE.scaled(1), EXPERIMENT, tmp_path, resume=True)
    assert pers(sdrcoop.read_run(tmp_path)) != pers(alone)
    assert ber_csv(
        sdrcoop.simulate(LINE, EXPERIMENT, tmp_path, workers=1, resume=True, report=False)
    ) == ber_csv(alone)


def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_killed(alone, tmp_path):
    distributed = pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def dask(*arguments):
            line = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            line += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact]
            process = stack.enter_context(subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", "0")
        workers = [
            dask("worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path) for _ in "ab"
        ]
        wait_for(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        kill = When(14, workers[0].kill)
        run = sdrcoop.simulate(
            LINE, EXPERIMENT, tmp_path / "out", scheduler=address, observer=kill, report=False
        )
        assert workers[0].poll() is not None
    assert ber_csv(run) == ber_csv(alone)
