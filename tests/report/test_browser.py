import shutil

import pytest

from tests.report.browser import Browser
from tests.report.folders import AWKWARD


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with Browser(tmp_path_factory.mktemp("profile")) as running:
        yield running


def test_the_page_loads_alone_with_no_error_and_no_request(browser, awkward, tmp_path):
    shutil.copy(awkward / "report.html", tmp_path)
    assert browser.open(tmp_path / "report.html") == ([], [])
    assert browser.evaluate("[...document.images].map(image => image.naturalWidth)") == [1050] * 8
    assert browser.evaluate("document.querySelector('.route').innerText") == f"DF {'>'.join(AWKWARD)}"
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_check_notices_an_error_and_a_request(browser, tmp_path):
    (tmp_path / "bad.html").write_text("<script>mistake()</script><img src='beside.png'>")
    console, requests = browser.open(tmp_path / "bad.html")
    assert "mistake is not defined" in str(console)
    assert requests == [(tmp_path / "beside.png").as_uri()]
