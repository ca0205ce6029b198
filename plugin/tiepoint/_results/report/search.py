"""The sections on how the plan was chosen: convergence, the Pareto front and the scenarios."""

import numpy as np

from ..._records.wording import counted, listed
from .excerpt import Excerpt
from .figures import ACCENT, AS_IS, PLAN, Chart, Json, Section, axis, limit_lines, line, literal, numbers
from .timeline import on_day

_MOST_POINTS = 2000


def convergence(excerpt: Excerpt) -> Section | None:
    table, summary = excerpt.tables["convergence"], excerpt.summary
    rows = np.flatnonzero((table["day"] == excerpt.day) & np.isfinite(table["objective"]))
    if len(rows) < 2 or excerpt.provenance["command"] in ("replay", "pareto"):  # neither minimises one objective
        return None
    rows = np.union1d(rows[:: len(rows) // _MOST_POINTS + 1], rows[-1:])
    trace = line("Best so far", PLAN, table["objective"][rows], digits=4, shape="hv", mode="lines+markers")
    trace |= {"x": table["evaluations"][rows].tolist(), "marker": {"size": 5}}
    unit = {"loss": "Losses, kWh" if excerpt.daily else "Losses, kW", "cost": "Cost"}.get(summary["objective"])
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
    charts = []
    for column, title, unit in (("loss_kwh", "Losses in a day", "kWh"), ("v_min_pu", "Lowest voltage", "pu")):
        traces = [
            box | {"name": name, "x": numbers(table[key]), "marker": {"color": colour, "size": 4}}
            for name, colour, key in (("Plan", PLAN, column), ("As is", AS_IS, f"baseline_{column}"))
        ]
        shapes = (
            limit_lines(excerpt.bounds[:1], [table[column], table[f"baseline_{column}"]], "x") if unit == "pu" else []
        )
        layout = {"xaxis": axis(unit, showgrid=True), "showlegend": False, "shapes": shapes}
        charts.append(Chart(title, traces, layout, 220))
    lead = (
        f"The plan was made for {summary['scenarios']} scenarios of weather and load, and tried on the "
        f"{summary['fresh_scenarios']} fresh ones shown; a box holds the middle half. Mean losses are "
        f"{summary['baseline_loss_mean_kwh']:,.1f} kWh as is and {summary['loss_mean_kwh']:,.1f} kWh with the plan. "
        f"The chance that it breaks a given limit or does harm is at most "
        f"{100 * summary['violation_chance_bound']:.1f} %, with 95 % confidence."
    )
    return Section("scenarios", "Spread over scenarios", lead, charts)
