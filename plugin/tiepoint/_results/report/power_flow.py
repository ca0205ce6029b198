"""Builds the report's sections on losses, voltage and loading."""

from collections import defaultdict

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..._records.arrays import Bools, Ints
from .excerpt import Excerpt
from .figures import (
    AS_IS,
    PALE_PLAN,
    PLAN,
    Chart,
    Json,
    Section,
    axis,
    bars,
    cases,
    limit_lines,
    line,
    literal,
    numbers,
    row_axis,
)
from .network import Network
from .placement import graph_of
from .timeline import daily_lines, day_chart, days_chart, on_day, step_line

_MOST_BRANCHES = 8


def losses(excerpt: Excerpt) -> Section:
    before_kw, after_kw = (c.series["loss_kw"] + c.series.get("storage_loss_kw", 0) for _, _, c in cases(excerpt))
    total = excerpt.energy("total_loss") is not None
    title = "Total losses" if total else "Network losses"
    if not excerpt.daily:
        trace = bars("Losses", PLAN, [before_kw[0], after_kw[0]], digits=2)
        trace |= {"marker": {"color": [AS_IS, PLAN]}, "texttemplate": "%{x:,.2f} kW", "textfont": {"color": "white"}}
        layout = {"xaxis": axis("kW"), "yaxis": row_axis(["As is", "Plan"]), "showlegend": False}
        return Section("losses", "Losses", "", [Chart(title, [trace], layout, 150)])
    charts = []
    if excerpt.days > 1:
        yaxis = axis("kWh", rangemode="tozero")
        charts.append(
            days_chart(excerpt, f"{title} each day", daily_lines(excerpt, "total_" * total + "loss_kwh"), yaxis)
        )
    traces = [
        step_line(excerpt, "As is", AS_IS, before_kw),
        step_line(excerpt, "Plan", PLAN, after_kw, fill="tonexty", fillcolor=PALE_PLAN),
    ]
    charts.append(day_chart(excerpt, f"{title} by time of day", traces, axis("kW", rangemode="tozero")))
    lead = (
        f"Losses peak at {np.nanmax(before_kw):,.1f} kW ({excerpt.clock(int(np.nanargmax(before_kw)))}) as is, and at "
        f"{np.nanmax(after_kw):,.1f} kW ({excerpt.clock(int(np.nanargmax(after_kw)))}) with the plan."
    )
    return Section("losses", "Losses", lead if excerpt.days == 1 else "", charts)


def voltage(excerpt: Excerpt, network: Network) -> Section:
    charts, limits = [], [excerpt.bounds.lowest_pu, excerpt.bounds.highest_pu]
    extremes = (("v_min_pu", ", lowest"), ("v_max_pu", ", highest"))
    if excerpt.days > 1:
        traces = [t for key, suffix in extremes for t in daily_lines(excerpt, key, suffix, digits=4)]
        shapes = limit_lines(limits, [trace["y"] for trace in traces])
        charts.append(days_chart(excerpt, "Envelope each day", traces, axis("pu"), shapes=shapes))
    if excerpt.daily:
        traces = [
            step_line(excerpt, name + suffix, colour, case.series[key], digits=4, showlegend=False, legendgroup=name)
            for name, colour, case in cases(excerpt)
            for key, suffix in extremes
        ]
        traces[-1] |= {"fill": "tonexty", "fillcolor": PALE_PLAN}
        shapes = limit_lines(limits, [trace["y"] for trace in traces])
        traces += [line(name, colour, [np.nan], legendgroup=name) for name, colour, _ in cases(excerpt)]
        charts.append(day_chart(excerpt, "Envelope: lowest and highest", traces, axis("pu"), shapes=shapes))
    lead = f"The limits are {limits[0]:g} to {limits[1]:g} pu. Neutrals and nodes without supply are left out."
    charts += [_profile(excerpt, network)] if len(network.ends) else []
    return Section("voltage", "Voltage", lead, charts)


