"""Puts the verdict into sentences, which are the same in the terminal, the report and the sheet."""

from typing import NamedTuple

from ..._records.codes import Code
from ..._records.findings import WORSE
from ..._records.reliability import index_changes_pct
from ..._records.wording import counted, listed
from .feeders import feeder_loaded_to, head_currents, with_feeder
from .figures import Tile
from .hosting import request_headline, request_sentences
from .outline import EXTREMES, Outline

SAME_PCT = 0.05
SAID_BY_WORSE = (Code.WORSE_THAN_AS_IS, Code.LESS_RELIABLE)
"""The findings that `worse` gives as one sentence."""
_SAME_PU = 1e-4
_MOST_CLAUSES = 5
_FIGURES = (
    ("Total losses, kW", "total_loss_kw", 2),
    ("Total losses, kWh", "total_loss_kwh", 2),
    ("Power bought, kW", "source_kw", 1),
    ("Energy bought, kWh", "source_kwh", 1),
    ("Network losses, kW", "loss_kw", 2),
    ("Network losses, kWh", "loss_kwh", 2),
    ("Load served, kW", "load_kw", 1),
    ("Load served, kWh", "load_kwh", 1),
    ("Peak bought, kW", "peak_source_kw", 1),
    ("Operating cost", "cost", 2),
    ("Lowest voltage, pu", "v_min_pu", 4),
    ("Highest voltage, pu", "v_max_pu", 4),
    ("Highest loading, %", "max_loading_pct", 1),
    ("Customers outside", "customers_outside", 0),
    ("Customer-hours outside", "customer_hours_outside", 0),
    ("Tap moves", "tap_moves", 0),
    ("Capacitor moves", "capacitor_moves", 0),
    ("SAIFI, a year", "saifi", 3),
    ("SAIDI, h a year", "saidi_h", 3),
    ("Unsupplied, kWh a year", "ens_kwh", 0),
)


class Figure(NamedTuple):
    title: str
    key: str
    before: float
    after: float
    digits: int


def figures(outline: Outline) -> list[Figure]:
    """Return the figures to compare, without counts that are 0 in both cases or network losses equal to the total."""
    rows = [Figure(title, key, *pair, digits) for title, key, digits in _FIGURES if (pair := outline.pair(key))]
    batteries_lose = max(map(abs, outline.energy("storage_loss") or [1.0])) >= 0.005
    return [
        row for row in rows if (row.digits or row.before or row.after) and (batteries_lose or row.key[:5] != "loss_")
    ]


def change_pct(before: float, after: float) -> float:
    return 100 * (after - before) / abs(before) if before else 0.0


def headline(outline: Outline) -> str:
    """Return the result in one sentence. Broken limits and loads without supply come before any gain."""
    summary, replayed = outline.summary, outline.summary["method"] == "replay"
    if outline.cannot_be_switched:
        return f"{'The replayed schedule' if replayed else 'The plan'} cannot be switched safely"
    if "planned_limit" in summary:
        return request_headline(outline)
    if not summary["feasible"]:
        return "The replayed schedule breaks the given limits" if replayed else "No plan found meets the given limits"
    if cut_off := summary.get("unsupplied_loads"):
        codes = {finding.code for finding in outline.findings()}
        cause = "outage leaves" if Code.DARK_IN_STATE not in codes else "state leaves"
        cause = "outage and the state leave" if {Code.DARK_IN_STATE, Code.LOAD_CUT_OFF} <= codes else cause
        cause = "switching that was logged left" if Code.CUT_OFF_AS_OPERATED in codes else cause
        return f"The {cause} {counted(len(cut_off), 'load')} without supply"
    if outline.options.get("outage"):
        return "Every load can be supplied in the outage" + ", but beyond the limits" * bool(summary["violations"])
    span = "" if not outline.daily else " over the day" if outline.days == 1 else f" over {outline.days:,} days"
    if outline.first_hour:
        span = f" from {outline.clock(0)} to midnight"
    if outline.provenance["command"] == "verify":
        return f"As measured, the plan {_effect(outline)}{span}"
    if outline.is_routine and not replayed and summary["verdict"] == "no-change":
        return "No change" + f" for {outline.date}" * bool(outline.date) + ": leave the network as it is"
    return f"{'The replayed schedule' if replayed else 'The plan'} {_effect(outline)}{span}"


