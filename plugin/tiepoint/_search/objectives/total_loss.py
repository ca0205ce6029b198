"""`--objective total-loss`: the energy lost in the network and in batteries, in kWh."""

from .base import Basis, Objective


def build(basis: Basis) -> Objective:
    step_h = basis.horizon.step_h
    return Objective(
        scale=basis.loss_kwh,
        per_kw=step_h,
        per_storage_kw=step_h,
        prices_harm=True,
        compared_on="total_loss" if basis.feeder.storage else "loss",
    )
