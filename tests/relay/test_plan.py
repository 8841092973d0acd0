import msgspec
import numpy as np
import pytest

from sdrcoop.config.code import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.relay import Plan, Stream, make_plan

CODE = CodeConfig()
EVEN = np.full((4, 4), 1.0)
SPLITS = np.array([[0.5, 0.3, 0.2], [0, 0.6, 0.4], [0, 0, 1]])


def test_each_position_runs_one_block_behind_the_last():
    plan = make_plan(EVEN, CODE, strategy="df", messages=2)
    assert plan.blocks == 4
    assert [[stream.position for stream in plan.on_air(block)] for block in range(5)] == [
        [0],
        [0, 1],
        [1, 2],
        [2],
        [],
    ]
    assert all(stream.layer == stream.position and stream.share == 1 for stream in plan.streams)


@pytest.mark.parametrize(
    ("options", "blocks"),
    [
        ({"strategy": "df"}, [[], [0, 1], [0, 1, 2], [0, 1, 2, 3]]),
        ({"strategy": "df", "window": 2}, [[], [0, 1], [0, 1, 2], [1, 2, 3]]),
        ({"strategy": "mh"}, [[], [0, 1], [1, 2], [2, 3]]),
    ],
)
def test_a_node_listens_only_to_the_blocks_that_it_decodes_from(options, blocks):
    plan = make_plan(EVEN, CODE, messages=2, **options)
    assert [
        [block for block in range(-1, 6) if plan.listens(position, block)] for position in range(4)
    ] == blocks


def test_a_plan_crosses_the_wire():
    plan = make_plan(EVEN, CODE, strategy="df", splits=SPLITS, on_failure="forward")
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(plan), type=Plan) == plan


def test_a_released_plan_decodes_and_a_full_duplex_plan_has_no_new_field():
    released = (
        b'{"nodes":2,"code":{"info_bits":1024,"rate":0.5,"modulation":"qpsk","iterations":20},"strategy":"sh",'
        b'"window":null,"on_failure":"silent","messages":8,'
        b'"streams":[{"position":0,"layer":0,"share":1.0,"start":0}],"coherent":true}'
    )
    plan = make_plan(np.ones((2, 2)), CODE, strategy="sh", coherent=True)
    assert msgspec.json.decode(released, type=Plan) == plan
    assert msgspec.json.encode(plan) == released
    assert plan.is_uniform


def test_a_route_that_is_too_long_is_refused():
    assert make_plan(np.eye(256, k=1), CODE, strategy="mh").nodes == 256
    with pytest.raises(InputError, match="1,000 nodes, and at most 256"):
        make_plan(np.eye(1000, k=1), CODE, strategy="df")


def test_multi_hop_always_sends_the_first_redundancy_version():
    assert {stream.start for stream in make_plan(EVEN / 3, CODE, strategy="mh").streams} == {0}


def test_a_relay_sends_new_parity_only_to_a_node_that_also_hears_the_source():
    def starts(direct, relayed):
        snr = np.array([[0, 5, direct], [0, 0, relayed], [0, 0, 0]])
        plan = make_plan(snr, CODE, strategy="df")
        code = plan.packet_code
        return [set(code.graph.stretch(stream.start, code.coded_bits)) for stream in plan.streams]

    source, relay = starts(0.5, 0.5)
    assert len(source & relay) < 200
    source, relay = starts(0, 1)
    assert len(source & relay) > 1800


def test_a_coherent_layer_sends_one_redundancy_version():
    plan = make_plan(EVEN / 2, CODE, strategy="df", splits=SPLITS, coherent=True)
    assert len(plan.streams) == 6
    assert len({(stream.layer, stream.start) for stream in plan.streams}) == 3


@pytest.mark.parametrize("coherent", [False, True])
def test_a_tiny_share_is_dropped_unless_some_node_depends_on_it(coherent):
    snr = np.array([[0, 1e4, 0.3], [0, 0, 0.3], [0, 0, 0]])

    def layers(source):
        plan = make_plan(snr, CODE, strategy="df", splits=np.array([source, [0, 1]]), coherent=coherent)
        return [stream.layer for stream in plan.streams if stream.position == 0]

    assert layers([1 - 1e-7, 1e-7]) == [0]
    assert layers([1e-4, 1 - 1e-4]) == [0, 1]


@pytest.mark.parametrize("level", [0, 1e-30, 1e30])
def test_a_hopeless_or_effortless_route_gets_the_first_redundancy_version(level):
    snr = np.eye(4, k=1) * level
    assert [stream.start for stream in make_plan(snr, CODE, strategy="df").streams] == [0, 0, 0]


@pytest.mark.parametrize(
    ("snr", "options", "complaint"),
    [
        (np.ones((2, 3)), {}, "square"),
        (np.ones((1, 1)), {}, "two nodes"),
        (-EVEN, {}, "not negative"),
        (EVEN * np.nan, {}, "finite"),
        (EVEN, {"strategy": "af"}, "'df', 'mh' or 'sh'"),
        (EVEN, {"strategy": "sh"}, "exactly two"),
        (EVEN, {"strategy": "mh", "splits": SPLITS}, "only 'df'"),
        (EVEN, {"splits": np.eye(2)}, r"shape \(3, 3\)"),
        (EVEN, {"splits": 2 * SPLITS}, "at most 1"),
        (EVEN, {"splits": np.full((3, 3), 0.3)}, "before its own"),
        (EVEN, {"duplex": "muted"}, "'full' or 'half'"),
        (EVEN, {"duplex": "half", "window": 2}, "needs full duplex"),
        (EVEN, {"duplex": "half", "splits": SPLITS}, "need full duplex"),
        (np.eye(10, k=1), {"duplex": "half"}, "more than 256-QAM"),
        (EVEN, {"window": 0}, "window"),
        (EVEN, {"messages": 0}, "one message"),
        (EVEN, {"on_failure": "retry"}, "'silent' or 'forward'"),
    ],
)
def test_bad_input_is_refused(snr, options, complaint):
    with pytest.raises(InputError, match=complaint):
        make_plan(snr, CODE, **{"strategy": "df", **options})


def test_a_code_that_cannot_work_is_refused_before_anything_is_sent():
    with pytest.raises(InputError, match="even without noise"):
        make_plan(EVEN, CodeConfig(rate=0.92, info_bits=300, iterations=1), strategy="mh")


@pytest.mark.parametrize(
    ("streams", "complaint"),
    [
        ((Stream(1, 0, 1, 0),), "does not fit"),
        ((Stream(0, 0, 0.5, 0), Stream(0, 0, 0.5, 104)), "at most one stream"),
        ((Stream(0, 1, 1, 0), Stream(1, 1, 1, 104)), "same redundancy version"),
    ],
)
def test_a_plan_that_contradicts_itself_is_refused(streams, complaint):
    fields = msgspec.structs.asdict(make_plan(EVEN, CODE, strategy="df", coherent=True))
    with pytest.raises(InputError, match=complaint):
        Plan(**fields | {"streams": streams})
