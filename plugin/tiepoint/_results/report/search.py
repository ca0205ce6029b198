"""Builds the sections on how the plan was chosen: alternatives, convergence, the Pareto front and scenarios."""

from typing import Any

import numpy as np

from ..._records.codes import Code
from ..._records.money import WORTH_COLUMNS
from ..._records.reliability import INDEX_COLUMNS
from ..._records.tables import rows_of
from ..._records.wording import counted, listed
from .excerpt import Excerpt
from .figures import (
    ACCENT,
    AS_IS,
    LIMIT,
    PLAN,
    Chart,
    Grid,
    Json,
    Section,
    axis,
    fixed,
    limit_lines,
    line,
    literal,
    numbers,
)
from .timeline import on_day

_MOST_POINTS = 2000
_SAVING_KINDS = ("switching", "vars", "storage", "taps_and_capacitors")


def alternatives(excerpt: Excerpt) -> Section:
    """Return the section on saving against switch operations.

    It has no chart if the study sought no alternatives, or if lower losses come from load that is cut off.
    """
    rows = [row for row in rows_of(excerpt.tables.get("alternatives")) if row["day"] == excerpt.day]
    unit, summary = excerpt.unit, excerpt.summary
    if not rows or excerpt.cut_off:
        useful = (
            summary["switch_operations"] > 2 and not rows and excerpt.provenance["command"] in ("daily", "optimize")
        )
        useful = useful and not excerpt.options.get("outage")
        return Section("alternatives", "", "Run with --alternatives to see what fewer operations would save." * useful)

    def points(name: str, own: list[dict[str, Any]], **style: object) -> Json:
        text = [
            "<br>".join(
                f"{verb.capitalize()} {literal(listed(row[verb].split(), 4))}"
                for verb in ("closes", "opens")
                if row[verb]
            )
            for row in own
        ]
        style = {"mode": "markers", "text": text, "cliponaxis": False, "x": [row["operations"] for row in own]} | style
        hover = f"%{{x}} operations save %{{y:,.1f}} {unit}<br>%{{text}}<extra></extra>"
        return line(name, PLAN, [row["saving_kwh"] for row in own], hovertemplate=hover) | style

    traces = [
        points("Best found", rows, mode="lines+markers"),
        points(
            "Outside limits",
            [r for r in rows if not r["within_limits"]],
            marker={"symbol": "x", "size": 9, "color": LIMIT},
        ),
        points("This plan", [r for r in rows if r["chosen"]], marker={"symbol": "star", "size": 15, "color": ACCENT}),
    ]
    xaxis = axis("Switch operations", zeroline=False) | ({"dtick": 2} if rows[-1]["operations"] <= 24 else {})
    layout = {"xaxis": xaxis, "yaxis": axis(f"Losses saved, {unit}", rangemode="tozero")}
    shares = {kind: summary.get(f"saving_{kind}_{unit.lower()}", 0.0) for kind in _SAVING_KINDS}
    parts = [f"{kind.replace('_', ' ')} {saved:,.1f}" for kind, saved in shares.items() if round(saved, 1)]
    lead = f"The saving by kind of order, in {unit}: {', '.join(parts)}." * (len(parts) > 1)
    lead = " ".join(
        [lead, *(each.text for each in excerpt.findings() if each.code is Code.ALTERNATIVES_SKIPPED)]
    ).strip()
    chart = Chart("Saving against operations" + on_day(excerpt), [trace for trace in traces if trace["x"]], layout, 230)
    return Section("alternatives", "", lead, [chart], [_indices(rows, unit)] if "saifi" in summary else [])


def _indices(rows: list[dict[str, Any]], unit: str) -> Grid:
    """Return the table of each alternative's reliability indices."""
    columns = {"operations": ("Operations", 0), "saving_kwh": (f"Saving, {unit}", 1)} | INDEX_COLUMNS
    columns |= {key: (title, 0) for key, title in WORTH_COLUMNS.items() if key in rows[0]}
    cells = [[fixed(row[key], digits) for key, (_, digits) in columns.items()] for row in rows]
    return Grid(
        "Reliability of each plan, in a year, and any worth", [title for title, _ in columns.values()], cells, 0
    )


