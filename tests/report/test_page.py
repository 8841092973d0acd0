"""What the page says. Expected figures are worked out by hand from the made-up counts."""

import pytest

from sdrcoop.config import CodeConfig
from sdrcoop.report.findings import findings_of
from sdrcoop.report.runs import compare, shown_runs_of
from sdrcoop.results import read_run
from sdrcoop.results.plans import goodput
from tests.report.conftest import Page
from tests.report.folders import AWKWARD, Folder, campaign, three_schemes, waterfall


def test_the_page_leads_with_the_radios_the_route_and_its_gains(tmp_path, draw):
    page = draw(three_schemes(tmp_path, radios="virtual", duplex="muted"))
    top = page.text[: page.text.index("The network")]
    for words in (
        "Virtual (emulated) Plutos, no hardware. Duplex was muted",
        "DF 1>2>3>4 It reaches 10% PER at −21.0",
        "for each sender. Its predicted limit is −22.3 dB.",
        "Gain over MH 1>3>4 +2.5 dB (2.",
        "for each sender, measured at 10% PER, on virtual radios 0.74 dB (0.",  # 2.5 - 10·log10(3/2)
        "in total power +2.3 dB predicted",
        "Gain over SH 1>4 +7.0 dB (6.",
        "Goodput is that of the full duplex that this emulates.",
    ):
        assert words in top
    # 1 - 0.025^(1/1000) = 0.00368, and a million bits in 4 s.
    assert "−20.25 1000 0 < 0.00368 no error < 0.00184 no error 0.781 250.0" in page.text
    for figure in page.figures.values():
        label = " ".join(text.get_text() for text in figure.texts)
        assert label.startswith("Virtual (emulated) Plutos, no hardware. Duplex was muted")


def test_a_simulation_has_no_wall_clock_rate(awkward):
    assert "kbit/s" not in Page(awkward / "report.html").text


def test_a_route_that_loses_shows_a_negative_gain_against_the_best_baseline(tmp_path):
    with Folder(tmp_path) as folder:
        folder.sound()
        folder.scheme("df", "1234", -22, waterfall(-17))
        folder.scheme("mh", "1234", -21, waterfall(-10))
        folder.scheme("mh", "134", -20, waterfall(-18))
    (gain,) = findings_of(read_run(tmp_path)).gains
    assert (gain.label, gain.measured.db, gain.predicted_db) == ("MH 1>3>4", pytest.approx(-1), 2)


def test_a_scheme_that_worked_at_every_power_is_not_passed_over(tmp_path, draw):
    with Folder(tmp_path, kind="simulate") as folder:
        folder.sound()
        folder.scheme("df", "134", -20, waterfall(-18))
        folder.scheme("df", "1234", -22.3, {-19: 0, -18: 0})
    text = draw(tmp_path).text
    assert "DF 1>2>3>4 Its 10% PER threshold has not been measured. It met that target even" in text
    assert "DF 1>2>3>4 is under 10% PER at every power" in text


def test_goodput_counts_lost_packets_and_the_blocks_that_drain(tmp_path):
    run = read_run(three_schemes(tmp_path, burst=4))
    df, _, sh = run.schemes
    assert goodput(df, run.curve(df)[1]) == pytest.approx(0.99 * 1000 / 1024 * 4 / 6)
    assert [goodput(sh, point) for point in run.curve(sh)[::2]] == pytest.approx([0.594 / 1.024, 1 / 1.024])


def test_a_campaign_gives_predictions_only(tmp_path, draw):
    page = draw(campaign(tmp_path))
    assert "DF 1>3>4 This is the best route in the latest sounding, at 915 MHz." in page.text
    assert "Gain over SH 1>4 Not measured. +4.9 dB predicted" in page.text  # 20·log10(1.75)
    assert "11 of 12 links were heard" in page.text
    assert "Over 6 soundings, the best route changed 1 time(s)." in page.text
    assert {"Drift over time", "SNR over frequency", "Asymmetry"} < page.figures.keys()


