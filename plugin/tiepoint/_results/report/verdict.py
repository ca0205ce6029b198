"""Builds the top of the report: whether the plan is worth carrying out, what it takes, and what gets worse."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..._records.findings import Finding
from ..._records.tables import rows_of
from ..._records.wording import counted, listed
from ..schema import SETPOINTS
from . import wording
from .briefing import briefing
from .excerpt import Excerpt
from .figures import Tile
from .wording import SAME_PCT, change_pct
from .worth import worth_tile

_LINE_LETTERS = 130
"""A longer list of open switches is left to the map and the switching order."""
_MOST_TIMES, _MOST_NAMES = 5, 8
_UNITS = {"storage": "battery unit", "pv": "PV unit", "generators": "generator"}


class Verdict(NamedTuple):
    """The texts at the top of a report."""

    headline: str
    remarks: list[str]
    tiles: list[Tile]
    actions: list[tuple[str, str]]
    """The things to do, each as when and what."""
    cautions: list[Finding]
    facts: list[str]
    notices: list[str]
    """The notices that are not among the cautions."""
    figures: list[tuple[str, str, str, str]]
    """The rows of the table of figures: a title, the as-is value, the plan's and the change."""


def verdict(excerpt: Excerpt) -> Verdict:
    brief = briefing(excerpt)
    tiles = [
        _saving(excerpt),
        _bought(excerpt),
        worth_tile(excerpt),
        wording.money(excerpt),
        _operations(excerpt),
        brief.limits,
    ]
    return Verdict(
        headline=brief.headline,
        remarks=[
            *brief.worth,
            " ".join(wording.energy_sentences(excerpt) + wording.prerequisites(excerpt)),
            *wording.conditions(excerpt),
            *_remarks(excerpt),
        ],
        tiles=[tile for tile in (_relief(excerpt), *tiles) if tile],
        actions=_actions(excerpt),
        cautions=brief.cautions,
        facts=wording.worst_off(excerpt) + wording.moved(excerpt) + wording.reliability(excerpt),
        notices=[finding.text for finding in brief.notices],
        figures=[
            (
                title,
                f"{before:,.{n}f}",
                f"{after:,.{n}f}",
                f"{after - before:+,.{n}f}" if round(after - before, n) else "0",
            )
            for title, _, before, after, n in wording.figures(excerpt)
        ],
    )


def _relief(excerpt: Excerpt) -> Tile | None:
    """Return the loading that the plan was made to lower, if that was its objective."""
    if (pair := wording.relieved_loading(excerpt)) is None:
        return None
    (before, after), note = pair, "where switching can change it"
    tone = "warn" if after > excerpt.bounds.loading_pct else "good" * (after < before - SAME_PCT)
    return Tile("Highest loading", f"{after:.0f} %", f"from {before:.0f} %, {note}", tone)


def _saving(excerpt: Excerpt) -> Tile:
    (before, after), unit, summary = excerpt.losses, excerpt.unit, excerpt.summary
    if cut_off := excerpt.cut_off:
        return Tile("Without supply", f"{summary['unsupplied_kw']:,.0f} kW", counted(len(cut_off), "load"), "bad")
    amount, note = f"{abs(after - before):,.1f} {unit}", f"losses from {before:,.1f} to {after:,.1f}"
    if abs(change_pct(before, after)) < SAME_PCT:
        return Tile("Saving", "None", f"losses stay at {after:,.1f} {unit}")
    if after > before:
        return Tile("Added losses", amount, note, "warn")
    return Tile("Saving", amount, note, "good") if summary["feasible"] else Tile("Lower losses", amount, note)


def _bought(excerpt: Excerpt) -> Tile | None:
    if (pair := excerpt.energy("source")) is None or excerpt.cut_off:
        return None
    change, unit = round(pair[1] - pair[0], 1), excerpt.unit
    value = f"{change:+,.1f} {unit}" if change else "The same"
    return Tile(
        f"{'Energy' if excerpt.daily else 'Power'} bought", value, f"from {pair[0]:,.0f} to {pair[1]:,.0f} {unit}"
    )


