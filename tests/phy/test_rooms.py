"""The receiver under interference and echoes, in a room that is not the project's simulated air."""

import math

import numpy as np
import pytest
from msgspec import structs

import sdrcoop
from sdrcoop.config import Experiment, SchemeConfig
from sdrcoop.examples import demo_testbed
from sdrcoop.phy.frame import Layout
from sdrcoop.phy.reception import Layer, Reception, Sender
from sdrcoop.phy.waveform import quarter_turns, to_frame
from tests.phy.room import CARRIER_HZ, OFFICE, DemoLine, Link, Room, hear, level, white

LAYOUT = Layout(1024)
COUNT = LAYOUT.capture_samples
EVERY = np.ones(LAYOUT.packets, bool)
WANTED, OWN = Layer(0, 0, 1.0), Layer(1, 1025, 1.0)
PACKETS = {layer: quarter_turns(str(layer), 14 * 1024).reshape(14, -1) for layer in (WANTED, OWN)}


def db(ratio):
    return 10 * np.log10(ratio)


def listen(room, snr_db, seed=0, *, own=False, sent=EVERY, extra=0, leakage_db=None):
    """A stream as a receiver reads it, perhaps under its own signal. Also the reception and the link."""
    rng = np.random.default_rng(seed)
    link = Link(room, rng, ppm=9)
    frame = to_frame(LAYOUT.assemble(WANTED.identity, PACKETS[WANTED], sent))
    signals = [link.carry(frame, snr_db, rng, COUNT, leakage_db), extra]
    if own:
        frame = to_frame(LAYOUT.assemble(OWN.identity, PACKETS[OWN], EVERY))
        signals.append(Link(room, rng).carry(frame, room.own_db, rng, COUNT))
    senders = {
        0: Sender(link.cfo_hz / room.rate_hz, level(snr_db), gaps=True),
        1: Sender(0.0, level(room.own_db), trusted=True),
    }
    reception = Reception(hear(room, rng, COUNT, *signals), LAYOUT, room.rate_hz / CARRIER_HZ, senders)
    if own:
        reception.remove(OWN, PACKETS[OWN], EVERY)
    return reception.read(WANTED), reception, link


def true_sinr_db(stream, sent=EVERY):
    heard, truth = stream.packets[sent], PACKETS[WANTED][sent]
    gain = np.mean(heard * truth.conj())
    return db(abs(gain) ** 2 / np.mean(np.abs(heard - gain * truth) ** 2))


def ideal_equaliser_db(link, snr_db):
    """The SINR of an endless MMSE equaliser that knows the channel."""
    pulse = np.cos(np.pi / 2 * np.clip((np.abs(link.f) - 0.1625) / 0.175, 0, 1)) ** 2
    gains = (pulse * np.abs(link.response) ** 2).reshape(2, -1).sum(axis=0)
    return db(1 / np.mean(1 / (1 + 10 ** (snr_db / 10) * gains)) - 1)


def losses_db(stream, reception):
    """To interference, to echoes and to the node's own signal."""
    return np.diff(db(np.expm1(reception.information(stream, OWN.sender, "qpsk"))))


@pytest.mark.parametrize(("spread_s", "rate_hz"), [(150e-9, 2e6), (500e-9, 2e6), (3e-6, 2e6), (150e-9, 10e6)])
@pytest.mark.parametrize(("snr_db", "slack_db"), [(-7, 0.7), (1, 0.4), (12, 1.1)])
def test_the_equaliser_is_near_one_that_knows_the_channel(spread_s, rate_hz, snr_db, slack_db):
    for seed in range(3):
        stream, reception, link = listen(Room(rate_hz=rate_hz, spread_s=spread_s), snr_db, seed)
        ideal_db = ideal_equaliser_db(link, snr_db)
        assert ideal_db - slack_db < true_sinr_db(stream) < ideal_db + 0.25
        assert db(stream.sinr[0]) == pytest.approx(true_sinr_db(stream), abs=1.0)
        assert losses_db(stream, reception) == pytest.approx([0, snr_db - ideal_db, 0], abs=slack_db + 0.1)


@pytest.mark.parametrize("tone_db", [-5, 20, 50])
def test_a_tone_costs_nothing(tone_db):
    assert true_sinr_db(listen(Room(tone_db=tone_db), 10)[0]) > 9.85


@pytest.mark.parametrize("leakage_db", [0, 30])
def test_nor_does_the_senders_carrier_leakage(leakage_db):
    assert true_sinr_db(listen(Room(), 0, leakage_db=leakage_db)[0]) > -0.15


def test_tones_that_share_a_bin_are_all_removed():
    tones = sum(
        size * np.exp(2j * np.pi * hz / 2e6 * np.arange(COUNT))
        for size, hz in ((9, 900), (5, 2100), (3, 5000))
    )
    assert true_sinr_db(listen(Room(), 0, extra=tones)[0]) > -0.2


