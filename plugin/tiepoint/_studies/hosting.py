"""The study of how much generation, load or growth fits on a feeder, and of the switching that makes room."""

from dataclasses import replace
from typing import Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from .._pipeline.assessment.summary import as_is_log
from .._pipeline.hosting import write_up
from .._pipeline.hosting.places import Places
from .._pipeline.hosting.request import Fit, RequestSearch
from .._pipeline.hosting.survey import Survey
from .._pipeline.hosting.write_up import Row
from .._pipeline.messages import show_progress
from .._pipeline.orders.plan import Plan
from .._pipeline.planning import planner
from .._pipeline.runner import run_study
from .._pipeline.setup.day import solve_day_as_is, state_problem
from .._pipeline.setup.loaded import FeederSource
from .._pipeline.setup.study import Study
from .._records.case import Case
from .._records.codes import Code
from .._records.errors import InputError
from .._records.findings import Finding
from .._records.hosting import Addition, Capacity, Growth, Plant
from .._records.keywords import HostingKeywords
from .._records.log import DayLog, Table
from .._records.options import Options, StrPath, hosting_hours, with_changes
from .._records.schedule import Horizon
from .._results.reader import Result

_MOST_OPERATIONS = 4


def hosting(
    feeder: FeederSource,
    options: Options | None = None,
    *,
    output: StrPath | None = None,
    force: bool = False,
    **settings: Unpack[HostingKeywords],
) -> Result:
    """Find how much generation or load fits at each three-phase primary bus, or how much growth fits on the feeder.

    For the buses that `bus` names, and for growth, it also plans the switching that fits the most.

    Parameters
    ----------
    feeder
        The path of a master `.dss` file, `example:NAME` for a bundled model, a `LoadedFeeder`, or an OpenDSSDirect.py
        or DSS-Python engine with a circuit open. A list of paths is studied as one area.
    options
        Settings that several studies share. Keywords override them.
    output
        The result file to write. Without one, the result stays in memory.
    force
        Whether to overwrite `output`.
    **settings
        The options of `tiepoint hosting`, spelled with underscores. `Options` lists them with their units.

    Returns
    -------
    Result
        Table `hosting` has a row for each bus. With one bus, or for growth, that row is also in the summary, and the
        result is a plan with a switching order.

    Raises
    ------
    InputError
        An option or a file cannot be used, a bus cannot take a plant, or `output` exists and `force` is false.
    FeederError
        The feeder is missing, or OpenDSS cannot load or solve it.
    EngineError
        OpenDSS crashed or refused a command.

    Examples
    --------
    >>> request = tiepoint.hosting("example:ieee33", bus="18", hours="snapshot", max_operations=2).summary
    >>> request["limit"], request["planned_kw"] > request["hosting_kw"]
    ('step', True)
    """
    options = hosting_options(with_changes(options, settings))
    return run_study("hosting", feeder, options, _hosting_day, daily=True, output=output, force=force)


def hosting_options(options: Options) -> Options:
    """Return the options that the study runs with. It moves open points, and leaves any closed loop as it is."""
    if options.kind == "growth" and (options.bus or options.min_pf):
        raise InputError("--kind growth scales all the loads together, so it takes no --bus or --min-pf.")
    if options.min_pf and not options.bus:
        raise InputError("--min-pf lets the plan for one request choose its power factor. Give --bus, or else --pf.")
    if options.min_pf and abs(options.pf) < options.min_pf:
        raise InputError(f"--pf {options.pf:g} is below --min-pf {options.min_pf:g}.")
    return replace(options, keep_loops=True)


