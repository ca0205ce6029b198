"""The default search against the best-known results, two baselines and a bare OpenDSS process, in one run.

TIEPOINT_SHARED=FOLDER python scripts/benchmark.py [optima] [studies] [growth] [--seeds 50] [--baseline-seconds 60]
"""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import tiepoint
from measure import Measurement, measure

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
import networks

BASELINES = str(Path(__file__).with_name("baselines.py"))
DAY_33, DAY_LIMITS = "benchmarks/bus33_day.dss", "--switch-cost 0 --v-min 0.9 --v-max 1.05"
IEEE9500 = "feeders/ieee9500/Master-unbal-initial-config.dss"
CEMIG = "feeders/cemig-biiu05/BIIU05/BIIU05AnualA.dss"
IOWA, J1 = "feeders/iowa240-der/network.iowa240.dss", "feeders/epri-j1-pv/Master_withPV.dss"
TOPOLOGY_ONLY = "--ignore-limits --no-der"
# Title, command, feeder, options, reference, and whether the baselines run too.
STUDIES = [
    ("33-bus day, hourly", "daily", DAY_33, DAY_LIMITS, "767.65", True),
    ("33-bus day, one topology", "daily", DAY_33, f"{DAY_LIMITS} --fixed-topology", "835.04", False),
    ("33-bus day, no switching", "daily", DAY_33, f"{DAY_LIMITS} --no-switching", "1045.80", False),
    ("33-bus day, 12 operations", "daily", DAY_33, f"{DAY_LIMITS} --max-operations 12", "835.04", False),
    ("33-bus day, defaults", "daily", DAY_33, "", "", False),
    ("EPRI M1, topology", "optimize", "feeders/epri-m1/Master_NoPV.dss", TOPOLOGY_ONLY, "187.22", True),
    ("IEEE 9500, topology", "optimize", IEEE9500, TOPOLOGY_ONLY, "435.9", True),
    ("IEEE 9500, with DER", "optimize", IEEE9500, "--ignore-limits", "", False),
    ("IEEE 9500, defaults", "optimize", IEEE9500, "", "", False),
    ("Cemig day, topology", "daily", CEMIG, TOPOLOGY_ONLY, "995.49", True),
    ("Cemig day, defaults", "daily", CEMIG, "", "", False),
    ("Iowa 240, topology", "optimize", IOWA, TOPOLOGY_ONLY, "", False),
    ("Iowa 240, with DER", "optimize", IOWA, "--ignore-limits", "", False),
    ("EPRI J1, with DER", "optimize", J1, "--ignore-limits", "", False),
]