def test_a_run_is_drawn_at_each_stage_while_it_is_written(tmp_path, draw):
    with Folder(tmp_path) as folder:
        page = draw(tmp_path)
        assert "No radio yet." in page.text
        assert "There is no sounding yet" in page.text
        assert not page.figures
        folder.sound()
        assert "No route has been chosen." in draw(tmp_path).text
        folder.scheme("df", "1234", -22.3)
        folder.scheme("sh", "14", None)
        page = draw(tmp_path)
    for words in ("The run is unfinished.", "No packets have been counted", "no power is enough for SH"):
        assert words in page.text
    assert "measured at" not in page.text


def test_a_rerouted_run_says_that_its_schemes_met_different_networks(tmp_path, draw):
    with Folder(tmp_path) as folder:
        folder.sound()
        folder.scheme("df", "1234", -22.3, {-23: 1000}, slot=0)
        folder.sound(-1, elapsed_s=60.0)
        folder.scheme("df", "134", -19, waterfall(-18), slot=0)
    page = draw(tmp_path)
    assert "The run was re-routed." in page.text
    assert "DF 1>3>4 It reaches 10% PER at −18.0" in page.text
    assert "Drift over time" in page.figures


def test_a_huge_simulation_shows_its_route_without_a_heat_map(tmp_path, draw):
    with Folder(tmp_path, kind="simulate") as folder:
        folder.sound(names=(), untried=[(a, b) for a in "1234" for b in "1234"])
        folder.scheme("df", map(str, range(100)), 3.0)
    page = draw(tmp_path)
    assert "has no heat map" in page.text
    (route,) = page.figures.values()
    assert "Only nodes 37 to 100 of the route's 100" in " ".join(text.get_text() for text in route.texts)


def test_events_stay_text_and_are_bounded(tmp_path, draw):
    with Folder(tmp_path, kind="simulate") as folder:
        folder.sound(names=(), untried=[(a, b) for a in "1234" for b in "1234"])
        for number in range(130):
            folder.log.add_event("overflow", f"<script>{number}</script>", "<b x")
    page = draw(tmp_path)
    assert [n for n in range(130) if f"<script>{n}</script>" not in page.text] == list(range(50, 80))
    assert "30 events are left out" in page.text
    assert "script" not in page.tags


def test_names_stay_text(awkward):
    page = Page(awkward / "report.html")
    assert f"DF {'>'.join(AWKWARD)}" in page.text
    assert "sdrcoop report: <i>run & $1$" in page.text
    assert "i" not in page.tags


def test_the_page_does_not_publish_paths(tmp_path, draw):
    with Folder(tmp_path / "run", finished=False) as folder:
        testbed = folder.log.get("testbed")
        testbed["control"]["key"] = str(tmp_path / "lab.key_secret")
        testbed["sim"]["gains"] = str(tmp_path / "air.csv")
        testbed["sim"]["like"] = str(tmp_path / "lab")
        folder.log.set(testbed=testbed)
        page = draw(tmp_path / "run")
    assert 'gains = "air.csv"' in page.text
    assert tmp_path.name not in page.html


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"offset_db": 0.1}, None),
        ({"offset_db": 3}, "A and B do not share a power axis: their links differ by up to 3.0 dB."),
        ({"places": {"a": (0, 0), "b": (1, 0), "c": (2, 0)}}, "A and B may not share a power axis"),
        ({"code": CodeConfig(rate=0.75)}, "A and B differ in rate (0.5 and 0.75)."),
    ],
)
def test_an_overlay_checks_that_the_runs_can_be_compared(tmp_path, options, warning):
    folders = three_schemes(tmp_path / "a"), three_schemes(tmp_path / "b", kind="simulate", **options)
    comparability = compare(shown_runs_of([read_run(folder) for folder in folders]))
    assert [text[: len(warning or "")] for text in comparability.warnings] == [warning] * bool(warning)


def test_links_that_radios_took_from_a_file_do_not_prove_a_shared_axis(tmp_path):
    with Folder(tmp_path / "a") as folder:
        folder.purpose = "given"
        folder.sound()
        folder.scheme("sh", "14", -15)
    runs = read_run(tmp_path / "a"), read_run(three_schemes(tmp_path / "b", kind="simulate"))
    (warning,) = compare(shown_runs_of(runs)).warnings
    assert warning.endswith("A did not sound the links.")
