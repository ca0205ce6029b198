"""What a reader needs first: is the plan worth carrying out, and is it safe?"""

from typing import NamedTuple

from ..._records.wording import counted, listed
from .excerpt import Excerpt

_SAME_PCT = 0.05
_LINE_LETTERS = 130
"""A longer list of open switches is left to the map and the switching order."""
_FIGURES = (
    ("Losses", "loss_kw", "kW", 2),
    ("Losses", "loss_kwh", "kWh", 2),
    ("Load served", "load_kw", "kW", 1),
    ("Load served", "load_kwh", "kWh", 1),
    ("Operating cost", "cost", "", 2),
    ("Lowest voltage", "v_min_pu", "pu", 4),
    ("Highest voltage", "v_max_pu", "pu", 4),
    ("Highest loading", "max_loading_pct", "%", 1),
)


class Tile(NamedTuple):
    title: str
    value: str
    note: str
    tone: str = ""
    """"good", "warn", "bad" or none."""


class Verdict(NamedTuple):
    headline: str
    remarks: list[str]
    tiles: list[Tile]
    figures: list[tuple[str, str, str, str]]
    """A title, as-is, plan and the change."""


def verdict(excerpt: Excerpt) -> Verdict:
    summary, unit = excerpt.summary, "kWh" if excerpt.daily else "kW"
    before, after = summary[f"baseline_loss_{unit.lower()}"], summary[f"loss_{unit.lower()}"]
    change_pct = _change_pct(before, after)
    subject = "The replayed schedule" if excerpt.provenance["command"] == "replay" else "The plan"
    span = "" if not excerpt.daily else " over the day" if excerpt.days == 1 else f" over {excerpt.days:,} days"
    amount, note = f"{abs(after - before):,.1f} {unit}", f"losses from {before:,.1f} to {after:,.1f} {unit}"
    if abs(change_pct) < _SAME_PCT:
        headline, saving = (
            f"{subject} leaves losses as they are",
            Tile("Saving", "None", f"losses stay at {after:,.1f} {unit}"),
        )
    elif change_pct < 0:
        headline = f"{subject} cuts losses by {-change_pct:.1f} %{span}"
        sound = summary["feasible"] and not summary.get("unsupplied_loads")
        saving = Tile("Saving", amount, note, "good") if sound else Tile("Lower losses", amount, note)
    else:
        headline, saving = (
            f"{subject} raises losses by {change_pct:.1f} %{span}",
            Tile("Added losses", amount, note, "warn"),
        )
    remarks = _remarks(excerpt, rising=change_pct >= _SAME_PCT)
    if not summary["feasible"]:
        replayed = excerpt.provenance["command"] == "replay"
        remarks.insert(0, f"{headline}." if replayed else f"This is the nearest one. {headline}.")
        headline = f"{subject} breaks the given limits" if replayed else "No plan found meets the given limits"
    elif cut_off := summary.get("unsupplied_loads"):
        remarks.append(f"{headline}, which is no fair comparison, since it serves less load.")
        headline = f"The outage leaves {counted(len(cut_off), 'load')} without supply"
    tiles = [saving, _operations(excerpt), _limits(excerpt), _served(excerpt, unit)]
    return Verdict(headline, remarks, tiles, _figures(excerpt))


def _change_pct(before: float, after: float) -> float:
    return 100 * (after - before) / abs(before) if before else 0.0


