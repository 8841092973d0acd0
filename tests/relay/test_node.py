import numpy as np
import pytest

from sdrcoop.config.code import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.relay import Node, make_plan

CODE = CodeConfig(info_bits=128)
PACKETS = 3


class Script:
    """An observation that gives each stream free of noise and interference, and notes what it is asked."""

    def __init__(self, on_air, log, block, lost):
        self.sent = {stream: (symbols, sent) for stream, symbols, sent in on_air}
        self.log, self.block, self.lost = log, block, lost

    def cancel(self, stream, symbols, known):
        np.testing.assert_array_equal(symbols[1:], self.sent[stream][0][1:])
        self.log.append(("cancel", self.block, stream.position, known.tolist()))

    def equalised(self, streams):
        self.log.extend(("hear", self.block, stream.position) for stream in streams)
        return [
            (s, self.sent[s][0], 100 * (self.sent[s][1] & ~self.lost).astype(np.float32)) for s in streams
        ]


def run(nodes, messages, deaf=None, **options):
    """One burst. Node `deaf` misses packet 0. Gives each node's log, what was sent, and the decisions."""
    plan = make_plan(np.eye(nodes, k=1), CODE, messages=messages, **{"strategy": "df", **options})
    route = [Node(plan, position, PACKETS) for position in range(nodes)]
    payloads = np.random.default_rng(1).integers(0, 2, (messages, PACKETS, 104), np.uint8)
    route[0].load(payloads)
    logs, decisions, air = [[] for _ in route], [[] for _ in route], []
    for block in range(plan.blocks):
        air.append([sent for node in route for sent in node.outgoing(block)])
        assert {stream for stream, _, _ in air[-1]} == set(plan.on_air(block))
        for position, node in enumerate(route):
            if plan.listens(position, block):
                lost = np.array([position == deaf, False, False])
                if decision := node.receive(block, Script(air[-1], logs[position], block, lost)):
                    np.testing.assert_array_equal(decision.payload[1:], payloads[decision.message, 1:])
                    decisions[position].append(decision)
    assert all([decision.message for decision in made] == list(range(messages)) for made in decisions[1:])
    return logs, air, decisions


def steps(log):
    return ", ".join(f"{entry[0]} {entry[2]}@{entry[1]}" for entry in log)


def test_df_cancels_itself_then_what_it_knows_and_adds_the_whole_window():
    logs, _, decisions = run(4, 3)
    assert all(decision.ok.all() for made in decisions for decision in made)
    assert steps(logs[1]) == "hear 0@0, cancel 1@1, hear 0@1, cancel 1@2, cancel 2@2, hear 0@2"
    assert steps(logs[2]) == (
        "hear 0@0, hear 1@1, cancel 1@1, cancel 2@2, "
        "hear 0@1, hear 1@2, cancel 1@2, cancel 2@3, hear 0@2, hear 1@3"
    )


def test_multi_hop_cancels_only_itself():
    logs, _, _ = run(5, 3, strategy="mh")
    assert steps(logs[2]) == "hear 1@1, cancel 2@2, hear 1@2, cancel 2@3, hear 1@3"


def test_local_df_cancels_the_nodes_ahead_and_leaves_those_far_behind():
    logs, _, _ = run(6, 4, window=2)
    assert {entry[2] for entry in logs[3] if entry[0] == "hear"} == {1, 2}
    assert {entry[2] for entry in logs[3] if entry[0] == "cancel"} == {2, 3, 4}


def test_with_splits_a_node_cancels_the_later_layers_of_those_behind():
    logs, _, _ = run(3, 2, splits=np.array([[0.5, 0.5], [0, 1]]))
    assert steps(logs[1]) == "hear 0@0, cancel 1@1, cancel 0@1, hear 0@1"


@pytest.mark.parametrize(("on_failure", "sent"), [("silent", [False, True, True]), ("forward", [True] * 3)])
def test_a_failed_packet_is_sent_only_under_forward_and_never_cancelled_from_others(on_failure, sent):
    logs, air, decisions = run(4, 3, deaf=1, on_failure=on_failure)
    assert [decision.ok.tolist() for decision in decisions[1]] == [[False, True, True]] * 3
    stream, symbols, flags = air[1][1]
    assert (stream.position, flags.tolist()) == (1, sent)
    code = make_plan(np.ones((2, 2)), CODE, strategy="sh").packet_code
    np.testing.assert_array_equal(symbols, code.modulate(code.encode(decisions[1][0].payload), stream.start))
    assert ("cancel", 2, 1, sent) in logs[1]
    assert ("cancel", 2, 2, [False, True, True]) in logs[1]


def test_misuse_is_refused():
    plan = make_plan(np.ones((3, 3)), CODE, strategy="df")
    for call, complaint in [
        (lambda: Node(plan, 3, 1), "no position 3"),
        (lambda: Node(plan, 0, 0), "at least one packet"),
        (lambda: Node(plan, 1, 1).load(np.zeros((8, 1, 104), np.uint8)), "only the source"),
        (lambda: Node(plan, 0, 1).load(np.zeros((8, 2, 104), np.uint8)), r"\(8, 1, 104\)"),
        (lambda: Node(plan, 0, 1).outgoing(0), "does not hold"),
        (lambda: Node(plan, 1, 1).outgoing(1), "does not hold"),
        (lambda: Node(plan, 1, 1).receive(1, None), "out of turn"),
        (lambda: Node(plan, 0, 1).receive(0, None), "out of turn"),
    ]:
        with pytest.raises(InputError, match=complaint):
            call()
