"""Writes docs/report.png: the top of the report of the README's first example. It needs Chromium and Playwright."""

import sys
import tempfile
from pathlib import Path

import tiepoint

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "support"))

from browser import chromium, opened_page  # noqa: E402


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        report, picture = Path(folder, "report.html"), ROOT / "docs" / "report.png"
        tiepoint.report(tiepoint.daily("example:ieee33-der"), report)
        with opened_page(browser, report) as page:
            end = page.locator("#map").bounding_box()
            top = {"x": 0, "y": 0, "width": page.viewport_size["width"], "height": end["y"] + end["height"]}
            page.screenshot(path=picture, full_page=True, clip=top)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
