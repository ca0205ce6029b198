"""Simulates and logs a given schedule."""

import hashlib
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from .._inputs.schedule import CLOSED, ScheduleTable, read_schedule
from .._inputs.state import as_text
from .._inputs.ties import as_table
from .._pipeline.orders.plan import Plan
from .._pipeline.outages.given_schedule import restoration_infeasibilities
from .._pipeline.outages.rules import is_restoration
from .._pipeline.planning.confirmation import Confirmed
from .._pipeline.planning.strategy import Strategy
from .._pipeline.runner import Step, planned_by, run_study
from .._pipeline.setup.day import AsIsDay, Day, state_problem
from .._pipeline.setup.loaded import FeederSource
from .._pipeline.setup.masters import is_result_file
from .._pipeline.setup.study import Study
from .._pipeline.setup.timing import horizons
from .._records.case import Case
from .._records.codes import Code
from .._records.errors import InputError
from .._records.feeder import LIVE_PU
from .._records.findings import Finding, naming
from .._records.hours import clock_text
from .._records.keywords import ReplayKeywords
from .._records.log import DayLog
from .._records.options import Options, StrPath, flag, has_old_defaults, step_hours, studies_a_moment, with_changes
from .._records.run import Infeasibility
from .._records.schedule import Horizon, Schedule
from .._records.studies import given_options, taken_by, with_role
from .._records.wording import counted, listed
from .._results.provenance import saved_profile, stand_in, stored_states, stored_ties
from .._results.reader import Result, open_result
from .._results.schema import POSITIONS, order_word
from .._results.stored_findings import stored_findings
from .._results.stored_schedule import stored_table
from .._topology.feasibility import why_infeasible
from .export import require_plan
from .given_schedule import Orders, fit_vars, full_dispatch, given_positions, match_orders, overruns

_LIMITS = ("v_min", "v_max", "max_loading")
_PRICES = with_role("prices")
_TIMING = ("profile", "column", "time_zone", "day", "days", "step", "from_")
_TAKEN = taken_by("replay")
_FAULTS_SHOWN = 5


def replay(
    feeder: FeederSource | Result,
    schedule: Result | StrPath,
    options: Options | None = None,
    *,
    output: StrPath | None = None,
    force: bool = False,
    on_step: Callable[[Step], object] | None = None,
    **settings: Unpack[ReplayKeywords],
) -> Result:
    """Simulate a given schedule in OpenDSS, and log it as a study would.

    Parameters
    ----------
    feeder
        The path of a master `.dss` file, `example:NAME` for a bundled model, a `LoadedFeeder`, or an OpenDSSDirect.py
        or DSS-Python engine with a circuit open. A list of paths is studied as one area. A result stands for the feeder
        that it was made from.
    schedule
        A result, a result file, or a CSV or .xlsx table in the form of the exported `schedule.csv`. A result brings its
        own options.
    options
        Those that differ from their defaults override the schedule's own. Any that steer a search are left out.
    output
        The result file to write. Without one, the result stays in memory.
    force
        Whether to overwrite `output`.
    on_step
        A function that is called with a `Step` for each step of the as-is run and of the plan.
    **settings
        The options of `tiepoint replay`, spelled with underscores. `Options` lists them with their units.

    Returns
    -------
    Result
        The schedule and the as-is case as OpenDSS solved them.

    Raises
    ------
    InputError
        An option or a file cannot be used, or `output` exists and `force` is false. It is also raised for a schedule
        that cuts a load off, closes a loop, feeds a one-way regulator from behind or overruns a battery.
    FeederError
        The feeder is missing, or OpenDSS cannot load or solve it.
    EngineError
        OpenDSS crashed or refused a command.

    Examples
    --------
    >>> plan = tiepoint.optimize("example:bus16")
    >>> heavier = tiepoint.replay("example:bus16", plan, load_mult=1.2)
    >>> heavier.summary["loss_kw"] > plan.summary["loss_kw"]
    True
    """
    changes = _changes(options, dict(settings))
    if not isinstance(schedule, Result) and (is_result_file(Path(schedule)) or Path(schedule).suffix == ".h5"):
        schedule = open_result(schedule)
    stored = schedule if isinstance(schedule, Result) else None
    if stored is not None:
        require_plan(stored, "replay", with_plant=False)
    table = stored_table(schedule) if isinstance(schedule, Result) else read_schedule(Path(schedule))
    options = with_changes(None, _overridden(stored_settings(stored) if stored else {}, changes))
    is_timed = any(name in changes for name in _TIMING) and not studies_a_moment(options)
    daily = table.steps > 1 or table.step_h is not None or is_timed
    findings: list[Finding] = []
    if daily:
        table, options, findings = _on_the_clock(table, options, changes)
    options = taking_orders(options, table, stored)
    if any(name in changes for name in _PRICES):
        options = replace(options, objective="cost")
    with ExitStack() as stack:
        if not isinstance(schedule, Result):
            file = Path(schedule).absolute()
        elif (file := schedule.path or stack.enter_context(stand_in("result-in-memory.h5"))) != schedule.path:
            schedule.save(file)
        with file.open("rb") as data:
            inputs = {str(file): hashlib.file_digest(data, "sha256").hexdigest()}
        strategy = GivenSchedule(table, findings, stored.provenance["sha256"] if stored else {})
        return run_study(
            "replay",
            feeder,
            options,
            planned_by(lambda: strategy),
            daily=daily,
            output=output,
            force=force,
            on_step=on_step,
            more_inputs=inputs,
        )


