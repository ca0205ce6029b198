"""Reads where an earlier plan has got to by the time that a study starts, and what it still orders."""

import json
import math
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ..._inputs.schedule import CLOSED, Column, ScheduleTable
from ..._records.arrays import Floats
from ..._records.codes import Code
from ..._records.dates import parse_day
from ..._records.errors import InputError
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.hours import clock_text
from ..._records.options import Options, start_hour
from ..._records.state import DeviceState
from ..._records.tables import rows_of
from ..._results.orders import remote_switches
from ..._results.provenance import stored_calendar, stored_states
from ..._results.reader import Result, kind_of, open_result, opened, table_columns
from ..._results.stored_schedule import stored_table


@dataclass(frozen=True, eq=False, kw_only=True)
class Previous:
    """The plan of `--previous`, at the moment at which the study starts."""

    name: str
    states: dict[str, DeviceState]
    schedule: ScheduleTable
    """The orders of all its steps, from the midnight before its start."""
    elapsed_h: float
    """The hours since that midnight. Its orders from then on are still standing, if it is not over."""
    moved_by_crew: dict[str, bool]
    """The switches that it or the plans before it had a crew move for a saving, each with its ordered state."""
    remote: frozenset[str]
    end_kwh: dict[str, float]
    """The energy with which each battery ends the plan."""
    findings: tuple[Finding, ...]

    @property
    def is_running(self) -> bool:
        """Whether it has steps left."""
        return self.schedule.step_h is not None and self.elapsed_h < self.schedule.steps * self.schedule.step_h - 1e-9

    @property
    def switches_still_to_move(self) -> list[str]:
        """The switches for which it has orders from the study's start on."""
        begun = math.ceil(self.elapsed_h / (self.schedule.step_h or 1.0) - 1e-9)
        switches = (column for column in self.schedule.columns if column.quantity == CLOSED)
        states = {own.element: [self.states[own.element].closed, *own.values[begun:]] for own in switches}
        return [name for name, rest in states.items() if len(set(rest)) > 1]


def read_previous(feeder: Feeder, options: Options) -> Previous | None:
    """Return the plan of `--previous`, or None without that option."""
    if options.previous is None:
        return None
    result = open_result(options.previous)
    name = result.path.name if result.path else ""
    with opened(result) as file:
        circuit = str(file.attrs["circuit"])
        end_kwh = dict(zip(table_columns(file, "storage")["name"], file["plan/stored_kwh"][-1].tolist(), strict=True))
    if kind_of(result) != "plan":
        raise InputError(
            f"--previous {options.previous} is a contingency study or another that leaves the network as it is."
        )
    if circuit != feeder.name:
        raise InputError(f"--previous {options.previous} is a plan for the circuit {circuit}, not for {feeder.name}.")
    schedule = stored_table(result)
    first_hour = schedule.first_hour
    span_h = result.steps * result.step_h
    elapsed_h = _elapsed_h(result, options, first_hour) if schedule.step_h else span_h
    done = min(elapsed_h, span_h) / result.step_h
    states = {state.device: state for state in stored_states(result.provenance)}
    for state in (*_switch_states(result, math.ceil(done - 1e-9)), *_plant_states(feeder, result, done)):
        states[state.device] = state.over(states.get(state.device, state))
    remote = remote_switches(result)
    return Previous(
        name=name,
        states=states,
        schedule=_from_midnight(schedule, result.provenance.get("earlier_kw", {})),
        elapsed_h=first_hour + elapsed_h,
        moved_by_crew=_moved_by_crew(result, remote),
        remote=remote,
        end_kwh=end_kwh,
        findings=tuple(_findings(name, (first_hour + elapsed_h) % 24, span_h - elapsed_h)),
    )


def _from_midnight(schedule: ScheduleTable, earlier_kw: dict[str, list[float]]) -> ScheduleTable:
    """Return a plan for the rest of a day with the hours before it, in which its batteries ran at `earlier_kw`."""
    if not (schedule.step_h and schedule.first_hour):
        return schedule
    count = round(schedule.first_hour / schedule.step_h)
    columns = {(column.element, column.quantity): column.values for column in schedule.columns}
    columns = {(name, "kw"): np.zeros(schedule.steps) for name in earlier_kw} | columns
    padded = []
    for (name, quantity), values in columns.items():
        before = earlier_kw.get(name, [0.0] * count) if quantity == "kw" else [values[0]] * count
        padded.append(Column(name, quantity, np.append(before, values)))
    return replace(schedule, steps=count + schedule.steps, columns=padded, first_hour=0.0)


