"""`--objective energy`: the energy drawn from the sources, in kWh."""

import numpy as np

from .base import Basis, Objective

_MUCH_OF_THE_LOAD = 0.1


def build(basis: Basis) -> Objective:
    basis.notices.extend(constant_power_notices(basis))
    return Objective(scale=basis.loss_kwh, per_source_kw=basis.horizon.step_h, prices_harm=True, compared_on="source")


def constant_power_notices(basis: Basis) -> list[str]:
    """Return a notice if much of the load draws the same power at any voltage, so that lowering it saves nothing."""
    kw = np.array([load.kw for load in basis.feeder.loads])
    constant_kw = kw[basis.admittances().load_laws[:, 0] == 0].sum()
    if constant_kw <= _MUCH_OF_THE_LOAD * kw.sum():
        return []
    return [
        f"{100 * constant_kw / kw.sum():.0f} % of the load is modelled as constant power, which cannot answer a lower "
        "voltage. Give those loads a ZIP or CVR model to see what voltage reduction would save."
    ]
