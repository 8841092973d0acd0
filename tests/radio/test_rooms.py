"""The presets, and the room's effects against their definitions: multipath, change over time, interferers."""

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from sdrcoop.config import SimConfig, Testbed, check_testbed, load_testbed
from sdrcoop.errors import InputError
from sdrcoop.radio.air import Air
from sdrcoop.radio.model.interferers import Tone
from sdrcoop.radio.model.measured import Measured
from sdrcoop.radio.model.propagation import Taps
from sdrcoop.radio.model.room import Room, room_of
from tests.radio.bench import FLAWLESS, SETTINGS, SIZE, db, frame, level_at, line, strongest, tone
from tests.radio.test_air import measure_db, radios


def heard(testbed, step=3):
    a, b = radios(Air(testbed))
    for radio in (a, b):
        radio.seek(step)
    a.transmit(frame(size=1024))
    return b.capture(4096).samples.tobytes()


def response(sender, receiver, size=2048):
    """A link's frequency response, from a frame with a flat spectrum. It needs flawless crystals."""
    cycles = np.fft.fftfreq(size)
    spectrum = np.exp(1j * np.pi * size * cycles**2) * (abs(cycles) < 0.35)
    sender.transmit(0.25 * np.fft.ifft(spectrum, norm="ortho"))
    got = np.fft.fft(receiver.capture(4 * size).samples.reshape(4, size).mean(axis=0))
    sender.silence()
    return cycles, got * spectrum.conj()


def gains_over_time(sender, receiver, steps):
    sender.transmit(tone(0, size=8))
    gains = []
    for step in steps:
        receiver.seek(step)
        gains.append(receiver.capture(64).samples.mean())
    return np.array(gains)


def test_a_key_overrides_its_preset_and_nothing_else():
    office = room_of(SimConfig(room="office"), 915e6)
    assert (office.delay_spread_ns, office.tone_db, office.dc_notch_hz, office.doppler_hz) == (50, 20, 10, 1)
    own = room_of(SimConfig(room="office", delay_spread_ns=0, k_db=6), 915e6)
    assert vars(own) == vars(office) | {"delay_spread_ns": 0, "k_db": 6}
    assert room_of(SimConfig(room="hall", fading="rayleigh"), 915e6).link_fading.scattered_share == 1
    assert room_of(SimConfig(), 915e6) == Room()


def test_an_office_with_every_effect_turned_off_is_the_quiet_room():
    off = {key: value for key, value in vars(Room()).items() if value is not None}
    assert heard(line(room="office", **off)) == heard(line()) != heard(line(room="office"))


def test_presets_and_overrides_survive_round_trips(tmp_path):
    testbed = line(room="office", tone_db=-300, chirp_frequencies_hz=915.1e6)
    nodes = "".join(f'[[node]]\nname = "{name}"\nposition_m = [{x}, 0]\n' for x, name in enumerate("ab"))
    sim = '[sim]\nroom = "Office"\ntone_db = -300\nchirp_frequencies_hz = 915.1e6\n'
    (tmp_path / "t.toml").write_text(f'[radio]\nbackend = "sim"\n{sim}{nodes}')
    checked = check_testbed(testbed)
    hall = replace(checked.sim, room="hall")
    for other in (
        load_testbed(tmp_path / "t.toml"),
        msgspec.convert(msgspec.to_builtins(checked), Testbed),
        replace(testbed, sim=replace(msgspec.convert(msgspec.to_builtins(hall), SimConfig), room="office")),
    ):
        assert heard(other) == heard(testbed)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"room": "ofice"}, "office"),
        ({"delay_spread_ns": -1}, "delay_spread_ns"),
        ({"tone_db": np.nan}, "tone_db"),
        ({"fading": "rician"}, "k_db"),
        ({"k_db": 6}, "rician"),
        ({"room": "hall", "fading": "rayleigh", "k_db": 6}, "rician"),
        ({"rx_step_error_db": 3}, "rx_step_at_db"),
        ({"tone_db": 20, "tone_frequencies_hz": (915,)}, "tone_frequencies_hz"),
    ],
)
def test_a_bad_key_is_named(keys, named):
    with pytest.raises(InputError, match=named):
        Air(line(**keys))


