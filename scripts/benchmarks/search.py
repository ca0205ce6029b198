"""The default search against a utility, the best-known results, two baselines and a bare OpenDSS process."""

import csv
import statistics
import sys
from pathlib import Path

import tiepoint
from bench import IEEE9500, Bench, figure, header, main, row

sys.path.insert(0, str(Path(__file__).parents[2] / "tests/support"))
import networks

DAY_33, PAPERS_DAY = "benchmarks/bus33_day.dss", "--objective loss --switch-cost 0 --v-min 0.9 --v-max 1.05"
BIIU05 = "feeders/cemig-biiu05/BIIU05/BIIU05AnualA.dss"
IOWA, J1 = "feeders/iowa240-der/network.iowa240.dss", "feeders/epri-j1-pv/Master_withPV.dss"
NO_LIMITS = "--objective loss --ignore-limits"
TOPOLOGY_ONLY = f"{NO_LIMITS} --no-der"
TIMES = ("Seconds", "x bare", "CPU x bare")
# Title, command, feeder, options, reference, and whether the baselines run too.
STUDIES = [
    ("33-bus day, hourly", "daily", DAY_33, PAPERS_DAY, "767.65", True),
    ("33-bus day, one topology", "daily", DAY_33, f"{PAPERS_DAY} --fixed-topology", "835.04", False),
    ("33-bus day, no switching", "daily", DAY_33, f"{PAPERS_DAY} --no-switching", "1045.80", False),
    ("33-bus day, 12 operations", "daily", DAY_33, f"{PAPERS_DAY} --max-operations 12", "", False),
    ("33-bus day, defaults", "daily", DAY_33, "", "", False),
    ("EPRI M1, topology", "optimize", "feeders/epri-m1/Master_NoPV.dss", TOPOLOGY_ONLY, "187.22", True),
    ("IEEE 9500, topology", "optimize", IEEE9500, TOPOLOGY_ONLY, "435.9", True),
    ("IEEE 9500, with DER", "optimize", IEEE9500, NO_LIMITS, "", False),
    ("IEEE 9500, defaults", "optimize", IEEE9500, "", "", False),
    ("IEEE 9500 day, defaults", "daily", IEEE9500, "", "", False),
    ("Cemig BIIU05 day, topology", "daily", BIIU05, TOPOLOGY_ONLY, "995.49", True),
    ("Cemig BIIU05 day, defaults", "daily", BIIU05, "", "", False),
    ("Iowa 240, topology", "optimize", IOWA, TOPOLOGY_ONLY, "", False),
    ("Iowa 240, with DER", "optimize", IOWA, NO_LIMITS, "", False),
    ("EPRI J1, with DER", "optimize", J1, NO_LIMITS, "", False),
]


def utility(bench: Bench) -> None:
    header("Feeder", "Buses", "As is, kWh", "Utility, %", "tiepoint, %", "No limits, %", "Operations", *TIMES)
    new_loadings = []
    both, shares, ratios = [], [], []
    for master, known in bench.cemig():
        found, times = bench.against_bare("daily", master, "--keep-loops" * ("loop" in known["note"]))
        as_is, operations = (
            float(known["as_is_kwh"] or found.summary["baseline_loss_kwh"]),
            found.summary["switch_operations"],
        )
        saved = [
            kwh and 100 * (1 - float(kwh) / as_is) for kwh in (known["utility_kwh"], found.loss, known["no_limits_kwh"])
        ]
        cells = [share if share == "" else f"{share:.2f}" for share in saved]
        row(known["name"], known["buses"], f"{as_is:.0f}", *cells, operations, *times)
        ratios.append(float(times[1]))
        new_loadings.append(bench.highest_new_loading_pct())
        both += [saved[:2]] if known["utility_kwh"] else []
        shares += [(saved[1] / saved[2], operations)] if known["no_limits_kwh"] else []
    theirs, ours = map(statistics.mean, zip(*both, strict=True))
    share, operations = map(statistics.mean, zip(*shares, strict=True))
    print(f"\nMean saving {ours:.2f} % against {theirs:.2f} %; least lead {min(b - a for a, b in both):.4f} points.")
    print(f"{100 * share:.0f} % of the saving with no limits, in {operations:.1f} operations.")
    print(f"Highest loading of a branch that is within its rating as is: {max(new_loadings):.1f} %.")
    print(f"Time over bare: median {statistics.median(ratios):.1f}, most {max(ratios):.1f}.")


