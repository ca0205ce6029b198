"""What a plan minimises. Each objective is the module of its name, whose `build` function takes a `Basis`.

To add one, write that module and add its name to `OBJECTIVES` in `_records/options.py`. To add a price that goes with
every objective, write a function like `harm_terms` and add it to `_SURCHARGES`.
"""

from dataclasses import replace
from importlib import import_module

from .base import Basis, Objective
from .harm import harm_terms, with_order_prices
from .money import interruption_terms, with_crew_price

__all__ = ["Basis", "Objective", "build_objective"]

_SURCHARGES = (harm_terms, interruption_terms)


def build_objective(basis: Basis) -> Objective:
    """Return the objective that the options name, with the prices that go with it, for one day or snapshot."""
    return _with_surcharges(
        import_module(f"{__name__}.{basis.options.objective.replace('-', '_')}").build(basis), basis
    )


def _with_surcharges(objective: Objective, basis: Basis) -> Objective:
    if objective.rescale is not None:  # prices are in the unit of the final objective
        parts, rescaled = objective.rescale
        return replace(objective, rescale=(parts, lambda *runs: _with_surcharges(rescaled(*runs), basis)))
    terms = [term for surcharge in _SURCHARGES for term in surcharge(basis, objective)]
    objective = replace(objective, terms=(*objective.terms, *terms))
    return with_crew_price(basis, with_order_prices(basis, objective))
