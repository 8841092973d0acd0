"""An agent's part in looking at a bench."""

from sdrcoop.agent.transceiver import Transceiver
from sdrcoop.wire.bench import BenchAnswer, BenchOrder, Diagnostics


def obey(radio: Transceiver, order: BenchOrder) -> BenchAnswer:
    return Diagnostics(radio.open().diagnostics())