def test_a_harsh_room_follows_from_the_step_and_not_from_history():
    testbed = line(room="office", chirp_duty=1, shadowing_db=3, tx_noise_dbm_per_hz=-90)
    a, b = radios(Air(testbed))
    for step in (9, 3):
        for radio in (a, b):
            radio.seek(step)
        a.transmit(frame(size=1024))
        last = b.capture(4096).samples.tobytes()
    assert last == heard(testbed) != heard(testbed, step=9)


@pytest.mark.parametrize(
    ("spread_ns", "rate_hz"), [(3000, 2e6), (500, 10e6), (150, 20e6), (3000, 20e6)], ids=str
)
def test_a_link_has_its_delay_spread_and_its_true_taps(spread_ns, rate_hz):
    air = Air(line(radio={"sample_rate_hz": rate_hz}, snr_at_1m_db=40, delay_spread_ns=spread_ns, **FLAWLESS))
    cycles, measured = response(*radios(air, sample_rate_hz=rate_hz))
    taps, inside = air.taps("a", "b"), abs(cycles) < 0.35
    true = np.exp(-2j * np.pi * np.outer(cycles * rate_hz, taps.delays_s)) @ taps.gains
    shape = abs(measured[inside]) / np.linalg.norm(measured[inside])
    assert np.linalg.norm(shape - abs(true[inside]) / np.linalg.norm(true[inside])) < 0.01
    assert taps.delay_spread_s * 1e9 == pytest.approx(spread_ns)

    def variance(spectrum):
        profile = abs(np.fft.ifft(spectrum * np.cos(np.pi * cycles / 0.7) * inside)) ** 2
        profile = np.roll(profile, 1024 - profile.argmax())[512:1536]
        return np.cov(np.arange(1024), aweights=profile * (profile > 1e-6 * profile.max()), ddof=0)

    # One draw's rays interfere within the band's resolution, so the band sees only roughly their spread.
    assert np.sqrt(variance(measured) - variance(1)) / rate_hz * 1e9 == pytest.approx(spread_ns, rel=0.3)


@pytest.mark.parametrize(("spread_ns", "rate_hz"), [(50, 2e6), (1000, 2e6), (150, 10e6), (3000, 20e6)])
def test_the_stated_snr_is_the_total_of_all_echoes_and_the_truth_follows_the_carrier(spread_ns, rate_hz):
    air = Air(line(radio={"sample_rate_hz": rate_hz}, delay_spread_ns=spread_ns, self_interference_db=30))
    a, b = radios(air, sample_rate_hz=rate_hz)
    assert [measure_db(a, b, SIZE), air.snr_db[0, 1]] == pytest.approx([20, 20], abs=0.15)
    assert measure_db(a, a, SIZE) == pytest.approx(air.snr_db[0, 0], abs=0.15)
    radios(air, sample_rate_hz=rate_hz, frequency_hz=925e6)
    assert measure_db(a, b, SIZE) == pytest.approx(air.snr_db[0, 1], abs=0.15)
    assert air.snr_db[0, 1] == pytest.approx(air.snr_db[1, 0])
    assert spread_ns * rate_hz > 1e10 or abs(air.snr_db[0, 1] - 20) > 0.2  # A wide band averages.


@pytest.mark.parametrize(("k_db", "kurtosis"), [(-300, 2), (6, 1.36)])
def test_the_response_over_frequency_is_rayleigh_or_rician(k_db, kurtosis):
    taps = Air(line(delay_spread_ns=100, multipath_k_db=k_db)).taps("a", "b")
    powers = np.array([abs(taps.response(hz)) ** 2 for hz in np.linspace(1e9, 3e9, 3000)])
    assert np.mean(powers**2) / powers.mean() ** 2 == pytest.approx(kurtosis, rel=0.08)


