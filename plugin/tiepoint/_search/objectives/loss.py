"""`--objective loss`: the energy lost in the network, in kWh (Iqbal and Zafar, 2023, eq. 1)."""

from .base import Basis, Objective


def build(basis: Basis) -> Objective:
    return Objective(scale=basis.loss_kwh, per_kw=basis.horizon.step_h)
