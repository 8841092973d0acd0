"""True payloads, and scoring against them. Only the controller and the source ever hold them."""

from typing import NamedTuple

import numpy as np

from sdrcoop.arrays import Bits, Flags
from sdrcoop.relay import Plan
from sdrcoop.relay.on_air import draw_payloads


class Counts(NamedTuple):
    packets: int
    packet_errors: int
    bit_errors: int
    bit_errors_squared: int


def payloads_of(plan: Plan, seed: int, scheme_index: int, power_db: float, number: int) -> Bits:
    return draw_payloads(plan, f"sdrcoop payloads {seed} {scheme_index} {power_db + 0.0:.6f} {number}")


def score(truth: Bits, decided: Bits, ok: Flags) -> Counts:
    """A packet is in error if its CRC failed, or if its payload differs even though the CRC held."""
    wrong = np.count_nonzero(truth != decided, axis=1)
    return Counts(
        len(truth), int(np.count_nonzero((wrong > 0) | ~ok)), int(wrong.sum()), int((wrong**2).sum())
    )
