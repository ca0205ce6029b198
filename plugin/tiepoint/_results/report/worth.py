"""Says in one line what a plan is worth, for the terminal, the report and the sheet."""

from ..._records.money import DAYS_A_YEAR, days_text, days_to_pay_back
from ..._records.wording import counted
from .figures import Tile
from .outline import Outline

_NOTICEABLE_LOAD = 0.01
"""A change in what the loads draw is shown if it is worth this share of the change in losses."""


def worth_sentences(outline: Outline) -> list[str]:
    """Return the line on what a plan is worth, in a list that is empty if it gives no orders or has no worth."""
    summary = outline.summary
    if "net_worth" not in summary or summary["verdict"] == "no-change" or outline.cut_off:
        return []
    prices = summary["worth_prices"]
    line = (
        "Worth {net_worth:+z,.0f} net over {0}{1}: in a year {loss_worth:+z,.0f} in losses and "
        "{interruption_worth:+z,.0f} in interruptions, and once {crew_cost:,.0f} for the crew"
    ).format(days_text(prices["payback_days"]), _payback(outline, ", {}"), **summary)
    line += " (at {price:.3g} a kWh lost, {lost_load_price:g} a kWh not supplied, {crew_cost:g} an operation)."
    return [line.format(**prices) + _sold(outline) + _unpaid(outline)]


def worth_tile(outline: Outline) -> Tile | None:
    if not worth_sentences(outline):
        return None
    net, days = outline.summary["net_worth"], outline.summary["worth_prices"]["payback_days"]
    return Tile("Net worth", f"{net:+z,.0f}", f"over {days_text(days)}{_payback(outline, '; {}')}", _tone(net))


def _tone(net: float) -> str:
    return "good" if net > 0 else "warn"


def _payback(outline: Outline, form: str) -> str:
    if not outline.summary["crew_cost"]:
        return ""
    days = days_to_pay_back(outline.summary)
    return form.format("never paid back" if days is None else f"paid back in {counted(int(days) + 1, 'day')}")


def _unpaid(outline: Outline) -> str:
    """Return a sentence for a plan that is worth less than nothing."""
    if round(outline.summary["net_worth"]) >= 0 or outline.summary["objective"] != "total-loss":
        return ""
    by_day = outline.days > 1 and not outline.options.get("seasonal")
    advice = " Each day was planned by itself; --seasonal holds one topology." if by_day else ""
    return f" It does not pay its way, so carry it out only if a limit or a closed loop needs it.{advice}"


def _sold(outline: Outline) -> str:
    """Return a sentence on the energy that loads draw besides, which is sold and so is neither gain nor loss."""
    before, after = outline.energy("load") or (0.0, 0.0)
    more_kwh = (after - before) * DAYS_A_YEAR * (1 / outline.days if outline.daily else 24)
    money = abs(more_kwh) * outline.summary["worth_prices"]["price"]
    if money < max(1.0, _NOTICEABLE_LOAD * abs(outline.summary["loss_worth"])):
        return ""
    change = "more" if more_kwh > 0 else "less"
    return f" Loads draw {abs(more_kwh):,.0f} kWh {change} in a year, which is sold and not counted."
