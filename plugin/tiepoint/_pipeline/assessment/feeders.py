"""Each feeder's customers, current, loading and losses, and the feeder that each bus and element is on."""

from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from ..._records.arrays import Bools
from ..._records.feeder import Feeder
from ..._records.log import DayLog, Table
from ..._records.run import Run
from ..._topology.feeders import Feeders
from ..._topology.links import links_of
from ..setup.study import Study
from .extremes import customer_counts

_NAMING_KEYS = ("worst_customer", "highest_customer", "worst_branch", "worst_primary_branch", "worst_primary_bus")
"""The summary keys that name one element."""


def with_feeders(study: Study, day: DayLog) -> DayLog:
    """Return the day with its table `feeders` and, where there are several, with the feeder of everything it names."""
    feeders = study.session.feeders
    day = replace(day, tables=day.tables | {"feeders": _table(study, day)})
    if len(feeders.heads) < 2:
        return day
    feeder_of, summary = _Locator(study.feeder, feeders, study.layout.as_is).feeder_of, day.summary
    named = [summary.get(prefix + key) for key in _NAMING_KEYS for prefix in ("", "baseline_")]
    named += [*summary.get("open_switches", ()), *(operation.switch for operation in day.order)]
    places = {name: feeder_of(name) for name in named if name}
    return replace(day, summary=summary | {"feeder_of": places}, feeder_of=feeder_of)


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
    }


class _Locator:
    """Names the feeder that a bus or element is on as is. In an area, its master stands in where it is on none."""

    def __init__(self, feeder: Feeder, feeders: Feeders, as_is: Bools) -> None:
        self._area = area = feeder.area
        names = np.array([*(head.name for head in feeders.heads), ""], dtype=object)[feeders.of_buses(as_is)]
        if area:
            names = np.where(names == "", np.array([*area.labels, ""], dtype=object)[area.bus_master], names)
        self._of_bus = dict(zip(feeder.buses, names.tolist(), strict=True))
        devices = (*feeder.sources, *feeder.loads, *feeder.generators, *feeder.inverters, *feeder.others)
        self._buses = {device.name: (device.bus,) for device in devices} | {b.name: b.buses for b in feeder.branches}

    def feeder_of(self, name: str) -> str:
        """Return the feeder's name; for a tie between two, as `north / south`."""
        found = dict.fromkeys(filter(None, map(self._of_bus.get, self._buses.get(name, (name,)))))
        if not found and self._area and (master := self._area.master_of(name)) >= 0:
            return self._area.labels[master]
        return " / ".join(found)