class Bench:
    def __init__(self, shared: Path, scratch: Path, baseline_seconds: float) -> None:
        self.shared, self.scratch, self.baseline_seconds = shared, scratch, baseline_seconds

    def judged(self, feeder: Path, result: tiepoint.Result) -> float:
        """The referee's figure for the exported plan. Stops the benchmark if it finds a fault, or other losses."""
        script = self.scratch / "plan.dss"
        tiepoint.export(result, dss=script)
        command = [sys.executable, str(self.shared / "referee.py"), str(feeder), str(script)]
        printed = subprocess.run(command, capture_output=True, text=True, cwd=self.scratch).stdout
        verdict, _ = json.JSONDecoder().raw_decode(printed, printed.index('{"steps"'))  # a master may print too
        found, stored = verdict["loss_kwh"] or verdict["loss_kw"][0], _loss(result.summary)
        if verdict["faults"] or abs(found / stored - 1) > 1e-3:
            sys.exit(f"{feeder}: stored {stored}, but the referee gives {found} and {verdict['faults']}")
        return found

    def study(self, command: str, feeder: Path, options: str = "") -> tuple[Measurement, float]:
        output = self.scratch / "result.h5"
        words = [command, str(feeder), "--json", "--force", "-o", str(output), *options.split()]
        return measure([sys.executable, "-m", "tiepoint", *words]), self.judged(feeder, tiepoint.open_result(output))

    def bare_seconds(self, feeder: Path, steps: int) -> float:
        return statistics.median(
            measure([sys.executable, BASELINES, "bare", str(feeder), str(steps)]).seconds for _ in range(3)
        )

    def baselines(self, command: str, feeder: Path, options: str = "") -> list[str]:
        """APSO at the paper's budget, and plain branch exchange. A * marks one that the time limit stopped."""
        swarm, loss = self.study(command, feeder, f"{options} --method apso --time-limit {self.baseline_seconds}")
        steps = "24" if command == "daily" else "1"
        plain = measure([sys.executable, BASELINES, "exchange", str(feeder), steps, str(self.baseline_seconds)])
        found = json.loads(plain.stdout)
        return [
            f"{loss:.2f} in {swarm.seconds:.1f} s{'*' * ('time limit' in swarm.stdout)}",
            f"{found['loss']:.2f} in {plain.seconds:.1f} s{'*' * (not found['finished'])}",
        ]

    def optima(self, seeds: int) -> None:
        _header("Network", "Best known, kW", f"Worst of {seeds} seeds", "Within 0.01 %", "auto", "APSO", "Exchange")
        for row in csv.DictReader((self.shared / "benchmarks/expected.csv").read_text().splitlines()):
            feeder, best = networks.write_benchmark(self.shared, row["network"], self.scratch), float(row["best_kw"])
            plans = {}
            losses = []
            for seed in range(seeds):  # seeds that reach the same plan need one verdict
                result = tiepoint.optimize(feeder, seed=seed)
                key = tuple(result.summary["open_switches"])
                plans[key] = plans.get(key) or self.judged(feeder, result)
                losses.append(plans[key])
            run, loss = self.study("optimize", feeder)
            hits = f"{sum(loss <= best * 1.0001 for loss in losses)} of {seeds}"
            own = f"{loss:.2f} in {run.seconds:.1f} s"
            _row(row["network"], row["best_kw"], f"{max(losses):.3f}", hits, own, *self.baselines("optimize", feeder))
        _header("Exhaustive", "kW", "Proven", "Solves", "Seconds")
        for name in ("bus16", "bus33"):
            run, loss = self.study(
                "optimize", networks.write_benchmark(self.shared, name, self.scratch), "--method exhaustive"
            )
            summary = json.loads(run.stdout)
            _row(name, f"{loss:.3f}", summary["proven_optimal"], summary["engine_solves"], f"{run.seconds:.1f}")

    def studies(self) -> None:
        _header("Study", "As is", "Reference", "auto", "Seconds", "x bare", "Peak MB", "APSO", "Exchange")
        for title, command, master, options, reference, with_baselines in STUDIES:
            feeder = self.shared / master
            bare_s = self.bare_seconds(feeder, 24 if command == "daily" else 1)
            run, loss = self.study(command, feeder, options)
            figures = [
                f"{_loss(json.loads(run.stdout), 'baseline_'):.2f}",
                reference,
                f"{loss:.2f}",
                f"{run.seconds:.1f}",
            ]
            others = self.baselines(command, feeder, options) if with_baselines else ["", ""]
            _row(title, *figures, f"{run.seconds / bare_s:.1f}", f"{run.peak_mb:.0f}", *others)

    def growth(self) -> None:
        _header("Growth", "Losses", "Seconds", "x the first", "Peak MB", "x the first")
        one = networks.write_benchmark(self.shared, "bus136", self.scratch)
        ten = networks.write_copies(self.shared, "bus136", self.scratch)
        day = self.shared / DAY_33
        for pair in (
            [("bus136", "optimize", one, ""), ("10 x bus136", "optimize", ten, "")],
            [("33-bus day, 24 steps", "daily", day, ""), ("96 steps", "daily", day, "--step 15min")],
            [("IEEE 9500 day, all DER", "daily", self.shared / IEEE9500, "")],
        ):
            runs = [(title, *self.study(*case)) for title, *case in pair]
            for title, run, loss in runs:
                times, sizes = run.seconds / runs[0][1].seconds, run.peak_mb / runs[0][1].peak_mb
                _row(title, f"{loss:.2f}", f"{run.seconds:.1f}", f"{times:.1f}", f"{run.peak_mb:.0f}", f"{sizes:.1f}")


def _loss(summary: dict[str, Any], prefix: str = "") -> float:
    return summary.get(f"{prefix}loss_kwh") or summary[f"{prefix}loss_kw"]


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _header(*titles: str) -> None:
    print()
    _row(*titles)
    print("|---" * len(titles) + "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["optima", "studies", "growth"])
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--baseline-seconds", type=float, default=60, help="time limit of each baseline's search")
    arguments = parser.parse_args()
    if "TIEPOINT_SHARED" not in os.environ:
        parser.error("set TIEPOINT_SHARED to the folder that holds benchmarks/, feeders/ and referee.py")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(os.environ["TIEPOINT_SHARED"]).resolve(), Path(scratch), arguments.baseline_seconds)
        parts = {"optima": lambda: bench.optima(arguments.seeds), "studies": bench.studies, "growth": bench.growth}
        if unknown := set(arguments.parts) - set(parts):
            parser.error(f"unknown part {', '.join(unknown)}; choose from {', '.join(parts)}")
        for part in arguments.parts:
            parts[part]()


if __name__ == "__main__":
    main()
