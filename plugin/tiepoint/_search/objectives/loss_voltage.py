"""`--objective loss-voltage`: losses and voltage drop, each over its own optimum (Iqbal and Zafar, 2023, eq. 3)."""

from dataclasses import replace

from ..._records.run import Run
from . import loss, voltage
from .base import Basis, Objective, summed_loss_kw


def build(basis: Basis) -> Objective:
    """Return the losses as a stand-in, since the weights are known only once both optima have been searched for."""

    def weighted(least_loss: Run, best_voltage: Run) -> Objective:
        per_kw, per_pu = 1 / summed_loss_kw(least_loss), 1 / basis.summed_drop_pu(best_voltage)
        return Objective(scale=2.0, per_kw=per_kw, per_pu=per_pu, source_pu=basis.source_pu)

    losses = loss.build(basis)
    return replace(losses, rescale=((losses, voltage.build(basis)), weighted))
