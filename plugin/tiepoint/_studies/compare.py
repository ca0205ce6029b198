"""Several methods, many trials each, on one feeder."""

import numbers
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, Unpack

import pandas as pd

from .._pipeline.assessment.reliability import reliability_figures
from .._pipeline.assessment.state_report import state_findings
from .._pipeline.assessment.summary import limit_breaches, run_figures
from .._pipeline.assessment.topology_findings import topology_findings
from .._pipeline.messages import FindingLog, show_progress
from .._pipeline.planning.planner import plan_case
from .._pipeline.planning.searching import MethodSearch
from .._pipeline.setup.day import Day
from .._pipeline.setup.loaded import FeederSource
from .._pipeline.setup.study import Study, open_study
from .._pipeline.setup.timing import horizons
from .._records.errors import InputError
from .._records.keywords import CompareKeywords
from .._records.options import Options, method_name, with_changes
from .._records.schedule import Horizon
from .._records.studies import check_options
from .._search.registry import Method, find_method


def compare(
    feeder: FeederSource,
    options: Options | None = None,
    *,
    methods: Iterable[str | Method] | Mapping[str, str | Method],
    trials: int = 10,
    daily: bool = False,
    per_trial: bool = False,
    **settings: Unpack[CompareKeywords],
) -> pd.DataFrame:
    """Run several search methods many times on one feeder, and compare what they find.

    Trial k of a method gives what `optimize` or `daily` gives with the seed `seed + k`.

    Parameters
    ----------
    feeder
        The path of a master `.dss` file, `example:NAME` for a bundled model, a `LoadedFeeder`, or an OpenDSSDirect.py
        or DSS-Python engine with a circuit open. A list of paths is studied as one area.
    options
        Settings that several studies share. Keywords override them.
    methods
        Names of methods, or functions of a `Search`. A mapping also gives each a label.
    trials
        How many times each method runs.
    daily
        Whether to plan a day instead of one operating point.
    per_trial
        Whether to return a row for each trial instead of each method.
    **settings
        The options of `tiepoint compare`, spelled with underscores. `Options` lists them with their units.

    Returns
    -------
    pandas.DataFrame
        For each method, the `best`, `mean`, `worst` and `std` of its trials that meet the limits. The column `figure`
        names the summary key that is compared, and so its unit. `unchanged` counts the trials that found nothing better
        than the feeder as it stands. `evaluations`, `engine_solves` and `seconds` are means.

    Raises
    ------
    InputError
        An option or a file cannot be used.
    FeederError
        The feeder is missing, or OpenDSS cannot load or solve it.
    EngineError
        OpenDSS crashed or refused a command.

    Examples
    --------
    >>> table = tiepoint.compare("example:bus16", methods=["auto", "pso"], trials=2, iterations=5)
    >>> list(table.index), table.loc["auto", "figure"]
    (['auto', 'pso'], 'loss_kw')
    """
    options, named = with_changes(options, settings), _named(methods)
    if isinstance(trials, bool) or not isinstance(trials, numbers.Integral) or trials < 1:
        raise InputError(f"--trials must be a whole number of at least 1, not {trials!r}.")
    if "method" in settings:
        raise InputError("A comparison takes `methods`, not `method`.")
    option_findings = check_options("compare", options, daily=daily, methods=list(named))
    rows, findings = list[dict[str, Any]](), FindingLog()
    with open_study(feeder, options) as study:
        (horizon,) = horizons(study.options, daily=daily)
        findings.tell([*state_findings(study), *option_findings, *study.findings])
        # The methods take turns, so that a refusal comes early and a busy spell slows them all alike.
        for seed, (name, method) in product(range(options.seed, options.seed + trials), named.items()):
            show_progress("trials", len(rows), trials * len(named))
            figure, figures = _trial(
                replace(study, options=replace(study.options, method=method, seed=seed)), horizon, findings
            )
            rows.append({"method": name, "seed": seed, **figures})
    frame = pd.DataFrame(rows)
    return frame if per_trial else _statistics(frame, figure)


def _named(methods: Iterable[str | Method] | Mapping[str, str | Method]) -> dict[str, Method]:
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    elif not isinstance(methods, Iterable):
        methods = [methods] if methods else []
    pairs = methods.items() if isinstance(methods, Mapping) else ((method_name(m), m) for m in methods)
    named = {}
    for name, method in pairs:
        if name in named:
            raise InputError(f"--methods has '{name}' twice.")
        named[name] = find_method(with_changes(None, {"method": method}).method)
    if not named:
        raise InputError("--methods names no method. Give some, such as apso,sampso.")
    return named


def _loss_key(horizon: Horizon) -> str:
    return "loss_kwh" if horizon.daily else "loss_kw"


class _TimedSearch(MethodSearch):
    """Notes the time and the solves that the method takes, without those of the planner's checks."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds = 0.0
        self.solves = 0

    def search(self, day: Day, deadline: float) -> Day:
        started = time.perf_counter()
        solves_before = day.simulator.solves
        day = super().search(day, deadline)
        self.seconds += time.perf_counter() - started
        self.solves += day.simulator.solves - solves_before
        return day


def _trial(study: Study, horizon: Horizon, finding_log: FindingLog) -> tuple[str, dict[str, Any]]:
    """Return the summary key on which trials are compared, and one trial's figures. It starts from a fresh circuit."""
    search = _TimedSearch()
    (plan,) = plan_case(study, study.case(horizon), search)
    day = plan.day
    schedule = plan.outcome.schedule
    finding_log.tell([*topology_findings(day.study, schedule.closed[0]), *day.findings, *plan.findings])
    figures = run_figures(day, plan.outcome.run) | reliability_figures(day, schedule.closed)
    name = day.problem.objective.compared_on
    figure = next(key for key in (name, f"{name}_kwh", f"{name}_kw") if key in figures)
    return figure, {key: figures[key] for key in (_loss_key(horizon), "v_min_pu", figure)} | {
        "switch_operations": plan.outcome.operations,
        "feasible": not (limit_breaches(plan, given=True) or plan.order.blockages),
        "unchanged": day.is_unchanged(schedule),
        "evaluations": day.evaluator.evaluations,
        "engine_solves": search.solves,
        "seconds": search.seconds,
    }


def _statistics(trials: pd.DataFrame, figure: str) -> pd.DataFrame:
    best, worst = ("max", "min") if figure == "v_min_pu" else ("min", "max")
    methods = trials.assign(value=trials[figure].where(trials.feasible)).groupby("method", sort=False)
    frame = methods.agg(
        best=("value", best),
        mean=("value", "mean"),
        worst=("value", worst),
        std=("value", "std"),
        trials=("seed", "size"),
        **{count: (count, "sum") for count in ("feasible", "unchanged")},
        **{effort: (effort, "mean") for effort in ("evaluations", "engine_solves", "seconds")},
    )
    frame.insert(0, "figure", figure)
    return frame
