"""Who is worst off in a run, and who is worse off than in another."""

from typing import Any

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.feeder import LIVE_PU, Feeder
from ..._records.notices import Notice, counted_or_named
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
    low, high = (limit.depths_of(run.service_pu) for limit in band[:2])
    steps, at = np.nonzero((np.maximum(low, high) > ROUNDING) & (points.load >= 0))
    outside = np.zeros((len(run.solved), len(feeder.loads)), dtype=bool)
    outside[steps, points.load[at]] = True
    return outside


def customer_counts(feeder: Feeder) -> Floats:
    """Return each load's `NumCust`. It is 1 unless the model says otherwise, and 0 for the likes of street lights."""
    return np.array([load.customers for load in feeder.loads], dtype=float)


def worsened(feeder: Feeder, points: ServicePoints, horizon: Horizon, band: Band, as_is: Run, plan: Run) -> list[str]:
    """Return a clause for each way in which the plan is further outside the bounds than the as-is run."""
    before, after = (violations(band, Figures.of(run)).worst.max(axis=0) for run in (as_is, plan))
    low, high, amps = (limit.bound for limit in band)
    changes = (
        f"the lowest voltage falls from {low - before[0]:.4f} to {low - after[0]:.4f} pu",
        f"the highest voltage rises from {high + before[1]:.4f} to {high + after[1]:.4f} pu",
        f"the highest loading rises from {amps + 100 * before[2]:.1f} to {amps + 100 * after[2]:.1f} %",
    )
    clauses = [text for text, grows in zip(changes, after > np.maximum(before, 0) + _NOTICEABLE, strict=True) if grows]
    customers = customer_counts(feeder)
    outside_before, outside = (loads_outside(feeder, points, run, band) for run in (as_is, plan))
    if (new := np.flatnonzero(outside.any(axis=0) & ~outside_before.any(axis=0))).size:
        loads = counted_or_named([feeder.loads[k].name for k in new])
        clause = f"{low:g}-{high:g} pu is newly broken at {counted(int(customers[new].sum()), 'customer')} ({loads})"
        clauses.append(Notice.of(clause, loads.elements))
    hours_before, hours = (horizon.step_h * (loads @ customers).sum() for loads in (outside_before, outside))
    if horizon.daily and hours > hours_before:
        clauses.append(f"customer-hours outside that band rise from {hours_before:,.0f} to {hours:,.0f}")
    overloaded_before, overloaded = (band[2].depths_of(run.loading_pct.max(axis=0)) > ROUNDING for run in (as_is, plan))
    if (new := np.flatnonzero(overloaded & ~overloaded_before)).size:
        peaks = plan.loading_pct.max(axis=0)
        named = [f"{feeder.branches[feeder.rated[k]].name} at {peaks[k]:.0f} %" for k in new[np.argsort(-peaks[new])]]
        branches = counted_or_named(named)
        clauses.append(Notice.of(f"newly overloaded: {branches}", branches.elements))
    return clauses


def more_wear(summary: dict[str, Any]) -> list[str]:
    """Return a clause each for the taps and the capacitors, if they move much more often than as is."""
    counts = ((kind, summary.get(f"baseline_{kind}_moves", 0), summary.get(f"{kind}_moves", 0)) for kind in _DEVICES)
    return [
        f"{kind} moves rise from {before} to {after} a day"
        for kind, before, after in counts
        if after > max(_WEAR_RATIO * before, before + _WEAR_MOVES)
    ]