def test_the_room_is_reciprocal_and_links_are_independent():
    air = Air(line("abc", snr_at_1m_db=40, delay_spread_ns=500, **FLAWLESS))
    a, b, c = radios(air)
    there, back, other = (abs(response(*pair)[1][:700]) for pair in ((a, b), (b, a), (b, c)))
    assert np.corrcoef(there, back)[0, 1] > 0.999 > 0.9 > np.corrcoef(there, other)[0, 1]
    air = Air(line("abc", fading="rayleigh", shadowing_db=3, shadowing_time_s=1))
    levels = np.array([air.snr_db_at(time_s) for time_s in range(300)])
    assert levels[:, 0, 1] == pytest.approx(levels[:, 1, 0])
    assert abs(np.corrcoef(levels[:, 0, 1], levels[:, 1, 2])[0, 1]) < 0.2
    assert 0.1 < levels[:, 0, 0].std() < 1


@pytest.mark.parametrize(
    ("keys", "k"), [({"fading": "rayleigh"}, 0), ({"fading": "rician", "k_db": 6}, 3.98)]
)
def test_fading_has_its_k_factor_its_mean_power_and_clarkes_correlation(keys, k):
    still = abs(gains_over_time(*radios(Air(line(snr_at_1m_db=35, **FLAWLESS))), [0])[0])
    air = Air(line(snr_at_1m_db=35, doppler_hz=2, **keys, **FLAWLESS))
    gains = gains_over_time(*radios(air), range(800)) / still
    assert np.mean(abs(gains) ** 2) == pytest.approx(1, abs=0.1)
    assert np.var(gains) == pytest.approx(1 / (k + 1), rel=0.1)
    scatter = gains - gains.mean()
    correlation = [
        np.vdot(scatter[:-lag], scatter[lag:]).real / np.vdot(scatter, scatter).real for lag in (2, 4, 6)
    ]
    assert correlation == pytest.approx([0.643, -0.055, -0.402], abs=0.08)  # J0(2π · 2 Hz · lag)
    assert air.snr_db[0, 1] == pytest.approx(35)


def test_the_truth_at_a_time_is_what_a_capture_holds_even_within_it():
    keys = {"fading": "rayleigh", "doppler_hz": 20, "shadowing_db": 4, "trend_db_per_minute": -3}
    air = Air(line(snr_at_1m_db=35, **keys, **FLAWLESS))
    a, b = radios(air)
    noise = np.var(b.capture(SIZE).samples)
    a.transmit(tone(0))
    b.seek(2400)
    measured = abs(b.capture(102_400).samples.reshape(-1, 512).mean(axis=1)) * np.sqrt(2 / noise)
    times_s = b.time_s - (np.arange(200, 0, -1) - 0.5) * 512 / 2e6
    true = np.array([10 ** (air.snr_db_at(time_s)[0, 1] / 20) for time_s in times_s])
    assert np.ptp(true) > 0.3 * true.mean()
    assert measured == pytest.approx(true, abs=0.02 * true.mean())


def test_a_trend_moves_links_and_not_a_nodes_own_signal():
    air = Air(line(trend_db_per_minute=-1.5))
    a, b = radios(air)
    for radio in (a, b):
        radio.seek(2400)
    assert [measure_db(a, b), measure_db(a, a)] == pytest.approx([17, air.snr_db[0, 0]], abs=0.08)
    assert air.snr_db_at(120) - air.snr_db == pytest.approx(np.array([[0, -3], [-3, 0]]))


