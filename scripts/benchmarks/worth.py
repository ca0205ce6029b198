"""What plans and new devices are worth on the Cemig feeders, against the utility's own switching.

TIEPOINT_SHARED=... python scripts/benchmarks/worth.py [priced] [default] [sites]
"""

import csv
import statistics

import tiepoint
from bench import BASELINES, Bench, header, main, row
from measure import measure

RECLOSERS = "--protective ctrr*"
CREW_COST = 150


def priced(bench: Bench) -> None:
    """Plan at the prices of worth.csv, which has the utility's net worth and the best known."""
    rows = csv.DictReader((bench.shared / "cemig/worth.csv").read_text(encoding="utf-8").splitlines())
    known = {each["name"]: each for each in rows}
    options = f"{RECLOSERS} --price 0.1 --lost-load-price 3 --crew-cost {CREW_COST}"
    header("Feeder", "Utility", "tiepoint", "Best known", "Operations", "Seconds")
    shares, leads = [], []
    for master, about in (each for each in bench.cemig() if each[1]["name"] in known):
        found = bench.study("daily", master, options, judge=False)
        utility, best = (float(known[about["name"]][key]) for key in ("utility", "best_known"))
        net, operations = found.summary["net_worth"], found.summary["switch_operations"]
        row(about["name"], f"{utility:,.0f}", f"{net:,.0f}", f"{best:,.0f}", operations, f"{found.run.seconds:.1f}")
        shares.append(net / best)
        leads.append(net - max(utility, 0.0))
    print(f"\nMean {100 * statistics.mean(shares):.1f} % of the best known; least lead {min(leads):,.0f}.")


def default(bench: Bench) -> None:
    """Plan at the default prices."""
    header("Feeder", "Operations", "Losses", "Interruptions", "Crew", "Net", "SAIDI, %", "Seconds")
    for master, about in bench.cemig():
        found = bench.study("daily", master, RECLOSERS, judge=False)
        summary = found.summary
        money = (f"{summary[key]:,.0f}" for key in ("loss_worth", "interruption_worth", "crew_cost", "net_worth"))
        saidi_pct = 100 * (summary["saidi_h"] / summary["baseline_saidi_h"] - 1)
        row(about["name"], summary["switch_operations"], *money, f"{saidi_pct:+.1f}", f"{found.run.seconds:.1f}")


def sites(bench: Bench) -> None:
    """Site five devices of each kind, as a whole command, and time that against a bare day."""
    header("Feeder", "SAIDI, h", "5 reclosers", "x bare", "5 remote switches", "x bare")
    ratios = []
    for master, about in bench.cemig():
        bare_s, cells = measure([*BASELINES, "bare", str(master), "24"]).seconds, []
        for kind in ("--reclosers", "--remote-switches"):
            output = bench.scratch / "result.h5"
            run = measure(
                [
                    *BASELINES[:1],
                    "-m",
                    "tiepoint",
                    "site",
                    str(master),
                    kind,
                    "5",
                    *RECLOSERS.split(),
                    "--force",
                    "-o",
                    str(output),
                ]
            )
            summary = tiepoint.open_result(output).summary
            ratios.append(run.seconds / bare_s)
            cells += [f"{summary['saidi_h']:.2f}", f"{ratios[-1]:.1f}"]
        row(about["name"], f"{summary['baseline_saidi_h']:.2f}", *cells)
    print(f"\nTime over bare: median {statistics.median(ratios):.1f}, most {max(ratios):.1f}.")


if __name__ == "__main__":
    main(__doc__, priced, default, sites)
