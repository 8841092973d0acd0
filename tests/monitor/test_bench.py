"""Watching a bench through its agents."""

import math
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from msgspec import structs

from sdrcoop.agent import measurements
from sdrcoop.agent.service import make_agent
from sdrcoop.errors import InputError
from sdrcoop.monitor import node as nodes
from sdrcoop.monitor.bench import BenchSource
from sdrcoop.monitor.prediction import predict
from sdrcoop.radio.air import Air
from sdrcoop.results import NodeLevels
from sdrcoop.routing import Network
from sdrcoop.wire.messages import MeasureNoise
from tests.monitor.pages import Page, radiated, serving, wait_for_silence
from tests.support import line, wait_for

PATIENT = {"timeout_s": 10.0}


@contextmanager
def as_services(testbed):
    """Yields the testbed with an agent that serves each node, as on another host."""
    agents = [make_agent(testbed, name, "tcp://127.0.0.1:*") for name in testbed.names]
    threads = [threading.Thread(target=agent.serve) for agent in agents]
    for thread in threads:
        thread.start()
    try:
        served = [structs.replace(n, agent=a.address) for n, a in zip(testbed.nodes, agents, strict=True)]
        yield structs.replace(testbed, nodes=tuple(served))
    finally:
        for agent, thread in zip(agents, threads, strict=True):
            agent.stop()
            thread.join()


def test_simulated_radios_show_true_links_clipping_and_the_papers_route():
    testbed = line()
    hot = structs.replace(testbed.nodes[1], rx_gain_db=70)
    testbed = structs.replace(testbed, nodes=(testbed.nodes[0], hot, *testbed.nodes[2:]))
    with serving(BenchSource(testbed, "line")) as server, Page(server.url) as page:
        wait_for(lambda: all(card["spectrum"] for card in page.view["nodes"]))
        assert (page.state, page.view["radios"], page.snr_db("1", "2")) == ("listening", "simulated", None)
        page.send("choose", tx="1", rx="3")
        page.send("choose", tx="nobody", rx="1", colour="red")
        page.send("transmit")
        wait_for(lambda: page.figure("route")["value"] != "–")
        view = page.view
    assert page.figure("route")["value"] == "1 > 2 > 3 > 4"
    truth_db = Air(testbed).snr_db
    for tx, rx in [(0, 2), (2, 0), (2, 3), (3, 0), (1, 3)]:
        assert page.snr_db(str(tx + 1), str(rx + 1)) == pytest.approx(truth_db[tx, rx], abs=0.4)
    assert [card["state"] for card in view["nodes"]] == ["OK", "Clips", "OK", "OK"]
    _, constellation, response = (chart["series"][0] for chart in view["charts"]["link"])
    errors = np.abs([constellation["x"], constellation["y"]]) - math.sqrt(0.5)
    assert -10 * math.log10(2 * np.mean(errors**2)) == pytest.approx(truth_db[0, 2], abs=2)
    assert response["x"][np.argmax(response["y"])] == 0


def test_an_unsafe_testbed_is_refused_at_once():
    with pytest.raises(InputError, match="ISM"):
        BenchSource(line(radio={"frequency_hz": 1.5e9}), "line")


def test_the_prediction_counts_what_a_relay_cannot_cancel():
    """On two hops of SNR g with no direct link, a relay whose residue is r needs P·g / (1 + P·r) = s."""
    network = Network.from_db("abc", [[np.nan, 10, np.nan], [np.nan, np.nan, 10], [np.nan] * 3])

    def df_and_sh(residue):
        levels = NodeLevels(node="b", noise_dbfs=-60, self_noise_rise_db=10 * math.log10(1 + residue))
        df, _, sh = predict(network, [levels], "a", "c")
        return df, sh

    df, sh = df_and_sh(4)
    needed = 10 * 10 ** (df.ideal_db / 10)
    assert 10 * math.log10(needed) == pytest.approx(1.5, abs=0.05)
    assert df.power_db == pytest.approx(10 * math.log10(needed / (10 - 4 * needed)), abs=0.2)
    assert df_and_sh(8)[0].power_db == sh.power_db == math.inf
    assert predict(network, [], "c", "a") == []


