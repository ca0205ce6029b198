"""How time and memory grow with workers, days and studies, and what a feeder-day costs.

Run it on an idle machine with at least two cores. Each figure is for a whole command, with all its processes. The
exit status is 1 if a target is missed. Set TIEPOINT_SHARED to include the public feeders in `cost`.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from measure import Measurement, measure

TIEPOINT = [sys.executable, "-m", "tiepoint"]
BUS33 = "example:ieee33-der"
PUBLIC_FEEDERS = {
    "IEEE 123": "ieee123/123Bus/IEEE123Switches.dss",
    "Cemig": "cemig-biiu05/BIIU05/BIIU05AnualA.dss",
    "IEEE 9500": "ieee9500/Master-unbal-initial-config.dss",
}


class Benchmark:
    """Each public method is a section. `quick` shrinks the studies, to try the script itself."""

    def __init__(self, folder: Path, quick: bool) -> None:
        self._folder, self._quick = folder, quick
        self._step = "12h" if quick else "1h"
        self.missed = False

    def workers(self) -> None:
        studies = 2 if self._quick else 20
        two, one = _bracketed(lambda workers: self._batch(BUS33, self._step, studies, workers), 2, 1)
        self._judge("speed of two workers against one", one.seconds / two.seconds, least=1.6)

    def days(self) -> None:
        few = 1 if self._quick else 10
        short, long = _bracketed(lambda days: self._daily("33-bus", BUS33, days), few, 10 * few)
        self._judge(f"time of {10 * few} days against {few}", long.seconds / short.seconds, most=11)
        self._judge(f"memory of {10 * few} days against {few}", long.peak_mb / short.peak_mb, most=1.3)

    def studies(self) -> None:
        few = 2 if self._quick else 20
        short, long = (self._batch("example:ieee33", "6h", studies, 1) for studies in (few, 10 * few))
        self._judge(f"memory of {10 * few} studies against {few}", long.peak_mb / short.peak_mb, most=1.1)

    def cost(self) -> None:
        """A second day shows what each further one adds, without start-up and the feeder's own tables."""
        feeders = {"33-bus": BUS33}
        if shared := os.environ.get("TIEPOINT_SHARED"):
            chosen = list(PUBLIC_FEEDERS.items())[: 1 if self._quick else None]
            feeders |= {name: str(Path(shared, "feeders", master)) for name, master in chosen}
        for name, feeder in feeders.items():
            for days in (1, 2):
                self._daily(name, feeder, days)

    def _daily(self, name: str, feeder: str, days: int) -> Measurement:
        output = self._folder / "result.h5"
        options = ["--days", str(days), "--step", self._step, "-o", str(output), "--force"]
        run = measure([*TIEPOINT, "daily", feeder, *options])
        self._show(f"{name}, {days} day(s)", run, f"{output.stat().st_size / 1e6:9.2f} MB on disk")
        return run

    def _batch(self, feeder: str, step: str, studies: int, workers: int) -> Measurement:
        levels = [round(0.7 + 0.4 * k / studies, 4) for k in range(studies)]
        plan, output = self._folder / "plan.toml", tempfile.mkdtemp(dir=self._folder)
        plan.write_text(f'[[study]]\nfeeder = "{feeder}"\nstep = "{step}"\nload_mult = {levels}\n')
        run = measure([*TIEPOINT, "batch", str(plan), "-o", output, "--workers", str(workers)])
        self._show(f"{studies} studies, {workers} worker(s)", run)
        return run

    def _show(self, title: str, run: Measurement, more: str = "") -> None:
        print(f"  {title:28}{run.seconds:9.1f} s{run.peak_mb:8.0f} MB peak{more}", flush=True)

    def _judge(self, title: str, ratio: float, *, least: float = 0.0, most: float = float("inf")) -> None:
        met = least <= ratio <= most
        self.missed |= not (met or self._quick)
        target = f"at least {least:g}x" if least else f"at most {most:g}x"
        verdict = "not judged" if self._quick else "met" if met else "MISSED"
        print(f"  {title}: {ratio:.2f}x (target {target}: {verdict})", flush=True)


def _bracketed(run: Callable[[int], Measurement], short: int, long: int) -> tuple[Measurement, Measurement]:
    """The short case is timed before and after the long one, since a shared machine's speed drifts over minutes."""
    before, middle, after = run(short), run(long), run(short)
    return before._replace(seconds=(before.seconds + after.seconds) / 2), middle


def main() -> int:
    sections = ("workers", "days", "studies", "cost")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(sections)}; default: all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, whose figures mean nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown section: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory(prefix="tiepoint-benchmark-") as folder:
        benchmark = Benchmark(Path(folder), arguments.quick)
        for section in arguments.sections or sections:
            print(section, flush=True)
            getattr(benchmark, section)()
    return int(benchmark.missed)


if __name__ == "__main__":
    sys.exit(main())
