"""The sample-level chain: a node's work for each capture, and where a block's time goes on virtual Plutos."""

import math
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from msgspec import structs

from sdrcoop.config import CodeConfig, Experiment, SchemeConfig, sim_network
from sdrcoop.config.air import RoomName
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.bursts import BurstRunner
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.schemes import current_schemes
from sdrcoop.controller.session import Session
from sdrcoop.controller.sounding import sound
from sdrcoop.examples import demo_testbed
from sdrcoop.phy.survey import measure_noise
from sdrcoop.phy.waveform import SAMPLES_PER_SYMBOL
from sdrcoop.radio import RadioSettings
from sdrcoop.radio.air import Air
from sdrcoop.radio.pluto import check_libiio
from sdrcoop.radio.virtual import Emulator
from sdrcoop.relay import make_plan
from sdrcoop.relay.on_air import AirNode, ExpectedSender, draw_payloads, layout_of
from sdrcoop.results import network_of
from sdrcoop.results.plans import plan_of

_POWER_DB = -20.5
"""1.8 dB over the demo line's limit: the decoder still has to work."""


def receiver_speed(bursts: int = 10, room: RoomName = "quiet") -> dict[str, float]:
    """CPU time of the busiest node of the demo's DF route, in a block in which every sender is on.

    It covers acquiring, cancelling, decoding and building the next frame, and not the simulated air.
    `room` is a preset of the simulated air.
    """
    testbed = demo_testbed()
    testbed = structs.replace(testbed, sim=structs.replace(testbed.sim, room=room))
    radio, names, air = testbed.radio, testbed.names, Air(testbed)
    snr = sim_network(testbed).scaled(_POWER_DB).snr
    plan = make_plan(snr, CodeConfig(), strategy="df")
    radios = [air.radio(name) for name in names]
    for each in radios:
        each.configure(
            RadioSettings(
                radio.frequency_hz, radio.sample_rate_hz, radio.tx_gain_db + _POWER_DB, radio.rx_gain_db
            )
        )
    count = layout_of(plan).capture_samples
    noise = measure_noise(radios[0].capture(count).samples)
    power = noise * 10 ** ((air.snr_db + _POWER_DB) / 10)
    spent_s = np.zeros((bursts, plan.blocks, plan.nodes))
    delivered: list[bool] = []
    for burst in range(bursts):
        nodes = [AirNode(plan, t, radio.frequency_hz, radio.sample_rate_hz) for t in range(plan.nodes)]
        nodes[0].load(draw_payloads(plan, str(burst)))
        for t, node in enumerate(nodes):
            node.expect(
                [
                    ExpectedSender(i, air.cfo_hz(names[i], names[t]), power[i, t])
                    for i in range(plan.nodes - 1)
                ]
            )
        for block in range(plan.blocks):
            for t, node in enumerate(nodes):
                began = time.thread_time()
                frame = node.frame(block)
                spent_s[burst, block, t] += time.thread_time() - began
                radios[t].silence() if frame is None else radios[t].transmit(frame)
            for t in (t for t in range(plan.nodes) if plan.listens(t, block)):
                samples = radios[t].capture(count).samples
                began = time.thread_time()
                decision = nodes[t].receive(block, samples)
                spent_s[burst, block, t] += time.thread_time() - began
                delivered += decision.ok.tolist() if decision and t == plan.nodes - 1 else []
    busiest_s = float(np.median(spent_s[:, plan.nodes - 1 : plan.messages].mean(axis=1), axis=0).max())
    return {
        "delivered_share": float(np.mean(delivered)),
        "busiest_node_ms": 1e3 * busiest_s,
        "capture_ms_at_2_msps": 1e3 * count / 2e6,
        "keeps_up_to_msps": count / busiest_s / 1e6,
    }


def _idle_s() -> float:
    """How long this machine's cores have been idle, together. Only Linux tells."""
    try:
        return float(Path("/proc/uptime").read_text().split()[1])
    except OSError:
        return math.nan


def block_time(bursts: int = 20) -> dict[str, float]:
    """Wall time of a block of the demo's DF route on one bus, with the emulator and agents on this machine.

    `prepare` is a burst's set-up and its search for the carriers, shared among its blocks. `send` and
    `listen` are the controller's two rounds; a relay decodes between them. `node_*` are the slowest node's.
    """
    check_libiio()
    experiment = Experiment(source="1", destination="4", schemes=(SchemeConfig(),))
    with (
        Emulator(demo_testbed()) as emulator,
        tempfile.TemporaryDirectory() as folder,
        Journal(folder, "run", None, experiment=experiment) as journal,
        Agents(emulator.testbed) as agents,
    ):
        session = Session(agents, journal)
        session.start(session.frequency_hz)
        sounding = journal.log.add_sounding(sound(session, "route"))
        (scheme,) = current_schemes(journal, experiment, network_of(sounding), sounding.id, coherent=False)
        runner = BurstRunner(session, experiment, scheme, sounding)
        runner.run(_POWER_DB, 0)
        runner.seconds.clear()
        began, bus_s, idle_s = time.perf_counter(), emulator.bus_busy_s()[0], _idle_s()
        own_s = time.process_time()
        packets, errors = np.sum([runner.run(_POWER_DB, 1 + number) for number in range(bursts)], axis=0)
        total_s = time.perf_counter() - began
        bus_s, idle_s = emulator.bus_busy_s()[0] - bus_s, _idle_s() - idle_s
        own_s = time.process_time() - own_s
    plan = plan_of(scheme)
    scale = 1e3 / (bursts * plan.blocks)
    rate_hz = emulator.testbed.radio.sample_rate_hz
    figures = {"block_ms": total_s * scale, "air_ms": 1e3 * layout_of(plan).capture_samples / rate_hz}
    for (node, work), seconds in sorted(runner.seconds.items()):
        key = f"node_{work}_ms" if node else f"{work.lower()}_ms"
        figures[key] = max(figures.get(key, 0.0), seconds * scale)
    bits_s = float(packets - errors) * scheme.payload_bits / total_s
    return figures | {
        "emulator_and_controller_cpu_ms": own_s * scale,
        "bus_busy_share": bus_s / total_s,
        **({} if math.isnan(idle_s) else {"cores_busy_share": 1 - idle_s / total_s / (os.cpu_count() or 1)}),
        "delivered_kbit_s": bits_s / 1e3,
        "bits_per_symbol_time": bits_s / (rate_hz / SAMPLES_PER_SYMBOL),
    }