def test_shadowing_has_its_size_and_its_correlation_time():
    air = Air(line(snr_at_1m_db=35, shadowing_db=3, shadowing_time_s=10, **FLAWLESS))
    levels_db = db(abs(gains_over_time(*radios(air), range(0, 160_000, 200))) ** 2)
    assert levels_db.std() == pytest.approx(3, rel=0.1)
    assert np.corrcoef(levels_db[1:], levels_db[:-1])[0, 1] == pytest.approx(1 / np.e, abs=0.1)
    assert np.mean(abs(levels_db - levels_db.mean()) < 3) == pytest.approx(0.68, abs=0.05)


def test_tones_keep_their_radio_frequency_and_their_level():
    air = Air(line(tone_db=20, tone_frequencies_hz=(915.2e6, 921e6), crystal_ppm=0))
    noise = np.var(radios(air, frequency_hz=918e6)[0].capture(SIZE).samples)
    assert db(noise) < -55
    for tuned_hz, rate_hz, offset_hz in ((915e6, 2e6, 2e5), (915.9e6, 2e6, -7e5), (924e6, 10e6, -3e6)):
        samples = radios(air, frequency_hz=tuned_hz, sample_rate_hz=rate_hz)[0].capture(SIZE).samples
        assert strongest(samples) * rate_hz == pytest.approx(offset_hz, abs=5)
        assert db(level_at(samples, offset_hz / rate_hz) / (noise / 2)) == pytest.approx(20, abs=0.15)


def test_a_tone_shows_each_receivers_crystal_error_and_lies_in_the_channel_by_default():
    air = Air(line(tone_db=30))
    a_hz, b_hz = (strongest(radio.capture(SIZE).samples) * 2e6 for radio in radios(air))
    assert b_hz - a_hz == pytest.approx(air.cfo_hz("a", "b"), abs=5)
    assert 2e4 < abs(a_hz) < 4e5


def test_chirps_have_their_level_duty_width_and_slope():
    air = Air(line(chirp_db=20, chirp_duty=0.2, chirp_frequencies_hz=(915.3e6,), **FLAWLESS))
    a, _ = radios(air)
    powers = []
    for step in range(600):
        a.seek(step)
        powers.append(np.var(a.capture(256).samples))
    powers = np.array(powers)
    loud = powers > 10 * np.median(powers)
    assert loud.mean() == pytest.approx(0.2, abs=0.03)
    assert db(2 * (np.median(powers[loud]) / powers[~loud].mean() - 1)) == pytest.approx(20, abs=0.2)

    a, _ = radios(Air(line(chirp_db=45, chirp_duty=1, chirp_frequencies_hz=(915.3e6,), **FLAWLESS)))
    samples = a.capture(100_000).samples
    sweep_hz = np.angle(samples[1:] * samples[:-1].conj())[:99_840].reshape(-1, 16).mean(axis=1) * 1e6 / np.pi
    assert np.percentile(sweep_hz, [1, 50, 99]) == pytest.approx([238.7e3, 300e3, 361.3e3], abs=2e3)
    assert np.median(np.diff(sweep_hz)) / 8e-6 == pytest.approx(125e3**2 / 128, rel=0.05)
    assert db(np.var(radios(air, frequency_hz=917e6)[1].capture(500_000).samples)) < -55


def test_chirps_come_in_packets_of_the_stated_length_and_reach_all_nodes_at_once():
    a, b = radios(Air(line(chirp_db=30, chirp_duty=0.1, chirps_per_packet=5, **FLAWLESS)))
    starts_s = []
    for radio in (a, b):
        loud = np.var(radio.capture(400_000).samples.reshape(-1, 100), axis=1) > 1e-4
        edges_s = radio.time_s - 0.2 + 50e-6 * np.flatnonzero(np.diff(loud))[int(loud[0]) :]
        assert np.diff(edges_s)[::2] == pytest.approx(5 * 128 / 125e3, abs=1e-4)
        starts_s.append([start_s for start_s in edges_s[::2] if 0.01 < start_s < 0.19])
    assert len(starts_s[0]) >= 2
    assert starts_s[0] == pytest.approx(starts_s[1], abs=1e-4)