def taking_orders(options: Options, table: ScheduleTable, stored: Result | None) -> Options:
    """Return the options under which the inverters and capacitors can be given the orders of a table."""
    quantities = {column.quantity for column in table.columns}
    every_bank = "on" in quantities or bool(stored and stored.provenance["options"].get("capacitors"))
    return replace(options, no_der=quantities <= {CLOSED, *map(order_word, POSITIONS)}, capacitors=every_bank)


def _changes(options: Options | None, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the options that the caller sets for a replay.

    A keyword that steers a search is refused. In `options` it is ignored, since those may be the search's own.
    """
    with_changes(None, settings)
    if unused := [name for name in settings if name not in _TAKEN]:
        raise InputError(f"A replay makes no search, so it has no use for {listed(map(flag, unused))}.")
    return {name: value for name, value in given_options(options or Options()).items() if name in _TAKEN} | settings


def stored_settings(result: Result) -> dict[str, Any]:
    about = result.provenance
    kept = (*_TAKEN, "objective", "no_switching", "end_soc")
    settings = {name: value for name, value in about["options"].items() if name in kept}
    # A relative path was meant from the folder of that run; it serves only if the files have moved since.
    settings |= {
        name: path for name, path in about.get("side_files", {}).items() if name in kept and os.path.exists(path)
    }
    if "protective" not in settings:  # in release 0.2.0, --remote only steered the search
        settings.pop("remote", None)
    for name in [name for name, value in settings.items() if isinstance(value, list)]:
        paths = [about.get("side_files", {}).get(f"{name} {k + 1}", "") for k in range(len(settings[name]))]
        settings[name] = [
            path if os.path.exists(path) else typed for path, typed in zip(paths, settings[name], strict=True)
        ]
    for name, names in about.get("listed", {}).items():  # what a file that has gone listed
        files = (path for key, path in about["side_files"].items() if key.split()[0] == name)
        if not all(map(os.path.exists, files)):
            settings[name] = names
    if about.get("ties") and not os.path.exists(settings.get("ties") or ""):
        settings["ties"] = as_table(stored_ties(about))
    if "masters" in about:  # up to release 0.3.0, masters never shared a substation
        settings.setdefault("separate_substations", True)
    if about["options"].get("outage"):  # results from before there were sections opened the named lines themselves
        settings.setdefault("cut_lines", True)
        settings["defaults"] = about["options"].get("defaults", "0.2.0")  # they say what isolates, and what is blocked
    if any(finding.code in (Code.LOOPS_NEEDED, Code.LOOPS_CLOSED_AGAIN) for finding in stored_findings(result.summary)):
        settings["keep_loops"] = True
    if "state" in about:  # its files have most likely been overwritten since
        settings |= {"state": as_text(stored_states(about), "the plan's state"), "previous": None}
    settings["profile"] = saved_profile(about) or settings.get("profile")
    added = zip(about["files"][1:], settings["add"], strict=True)
    return settings | {"add": [path if os.path.exists(path) else typed for path, typed in added]}


def _overridden(stored: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    if changes.get("ignore_limits"):
        stored = stored | dict.fromkeys(_LIMITS)
    elif any(changes.get(name) is not None for name in _LIMITS):
        stored = stored | {"ignore_limits": False}
    for name, other in (("date", "day"), ("day", "date"), ("previous", "state")):
        if changes.get(name) is not None:
            stored = stored | {other: None}
    return stored | changes


def _on_the_clock(
    table: ScheduleTable, options: Options, changes: dict[str, Any]
) -> tuple[ScheduleTable, Options, list[Finding]]:
    """Return the table with a row for each step of its whole days, and the options with the timing it implies."""
    row_h = table.step_h or (24.0 if table.steps == 1 else step_hours(options.step))
    if table.step_h and "step" not in changes and round(step_hours(options.step) * 3600) != round(row_h * 3600):
        options = replace(options, step=f"{round(row_h * 3600)}s")
    if table.first_hour and not options.from_:
        options = replace(options, from_=clock_text(table.first_hour))
    days, spare = divmod(table.steps + round(table.first_hour / row_h), round(24 / row_h))
    if spare:
        hint = "" if table.step_h else " If the steps have another length, give --step or an hour column."
        raise InputError(
            f"{table.source} has {counted(table.steps, 'step')} of {row_h * 60:g} min, which is not whole days.{hint}"
        )
    repeats, spare = divmod(round(row_h * 3600), round(step_hours(options.step) * 3600))
    if spare:
        raise InputError(f"--step {options.step} must divide the schedule's own step of {row_h * 60:g} min.")
    if "days" not in changes:
        options = replace(options, days=days)
    elif options.days > days > 1:
        raise InputError(f"--days {options.days} is more than the {days} of {table.source}.")
    if table.first_day > 1 and "day" not in changes and options.date is None:
        options = replace(options, day=table.first_day)
    findings = []
    if table.step_h is None and days > 1 and "step" not in changes:
        findings.append(
            Finding(
                Code.SCHEDULE_READ,
                f"The schedule has no hour column, so it is read as {days} days in steps of 1 h. See --step.",
            )
        )
    past = round((horizons(options, daily=True)[0].start_hour(0) % 24 - table.first_hour) / step_hours(options.step))
    if past < 0:
        raise InputError(f"--from {options.from_} is before the start of {table.source}.")
    columns = [replace(column, values=np.repeat(column.values, repeats)[past:]) for column in table.columns]
    return replace(table, steps=table.steps * repeats - past, columns=columns), options, findings


class GivenSchedule(Strategy):
    """Puts forward the user's own schedule, unless it cannot be carried out. One of a day serves every day."""

    is_given = True

    def __init__(
        self, table: ScheduleTable, findings: list[Finding], earlier_sha256: dict[str, str], *, is_record: bool = False
    ) -> None:
        """`is_record` marks what has really been done. A loop or a load cut off is then a finding, and no error."""
        self.table, self._findings, self._earlier_sha256 = table, findings, earlier_sha256
        self._is_record = is_record
        self._orders: Orders | None = None

    def state(self, as_is: AsIsDay) -> Day:
        self._orders = self._orders or self._checked_orders(as_is.study, as_is.horizon)
        restores = is_restoration(as_is.study.options)
        switching = self._orders.closed[self._rows(as_is.case)] if restores else None
        return state_problem(as_is, switching=switching, is_given=True)

    def search(self, day: Day, deadline: float) -> Day:
        return day

    def choose(self, day: Day) -> list[Confirmed]:
        horizon = day.problem.horizon
        der = day.problem.der
        schedule, findings = self._schedule(day)
        replay = day.simulator.replay(schedule)
        # Topology and DER are judged here, where some of a search's infeasibilities are only findings.
        day = replace(day, evaluator=day.evaluator.for_problem(replace(day.problem, der=None, devices=None), ()))
        outcome = replace(day.problem, may_switch=False).judge(schedule, replay.run)
        failures = [Infeasibility(step, f"fails in OpenDSS: {what}") for step, what in outcome.infeasibilities]
        self._object(horizon, failures)
        if der is not None and schedule.dispatch is not None:
            for step, what in der.infeasibilities(replay.run, schedule.dispatch):
                findings.append(Finding(Code.ORDER_NOT_DELIVERED, f"In {horizon.label(step)}, {what}."))
        return [Confirmed(day, outcome, replay, (*self._findings, *findings))]

    def log(self, plans: list[Plan]) -> DayLog:
        """Return the log. Load that was really cut off counts as unsupplied, so that it cannot pass for a saving."""
        log, day = super().log(plans), plans[0].day
        feeder, run = day.study.feeder, log.plan
        is_dead = (run.voltage_pu <= LIVE_PU) & day.problem.must_live & run.solved[:, None]
        if not (self._is_record and is_dead.any()):
            return log
        loads = feeder.loads_on(np.asarray(is_dead.any(axis=0)))
        hours = is_dead.any(axis=1).sum() * log.horizon.step_h
        lead = f"AS IT WAS OPERATED, load was without supply for {hours:g} h, so lower losses are no saving"
        figures = {
            "unsupplied_loads": [*log.summary.get("unsupplied_loads", []), *(load.name for load in loads)],
            "unsupplied_kw": log.summary.get("unsupplied_kw", 0.0) + sum(load.kw for load in loads),
            "unsupplied_customers": log.summary.get("unsupplied_customers", 0) + sum(load.customers for load in loads),
        }
        return log.adding(figures, findings=[naming(Code.CUT_OFF_AS_OPERATED, lead, (load.name for load in loads))])

    def _rows(self, case: Case) -> slice:
        first = case.steps_before % self.table.steps
        return slice(first, first + case.horizon.steps)

    def _schedule(self, day: Day) -> tuple[Schedule, list[Finding]]:
        """Return the day's part of the table, fitted to what the units can do, and findings on what that changed."""
        assert self._orders is not None
        feeder = day.study.feeder
        horizon = day.problem.horizon
        der = day.problem.der
        rows = self._rows(day.case)
        given = {name: values[rows] for name, values in self._orders.set_points.items()}
        positions, infeasibilities = given_positions(feeder, *(given.pop(name) for name in POSITIONS))
        self._refuse(horizon, infeasibilities)

        dispatch = None
        findings: list[Finding] = []
        if any(np.isfinite(values).any() for values in given.values()):
            dispatch = full_dispatch(given, feeder, der)
        if dispatch is not None and der is not None:  # without `der`, only generators have orders
            if has_old_defaults(day.study.options) and not self._earlier_sha256:  # a result says who had orders
                dispatch = replace(dispatch, ordered=der.orderable)
            self._refuse(horizon, overruns(dispatch, der, day.baseline))
            dispatch, findings = fit_vars(dispatch, der, day.baseline)
        return Schedule(self._orders.closed[rows], dispatch, positions), findings

    def _checked_orders(self, study: Study, horizon: Horizon) -> Orders:
        """Return the table's orders, after checking the switching of every day so that a fault shows at once."""
        orders = match_orders(self.table, study)
        closed = orders.closed[: study.options.days * horizon.steps]
        firsts = np.sort(np.unique(closed, axis=0, return_index=True)[1]).tolist() if closed.size else []
        if is_restoration(study.options):
            infeasibilities = restoration_infeasibilities(study, horizon, closed)
        else:
            infeasibilities = [
                Infeasibility(n, what) for n in firsts for what in why_infeasible(study.feeder, study.layout, closed[n])
            ]
        self._object(horizon, infeasibilities)
        hashes = study.model.sha256 if self._is_record else study.sha256  # a check comes with new measurements
        if changed := [name for name, now in hashes.items() if self._earlier_sha256.get(name, now) != now]:
            self._findings.append(
                Finding(Code.INPUTS_CHANGED, f"Changed since the schedule was made: {listed(changed)}.")
            )
        return orders

    def _object(self, horizon: Horizon, infeasibilities: list[Infeasibility]) -> None:
        """Refuse switching that cannot be carried out, unless it has been."""
        try:
            self._refuse(horizon, infeasibilities)
        except InputError as error:
            if not self._is_record:
                raise
            self._findings.append(Finding(Code.UNSOUND_AS_OPERATED, " ".join(str(error).splitlines())))

    def _refuse(self, horizon: Horizon, infeasibilities: Iterable[Infeasibility]) -> None:
        """Raise an error that lists these infeasibilities, if any. Their steps may lie in days after `horizon`."""
        lines = []
        for step, what in sorted(infeasibilities, key=lambda cause: cause.step):
            later, step = divmod(step, horizon.steps)
            lines.append(f"{self.table.source}: {replace(horizon, day=horizon.day + later).label(step)} {what}.")
        if len(lines) > _FAULTS_SHOWN:
            lines[_FAULTS_SHOWN:] = [f"... and {counted(len(lines) - _FAULTS_SHOWN, 'more fault')}."]
        if lines:
            raise InputError("\n".join(lines))