def _effect(outline: Outline) -> str:
    """Say what the plan does to the objective's own figure, if the summary has one, or else to the losses."""
    if relief := relieved_loading(outline):
        return _loading_effect(outline, *relief)
    bought = "the energy bought" if outline.daily else "the power bought"
    outside = "customer-hours" if outline.daily else "customers"
    aims = {
        "energy": (bought, outline.energy("source")),
        "peak": ("the peak" if outline.daily else bought, outline.pair("peak_source_kw") or outline.energy("source")),
        "violations": (f"{outside} outside the limits", outline.pair(f"{outside}_outside".replace("-", "_"))),
        "reliability": ("SAIDI", outline.pair("saidi_h")),
        "cost": (
            "the operating cost",
            outline.pair("cost") if outline.provenance["command"] in ("optimize", "daily") else None,
        ),
    }
    what, pair = aims.get(objective := outline.summary["objective"], ("", None))
    if pair is None:
        what, pair, objective = "total losses" if outline.energy("total_loss") else "losses", outline.losses, "loss"
    (before, after), verb = pair, "cuts" if pair[1] < pair[0] else "raises"
    if objective == "violations":
        said = f"leaves {after:,.0f} {what}" if before == after else f"{verb} {what} from {before:,.0f} to {after:,.0f}"
        before, after = outline.pair("max_loading_pct") or (0.0, 0.0)
        overload = f", and takes the highest loading from {before:.0f} to {after:.0f} %"
        return said + overload * (max(before, after) > outline.bounds.loading_pct)
    if abs(change := change_pct(before, after)) < SAME_PCT:
        return f"leaves {what} unchanged"
    if objective == "peak":
        return f"{verb} {what} from {before:,.0f} to {after:,.0f} kW"
    return f"{verb} {what} by {abs(change):.1f} %"


def relieved_loading(outline: Outline) -> tuple[float, float] | None:
    """Return the loading that `--objective loading` minimises, as is and planned, unless switching can change none."""
    pair = outline.pair("transferable_loading_pct")
    return pair if pair and any(pair) else None


def _loading_effect(outline: Outline, before: float, after: float) -> str:
    """Say how the relieved loading changes, and on which feeder it is if it is that of a feeder's head."""
    is_highest = outline.pair("max_loading_pct") == (before, after)
    what = "the highest loading" + " that switching can change" * (not is_highest)
    feeders = feeder_loaded_to(outline, before, "baseline_"), feeder_loaded_to(outline, after)
    was_on, is_on = (f" on {name}" * bool(name) for name in feeders)
    if abs(after - before) < SAME_PCT:
        return f"leaves {what} at {after:.0f} %{is_on}"
    verb, digits = "cuts" if after < before else "raises", int(abs(after - before) < 1)
    if was_on == is_on:
        return f"{verb} {what} from {before:.{digits}f} to {after:.{digits}f} %{is_on}"
    return f"{verb} {what} from {before:.{digits}f} %{was_on} to {after:.{digits}f} %{is_on}"


def energy_sentences(outline: Outline) -> list[str]:
    """Return sentences on what happens to the losses and to the energy bought, and why the two differ."""
    (before, after), unit = outline.losses, outline.unit
    if outline.cut_off:
        kw = outline.summary["unsupplied_kw"]
        return [f"Nominally {kw:,.1f} kW is cut off, so lower losses and purchases are no saving."]
    if "planned_kw" in outline.summary:  # `request_sentences` tells the plant's effect from that of the switching
        return []
    saved = before - after
    lost = f"{'fall' if saved > 0 else 'rise'} by {abs(saved):,.1f} {unit}" if round(saved, 1) else "stay the same"
    if (source := outline.energy("source")) is None or (load := outline.energy("load")) is None:
        return [f"Network losses {lost}. This result does not say what batteries lose."]
    bought, served = source[0] - source[1], load[0] - load[1]
    buys = f"{abs(bought):,.1f} {unit} {'less' if bought > 0 else 'more'}" if round(bought, 1) else "as much"
    sentences = [f"Total losses {lost}, and {buys} is bought."]
    noticeable = max(0.01 * abs(saved), 0.05)
    if served > noticeable:
        end = "." if outline.summary["objective"] == "energy" else ", which is not counted as a saving."
        sentences.append(f"Loads draw {served:,.1f} {unit} less at a lower voltage{end}")
    elif served < -noticeable:
        sentences.append(f"Loads draw {-served:,.1f} {unit} more at a higher voltage.")
    if abs(rest := bought - saved - served) > max(noticeable, 1e-4 * abs(source[0])):
        sentences.append(
            f"Batteries, generation and shunts give {abs(rest):,.1f} {unit} {'more' if rest > 0 else 'less'}."
        )
    return sentences