def test_pulses_fill_only_their_own_channel_unless_none_is_given():
    def halves_db(frequency_hz, **keys):
        a, _ = radios(Air(line(interferer_db=20, interferer_duty=0.5, **keys)), frequency_hz=frequency_hz)
        samples = a.capture(4 * SIZE).samples
        spectra = abs(np.fft.fft((samples - samples.mean()).reshape(-1, 128) * np.hanning(128))) ** 2
        return db(np.array([spectra[:, 72:120].mean(), spectra[:, 8:56].mean()]))

    channel = {"interferer_frequencies_hz": (2.437e9,)}
    quiet = halves_db(2.46e9, **channel)
    assert halves_db(2.44e9, **channel) - quiet == pytest.approx([17, 17], abs=1.2)
    assert halves_db(2.447e9, **channel) - quiet == pytest.approx([17, 0], abs=1.2)
    assert halves_db(2.46e9) - quiet == pytest.approx([17, 17], abs=1.2)


def test_the_office_leaves_a_quiet_frequency_in_the_band():
    air = Air(line(room="office"))
    here, there = (
        db(np.var(radios(air, frequency_hz=hz)[0].capture(8 * SIZE).samples)) for hz in (915e6, 903e6)
    )
    assert there < -55 < -45 < here


def test_measured_parts_take_the_place_of_drawn_ones():
    measured = Measured(
        taps={("a", "b"): Taps([0, 2e-6], [3, -3], 915e6)},
        crystal_ppm={"a": 4, "b": -6},
        noise_dbfs={"b": -50},
        self_interference_db={"a": 25},
        interferers=[Tone(921.1e6, {"a": 30})],
    )
    air = Air(line(tone_db=40, delay_spread_ns=50), measured)
    a, b = radios(air)
    assert db(np.var(b.capture(SIZE).samples)) == pytest.approx(-50, abs=0.1)
    assert [measure_db(a, b), measure_db(a, a)] == pytest.approx([20, 25], abs=0.1)
    assert air.taps("b", "a").delay_spread_s == pytest.approx(1e-6)
    a.transmit(tone(4096))
    assert (strongest(b.capture(SIZE).samples) - 1 / 8) * 2e6 == pytest.approx(9152, abs=10)
    a.transmit(tone(SIZE // 4))  # in the two rays' null
    assert db(np.var(b.capture(SIZE).samples)) == pytest.approx(-50, abs=0.2)
    at_a, at_b = (db(np.var(radio.capture(SIZE).samples)) for radio in radios(air, frequency_hz=921e6))
    assert at_b < -49 < -35 < at_a
    with pytest.raises(InputError, match="no node 'z'"):
        Air(line(), Measured(noise_dbfs={"z": -50}))
    with pytest.raises(InputError, match="cancel each other"):
        Air(line(), Measured(taps={("a", "b"): Taps([0, 0], [1, -1])}))


@pytest.mark.parametrize(("delays_s", "gains"), [([0], [1, 1]), ([], []), ([-1e-9], [1]), ([0], [np.nan])])
def test_taps_that_describe_no_channel_are_refused(delays_s, gains):
    with pytest.raises(InputError, match="tap"):
        Taps(delays_s, gains)


def test_only_an_ad9364_tunes_to_5_8_ghz():
    with pytest.raises(InputError, match=r"`ad9364 = true` in \[sim\]"):
        Air(line()).radio("a").configure(replace(SETTINGS, frequency_hz=5.8e9))
    a, b = radios(Air(line(radio={"frequency_hz": 5.8e9}, ad9364=True)), frequency_hz=5.8e9)
    assert a.info().frequency_hz == (70e6, 6e9)
    assert measure_db(a, b) == pytest.approx(20, abs=0.1)
