"""Hosting capacity against plain search in OpenDSS: its accuracy, its speed, and the plans for requests.

TIEPOINT_SHARED=... python scripts/benchmarks/hosting.py [maps] [exchanges] [plants] [growth]
"""

import csv
import importlib.util
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import tiepoint
from bench import Bench, header, main, row
from measure import Measurement, measure

SAMPLED = 4
"""How many buses of each map the plain search is timed on."""
SUBSTATION = "1726521"


def _reference(bench: Bench) -> Any:
    spec = importlib.util.spec_from_file_location("plain_search", bench.shared / "hosting/reference.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.Hosting


def _cemig(bench: Bench, name: str) -> Path:
    return bench.shared / f"cemig/{name}/{name}AnualA.dss"


def _substation(bench: Bench) -> Path:
    return next(master for master in bench.substations() if SUBSTATION in str(master))


def _run(bench: Bench, *words: object) -> tuple[Measurement, tiepoint.Result]:
    command = [
        sys.executable,
        "-m",
        "tiepoint",
        "hosting",
        *map(str, words),
        "--force",
        "-o",
        str(bench.scratch / "result.h5"),
    ]
    return measure(command), bench.last_result()


def maps(bench: Bench) -> None:
    """Time whole maps against the plain search, and compare them with it and with its recorded sample."""
    recorded = list(csv.DictReader((bench.shared / "hosting/sample.csv").read_text(encoding="utf-8").splitlines()))
    studies = [
        ((bench.shared / "hosting" / feeder).resolve(), kind)
        for feeder, kind in dict.fromkeys((r["feeder"], r["kind"]) for r in recorded)
    ]
    studies += [(_cemig(bench, "DVLU13"), "generation"), (_substation(bench), "generation")]
    header("Feeder", "Kind", "Buses", "Seconds", "MB", "Plain, s a bus", "Times as fast", "Against plain, %")
    errors_pct = []
    for master, kind in studies:
        run, result = _run(bench, master, "--kind", kind)
        found = result.table("hosting").set_index("bus").hosting_kw
        plain, started = _reference(bench)(master, kind), time.perf_counter()
        buses = found.index[np.linspace(len(found) / 20, len(found) - 1, SAMPLED).astype(int)]
        fresh_pct = [100 * (found[bus] / plain.at(bus)["hosting_kw"] - 1) for bus in buses]
        plain_s = (time.perf_counter() - started) / SAMPLED
        own = [
            r for r in recorded if (bench.shared / "hosting" / r["feeder"]).resolve() == master and r["kind"] == kind
        ]
        errors_pct += [100 * (found[r["bus"]] / float(r["hosting_kw"]) - 1) for r in own]
        speed = f"{plain_s * len(found) / run.seconds:.0f}"
        cells = [len(found), f"{run.seconds:.1f}", f"{run.peak_mb:.0f}", f"{plain_s:.2f}", speed]
        row(master.stem.removesuffix("AnualA"), kind, *cells, f"{min(fresh_pct):+.1f} to {max(fresh_pct):+.1f}")
    within, above = sum(abs(pct) <= 5 for pct in errors_pct), sum(pct > 10 for pct in errors_pct)
    print(f"\nOf {len(errors_pct)} recorded buses, {within} are within 5 % and {above} more than 10 % above.")
    print(f"The median is {statistics.median(errors_pct):+.1f} %.")


def exchanges(bench: Bench) -> None:
    """Compare a plan of two operations with every single exchange that does no harm, each by plain search."""
    header("Feeder", "Bus", "Kind", "As is, kW", "Planned, kW", "Best by plain search, kW")
    area = bench.scratch / "joined_feeder/area.dss"
    masters = ["example:north", "example:south"]
    tiepoint.export(tiepoint.daily(masters, no_switching=True), dss=bench.scratch / "joined.dss")
    for feeder, whole, buses in (
        (bench.shared / "benchmarks/bus33_day.dss", None, ("18", "30")),
        (masters, area, ("n9",)),
    ):
        with tiepoint.load(feeder) as loaded:
            harmless = list(_harmless_exchanges(bench, loaded))
            for bus, kind in ((bus, kind) for bus in buses for kind in ("generation", "load")):
                summary = tiepoint.hosting(loaded, bus=bus, kind=kind, max_operations=2).summary
                searches = (_reference(bench)(whole or feeder, kind, commands=commands) for commands in harmless)
                best_kw = max(search.at(bus)["hosting_kw"] for search in searches)
                sizes = (f"{kw:,.0f}" for kw in (summary["hosting_kw"], summary["planned_kw"], best_kw))
                row("The area" if whole else "33-bus day", bus, kind, *sizes)


def _harmless_exchanges(bench: Bench, loaded: tiepoint.LoadedFeeder) -> Any:
    """Yield the commands of no exchange, and of each that a replay accepts and finds to do no harm."""
    closed = tiepoint.optimize(loaded, no_switching=True, no_der=True).frame("closed").iloc[0].astype(bool)
    schedule = bench.scratch / "exchange.csv"
    yield []
    for tie, switch in ((a, b) for a in closed.index[~closed] for b in closed.index[closed]):
        schedule.write_text(f"{tie},{switch}\n1,0\n", encoding="utf-8")
        try:
            summary = tiepoint.replay(loaded, schedule, step="1h", day=1).summary
        except tiepoint.InputError:  # it cuts load off, or leaves a loop
            continue
        if summary["feasible"] and not summary["violations"]:
            yield [f'Enable "{tie}"', f'Close "{tie}" 1', f'Close "{tie}" 2', f'Open "{switch}" 1']


def plants(bench: Bench) -> None:
    """Plan three real requests without the limit on the step. The referee solves each exported day."""
    requests = [
        (_cemig(bench, "MAGC513"), "bmt4061798c", "generation"),
        (_substation(bench), "node_445143140", "generation"),
        (_substation(bench), "node_445143140", "load"),
    ]
    header("Feeder", "Kind", "As is, kW", "Two operations, kW", "And down to pf 0.95, kW", "Seconds")
    for master, bus, kind in requests:
        words, sizes_kw = [master, "--bus", bus, "--kind", kind, "--max-step", 1], []
        for more in (["--no-switching"], ["--max-operations", 2], ["--max-operations", 2, "--min-pf", 0.95]):
            run, result = _run(bench, *words, *more)
            bench.judged(master, result)
            sizes_kw.append(f"{result.summary['planned_kw']:,.0f}")
        row(master.stem.removesuffix("AnualA"), kind, *sizes_kw, f"{run.seconds:.0f}")


def growth(bench: Bench) -> None:
    header("Feeder", "Options", "Years as is", "Switched", "Operations", "Seconds")
    area = [_cemig(bench, "COJ08"), _cemig(bench, "COJ09")]
    for name, masters, words in (
        (SUBSTATION, [_substation(bench)], ["--v-min", "0.93"]),
        ("COJ08 and COJ09", area, []),
    ):
        run, result = _run(bench, *masters, "--kind", "growth", "--primary-only", *words)
        years = (f"{result.summary[key]:.1f}" for key in ("years", "planned_years"))
        row(name, " ".join(words), *years, result.summary["operations"], f"{run.seconds:.0f}")


if __name__ == "__main__":
    main(__doc__, maps, exchanges, plants, growth)