def test_chirps_that_never_pause_cost_little_more_than_a_decibel():
    stream, reception, _ = listen(Room(chirp_db=20, chirp_duty=1), 0)
    assert true_sinr_db(stream) > -1.3
    assert losses_db(stream, reception) == pytest.approx([-true_sinr_db(stream), 0, 0], abs=0.5)


def test_a_steady_narrow_band_costs_about_its_share_of_the_signals():
    inside = np.abs(np.fft.fftfreq(COUNT) - 0.1) < 0.02
    band = np.fft.ifft(np.fft.fft(white(np.random.default_rng(9), COUNT)) * inside) * np.sqrt(
        level(20) / inside.mean()
    )
    assert true_sinr_db(listen(Room(), 0, extra=band)[0]) > -1.2


def test_another_sender_on_a_flat_channel_counts_as_noise():
    other = to_frame(LAYOUT.assemble(7, PACKETS[OWN], EVERY))
    for seed in range(5):
        rng = np.random.default_rng(seed + 10)
        extra = Link(Room(), rng, ppm=9).carry(other, 30, rng, COUNT)
        assert -0.2 < true_sinr_db(listen(Room(), 30, seed, extra=extra)[0]) < 1.0


def test_a_weak_sender_is_found_and_read_between_pulses():
    pulses = white(np.random.default_rng(9), COUNT) * 30 * (np.arange(COUNT) % 8000 < 4000)
    stream, reception, _ = listen(Room(), -10, extra=pulses)
    assert true_sinr_db(stream) == pytest.approx(-13.2, abs=0.7)
    assert losses_db(stream, reception) == pytest.approx([3.2, 0, 0], abs=0.3)


@pytest.mark.parametrize("every", [3, 14])
def test_a_strong_sender_that_left_most_packets_out_is_not_blanked_as_pulses(every):
    sent = np.arange(14) % every == 1
    stream, _, _ = listen(Room(), 25, sent=sent)
    assert (stream.sinr > 0).tolist() == sent.tolist()
    assert true_sinr_db(stream, sent) > 23.5


@pytest.mark.parametrize(
    "flaw",
    [
        {},
        {"notch_hz": 10},
        {"notch_hz": 100},
        {"distortion_dbc": -35},
        {"spread_s": 500e-9},
        {"spread_s": 3e-6},
    ],
    ids=str,
)
def test_a_nodes_own_signal_is_cancelled_by_45_db(flaw):
    room = Room(own_db=45, jitter_deg=0, **flaw)
    for seed in range(2):
        alone, under = (true_sinr_db(listen(room, 0, seed, own=own)[0]) for own in (False, True))
        assert under > alone - 0.4


def test_interference_that_the_own_signal_hides_is_found_once_that_has_gone():
    room = Room(own_db=45, jitter_deg=0, tone_db=10, chirp_db=15, chirp_duty=1, notch_hz=40, spread_s=1e-7)
    pulse = white(np.random.default_rng(9), COUNT) * 10 * (np.arange(COUNT) < 3000)
    alone, under = (true_sinr_db(listen(room, 0, own=own, extra=pulse)[0]) for own in (False, True))
    assert under > alone - 0.5 > -2.5


def test_the_loss_to_a_nodes_own_phase_noise_is_reported():
    stream, reception, _ = listen(Room(own_db=45, jitter_deg=0.4), 0, own=True)
    assert true_sinr_db(stream) < -2
    assert losses_db(stream, reception) == pytest.approx([0, 0, -true_sinr_db(stream)], abs=0.5)


def test_a_quiet_room_shows_no_losses():
    per, nodes = DemoLine(Room(), seed=0).burst(gap_db=2.0)
    assert per == 0
    for node in nodes[1:]:
        losses = [
            (q.interference_loss_db, q.echo_loss_db, q.self_interference_loss_db)
            for q in node.quality.values()
        ]
        assert {type(loss) for row in losses for loss in row} == {float}  # which the wire can carry
        assert np.mean(losses, axis=0) == pytest.approx([0, 0, 0], abs=0.1)
    assert np.mean([q.sinr_db for q in nodes[2].quality.values()]) == pytest.approx(2.0, abs=0.25)


def test_a_sender_that_fades_away_is_not_missed_but_one_that_vanishes_is():
    def missed(levels_db):
        line = DemoLine(Room(), seed=0)
        nodes, _ = line.nodes(gap_db=2.0)
        nodes[0].load(np.zeros((8, 14, nodes[0].plan.packet_code.payload_bits), np.uint8))
        for block, level_db in enumerate(levels_db):
            arriving = line.links[0, 1].carry(nodes[0].frame(block), level_db, line.rng, COUNT)
            nodes[1].receive(block, hear(line.room, line.rng, COUNT, arriving))
        return nodes[1].quality[len(levels_db) - 1].missed

    assert missed([13, 0, -12, -35]) == set()
    assert missed([13, 13, -100]) == {0}