def _operations(excerpt: Excerpt) -> Tile:
    order, count = excerpt.tables["switching_order"], excerpt.summary["switch_operations"]
    flagged = sum(bool(row["flag"]) for row in (*rows_of(order), *excerpt.outage_return))
    note = f"on {counted(len(set(order['switch'])), 'switch')}, {f'{flagged:,}' if flagged else 'none'} flagged"
    if paralleling := sum(bool(row.get("joins_sources")) for row in (*rows_of(order), *excerpt.outage_return)):
        note += f"; sources are paralleled in {paralleling:,}"
    return Tile(
        "Switch operations",
        f"{count:,}",
        note if count else "no switch moves",
        "warn" if flagged or paralleling else "",
    )


def _remarks(excerpt: Excerpt) -> list[str]:
    summary, remarks = excerpt.summary, []
    opens_loops = excerpt.plan.series["closed"][0].sum() < excerpt.tables["switches"]["closed_as_is"].sum()
    if opens_loops and change_pct(*excerpt.losses) >= SAME_PCT and not excerpt.options.get("outage"):
        remarks.append(
            "As given the feeder is meshed. The plan makes it radial, and a radial feeder usually loses more."
        )
    if summary.get("pareto_points"):
        costs = f"{summary['baseline_cost']:,.2f} to {summary['cost']:,.2f}"
        remarks.append(f"It is the best compromise between losses and cost, and takes the cost from {costs} an hour.")
    elif summary["objective"] not in ("loss", "total-loss") and summary["method"] != "replay":
        remarks.append(f"The objective was {summary['objective']}, not losses alone.")
    if "violation_chance" in summary:
        remarks.append(
            f"These figures are for the forecast. The plan breaks a given limit or does harm in "
            f"{100 * summary['violation_chance']:.0f} % of {summary['fresh_scenarios']} scenarios it was not made for."
        )
    if excerpt.days > 1:
        remarks.append(f"Details are for day {excerpt.day}{excerpt.why_this_day}.")
    return remarks


def _phrase(row: dict[str, Any]) -> str:
    return f"{row['action']} {row['switch']}" + (" if it has tripped" if row["action"] == "reclose" else "")


def _sequence(rows: Iterable[dict[str, Any]]) -> str:
    text = listed(map(_phrase, rows), _MOST_NAMES)
    return f"{text[0].upper()}{text[1:]}."


def _actions(excerpt: Excerpt) -> list[tuple[str, str]]:
    actions, summary = [], excerpt.summary
    for step, group in groupby(excerpt.operations, lambda row: row["step"]):
        actions.append((excerpt.operation_time(step) if excerpt.daily else "Switches", _sequence(group)))
    if len(actions) > _MOST_TIMES:
        actions[_MOST_TIMES - 1 :] = [("Later", f"Switching at {len(actions) - _MOST_TIMES + 1:,} more times.")]
    if way := excerpt.outage_return:
        actions.append((excerpt.returns_at(way[0]["step"]) or "Afterwards", f"Back to normal. {_sequence(way)}"))
    elif excerpt.days == 1 and (back := summary.get("return_operations")):
        actions.append(("24:00", f"{counted(back, 'operation')} back to the day's first state."))
    ordered = {
        table: np.any([np.isfinite(excerpt.setpoints[key]) for key in SETPOINTS if SETPOINTS[key][1] == table], (0, 1))
        for table in _UNITS
    }
    if units := [counted(int(own.sum()), _UNITS[table]) for table, own in ordered.items() if own.any()]:
        actions.append(("Each step" if excerpt.daily else "Inverters", f"Send set-points to {' and '.join(units)}."))
    if orders := excerpt.rows_of_day("device_orders"):
        devices = listed(dict.fromkeys(order["device"] for order in orders), 3)
        actions.append(("Positions", f"{counted(len(orders), 'tap or capacitor order')}, for {devices}."))
    if not actions:
        return [("Nothing", "Leave the feeder as it is.")]
    if 0 < len(opened := ", ".join(summary.get("open_switches", ()))) <= _LINE_LETTERS:
        actions.append(("Left open", f"{opened}."))
    return actions
