"""`--objective cost`: the operating cost, in the currency of the prices. Losses are paid for at the sources."""

import numpy as np

from .base import Basis, Objective


def build(basis: Basis) -> Objective:
    prices = basis.prices()
    mean_price = max(float(np.abs(prices.source).mean()), 1e-6)
    return Objective(
        scale=mean_price * basis.loss_kwh,
        prices=prices,
        step_h=basis.horizon.step_h,
        prices_harm=True,
        compared_on="cost",
    )
