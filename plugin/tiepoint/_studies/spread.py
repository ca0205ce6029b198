"""How a plan fares on scenarios that it was not made for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv

from .._pipeline.assessment.summary import energy_figures
from .._pipeline.setup.day import Day
from .._records.log import Table
from .._records.options import DEFAULT_BOUNDS
from .._search.problem import Outcome

_PERCENTILES = (5, 50, 95)
_CONFIDENCE = 0.95


def scenario_row(day: Day, outcome: Outcome) -> dict[str, Any]:
    """Return one scenario's row of the table `scenarios`.

    `violation` is by the study's own rules. `out_of_range` is by the plain limits, whatever the as-is case does.
    """
    problem = day.problem
    low_pu, high_pu, most_pct = problem.limits.bounds if problem.limits else DEFAULT_BOUNDS
    row: dict[str, Any] = {"violation": not outcome.feasible}
    for prefix, run in (("", outcome.run), ("baseline_", day.baseline)):
        energy = energy_figures(run, problem.horizon)
        figures = {name: energy[name] for name in ("loss_kwh", "total_loss_kwh", "load_kwh")} | {
            "v_min_pu": run.v_min_pu[run.solved].min(),
            "v_max_pu": run.v_max_pu.max(),
            "max_loading_pct": run.loading_pct.max(initial=0.0),
        }
        if problem.objective.prices is not None:
            figures["cost"] = problem.objective.prices.hourly(run).sum() * problem.horizon.step_h
        if not run.converged.all():  # its figures mean nothing
            figures = dict.fromkeys(figures, np.nan)
        inside = low_pu <= figures["v_min_pu"] and figures["v_max_pu"] <= high_pu
        figures["out_of_range"] = not (inside and figures["max_loading_pct"] <= most_pct)
        row |= {prefix + name: value for name, value in figures.items()}
    return row


def spread(rows: Sequence[dict[str, Any]]) -> tuple[dict[str, Any], Table]:
    """Figures for the summary, and the rows as a table."""
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    count, violations = len(rows), int(table["violation"].sum())
    # The one-sided Clopper-Pearson bound: seeing no violation in 30 days does not make the chance zero.
    bound = betaincinv(violations + 1, count - violations, _CONFIDENCE) if violations < count else 1.0
    figures = {"fresh_scenarios": count, "violation_chance": violations / count, "violation_chance_bound": float(bound)}
    solved = ~np.isnan(table["loss_kwh"])
    for prefix in ("", "baseline_"):
        for name in (f"{prefix}loss", f"{prefix}total_loss"):
            kwh = table[f"{name}_kwh"][solved]
            figures |= {f"{name}_mean_kwh": float(kwh.mean()), f"{name}_deviation_kwh": float(kwh.std(ddof=1))}
            figures |= {f"{name}_p{p}_kwh": float(np.percentile(kwh, p)) for p in _PERCENTILES}
        figures[f"{prefix}out_of_range_chance"] = float(table[f"{prefix}out_of_range"].mean())
    return figures, table
