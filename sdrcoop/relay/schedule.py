"""A burst's schedule, as a table with a row for each block.

A row says who sends which part of which message, who listens, and who decides. Nothing else in sdrcoop
works out which message is in which block.
"""

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sdrcoop.relay.plan import Plan, Stream


class Transmission(NamedTuple):
    """In one block, `stream` carries its redundancy version of `message`."""

    stream: "Stream"
    message: int


@dataclass(frozen=True)
class Row:
    """One block. Nodes are named by their positions in the route."""

    transmissions: tuple[Transmission, ...]
    listeners: Sequence[int]
    decisions: Mapping[int, int]
    """The message that each of these listeners decodes once it has heard the block."""

    @property
    def senders(self) -> set[int]:
        return {transmission.stream.position for transmission in self.transmissions}


class Schedule:
    """The rows of one burst, and the same table looked up by message."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = tuple(rows)
        self._by_message: dict[int, list[tuple[int, Stream]]] = defaultdict(list)
        for block, row in enumerate(self.rows):
            for stream, message in row.transmissions:
                self._by_message[message].append((block, stream))

    def carriers(self, message: int) -> Sequence[tuple[int, "Stream"]]:
        """Each block and stream that carries `message`, in order of time."""
        return self._by_message[message]

    def row(self, block: int) -> Row:
        """The row of `block`. Before and after the burst, nobody sends or listens."""
        return self.rows[block] if 0 <= block < len(self.rows) else Row((), (), {})


@functools.lru_cache(maxsize=64)
def schedule_of(plan: "Plan") -> Schedule:
    return _in_turns(plan) if plan.duplex == "half" else _pipeline(plan)


def _in_turns(plan: "Plan") -> Schedule:
    """Half duplex: a block is one sender's slot, and a message crosses the route before the next one starts.

    A node decides after the last slot of the senders behind it. A relay without a slot only listens.
    """
    rows = []
    next_senders = [*(stream.position for stream in plan.streams[1:]), plan.nodes - 1]
    listeners = [
        [position for position in range(plan.nodes) if stream.layer in plan.layers_of(position)]
        for stream in plan.streams
    ]
    for message in range(plan.messages):
        for stream, next_sender, hearing in zip(plan.streams, next_senders, listeners, strict=True):
            decisions = dict.fromkeys(range(stream.position + 1, next_sender + 1), message)
            rows.append(Row((Transmission(stream, message),), hearing, decisions))
    return Schedule(rows)


def _pipeline(plan: "Plan") -> Schedule:
    """The block-Markov pipeline, in which all nodes send at once.

    Layer l of block b carries message b - l. The node at position t has heard the last of a message in
    layer t - 1, and decides it then. So each relay adds one block to the burst, while the pipeline drains.
    """
    rows = []
    first_heard = [plan.layers_of(position).start for position in range(plan.nodes)]
    for block in range(plan.messages + plan.nodes - 2):
        carried = (Transmission(stream, block - stream.layer) for stream in plan.streams)
        unfinished = range(max(block - plan.messages + 2, 1), plan.nodes)
        rows.append(
            Row(
                tuple(sent for sent in carried if 0 <= sent.message < plan.messages),
                listeners=[position for position in unfinished if first_heard[position] <= block],
                decisions={
                    position: block - position + 1 for position in unfinished if position <= block + 1
                },
            )
        )
    return Schedule(rows)
