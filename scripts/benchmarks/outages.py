"""What a whole contingency sweep costs, against a bare OpenDSS day on the same feeder.

Run it on an idle machine, with TIEPOINT_SHARED set. Each figure is for a whole process. The exit status is 1 if a
sweep takes more than 30 bare days.
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
from pathlib import Path

from measure import measure

FEEDERS = {"DVLU13": "cemig/DVLU13/DVLU13AnualA.dss", "IEEE 9500": "feeders/ieee9500/Master-unbal-initial-config.dss"}
MOST_BARE_DAYS = 30


def sweep(name: str, master: Path) -> bool:
    """Prints one row, and returns whether it meets the target. The bare day is timed before and after."""
    bare = [sys.executable, str(Path(__file__).with_name("baselines.py")), "bare", str(master), "24"]
    with tempfile.TemporaryDirectory() as folder:
        before = [measure(bare).seconds for _ in range(2)]
        study = [sys.executable, "-m", "tiepoint", "contingency", str(master), "--json"]
        found = measure([*study, "-o", str(Path(folder, "sweep.h5"))])
        bare_s = statistics.median([*before, *(measure(bare).seconds for _ in range(2))])
    summary, days = json.loads(found.stdout), found.seconds / bare_s
    print(
        f"{name:10}{summary['contingencies']:9}{summary['engine_solves']:8}{found.seconds:10.1f}{found.peak_mb:8.0f}"
        f"{bare_s:9.2f}{days:11.1f}  {'ok' if days <= MOST_BARE_DAYS else 'MISSED'}",
        flush=True,
    )
    return days <= MOST_BARE_DAYS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=FEEDERS, help="One feeder.")
    only = parser.parse_args().only
    if not (shared := os.environ.get("TIEPOINT_SHARED")):
        parser.error("set TIEPOINT_SHARED to the folder of public feeders")
    print(f"{'Feeder':10}{'Sections':>9}{'Solves':>8}{'Sweep, s':>10}{'MB':>8}{'Bare, s':>9}{'Bare days':>11}")
    met = [sweep(name, Path(shared, master)) for name, master in FEEDERS.items() if only in (None, name)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
