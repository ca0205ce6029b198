"""`--objective energy`: the energy drawn from the sources, in kWh."""

import numpy as np

from ..._records.codes import Code
from ..._records.findings import Finding
from .base import Basis, Objective

_MUCH_OF_THE_LOAD = 0.1


def build(basis: Basis) -> Objective:
    basis.findings.extend(constant_power_findings(basis))
    return Objective(scale=basis.loss_kwh, per_source_kw=basis.horizon.step_h, prices_harm=True, compared_on="source")


def constant_power_findings(basis: Basis) -> list[Finding]:
    """Return a finding if much of the load draws the same power at any voltage, so that lowering it saves nothing."""
    kw = np.array([load.kw for load in basis.feeder.loads])
    constant_kw = kw[basis.admittances().load_laws[:, 0] == 0].sum()
    if constant_kw <= _MUCH_OF_THE_LOAD * kw.sum():
        return []
    return [
        Finding(
            Code.OBJECTIVE_LIMITED,
            f"{100 * constant_kw / kw.sum():.0f} % of the load is modelled as constant power, which cannot answer a "
            "lower voltage. Give those loads a ZIP or CVR model to see what voltage reduction would save.",
        )
    ]
