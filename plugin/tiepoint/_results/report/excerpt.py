"""The part of a result file that a report shows: every day's figures, and the detail of one day."""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..._records.arrays import Bools, Floats, Ints
from ..._records.feeder import LIVE_PU
from ..._records.log import Table
from ..._records.options import DEFAULT_BOUNDS
from ..reader import Result, opened, table_columns
from ..schema import CASES, SERIES

_MOST_FRAMES = 96
_MOST_BUS_FRAMES = 1_000_000
"""Each costs the page 5.3 bytes, for the two cases."""
_BLOCK_STEPS = 96
_BULKY = ("voltage_pu", "loading_pct")


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """As-is or plan, on the detail day."""

    series: dict[str, Any]
    """Every series but the node voltages and branch loadings, with a row a step."""
    bus_pu: Floats
    """The lowest live phase, shaped (frame, bus); NaN where a bus has none."""
    peak_loading_pct: Floats
    """One value a branch."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Excerpt:
    circuit: str
    summary: dict[str, Any]
    provenance: dict[str, Any]
    tables: dict[str, Table]
    daily: bool
    step_h: float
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
    baseline: Case
    plan: Case

    @property
    def days(self) -> int:
        return len(self.tables["days"]["day"])

    @property
    def given_bounds(self) -> list[float | None]:
        return [self.provenance["options"].get(name) for name in ("v_min", "v_max", "max_loading")]

    @property
    def bounds(self) -> list[float]:
        """Lowest pu, highest pu and highest % of normal amps."""
        return [
            usual if given is None else given for given, usual in zip(self.given_bounds, DEFAULT_BOUNDS, strict=True)
        ]

    def clock(self, step: int) -> str:
        """When a step of a day starts."""
        minutes = round(step * self.step_h * 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}"

    def when(self, step: int) -> str:
        """When a step of the file starts."""
        day, step = divmod(step, len(self.steps))
        return (f"Day {self.tables['days']['day'][day]}, " if self.days > 1 else "") + self.clock(step)


def read_excerpt(result: Result) -> Excerpt:
    with opened(result) as file:
        tables = {name: table_columns(file, name) for name in (*file["tables"], *file["feeder"])}
        row, length = _detail_day(tables["days"]), result.steps // len(tables["days"]["day"])
        day = slice(row * length, (row + 1) * length)
        buses = len(tables["buses"]["name"])
        worst = int(np.min([file[f"{case}/v_min_pu"][day] for case in CASES], axis=0).argmin())
        most = int(np.clip(_MOST_BUS_FRAMES // buses, 1, _MOST_FRAMES))
        frames = np.union1d(np.arange(0, length, -(-length // most)), [worst])
        baseline, plan = (_read_case(file[case], day, frames, tables["nodes"]["bus"], buses) for case in CASES)
        before = file["plan/closed"][day.start - 1] if row else tables["switches"]["closed_as_is"]
        return Excerpt(
            circuit=str(file.attrs["circuit"]),
            summary=result.summary,
            provenance=result.provenance,
            tables=tables,
            daily=bool(file.attrs["daily"]),
            step_h=result.step_h,
            day=int(tables["days"]["day"][row]),
            steps=range(day.start, day.stop),
            frames=frames,
            worst_frame=int(np.searchsorted(frames, worst)),
            closed_before=before.astype(bool),
            baseline=baseline,
            plan=plan,
        )


def _detail_day(days: Table) -> int:
    """The row of the day with most steps outside the limits, and among equals the highest as-is losses."""
    if len(days["day"]) == 1:
        return 0
    return int(np.lexsort((days["baseline_loss_kwh"], days["violations"], ~days["feasible"]))[-1])


def _read_case(group: h5py.Group, day: slice, frames: Ints, node_bus: Ints, buses: int) -> Case:
    series = {name: group[name][day] for name in SERIES if name not in _BULKY and name in group}
    series["closed"] = series["closed"].astype(bool)
    bus_pu, peak_pct = np.full((len(frames), buses), np.nan), np.zeros(group["loading_pct"].shape[1])
    for start in range(day.start, day.stop, _BLOCK_STEPS):
        block = slice(start, min(start + _BLOCK_STEPS, day.stop))
        peak_pct = np.fmax(peak_pct, group["loading_pct"][block].max(axis=0))
        voltage_pu = group["voltage_pu"][block].astype(float)
        for frame, step in enumerate(frames + day.start - start):
            if 0 <= step < len(voltage_pu):
                live = voltage_pu[step] > LIVE_PU
                np.fmin.at(bus_pu[frame], node_bus[live], voltage_pu[step, live])
    return Case(series=series, bus_pu=bus_pu, peak_loading_pct=peak_pct)
