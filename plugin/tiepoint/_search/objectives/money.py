"""Makes a plan pay its way: for the crew that switches once, and for any interruptions that it adds."""

from dataclasses import replace

from ..._records.arrays import Bools
from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.money import HOURS_A_YEAR, asks_for_money
from .base import Basis, Objective, Term
from .reliability import Interruptions, why_no_indices

_LEAST_PRICE = 1e-4
"""Money cannot be turned into kWh that are free, so a lower price of a kWh is taken as this."""


class AddedInterruptions(Interruptions):
    """Prices the energy not supplied beyond that of the feeder as it stands. Less of it earns nothing."""

    is_surcharge = True

    def __init__(self, basis: Basis, price: float) -> None:
        self.dearest = 0.0
        super().__init__(basis, "ens_kwh", price)
        self.dearest = self.stake
        self.stake = 0.0

    def cost_of_holding(self, closed: Bools) -> float:
        return max(super().cost_of_holding(closed) - self.dearest, 0.0)


def _per_money(basis: Basis, objective: Objective) -> float:
    """Return what one unit of money is in the objective's unit: the same share of its scale as of the losses' cost."""
    if objective.prices is not None:
        return 1.0
    return objective.scale / (basis.loss_kwh * max(basis.money.price, _LEAST_PRICE))


def _has_default_prices(basis: Basis, objective: Objective) -> bool:
    """Return whether prices that are not given apply. An outage's switching does not stand for a year."""
    is_usual = basis.horizon.daily and objective.prices_harm
    return not basis.layout.outage and (is_usual or asks_for_money(basis.options))


def _hours(basis: Basis) -> float:
    return basis.horizon.steps * basis.horizon.step_h


def with_crew_price(basis: Basis, objective: Objective) -> Objective:
    """Return the objective with the horizon's share of the cost of a crew, which is spread over the payback time."""
    if not _has_default_prices(basis, objective):
        return objective
    share = _hours(basis) / (24 * basis.money.payback_days)
    return replace(objective, crew_price=basis.money.crew_cost * share * _per_money(basis, objective))


def interruption_terms(basis: Basis, objective: Objective) -> list[Term]:
    """Return the price of the energy not supplied in the horizon's share of a year.

    A price that the user gives counts both ways. The default counts only against a plan.
    """
    options = basis.options
    price = options.interruption_cost or basis.money.lost_load_price * _per_money(basis, objective)
    price *= _hours(basis) / HOURS_A_YEAR
    if options.interruption_cost or options.lost_load_price:
        term = Interruptions(basis, "ens_kwh", price)
        term.option = "--interruption-cost" if options.interruption_cost else "--lost-load-price"
        if not term.stake:
            basis.findings.append(
                Finding(Code.IDLE_OPTION, f"{why_no_indices(basis)}, so {term.option} has no effect.")
            )
        return [term] if term.stake else []
    can_switch = basis.layout.graph.loops > 0 and not options.no_switching
    if not (price and can_switch and _has_default_prices(basis, objective)) or options.objective == "reliability":
        return []
    added = AddedInterruptions(basis, price)
    added.option = "--lost-load-price"
    return [added] if added.dearest else []
