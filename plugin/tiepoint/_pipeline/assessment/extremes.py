"""Who is worst off in a run, and who is worse off than in another."""

from typing import Any, NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.feeder import LIVE_PU, Feeder
from ..._records.findings import counted_or_named
from ..._records.run import Run
from ..._records.schedule import Horizon
from ..._records.service import ServicePoints
from ..._records.wording import counted
from ..._search.figures import Figures
from ..._search.limits import ROUNDING, Band, violations
from ..._topology.primary import primary_branches, primary_points

_NOTICEABLE = (1e-4, 1e-4, 1e-3)
"""By how much, in pu of voltage or of rated amps, the worst violation must grow to be mentioned."""
_DEVICES = ("tap", "capacitor")
_WEAR_RATIO, _WEAR_MOVES = 1.25, 3
"""Any change of load shifts a few moves; a rise past both of these is worth a planner's notice."""


class Worsening(NamedTuple):
    """A clause on one way in which a plan is worse than as is. The other fields are those of a `Finding`."""

    clause: str
    elements: tuple[str, ...] = ()
    unlisted: tuple[str, ...] = ()


def worst_off(feeder: Feeder, points: ServicePoints, run: Run) -> dict[str, Any]:
    """Return summary keys for the customers with the lowest and the highest voltage, and the most loaded branch."""
    found: dict[str, Any] = {}
    at_loads = np.flatnonzero(points.load >= 0)
    pu = run.service_pu[:, at_loads]
    if (pu > LIVE_PU).any():
        lowest, highest = np.where(pu > LIVE_PU, pu, np.inf).min(axis=0), pu.max(axis=0)
        found["worst_customer"] = points.names[at_loads[lowest.argmin()]]
        found["worst_customer_pu"] = float(lowest.min())
        found["highest_customer"] = points.names[at_loads[highest.argmax()]]
        found["highest_customer_pu"] = float(highest.max())
    if run.loading_pct.any():
        found["worst_branch"] = feeder.branches[feeder.rated[run.loading_pct.max(axis=0).argmax()]].name
    return found


def worst_on_primary(feeder: Feeder, points: ServicePoints, run: Run) -> dict[str, Any]:
    """Return summary keys for the lowest and highest voltage and the most loaded branch above 1 kV."""
    found: dict[str, Any] = {}
    at = np.flatnonzero(primary_points(feeder, points))
    if (live := (pu := run.service_pu[:, at]) > LIVE_PU).any():
        lowest = np.where(live, pu, np.inf).min(axis=0)
        found["worst_primary_bus"] = feeder.buses[feeder.node_bus[points.nodes[0, at[lowest.argmin()]]]]
        found["primary_v_min_pu"], found["primary_v_max_pu"] = float(lowest.min()), float(pu.max())
    if (peak_pct := run.loading_pct.max(axis=0) * primary_branches(feeder)).any():
        found["worst_primary_branch"] = feeder.branches[feeder.rated[peak_pct.argmax()]].name
        found["primary_max_loading_pct"] = float(peak_pct.max())
    return found


def loads_outside(feeder: Feeder, points: ServicePoints, run: Run, band: Band) -> Bools:
    """Return, by step and load, whether any of the load's phases is outside the voltage bounds."""
    low, high = (limit.depths_of(run.service_pu) for limit in (band.lowest, band.highest))
    steps, at = np.nonzero((np.maximum(low, high) > ROUNDING) & (points.load >= 0))
    outside = np.zeros((len(run.solved), len(feeder.loads)), dtype=bool)
    outside[steps, points.load[at]] = True
    return outside


def customer_counts(feeder: Feeder) -> Floats:
    """Return each load's `NumCust`. It is 1 unless the model says otherwise, and 0 for the likes of street lights."""
    return np.array([load.customers for load in feeder.loads], dtype=float)


def worsened(
    feeder: Feeder, points: ServicePoints, horizon: Horizon, band: Band, as_is: Run, plan: Run
) -> list[Worsening]:
    """Return a clause for each way in which the plan is further outside the bounds than the as-is run."""
    before, after = (violations(band, Figures.of(run)).worst.max(axis=0) for run in (as_is, plan))
    low, high, amps = (limit.bound for limit in band)
    changes = (
        f"the lowest voltage falls from {low - before[0]:.4f} to {low - after[0]:.4f} pu",
        f"the highest voltage rises from {high + before[1]:.4f} to {high + after[1]:.4f} pu",
        f"the highest loading rises from {amps + 100 * before[2]:.1f} to {amps + 100 * after[2]:.1f} %",
    )
    grows = after > np.maximum(before, 0) + _NOTICEABLE
    found = [Worsening(changes[k]) for k in np.flatnonzero(grows)]

    customers = customer_counts(feeder)
    outside_before = loads_outside(feeder, points, as_is, band)
    outside = loads_outside(feeder, points, plan, band)
    newly_outside = np.flatnonzero(outside.any(axis=0) & ~outside_before.any(axis=0))
    if newly_outside.size:
        loads = tuple(feeder.loads[k].name for k in newly_outside)
        phrase, unlisted = counted_or_named(loads)
        count = counted(int(customers[newly_outside].sum()), "customer")
        found.append(Worsening(f"{low:g}-{high:g} pu is newly broken at {count} ({phrase})", loads, unlisted))
    hours_before = horizon.step_h * (outside_before @ customers).sum()
    hours = horizon.step_h * (outside @ customers).sum()
    if horizon.daily and hours > hours_before:
        found.append(Worsening(f"customer-hours outside that band rise from {hours_before:,.0f} to {hours:,.0f}"))

    peak_pct = plan.loading_pct.max(axis=0)
    overloaded_before = band.loading.depths_of(as_is.loading_pct.max(axis=0)) > ROUNDING
    newly_overloaded = np.flatnonzero((band.loading.depths_of(peak_pct) > ROUNDING) & ~overloaded_before)
    if newly_overloaded.size:
        worst_first = newly_overloaded[np.argsort(-peak_pct[newly_overloaded])]
        branches = {feeder.branches[feeder.rated[k]].name: peak_pct[k] for k in worst_first}
        phrase, unlisted = counted_or_named([f"{name} at {pct:.0f} %" for name, pct in branches.items()])
        found.append(Worsening(f"newly overloaded: {phrase}", tuple(branches), unlisted))
    return found


def more_wear(summary: dict[str, Any]) -> list[Worsening]:
    """Return a clause each for the taps and the capacitors, if they move much more often than as is."""
    counts = ((kind, summary.get(f"baseline_{kind}_moves", 0), summary.get(f"{kind}_moves", 0)) for kind in _DEVICES)
    return [
        Worsening(f"{kind} moves rise from {before} to {after} a day")
        for kind, before, after in counts
        if after > max(_WEAR_RATIO * before, before + _WEAR_MOVES)
    ]
