"""`--objective loss-ivd`: losses over the as-is losses, plus the mean index of voltage deviation.

It is eq. 1 of Al Samman et al. (2020).
"""

from .base import Basis, Objective, summed_loss_kw


def build(basis: Basis) -> Objective:
    per_pu = 1 / (basis.source_pu * basis.horizon.steps)
    return Objective(scale=1.0, per_kw=1 / summed_loss_kw(basis.as_is), per_pu=per_pu, source_pu=basis.source_pu)