def _remarks(excerpt: Excerpt, *, rising: bool) -> list[str]:
    summary, remarks = excerpt.summary, []
    if outage := excerpt.provenance["options"].get("outage"):
        remarks.append(f"Planned outage: {listed(outage, 10)}. The as-is figures are without it.")
    elif rising and excerpt.plan.series["closed"][0].sum() < excerpt.tables["switches"]["closed_as_is"].sum():
        remarks.append(
            "As given the feeder is meshed. The plan makes it radial, and a radial feeder usually loses more."
        )
    if summary.get("pareto_points"):
        costs = f"{summary['baseline_cost']:,.2f} to {summary['cost']:,.2f}"
        remarks.append(f"It is the best compromise between losses and cost, and takes the cost from {costs} an hour.")
    elif summary["objective"] not in ("loss", "total-loss"):
        remarks.append(f"The objective was {summary['objective']}, not losses alone.")
    if 0 < len(opened := ", ".join(summary.get("open_switches", ()))) <= _LINE_LETTERS:
        remarks.append(f"Open in the plan: {opened}.")
    if "violation_chance" in summary:
        remarks.append(
            f"These figures are for the forecast. The plan breaks a given limit or does harm in "
            f"{100 * summary['violation_chance']:.0f} % of {summary['fresh_scenarios']} scenarios it was not made for."
        )
    if excerpt.days > 1:
        why = "the worst record against the limits" if summary["violations"] else "the highest as-is losses"
        remarks.append(f"Details are for day {excerpt.day}, which has {why}.")
    return remarks


def _operations(excerpt: Excerpt) -> Tile:
    order, count = excerpt.tables["switching_order"], excerpt.summary["switch_operations"]
    flagged = int((order["flag"] != "").sum())
    note = f"on {counted(len(set(order['switch'])), 'switch')}, {f'{flagged:,}' if flagged else 'none'} flagged"
    return Tile("Switch operations", f"{count:,}", note if count else "no switch moves", "warn" if flagged else "")


def _limits(excerpt: Excerpt) -> Tile:
    summary, (low, high, loading) = excerpt.summary, excerpt.bounds
    bounds = (f"at least {low:g} pu", f"at most {high:g} pu", f"loading up to {loading:g} %")
    steps = f"in {counted(summary['violations'], 'step')}; " if excerpt.daily and summary["violations"] else ""
    kept = (
        summary["v_min_pu"] >= low - 1e-6,
        summary["v_max_pu"] <= high + 1e-6,
        summary["max_loading_pct"] <= loading + 1e-4,
    )
    broken = ", ".join(
        name for name, ok in zip(("low voltage", "high voltage", "overload"), kept, strict=True) if not ok
    )
    if excerpt.provenance["options"].get("ignore_limits"):
        return Tile("Limits", "Not applied", f"the plan has {broken}" if broken else "the study ignored them", "warn")
    if not summary["feasible"]:
        given = ", ".join(text for text, value in zip(bounds, excerpt.given_bounds, strict=True) if value is not None)
        return Tile("Limits", "Not met", f"{steps}asked for {given}", "bad")
    if summary["violations"]:
        return Tile("Limits", "Worse than as is", f"{steps}see the notices", "bad")
    if broken:
        return Tile("Limits", "No worse", f"still outside: {broken}", "warn")
    return Tile("Limits", "Met", f"{low:g} to {high:g} pu, {bounds[2]}", "good")


def _served(excerpt: Excerpt, unit: str) -> Tile:
    summary = excerpt.summary
    before, after = summary[f"baseline_load_{unit.lower()}"], summary[f"load_{unit.lower()}"]
    value, change_pct = f"{after:,.0f} {unit}", _change_pct(before, after)
    if cut_off := summary.get("unsupplied_loads"):
        note = f"{counted(len(cut_off), 'load')} cut off, rated {summary['unsupplied_kw']:,.1f} kW"
        return Tile("Load served", value, note, "bad")
    if abs(change_pct) < 0.005:
        return Tile("Load served", value, "the same as before")
    return Tile("Load served", value, f"{abs(change_pct):.2f} % {'less' if change_pct < 0 else 'more'} than as is")


def _figures(excerpt: Excerpt) -> list[tuple[str, str, str, str]]:
    rows = []
    for title, key, unit, digits in _FIGURES:
        if key in excerpt.summary:
            before, after = excerpt.summary[f"baseline_{key}"], excerpt.summary[key]
            change = f"{after - before:+,.{digits}f}" if round(after - before, digits) else "0"
            rows.append(
                (f"{title}, {unit}" if unit else title, f"{before:,.{digits}f}", f"{after:,.{digits}f}", change)
            )
    return rows