def _profile(excerpt: Excerpt, network: Network) -> Chart:
    """Return the chart of voltage against distance, which is counted in branches since a result has no lengths."""
    step, traces, shown = excerpt.frames[excerpt.worst_frame], [], [1.0]
    for name, colour, case in cases(excerpt):
        bus_pu = case.bus_pu[excerpt.worst_frame]
        graph = graph_of(network.ends[network.closed(case, step)], len(bus_pu))
        hops, parent, _ = dijkstra(graph, indices=network.sources, min_only=True, return_predecessors=True)
        is_judged = np.isfinite(bus_pu)
        parent = _judged_parents(parent, is_judged)
        fed = np.flatnonzero((parent >= 0) & is_judged)
        path = _one_stroke(parent, fed)
        trace = line(name, colour, np.append(bus_pu, np.nan)[path], digits=4, x=numbers(np.append(hops, np.nan)[path]))
        trace["line"] |= {"width": 1.8 if len(bus_pu) < 500 else 0.9, "simplify": False}
        trace["text"] = [literal(network.bus_names[bus]) if bus >= 0 else "" for bus in path]
        traces.append(trace | {"hovertemplate": "Bus %{text}: %{y:.4f} pu"})
        shown += bus_pu[fed].tolist()
    at = f" at {excerpt.clock(step)}{on_day(excerpt)}" if excerpt.daily else ""
    unit = "pu, as the limits judge it" if excerpt.has_judged_voltages else "pu to ground"
    layout = {"xaxis": axis("Branches from the source"), "yaxis": axis(unit)}
    return Chart(
        f"Profile{at}",
        traces,
        layout | {"shapes": limit_lines([excerpt.bounds.lowest_pu, excerpt.bounds.highest_pu], shown)},
    )


def _judged_parents(parent: Ints, is_judged: Bools) -> Ints:
    """Return the nearest bus towards the source that has a voltage to show, or else the source's own."""
    while True:
        is_passed = (parent >= 0) & ~is_judged[parent.clip(min=0)] & (parent[parent.clip(min=0)] >= 0)
        if not is_passed.any():
            return parent
        parent = np.where(is_passed, parent[parent.clip(min=0)], parent)


def _one_stroke(parent: Ints, fed: Ints) -> list[int]:
    """Return a walk along every branch of each tree and back, with -1 between trees.

    It is drawn as one line, since a browser is slow at thousands of separate strokes.
    """
    children = defaultdict[int, list[int]](list)
    for bus in fed.tolist():
        children[int(parent[bus])].append(bus)
    path = []
    for root in sorted(set(children) - set(fed.tolist())):
        way = [root]
        while way:
            path.append(way[-1])
            if children[way[-1]]:
                way.append(children[way[-1]].pop())
            else:
                way.pop()
        path.append(-1)
    return path


def loading(excerpt: Excerpt) -> Section | None:
    peak_pct = np.maximum(excerpt.baseline.peak_loading_pct, excerpt.plan.peak_loading_pct)
    if not peak_pct.any():
        return None
    charts, limit, unit = [], excerpt.bounds.loading_pct, "% of normal amps"
    shapes, yaxis = limit_lines([limit], [0, peak_pct.max()]), axis(unit, rangemode="tozero")
    if excerpt.days > 1:
        traces = daily_lines(excerpt, "max_loading_pct", digits=1)
        charts.append(days_chart(excerpt, "Highest loading each day", traces, yaxis, shapes=shapes))
    if excerpt.daily:
        traces = [
            step_line(excerpt, name, colour, case.series["max_loading_pct"], digits=1)
            for name, colour, case in cases(excerpt)
        ]
        charts.append(day_chart(excerpt, "Highest loading of any branch", traces, yaxis, shapes=shapes))
    top = np.argsort(-peak_pct, kind="stable")[:_MOST_BRANCHES]
    layout: Json = {
        "xaxis": axis(unit),
        "yaxis": row_axis(excerpt.tables["branches"]["name"][top]),
        "hovermode": "y unified",
    }
    layout["shapes"] = limit_lines([limit], [0, peak_pct.max()], "x")
    traces = [bars(name, colour, case.peak_loading_pct[top]) for name, colour, case in cases(excerpt)]
    title = f"Most loaded branches{', each at its peak' if excerpt.daily else ''}{on_day(excerpt)}"
    before, after = (int((case.peak_loading_pct > limit).sum()) for _, _, case in cases(excerpt))
    lead = f"Branches above {limit:g} {unit}{on_day(excerpt, ' on')}: {before:,} as is, {after:,} with the plan."
    return Section("loading", "Loading", lead, [*charts, Chart(title, traces, layout)])
