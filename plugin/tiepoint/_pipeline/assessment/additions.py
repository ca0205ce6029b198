"""Says what the elements of `--add` do to the feeder. Do no harm cannot, since they are part of its "as is"."""

from dataclasses import replace

import numpy as np

from ..._opendss.solving.preamble import Setup
from ..._records.codes import Code
from ..._records.errors import FeederError
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.options import Bounds
from ..._records.run import Run
from ..._records.wording import listed
from ..._search.limits import SLACK_LOADING, SLACK_PU, bounds_of
from ..setup.baseline import solve_as_is
from ..setup.conditions import chosen_moment, with_shapes
from ..setup.day import Day
from ..setup.measured import without_additions


def addition_findings(day: Day, plan: Run) -> list[Finding]:
    """Return a danger if the added elements take the feeder outside a bound, and the plan leaves it there."""
    study, bounds = day.study, bounds_of(day.study.options)
    if not study.options.add or study.options.ignore_limits:
        return []
    seen = (lambda run: run) if day.limits is None or day.limits.emergency else day.limits.rerated
    with_them, planned = seen(day.baseline), seen(plan)
    if _is_within(with_them, bounds) or _is_within(planned, bounds):
        return []
    try:
        feeder, before = _run_without(day)
    except FeederError:  # the added files mend the model
        return []

    clauses, elements = [], []
    old_pct = dict(zip(_rated_names(feeder), before.loading_pct.max(axis=0).tolist(), strict=True))
    now_pct = np.minimum(with_them.loading_pct.max(axis=0), planned.loading_pct.max(axis=0))
    names = _rated_names(study.feeder)
    for k in np.argsort(-now_pct)[: int((now_pct > bounds.loading_pct).sum())].tolist():
        if now_pct[k] > SLACK_LOADING * old_pct.get(names[k], 0.0):
            clauses.append(f"{names[k]} from {old_pct.get(names[k], 0.0):.0f} to {now_pct[k]:.0f} %")
            elements.append(names[k])
    lowest_pu, was_pu = max(_lowest_pu(with_them), _lowest_pu(planned)), _lowest_pu(before)
    if lowest_pu < min(bounds.lowest_pu, was_pu - SLACK_PU):
        clauses.insert(0, f"the lowest voltage from {was_pu:.3f} to {lowest_pu:.3f} pu")
    highest_pu, was_pu = min(with_them.v_max_pu.max(), planned.v_max_pu.max()), before.v_max_pu.max()
    if highest_pu > max(bounds.highest_pu, was_pu + SLACK_PU):
        clauses.insert(0, f"the highest voltage from {was_pu:.3f} to {highest_pu:.3f} pu")
    if not clauses:
        return []
    text = (
        f"The elements of --add take {listed(clauses, 4)}, and the plan does not mend that. To plan for it, give "
        "--max-loading, --v-min or --v-max."
    )
    return [Finding(Code.ADDITION_DOES_HARM, text, tuple(elements))]


def _run_without(day: Day) -> tuple[Feeder, Run]:
    """Solve the day as the feeder stands without the added elements."""
    with without_additions(day.study) as bare:
        horizon = day.problem.horizon
        moment = None if horizon.daily else chosen_moment(day.study)
        setup = Setup(horizon=moment or horizon, start=bare.feeder.loaded_state, load_mult=day.study.options.load_mult)
        if setup.horizon.daily:
            setup = with_shapes(replace(bare, options=day.study.options), setup, day.columns)[0]
        return bare.feeder, solve_as_is(bare, setup, [])[1]


def _rated_names(feeder: Feeder) -> list[str]:
    return [feeder.branches[k].name for k in feeder.rated.tolist()]


def _lowest_pu(run: Run) -> float:
    return float(run.v_min_pu[run.solved].min())


def _is_within(run: Run, bounds: Bounds) -> bool:
    return bool(
        _lowest_pu(run) >= bounds.lowest_pu
        and run.v_max_pu.max() <= bounds.highest_pu
        and run.loading_pct.max(initial=0.0) <= bounds.loading_pct
    )
