import re
from html.parser import HTMLParser

import pytest

from sdrcoop.report import canvas, write_report
from tests.report.folders import AWKWARD, three_schemes


class Page(HTMLParser):
    """A report's tags, and its visible text with the white space folded."""

    def __init__(self, path):
        super().__init__()
        self.tags, self._parts = set(), []
        self.html = path.read_text(encoding="utf-8")
        self.feed(self.html[self.html.index("<body>") :])
        self.text = re.sub(r"\s+", " ", "".join(self._parts))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self._parts += [" "] * (tag in ("td", "th"))

    def handle_data(self, data):
        self._parts.append(data)


@pytest.fixture
def draw(monkeypatch):
    """`write_report` without the slow saving of figures. The page that it returns has them, by title."""
    figures = {}

    def keep(figure, title):
        figures[title] = figure
        return f"/Creator ({canvas.SIGNATURE})".encode(), f"Software\0{canvas.SIGNATURE}".encode()

    def run(*folders, **options):
        figures.clear()
        page = Page(write_report(*folders, **options))
        page.figures = dict(figures)
        return page

    monkeypatch.setattr(canvas, "_render", keep)
    return run


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A whole report, with names that mean something to HTML, matplotlib, printf or a file system."""
    places = {name: (0.5 * k, 0.3 * (k % 2)) for k, name in enumerate(AWKWARD)}
    folder = three_schemes(tmp_path_factory.mktemp("awkward") / "<i>run & $1$", places=places)
    write_report(folder)
    return folder
