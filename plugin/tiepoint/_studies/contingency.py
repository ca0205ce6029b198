"""The N-1 study, in which each section of a feeder is lost in turn."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack, cast

import numpy as np
from threadpoolctl import threadpool_limits

from .._inputs.schedule import CLOSED
from .._pipeline.assessment.topology_findings import topology_findings
from .._pipeline.messages import show_progress
from .._pipeline.outages.indices import Swept, sweep_indices
from .._pipeline.outages.restore import drawn_kw, pre_contingency_day
from .._pipeline.outages.sweep import Contingency, Sweep, SweepOperation, SweptOutage, section_elements
from .._pipeline.outages.write_up import Unsupplied
from .._pipeline.planning.planner import deadline_of
from .._pipeline.runner import run_study
from .._pipeline.setup.baseline import damping_findings
from .._pipeline.setup.day import Day, solve_day_as_is
from .._pipeline.setup.loaded import FeederSource, result_behind
from .._pipeline.setup.masters import is_result_file
from .._pipeline.setup.study import Study
from .._records.arrays import Bools
from .._records.case import Case
from .._records.codes import Code
from .._records.errors import InputError
from .._records.findings import Finding
from .._records.hours import parse_hour
from .._records.keywords import ContingencyKeywords
from .._records.log import DayLog, Table
from .._records.options import Options, StrPath, flag, has_old_defaults, with_changes
from .._records.run import Run
from .._records.schedule import Horizon, Schedule
from .._records.studies import RELIABILITY_DATA, given_options, taken_by
from .._records.tables import table_of
from .._records.wording import counted, listed
from .._results.provenance import stand_in
from .._results.reader import Result, kind_of, open_result
from .._results.stored_schedule import stored_table
from .._topology.feasibility import why_infeasible
from .given_schedule import match_orders
from .replay import stored_settings

_SAME_KW = 0.05
"""A plan makes an outage no better or worse if it changes the load without supply by less than this."""


class _Branch(NamedTuple):
    """A row of the table `contingency_branches`: a branch, and the element that stands for its section."""

    branch: str
    element: str


def contingency(
    feeder: FeederSource | Result,
    options: Options | None = None,
    *,
    plan: Result | StrPath | None = None,
    output: StrPath | None = None,
    force: bool = False,
    **settings: Unpack[ContingencyKeywords],
) -> Result:
    """Take each section out in turn (N-1), and restore as much load as the limits allow.

    Parameters
    ----------
    feeder
        The path of a master `.dss` file, `example:NAME` for a bundled model, a `LoadedFeeder`, or an OpenDSSDirect.py
        or DSS-Python engine with a circuit open. A list of paths is studied as one area. A result stands for its
        feeder, and is its own `plan`.
    options
        Settings that several studies share. Keywords override them.
    plan
        A result or a result file. The outages then strike its switch states, and are compared with the same outages of
        the feeder as it stands.
    output
        The result file to write. Without one, the result stays in memory.
    force
        Whether to overwrite `output`.
    **settings
        The options of `tiepoint contingency`, spelled with underscores. `Options` lists them with their units.

    Returns
    -------
    Result
        Table `contingencies` ranks the outages by the kW that stay without supply, and `contingency_orders` gives the
        switching for each.

    Raises
    ------
    InputError
        An option or a file cannot be used, or `output` exists and `force` is false.
    FeederError
        The feeder is missing, or OpenDSS cannot load or solve it.
    EngineError
        OpenDSS crashed or refused a command.

    Examples
    --------
    >>> sweep = tiepoint.contingency("example:bus16")
    >>> outages = sweep.table("contingencies")
    >>> len(outages) == sweep.summary["contingencies"], outages["unsupplied_kw"].is_monotonic_decreasing
    (True, True)
    """
    options = with_changes(options, settings)
    if plan is None and options.plan is None and _is_result(result_behind(feeder)):
        plan = cast("Result | StrPath", result_behind(feeder))
    with ExitStack() as stack:
        if isinstance(plan, Result):
            file = plan.path or stack.enter_context(stand_in("result-in-memory.h5"))
            if plan.path is None:
                plan.save(file)
            plan = file
        options = sweep_options(options if plan is None else replace(options, plan=plan))
        return run_study("contingency", feeder, options, _sweep_day, daily=True, output=output, force=force)


def _is_result(feeder: object) -> bool:
    return isinstance(feeder, Result) or (isinstance(feeder, str | Path) and is_result_file(Path(feeder)))


def sweep_options(options: Options) -> Options:
    """Return the options that the study runs with. A stored plan's conditions replace those left at their default."""
    stored: dict[str, Any] = {}
    if options.plan is not None:
        result = open_result(options.plan)
        if result.provenance["options"].get("outage") or kind_of(result) != "plan":
            raise InputError(
                f"{options.plan} is a study of outages or of new plant. --plan takes a plan for normal operation."
            )
        conditions = [*taken_by("contingency", "feeder"), *RELIABILITY_DATA]
        stored = {name: value for name, value in stored_settings(result).items() if name in conditions}
    return with_changes(None, stored | given_options(options) | {"shed": True})


