"""How far over its limit a plan works on the ideal channel: the code's share of a loss budget."""

from sdrcoop.arrays import Floats
from sdrcoop.relay import Plan
from sdrcoop.relay.ideal import simulate_chunk
from sdrcoop.results.budget import BUDGET_PER

_BURSTS = 24
_PACKETS = 192
_STEPS = 5


def code_loss_db(plan: Plan, snr_at_limit: Floats) -> float | None:
    """By bisection, to about 0.1 dB. None if the plan does not work within 16 dB of its limit."""

    def works(above_db: float) -> bool:
        packets = max(_PACKETS, _BURSTS * min(plan.messages, 16))
        sent, lost = simulate_chunk(plan, snr_at_limit * 10 ** (above_db / 10), packets, [0])[-1, :2]
        return bool(lost <= BUDGET_PER * sent)

    low_db, high_db = 0.0, 2.0
    while not works(high_db):
        if high_db >= 16:
            return None
        low_db, high_db = high_db, 2 * high_db
    while plan.messages < 4 and -16 < low_db <= 0 and works(low_db):  # short bursts may beat the limit
        low_db, high_db = low_db - 2, low_db
    for _ in range(_STEPS):
        middle_db = (low_db + high_db) / 2
        low_db, high_db = (low_db, middle_db) if works(middle_db) else (middle_db, high_db)
    return (low_db + high_db) / 2
