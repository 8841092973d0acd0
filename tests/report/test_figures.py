"""What the figures show, and that it can be read."""

import itertools
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from msgspec import structs
from PIL import Image

import sdrcoop
from sdrcoop.config import SoundingConfig
from sdrcoop.report import canvas, write_report
from sdrcoop.report.text import drawable
from tests.report.folders import AWKWARD, Folder, campaign, scattered, three_schemes, waterfall
from tests.support import line as nodes_in_line


def words(figure):
    return " ".join(text.get_text() for text in figure.texts)


def shown_texts(figure):
    yield from figure.texts
    for axes in figure.axes:
        yield from axes.texts
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
            yield from (label for place, label in ticks if low <= place <= high)
            yield axis.label


def assert_readable(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    for axes in figure.axes:
        axes.get_tightbbox(renderer)  # puts the axis labels in place
    # A text's box has room for accents and tails, into which its neighbour may reach.
    boxes = [
        (t.get_text(), t.get_window_extent(renderer).padded(-2)) for t in shown_texts(figure) if t.get_text()
    ]
    assert [text for text, box in boxes if not all(figure.bbox.contains(*p) for p in box.corners())] == []
    assert [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)] == []


def test_no_text_overlaps_or_is_cut_off_with_32_long_names(tmp_path, draw):
    page = draw(three_schemes(tmp_path, places=scattered(32, long_names=True), duplex="muted"))
    assert len(page.figures) == 8
    for figure in page.figures.values():
        assert_readable(figure)
    heat_map = page.figures["SNR of every link"].axes[0]
    assert len({label.get_text() for label in heat_map.get_xticklabels()}) == 32


def test_a_campaigns_figures_are_readable_and_name_what_moved(tmp_path, draw):
    page = draw(campaign(tmp_path, dict(zip(AWKWARD, scattered(8).values(), strict=True))))
    for figure in page.figures.values():
        assert_readable(figure)
    assert page.figures["Drift over time"].texts[1].get_text().startswith("<b x>a&b, ")
    assert "2 more were heard in one direction only" in words(page.figures["Asymmetry"])
    assert "5 of 6" in words(page.figures["The best route over the campaign"])
    assert "to scale" in words(page.figures["The route on the network"]).lower()


def test_two_nodes_with_links_that_were_not_heard_or_not_tried(tmp_path, draw):
    with Folder(tmp_path, {"a": (0, 0), "b": (1, 0)}, "measure") as folder:
        folder.sound(links={("a", "b"): None}, untried=[("b", "a")])
    page = draw(tmp_path)
    heat_map = page.figures["SNR of every link"]
    assert [line.get_xydata().tolist() for line in heat_map.axes[0].lines] == [[[1, 0]], [[0, 1]]]
    assert "not heard not tried" in words(heat_map)
    assert "has no route" in page.text


def test_the_figures_hold_the_logs_numbers(tmp_path, draw):
    with Folder(tmp_path) as folder:
        folder.sound(links={("1", "2"): 7.04})
        folder.scheme("df", "134", -22.3, waterfall(-21))
    figures = draw(tmp_path).figures

    def cells(title):
        return {text.get_position(): text.get_text() for text in figures[title].axes[0].texts}

    snr = cells("SNR of every link")
    assert (snr[1, 0], snr[0, 1]) == ("7.0", "34.0")  # senders are rows
    assert [cells("Errors at each node")[column, 1] for column in range(3)] == ["41", "1", "<0.4"]
    assert set(cells("Self-cancellation").values()) == {"≥ 45.4 dB"}  # 45.47, and a bound is not rounded up

    for title, rates, bound in (("Packet", [0.406, 0.01], 0.003682), ("Bit", [0.0406, 0.001], 0.001841)):
        lines = figures[f"{title} error rate"].axes[0].lines
        curve, marks, arrows = (line for line in lines[:-2] if line.get_marker() != "None")
        np.testing.assert_allclose(
            curve.get_ydata(), [*rates, np.nan]
        )  # the bound is not joined to the curve
        for line in (marks, arrows):
            np.testing.assert_allclose(line.get_xydata(), [[-20.25, bound]], rtol=1e-3)
        assert lines[-2].get_xdata()[0] == -22.3


