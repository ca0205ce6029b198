"""Two real neighbours, COJ08 and COJ09, as one area and apart: a day's plan, and a contingency sweep.

The referee and the bare run both take the joined circuit that the export writes.
"""

import json
import statistics
import sys
from pathlib import Path

import tiepoint
from bench import BASELINES, Bench, header, main, row
from measure import Measurement, measure

NAMES = ("COJ08", "COJ09")


def masters_of(bench: Bench) -> list[Path]:
    return [bench.shared / "cemig" / name / f"{name}AnualA.dss" for name in NAMES]


def study(bench: Bench, command: str, masters: list[Path]) -> tuple[Measurement, tiepoint.Result]:
    output = bench.scratch / "result.h5"
    words = [command, *map(str, masters), "--json", "--force", "-o", str(output)]
    return measure([sys.executable, "-m", "tiepoint", *words], statuses=(0, 3)), tiepoint.open_result(output)


def day(bench: Bench) -> None:
    run, result = study(bench, "daily", masters_of(bench))
    joined, summary = bench.scratch / "plan_feeder" / "area.dss", json.loads(run.stdout)
    loss_kwh, _ = bench.judged(joined, result)
    bare = [measure([*BASELINES, "bare", str(joined), "24"]) for _ in range(3)]
    bare_s = statistics.median(each.seconds for each in bare)
    bare_cpu_s = statistics.median(each.cpu_seconds for each in bare)
    header("As is, kWh", "Plan, kWh", "Operations", "Seconds", "x bare", "CPU x bare")
    times = f"{run.seconds:.1f}", f"{run.seconds / bare_s:.1f}", f"{run.cpu_seconds / bare_cpu_s:.1f}"
    row(f"{summary['baseline_loss_kwh']:.1f}", f"{loss_kwh:.1f}", summary["switch_operations"], *times)


def sweep(bench: Bench) -> None:
    header("Study", "Sections", "Left without supply, kW in sum", "Seconds")
    masters = masters_of(bench)
    for name, given in (*zip(NAMES, ([master] for master in masters), strict=True), ("Area", masters)):
        run, result = study(bench, "contingency", given)
        outages = result.table("contingencies")
        row(name, len(outages), f"{outages.unsupplied_kw.sum():,.0f}", f"{run.seconds:.0f}")


if __name__ == "__main__":
    main(__doc__, day, sweep)
