"""Runs a study day after day, and stores it."""

import hashlib
import json
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._opendss.process.waiting import meanwhile
from .._records.arrays import Floats
from .._records.log import Carry, DayLog
from .._records.options import FeederSource, Options, StrPath, step_hours
from .._records.schedule import Horizon
from .._records.studies import check_options
from .._results.provenance import options_as_json, provenance
from .._results.reader import Result
from .._results.store import open_store
from .._results.writer import day_file
from .._search.registry import check_method, preload
from .assessment.feeders import with_feeders
from .assessment.summary import log_day
from .messages import Notices, log, show_progress
from .outages.rules import is_restoration
from .planning.alternatives import alternatives_table, saving_split, search_smaller_budgets
from .planning.choice import plan_day
from .planning.mesh import search_radial_or_meshed
from .setup.day import solve_day_as_is
from .setup.study import Study, open_study

Planner = Callable[[Study, Horizon, Carry | None], DayLog]


@dataclass(frozen=True)
class Step:
    """One step as OpenDSS solved it, which a study hands to its `on_step` function once the day is finished.

    Examples
    --------
    >>> steps: list[tiepoint.Step] = []
    >>> _ = tiepoint.optimize("example:ieee33", on_step=steps.append)
    >>> [(step.case, round(step.loss_kw)) for step in steps]
    [('baseline', 203), ('plan', 140)]
    """

    case: str
    """Either "plan", or "baseline" for the feeder as it stands."""
    step: int
    """The number of the step, from 0."""
    hour: float
    """When the step starts, in hours from the start of day 1."""
    loss_kw: float
    """The network's losses."""
    load_kw: float
    """The load that is served."""
    v_min_pu: float
    """The lowest voltage at any load, inverter or primary bus that has supply, as the limits judge it."""
    v_max_pu: float
    """The highest voltage at any load, inverter or primary bus."""
    open_switches: tuple[str, ...]
    """The switches that are open."""
    nodes: tuple[str, ...]
    """The names of the nodes, in the order of `voltage_pu`."""
    voltage_pu: Floats
    """The voltage to ground at each node."""


def optimised_day(study: Study, horizon: Horizon, carry: Carry | None) -> DayLog:
    """Plan one day or snapshot, and return its log."""
    if study.options.outage and is_restoration(study.options):
        from .outages.restore import restored_day  # only this study needs its search

        return restored_day(study, horizon, carry)
    day = search_radial_or_meshed(solve_day_as_is(study, horizon, carry))
    smaller = search_smaller_budgets(day) if study.options.alternatives else None
    day, plan, replay, order = plan_day(day, study.options, is_searched=True)
    logged = log_day(day, plan, replay, order)
    if smaller is None:
        return logged
    split = saving_split(day, plan)
    tables = logged.tables | {"alternatives": alternatives_table(day, smaller, plan)}
    return replace(logged, summary=logged.summary | split, tables=tables)


def horizons(options: Options, *, daily: bool) -> list[Horizon]:
    """Return the days that a study covers, or its one snapshot."""
    return [Horizon(True, step_hours(options.step), day) for day in options.day_numbers] if daily else [Horizon()]


def fingerprint(sha256: dict[str, str], options: Options, command: str) -> str:
    """Return a hash that is the same for two runs exactly if they have the same inputs and options."""
    return hashlib.sha256(json.dumps([sorted(sha256.items()), options_as_json(options), command]).encode()).hexdigest()


def run_study(
    command: str,
    feeder: FeederSource,
    options: Options,
    *,
    daily: bool,
    planner: Planner = optimised_day,
    output: StrPath | None = None,
    force: bool = False,
    on_step: Callable[[Step], object] | None = None,
    more_inputs: dict[str, str] | None = None,
) -> Result:
    """Run a study and return its result. `planner` makes each day's log, from files hashed in `more_inputs`."""
    started = time.monotonic()
    check_method(options.method)
    option_notices = check_options(command, options, daily=daily)
    days = horizons(options, daily=daily)
    with (
        open_store(output, force=force) as store,
        open_study(feeder, options) as study,
        meanwhile(lambda: preload(options, study.layout)),
    ):
        if (
            planner is optimised_day
            and len(days) == 1
            and not (options.alternatives or options.outage or study.profile)
        ):
            # As is, and the plan. Orders for inverters are mostly tuned once more.
            study.model.circuits.expected = 2 + bool(study.feeder.inverters and not options.no_der)
        study.notices[:0] = option_notices
        notices = Notices()
        notices.tell(study.notices)
        sha256 = study.sha256 | (more_inputs or {})
        if study.profile:
            study.profile.window(
                days[-1].day, days[-1].step_h
            )  # too short a profile should fail now, not on its last day
        identity = fingerprint(sha256, options, command)
        # A function may have been edited since the days on disk were planned.
        done, carry = store.resume(uuid.uuid4().hex if callable(options.method) else identity, inputs=sha256)
        if done:
            log.info("Resuming after %d finished day(s).", done)
        for k, horizon in enumerate(days[done:], done):
            if len(days) > 1:
                show_progress("days", k, len(days))
            day_log = planner(study, horizon, carry)
            day_log = with_feeders(study, day_log)
            notices.tell(day_log.summary["notices"])
            day_log.summary["notices"] = [*study.notices, *day_log.summary["notices"]]
            if on_step:
                for step in _steps(study, day_log, k * horizon.steps):
                    on_step(step)
            store.add_day(day_file(study.feeder, study.layout, day_log, first_step=k * horizon.steps))
            carry = day_log.carry
        about = provenance(command, study.model, sha256, options, identity)
        return store.finish(about, seconds=time.monotonic() - started)


def _steps(study: Study, day: DayLog, first_step: int) -> Iterator[Step]:
    names: Any = np.array([switch.name for switch in study.layout.switches], dtype=object)
    for case, run in (("baseline", day.baseline), ("plan", day.plan)):
        assert run.closed is not None
        for k in range(day.horizon.steps):
            figures = (float(series[k]) for series in (run.loss_kw, run.load_kw, run.v_min_pu, run.v_max_pu))
            loss_kw, load_kw, v_min_pu, v_max_pu = figures
            yield Step(
                case=case,
                step=first_step + k,
                hour=day.horizon.start_hour(k),
                loss_kw=loss_kw,
                load_kw=load_kw,
                v_min_pu=v_min_pu,
                v_max_pu=v_max_pu,
                open_switches=tuple(names[~run.closed[k]]),
                nodes=study.feeder.nodes,
                voltage_pu=run.voltage_pu[k].copy(),
            )