def optima(bench: Bench) -> None:
    header("Network", "Best known, kW", f"Worst of {bench.seeds} seeds", "auto", "APSO", "Exchange")
    for known in csv.DictReader((bench.shared / "benchmarks/expected.csv").read_text().splitlines()):
        feeder, losses = networks.write_benchmark(bench.shared, known["network"], bench.scratch), {}
        for seed in range(bench.seeds):  # seeds that reach the same plan need one verdict
            result = tiepoint.optimize(feeder, seed=seed, objective="loss")
            key = tuple(result.summary["open_switches"])
            losses[key] = losses.get(key) or bench.judged(feeder, result)[0]
        found = bench.study("optimize", feeder, "--objective loss")
        own, others = f"{found.loss:.2f} in {found.run.seconds:.1f} s", _baselines(bench, "optimize", feeder)
        row(known["network"], known["best_kw"], f"{max(losses.values()):.3f}", own, *others)
    header("Exhaustive", "kW", "Proven", "Solves", "Seconds")
    for name in ("bus16", "bus33"):
        feeder = networks.write_benchmark(bench.shared, name, bench.scratch)
        run, summary, loss, _ = bench.study("optimize", feeder, "--method exhaustive")
        row(name, f"{loss:.3f}", summary["proven_optimal"], summary["engine_solves"], f"{run.seconds:.1f}")


def tight(bench: Bench) -> None:
    """Loading limits a little below what the least-loss topology of bus136 needs."""
    feeder = networks.write_benchmark(bench.shared, "bus136", bench.scratch)
    free_pct = tiepoint.optimize(feeder).summary["max_loading_pct"]
    header("bus136, limit over the optimum's loading", "Best of 10 seeds, kW", "Worst", "Spread, %", "Feasible")
    for share in (0.95, 0.9, 0.85):
        found = [tiepoint.optimize(feeder, max_loading=share * free_pct, seed=seed).summary for seed in range(10)]
        low, high = (pick(summary["loss_kw"] for summary in found) for pick in (min, max))
        row(share, f"{low:.2f}", f"{high:.2f}", f"{100 * (high / low - 1):.2f}", sum(s["feasible"] for s in found))


def studies(bench: Bench) -> None:
    header("Study", "As is", "Reference", "auto", *TIMES, "Peak MB", "APSO", "Exchange")
    for title, command, master, options, reference, with_baselines in STUDIES:
        feeder = bench.shared / master
        found, times = bench.against_bare(command, feeder, options)
        others = _baselines(bench, command, feeder, options) if with_baselines else ["", ""]
        figures = f"{figure(found.summary, 'baseline_loss'):.2f}", reference, f"{found.loss:.2f}"
        row(title, *figures, *times, f"{found.run.peak_mb:.0f}", *others)


def substations(bench: Bench) -> None:
    header("Substation", "As is, kWh", "Plan, kWh", "Operations", "Highest new loading, %", *TIMES)
    for master in bench.substations():
        found, times = bench.against_bare("daily", master)
        figures = f"{found.summary['baseline_loss_kwh']:.1f}", f"{found.loss:.1f}", found.summary["switch_operations"]
        row(master.parent.name, *figures, f"{bench.highest_new_loading_pct():.1f}", *times)


def growth(bench: Bench) -> None:
    header("Network", "As is", "auto", *TIMES, "Peak MB", "Exchange")
    tiepoint.optimize(
        networks.write_benchmark(bench.shared, "bus136", bench.scratch)
    )  # the one compilation is not timed
    for title, feeder in (
        ("10 x bus136", networks.write_copies(bench.shared, "bus136", bench.scratch)),
        ("bus10476", networks.write_benchmark(bench.shared, "bus10476", bench.scratch)),
    ):
        found, times = bench.against_bare("optimize", feeder, "--switch-cost 0")
        plain, time = bench.baseline("tree", feeder, 1)
        figures = f"{found.summary['baseline_loss_kw']:.2f}", f"{found.loss:.2f}"
        row(title, *figures, *times, f"{found.run.peak_mb:.0f}", f"{plain['loss']:.2f} in {time}")


def _baselines(bench: Bench, command: str, feeder: Path, options: str = "") -> list[str]:
    """APSO at the paper's budget, and plain branch exchange. A * marks one that the time limit stopped."""
    swarm = bench.study(command, feeder, f"{options} --method apso --time-limit {bench.baseline_seconds}")
    plain, time = bench.baseline("exchange", feeder, 24 if command == "daily" else 1)
    stopped = "*" * ("time limit" in swarm.run.stdout)
    return [f"{swarm.loss:.2f} in {swarm.run.seconds:.1f} s{stopped}", f"{plain['loss']:.2f} in {time}"]


if __name__ == "__main__":
    main(__doc__, utility, optima, tight, studies, substations, growth)