def _sweep_day(study: Study, case: Case) -> DayLog:
    """Study every outage at one moment of the day, and return the log of the feeder before any of them."""
    # The controls of the model run the inverters, and the limits are an outage's whatever the objective.
    study = replace(study, options=replace(study.options, no_der=True, objective="loss"))
    options = study.options
    stored = open_result(options.plan) if options.plan else None
    horizon = case.horizon if _is_daily(study, stored) else Horizon()
    day = pre_contingency_day(solve_day_as_is(study, replace(case, horizon=horizon)))
    as_is, step = day.unchanged, _chosen_step(options, horizon, day.unchanged.run)
    schedule = as_is.schedule if stored is None else Schedule(_plan_states(study, stored, horizon))
    replay = day.simulator.replay(schedule, phasors=True)
    if not replay.run.converged[step]:
        raise InputError(f"Before any outage, the power flow does not converge in {horizon.label(step)}.")
    elements = section_elements(study.layout.sections, schedule.closed[step] | study.layout.as_is)
    if not elements:
        raise InputError("The feeder has no line or transformer with supply, so no section can be lost.")
    load_kw = drawn_kw(day, step)
    sweeps = [Sweep(day, schedule, replay.run, step, load_kw)]
    if (schedule.closed[step] != as_is.schedule.closed[step]).any():
        sweeps.append(Sweep(day, as_is.schedule, as_is.run, step, load_kw))
    deadline = deadline_of(options)
    pairs, not_studied = _swept(sweeps, list(elements), deadline)
    cases = [case for case, _ in pairs]
    log = DayLog(
        kind="sweep",
        horizon=horizon,
        baseline=day.baseline,
        plan=replay.run,
        schedule=schedule,
        preamble=replay.preamble,
        step_commands=replay.steps,
        summary=_summary(day, cases, step, not_studied),
        findings=[*topology_findings(study, schedule.closed[step]), *_findings(day, cases, not_studied)],
        tables=_tables(cases, elements),
    )
    if len(cases) == 1 and time.monotonic() > deadline:
        element = cases[0].row.element
        text = f"The search for {element} was stopped at the time limit, so a fuller restoration may exist."
        log = log.adding(findings=[Finding(Code.SEARCH_TIMED_OUT, text, (element,))])
    for sweep in sweeps:
        log = log.adding(findings=damping_findings(sweep.simulator.setup))
    if not not_studied:  # with some outages missing, the indices would be too low
        planned = Swept(schedule.closed[step], cases)
        unplanned = Swept(as_is.schedule.closed[step], [last for _, last in pairs])
        log = log.adding(*sweep_indices(day, elements, planned, unplanned))
    if stored is None:
        return log
    table = log.tables["contingencies"] | _against_as_is(pairs)
    changed = {f"outages_{word}": table["element"][table["change"] == word].tolist() for word in ("better", "worse")}
    return log.adding(changed, {"contingencies": table})


