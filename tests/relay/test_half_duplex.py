import contextlib

import msgspec
import numpy as np
import pytest

from sdrcoop.coding import code_ladder
from sdrcoop.config.code import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.relay import Plan, Stream, make_plan
from sdrcoop.relay.ideal import simulate_chunk
from sdrcoop.routing import Network, RouteOptions, evaluate, find_route, limit_db
from tests.routing import oracle

CODE = CodeConfig()
DEMO = Network.from_positions("1234", [0, -0.2, 1, 1.75])
LINE = Network.from_positions("12345", [0, 0.5, 2, 3, 4])


def planned(network, route, strategy, **options):
    """The plan, and the route's SNRs at its limit."""
    rate = evaluate(network, tuple(route), strategy, duplex="half")
    snr = network.subset(tuple(route)).scaled(limit_db(network, rate, 1)).snr
    return make_plan(snr, CODE, strategy=strategy, duplex="half", **options), snr


def assert_works_within(plan, snr, gap_db):
    below, above, far = (simulate_chunk(plan, snr * 10 ** (db / 10), 256, [1])[-1] for db in (0, gap_db, 30))
    assert below[1] / below[0] > 0.9
    assert above[1] / above[0] < 0.1
    assert far[1] == 0


@pytest.mark.parametrize("strategy", ["df", "mh"])
@pytest.mark.parametrize(("network", "route"), [(DEMO, "134"), (DEMO, "14"), (LINE, "12345")])
def test_half_duplex_works_within_2_db_of_its_limit_and_not_below(network, route, strategy):
    assert_works_within(*planned(network, route, strategy), 2.0 if network is DEMO else 3.0)


@pytest.mark.parametrize("strategy", ["df", "mh"])
def test_the_best_routes_of_random_networks_work_within_3_db(strategy):
    options = RouteOptions(strategy=strategy, duplex="half", bits_per_symbol=1)
    for network in oracle.random_networks(1, 8, [4, 5]):
        route = find_route(network, "0", network.names[-1], options).best.route
        assert_works_within(*planned(network, route, strategy), 3.0)


@pytest.mark.parametrize("count", [16, pytest.param(300, marks=pytest.mark.slow)])
def test_every_plan_that_is_accepted_works_at_high_power_and_not_below_its_limit(count):
    random, accepted = np.random.default_rng(4), 0
    for network in oracle.random_networks(4, count, [3, 4, 5]):
        rung = random.choice(code_ladder(int(random.choice([40, 100, 300, 1024])), step_db=2))
        code = CodeConfig(info_bits=rung.info_bits, rate=rung.rate, modulation=rung.modulation)
        strategy = str(random.choice(["df", "mh"]))
        options = RouteOptions(strategy=strategy, duplex="half", bits_per_symbol=rung.bits_per_symbol)
        best = find_route(network, "0", network.names[-1], options).best
        snr = network.subset(best.route).scaled(limit_db(network, best, rung.bits_per_symbol)).snr
        with contextlib.suppress(InputError):
            plan = make_plan(snr, code, strategy=strategy, duplex="half")
            accepted += 1
            assert simulate_chunk(plan, snr * 1e12, 16, [1])[-1, 1] == 0, plan
            assert simulate_chunk(plan, snr / 2, 16, [1])[-1, 1] > 12, plan
    assert accepted > count / 2


@pytest.mark.parametrize("blanked", [0.2, 0.35, 0.5])
@pytest.mark.parametrize("strategy", ["df", "mh"])
def test_slots_have_parity_to_spare_for_what_pulses_blank(strategy, blanked):
    for network, route in ((DEMO, "134"), (Network.from_positions("123", [0, 1, 2]), "123")):
        plan, snr = planned(network, route, strategy, blanked=blanked)
        first = plan.version(plan.streams[0])
        assert (1 - blanked) * first.symbols * first.order > 1.15 * CODE.info_bits
        assert_works_within(plan, snr, 3.0)


def test_pulses_never_make_a_route_impossible():
    plan, snr = planned(LINE, "12345", "mh", blanked=0.95)
    assert_works_within(plan, snr, 6.0)


@pytest.mark.parametrize(("strategy", "listeners"), [("df", [[1, 2], [2]]), ("mh", [[1], [2]])])
def test_one_node_sends_at_a_time_and_does_not_listen(strategy, listeners):
    plan, _ = planned(DEMO, "134", strategy, messages=2)
    rows = plan.schedule.rows
    assert [row.senders for row in rows] == [{0}, {1}] * 2
    assert [row.listeners for row in rows] == listeners * 2
    assert [row.decisions for row in rows] == [{1: 0}, {2: 0}, {1: 1}, {2: 1}]
    assert sum(map(plan.symbols_in, range(plan.blocks))) == 2 * 1024
    assert msgspec.json.decode(msgspec.json.encode(plan), type=Plan) == plan
    assert not plan.is_uniform


def test_slots_follow_the_linear_program_and_the_shorter_gets_the_denser_modulation():
    plan, _ = planned(DEMO, "134", "df")
    assert plan.slots == pytest.approx([0.72, 0.28], abs=0.02)
    assert [stream.modulation for stream in plan.streams] == ["qpsk", "16qam"]


def test_a_relay_that_is_not_needed_decodes_and_stays_silent():
    plan, snr = planned(DEMO, "1234", "df")
    assert plan.slots[1] == 0
    assert simulate_chunk(plan, snr * 2, 64, [1])[:, :2].tolist() == [[64, 0]] * 3


def test_a_route_with_a_missing_link_is_planned_and_delivers_nothing():
    snr = np.diag([5.0, 0], k=1)
    plan = make_plan(snr, CODE, strategy="mh", duplex="half")
    assert simulate_chunk(plan, snr * 100, 8, [1])[:, 1].tolist() == [0, 8]


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"duplex": "full"}, "code's own length"),
        ({"streams": (Stream(0, 0, 1, 0, 1024),)}, "every relay needs a slot"),
        ({"streams": (Stream(1, 1, 1, 0, 512), Stream(0, 0, 1, 0, 512))}, "in order"),
        ({"streams": (Stream(0, 0, 1, 0, 512), Stream(1, 1, 1, 0, 600))}, "1024 symbols together"),
    ],
)
def test_slots_that_contradict_the_plan_are_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        Plan(**msgspec.structs.asdict(planned(DEMO, "134", "mh")[0]) | changes)
