"""Writes docs/map.png, the README's picture: the report's map of a plan for EPRI's feeder M1.

It needs Chromium, Playwright, and the public feeders in the folder that TIEPOINT_SHARED names.
"""

import os
import sys
import tempfile
from pathlib import Path

import tiepoint

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests" / "support"))

from browser import chromium, opened_page  # noqa: E402

MASTER = "feeders/epri-m1/Master_NoPV.dss"
OPERATIONS = 6
"""Few enough for the switches' labels to stay apart."""


def main() -> None:
    if not (shared := os.environ.get("TIEPOINT_SHARED")):
        sys.exit(f"Set TIEPOINT_SHARED to the folder that holds {MASTER}.")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        report, picture = Path(folder, "report.html"), ROOT / "docs" / "map.png"
        tiepoint.report(tiepoint.optimize(Path(shared, MASTER), max_operations=OPERATIONS), report)
        with opened_page(browser, report) as page:
            page.locator("#map .chart").screenshot(path=picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