def _swept(
    sweeps: list[Sweep], elements: list[str], deadline: float
) -> tuple[list[tuple[SweptOutage, SweptOutage]], list[str]]:
    """Return each outage's case in the first sweep and in the last, worst first, and the outages left for lack of time.

    An outage whose search the deadline cuts short is left too, since it would show too little restored. Only the first
    is kept even so, with the best restoration that there was time for.
    """
    due = elements if deadline == np.inf else sweeps[0].largest_first(elements)
    efforts = sweeps[0].efforts(elements)
    pairs: list[tuple[SweptOutage, SweptOutage]] = []
    with threadpool_limits(1):
        for element in due:
            show_progress("outages", len(pairs), len(due))
            cases = [sweep.case(element, efforts[element], deadline) for sweep in sweeps]
            if pairs and time.monotonic() > deadline:
                break
            pairs.append((cases[0], cases[-1]))
            if time.monotonic() > deadline:
                break
    show_progress("outages", len(pairs), len(due))
    rows = {case.row.element: case.row for case, _ in pairs}
    rank = {name: (-row.unsupplied_kw, -row.unsupplied_customers, -row.operations) for name, row in rows.items()}
    return sorted(pairs, key=lambda pair: rank[pair[0].row.element]), due[len(pairs) :]


def _is_daily(study: Study, stored: Result | None) -> bool:
    """Return whether the outages strike in a step of a day. By default they do if the loads have shapes."""
    options = study.options
    if options.hour is not None:
        return options.hour != "snapshot"
    is_timed = options.profile or options.day or options.date or options.step != Options.step
    if stored is not None and not is_timed:
        return stored_table(stored).step_h is not None
    return study.follows_shapes


def _chosen_step(options: Options, horizon: Horizon, as_is: Run) -> int:
    """Return the step in which the outages strike: that of `--hour`, or else the one with the most load."""
    hour = parse_hour(options.hour or "")
    if hour is None:
        return int(np.where(as_is.solved, as_is.load_kw, -np.inf).argmax())
    step = int(hour / horizon.step_h + 1e-9)
    if not as_is.solved[step]:
        raise InputError(f"--hour {options.hour}: as it stands, the feeder does not converge then.")
    return step


