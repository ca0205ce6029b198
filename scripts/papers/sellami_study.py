"""The five 69-bus scenarios of Sellami et al. (2022).

    python scripts/papers/sellami_study.py [--method NAME] [--seed N] [--population N] [--iterations N]

The paper shows its day only as plots, so scenarios 4 and 5 use the bundled typical day, which is synthetic, and
turbines whose places and ratings are assumed. Their figures are not comparable with the paper's.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import tiepoint

PROFILE = Path(__file__).resolve().parents[2] / "profiles" / "typical-day.csv"
WIND_KW = {"Generator.Wind17": 550, "Generator.Wind62": 1530}
"""The ratings in example:ieee69-wind."""


class Case(NamedTuple):
    title: str
    feeder: str
    load_mult: float
    paper_kw: float
    enumerated_kw: float
    """The best of all 407,924 radial configurations."""


STATIC_CASES = (
    Case("Scenario 1, normal load", "example:ieee69", 1.0, 85.68, 98.605),
    Case("Scenario 2, two generators", "example:ieee69-dg", 1.0, 30.89, 42.373),
    Case("Scenario 3, load x 0.9", "example:ieee69", 0.9, 72.85, 79.163),
    Case("Scenario 3, load x 1.3", "example:ieee69", 1.3, 150.20, 171.295),
)


def figures(result: tiepoint.Result) -> dict[str, object]:
    summary = result.summary
    return {key: summary[key] for key in ("baseline_loss_kw", "loss_kw", "v_min_pu")} | {
        "open": short(summary["open_switches"])
    }


def short(switches: list[str]) -> str:
    return " ".join(name.partition(".")[2] for name in switches)


def static(options: tiepoint.Options) -> pd.DataFrame:
    """Scenarios 1 to 3. The normal load is also the middle one of the three load levels."""
    rows = {
        case.title: figures(tiepoint.optimize(case.feeder, options, load_mult=case.load_mult))
        | {"paper_kw": case.paper_kw, "enumerated_kw": case.enumerated_kw}
        for case in STATIC_CASES
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def hourly(feeder: str, wind_kw: dict[str, int], options: tiepoint.Options) -> pd.DataFrame:
    """As in the paper, each hour is a search of its own, and switching is free."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        wind = Path(folder) / "wind.dss"
        for hour in pd.read_csv(PROFILE, comment="#").itertuples():
            wind.write_text("".join(f"Edit {name} kw={kw * hour.wind} pf=1\n" for name, kw in wind_kw.items()), "utf-8")
            result = tiepoint.optimize(feeder, options, load_mult=hour.load, add=[wind] if wind_kw else [])
            rows.append(figures(result))
    return pd.DataFrame(rows).rename_axis("hour")


def dynamic(title: str, feeder: str, wind_kw: dict[str, int], options: tiepoint.Options) -> None:
    hours = hourly(feeder, wind_kw, options)
    print(f"\n{title}\n{hours.round(4).to_string()}")
    # The paper keeps the best of its hourly topologies; a search over the whole day is not confined to those.
    day = tiepoint.daily(feeder, options, profile=PROFILE, fixed_topology=True)
    closed = day.frame("closed").iloc[0]
    print(f"As is: {day.summary['baseline_loss_kwh']:.2f} kWh")
    print(f"Hour by hour: {hours.loss_kw.sum():.2f} kWh; different topologies: {hours['open'].nunique()}")
    print(f"One topology all day: {day.summary['loss_kwh']:.2f} kWh with {short(list(closed.index[~closed]))} open")


def main() -> None:
    parser = argparse.ArgumentParser(description="The five 69-bus scenarios of Sellami et al. (2022).")
    parser.add_argument("--method", default="sampso")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--population", type=int, default=20)
    parser.add_argument("--iterations", type=int, default=150)
    try:
        options = tiepoint.Options(**vars(parser.parse_args()), ignore_limits=True, objective="loss")
        print(static(options).round(4).to_string())
        dynamic("Scenario 4, hourly load (synthetic)", "example:ieee69", {}, options)
        dynamic("Scenario 5, hourly load and wind (synthetic)", "example:ieee69-wind", WIND_KW, options)
    except tiepoint.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