def prerequisites(outline: Outline) -> list[str]:
    """Return a sentence on how much of the saving needs orders to inverters, and how much needs remote switching."""
    summary, unit, (before, after) = outline.summary, outline.unit, outline.losses
    means = {"der": "orders to inverters and batteries", "remote": "remote-controlled switches"}
    keys = {what: f"saving_needing_{kind}_{unit.lower()}" for kind, what in means.items()}
    needs = {what: summary[key] for what, key in keys.items() if key in summary}
    if not needs or outline.cut_off or change_pct(before, after) > -SAME_PCT:
        return []
    if summary.get("later_operations") and needs.get(means["remote"], 1) <= 0:
        # One topology would lose less, so it is a limit or another aim that asks for the switching.
        del needs[means["remote"]]
        return [
            *_shares_of_the_saving(needs, before - after, unit),
            "The switching during the day needs remote control.",
        ]
    return _shares_of_the_saving(needs, before - after, unit)


def _shares_of_the_saving(needs: dict[str, float], saving: float, unit: str) -> list[str]:
    if not needs:
        return []
    if not any(amount > 0 for amount in needs.values()):
        return [f"None of the saving needs {' or '.join(needs)}."]
    clauses = (
        f"{amount:,.1f} {unit} ({100 * amount / saving:.0f} %) needs {what}" if amount > 0 else f"none needs {what}"
        for what, amount in needs.items()
    )
    return [f"Of the saving, {', and '.join(clauses)}."]


def money(outline: Outline) -> Tile | None:
    """Return a tile on what the change in losses is worth, or None without a price or if load is cut off.

    Its note gives the change in the energy bill where that differs, since the bill also moves with load and batteries.
    """
    price, (before, after) = outline.options.get("price"), outline.losses
    worth = outline.pair("loss_cost") or (None if price is None else (price * before, price * after))
    if worth is None or outline.cut_off:
        return None
    saved, bill = worth[0] - worth[1], outline.pair("source_cost")
    note = f"in losses{'' if outline.daily else ' an hour'}, at the given price"
    load = outline.energy("load")
    if bill and load and load[1] < load[0] - 0.05 and outline.summary["objective"] not in ("energy", "cost"):
        bill = bill if bill[0] - bill[1] < saved else None  # what lower load takes off the bill is no saving
    if bill and abs(bill[0] - bill[1] - saved) > max(0.01 * abs(saved), 0.005):
        note += f"; the energy bill {'falls' if bill[1] < bill[0] else 'rises'} by {abs(bill[0] - bill[1]):,.2f}"
    return Tile("Money saved" if saved > -0.005 else "Added cost", f"{abs(saved):,.2f}", note)


