"""Runs inspect, optimize and daily with default options on every public master, and has the referee judge each plan.

TIEPOINT_SHARED=FOLDER python scripts/benchmarks/public_feeders.py [PART OF A NAME ...]
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import tiepoint
from bench import Bench


def check(bench: Bench, master: Path) -> list[str]:
    try:
        cells = [str(tiepoint.inspect(master)["loops"])]
    except tiepoint.FeederError as error:
        return ["refused", str(error).replace(str(master.parent) + os.sep, "")[:70], "", ""]
    for study, key in ((tiepoint.optimize, "loss_kw"), (tiepoint.daily, "loss_kwh")):
        result = study(master)
        summary, repaired = result.summary, any(result.provenance["repaired"])
        if not repaired:
            bench.judged(master, result)
        cells.append(f"{summary[f'baseline_{key}']:.2f} to {summary[key]:.2f} ({summary['seconds']:.0f} s)")
    return [*cells, "cannot load it" if repaired else "no fault"]


def main(wanted: list[str]) -> None:
    shared = Path(os.environ["TIEPOINT_SHARED"]).resolve()
    masters = re.findall(r"(?im)^\| `([^`]+\.dss)`", (shared / "feeders/README.md").read_text(encoding="utf-8"))
    print("| Master | Loops | optimize, kW | daily, kWh | Referee |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        # The referee compiles masters as they are, and some write files beside themselves.
        feeders = shutil.copytree(shared / "feeders", Path(scratch, "feeders"), copy_function=shutil.copyfile)
        for name in masters:
            if not wanted or any(part in name for part in wanted):
                cells = check(Bench(shared, Path(scratch)), feeders / name)
                print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
