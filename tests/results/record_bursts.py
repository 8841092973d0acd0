"""Record real bursts on the demo line for `coverage`: `python -m tests.results.record_bursts`, ten minutes.

Each row of a table is a burst's power, lost packets, bit errors, and its packets' bit errors squared.
"""

import tempfile
from collections import defaultdict

import numpy as np

import sdrcoop
from sdrcoop.config import Experiment, SchemeConfig
from sdrcoop.relay.ideal import simulate_chunk
from sdrcoop.results.plans import plan_of
from sdrcoop.results.summary import history_of
from tests.results.coverage import RECORDINGS
from tests.support import DEMO_LINE, line

NETWORK = sdrcoop.Network.from_positions("1234", DEMO_LINE)
WIDE, CLIFF = (-0.5, -0.25, 0, 0.25, 0.5), (-0.4, -0.15, -0.075, 0, 0.075, 0.15, 0.4)
# The strategy, the messages in a burst, the powers about the threshold, and the bursts at each.
RADIO = [("df", 1, WIDE, 200), ("df", 8, CLIFF, 90), ("df", 64, (-0.2, 0, 0.2), 30)]
RADIO += [("mh", 8, WIDE, 40), ("sh", 8, WIDE, 40)]
IDEAL = [("df", 1, WIDE, 2000), ("df", 8, WIDE, 800), ("df", 64, WIDE[1:], 200)]
IDEAL += [("mh", 8, WIDE, 500), ("sh", 8, WIDE, 500)]


def job(on_radios, strategy, burst, **settings):
    schemes = (SchemeConfig(strategy=strategy),)
    experiment = Experiment(source="1", destination="4", burst=burst, schemes=schemes, **settings)
    with tempfile.TemporaryDirectory() as out:
        if on_radios:
            run = sdrcoop.run(line(), experiment, out, report=False)
        else:
            run = sdrcoop.simulate(NETWORK, experiment, out, workers=1, report=False)
        powers, rows = {burst.id: burst.power_db for burst in run.bursts()}, defaultdict(lambda: np.zeros(3))
        for block in (block for block in run.blocks() if block.node == "4"):
            rows[block.burst] += block.packet_errors, block.bit_errors, block.bit_errors_squared
    return run, [(powers[number], *row) for number, row in rows.items()]


def record(on_radios, strategy, burst, offsets_db, bursts):
    run, _ = job(on_radios, strategy, burst, packets=600 if on_radios else 5000)
    (scheme,) = run.schemes
    powers = tuple(round(run.threshold_db(scheme) + offset_db, 3) for offset_db in offsets_db)
    size = burst * (14 if on_radios else 1)
    if on_radios:
        _, rows = job(on_radios, strategy, burst, power_db=powers, packets=bursts * size)
    else:
        rows = [
            (power_db, *simulate_chunk(plan_of(scheme), snr, burst, [k, number])[-1, 1:4])
            for k, power_db in enumerate(powers)
            for snr in [NETWORK.subset(scheme.route).scaled(power_db).snr]
            for number in range(bursts)
        ]
    return np.array(rows, float), np.array([size, history_of(run, scheme).cluster, scheme.limit_db])


if __name__ == "__main__":
    tables = {}
    for channel, cases in (("radio", RADIO), ("ideal", IDEAL)):
        for case in cases:
            name = f"{channel}-{case[0]}{case[1]}"
            tables[name], tables[f"{name}-about"] = record(channel == "radio", *case)
    np.savez_compressed(RECORDINGS, **tables)