def test_a_node_that_fails_comes_back_and_the_others_go_on(emulate, monkeypatch):
    monkeypatch.setattr(nodes, "_RETRY_S", 0.1)
    emulator = emulate(line((0, 1, 2), radio=PATIENT))
    emulator.unplug("2")
    with (
        as_services(emulator.testbed) as testbed,
        serving(BenchSource(testbed, "lab")) as server,
        Page(server.url) as page,
    ):
        wait_for(lambda: page.card("2")["problem"] and page.card("1")["facts"] and page.card("3")["facts"])
        page.send("transmit")
        wait_for(lambda: page.figure("route")["value"] == "1 > 3")
        emulator.replug("2")
        wait_for(lambda: page.figure("route")["value"] == "1 > 2 > 3")
        assert page.view["radios"] == "virtual"
        emulator.unplug("2")
        wait_for(lambda: page.figure("route")["value"] == "1 > 3")
        assert (page.card("2")["level"], page.snr_db("1", "2")) == ("fault", None)
        assert emulator.peak_tx_gain_db("1") <= testbed.radio.max_tx_gain_db
    assert emulator.radiating() == ()


def test_a_sender_that_fails_in_its_turn_is_shown_and_spoils_no_link(monkeypatch):
    source = BenchSource(line((0, 1)), "pair")
    measure_link, failed = measurements.link, []

    def fail_the_sender_first(radio, identity, precise):
        if not failed:
            failed.append(True)
            node = source._nodes["1"]
            node._host.agent._let_go()  # as when its heartbeats stop
            node.ask(MeasureNoise(), (0, 0)).result()
        return measure_link(radio, identity, precise)

    monkeypatch.setattr(measurements, "link", fail_the_sender_first)
    with serving(source) as server, Page(server.url) as page:
        wait_for(lambda: all(card["spectrum"] for card in page.view["nodes"]))
        page.send("transmit")
        wait_for(lambda: page.card("1")["level"] == "fault", 20)
        assert "may still be radiating" in page.beat["status"]["alerts"][0]
        wait_for(lambda: page.snr_db("1", "2"))
        assert None not in page.view["matrix"]["cells"][0][1]["history"]


def test_a_frozen_receiver_does_not_keep_the_sender_on_the_air(emulate):
    emulator = emulate(line((0, 1), radio={"timeout_s": 30.0}))
    with as_services(emulator.testbed) as testbed, serving(source := BenchSource(testbed, "lab")) as server:
        with Page(server.url) as page:
            wait_for(lambda: all(card["spectrum"] for card in page.view["nodes"]))
            ask = source._nodes["2"].ask

            def freeze_and_ask(order, step):
                if type(order).__name__ == "MeasureLink":
                    emulator.freeze("2")
                return ask(order, step)

            source._nodes["2"].ask = freeze_and_ask
            page.send("transmit")
            wait_for(lambda: emulator.radiating() == ("1",) and not source._nodes["2"].ready)
        try:
            wait_for(lambda: not emulator.radiating(), 5)
        finally:
            emulator.thaw("2")
        wait_for(lambda: source._nodes["2"].ready)
    assert not source._readings.links  # the probe was cut short, so nothing was learnt of the link


@pytest.mark.slow
def test_a_radio_that_calibrates_sends_no_tones_until_the_user_says_so(emulate):
    emulator = emulate(line((0, 1), radio={"max_tx_gain_db": 0, **PATIENT}))
    with as_services(structs.replace(emulator.testbed, nodes=emulator.testbed.nodes[1:])) as far:
        testbed = structs.replace(far, nodes=(emulator.testbed.nodes[0], *far.nodes))
        with serving(BenchSource(testbed, "lab")) as server, Page(server.url) as page:
            wait_for(lambda: not emulator.radiating())  # a Pluto boots with its LO on
            radiated(emulator)
            wait_for(lambda: page.card("1")["spectrum"])
            assert "calibration tones" in page.card("2")["problem"]
            assert radiated(emulator) == []
            page.send("transmit")
            wait_for(lambda: page.snr_db("1", "2") and page.snr_db("2", "1"))
            assert [emulator.peak_tx_gain_db(name) for name in "12"] == [0, 0]
            page.send("stop")
            wait_for_silence(emulator)
