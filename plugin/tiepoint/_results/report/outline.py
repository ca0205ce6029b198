"""Reads enough of a result for a verdict: its summary, provenance and tables, but not the feeder or its series."""

import datetime
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..._records.arrays import Floats
from ..._records.codes import Code
from ..._records.findings import Finding, by_urgency
from ..._records.hours import clock_text, is_past_outages
from ..._records.log import Table
from ..._records.options import DEFAULT_BOUNDS, Bounds
from ..._records.tables import rows_of
from ..orders import with_reclosing
from ..provenance import stored_calendar, stored_windows
from ..reader import Result, kind_of, opened, table_columns
from ..schema import SETPOINTS
from ..stored_findings import stored_findings

_BLOCK_STEPS = 960
EXTREMES = ("v_min_pu", "v_max_pu", "max_loading_pct")


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline:
    """A result's summary, provenance and tables, with helpers that put its figures and times into words."""

    kind: str
    """One of `Kind`, such as a plan or a sweep."""
    circuit: str
    summary: dict[str, Any]
    provenance: dict[str, Any]
    tables: dict[str, Table]
    daily: bool
    step_h: float
    first_hour: float
    """The time of day at which the first step starts."""
    first_generation_kw: float
    """The output of PV units and generators in the first step, as is."""
    ordered_units: int
    """How many PV units, batteries and generators get a set-point in some step."""
    extremes: dict[str, Floats]
    """The series `v_min_pu`, `v_max_pu` and `max_loading_pct` of the whole study, each also with `baseline_`."""

    @property
    def options(self) -> dict[str, Any]:
        return self.provenance["options"]

    def findings(self, *, without: Collection[Code] = ()) -> list[Finding]:
        """Return the findings, the most urgent first. A page leaves out those that it gives in a form of its own."""
        return by_urgency(finding for finding in stored_findings(self.summary) if finding.code not in without)

    @property
    def days(self) -> int:
        return len(self.tables["days"]["day"])

    @property
    def unit(self) -> str:
        """The unit of losses and purchases: kWh for a daily study, and kW for a snapshot."""
        return "kWh" if self.daily else "kW"

    def pair(self, key: str) -> tuple[float, float] | None:
        """Return a summary figure as is and with the plan, or None if the result lacks it."""
        summary, as_is = self.summary, f"baseline_{key}"
        return (summary[as_is], summary[key]) if as_is in summary and key in summary else None

    def energy(self, name: str) -> tuple[float, float] | None:
        return self.pair(f"{name}_{self.unit.lower()}")

    @property
    def losses(self) -> tuple[float, float]:
        """The total losses as is and with the plan. A result of format 1 has only the network's."""
        found = self.energy("total_loss") or self.energy("loss")
        assert found is not None
        return found

    @property
    def given_bounds(self) -> list[float | None]:
        return [self.options.get(name) for name in ("v_min", "v_max", "max_loading")]

    @property
    def bounds(self) -> Bounds:
        """The lowest voltage in pu, the highest, and the highest loading in %, each as given or else the default."""
        pairs = zip(self.given_bounds, DEFAULT_BOUNDS, strict=True)
        return Bounds(*(usual if given is None else given for given, usual in pairs))

    def clock(self, step: int) -> str:
        """Return the time at which a step of a day starts, as HH:MM."""
        return clock_text(self.first_hour + step * self.step_h)

    def when(self, step: int) -> str:
        """Return the time at which a step of the file starts, with its day if there are several."""
        day, step = divmod(step, round(24 / self.step_h))
        return f"Day {self.tables['days']['day'][0] + day}, " * (self.days > 1) + self.clock(step)

    @property
    def switch_time(self) -> str:
        """The time of day that `--switch-hour` gave for the operations that are made once, or else empty."""
        if (hour := self.options.get("switch_hour")) is None or self.options.get("outage"):
            return ""
        return clock_text(hour)

    def operation_time(self, step: int) -> str:
        """Return the time of the operations at the start of a step of the file."""
        return f"Beforehand, {self.switch_time}" if self.switch_time and not step else self.when(step)

    @property
    def outage_return(self) -> list[dict[str, Any]]:
        """The operations that end an outage. An ordinary plan's way back is optional, and is left to the sheet."""
        return rows_of(self.tables.get("return_order")) if self.options.get("outage") else []

    @property
    def cannot_be_switched(self) -> bool:
        """Whether it is the switching order, and not the state of any step, that makes the schedule infeasible."""
        summary = self.summary
        return not summary.get("order_feasible", True) and not (summary["violations"] and any(self.given_bounds))

    def returns_at(self, step: int) -> str:
        """Return when an outage's return order is due, or "" unless the outage's hours end within the study."""
        is_due = is_past_outages(stored_windows(self.provenance), self.first_hour + step * self.step_h, self.step_h)
        return self.when(step) if is_due else ""

    @property
    def operations(self) -> list[dict[str, Any]]:
        """The rows of the switching order, with any device to reclose after a fault, which has no number."""
        return with_reclosing(rows_of(self.tables["switching_order"]), rows_of(self.tables.get("reclosings")))

    @property
    def cut_off(self) -> list[str]:
        """The loads that an outage leaves without supply, so that the plan's figures cannot be compared with as is."""
        was_cut_off = any(finding.code is Code.CUT_OFF_AS_OPERATED for finding in self.findings())
        return self.summary.get("unsupplied_loads", []) if self.options.get("outage") or was_cut_off else []

    @property
    def is_routine(self) -> bool:
        """Whether it is one of a control room's runs, which start from a state or are for a date."""
        return any(self.options.get(name) for name in ("state", "previous", "date"))

    @property
    def date(self) -> datetime.date | None:
        """The date of the first day, if `--date` gave one."""
        return stored_calendar(self.provenance).first_date if self.options.get("date") else None

    def step_at(self, hour: float) -> int:
        """Return the step of the file that starts `hour` hours after the start of day 1."""
        return round((hour - self.first_hour - 24 * (self.tables["days"]["day"][0] - 1)) / self.step_h)


def read_outline(result: Result) -> Outline:
    with opened(result) as file:
        return Outline(
            kind=kind_of(result),
            circuit=str(file.attrs["circuit"]),
            summary=dict(result.summary),
            provenance=result.provenance,
            tables={name: table_columns(file, name) for name in file["tables"]},
            daily=bool(file.attrs["daily"]),
            step_h=result.step_h,
            first_hour=float(file["hour"][0]) % 24,
            first_generation_kw=float(sum(np.sum(file[f"baseline/{name}_kw"][0]) for name in ("pv", "generator"))),
            ordered_units=_ordered_units(file),
            extremes={
                prefix + name: file[case][name][()]
                for case, prefix in (("plan", ""), ("baseline", "baseline_"))
                for name in EXTREMES
            },
        )


def _ordered_units(file: h5py.File) -> int:
    ordered: set[tuple[str, int]] = set()
    for key, (_, table) in SETPOINTS.items():
        values = file["setpoints"][key]
        for start in range(0, len(values) if values.size else 0, _BLOCK_STEPS):
            ordered.update(
                (table, k)
                for k in np.flatnonzero(np.isfinite(values[start : start + _BLOCK_STEPS]).any(axis=0)).tolist()
            )
    return len(ordered)