@threadpool_limits.wrap(limits=1)
def _hosting_day(study: Study, case: Case) -> DayLog:
    options = study.options
    budget = _MOST_OPERATIONS if options.max_operations is None else options.max_operations
    study = replace(study, options=replace(options, no_der=True, objective="loss", max_operations=budget))
    case = case if hosting_hours(options) else replace(case, horizon=Horizon())
    survey = Survey.of(state_problem(solve_day_as_is(study, case), with_orders=False))
    if options.kind == "growth":
        doubts = survey.doubts(Growth())
        as_is = survey.as_is.capacity(Growth(), survey.most)
        fit, plan = _planned(survey, Growth(), as_is)
        row = write_up.growth_row(survey, as_is, fit.capacity) | write_up.plan_row(survey, fit, plan)
        return _with_rows(survey, write_up.request_log(survey, fit, plan).adding(row, findings=doubts), [row])

    sign = 1 if options.kind == "generation" else -1
    places = Places(study.feeder, study.session.points, survey.day.baseline, sign, options.pf)
    if not places.plants:
        raise InputError("The feeder has no three-phase bus above 1 kV with supply, so no plant can be connected.")
    plants = list(dict.fromkeys(map(places.named, options.bus) if options.bus else places.plants.values()))
    doubts = survey.doubts(plants[0])
    log = _requests(survey, places, plants) if options.bus else _map(survey, places)
    return log.adding(findings=doubts)


def _requests(survey: Survey, places: Places, plants: list[Plant]) -> DayLog:
    rows: list[Row] = []
    for plant in plants:
        show_progress("requests", len(rows), len(plants))
        found = survey.solved(plant)
        fit, plan = _planned(survey, plant, found[""])
        rows.append(
            write_up.bus_row(survey, plant, found, places.distance_km[plant.bus]) | write_up.plan_row(survey, fit, plan)
        )
    if len(plants) > 1:
        return _with_rows(survey, as_is_log(survey.day.as_is, "hosting").adding(_overview(rows)), rows)
    return _with_rows(survey, write_up.request_log(survey, fit, plan).adding(rows[0]), rows)


def _planned(survey: Survey, addition: Addition, as_is: Capacity) -> tuple[Fit, Plan]:
    search = RequestSearch(survey, addition, as_is)
    (plan,) = planner.plan_day(search.state(survey.day.as_is), search, planner.deadline_of(survey.day.study.options))
    return search.best, plan


def _map(survey: Survey, places: Places) -> DayLog:
    plants, log = list(places.plants.values()), as_is_log(survey.day.as_is, "hosting")
    found = survey.mapped(plants)
    is_estimated = found is not None
    if found is None:
        text = "The fast model does not fit this feeder, so every bus is searched in OpenDSS, which is slow."
        log, found = log.adding(findings=[Finding(Code.FAST_MODEL_MISFITS, text)]), []
        for plant in plants:
            show_progress("buses", len(found), len(plants))
            found.append(survey.solved(plant))
    rows = [
        write_up.bus_row(survey, *each, places.distance_km[each[0].bus]) for each in zip(plants, found, strict=True)
    ]
    return _with_rows(survey, log.adding(_overview(rows)), rows, is_estimated=is_estimated)


def _overview(rows: list[Row]) -> Row:
    sizes_kw = [row["hosting_kw"] for row in rows]
    figures = {"least": min(sizes_kw), "median": float(np.median(sizes_kw)), "most": max(sizes_kw)}
    return {"buses": len(rows)} | {f"{name}_hosting_kw": kw for name, kw in figures.items()}


def _with_rows(survey: Survey, log: DayLog, rows: list[Row], *, is_estimated: bool = False) -> DayLog:
    table: Table = {
        key: np.array(
            [row[key] for row in rows], dtype=type(rows[0][key]) if not isinstance(rows[0][key], str) else object
        )
        for key in rows[0]
    }
    findings = write_up.no_room_findings(rows) + write_up.rule_findings(survey, is_estimated=is_estimated)
    summary = {key: None if value != value else value for key, value in log.summary.items()}  # JSON has no NaN
    return replace(log, summary=summary).adding(
        {"engine_solves": survey.solves, "proven_optimal": False, "objective": "hosting"}, {"hosting": table}, findings
    )
