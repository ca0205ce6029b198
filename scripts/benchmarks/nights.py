"""A control room's loop on measured load: plan each night from the past alone, follow the orders, and check them.

The field is a plain OpenDSS circuit that knows nothing but the file of orders and the load that really came.
`forecast` compares the load forecast with the usual baselines, and `nights` runs the loop.
"""

import csv
import json
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dss import DSS

import tiepoint
from bench import Bench, header, main, row
from tiepoint._inputs.forecast import History, load_forecast

NIGHTS = 28
FIRST_NIGHT = pd.Timestamp("2019-05-01")
PARTLY_FOLLOWED = (0, 9)
"""The nights whose check is repeated with only the first half of the switching carried out."""
FEEDERS = {
    "33-bus day": ("benchmarks/bus33_day.dss", ["b7", "b9", "b14", "b33", "b34", "b35"]),
    "Cemig MAGC513": ("cemig/MAGC513/MAGC513AnualA.dss", []),
}
"""Each master, with its switches that have remote control."""
Order = dict[str, Any]


def measured(bench: Bench) -> pd.DataFrame:
    """Return the hourly means of load and sun."""
    half_hours = pd.read_csv(bench.shared / "measured/stentaway.csv", index_col=0, parse_dates=True)
    return half_hours.resample("h").mean()


def forecast(bench: Bench) -> None:
    hours = measured(bench)
    days, first_date = hours["load"].to_numpy().reshape(-1, 24), hours.index[0].date()
    methods = {
        "The same day last week": lambda day: days[day - 7],
        "Yesterday": lambda day: days[day - 1],
        "The mean of those two": lambda day: (days[day - 7] + days[day - 1]) / 2,
        "tiepoint": lambda day: load_forecast(History(days[:day], first_date), day),
    }
    start = (FIRST_NIGHT.date() - first_date).days
    spans = range(7, len(days)), range(start, start + NIGHTS)
    header("Forecast", "Error on all days, %", f"On the {NIGHTS} nights, %")
    for title, method in methods.items():
        errors = (sum(np.abs(method(day) - days[day]).sum() for day in span) / days[span].sum() for span in spans)
        row(title, *(f"{100 * error:.2f}" for error in errors))


class Field:
    """The feeder in a plain engine, which is compiled for each day and put in the state that the last one left."""

    def __init__(self, master: Path, scratch: Path) -> None:
        self._dss = DSS.NewContext()
        self._dss.AllowEditor = self._dss.AllowChangeDir = False
        self._master, self._scratch = master, scratch

    def day(self, state: list[Order], orders: list[Order], day: pd.DataFrame) -> tuple[float, list[float], list[Order]]:
        """Return a day's total losses in kWh, the kW at the head in each hour, and the state at its end."""
        circuit = self._load(day)
        switches = {each["device"]: each["state"] for each in state if each.get("state")}
        for each in state:
            self._give(each["device"], each.get("state") or "%stored", each.get("soc_pct"))
        stored_kwh, loss_kwh, head_kw = self._stored_kwh(), 0.0, []
        for hour in range(24):
            for order in (order for order in orders if datetime.fromisoformat(order["time"]).hour == hour):
                self._give(order["device"], order["action"], order["value"])
                if order["action"] in ("open", "close"):
                    switches[order["device"]] = order["action"]
            circuit.Solution.Solve()
            head_kw.append(-circuit.TotalPower[0])
            loss_kwh += circuit.Losses[0] / 1e3
            loss_kwh += sum(sum(circuit.ActiveCktElement.Powers[::2]) for _ in circuit.Storages)
        charges = [{"device": f"Storage.{unit.Name}", "soc_pct": 100 * unit.puSOC} for unit in circuit.Storages]
        state = [{"device": name, "state": word} for name, word in switches.items()] + charges
        return loss_kwh - (self._stored_kwh() - stored_kwh), head_kw, state

    def _load(self, day: pd.DataFrame) -> Any:
        commands = ["Clear", f'Set DataPath="{self._scratch}"', f'Redirect "{self._master}"']
        for column in ("load", "pv"):
            commands.append(f"New LoadShape.real_{column} npts=24 interval=1 mult={day[column].round(9).tolist()}")
        commands += ["BatchEdit Load..* daily=real_load", "BatchEdit PVSystem..* daily=real_pv"]
        commands += ["Set mode=daily stepsize=1h number=1 controlmode=static tolerance=1e-7 maxiterations=100"]
        for command in commands:
            self._dss.Text.Command = command
        return self._dss.ActiveCircuit

    def _give(self, device: str, action: str, value: float | None) -> None:
        if action == "open":
            self._dss.Text.Command = f"Open {device} 1"
        elif action == "close":
            for command in (f"Edit {device} enabled=yes", f"Close {device} 1", f"Close {device} 2"):
                self._dss.Text.Command = command
        else:
            self._dss.Text.Command = f"Edit {device} {action}={value}"

    def _stored_kwh(self) -> float:
        circuit = self._dss.ActiveCircuit
        return sum(float(circuit.ActiveCktElement.Properties("kwhstored").Val) for _ in circuit.Storages)