def limits(outline: Outline) -> Tile:
    """Return a tile on whether the plan keeps the voltage and loading limits."""
    summary, (low, high, loading) = outline.summary, outline.bounds
    bounds = (f"at least {low:g} pu", f"at most {high:g} pu", f"loading up to {loading:g} %")
    steps = f"in {counted(summary['violations'], 'step')}; " if outline.daily and summary["violations"] else ""
    judged = "primary_" if outline.options.get("primary_only") or "planned_kw" in summary else ""
    lowest, highest, most_loaded = (
        summary.get(judged + key, summary[key]) for key in ("v_min_pu", "v_max_pu", "max_loading_pct")
    )
    kept = (lowest >= low - 1e-6, highest <= high + 1e-6, most_loaded <= loading + 1e-4)
    broken = ", ".join(
        name for name, ok in zip(("low voltage", "high voltage", "overload"), kept, strict=True) if not ok
    )
    if outline.cannot_be_switched:
        return Tile("Limits", "Not met", "during the switching order", "bad")
    if outline.options.get("ignore_limits"):
        return Tile("Limits", "Not applied", f"the plan has {broken}" if broken else "the study ignored them", "warn")
    if not summary["feasible"]:
        given = ", ".join(text for text, value in zip(bounds, outline.given_bounds, strict=True) if value is not None)
        return Tile("Limits", "Not met", f"{steps}asked for {given}", "bad")
    codes = {finding.code for finding in outline.findings()}
    if "outage" in summary and not outline.options.get("planned"):
        if summary["violations"]:
            return Tile("Limits", "Not met", f"{steps}beyond the emergency ones", "bad")
        if broken and (Code.WORSE_THAN_AS_IS in codes or _deepens_a_breach(outline, kept)):
            return Tile("Limits", "Emergency", f"outside the usual ones: {broken}", "warn")
    if summary["violations"]:
        return Tile("Limits", WORSE, f"{steps}see the notices", "bad")
    if Code.NOTHING_JUDGED in codes:
        return Tile("Limits", "Not applied", "--primary-only leaves nothing to judge", "bad")
    if Code.ADDITION_DOES_HARM in codes:
        return Tile("Limits", "Not met", f"with the added elements: {broken}", "bad")
    if Code.PLANT_DOES_NOT_HOLD in codes:
        return Tile("Limits", "Not met", "with the plant running through the day", "bad")
    if "planned_kw" in summary and broken:
        uses_slack = _deepens_a_breach(outline, kept)
        return Tile("Limits", "Within slack" if uses_slack else "No worse", f"outside on the primary: {broken}", "warn")
    if "planned_kw" in summary:
        return Tile("Limits", "Met on the primary", "by the rule of hosting capacity", "good")
    if broken:
        uses_slack = Code.WORSE_THAN_AS_IS in codes
        return Tile("Limits", "Within slack" if uses_slack else "No worse", f"outside: {broken}", "warn")
    return Tile("Limits", "Met", f"{low:g} to {high:g} pu, {bounds[2]}" + ", above 1 kV" * bool(judged), "good")


def _deepens_a_breach(outline: Outline, kept: tuple[bool, bool, bool]) -> bool:
    """Return whether the plan is, in some step, further outside a bound that it has not `kept` than as is."""
    for name, sign, bound, noticeable, is_kept in zip(
        EXTREMES, (-1, 1, 1), outline.bounds, (_SAME_PU, _SAME_PU, 0.1), kept, strict=True
    ):
        before, after = (sign * (outline.extremes[prefix + name] - bound) for prefix in ("baseline_", ""))
        if not is_kept and ((after > 0) & (after > before + noticeable)).any():
            return True
    return False


def worse(outline: Outline) -> list[str]:
    clauses = outline.summary.get("worse", [])
    more = [f"and {len(clauses) - _MOST_CLAUSES} more"] * (len(clauses) > _MOST_CLAUSES)
    return [f"{WORSE}: {'; '.join(clauses[:_MOST_CLAUSES] + more)}."] * bool(clauses)


