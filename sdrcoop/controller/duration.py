"""A rough forecast of how long a run will take, so that a slip of the keyboard is seen before the night."""

import math
from collections.abc import Callable, Sequence

from sdrcoop.controller.sweep import Sweep
from sdrcoop.relay import Plan
from sdrcoop.relay.on_air import layout_of, payload_shape
from sdrcoop.results.plans import plan_of

AUTOMATIC_POINTS = 5
"""About how many points of an automatic sweep get all of their packets."""
_BLOCK_OVER_FRAME = 4.0
"""Loading a frame over USB, capturing it and decoding it take about this many times its length."""
_NODE_BITS_PER_S = 3e7
"""About what one core of `simulate` decodes near a waterfall."""
_UNITS = ((3.156e7, "years"), (86400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))


def on_radios(sweeps: Sequence[Sweep], sample_rate_hz: float) -> str | None:
    def seconds(plan: Plan, packets: int) -> float:
        bursts = math.ceil(packets / math.prod(payload_shape(plan)[:2]))
        return bursts * (plan.blocks + 1) * _BLOCK_OVER_FRAME * layout_of(plan).samples / sample_rate_hz

    return _forecast(sweeps, seconds)


def on_cores(sweeps: Sequence[Sweep], cores: int) -> str | None:
    def seconds(plan: Plan, packets: int) -> float:
        return packets * plan.code.info_bits * (plan.nodes - 1) / _NODE_BITS_PER_S / cores

    return _forecast(sweeps, seconds)


def in_words(seconds: float) -> str:
    size, unit = next((entry for entry in _UNITS if seconds >= 2 * entry[0]), _UNITS[-1])
    return f"{max(float(f'{seconds / size:.2g}'), 2):,.0f} {unit}"


def _forecast(sweeps: Sequence[Sweep], seconds: Callable[[Plan, int], float]) -> str | None:
    """None if nothing is left to measure."""
    total_packets, total_s = 0, 0.0
    for sweep in sweeps:
        experiment = sweep.experiment
        planned = experiment.packets * (len(experiment.power_db or ()) or AUTOMATIC_POINTS)
        left = max(planned - sum(tally.packets for tally in sweep.tallies.values()), experiment.packets)
        if not sweep.finished:
            total_packets += left
            total_s += seconds(plan_of(sweep.scheme), left)
    if not total_packets:
        return None
    text = f"About {total_packets:,} packets are to be sent, which will take roughly {in_words(total_s)}"
    text += ", or less where packet_errors ends a point" * (experiment.packet_errors is not None)
    return text + ", and then more until precision_db is met" * (experiment.precision_db is not None) + "."