@pytest.mark.parametrize("level", [0.0, 1e-6, 1e4])
def test_a_capture_of_nothing_or_of_a_constant_decodes_to_nothing(level):
    nodes, _ = DemoLine(Room(), seed=0).nodes(gap_db=2.0)
    node = nodes[1]
    assert not node.receive(0, np.full(COUNT, level, np.complex64)).ok.any()
    assert node.quality[0].sinr_db is None


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_capture_that_is_not_finite_is_refused(value):
    samples = np.zeros(COUNT, np.complex64)
    samples[7] = value
    with pytest.raises(sdrcoop.InputError, match="not finite"):
        Reception(samples, LAYOUT, 0.0, {})


def test_a_long_frame_is_read_under_an_echo_a_tone_and_the_nodes_own_signal():
    layout, rng, room = Layout(20000), np.random.default_rng(0), Room(spread_s=3e-7, tone_db=20)
    one, count = np.ones(1, bool), layout.capture_samples
    packets = {layer: quarter_turns(str(layer), 20000)[None] for layer in (WANTED, OWN)}
    frames = {layer: to_frame(layout.assemble(layer.identity, packets[layer], one)) for layer in packets}
    link, own = Link(room, rng, 5, layout.samples), Link(room, rng, 0, layout.samples)
    samples = hear(
        room, rng, count, link.carry(frames[WANTED], 3, rng, count), own.carry(frames[OWN], 30, rng, count)
    )
    senders = {0: Sender(link.cfo_hz / 2e6, level(3)), 1: Sender(0.0, level(30), trusted=True)}
    reception = Reception(samples, layout, 2e6 / CARRIER_HZ, senders)
    reception.remove(OWN, packets[OWN], one)
    errors = reception.read(WANTED).packets - packets[WANTED]
    assert -db(np.mean(np.abs(errors) ** 2)) == pytest.approx(ideal_equaliser_db(link, 3), abs=0.4)


def test_df_works_in_the_office():
    assert DemoLine(OFFICE, seed=0).per(gap_db=3.5, bursts=1) < 0.1


TARGETS_DB = {
    "quiet": (Room(), 1.5),
    "wifi at 2%": (Room(wifi_db=30, wifi_duty=0.02), 2.0),
    "wifi at 10%": (Room(wifi_db=30, wifi_duty=0.1), 3.2),
    "tone": (Room(tone_db=20), 2.0),
    "chirps": (Room(chirp_db=20), 2.5),
    "desk": (Room(leakage_db=10, own_db=19), 1.9),
    "50 ns": (Room(spread_s=50e-9), 2.5),
    "150 ns": (Room(spread_s=150e-9), 2.5),
    "500 ns": (Room(spread_s=500e-9), 2.5),
    "office": (OFFICE, 3.0),
}


@pytest.mark.slow
@pytest.mark.parametrize(("room", "gap_db"), TARGETS_DB.values(), ids=TARGETS_DB)
def test_df_loses_under_a_tenth_of_its_packets_this_near_the_limit(room, gap_db):
    assert np.mean([DemoLine(room, seed).per(gap_db, bursts=4) for seed in range(5)]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("spread_s", "rate_hz"), [(2e-6, 2e6), (3e-6, 2e6), (150e-9, 10e6)])
@pytest.mark.parametrize("gap_db", [6, 20])
def test_long_echoes_leave_no_error_floor(spread_s, rate_hz, gap_db):
    room = Room(rate_hz=rate_hz, spread_s=spread_s, own_db=24 + gap_db)
    assert math.fsum(DemoLine(room, seed).per(gap_db, bursts=1) for seed in range(5)) == 0


def office(seed=1, **keys):
    testbed = demo_testbed()
    return structs.replace(testbed, sim=structs.replace(testbed.sim, room="office", seed=seed, **keys))


def run_df(testbed, folder, gaps_db):
    """The run of DF at these powers over the demo line's limit."""
    schemes = (SchemeConfig(route=tuple("1234")),)
    powers_db = tuple(gap_db - 22.29 for gap_db in gaps_db)
    experiment = Experiment(source="1", destination="4", power_db=powers_db, packets=896, schemes=schemes)
    return sdrcoop.run(testbed, experiment, folder, report=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "gap_db"), [({"fading": "none"}, 2.7), ({}, 3.4)], ids=["still", "with people"]
)
def test_df_works_in_the_simulated_airs_office(tmp_path, keys, gap_db):
    runs = [run_df(office(seed, **keys), tmp_path / str(seed), [gap_db]) for seed in range(1, 6)]
    assert np.mean([run.curve(run.schemes[0])[0].per for run in runs]) < 0.1


@pytest.mark.slow
def test_virtual_plutos_agree_with_the_simulated_office(tmp_path, emulate):
    testbed, gaps_db = office(fading="none"), [1.5, 2.0, 2.5, 3.0]
    runs = (
        run_df(testbed, tmp_path / "sim", gaps_db),
        run_df(emulate(testbed).testbed, tmp_path / "virtual", gaps_db),
    )
    simulated, virtual = (run.threshold_db(run.schemes[0]) for run in runs)
    assert virtual == pytest.approx(simulated, abs=0.5)
