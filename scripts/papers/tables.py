"""Runs the papers' experiments and prints the tables of docs/papers.md.

    python scripts/papers/tables.py [PART ...] [--trials N]

Every figure found comes from an OpenDSS replay. Limits are off: the papers' 0.9 pu does not bind at any optimum.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

import tiepoint
from sellami_study import STATIC_CASES, Case

Row = tuple[str, str, str]
"""Quantity, paper or reference, found."""


def run(feeder: str, method: str, trials: int, **settings: Any) -> pd.DataFrame:
    settings.setdefault("objective", "loss")
    return tiepoint.compare(feeder, methods=[method], trials=trials, per_trial=True, ignore_limits=True, **settings)


def spread(trials: pd.DataFrame, optimum_kw: float) -> str:
    kw = trials.loss_kw
    hits = ((kw - optimum_kw).abs() < 0.01).sum()
    return f"{kw.min():.2f} / {kw.mean():.2f} / {kw.max():.2f} / {kw.std():.2f}; {hits} of {len(kw)} at the optimum"


def iqbal_loss(trials: int | None) -> Iterator[Row]:
    for population, iterations, paper in (
        (20, 150, "139.55 / - / - / 0.19"),
        (5, 50, "139.55 / 141.00 / 150.53 / 2.21"),
    ):
        found = run("example:ieee33", "apso", trials or 50, population=population, iterations=iterations)
        yield f"Losses, {population} x {iterations}", paper, spread(found, 139.551)


def iqbal_voltage(trials: int | None) -> Iterator[Row]:
    for objective, paper_std in (("voltage", 0.18), ("loss-voltage", 0.10)):
        found = run("example:ieee33", "apso", trials or 5, objective=objective)
        yield f"`{objective}`, 20 x 150: losses", f"139.98 / - / - / {paper_std:.2f}", spread(found, 139.978)
        voltages = f"best {found.v_min_pu.max():.4f}, worst {found.v_min_pu.min():.4f}"
        yield f"`{objective}`, 20 x 150: lowest voltage, pu", "best 0.9413", voltages


def al_samman(trials: int | None) -> Iterator[Row]:
    for feeder, count, optimum_kw, paper in (
        ("ieee33", 20, 139.978, "139.98 / 139.99 / 140.71 / 0.10"),
        ("bus118b", 10, 854.031, "853.58 / 857.54 / 871.59 / 6.05"),
    ):
        found = run(f"example:{feeder}", "two-stage-firefly", trials or count, objective="loss-ivd")
        yield f"`{feeder}`, 20 x 150", paper, spread(found, optimum_kw)


def sellami(trials: int | None) -> Iterator[Row]:
    for case in STATIC_CASES:
        yield sampso(case, 20, trials or 8)
    yield sampso(STATIC_CASES[1], 80, trials or 5)  # the hardest, with a larger swarm


def sampso(case: Case, population: int, trials: int) -> Row:
    found = run(case.feeder, "sampso", trials, load_mult=case.load_mult, population=population)
    paper = f"best {case.paper_kw:.2f}; enumeration {case.enumerated_kw:.3f}"
    return f"{case.title}, {population} x 150", paper, spread(found, case.enumerated_kw)


def salkuti(_trials: int | None) -> Iterator[Row]:
    from crow_front import rows

    yield from rows()


PARTS: dict[str, Callable[[int | None], Iterator[Row]]] = {
    "iqbal-loss": iqbal_loss,
    "iqbal-voltage": iqbal_voltage,
    "al-samman": al_samman,
    "sellami": sellami,
    "salkuti": salkuti,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="The papers' figures beside those found here, as Markdown tables.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--trials", type=int, help="trials of every row; default: those of docs/papers.md")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"unknown part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    if given.trials is not None and given.trials < 2:
        parser.error("--trials must be at least 2, to give a deviation")
    for part in given.parts or PARTS:
        print(f"\n{part}\n\n| Quantity | Paper or reference | Found |\n|---|---|---|")
        for row in PARTS[part](given.trials):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