def _plan_states(study: Study, stored: Result, horizon: Horizon) -> Bools:
    """Return a stored plan's switch states in each step. A plan of one day or of one snapshot serves any day."""
    table = stored_table(stored)
    table = replace(table, columns=[column for column in table.columns if column.quantity == CLOSED])
    closed, first = (
        match_orders(table, study).closed,
        stored.provenance["options"].get("day") or study.options.day_numbers[0] * bool(study.options.date) or 1,
    )
    if table.step_h is not None:
        a_day = round(24 / table.step_h)
        # A plan for the rest of a day leaves the hours before it as the feeder stands.
        closed = np.vstack([np.tile(study.layout.as_is, (round(table.first_hour / table.step_h), 1)), closed])
        days = len(closed) // a_day
        if not horizon.daily and (closed != closed[0]).any():
            raise InputError("The plan's switch states change through the day. Choose --hour peak, or an hour.")
        if days > 1 and horizon.daily and not 0 <= horizon.day - first < days:
            raise InputError(f"--day {horizon.day}: the plan covers days {first} to {first + days - 1}.")
        offset = (horizon.day - first) * a_day if days > 1 and horizon.daily else 0
        closed = closed[offset + np.arange(horizon.steps) * a_day // horizon.steps]
    for states in np.unique(closed, axis=0) if closed.size else ():
        for fault in why_infeasible(study.feeder, study.layout, states):
            raise InputError(f"On this feeder, the plan {fault}.")
    return np.broadcast_to(closed, (horizon.steps, closed.shape[1])).copy()


def _tables(cases: list[SweptOutage], elements: dict[str, list[str]]) -> dict[str, Table]:
    owners = np.array([case.row.element for case in cases for _ in case.dark], dtype=object)
    dark = table_of(Unsupplied, [load for case in cases for load in case.dark])
    branches = [_Branch(name, element) for element, names in elements.items() for name in names]
    return {
        "contingencies": table_of(Contingency, [case.row for case in cases]),
        "contingency_orders": table_of(SweepOperation, [step for case in cases for step in case.order]),
        "contingency_unsupplied": {"element": owners, **dark},
        "contingency_branches": table_of(_Branch, branches),
    }


def _against_as_is(pairs: Sequence[tuple[SweptOutage, SweptOutage]]) -> Table:
    """Return the columns that compare each outage under a plan with the same one as the feeder stands."""
    before = np.array([as_is.row.unsupplied_kw for _, as_is in pairs])
    more_kw = np.array([case.row.unsupplied_kw for case, _ in pairs]) - before
    # With the same load restored, leaving the limits is worse too.
    outside = np.array([as_is.row.within_limits - case.row.within_limits for case, as_is in pairs])
    change = np.where(np.abs(more_kw) > _SAME_KW, more_kw, outside)
    return {
        "as_is_unsupplied_kw": before,
        "as_is_operations": np.array([as_is.row.operations for _, as_is in pairs]),
        "change": np.select([change > 0, change < 0], ["worse", "better"], "same").astype(object),
    }


def _source_loss(row: Contingency) -> dict[str, Any]:
    return {
        "worst_source_outage": row.element,
        "source_unsupplied_kw": row.unsupplied_kw,
        "source_unsupplied_customers": row.unsupplied_customers,
    }


def _findings(day: Day, cases: list[SweptOutage], not_studied: list[str]) -> list[Finding]:
    """Return the findings of a sweep, whose `cases` come worst first."""
    options, horizon, rows = day.study.options, day.problem.horizon, [case.row for case in cases]
    findings = [*day.findings]
    if not_studied:
        findings.insert(
            0,
            Finding(
                Code.SWEEP_INCOMPLETE,
                f"THE SWEEP IS INCOMPLETE because the time limit of {options.time_limit:g} s ended it after "
                f"{counted(len(rows), 'outage')}, those that interrupt the most load. "
                f"{len(not_studied):,} more are not studied: {listed(not_studied)}.",
                tuple(not_studied),
            ),
        )
    if blocking := [row.element for row in rows if row.blocked]:
        findings.append(
            Finding(
                Code.OUTAGES_NEED_BLOCKING,
                f"A regulator or capacitor would hunt after {counted(len(blocking), 'outage')}, so it must be "
                f"blocked first, as column blocked says. The figures are with it blocked: {listed(blocking)}.",
                tuple(blocking),
            )
        )
    if not horizon.daily and (timed := [flag(name) for name in ("profile", "day") if name in given_options(options)]):
        findings.append(
            Finding(
                Code.IDLE_OPTION,
                f"--hour snapshot takes the loads as the model gives them, so {listed(timed)} does nothing.",
            )
        )
    if outside := [row.element for row in rows if not row.within_limits]:
        findings.append(
            Finding(
                Code.OUTAGES_OUTSIDE_LIMITS,
                f"After {counted(len(outside), 'outage')} no state within the limits was found: {listed(outside)}.",
                tuple(outside),
            )
        )
    dark = tuple(case.row.element for case in cases if case.dark)
    if dark:
        text = f"After {counted(len(dark), 'outage')} some load stays without supply: {listed(dark)}."
        findings.append(Finding(Code.OUTAGES_CUT_OFF, text, dark))
    return findings


def _summary(day: Day, cases: list[SweptOutage], step: int, not_studied: list[str]) -> dict[str, Any]:
    """Return the summary of a sweep, whose `cases` come worst first."""
    options = day.study.options
    horizon = day.problem.horizon
    rows = [case.row for case in cases]
    solved = [row for row in rows if np.isfinite(row.v_min_pu)]
    # The loss of a source would always be the worst, and would hide the section that planning can do something about.
    worst = next((row for row in rows if not row.source_lost or has_old_defaults(options)), rows[0])
    source = next((row for row in rows if row.source_lost), None)
    return {
        "contingencies": len(rows),
        "fully_restored": sum(not case.dark for case in cases),
        "violations": sum(not row.within_limits for row in rows),
        "not_studied": len(not_studied),
        "worst_outage": worst.element,
        "unsupplied_kw": worst.unsupplied_kw,
        "unsupplied_customers": worst.unsupplied_customers,
        **(_source_loss(source) if source else {}),
        "v_min_pu": min((row.v_min_pu for row in solved), default=None),
        "v_max_pu": max((row.v_max_pu for row in solved), default=None),
        "max_loading_pct": max((row.max_loading_pct for row in solved), default=None),
        "step": step,
        "moment": horizon.label(step),
        "baseline_load_kw": float(day.baseline.load_kw[step]),
        "baseline_v_min_pu": float(day.baseline.v_min_pu[step]),
        "baseline_max_loading_pct": float(day.baseline.loading_pct[step].max(initial=0.0)),
        "feasible": not any(case.breaks_given_limits for case in cases),
        "proven_optimal": False,
        "method": "auto",
        "engine_solves": day.simulator.solves,
    }
