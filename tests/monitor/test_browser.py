"""The real command, and its page in headless Chromium."""

import signal
import subprocess
from contextlib import contextmanager

import pytest
from msgspec import structs

from sdrcoop.monitor.run import RunSource
from tests.monitor.pages import Page, radiated, serving, wait_for_silence
from tests.report.browser import Browser
from tests.report.folders import AWKWARD, three_schemes
from tests.support import COMMAND, line, refusal, sdrcoop, wait_for

NAMES = "<img src=x", "a&amp;<b"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with Browser(tmp_path_factory.mktemp("profile")) as running:
        yield running


@contextmanager
def monitoring(emulator, folder):
    emulator.write_testbed(folder / "lab.toml")
    command = [*COMMAND, "monitor", folder / "lab.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def pair():
    testbed = line((0, 1), radio={"timeout_s": 10.0})
    nodes = [structs.replace(node, name=name) for node, name in zip(testbed.nodes, NAMES, strict=True)]
    return structs.replace(testbed, nodes=tuple(nodes))


def texts(browser, selector):
    return browser.evaluate(f"[...document.querySelectorAll({selector!r})].map(each => each.textContent)")


def press_transmit(browser, emulator):
    wait_for(
        lambda: texts(browser, ".chip") == ["OK", "OK"] and texts(browser, "#state") == ["Listening only"]
    )
    wait_for_silence(emulator)
    browser.evaluate("document.querySelector('#transmit:not([hidden])').click()")
    wait_for(lambda: radiated(emulator) and texts(browser, "#state") == ["Transmitting"])


def assert_clean(browser, url):
    console, requests = browser.findings()
    assert console == []
    assert {request.split("/")[2] for request in requests} == {url.split("/")[2]}


def test_the_page_follows_a_link_and_closing_it_leaves_nothing_radiating(browser, emulate, tmp_path):
    emulator = emulate(pair())

    def shows(snr_db):
        number = texts(browser, "#matrix button")[1]
        return number not in ("", "×") and abs(float(number) - snr_db) < 0.7

    with monitoring(emulator, tmp_path) as (process, url):
        browser.open(url)
        browser.resize(1280, 1600)  # a chart that is out of view is not drawn
        press_transmit(browser, emulator)
        assert texts(browser, "#radios") == ["Virtual Plutos, no hardware"]
        wait_for(lambda: shows(20))
        emulator.set_link(*NAMES, 6)
        wait_for(lambda: shows(6), 10)
        wait_for(lambda: len(texts(browser, "[data-key=constellation] .point")) > 100)
        assert texts(browser, ".card h2") == texts(browser, ".legend li") == list(NAMES)
        assert texts(browser, "main img, main b") == []

        browser.evaluate("document.body.id = 'old'")
        browser.call("Page.reload")
        wait_for(lambda: texts(browser, "body:not(#old) #state") == ["Listening only"])
        press_transmit(browser, emulator)  # which first waits for silence
        assert_clean(browser, url)
        browser.close_tab()
        wait_for_silence(emulator, 10)

        with Page(url) as page:
            page.send("transmit")
            wait_for(emulator.radiating)
            process.terminate()
            assert process.wait(60) == 0
        assert emulator.radiating() == ()


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGSTOP", "SIGHUP", "frozen page"])
def test_the_radios_fall_silent_however_it_ends(browser, emulate, tmp_path, ending):
    emulator = emulate(pair())
    with monitoring(emulator, tmp_path) as (process, url):
        browser.open(url)
        press_transmit(browser, emulator)
        if ending == "frozen page":
            browser.call("Debugger.enable")
            browser.call("Debugger.pause")
        else:
            wait_for(emulator.radiating)
            process.send_signal(getattr(signal, ending))
        wait_for_silence(emulator, 15, quiet_s=2)
        if ending in ("SIGSTOP", "frozen page"):
            process.send_signal(signal.SIGCONT)
            browser.call("Debugger.disable")
            wait_for(lambda: texts(browser, "#state") == ["Listening only"])
            wait_for_silence(emulator, 15, quiet_s=2)
        else:
            wait_for(lambda: texts(browser, "#state") == ["Not connected"])
        browser.close_tab()


def test_a_runs_page_draws_its_curves_on_a_phone_and_keeps_names_as_text(browser, tmp_path):
    places = {name: (0.5 * k, 0.3 * (k % 2)) for k, name in enumerate(AWKWARD)}
    with serving(RunSource(three_schemes(tmp_path / "<i>run", places=places))) as server:
        browser.open(server.url)
        browser.resize(390, 3000)
        wait_for(lambda: len(texts(browser, "[data-key=per] .errorbar")) == 6)
        assert texts(browser, "[data-key=per] .legend li")[0] == f"DF {'>'.join(AWKWARD)}"
        assert texts(browser, "h1, #state, header button:not([hidden])") == ["<i>run", "Finished"]
        assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")
        box = browser.evaluate(
            "document.querySelector('[data-key=per] .point').getBoundingClientRect().toJSON()"
        )
        browser.call("Input.dispatchMouseEvent", type="mouseMoved", x=box["x"] + 3, y=box["y"] + 3)
        wait_for(lambda: "0.406" in "".join(texts(browser, ".hovertext")))
        browser.evaluate("document.querySelectorAll('#matrix button')[8].click()")
        wait_for(lambda: texts(browser, "[data-key=history] h2") == ["History of a&b → <b x"])
        assert_clean(browser, server.url)
        browser.close_tab()


def test_a_folder_without_a_run_is_refused(tmp_path):
    assert "is not a run folder" in refusal(sdrcoop("monitor", tmp_path))
