"""`--objective voltage`: the drop to the lowest voltage, in pu-hours (Iqbal and Zafar, 2023, eq. 2, as a minimum)."""

from .base import Basis, Objective, summed_loss_kw

_TIE_BREAK = 1e-5
"""The weight of losses, which decide between the many topologies that share one lowest voltage."""


def build(basis: Basis) -> Objective:
    step_h = basis.horizon.step_h
    scale = basis.summed_drop_pu(basis.as_is) * step_h
    per_kw = _TIE_BREAK * scale / summed_loss_kw(basis.as_is)
    return Objective(scale=scale, per_kw=per_kw, per_pu=step_h, source_pu=basis.source_pu, compared_on="v_min_pu")
