"""Several methods, many trials each, on one feeder."""

import numbers
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from .._pipeline.assessment.summary import run_figures
from .._pipeline.messages import Notices, show_progress
from .._pipeline.planning.choice import confirm, search_day
from .._pipeline.runner import horizons
from .._pipeline.setup.day import prepare_day
from .._pipeline.setup.study import Study, open_study
from .._records.errors import InputError
from .._records.options import FeederSource, Options, method_name, with_changes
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
    **settings: Any,
) -> pd.DataFrame:
    """A row a method: the `best`, `mean`, `worst` and `std` of its trials that meet the limits, and its mean effort.

    `methods` are names or functions of a `Search`; a mapping also labels them. Trial k gives what `optimize`, or
    `daily`, gives with seed `seed + k`. The column `figure` names what is compared: the objective's own
    figure where the summary has one, else the losses. `unchanged` counts the trials that found nothing better than
    the feeder as it stands. With `per_trial` there is a row a trial instead. Other arguments are those of `optimize`.
    """
    options, named = with_changes(options, settings), _named(methods)
    if isinstance(trials, bool) or not isinstance(trials, numbers.Integral) or trials < 1:
        raise InputError(f"--trials must be a whole number of at least 1, not {trials!r}.")
    if "method" in settings:
        raise InputError("A comparison takes `methods`, not `method`.")
    option_notices = check_options("compare", options, daily=daily, methods=list(named))
    (horizon,) = horizons(options, daily=daily)
    rows, notices = list[dict[str, Any]](), Notices()
    with open_study(feeder, options) as study:
        notices.tell([*option_notices, *study.notices])
        figure = _figure(study, horizon)
        # The methods take turns, so that a refusal comes early and a busy spell slows them all alike.
        for seed, (name, method) in product(range(options.seed, options.seed + trials), named.items()):
            show_progress("trials", len(rows), trials * len(named))
            figures = _trial(study, horizon, replace(options, method=method, seed=seed), figure, notices)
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
        named[name] = find_method(Options(method=method).method)
    if not named:
        raise InputError("--methods names no method. Give some, such as apso,sampso.")
    return named


def _loss_key(horizon: Horizon) -> str:
    return "loss_kwh" if horizon.daily else "loss_kw"


def _figure(study: Study, horizon: Horizon) -> str:
    """The summary key on which trials are compared."""
    source, loss = "source_kwh" if horizon.daily else "source_kw", _loss_key(horizon)
    return {
        "total-loss": f"total_{loss}" if study.feeder.storage else loss,
        "energy": source,
        "peak": "peak_source_kw" if horizon.daily else source,
        "violations": "customer_hours_outside" if horizon.daily else "customers_outside",
        "voltage": "v_min_pu",
        "cost": "cost",
    }.get(study.options.objective, loss)


def _trial(study: Study, horizon: Horizon, options: Options, figure: str, notices: Notices) -> dict[str, Any]:
    """A new day starts from a fresh circuit and an empty memory, so no trial gains from an earlier one."""
    day = prepare_day(study, horizon)
    started, solves = time.perf_counter(), day.simulator.solves
    search_day(day, options)
    seconds, solves = time.perf_counter() - started, day.simulator.solves - solves
    outcome, _ = confirm(day)
    notices.tell(day.notices)
    problem, run = day.problem, outcome.run
    figures = run_figures(day, run)
    return {key: figures[key] for key in (_loss_key(horizon), "v_min_pu", figure)} | {
        "switch_operations": outcome.operations,
        "feasible": not (
            problem.limits and problem.limits.breaches(study.feeder, study.session.points, run, hard=True)
        ),
        "unchanged": day.is_unchanged(outcome.schedule),
        "evaluations": problem.evaluations,
        "engine_solves": solves,
        "seconds": seconds,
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
