"""Links and noise, measured in a room that is not the project's simulated air."""

from types import SimpleNamespace

import numpy as np
import pytest

from sdrcoop.agent import measurements
from sdrcoop.phy.sounding import CAPTURE_SAMPLES, measure_link, probe
from sdrcoop.phy.survey import measure_noise, survey
from tests.phy.room import CARRIER_HZ, Link, Room, hear, level, phasor, white

COUNT = CAPTURE_SAMPLES
EVERYTHING = {"wifi_db": 30, "tone_db": 20, "chirp_db": 20, "notch_hz": 10}
INTERFERERS = {
    "quiet": {},
    "wifi": {"wifi_db": 30, "wifi_duty": 0.4},
    "weak wifi": {"wifi_db": 3},
    "tone": {"tone_db": 40},
    "chirps": {"chirp_db": 20, "chirp_duty": 1},
    "everything": EVERYTHING,
}


def db(ratio):
    return 10 * np.log10(ratio)


def sound(room, snr_db, seed, leakage_db=None):
    rng = np.random.default_rng(seed)
    link = Link(room, rng, ppm=rng.uniform(-15, 15))
    arriving = link.carry(probe(1), snr_db, rng, COUNT, leakage_db)
    samples = hear(room, rng, COUNT, arriving, tone_hz=rng.uniform(-0.2, 0.2) * room.rate_hz)
    return link, measure_link(samples, 1, room.rate_hz / CARRIER_HZ)


class Radio:
    """As much of an agent's transceiver as measurements use. `others` makes what it hears of other nodes."""

    def __init__(self, room, others=lambda rng, count: 0, seed=0):
        self.room, self.others, self.rng = room, others, np.random.default_rng(seed)
        self.reference = SimpleNamespace(sample_rate_hz=room.rate_hz, frequency_hz=CARRIER_HZ)
        self.own, self.frame, self.captures = Link(room, self.rng), None, 0

    def set_gains(self):
        pass

    def take_overflows(self):
        return 0

    def transmit(self, frame):
        self.frame = frame

    def silence(self):
        self.frame = None

    def capture(self, count):
        self.captures += 1
        own = self.own.carry(self.frame, self.room.own_db, self.rng, count)
        samples = hear(self.room, self.rng, count, own, self.others(self.rng, count))
        return SimpleNamespace(samples=samples, backoff_db=0.0)


@pytest.mark.parametrize("effects", [{}, EVERYTHING], ids=["alone", "with interference"])
@pytest.mark.parametrize(("spread_s", "rate_hz"), [(0, 2e6), (500e-9, 2e6), (3e-6, 2e6), (150e-9, 10e6)])
def test_a_probe_counts_all_of_a_links_echoes(spread_s, rate_hz, effects):
    for seed, snr_db in enumerate((-5, 5, 20, 45)):
        link, found = sound(Room(rate_hz=rate_hz, spread_s=spread_s, **effects), snr_db, seed)
        assert db(found.power / level(snr_db)) == pytest.approx(0, abs=0.4 if snr_db < 0 else 0.15)
        assert found.cfo * rate_hz == pytest.approx(link.cfo_hz, abs=10 * rate_hz / 2e6)


@pytest.mark.parametrize("leakage_db", [0, 15, 35])
def test_carrier_leakage_is_not_counted_as_signal(leakage_db):
    _, found = sound(Room(spread_s=500e-9), 5, 0, leakage_db)
    assert db(found.power / level(5)) == pytest.approx(0, abs=0.15)


def test_the_stated_variance_is_that_of_the_power():
    found = [sound(Room(), -8, seed)[1] for seed in range(40)]
    errors = [(each.power - level(-8)) / np.sqrt(each.variance) for each in found]
    assert abs(np.mean(errors)) < 0.5
    assert np.std(errors) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("effects", INTERFERERS.values(), ids=INTERFERERS)
def test_interference_neither_hides_a_weak_link_nor_passes_for_one(effects):
    assert sound(Room(**effects), -12, 1)[1] is not None
    assert sound(Room(**effects), -100, 1)[1] is None


def test_the_impulse_response_shows_each_path_at_its_delay():
    frame = np.resize(probe(1), COUNT)
    samples = 40 * (frame + 0.5j * np.roll(frame, 9) - 0.25 * np.roll(frame, 30))
    found = measure_link(samples + white(np.random.default_rng(0), COUNT), 1, 2e6 / CARRIER_HZ)
    paths = dict(zip(found.delays, found.response, strict=True))
    assert [paths[9] / paths[0], paths[30] / paths[0], paths[20] / paths[0]] == pytest.approx(
        [0.5j, -0.25, 0], abs=0.02
    )


