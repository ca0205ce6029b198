"""Each feeder's customers, current, loading and losses, and the feeder that each bus and element is on."""

from math import nan
from typing import Any

import numpy as np

from ..._records.log import DayLog, Table
from ..._records.run import Run
from ..._topology.links import links_of
from ..setup.study import Study
from .extremes import customer_counts

_NAMING_KEYS = ("worst_customer", "highest_customer", "worst_branch", "worst_primary_branch", "worst_primary_bus")
"""The summary keys that name one element."""
_IDLE_AMPS = 0.01


def with_feeders(study: Study, day: DayLog) -> DayLog:
    """Return the day with its table `feeders` and, where there are several, with the feeder of everything it names."""
    table = _table(study, day)
    unbalance = {
        f"{case}head_unbalance_pct": np.fmax.reduce(table[f"{case}unbalance_pct"]) for case in ("", "baseline_")
    }
    day = day.adding({key: float(pct) for key, pct in unbalance.items() if np.isfinite(pct)}, {"feeders": table})
    feeder_of = study.switchgear.feeder_of
    if feeder_of is None:
        return day
    summary = day.summary
    named = [summary.get(prefix + key) for key in _NAMING_KEYS for prefix in ("", "baseline_")]
    named += [
        *summary.get("open_switches", ()),
        *summary.get("switches", ()),
        *(operation.switch for operation in day.order),
    ]
    places = {name: feeder_of(name) for name in named if name}
    return day.adding({"feeder_of": places})


def _table(study: Study, day: DayLog) -> Table:
    """Return a row for each feeder. A spare way out of a substation has one only if the plan uses it."""
    heads, unit = study.session.feeders.heads, "kwh" if day.horizon.daily else "kw"
    table: dict[str, Any] = {
        "day": np.full(len(heads), day.horizon.day),
        "feeder": np.array([head.name for head in heads], dtype=object),
        "head": np.array([", ".join(branch.name for branch in head.branches) for head in heads], dtype=object),
    }
    as_is, plan = (_figures(study, run, day.horizon.step_h, unit) for run in (day.baseline, day.plan))
    for name in plan:
        table |= {f"baseline_{name}": as_is[name], name: plan[name]}
    is_spare = np.array([len(head.branches) > 0 and not head.branches[0].conducts for head in heads])
    return {name: column[~is_spare | (plan["peak_amps"] > 1e-3) | (len(heads) == 1)] for name, column in table.items()}


def _figures(study: Study, run: Run, step_h: float, unit: str) -> dict[str, Any]:
    """Return each feeder's figures. Customers are counted in the step of the highest load."""
    assert run.closed is not None
    feeder, feeders, links = study.feeder, study.session.feeders, links_of(study.feeder)

    def totals(owners: Any, values: Any) -> Any:
        return np.bincount(owners + 1, values, len(feeders.heads) + 1)[1:]

    of_buses = feeders.of_buses(run.closed[run.load_kw.argmax()])
    of_loads = of_buses[[links.bus_index[load.bus] for load in feeder.loads]]
    if run.zone_loss_kw is None:
        loss_kw = run.loss_kw.sum(keepdims=True)
    else:
        by_step = zip(run.closed, np.nan_to_num(run.zone_loss_kw), strict=True)
        loss_kw = sum(totals(feeders.of_zones(closed)[: len(kw)], kw) for closed, kw in by_step)
    amps, loading_pct = [], []
    for head in feeders.heads:
        rated = [branch for branch in head.branches if branch.normal_amps > 0]
        columns = np.searchsorted(feeder.rated, [links.position[branch.name] for branch in rated])
        peaks_pct = run.loading_pct[:, columns].max(axis=0)
        loading_pct.append(max(peaks_pct, default=nan))
        amps.append(max(peaks_pct * [branch.normal_amps / 100 for branch in rated], default=nan))
    return {
        "customers": totals(of_loads, customer_counts(feeder)).astype(int),
        "peak_amps": np.array(amps),
        "loading_pct": np.array(loading_pct),
        f"loss_{unit}": loss_kw * step_h,
    } | _phase_currents(study, run)


def _phase_currents(study: Study, run: Run) -> dict[str, Any]:
    """Return the three currents at each head in the step of its highest, and their unbalance if it has three phases."""
    assert run.head_amps is not None
    heads = study.session.feeders.heads
    amps = run.head_amps[run.head_amps.max(axis=2).argmax(axis=0), np.arange(len(heads))]
    mean = amps.mean(axis=1)
    is_three_phase = [{k for b in head.branches for k in b.node_numbers[0][: b.phases]} >= {1, 2, 3} for head in heads]
    mean = np.where(np.array(is_three_phase) & (mean > _IDLE_AMPS), mean, nan)
    unbalance_pct = 100 * np.abs(amps - mean[:, None]).max(axis=1) / mean
    return {f"phase_{k + 1}_amps": amps[:, k] for k in range(3)} | {"unbalance_pct": unbalance_pct}