def worst_off(outline: Outline) -> list[str]:
    """Return a sentence on each extreme of voltage and loading, and on the primary network's where those differ."""
    summary, sentences = outline.summary, []
    pu, pct = "{:.4f} pu", "{:.0f} %"

    def differs(key: str, overall_key: str) -> bool:
        """Return whether two voltages differ by enough to show in print, as is or in the plan."""
        own, overall = outline.pair(key), outline.pair(overall_key)
        return not (own and overall) or any(abs(a - b) >= _SAME_PU for a, b in zip(own, overall, strict=True))

    places = [("Worst customer", "worst_customer", "worst_customer_pu", pu)]
    if differs("primary_v_min_pu", "worst_customer_pu"):
        places.append(("Worst primary bus", "worst_primary_bus", "primary_v_min_pu", pu))
    if summary.get("highest_customer_pu", 0) > outline.bounds.highest_pu:
        places.append(("Highest customer", "highest_customer", "highest_customer_pu", pu))
    places.append(("Worst branch", "worst_branch", "max_loading_pct", pct))
    if outline.pair("primary_max_loading_pct") != outline.pair("max_loading_pct"):
        places.append(("Worst primary branch", "worst_primary_branch", "primary_max_loading_pct", pct))
    for title, name, key, form in places:
        if name in summary and (pair := outline.pair(key)):
            other = summary.get(f"baseline_{name}", summary[name])
            as_is = f"{with_feeder(outline, other)} at " * (other != summary[name]) + form.format(pair[0])
            sentences.append(
                f"{title}: {with_feeder(outline, summary[name])} at {form.format(pair[1])} (as is {as_is})."
            )
    highest = outline.pair("primary_v_max_pu")
    if highest and highest[1] > outline.bounds.highest_pu and differs("primary_v_max_pu", "highest_customer_pu"):
        sentences.append(f"Highest primary voltage: {highest[1]:.4f} pu (as is {highest[0]:.4f} pu).")
    return sentences + head_currents(outline)


def reliability(outline: Outline) -> list[str]:
    """Return a sentence on the reliability indices, if the result has them.

    With assumed failure rates the levels mean little, so the sentence gives only the changes.
    """
    summary, changes = outline.summary, index_changes_pct(outline.summary)
    if not changes:
        return []
    is_same = max(map(abs, changes.values())) < SAME_PCT
    is_known = summary.get("reclosers_known", True)
    unknown = "No recloser is known, so only fuses and feeder breakers clear faults (see --protective)."
    if is_same and not is_known:
        return [f"Reliability: {unknown[0].lower()}{unknown[1:]}"]
    basis = "" if is_known else f" {unknown}"
    if summary["failure_rates_assumed"]:
        said = "no change" if is_same else ", ".join(f"{title} {pct:+z.1f} %" for title, pct in changes.items())
        return [f"Reliability, at assumed failure rates: {said}.{basis}"]
    levels = {
        "SAIFI": f"{summary['saifi']:.3f}",
        "SAIDI": f"{summary['saidi_h']:.2f} h",
        "energy not supplied": f"{summary['ens_kwh']:,.0f} kWh",
    }
    said = ", ".join(f"{title} {levels[title]}" + f" ({pct:+z.1f} %)" * (not is_same) for title, pct in changes.items())
    return [f"Reliability in a year{', the same as is' * is_same}: {said}.{basis}"]


def moved(outline: Outline) -> list[str]:
    if not (customers := outline.summary.get("moved_customers")):
        return []
    kw, most = outline.summary["moved_kw"], ", on the busiest day" * (outline.days > 1)
    return [f"Moved to another supply path{most}: {counted(customers, 'customer')}, nominally {kw:,.0f} kW."]


def conditions(outline: Outline) -> list[str]:
    """Return sentences on what a snapshot stands for, and on what is out of service."""
    sentences, mult = request_sentences(outline), outline.options.get("load_mult", 1)
    if not outline.daily and (load := outline.energy("load")):
        level = "the model's kW" if mult == 1 else f"{mult:g} times the model's kW"
        generation = f", with {kw:,.0f} kW of generation" if (kw := outline.first_generation_kw) >= 0.5 else ""
        hour = outline.options.get("hour")
        if hour in (None, "snapshot"):
            said = f"loads at {level}, {load[0]:,.0f} kW in all{generation}. No shapes apply"
        else:
            said = f"the loads at {'the peak' if hour == 'peak' else hour}, {load[0]:,.0f} kW in all{generation}"
        sentences.append(f"One moment, not a day: {said}.")
    if outage := outline.summary.get("outage") or outline.options.get("outage"):
        window = outline.options.get("outage_hours")
        if isinstance(window, list):
            outage = [f"{name} in hours {own}" for name, own in zip(outline.options["outage"], window, strict=True)]
        hours = f", in hours {window}" if isinstance(window, str) else ""
        sentences.append(f"Out of service{hours}: {listed(outage, 10)}. The as-is figures are without the outage.")
    return sentences
