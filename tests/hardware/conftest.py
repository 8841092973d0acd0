"""`pytest --testbed=FILE` transmits on those radios. Without it they are virtual, on two firmwares."""

import contextlib

import pytest

from sdrcoop.config import load_testbed
from sdrcoop.errors import RadioError
from sdrcoop.radio import RadioSettings, open_radio
from sdrcoop.radio.pluto.address import agent_host
from sdrcoop.radio.safety import GuardedRadio
from sdrcoop.radio.virtual import Emulator
from tests.radio.bench import FIRMWARES, line


def pytest_generate_tests(metafunc):
    if "testbed" in metafunc.fixturenames and chosen(metafunc.config).radio.backend == "sim":
        metafunc.parametrize("testbed", FIRMWARES, indirect=True, scope="module")
    if "name" in metafunc.fixturenames:
        metafunc.parametrize("name", local_names(chosen(metafunc.config)))


def chosen(config):
    if path := config.getoption("--testbed"):
        return load_testbed(path)
    return line("ab", radio={"timeout_s": 20}, snr_at_1m_db=25)


def local_names(testbed):
    """A radio behind another computer's agent is tested from that computer."""
    return [node.name for node in testbed.nodes if not agent_host(node)]


@pytest.fixture(scope="module")
def testbed(request):
    testbed = chosen(request.config)
    if testbed.radio.backend != "sim":
        if hasattr(request.config, "workerinput"):
            pytest.fail("real radios take one test at a time: add `-n 0`")
        yield testbed
    else:
        request.getfixturevalue("libiio")
        with Emulator(testbed, firmware=request.param) as emulator:
            yield emulator.testbed


@pytest.fixture
def settings(testbed):
    """Each node's own, from the testbed. No test goes above its TX gain."""
    configs = {name: testbed.radio_of(name) for name in local_names(testbed)}
    return {
        name: RadioSettings(config.frequency_hz, config.sample_rate_hz, config.tx_gain_db, config.rx_gain_db)
        for name, config in configs.items()
    }


@pytest.fixture
def radios(testbed, settings):
    """Every radio on this computer, configured and silent."""
    with contextlib.ExitStack() as stack:
        opened = {}
        for name in settings:
            try:
                opened[name] = GuardedRadio(open_radio(testbed, name), testbed.radio_of(name))
                stack.callback(opened[name].close)
                opened[name].configure(settings[name])
            except RadioError as error:
                pytest.fail(f"node {name!r}: {error}", pytrace=False)
        yield opened


@pytest.fixture
def pluto(testbed, radios, settings, name):
    """That node's radio with all of the Pluto driver's methods. The others stay silent."""
    if testbed.radio.backend != "pluto":
        pytest.skip("this needs the Pluto driver")
    radios[name].close()
    with contextlib.closing(open_radio(testbed, name)) as radio:
        radio.configure(settings[name])
        yield radio
