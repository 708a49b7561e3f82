"""The report in headless Chromium, at a desktop's width and a phone's."""

import os
import shutil
from types import SimpleNamespace

import by_hand
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from report.reading import AWKWARD

import bayesline as bl

WIDTHS = [1280, 375]
OVERFLOW = "elements => elements.map(e => e.scrollWidth - e.clientWidth)"


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (program := next(found, None)) is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Open a file offline; return its ``page``, its other ``requests`` and any ``dialogs``."""
    # The page's own policy would hide a stray request or script from this test.
    context = browser.new_context(offline=True, bypass_csp=True)

    def open_file(path, width=WIDTHS[0]):
        page, requests, dialogs = context.new_page(), [], []
        page.set_viewport_size({"width": width, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("dialog", lambda dialog: (dialogs.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        others = [url for url in requests[1:] if not url.startswith("data:")]
        return SimpleNamespace(page=page, requests=others, dialogs=dialogs)

    yield open_file
    context.close()


def test_a_request_or_a_script_would_be_noticed(visit, tmp_path):
    (path := tmp_path / "control.html").write_text('<img src="x.png"><script>alert(1)</script>')
    seen = visit(path)
    assert seen.requests == [(tmp_path / "x.png").as_uri()] and seen.dialogs == ["1"]


@pytest.mark.parametrize("width", WIDTHS)
def test_the_demo_shows_its_headline_figures_without_a_request(visit, demo, width):
    seen = visit(demo.page, width)
    page = seen.page
    assert seen.requests == []
    header = page.locator("header").first
    for figure in ("below 0.133", "3.4 times too tight", "is 0.213"):
        assert figure in header.inner_text()
    box = page.locator(".answer").first.bounding_box()
    assert box["y"] + box["height"] < 800
    assert page.get_by_role("cell", name="0.03882", exact=True).is_visible()

    images = page.locator("img").evaluate_all("all => all.map(i => [i.naturalWidth, i.width])")
    assert len(images) == 17 and all(decoded > 0 and shown > 300 for decoded, shown in images)
    assert not any(page.locator("html, .scroll:not(.broad), pre").evaluate_all(OVERFLOW))


@pytest.mark.parametrize("width", WIDTHS)
def test_awkward_names_are_shown_and_not_run(visit, awkward, width):
    seen = visit(awkward.page, width)
    assert seen.requests == [] and seen.dialogs == []
    for name in AWKWARD:
        assert seen.page.get_by_role("cell", name=name, exact=True).is_visible()
    assert not any(seen.page.locator("html, pre").evaluate_all(OVERFLOW))


@pytest.mark.filterwarnings("ignore:The model gb880205 was made for BATSE")
def test_a_phone_shows_every_digit_beside_gbm_names(visit, tmp_path):
    bright = by_hand.light_curve([0, 1, 2], [9000, 9000], "bn000000001")
    faint = by_hand.light_curve([0, 1, 2], [101, 101], "bn000000002")
    bl.write_report(pd.concat([bright, faint]), path := tmp_path / "r.html")
    assert not any(visit(path, 375).page.locator("html, .scroll").evaluate_all(OVERFLOW))


def test_a_table_downloads(visit, demo):
    page = visit(demo.page).page
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").first.click()
    table = pd.read_csv(download.value.path(), index_col="method")
    assert table.upper_limit["exact"] == pytest.approx(1 - 0.05 ** (1 / 21))
