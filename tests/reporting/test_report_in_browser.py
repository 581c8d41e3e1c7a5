import os
import shutil

import pytest
from chromium import Browser

PICTURES = "[...document.images].map(one => [one.alt, one.naturalWidth])"
OVERFLOWING = """[...document.querySelectorAll('html, body *')]
    .filter(one => one.scrollWidth > one.clientWidth + 1 && one.clientWidth).map(one => one.tagName)"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None or os.name != "posix":
        pytest.skip("needs Chromium on PATH, on Linux or macOS")
    opened = Browser(program, tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


@pytest.mark.parametrize("width", [390, 1280])
@pytest.mark.parametrize("kind", ["fit", "hasty", "rt", "comparison", "batch", "backtest"])
def test_a_page_is_quiet_offline_and_fits_the_screen(browser, pages, kind, width):
    browser.open(pages[kind], width)
    browser.evaluate("[...document.querySelectorAll('details')].map(one => one.open = true)")
    assert browser.evaluate("innerWidth") == width
    assert browser.evaluate(OVERFLOWING) == []
    pictures = browser.evaluate(PICTURES)
    assert pictures and all(len(alt) > 20 and decoded > 0 for alt, decoded in pictures)
    requests = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert [url for url in requests if not url.startswith("data:")] == [pages[kind].as_uri()]
    assert browser.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled") == []
    assert pages[kind].stat().st_size < 3e6


def test_the_checks_notice_a_faulty_page(browser, tmp_path):
    page = tmp_path / "faulty.html"
    page.write_text("<!doctype html><div style='width: 900px'><img src='absent.png'></div><script>throw 1</script>")
    browser.open(page, 390)
    assert "HTML" in browser.evaluate(OVERFLOWING)
    assert browser.evaluate(PICTURES) == [["", 0]]
    assert len(browser.seen("Network.requestWillBeSent")) == 2
    assert browser.seen("Runtime.exceptionThrown")


def test_markup_in_a_name_is_shown_and_not_run(browser, pages):
    browser.open(pages["fit"], 390)
    assert browser.evaluate("document.querySelector('h1').innerText") == "<script>alert(1)</script>"
    assert browser.evaluate("document.querySelectorAll('script, b').length") == 0