def nights(bench: Bench) -> None:
    titles = ("As is, kWh", "Saved, kWh", "With hindsight, kWh", "Share, %", "Nights with crews", "Most moves by crew")
    header("Feeder", *titles, "verify's worst error, %", "Partly followed, %")
    for title, (master, remote) in FEEDERS.items():
        row(title, *_loop(bench, bench.shared / master, remote))


def _loop(bench: Bench, master: Path, remote: list[str]) -> list[object]:
    hours, field = measured(bench), Field(master, bench.scratch)
    state: list[Order] = []
    previous, days, by_crew = None, [], Counter[str]()
    as_is_kwh, planned_kwh, crew_nights, errors, partial_errors = 0.0, 0.0, 0, [], []
    with tiepoint.load(master) as feeder:
        for night in range(NIGHTS):
            midnight = FIRST_NIGHT + pd.Timedelta(days=night)
            days.append(day := hours[midnight : midnight + pd.Timedelta(hours=23)])
            plan = tiepoint.daily(
                feeder,
                profile=hours[: midnight - pd.Timedelta(hours=1)],
                date=midnight.date(),
                state=pd.DataFrame(state) if state else None,
                previous=previous,
                remote=remote,
                output=bench.scratch / f"night-{night}.h5",
                force=True,
            )
            tiepoint.export(plan, orders=bench.scratch / "orders.json", time_zone="UTC")
            orders = json.loads((bench.scratch / "orders.json").read_text())
            crews = [order["device"] for order in orders if order["by"] == "crew"]
            by_crew.update(crews)
            crew_nights += bool(crews)
            unplanned_kwh = field.day(state, [], day)[0]
            if night in PARTLY_FOLLOWED:
                partial_errors.append(_check(feeder, plan, field, state, _half_of(orders), day, unplanned_kwh, bench))
            errors.append(_check(feeder, plan, field, state, orders, day, unplanned_kwh, None))
            loss_kwh, _, state = field.day(state, orders, day)
            as_is_kwh += field.day([], [], day)[0]
            planned_kwh += loss_kwh
            previous = plan.path
        best = tiepoint.daily(feeder, profile=pd.concat(days), days=NIGHTS, seasonal=True, no_der=True, switch_cost=0)
    moves = [{"device": op.switch, "state": op.action} for op in best.table("switching_order").itertuples()]
    hindsight_kwh = as_is_kwh - sum(field.day(moves, [], day)[0] for day in days)
    saved_kwh = as_is_kwh - planned_kwh
    energies = (f"{kwh:.0f}" for kwh in (as_is_kwh, saved_kwh, hindsight_kwh))
    share = f"{100 * saved_kwh / hindsight_kwh:.1f}"
    return [*energies, share, crew_nights, max(by_crew.values()), f"{max(errors):.2f}", f"{max(partial_errors):.2f}"]


def _half_of(orders: list[Order]) -> list[Order]:
    """Return the orders without the second half of the pairs of switching."""
    switching = [order for order in orders if order["action"] in ("open", "close")]
    left_out = switching[len(switching) // 4 * 2 :]
    return [order for order in orders if order not in left_out]


def _check(
    feeder: tiepoint.LoadedFeeder,
    plan: tiepoint.Result,
    field: Field,
    state: list[Order],
    orders: list[Order],
    day: pd.DataFrame,
    unplanned_kwh: float,
    logged_in: Bench | None,
) -> float:
    """Return by how many % `verify` misses the field's saving. It sees only the head's power, the sun and any log."""
    loss_kwh, head_kw, _ = field.day(state, orders, day)
    events = None
    if logged_in:
        events = logged_in.scratch / "events.csv"
        with events.open("w", newline="") as file:
            done = ([o["time"], o["device"], o["action"]] for o in orders if o["action"] in ("open", "close"))
            csv.writer(file).writerows([["time", "device", "state"], *done])
    readings = pd.DataFrame({"head (kW)": head_kw, "pv": day["pv"]}, index=day.index)
    summary = tiepoint.verify(plan, readings, events=events, feeder=feeder).summary
    found_kwh, saved_kwh = summary["baseline_total_loss_kwh"] - summary["total_loss_kwh"], unplanned_kwh - loss_kwh
    return 100 * abs(found_kwh - saved_kwh) / max(abs(saved_kwh), 1e-3 * unplanned_kwh)


if __name__ == "__main__":
    main(__doc__, forecast, nights)
