"""The orders that look at a bench, against what the simulated air was told to be."""

from contextlib import contextmanager

import msgspec
import numpy as np
import pytest

from sdrcoop.controller.agents import Agents
from sdrcoop.wire import bench as b
from sdrcoop.wire import messages as m
from tests.support import line


@contextmanager
def joined(testbed):
    with Agents(testbed) as agents:
        assert not agents.join(testbed.names, testbed.radio.frequency_hz)
        yield agents


def ask(agents, name, order, kind):
    answer = agents.ask({name: order}, kind)[name]
    assert len(msgspec.msgpack.encode(answer)) < 8000
    return answer


def db(power):
    return 10 * np.log10(power)


def test_a_spectrum_shows_a_tone_at_its_frequency_and_level_over_the_noise():
    with joined(line((0, 1), tone_db=20, tone_frequencies_hz=(915.8e6,), crystal_ppm=0)) as agents:
        seen = ask(agents, "1", b.MeasureSpectrum(), b.Spectrum)
    powers = 10 ** (np.array(seen.bins_dbfs) / 10)
    peak = np.argmax(powers)
    assert (peak - 128) / 256 * 2e6 == pytest.approx(800e3, abs=4e3)
    assert db(powers[peak - 3 : peak + 4].sum()) - seen.noise_dbfs == pytest.approx(20, abs=0.3)
    assert db(128 * np.median(powers)) == pytest.approx(seen.noise_dbfs, abs=0.2)
    assert 20 < seen.peak_dbfs - seen.noise_dbfs < 25
    assert (seen.backoff_db, seen.clipped) == (0, False)


@pytest.mark.parametrize(("snr_db", "clipped"), [(70, False), (130, True)])
def test_a_spectrum_reports_clipping_and_leaves_the_probe_on_the_air(snr_db, clipped):
    with joined(line((0, 1), snr_at_1m_db=snr_db)) as agents:
        agents.ask({"1": m.SendProbe(0)}, m.Done)
        for _ in range(2):
            seen = ask(agents, "2", b.MeasureSpectrum(), b.Spectrum)
            assert seen.clipped == clipped
            assert 0 < seen.peak_dbfs <= seen.backoff_db


@pytest.mark.parametrize("snr_db", [12, 25])
def test_a_links_constellation_is_as_wide_as_its_snr(snr_db):
    with joined(line((0, 1), snr_at_1m_db=snr_db, echo_db=-300)) as agents:
        noise = ask(agents, "2", m.MeasureNoise(), m.Noise).power
        assert ask(agents, "2", b.InspectLink(0), b.LinkDetail).power is None
        agents.ask({"1": m.SendProbe(0)}, m.Done)
        seen = ask(agents, "2", b.InspectLink(0), b.LinkDetail)
        sounded = ask(agents, "2", m.MeasureLink(0, False), m.LinkReading)
    assert db(seen.power / noise) == pytest.approx(snr_db, abs=0.3)
    assert seen.cfo_hz == pytest.approx(sounded.cfo_hz, abs=20)
    points = np.array(seen.constellation)
    assert len(points) == 256
    assert -db(2 * np.mean((np.abs(points) - 0.5**0.5) ** 2)) == pytest.approx(snr_db, abs=1)
    response = dict(zip(seen.delays_s, seen.response_db, strict=True))
    assert response[0] == 0
    assert max(level for delay_s, level in response.items() if abs(delay_s) > 3e-6) < -25


def test_a_halls_echoes_show_in_the_response_and_are_equalised():
    with joined(line((0, 1), snr_at_1m_db=35, delay_spread_ns=2000)) as agents:
        agents.ask({"1": m.SendProbe(0)}, m.Done)
        seen = ask(agents, "2", b.InspectLink(0), b.LinkDetail)
    weights = 10 ** (np.array(seen.response_db) / 10)
    assert np.sqrt(np.cov(seen.delays_s, aweights=weights, ddof=0)) == pytest.approx(2e-6, rel=0.3)
    assert -db(2 * np.mean((np.abs(seen.constellation) - 0.5**0.5) ** 2)) > 20


def test_a_scan_keeps_to_the_agents_limits_and_ends_at_its_own_frequency():
    testbed = line((0,), {"frequency_range_hz": (910e6, 920e6)}, tone_db=20, tone_frequencies_hz=(912.2e6,))
    with joined(testbed) as agents:
        outside, quiet, noisy = ask(agents, "1", b.ScanBand((925e6, 918e6, 912e6)), b.BandScan).surveys
        home = ask(agents, "1", b.SurveyChannel(), b.ChannelSurvey)
    assert (outside, quiet.heard, home.heard) == (None, (), ())
    assert db(noisy.total / noisy.noise) == pytest.approx(20, abs=0.3)
