"""SAIDI and losses on real feeders: as is, under the default objective, and under --objective reliability.

Run it on an idle machine, with TIEPOINT_SHARED set. It prints Markdown. The exit status is 1 if the reliability
objective takes more than twice the default's time on a feeder, or ends with a higher SAIDI than the default or as is.
"""

import statistics
import sys
from pathlib import Path

from bench import Bench, header, main, row

RECLOSERS = "--protective ctrr*"
MOST_TIME_RATIO = 2.0
SMALL_FEEDERS = 3


def _compare(bench: Bench, feeders: list[tuple[Path, dict[str, str]]]) -> None:
    plans = ("As is", "Default", "Reliability")
    header(
        "Feeder",
        *(f"{plan}, {unit}" for unit in ("SAIDI h", "kWh lost") for plan in plans),
        "Operations",
        "Time ratio",
        "CPU ratio",
    )
    missed, saidi_shares, loss_shares = [], [], []
    for master, known in feeders:
        options = RECLOSERS + " --keep-loops" * ("loop" in known["note"])
        default = bench.study("daily", master, options, judge=False)
        chosen = bench.study("daily", master, f"{options} --objective reliability")
        saidi_h = [default.summary["baseline_saidi_h"], default.summary["saidi_h"], chosen.summary["saidi_h"]]
        loss_kwh = [default.summary["baseline_loss_kwh"], default.loss, chosen.loss]
        ratio = chosen.run.seconds / default.run.seconds
        row(
            known["name"],
            *(f"{hours:.2f}" for hours in saidi_h),
            *(f"{kwh:.0f}" for kwh in loss_kwh),
            f"{default.summary['switch_operations']}, {chosen.summary['switch_operations']}",
            f"{ratio:.1f}",
            f"{chosen.run.cpu_seconds / default.run.cpu_seconds:.1f}",
        )
        saidi_shares.append([hours / saidi_h[0] for hours in saidi_h[1:]])
        loss_shares.append([kwh / loss_kwh[0] for kwh in loss_kwh[1:]])
        missed += [known["name"]] * (ratio > MOST_TIME_RATIO or saidi_h[2] > min(saidi_h[:2]) * (1 + 1e-9))
    for title, shares in (("SAIDI", saidi_shares), ("losses", loss_shares)):
        by_default, by_choice = (100 * (statistics.mean(column) - 1) for column in zip(*shares, strict=True))
        print(f"\nMean change in {title}: {by_default:+.1f} % by default, {by_choice:+.1f} % for reliability.")
    if missed:
        sys.exit(f"Too slow, or a higher SAIDI than another plan: {', '.join(missed)}")


def small(bench: Bench) -> None:
    """Compare the plans on the smallest feeders."""
    _compare(bench, bench.cemig()[:SMALL_FEEDERS])


def every(bench: Bench) -> None:
    """Compare the plans on all the feeders."""
    _compare(bench, bench.cemig())


if __name__ == "__main__":
    sys.argv[1:] = sys.argv[1:] or [every.__name__]
    main(__doc__, small, every)
