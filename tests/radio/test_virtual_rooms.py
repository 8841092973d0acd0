"""Virtual Plutos have the simulated air's rooms and flaws, as its own radios do."""

import contextlib

import numpy as np
import pytest
from msgspec.structs import replace

from sdrcoop.radio import open_radio
from sdrcoop.radio.air import Air
from tests.radio.bench import SETTINGS, SIZE, db, level_at, line, strongest, tone


@pytest.fixture
def open_all(emulate):
    with contextlib.ExitStack() as stack:

        def open_plutos(testbed):
            lab = emulate(replace(testbed, radio=replace(testbed.radio, timeout_s=20)))
            return [stack.enter_context(contextlib.closing(open_radio(lab.testbed, n))) for n in lab.names]

        yield open_plutos


def levels_db(a, b):
    """The tone, its carrier and its third-order product, at gains other than the testbed's."""
    found = []
    for tx_gain_db, rx_gain_db in ((-20, 40), (-33.25, 47), (-41, 58)):
        for radio in (a, b):
            radio.configure(replace(SETTINGS, tx_gain_db=tx_gain_db, rx_gain_db=rx_gain_db))
        a.transmit(tone(1024) + tone(1536) / 2)
        heard = b.capture(SIZE).samples
        found += [db(level_at(heard, strongest(heard) - cycles / SIZE)) for cycles in (0, 1024, 512)]
    return found


def test_gain_errors_leakage_and_distortion_are_those_of_simulated_radios(open_all):
    flaws = {"tx_gain_error_db": 3, "rx_gain_error_db": 3, "lo_leakage_growth": 0.8, "tx_distortion_dbc": -25}
    testbed = line(snr_at_1m_db=38, **flaws)
    simulated = levels_db(*map(Air(testbed).radio, "ab"))
    assert levels_db(*open_all(testbed)) == pytest.approx(simulated, abs=0.7)
    flawless = levels_db(*map(Air(line(snr_at_1m_db=38)).radio, "ab"))
    assert (np.abs(np.subtract(simulated, flawless)).reshape(3, 3).max(axis=0) > 1).all()


def test_the_dc_tracking_attributes_switch_the_notch(open_all):
    """A first-order notch takes 3 dB from a tone at its corner."""
    (a,) = open_all(line("a", dc_notch_hz=2e6 / 256))
    a.configure(SETTINGS)
    a.transmit(tone(SIZE // 256))
    found_db = []
    for on in (False, True):
        a.set_dc_tracking(on)
        found_db.append(db(level_at(a.capture(SIZE).samples, 1 / 256)))
    assert found_db[1] - found_db[0] == pytest.approx(-3, abs=0.2)


def test_an_ad9364_tunes_to_5_8_ghz(open_all):
    (a,) = open_all(line("a", ad9364=True))
    assert a.configure(replace(SETTINGS, frequency_hz=5.8e9)).frequency_hz == pytest.approx(5.8e9, abs=5)
    assert (a.info().frequency_hz, a.info().rx_gain_db) == ((70e6, 6e9), (-10, 62))
