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
from .._records.case import Case
from .._records.findings import Finding, distinct_findings, findings_keys
from .._records.log import DayLog
from .._records.options import Options, StrPath
from .._records.studies import STUDIES, check_options
from .._records.verdicts import verdict_of
from .._results.provenance import options_as_json, provenance
from .._results.reader import Result
from .._results.store import open_store
from .._results.writer import day_file
from .._search.registry import check_method, preload
from .assessment.feeders import with_feeders
from .assessment.state_report import state_findings, with_state
from .circumstances import as_run, circumstances
from .messages import FindingLog, log, show_progress
from .planning.planner import plan_case
from .planning.strategy import Strategy
from .setup.loaded import FeederSource
from .setup.study import Study, open_study
from .setup.timing import horizons

CaseLogger = Callable[[Study, Case], DayLog]
"""A function that studies one case, and returns its log."""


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


def planned_by(new_strategy: Callable[[], Strategy]) -> CaseLogger:
    """Return the function that takes each case through the planner, with a strategy of its own."""

    def log_case(study: Study, case: Case) -> DayLog:
        strategy = new_strategy()
        return strategy.log(plan_case(study, case, strategy))

    return log_case


def fingerprint(sha256: dict[str, str], options: Options, command: str) -> str:
    """Return a hash that is the same for two runs exactly if they have the same inputs and options."""
    return hashlib.sha256(json.dumps([sorted(sha256.items()), options_as_json(options), command]).encode()).hexdigest()


def run_study(
    command: str,
    feeder: FeederSource | Result,
    options: Options,
    log_case: CaseLogger,
    *,
    daily: bool,
    output: StrPath | None = None,
    force: bool = False,
    on_step: Callable[[Step], object] | None = None,
    more_inputs: dict[str, str] | None = None,
    prepare: Callable[[Study], Study] = lambda study: study,
) -> Result:
    """Run a study and return its result.

    `more_inputs` has the hash of each further file that `log_case` reads. `prepare` may add to the study once its
    feeder is loaded.
    """
    started = time.monotonic()
    check_method(options.method)
    study_name = "replay" if command == "verify" else command  # a check is a replay, with no options of its own
    option_findings = check_options(study_name, options, daily=daily)
    with (
        open_store(output, force=force) as store,
        open_study(feeder, options, is_sweep=STUDIES[study_name].sweeps) as opened,
        meanwhile(*_chores(opened)),
    ):
        study = prepare(opened)
        days = horizons(study.options, daily=daily)
        opening_findings = [*state_findings(study), *option_findings, *study.findings]
        finding_log = FindingLog()
        finding_log.tell(opening_findings)
        sha256 = study.sha256 | (more_inputs or {})
        if study.profile and daily:  # too short a profile should fail now, not on its last day
            study.profile.window(days[-1].day, days[-1].step_h)
        identity = fingerprint(sha256, options, command)
        # A function may have been edited since the days on disk were planned.
        done, start = store.resume(uuid.uuid4().hex if callable(options.method) else identity, inputs=sha256)
        if done:
            log.info("Resuming after %d finished day(s).", done)
        for k in range(done, len(days)):
            if len(days) > 1:
                show_progress("days", k, len(days))
            case = study.case(days[k], start, steps_before=sum(horizon.steps for horizon in days[:k]))
            day_log = with_state(study, case, with_feeders(study, log_case(study, case)))
            finding_log.tell(day_log.findings)
            day_log = _concluded(day_log, opening_findings)
            if on_step:
                for step in _steps(study, day_log, case.steps_before):
                    on_step(step)
            store.add_day(
                day_file(study.switchgear.image, day_log, study.switchgear.feeder_of, first_step=case.steps_before)
            )
            start = day_log.next_start
        about = provenance(command, study.model, sha256, as_run(options, study), identity)
        about |= circumstances(options, study, days[0])
        return store.finish(about, seconds=time.monotonic() - started)


def _chores(study: Study) -> list[Callable[[], object]]:
    """Return the work that needs no power flow, and so can be done while OpenDSS solves."""
    return [
        lambda: preload(study.options, study.layout, study.feeder),
        lambda: study.switchgear.image,
        lambda: study.reliability,
    ]


def _concluded(day: DayLog, opening_findings: list[Finding]) -> DayLog:
    """Return the log with all the study's findings, and with those and its verdict in its summary."""
    findings = distinct_findings([*opening_findings, *day.findings])
    has_orders = bool(day.order) or day.schedule.dispatch is not None or day.schedule.positions is not None
    verdict = verdict_of(findings, has_orders=has_orders or day.summary.get("switch_operations", 0) > 0)
    return replace(day, findings=findings).adding({"verdict": verdict} | findings_keys(findings))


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
