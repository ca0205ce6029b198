"""`--objective violations`: customer-hours and branch-hours outside the band, weighted by depth. Losses break ties."""

import numpy as np

from ..._records.arrays import Floats
from ..figures import Figures
from ..limits import ROUNDING
from .base import Basis, Objective, Term, summed_loss_kw

_DOUBLING_DEPTH_PU = 0.02
"""A voltage this far outside the band counts as two violations, and so does an overload ten times as deep."""
_TIE_BREAK = 1e-3


class Severity(Term):
    """Counts the customers and branches outside the band, each the more the further outside it is."""

    def __init__(self, basis: Basis) -> None:
        self.limits, self._customers, self._step_h = basis.band, basis.points.customers, basis.horizon.step_h
        if basis.options.primary_only:  # customers lie beyond the primary buses, so each phase of a bus counts as one
            self._customers = np.maximum(self._customers, 1.0)

    def measure(self, figures: Figures) -> Floats:
        customers, count = self._customers[figures.points] * figures.point_weights, np.zeros(())
        for limit in self.limits:
            depths = limit.depths(figures)
            severity = np.where(depths > ROUNDING, 1 + depths * limit.weight / _DOUBLING_DEPTH_PU, 0.0)
            count = count + severity @ (figures.branch_weights if limit.on_branches else customers)
        return self._step_h * count[..., None]


def build(basis: Basis) -> Objective:
    severity = Severity(basis)
    as_is = float(severity.total(severity.measure(Figures.of(basis.as_is))))
    losses = _TIE_BREAK * max(as_is, basis.horizon.step_h)
    per_kw = losses / summed_loss_kw(basis.as_is)
    key = "customer_hours_outside" if basis.horizon.daily else "customers_outside"
    return Objective(scale=as_is + losses, per_kw=per_kw, per_storage_kw=per_kw, terms=(severity,), compared_on=key)
