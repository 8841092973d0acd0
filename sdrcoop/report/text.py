"""Fitting users' text into figures: fonts, widths, wrapping and short forms of names."""

import atexit
import functools
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from fontTools import subset  # type: ignore[import-untyped]
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

FONT = "DejaVu Sans"
"""It comes with matplotlib, and its licence allows embedding."""

SIZE_PT = 7.0
SMALL_PT = 6.0
_NAME_IN = 0.8
_COMMON = frozenset(map(chr, range(32, 127))) | frozenset("−≥…⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@functools.cache
def _installed() -> list[str]:
    """The font families on this machine, ours first."""
    faces = font_manager.fontManager.ttflist
    families = {font.name for font in faces if font.style == "normal" and font.weight in (400, "normal")}
    # "Last Resort" claims every character, and draws a box for each.
    others = sorted(name for name in families - {FONT} if not name.startswith("Last Resort"))
    return [FONT, *others]


@functools.cache
def _characters(family: str) -> frozenset[int]:
    """What a family can draw. Only TrueType outlines count, since the PDF must embed them."""
    try:
        font = font_manager.get_font(font_manager.findfont(FontProperties(family=[family])))
        limits = font.get_sfnt_table("maxp")
    except (OSError, RuntimeError):
        return frozenset()
    outlined = font.scalable and limits is not None and limits["version"] == (1, 0)
    return frozenset(font.get_charmap() if outlined else ())


@functools.cache
def _family_of(character: str) -> str | None:
    if not character.isprintable():
        return None
    return next((family for family in _installed() if ord(character) in _characters(family)), None)


def drawable(text: str) -> str:
    """`text`, with an escape for each character that no installed font has. Boxes would all look alike."""
    return "".join(c if _family_of(c) else c.encode("unicode_escape").decode() for c in text)


def _families(text: str) -> list[str]:
    """The fonts that `text` needs."""
    return [FONT, *sorted({_family_of(c) or FONT for c in text} - {FONT})]


@functools.cache
def _common_font() -> Path | None:
    """A temporary copy of our font with only the common characters, or None if there is no room for one.

    Each PDF cuts its font down to what it uses. From the whole font, that takes longer than all the drawing.
    """
    options = subset.Options(hinting=False, legacy_kern=True, glyph_names=True, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    cutter = subset.Subsetter(options)
    cutter.populate(text="".join(_COMMON))
    try:
        path = Path(tempfile.mkdtemp(prefix="sdrcoop-"), "font.ttf")
        atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
        with subset.load_font(str(font_manager.findfont(FontProperties(family=[FONT]))), options) as font:
            cutter.subset(font)
            font.save(path)
    except OSError:
        return None
    return path


def choose_fonts(texts: Iterable[Text]) -> None:
    common = _common_font()
    if common and not common.exists():  # temporary files are swept up, and a process may live for weeks
        _common_font.cache_clear()
        common = _common_font()
    for text in texts:
        if common and _COMMON.issuperset(text.get_text()):
            text.set_fontproperties(FontProperties(fname=common, size=text.get_fontsize()))
        else:
            text.set_fontfamily(_families(text.get_text()))


@functools.cache
def _advance_in(character: str) -> float:
    """At a size of 1 pt. It is measured between two bars, since a space has no ink."""
    font = FontProperties(family=_families(character), size=100)
    with_it, without = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{character}|", "||")
    )
    return float(with_it - without) / 100 / 72


def width_in(text: str, size_pt: float = SIZE_PT) -> float:
    return size_pt * sum(map(_advance_in, drawable(text)))


def wrap(text: str, room_in: float, size_pt: float = SIZE_PT) -> list[str]:
    """Lines that fit, broken between words where that is possible."""
    lines = [""]
    for word in text.split(" "):
        joined = f"{lines[-1]} {word}" if lines[-1] else word
        if width_in(joined, size_pt) <= room_in:
            lines[-1] = joined
            continue
        lines += [""] if lines[-1] else []
        for character in word:
            lines += [""] if width_in(lines[-1] + character, size_pt) > room_in else []
            lines[-1] += character
    return lines


def shorten(text: str, room_in: float) -> str:
    """`text`, less as much of its middle as it takes. Names tend to differ at their ends."""
    short, kept = text, min(len(text), 80)
    while kept > 1 and width_in(short) > room_in:
        kept -= 1
        short = f"{text[: (kept + 1) // 2]}…{text[len(text) - kept // 2 :]}"
    return short


def short_names(names: Iterable[str]) -> dict[str, str]:
    """A distinct short form of each name. Those that would look alike are numbered."""
    short = {name: drawable(shorten(name, _NAME_IN)) for name in names}
    uses = Counter(short.values())
    for number, (name, form) in enumerate(short.items(), 1):
        if uses[form] > 1:
            # No name starts with "@", so this cannot be taken for another node's.
            short[name] = f"@{number} {drawable(shorten(name, _NAME_IN - 0.25))}"
    return short


def route_text(route: Sequence[str], short: dict[str, str], room_in: float = 2.7) -> str:
    """A route on one line. A long one loses its last relays, and gives its length."""
    names = [short[name] for name in route]
    text, kept = ">".join(names), min(len(names) - 1, 24)
    while kept > 1 and width_in(text) > room_in:
        kept -= 1
        text = f"{'>'.join([*names[:kept], '…', names[-1]])} ({len(names)} nodes)"
    return text