def test_an_overlay_says_which_run_is_which_on_each_curve(tmp_path, draw):
    for name, kind, offset_db in (("a", "run", 0), ("b", "simulate", 3)):
        with Folder(tmp_path / name / "run", {"_x": (0, 0), "$y$": (1, 0)}, kind) as folder:
            folder.sound(offset_db)
            folder.scheme("sh", folder.names, -20 - offset_db, waterfall(-19 - offset_db))
    page = draw(tmp_path / "a" / "run", tmp_path / "b" / "run")
    assert "Run B is b/run. Symbol-level simulation" in page.text
    figure = page.figures["Packet error rate"]
    for text in ("Run A (a/run): Simulated radios", "do not share a power axis", "B: SH _x>$y$"):
        assert text in words(figure)
    assert len({(line.get_fillstyle(), line.get_linestyle()) for line in figure.artists}) == 2
    assert_readable(figure)
    shifted = page.figures["Packet error rate, from each limit"].axes[0].lines
    curves = [list(line.get_xdata()) for line in shifted if line.get_marker() == "o"][::2]
    assert curves == [[0.75, 1.25, 1.75]] * 2
    assert {path.name for path in (tmp_path / "a" / "run").iterdir()} == {"run.sqlite", "overlay"}
    assert {path.name for path in (tmp_path / "b" / "run").iterdir()} == {"run.sqlite"}


def test_bare_figures_have_no_small_print_and_the_page_keeps_it(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(canvas, "_render", lambda figure, title: drawn.append(words(figure)) or (b"", b""))
    write_report(three_schemes(tmp_path), bare=True)
    captioned, bare = drawn[: len(drawn) // 2], drawn[len(drawn) // 2 :]
    assert all(text.startswith("Simulated radios") for text in captioned)
    assert bare[0] == "DF 1>2>3>4 MH 1>3>4 SH 1>4"
    assert not any("Simulated" in text or "Sounding" in text for text in bare)
    assert (tmp_path / "figures" / "bare" / "per.pdf").exists()


def test_the_users_matplotlib_settings_are_neither_used_nor_changed(tmp_path, draw):
    with Folder(tmp_path, {"a": (0, 0), "b": (1, 0)}, "simulate") as folder:
        folder.sound()
    with matplotlib.rc_context({"text.usetex": True}):
        before = matplotlib.rcParams.copy()
        (figure,) = draw(tmp_path).figures.values()
        assert dict.items(matplotlib.rcParams) == dict.items(before)
    assert not any(text.get_usetex() for text in figure.texts)


def test_characters_come_from_another_font_or_else_are_escaped():
    assert drawable("Küche 𝒜") == "Küche 𝒜"  # in matplotlib's STIX fonts only
    assert drawable("a\n\U0010fffd") == r"a\n\U0010fffd"


def test_figures_are_a_column_wide_with_truetype_fonts_embedded(awkward):
    stems = {"snr", "route", "per", "ber", "goodput", "energy", "errors", "cancellation"}
    files = {path.name for path in (awkward / "figures").iterdir()}
    assert files == {f"{stem}.{suffix}" for stem in stems for suffix in ("pdf", "png")}
    for stem in stems:
        pdf = (awkward / "figures" / f"{stem}.pdf").read_bytes()
        assert b"/MediaBox [ 0 0 252 " in pdf
        assert b"/FontFile2" in pdf
        assert b"/Type3" not in pdf
        with Image.open(awkward / "figures" / f"{stem}.png") as image:
            assert image.width == 1050


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext, from poppler-utils")
def test_names_are_text_in_the_pdf(awkward):
    command = ["pdftotext", "-enc", "UTF-8", awkward / "figures" / "cancellation.pdf", "-"]
    text = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    for name in ("Simulated radios, no hardware.", *map(drawable, AWKWARD)):
        assert name in text


@pytest.mark.slow
def test_a_campaign_in_a_hall_has_readable_figures_of_its_echoes_fading_and_path_loss(tmp_path, draw):
    testbed = nodes_in_line((0, 1, 3), delay_spread_ns=1500, fading="rician", k_db=10)
    testbed = structs.replace(testbed, sounding=SoundingConfig(repeats=10, interval_s=60))
    run = sdrcoop.measure(testbed, tmp_path, report=False)
    figures = draw(tmp_path).figures
    for title in (
        "Power delay profiles",
        "Frequency responses",
        "Coherence bandwidth",
        "Rician K of every link",
    ):
        assert_readable(figures[title])
    cells = {text.get_text() for text in figures["Delay spread of every link"].axes[0].texts}
    assert cells == {f"{link.delay_spread_ns:.0f}" for link in run.soundings[-1].links}
    assert "Resolution: 1000 ns at 2 MS/s" in words(figures["Power delay profiles"])
    assert "915 MHz: exponent" in words(figures["Path loss"])
    assert "shorter than the time between soundings" in words(figures["Coherence time of every link"])


def test_real_radios_with_positions_are_drawn_to_scale(tmp_path, draw):
    with Folder(tmp_path, {"a": (0, 0), "b": (3, 1), "c": (8, 0)}, "measure", radios="real") as folder:
        folder.sound(route=("a", "b", "c"))
    figure = draw(tmp_path).figures["The route on the network"]
    assert "The testbed's positions, to scale" in words(figure)
    a, b, c = (complex(*line.get_xydata()[0]) for line in figure.axes[0].lines[1:4])
    assert (b - a) / (c - a) == pytest.approx((3 + 1j) / 8)
