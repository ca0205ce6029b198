"""`--objective peak`: the highest power drawn from the sources, in kW."""

from .base import Basis, Objective
from .energy import constant_power_findings


def build(basis: Basis) -> Objective:
    basis.findings.extend(constant_power_findings(basis))
    scale, key = max(float(basis.as_is.loss_kw.max()), 1e-6), "peak_source" if basis.horizon.daily else "source"
    return Objective(scale=scale, per_source_kw=1.0, peak=True, prices_harm=True, compared_on=key)
