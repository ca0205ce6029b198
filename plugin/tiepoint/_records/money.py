"""The prices that turn losses, interruptions and operations into money, and what a plan is worth at them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .options import Options

DAYS_A_YEAR = 365
HOURS_A_YEAR = 24 * DAYS_A_YEAR
WORTH_COLUMNS = {"loss_worth": "Losses", "interruption_worth": "Interruptions", "crew_cost": "Crew", "net_worth": "Net"}
"""The summary key of each part of a plan's worth, and its heading in a table."""


class MoneyPrices(NamedTuple):
    """The prices, in any one currency, with their defaults. Each is named like its option."""

    price: float = 0.10
    """A kWh lost."""
    lost_load_price: float = 3.0
    """A kWh not supplied."""
    crew_cost: float = 75.0
    """An operation that is made once."""
    payback_days: float = 365.0

    @staticmethod
    def of(options: Options) -> "MoneyPrices":
        given = {name: getattr(options, name) for name in MoneyPrices._fields}
        return MoneyPrices(**{name: value for name, value in given.items() if value is not None})


def asks_for_money(options: Options) -> bool:
    """Return whether a price of crews or interruptions is given, which a snapshot needs to be priced at all."""
    return bool(options.crew_cost or options.lost_load_price or options.payback_days)


def days_text(days: float) -> str:
    return "1 day" if days == 1 else f"{days:g} days"


def net_worth(figures: Mapping[str, Any], payback_days: float) -> float:
    """Return what a plan gains within the payback time, less what its crew costs."""
    return float(_gain_a_day(figures) * payback_days - figures["crew_cost"])


def days_to_pay_back(figures: Mapping[str, Any]) -> float | None:
    """Return the days after which a plan has paid for its crew, or None if it never does."""
    gain = _gain_a_day(figures)
    return figures["crew_cost"] / gain if gain > 0 else None


def _gain_a_day(figures: Mapping[str, Any]) -> float:
    return float(figures["loss_worth"] + figures["interruption_worth"]) / DAYS_A_YEAR
