"""Opens a report in headless Chromium."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
_DRAWN = "charts => charts.filter(chart => !chart.querySelector('.trace')).map(chart => chart.id)"


@contextmanager
def chromium():
    """Skips the test where there is no browser."""
    playwright = pytest.importorskip("playwright.sync_api")
    found = os.environ.get("TIEPOINT_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        pytest.skip("Chromium is not on PATH, and TIEPOINT_CHROMIUM is not set")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=found, args=_QUIET) as browser:
        yield browser


@contextmanager
def opened_page(browser, html_path):
    """The page once every chart is drawn. Fails on any console error, dialog or request, up to the end of the block."""
    address, problems = Path(html_path).resolve().as_uri(), []
    beside = (address, f"{address.rpartition('/')[0]}/plotly-")  # the reports of a batch share that file
    with browser.new_context(viewport={"width": 1104, "height": 900}, offline=True) as context:
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("dialog", lambda dialog: (problems.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda sent: sent.url.startswith(beside) or problems.append(f"request: {sent.url}"))
        try:
            page.goto(address, timeout=60_000)
            page.wait_for_selector("body[data-ready]", timeout=60_000)
            assert page.eval_on_selector_all(".chart", _DRAWN) == []
            yield page
        finally:  # what the page said explains a timeout better than the timeout does
            assert problems == []


def show_on_map(page, case, frame):
    """Works the map's controls, and waits for the redraw."""
    page.check(f"input[name=case][value={case}]")
    if page.is_visible("#map-step"):
        page.fill("#map-step", str(frame))
    page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")


def assert_opens_cleanly(html_path):
    """Every chart is drawn and the map's controls work, with no console error and no network request."""
    with chromium() as browser, opened_page(browser, html_path) as page:
        show_on_map(page, "baseline", 0)
