"""Reads the part of a result file that a report shows: every day's figures, and the detail of one day."""

from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from ..._records.arrays import Bools, Floats, Ints
from ..._records.errors import InputError
from ..._records.feeder import LIVE_PU
from ..._records.log import Table
from ..._records.options import Bounds
from ..._records.tables import rows_of
from ..reader import Result, opened, table_columns
from ..schema import CASES, SERIES, SETPOINTS
from .outline import Outline, read_outline

_MOST_FRAMES = 96
_MOST_BUS_FRAMES = 1_000_000
"""The most bus voltages that the map keeps over all its frames. With its loading, each adds 11 bytes to the page."""
_BLOCK_STEPS = 96
_BULKY = ("voltage_pu", "service_pu", "loading_pct")


@dataclass(frozen=True, eq=False, kw_only=True)
class DayOfRun:
    """The series of one case, as-is or plan, on the day that the report shows in detail."""

    series: dict[str, Any]
    """Every series but the node voltages and branch loadings, with a row a step."""
    bus_pu: Floats
    """The voltage that the limits judge, shaped (frame, bus), or NaN where they judge none.

    It is the bus's lowest, unless its highest is further outside the limits. An earlier release's result has only the
    voltages to ground, which then stand in.
    """
    is_live: Bools
    """Whether each bus has supply, shaped (frame, bus)."""
    loading_pct: Floats
    """Shaped (frame, branch)."""
    peak_loading_pct: Floats
    """The highest loading of each branch on that day."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Excerpt(Outline):
    """An `Outline` with the feeder's tables, and with the series of the one day that is shown in detail."""

    day: int
    """The number of the detail day."""
    steps: range
    """Its steps in the file."""
    frames: Ints
    """The steps of that day, from 0, whose voltages are kept."""
    worst_frame: int
    """The frame with the lowest voltage in either case."""
    closed_before: Bools
    """The plan's switches as that day begins."""
    baseline: DayOfRun
    plan: DayOfRun
    setpoints: dict[str, Floats]
    """That day's orders for PV units, batteries and generators; NaN where there is none."""
    why_this_day: str

    @property
    def has_judged_voltages(self) -> bool:
        """Whether the result has the voltages that the limits judge. Release 0.3.0 stored only those to ground."""
        return "service_points" in self.tables

    def rows_of_day(self, table: str) -> list[dict[str, Any]]:
        """Return the rows of a table whose `hour` is on the detail day, or none if the result lacks the table."""
        return [row for row in rows_of(self.tables.get(table)) if self.step_at(row["hour"]) in self.steps]


