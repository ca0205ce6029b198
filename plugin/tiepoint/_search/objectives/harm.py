"""Prices on the harm that a plan does within its limits: customers put outside the band, and wear on controls."""

from dataclasses import replace

import numpy as np

from ..._records.arrays import Floats
from ..._records.options import Options, has_old_defaults
from ..figures import Figures
from ..limits import ROUNDING
from ..operations import DAILY
from ..positions import stepped_devices
from .base import Basis, Objective, Term

CUSTOMER_HOUR_KWH = 0.02
"""The losses that a plan must save for each customer-hour that it adds outside the voltage band."""
MOVE_SHARE = 1e-3
"""The share of the day's losses that a plan must save for each tap step or capacitor switching that it adds."""
UNIT_ORDER_KWH = 0.005
"""The losses that a day's orders to one inverter must save, to be worth sending."""


class AddedCustomerHours(Term):
    """Prices each step's customers outside the voltage band, beyond as many as there are as the feeder stands."""

    guides_search = False
    is_surcharge = True
    option = "--customer-hour-cost"

    def __init__(self, basis: Basis, price: float) -> None:
        self.limits = [limit for limit in basis.band if not limit.on_branches]
        self._customers, self._price = basis.points.customers, price * basis.horizon.step_h
        self._as_is = self.measure(Figures.of(basis.as_is))[:, 0]

    def measure(self, figures: Figures) -> Floats:
        outside = np.logical_or(*(limit.depths(figures) > ROUNDING for limit in self.limits))
        return (outside @ (self._customers[figures.points] * figures.point_weights))[..., None]

    def by_step(self, measured: Floats) -> Floats:
        return self._price * np.maximum(measured[..., 0] - self._as_is, 0.0)


class AddedMoves(Term):
    """Prices the day's tap steps and capacitor switchings, beyond as many as there are as the feeder stands.

    A budget that the user gives for ordered moves, such as `--max-tap-moves`, is free of this price as well.
    """

    guides_search = is_additive = False
    is_surcharge = True
    option = "--wear-cost"

    def __init__(self, basis: Basis, price: float) -> None:
        options, feeder, devices = basis.options, basis.feeder, stepped_devices(basis.feeder)
        self.width, self._price, self._solved = len(devices), price, basis.as_is.solved
        self._to_positions = np.zeros((len(feeder.regulators) + len(feeder.capacitor_steps), len(devices)))
        budgets = np.zeros(len(devices))
        for k, device in enumerate(devices):
            is_tap = k < len(feeder.regulators)
            self._to_positions[device.columns, k] = 1 / (feeder.regulators[k].tap_step_pu or 1.0) if is_tap else 1.0
            given = (
                options.taps and options.max_tap_moves if is_tap else options.capacitors and options.max_capacitor_moves
            )
            budgets[k] = given or 0
        self._free_moves = np.maximum(self._moves(self.measure(Figures.of(basis.as_is))), budgets).sum()

    def measure(self, figures: Figures) -> Floats:
        """Return each device's position."""
        return figures.settings @ self._to_positions

    def _moves(self, positions: Floats) -> Floats:
        return np.abs(np.diff(positions[..., self._solved, :], axis=-2)).sum(axis=-2).round()

    def total(self, measured: Floats) -> Floats:
        return self._price * np.maximum(self._moves(measured).sum(axis=-1) - self._free_moves, 0.0)

    def by_step(self, measured: Floats) -> Floats:
        """Return the day's cost spread evenly over its steps."""
        return np.broadcast_to(self.total(measured)[..., None] / measured.shape[-2], measured.shape[:-1])


def _price(given: float | None, default: float, options: Options, objective: Objective) -> float:
    """Return the price that the user gave, or else the default where it applies."""
    applies = objective.prices_harm and not (options.ignore_limits or has_old_defaults(options))
    return default * applies if given is None else given


def harm_terms(basis: Basis, objective: Objective) -> list[Term]:
    """Return the prices on harm that go with this objective."""
    options, feeder, terms = basis.options, basis.feeder, list[Term]()
    per_kwh = objective.scale / basis.loss_kwh
    if price := _price(options.customer_hour_cost, CUSTOMER_HOUR_KWH * per_kwh, options, objective):
        terms.append(AddedCustomerHours(basis, price))
    price = _price(options.wear_cost, MOVE_SHARE * objective.scale, options, objective)
    if price and basis.horizon.steps > 1 and (feeder.regulators or feeder.switched_capacitors):
        terms.append(AddedMoves(basis, price))
    return terms


def with_order_prices(basis: Basis, objective: Objective) -> Objective:
    """Return the objective with its prices for giving inverters their orders, over the length of the horizon.

    Set-points must be sent every day, so by default having any at all costs as much as an operation that recurs.
    """
    options, days = basis.options, basis.horizon.steps * basis.horizon.step_h / 24
    a_unit = _price(options.order_cost, UNIT_ORDER_KWH * days * objective.scale / basis.loss_kwh, options, objective)
    at_all = _price(None if options.order_cost is None else 0.0, DAILY * objective.scale, options, objective)
    return replace(objective, unit_order_price=a_unit, dispatch_price=at_all * basis.horizon.daily)
