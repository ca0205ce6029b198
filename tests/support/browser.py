"""Opens a report in headless Chromium, or in Firefox."""

import json
import os
import shutil
import subprocess
import threading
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


def marks_on_map(page):
    """The hover texts of each named trace of the map."""
    return page.evaluate(
        "Object.fromEntries(document.getElementById('map-chart').data.map(t => [t.name, t.hovertext]))"
    )


def view_of_map(page):
    return page.evaluate("['xaxis', 'yaxis'].flatMap(a => document.getElementById('map-chart').layout[a].range)")


def click_name(page, name):
    """Clicks a name in the text, and returns what the map says of it."""
    page.evaluate("document.getElementById('found').textContent = ''")
    page.locator(f"a[data-find='{name}']:not(svg a):visible").first.click()
    page.wait_for_selector("#found:not(:empty)")
    return page.inner_text("#found")


_FIREFOX_SETTINGS = {
    "browser.dom.window.dump.enabled": True,
    "browser.aboutwelcome.enabled": False,
    "browser.preonboarding.enabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "network.captive-portal-service.enabled": False,
    "network.dns.disabled": True,  # so that it calls nobody
}
_WATCH = """<script>const errors = [];
for (const kind of ["error", "unhandledrejection"])
  addEventListener(kind, (e) => errors.push(`${e.message ?? e.reason}`));
</script>"""
_TELL = """<script>(async () => {
  async function until(done) {
    for (let k = 0; k < 600 && !done(); k++) await new Promise((go) => setTimeout(go, 50));
  }
  await until(() => document.body.dataset.ready || errors.length);
  const link = document.querySelector("a[data-find]"), found = document.getElementById("found");
  link.dispatchEvent(new MouseEvent("click", { bubbles: true }));
  await until(() => found.textContent);
  const empty = [...document.querySelectorAll(".chart")].filter((chart) => !chart.querySelector(".trace"));
  const told = { errors, empty: empty.map((chart) => chart.id), name: link.dataset.find, found: found.textContent };
  dump(`told ${JSON.stringify(told)}\\n`);
})()</script>"""


def told_by_firefox(pages, folder):
    """Opens each page in Firefox and clicks its first name. Returns its errors, empty charts and answer, in any order.

    Playwright drives only its own build of Firefox, so a copy of each page tests itself and prints what it finds.
    """
    if not (firefox := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("Firefox is not on PATH")
    (profile := folder / "firefox").mkdir()
    settings = (f"user_pref({json.dumps(key)}, {json.dumps(value)});" for key, value in _FIREFOX_SETTINGS.items())
    (profile / "user.js").write_text("\n".join(settings))
    copies = [page.with_name(f"firefox-{page.name}") for page in pages]
    for page, copy in zip(pages, copies, strict=True):
        text = page.read_text(encoding="utf-8").replace("<body>", "<body>" + _WATCH, 1)
        copy.write_text(text + _TELL, encoding="utf-8")
    command = [firefox, "--headless", "--no-remote", "--profile", profile, *(copy.as_uri() for copy in copies)]
    told = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as browser:
        watchdog = threading.Timer(180, browser.kill)
        watchdog.start()
        for line in browser.stdout:
            told += [json.loads(line[5:])] if line.startswith("told ") else []
            if len(told) == len(pages):
                break
        watchdog.cancel()
        browser.terminate()
    return told
