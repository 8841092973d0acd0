"""A figure one column wide, laid out from the top down, and the styles of its curves.

Everything is placed in inches from measured text. matplotlib's layout engines would draw it twice.
"""

import io
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from sdrcoop.report.text import FONT, SIZE_PT, SMALL_PT, choose_fonts, drawable, width_in, wrap

WIDTH_IN = 3.5
EDGE_IN = 0.05
SIGNATURE = "sdrcoop report"
"""In the metadata of every file, so that we can tell ours from the user's."""

Style: TypeAlias = dict[str, Any]
"""Keyword arguments of a `Line2D`."""

POWER = "Power of each sender over the reference (dB)"
GREY = "#8c8c8c"
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#000000", "#aa4499", "#997700", "#332288")
_MARKERS = "os^DXp*h<>P"  # no "v", which would look like an upper bound's arrow
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1)), (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))
_FILLS = ("none", "full", "left", "right", "top", "bottom")
MAX_RUNS = len(_FILLS)

_DPI = 300
_SETTINGS: dict[Any, Any] = {
    "font.family": [FONT],
    "font.size": SIZE_PT,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "text.parse_math": False,
    "text.hinting": "no_hinting",  # so that text is as wide in the PNG as in the PDF
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.labelpad": 2.5,
    "grid.color": "#e2e2e2",
    "grid.linewidth": 0.4,
    "lines.linewidth": 0.9,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    **{f"{x}tick.major.{key}": pt for x in "xy" for key, pt in (("size", 2), ("width", 0.6), ("pad", 2))},
}
_DRAWING = threading.Lock()
_BARE = ContextVar("bare", default=False)


@contextmanager
def house_style(*, bare: bool = False) -> Iterator[None]:
    """Draw with our settings in place of the user's. `bare` drops the small print.

    The type of a PDF's fonts can be chosen in no other way.
    """
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with _DRAWING, matplotlib.rc_context(defaults | _SETTINGS):
        token = _BARE.set(bare)
        try:
            yield
        finally:
            _BARE.reset(token)


def style(series: int, run: int | None = None) -> Style:
    """Curves differ in marker and dashes as well as colour. In an overlay, fill and dashes tell the run."""
    return {
        "color": _COLOURS[series % len(_COLOURS)],
        "marker": _MARKERS[series % len(_MARKERS)],
        "linestyle": _DASHES[(series if run is None else run) % len(_DASHES)],
        "fillstyle": _FILLS[run or 0],
        "markersize": {0: 5.0, 1: 2.6}.get(run, 4.0) if run is not None else 4.0,  # B shows inside A
    }


def unjoined(line: Style) -> Style:
    return line | {"linestyle": "none"}


def name_ticks(axis: Axis, labels: Sequence[str], length_in: float, pitch_in: float, **text: Any) -> None:
    """Label the cells 0, 1, 2, ..., or every few of them where labels would be closer than `pitch_in`."""
    step = math.ceil(len(labels) * pitch_in / length_in - 1e-9)
    axis.set_ticks(range(0, len(labels), step), labels[::step], **text)


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    pdf: bytes
    png: bytes


class Canvas:
    """`label` says where the numbers came from. It heads the figure, which may be shown alone."""

    def __init__(self, label: Sequence[str]) -> None:
        self.figure = Figure(figsize=(WIDTH_IN, 1), dpi=_DPI)
        self._top = Affine2D()  # moved up once the height is known
        self._inches = self._top + self.figure.dpi_scale_trans
        self._used_in = EDGE_IN
        self._boxes: list[tuple[Axes, float, float, float, float]] = []
        for line in label:
            self.caption(line)
        self._used_in += 0.03

    def caption(self, text: str) -> None:
        """Small print, which a bare figure leaves to the paper's own caption."""
        if not _BARE.get():
            self.text(text, SMALL_PT)

    def text(self, text: str, size_pt: float) -> None:
        for line in wrap(text, WIDTH_IN - 2 * EDGE_IN, size_pt):
            self._write(line, EDGE_IN, self._used_in, size_pt)
            self._used_in += 1.3 * size_pt / 72

    def axes(
        self,
        height_in: float,
        *,
        left_in: float = 0.48,
        right_in: float = 0.12,
        above_in: float = 0.06,
        below_in: float = 0.33,
    ) -> Axes:
        """Axes under what is there, with margins for their ticks and labels."""
        axes = self.figure.add_axes((0, 0, 1, 1))
        self._used_in += above_in + height_in
        self._boxes.append((axes, left_in, self._used_in, WIDTH_IN - left_in - right_in, height_in))
        self._used_in += below_in
        return axes

    def plot(self, x_label: str, y_label: str, height_in: float = 1.9) -> Axes:
        axes = self.axes(height_in, left_in=0.52, above_in=0.09)
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.grid()
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        return axes

    def legend(self, entries: Sequence[tuple[Style, str]]) -> None:
        """In as many columns as fit, and never over the data."""
        sample_in, line_in, room_in = 0.36, 0.125, WIDTH_IN - 2 * EDGE_IN
        widest_in = max((width_in(label) for _, label in entries), default=0)
        columns = max(1, int(room_in / (sample_in + widest_in + 0.06)))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns)) if entries else 1  # even rows
        for first in range(0, len(entries), columns):
            rows = 1
            for column, (line, label) in enumerate(entries[first : first + columns]):
                x, y = EDGE_IN + column * room_in / columns, -self._used_in - 0.06
                sample = Line2D(
                    [x, x + 0.15, x + 0.3], [y] * 3, markevery=[1], transform=self._inches, **line
                )
                self.figure.add_artist(sample)
                parts = wrap(label, room_in - sample_in)
                rows = max(rows, len(parts))
                for row, part in enumerate(parts):
                    self._write(part, x + sample_in, self._used_in + row * line_in, SIZE_PT)
            self._used_in += rows * line_in
        self._used_in += 0.03

    def finish(self, name: str, title: str, caption: str) -> Picture:
        total_in = math.ceil((self._used_in + EDGE_IN) * 100) / 100
        self.figure.set_size_inches(WIDTH_IN, total_in)
        self._top.translate(0, total_in)
        for axes, left, bottom, width, height in self._boxes:
            axes.set_position((left / WIDTH_IN, 1 - bottom / total_in, width / WIDTH_IN, height / total_in))
            # A title with no place, even an empty one, is measured against every tick on every draw.
            axes.set_title("", y=1)
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_majorticklabels()  # ticks are made on demand, and need a font too
        choose_fonts(self.figure.findobj(Text))
        return Picture(name, title, caption, *_render(self.figure, title))

    def _write(self, text: str, x_in: float, top_in: float, size_pt: float) -> None:
        y_in = -top_in - 0.9 * size_pt / 72
        self.figure.text(x_in, y_in, drawable(text), size=size_pt, transform=self._inches)


def _render(figure: Figure, title: str) -> tuple[bytes, bytes]:
    pdf, png = io.BytesIO(), io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"Title": title, "Creator": SIGNATURE, "CreationDate": None})
    figure.savefig(png, format="png", metadata={"Title": title, "Software": SIGNATURE})
    return pdf.getvalue(), png.getvalue()