def _elapsed_h(result: Result, options: Options, first_hour: float) -> float:
    """Return the hours from the start of a daily plan to that of the study.

    Unless both have dates, a study from midnight follows the plan's end, and any other lies on its last day.
    """
    span_h = result.steps * result.step_h
    began: date | None = stored_calendar(result.provenance).first_date
    if began and options.date:
        days = (parse_day(options.date) - began).days
    elif start_hour(options):
        days = math.ceil((first_hour + span_h) / 24 - 1e-9) - 1
    else:
        return span_h
    elapsed_h = 24 * days + start_hour(options) - first_hour
    if elapsed_h < -1e-9:
        raise InputError(f"--previous {options.previous} begins after the start of this study. See --date and --from.")
    return elapsed_h


def _switch_states(result: Result, steps_begun: int) -> list[DeviceState]:
    with opened(result) as file:
        branches = table_columns(file, "branches")
        as_is = table_columns(file, "switches")["closed_as_is"]
        closed = file["plan/closed"][steps_begun - 1] if steps_begun else as_is
    poles = zip(branches["name"], branches["switch"], strict=True)
    return [DeviceState(name, closed=bool(closed[s])) for name, s in poles if s >= 0]


def _plant_states(feeder: Feeder, result: Result, steps_done: float) -> list[DeviceState]:
    """Return the charge, taps and capacitor steps after so many steps. Before the first, the plan's own state holds."""
    if steps_done <= 0:
        return []
    step = math.ceil(steps_done - 1e-9) - 1
    with opened(result) as file:

        def series(name: str, group: str, row: int = step) -> dict[str, float]:
            values: Floats = file[f"plan/{name}"][row]
            return dict(zip(table_columns(file, group)["name"], values.tolist(), strict=True))

        stored_kwh, before_kwh = series("stored_kwh", "storage"), series("stored_kwh", "storage", max(step - 1, 0))
        if not step:
            before_kwh = dict(zip(stored_kwh, json.loads(file["orders"][()].tobytes())["start_kwh"], strict=True))
        tap_pu, steps_on = series("tap_pu", "regulators"), series("capacitor_on", "capacitor_steps")
    states = []
    for unit in feeder.storage:
        if unit.name in stored_kwh and unit.kwh > 0:
            kwh = np.interp(steps_done - step, [0, 1], [before_kwh[unit.name], stored_kwh[unit.name]])
            states.append(DeviceState(unit.name, soc_pct=float(np.clip(100 * kwh / unit.kwh, 0, 100))))
    for regulator in feeder.regulators:
        if regulator.transformer in tap_pu:
            states.append(
                DeviceState(regulator.transformer, position=regulator.tap_number(tap_pu[regulator.transformer]))
            )
    banks: dict[str, int] = {}
    for name, is_on in steps_on.items():
        bank = name.rpartition(":")[0]
        banks[bank] = banks.get(bank, 0) + bool(is_on)
    return states + [DeviceState(bank, position=count) for bank, count in banks.items()]


def _moved_by_crew(result: Result, remote: frozenset[str]) -> dict[str, bool]:
    moved = dict(result.provenance.get("moved_by_crew", {}))
    if not result.provenance["options"].get("outage"):  # what an outage needs is meant to be undone
        with opened(result) as file:
            order = rows_of(table_columns(file, "switching_order"))
        moved |= {row["switch"]: row["action"] == "close" for row in order if row["switch"] not in remote}
    return moved


def _findings(name: str, hour: float, left_h: float) -> list[Finding]:
    where = "ends" if left_h < 1e-9 else f"is at {clock_text(hour)}"
    findings = [Finding(Code.PREVIOUS_PLAN, f"Wherever --state is silent, the study starts where {name} {where}.")]
    if left_h <= -24:
        text = f"{name} ended {-left_h / 24:.0f} day(s) before this study starts. Nothing is taken to have moved since."
        findings.append(Finding(Code.PREVIOUS_NOT_FOLLOWED, text))
    return findings