def convergence(excerpt: Excerpt) -> Section | None:
    table, summary = excerpt.tables["convergence"], excerpt.summary
    rows = np.flatnonzero((table["day"] == excerpt.day) & np.isfinite(table["objective"]))
    if len(rows) < 2 or excerpt.provenance["command"] in (
        "replay",
        "verify",
        "pareto",
    ):  # neither minimises one objective
        return None
    rows = np.union1d(rows[:: len(rows) // _MOST_POINTS + 1], rows[-1:])
    trace = line("Best so far", PLAN, table["objective"][rows], digits=4, shape="hv", mode="lines+markers")
    trace |= {"x": table["evaluations"][rows].tolist(), "marker": {"size": 5}}
    unit = {"loss": f"Losses, {excerpt.unit}", "total-loss": f"Total losses, {excerpt.unit}", "cost": "Cost"}.get(
        summary["objective"]
    )
    xaxis = axis("Candidates tried", zeroline=False) | ({"dtick": 1} if trace["x"][-1] < 10 else {})
    layout = {"xaxis": xaxis, "yaxis": axis(unit or "Objective"), "showlegend": False}
    lead = f"Method {summary['method']}, objective {summary['objective']}. "
    lead += "The plan is proven optimal." if summary["proven_optimal"] else "The plan is not proven optimal."
    if excerpt.daily and summary["switch_operations"]:
        lead += " The curve includes the price of switching."
    if (np.diff(table["objective"][rows]) > 0).any():
        lead += " It rises where a candidate keeps the limits better at a higher cost."
    return Section(
        "convergence", "Convergence", lead, [Chart("Best candidate so far" + on_day(excerpt), [trace], layout, 240)]
    )


def pareto_front(excerpt: Excerpt) -> Section | None:
    front = excerpt.tables.get("pareto")
    if not front or not len(front["cost"]):
        return None
    order, summary = np.argsort(front["loss_kw"]), excerpt.summary

    def points(name: str, rows: np.ndarray, **style: object) -> Json:
        text = [
            f"Lowest voltage {front['v_min_pu'][k]:.4f} pu<br>Open: "
            + literal(listed(front["open_switches"][k].split(), 8) or "none")
            for k in rows
        ]
        hover = "%{x:,.2f} kW, cost %{y:,.2f}<br>%{text}<extra></extra>"
        return (
            line(name, PLAN, front["cost"][rows], x=numbers(front["loss_kw"][rows]), text=text, hovertemplate=hover)
            | style
        )

    chosen = np.flatnonzero(front["compromise"])
    traces = [
        points("Front", order, mode="lines+markers"),
        points("Best compromise", chosen, mode="markers", marker={"symbol": "star", "size": 17, "color": ACCENT}),
    ]
    if "baseline_cost" in summary:
        as_is = line("As is", AS_IS, [summary["baseline_cost"]], x=[summary["baseline_loss_kw"]], mode="markers")
        traces.append(as_is | {"marker": {"size": 11, "symbol": "square"}})
    lead = f"{counted(len(order), 'plan')} in which neither losses nor cost can fall without the other rising. "
    lead += "The rest of this report describes the best compromise."
    layout = {"xaxis": axis("Losses, kW"), "yaxis": axis("Operating cost an hour")}
    return Section("pareto", "Pareto front", lead, [Chart("Cost against losses", traces, layout, 360)])


def scenario_spread(excerpt: Excerpt) -> Section | None:
    table, summary = excerpt.tables.get("scenarios"), excerpt.summary
    if not table:
        return None
    box = {"type": "box", "boxpoints": "all" if len(table["loss_kwh"]) <= 200 else False, "pointpos": 0, "jitter": 0.6}
    charts, loss = [], "total_loss" if "total_loss_kwh" in table else "loss"  # format 1 has the network's alone
    for column, title, unit in ((f"{loss}_kwh", "Losses in a day", "kWh"), ("v_min_pu", "Lowest voltage", "pu")):
        traces = [
            box | {"name": name, "x": numbers(table[key]), "marker": {"color": colour, "size": 4}}
            for name, colour, key in (("Plan", PLAN, column), ("As is", AS_IS, f"baseline_{column}"))
        ]
        shapes = (
            limit_lines([excerpt.bounds.lowest_pu], [table[column], table[f"baseline_{column}"]], "x")
            if unit == "pu"
            else []
        )
        layout = {"xaxis": axis(unit, showgrid=True), "showlegend": False, "shapes": shapes}
        charts.append(Chart(title, traces, layout, 220))
    lead = (
        f"The plan was made for {summary['scenarios']} scenarios of weather and load, and tried on the "
        f"{summary['fresh_scenarios']} fresh ones shown; a box holds the middle half. Mean losses are "
        f"{summary[f'baseline_{loss}_mean_kwh']:,.1f} kWh as is and "
        f"{summary[f'{loss}_mean_kwh']:,.1f} kWh with the plan. "
        f"The chance that it breaks a given limit or does harm is at most "
        f"{100 * summary['violation_chance_bound']:.1f} %, with 95 % confidence."
    )
    return Section("scenarios", "Spread over scenarios", lead, charts)
