import numpy as np
import pytest

from sdrcoop.errors import InputError
from sdrcoop.routing import Network, RouteOptions, find_route, mspa, summary

DEMO = Network.from_positions("1234", [0, -0.2, 1, 1.75])


def test_a_callable_s_route_is_used_as_it_is():
    options = RouteOptions(lambda network, source, end: [source, "2", end], prune_db=9)
    result = find_route(DEMO, "1", "4", options)
    assert (result.best.route, result.proven) == (("1", "2", "4"), False)
    assert result.upper_bound == pytest.approx(0.714994, abs=1e-6)
    assert find_route(DEMO, "1", "4", RouteOptions(mspa)).proven


def test_a_router_never_sees_the_excluded_nodes():
    options = RouteOptions(lambda network, *_: np.array(network.names), exclude=("2",))
    assert find_route(DEMO, "1", "4", options).best.route == ("1", "3", "4")


def test_an_installed_router_is_found_by_name(tmp_path, monkeypatch):
    (tmp_path / "lab_routers.py").write_text("def every(network, source, end):\n    return network.names\n")
    info = tmp_path / "lab_routers-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-routers\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[sdrcoop.routers]\nevery = lab_routers:every\ngone = lab_routers:gone\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    options = RouteOptions("every", strategy="mh")
    record = summary.as_record(DEMO, find_route(DEMO, "1", "4", options), options)
    assert (record["route"], record["algorithm"]) == (list("1234"), "every")
    with pytest.raises(InputError, match="every"):
        RouteOptions("evry")
    with pytest.raises(InputError, match="'gone' failed"):
        find_route(DEMO, "1", "4", RouteOptions("gone"))


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (None, "list of node names"),
        ("134", "list of node names"),
        ({"1", "4"}, "list of node names"),
        ([0, 3], "list of node names"),
        ([], "two or more"),
        (["1", "9", "4"], "no node '9'"),
        (["1", "1", "4"], "twice"),
        (["4", "1"], "does not lead from '1' to '4'"),
        (["1", "2", "3", "4"], "max_nodes is 3"),
        (["1", "4"], "'4' has no link"),
    ],
)
def test_a_wrong_answer_is_refused_in_the_router_s_name(answer, complaint):
    def mine(network, source, destination):
        return answer

    network = Network(DEMO.names, DEMO.snr * (1 - np.eye(4, k=3)))
    with pytest.raises(InputError, match=f"the router 'mine'.*{complaint}"):
        find_route(network, "1", "4", RouteOptions(mine, max_nodes=3))