@pytest.mark.parametrize("effects", INTERFERERS.values(), ids=INTERFERERS)
def test_the_noise_reading_is_the_floor_under_any_interference(effects):
    assert db(measurements.noise(Radio(Room(**effects))).power / level(0)) == pytest.approx(0, abs=0.1)


def test_a_quiet_capture_shows_no_interference():
    for seed in range(10):
        found = survey(hear(Room(), np.random.default_rng(seed), COUNT), 2e6)
        assert (found.pulses, found.lines, found.sweeps, found.bands) == (None, (), None, ())
        assert abs(found.rise_db) < 0.05


def test_pulses_leave_no_false_tone_at_the_carrier():
    room = Room(wifi_db=30, wifi_duty=0.1)
    surveys = [survey(hear(room, np.random.default_rng(seed), COUNT), 2e6) for seed in range(12)]
    assert sum(found.pulses is not None for found in surveys) > 6
    assert not any(found.lines for found in surveys)


def test_a_survey_names_each_kind_of_interference_with_its_level():
    rng = np.random.default_rng(3)
    pulses = np.zeros(COUNT, np.complex64)
    pulses[5000:8300] = white(rng, 3300) * 10 ** (25 / 20)
    weak = np.sqrt(level(-5)) * phasor(np.arange(COUNT) * 0.2)
    found = survey(
        hear(Room(tone_db=20, chirp_db=15, chirp_duty=1), rng, COUNT, pulses, weak, tone_hz=-3e5), 2e6
    )
    assert db(found.noise / level(0)) == pytest.approx(0, abs=0.15)
    assert (found.pulses.duty, found.pulses.level_db) == (
        pytest.approx(0.1, abs=0.01),
        pytest.approx(25, abs=0.5),
    )
    assert [line.offset_hz for line in found.lines] == pytest.approx([-3e5, 4e5], abs=10)
    assert [line.level_db for line in found.lines] == pytest.approx([20, -5], abs=0.5)
    assert found.sweeps.duty > 0.85
    assert found.sweeps.level_db == pytest.approx(15, abs=1)
    assert (found.sweeps.low_hz, found.sweeps.high_hz) == pytest.approx((87.5e3, 212.5e3), abs=15e3)
    assert found.bands == ()
    assert found.frequencies_hz[found.spectrum_db.argmax()] == pytest.approx(-3e5, abs=8e3)


def test_a_steady_narrow_band_is_neither_noise_nor_a_line():
    rng = np.random.default_rng(4)
    inside = np.abs(np.fft.fftfreq(COUNT, 1 / 2e6) + 2e5) < 40e3
    band = np.fft.ifft(np.fft.fft(white(rng, COUNT)) * inside) * np.sqrt(level(10) / inside.mean())
    found = survey(hear(Room(), rng, COUNT, band), 2e6)
    (only,) = found.bands
    assert (only.low_hz, only.high_hz) == pytest.approx((-240e3, -160e3), abs=20e3)
    assert only.level_db == pytest.approx(10, abs=0.5)
    assert (found.pulses, found.lines, found.sweeps) == (None, (), None)
    assert db(found.noise / level(0)) == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize("samples", [np.zeros(100, np.complex64), np.full(COUNT, np.nan, np.complex64)])
def test_noise_is_not_measured_on_too_few_samples_or_on_nan(samples):
    with pytest.raises(ValueError, match="finite samples"):
        measure_noise(samples)


@pytest.mark.parametrize("effects", INTERFERERS.values(), ids=INTERFERERS)
def test_outside_interference_is_not_taken_for_self_interference(effects):
    own = measurements.self_interference(Radio(Room(own_db=30, jitter_deg=0, **effects)))
    assert db(own.power / level(30)) == pytest.approx(0, abs=0.1)
    assert db(own.residual / level(0)) == pytest.approx(0, abs=0.2)


def test_phase_noise_is_measured_as_self_interference():
    # About four fifths of what the jitter spreads passes the matched filter.
    own = measurements.self_interference(Radio(Room(own_db=50, jitter_deg=0.3)))
    assert db(own.residual / level(0)) == pytest.approx(db(1 + 0.8e5 * np.radians(0.3) ** 2), abs=0.3)


@pytest.mark.parametrize(("snr_db", "captures"), [(3, 1), (-6, 4)])
def test_the_quick_probe_is_good_to_a_tenth_of_a_decibel(snr_db, captures):
    room = Room(spread_s=50e-9, wifi_db=30, wifi_duty=0.05, tone_db=20)
    link = Link(room, np.random.default_rng(0), ppm=7)
    radio = Radio(room, lambda rng, count: link.carry(probe(1), snr_db, rng, count))
    errors = [db(measurements.link(radio, 1, precise=False).power / level(snr_db)) for _ in range(10)]
    assert np.sqrt(np.mean(np.square(errors))) < 0.1
    assert radio.captures <= 10 * captures
