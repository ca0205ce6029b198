"""Builds the report's sections on batteries and inverters."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._records.arrays import Floats
from ..._records.wording import counted
from .excerpt import Excerpt
from .figures import AS_IS, PLAN, UNIT_COLOURS, Chart, Json, Section, axis, bars, cases, row_axis
from .timeline import day_chart, step_end_line, step_line

_MOST_BARS = 10
_IDLE_KVAR = 0.05


def batteries(excerpt: Excerpt) -> Section | None:
    units = excerpt.tables["storage"]
    if not len(names := units["name"]):
        return None
    power_kw, stored_kwh = ([c.series[key] for _, _, c in cases(excerpt)] for key in ("storage_kw", "stored_kwh"))
    lead = f"{counted(len(names), 'unit')}, rated {units['kw'].sum():,.0f} kW and {units['kwh'].sum():,.0f} kWh. "
    lead += "Positive power is discharge into the grid."
    if not excerpt.daily:
        charts = [_unit_bars("Power", "kW", names, power_kw), _unit_bars("Stored energy", "kWh", names, stored_kwh)]
        return Section("batteries", "Batteries", lead, charts)
    power, energy = (
        _totals(partial(draw, excerpt), *values)
        + (_each(partial(draw, excerpt), names, values[1]) if len(names) > 1 else [])
        for draw, values in ((step_line, power_kw), (step_end_line, stored_kwh))
    )
    charts = [
        day_chart(excerpt, "Power", power, axis("kW", rangemode="tozero")),
        day_chart(excerpt, "Stored energy", energy, axis("kWh", rangemode="tozero")),
    ]
    return Section("batteries", "Batteries", lead, charts)


def inverter_vars(excerpt: Excerpt) -> Section | None:
    names = [*excerpt.tables["pv"]["name"], *excerpt.tables["storage"]["name"]]
    kvar = [np.hstack([case.series["pv_kvar"], case.series["storage_kvar"]]) for _, _, case in cases(excerpt)]
    if np.abs(np.nan_to_num(kvar)).max(initial=0.0) < _IDLE_KVAR:
        return None
    lead = f"{counted(len(names), 'PV or battery inverter')}. Positive kvar goes into the grid, as from a capacitor."
    if not excerpt.daily:
        return Section("vars", "Inverter vars", lead, [_unit_bars("By inverter", "kvar", names, kvar)])
    draw = partial(step_line, excerpt)
    charts = [day_chart(excerpt, "All inverters together", _totals(draw, *kvar), axis("kvar"))]
    active = np.flatnonzero(np.abs(np.nan_to_num(kvar[1])).max(axis=0) >= _IDLE_KVAR)
    if len(names) > 1 and len(active):
        which = "by inverter" if len(active) <= len(UNIT_COLOURS) else f"the {len(UNIT_COLOURS)} most active inverters"
        traces = _each(draw, [names[k] for k in active], kvar[1][:, active])
        charts.append(day_chart(excerpt, f"Plan, {which}", traces, axis("kvar"), showlegend=True))
    return Section("vars", "Inverter vars", lead, charts)


def _most_active(values: Floats, most: int) -> list[int]:
    return sorted(np.argsort(-np.nansum(np.abs(values), axis=0), kind="stable")[:most].tolist())


def _totals(draw: Callable[..., Json], before: Floats, after: Floats) -> list[Json]:
    return [draw("As is", AS_IS, before.sum(axis=1)), draw("Plan", PLAN, after.sum(axis=1))]


def _each(draw: Callable[..., Json], names: Sequence[str], values: Floats) -> list[Json]:
    units = zip(_most_active(values, len(UNIT_COLOURS)), UNIT_COLOURS, strict=False)
    traces = [draw(names[unit], colour, values[:, unit]) for unit, colour in units]
    return [trace | {"line": trace["line"] | {"width": 1.4}} for trace in traces]


def _unit_bars(title: str, unit: str, names: Sequence[str], values: list[Floats]) -> Chart:
    top = _most_active(np.vstack(values), _MOST_BARS)
    traces = [bars("As is", AS_IS, values[0][0, top]), bars("Plan", PLAN, values[1][0, top])]
    layout = {"xaxis": axis(unit), "yaxis": row_axis([names[k] for k in top]), "hovermode": "y unified"}
    title += f", the {len(top)} largest" if len(top) < len(names) else ""
    return Chart(title, traces, layout, 110 + 28 * len(top))
