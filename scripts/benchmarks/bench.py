"""What the benchmarks share: running a study as a whole command, the referee's verdict, and Markdown tables."""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tiepoint
from measure import Measurement, measure

BASELINES = [sys.executable, str(Path(__file__).with_name("baselines.py"))]
IEEE8500, IEEE9500 = "feeders/ieee8500/Master.dss", "feeders/ieee9500/Master-unbal-initial-config.dss"


class Found(NamedTuple):
    run: Measurement
    summary: dict[str, Any]
    loss: float
    """The referee's network losses: kWh for a day, kW for one operating point."""
    bought: float
    """The referee's figure for the sources, in the same unit."""


class Bench:
    def __init__(self, shared: Path, scratch: Path, baseline_seconds: float = 60, seeds: int = 50) -> None:
        self.shared, self.scratch, self.baseline_seconds, self.seeds = shared, scratch, baseline_seconds, seeds

    def cemig(self) -> list[tuple[Path, dict[str, str]]]:
        """Each master, with its row of known figures."""
        rows = csv.DictReader((self.shared / "cemig/expected.csv").read_text(encoding="utf-8").splitlines())
        return [(self.shared / "cemig" / row["name"] / f"{row['name']}AnualA.dss", row) for row in rows]

    def substations(self) -> list[Path]:
        return sorted((self.shared / "substations").glob("*/MASTER-*.dss"))

    def last_result(self) -> tiepoint.Result:
        return tiepoint.open_result(self.scratch / "result.h5")

    def highest_new_loading_pct(self) -> float:
        """The last plan's highest loading among the branches that are within their rating as the feeder stands."""
        plan, as_is = (self.last_result().frame("loading_pct", case).max() for case in ("plan", "baseline"))
        return float(plan[as_is <= 100].max())

    def judged(self, feeder: Path, result: tiepoint.Result) -> tuple[float, float]:
        """The referee's losses and source energy. Stops the benchmark if it finds a fault, or other losses."""
        script, summary = self.scratch / "plan.dss", result.summary
        tiepoint.export(result, dss=script)
        command = [sys.executable, "-X", "utf8", str(self.shared / "referee.py"), str(feeder), str(script)]
        printed = subprocess.run(command, capture_output=True, text=True, cwd=self.scratch).stdout
        verdict, _ = json.JSONDecoder().raw_decode(printed, printed.index('{"steps"'))  # a master may print too
        found, stored = verdict["loss_kwh"] or verdict["loss_kw"][0], figure(summary, "loss")
        if verdict["faults"] or abs(found / stored - 1) > 1e-3:
            sys.exit(f"{feeder}: stored {stored}, but the referee gives {found} and {verdict['faults']}")
        return found, verdict["source_kwh"] or verdict["source_kw"][0]

    def study(self, command: str, feeder: Path, options: str = "", *, judge: bool = True) -> Found:
        """Without `judge`, the figures are the study's own: the referee takes minutes on a large feeder."""
        output = self.scratch / "result.h5"
        words = [command, str(feeder), "--json", "--force", "-o", str(output), *options.split()]
        run = measure([sys.executable, "-m", "tiepoint", *words], statuses=(0, 3))
        summary = json.loads(run.stdout)
        is_as_is = not summary["switch_operations"] and figure(summary, "loss") == figure(summary, "baseline_loss")
        if not judge or is_as_is or summary.get("unsolved_steps"):  # it would blame the plan for what fails as is
            return Found(run, summary, figure(summary, "loss"), figure(summary, "source"))
        return Found(run, summary, *self.judged(feeder, tiepoint.open_result(output)))

    def against_bare(self, command: str, feeder: Path, options: str = "") -> tuple[Found, list[str]]:
        """With cells for its seconds, and for its wall and processor time over those of a bare process."""
        bare = [*BASELINES, "bare", str(feeder), "24" if command == "daily" else "1"]
        before, found = measure(bare), self.study(command, feeder, options)
        bare_s, run = statistics.median([before.seconds, measure(bare).seconds, measure(bare).seconds]), found.run
        return found, [f"{run.seconds:.1f}", f"{run.seconds / bare_s:.1f}", f"{run.cpu_seconds / bare_s:.1f}"]

    def baseline(self, task: str, feeder: Path, steps: int) -> tuple[dict[str, Any], str]:
        """What a plain loop finds, and its time. A * marks one that the time limit stopped."""
        run = measure([*BASELINES, task, str(feeder), str(steps), str(self.baseline_seconds)])
        found = json.loads(run.stdout.splitlines()[-1])
        return found, f"{run.seconds:.1f} s{'*' * (not found['finished'])}"


def figure(summary: Mapping[str, Any], name: str) -> float:
    return summary.get(f"{name}_kwh") or summary[f"{name}_kw"]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def main(description: str | None, *parts: Callable[[Bench], None]) -> None:
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(named)}; default: all")
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--baseline-seconds", type=float, default=60, help="time limit of each baseline's search")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(named):
        parser.error(f"unknown part {', '.join(sorted(unknown))}; choose from {', '.join(named)}")
    if "TIEPOINT_SHARED" not in os.environ:
        parser.error("set TIEPOINT_SHARED to the folder that holds benchmarks/, cemig/, feeders/ and referee.py")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(os.environ["TIEPOINT_SHARED"]).resolve(), Path(scratch), given.baseline_seconds, given.seeds)
        for name in given.parts or named:
            named[name](bench)