def read_excerpt(result: Result, day: int | None = None, *, first_by_default: bool = False) -> Excerpt:
    """Return what a report needs of a result, with day number `day` in detail.

    Without `day`, the worst day is chosen, or with `first_by_default` the first.
    """
    outline = read_outline(result)
    numbers, length = outline.tables["days"]["day"].tolist(), result.steps // outline.days
    if day is not None and day not in numbers:
        has = f"days {numbers[0]} to {numbers[-1]}" if outline.days > 1 else f"only day {numbers[0]}"
        raise InputError(f"--day {day}: the result has {has}.")
    row, why = 0 if day is None else numbers.index(day), ""
    if day is None and outline.days > 1 and not first_by_default:
        row = _detail_day(outline.tables["days"])
        broken = outline.summary["violations"]
        why = f", which has {'the worst record against the limits' if broken else 'the highest as-is losses'}"
        out_hours = outline.tables.get("outages", {}).get("hour", [])
        if len(out_hours) and not broken:
            row, why = outline.step_at(out_hours[0]) // length, ", on which the outage begins"
    steps = slice(row * length, (row + 1) * length)
    with opened(result) as file:
        tables = outline.tables | {name: table_columns(file, name) for name in file["feeder"]}
        buses = len(tables["buses"]["name"])
        lowest_pu = np.minimum(*(file[f"{case}/v_min_pu"][steps] for case in CASES))
        worst = int(np.nan_to_num(lowest_pu, nan=np.inf).argmin())
        most = int(np.clip(_MOST_BUS_FRAMES // buses, 1, _MOST_FRAMES))
        frames = np.union1d(np.arange(0, length, -(-length // most)), [worst, *_telling_steps(file, steps, most)])
        baseline, plan = (_read_case(file[case], steps, frames, tables, outline.bounds) for case in CASES)
        before = file["plan/closed"][steps.start - 1] if row else tables["switches"]["closed_as_is"]
        return Excerpt(
            **vars(replace(outline, tables=tables)),
            day=numbers[row],
            steps=range(steps.start, steps.stop),
            frames=frames,
            worst_frame=int(np.searchsorted(frames, worst)),
            closed_before=before.astype(bool),
            baseline=baseline,
            plan=plan,
            setpoints={name: file["setpoints"][name][steps] for name in SETPOINTS},
            why_this_day=why,
        )


def _detail_day(days: Table) -> int:
    """Return the row of the day with most steps outside the limits, and among equals the highest as-is losses."""
    return int(np.lexsort((days["baseline_loss_kwh"], days["violations"], ~days["feasible"]))[-1])


def _telling_steps(file: h5py.File, day: slice, most: int) -> list[int]:
    """Return the steps of a day with each case's extremes, and up to `most` of those in which a switch moves."""
    steps = []
    for case in CASES:
        extremes = -file[case]["v_min_pu"][day], file[case]["v_max_pu"][day], file[case]["max_loading_pct"][day]
        steps += [int(np.nan_to_num(values, nan=-np.inf).argmax()) for values in extremes]
    closed = file["plan/closed"][day]
    return steps + (1 + np.flatnonzero((closed[1:] != closed[:-1]).any(axis=1))[:most]).tolist()


def _read_case(group: h5py.Group, day: slice, frames: Ints, tables: dict[str, Table], bounds: Bounds) -> DayOfRun:
    series = {name: group[name][day] for name in SERIES if name not in _BULKY and name in group}
    series["closed"] = series["closed"].astype(bool)
    shape = len(frames), len(tables["buses"]["name"])
    bus_pu = np.full(shape, np.nan)
    is_live = np.zeros(shape, dtype=bool)
    peak_pct = np.zeros(group["loading_pct"].shape[1])
    loading_pct = np.zeros((len(frames), len(peak_pct)))
    node_bus = tables["nodes"]["bus"]
    point_bus = tables.get("service_points", tables["nodes"])["bus"]
    for start in range(day.start, day.stop, _BLOCK_STEPS):
        block = slice(start, min(start + _BLOCK_STEPS, day.stop))
        block_pct = group["loading_pct"][block]
        peak_pct = np.fmax(peak_pct, np.fmax.reduce(block_pct))
        to_ground_pu = group["voltage_pu"][block].astype(float)
        judged_pu = group["service_pu"][block].astype(float) if "service_pu" in group else to_ground_pu
        for frame, step in enumerate(frames + day.start - start):
            if 0 <= step < len(block_pct):
                bus_pu[frame] = _worst_at_buses(judged_pu[step], point_bus, shape[1], bounds)
                is_live[frame, node_bus[to_ground_pu[step] > LIVE_PU]] = True
                loading_pct[frame] = block_pct[step]
    return DayOfRun(series=series, bus_pu=bus_pu, is_live=is_live, loading_pct=loading_pct, peak_loading_pct=peak_pct)


def _worst_at_buses(pu: Floats, bus_of: Ints, buses: int, bounds: Bounds) -> Floats:
    live = pu > LIVE_PU
    lowest = np.full(buses, np.nan)
    highest = lowest.copy()
    np.fmin.at(lowest, bus_of[live], pu[live])
    np.fmax.at(highest, bus_of[live], pu[live])
    return np.where(highest - bounds.highest_pu > np.maximum(bounds.lowest_pu - lowest, 0), highest, lowest)
