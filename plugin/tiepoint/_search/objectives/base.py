"""The form that every objective has: a price on losses, energy and voltage drop, plus any further terms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._records.arrays import Bools, Floats, Ints
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.money import MoneyPrices
from ..._records.options import Options
from ..._records.run import Admittances, Run
from ..._records.schedule import Horizon
from ..._records.service import ServicePoints
from ..._topology.layout import Layout
from ..._topology.reliability.indices import Reliability
from ..figures import EVERY, Figures
from ..limits import Band, Limit

OFF_PEAK = 0.01
"""The weight of the mean step where the dearest step is what counts, so that nothing is wasted away from the peak."""
_LEAST_DROP_PU = 0.01
"""Regulators can hold every node above the source, which would leave no voltage drop to divide by."""


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices in currency a kWh. `source` is shaped (step, source), and exports earn what imports cost."""

    source: Floats
    generator: Floats
    pv: float
    battery: float

    def hourly(self, powers: Run | Figures, step: Ints | slice = EVERY) -> Floats:
        """Return the operating cost an hour in each step (Salkuti, 2021, eq. 11)."""
        return (
            (self.source[step] * powers.source_kw).sum(axis=-1)
            + powers.generator_kw @ self.generator
            + self.pv * powers.pv_kw.sum(axis=-1)
            + self.battery * np.maximum(powers.storage_kw, 0.0).sum(axis=-1)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Basis:
    """What an objective is built from. `findings` takes whatever the user should be told about it."""

    options: Options
    feeder: Feeder
    layout: Layout
    horizon: Horizon
    points: ServicePoints
    as_is: Run
    band: Band
    """The lowest voltage, the highest voltage and the highest loading that count as normal."""
    prices: Callable[[], Prices]
    money: MoneyPrices
    """The prices in money, with the mean price of this horizon's losses."""
    admittances: Callable[[], Admittances]
    reliability: Callable[[], Reliability]
    findings: list[Finding] = field(default_factory=list)

    @property
    def source_pu(self) -> float:
        """The mean voltage at the sources as the feeder stands."""
        nodes = [n for source in self.feeder.sources for n in self.feeder.phase_nodes(source)]
        return float(self.as_is.voltage_pu[self.as_is.solved][:, nodes].mean())

    @property
    def loss_kwh(self) -> float:
        """The network's losses as the feeder stands."""
        return summed_loss_kw(self.as_is) * self.horizon.step_h

    def summed_drop_pu(self, run: Run) -> float:
        """Return the drop from the sources to the lowest voltage, summed over the steps of a run."""
        return max(float((self.source_pu - run.v_min_pu)[run.solved].sum()), _LEAST_DROP_PU * len(run.loss_kw))


def summed_loss_kw(run: Run) -> float:
    """Return a run's losses summed over its steps. It is never zero, so that it can be divided by."""
    return max(float(run.loss_kw.sum()), 1e-6)


class Term:
    """A part of an objective that is not linear in the powers, such as a count of customers outside a band.

    `measure` reduces each solved step to `width` numbers, which `by_step` and `total` then price. The two are apart
    because the surrogate corrects its measurements to agree with OpenDSS before they are priced. A term that is a sum
    over the steps needs only `measure`.
    """

    width: int = 1
    is_additive: bool = True
    """Whether `total` is the sum of `by_step`. If not, `by_step` is only a guide for choosing a topology each hour."""
    guides_search: bool = True
    """Whether this term, and not the losses, may decide which topology is best."""
    is_surcharge: bool = False
    """Whether this term is a price on the harm that a plan does, and no part of what the user asked to minimise."""
    stake: float = 0.0
    """How much a plan can gain on this term, where the objective's scale does not cover that."""
    dearest: float = 0.0
    """How large a surcharge may get, where that can be far more than the objective's scale."""
    option: str = ""
    """The option that sets this term's price, if the term is one."""
    relieves: Sequence[Limit] = ()
    """A limit on the branches whose highest loading this term lowers. The search then presses that loading down."""
    limits: Sequence[Limit] = ()
    """Limits near which this term changes. The surrogate reads many of the points and branches near them."""

    def measure(self, figures: Figures) -> Floats:
        """Return this term's quantities, with the leading axes of `figures` and a last axis of `width`."""
        raise NotImplementedError

    def by_step(self, measured: Floats) -> Floats:
        """Return the cost of each step, from a day's quantities shaped (..., step, width)."""
        return measured.sum(axis=-1)

    def total(self, measured: Floats) -> Floats:
        """Return the cost of the day, from its quantities shaped (..., step, width)."""
        return self.by_step(measured).sum(axis=-1)

    def summary(self, figures: Figures) -> dict[str, float]:
        """Return any summary keys that this term adds for a run of OpenDSS. The figures have no switch states."""
        return {}


class TopologyTerm(Term):
    """A term that depends on the switch states alone, so that the search can work it out without a power flow."""

    guides_search = False  # the search adds this term's own cost to its estimate of the losses

    def __init__(self, steps: int) -> None:
        self._steps = steps

    def cost_of_holding(self, closed: Bools) -> float:
        """Return the cost of holding one radial row of switch states for the whole horizon."""
        raise NotImplementedError

    def measure(self, figures: Figures) -> Floats:
        rows = figures.closed.reshape(-1, figures.closed.shape[-1]) if figures.closed.size else figures.closed
        distinct = {row.tobytes(): row for row in rows}
        costs = {key: self.cost_of_holding(row) / self._steps for key, row in distinct.items()}
        return np.reshape([costs[row.tobytes()] for row in rows], (*figures.closed.shape[:-1], 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Objective:
    """The cost of a plan, in the objective's own unit. Each step costs

        per_kw x losses + per_storage_kw x battery losses + per_source_kw x source power
        + per_pu x (source_pu - lowest voltage) + step_h x priced energy,

    and `terms` are added to the sum of the steps. The dispatch of vars and batteries works from the linear part.

    `scale` is the size of the part that a plan can change. Tolerances and default prices are shares of it.
    """

    scale: float
    per_kw: float = 0.0
    per_storage_kw: float = 0.0
    per_source_kw: float = 0.0
    per_pu: float = 0.0
    source_pu: float = 1.0
    prices: Prices | None = None
    step_h: float = 1.0
    peak: bool = False
    """Whether the day costs what its dearest step does, and not the sum of its steps."""
    terms: tuple[Term, ...] = ()
    prices_harm: bool = False
    """Whether the default prices on harm apply. They do not where the objective is a paper's, or is itself the harm."""
    crew_price: float = 0.0
    """The horizon's share of what an operation costs that is made once."""
    unit_order_price: float = 0.0
    """The cost of each inverter that is given orders."""
    dispatch_price: float = 0.0
    """The cost of giving any inverter orders at all."""
    compared_on: str = "loss"
    """The summary key, without its unit where that is kW or kWh, on which `compare` ranks methods."""
    rescale: "tuple[Sequence[Objective], Callable[..., Objective]] | None" = None
    """Objectives to search first, and a function that takes the best run of each and returns the final objective."""

    @property
    def stake(self) -> float:
        """The size of all that a plan can gain. The price of daily switching is a share of it."""
        return self.scale + sum(term.stake for term in self.terms)

    @property
    def penalty_unit(self) -> float:
        """The unit of penalties, which must outweigh all that a plan can gain and all that it may have to pay."""
        return self.stake + sum(term.dearest for term in self.terms) + 2 * self.crew_price

    @property
    def follows_losses(self) -> bool:
        """Whether a topology with lower network losses is, as a rule, a better one."""
        return not (self.per_pu or self.per_source_kw or self.prices or any(t.guides_search for t in self.terms))

    @property
    def is_additive(self) -> bool:
        """Whether the day's cost is the sum of its steps' costs."""
        return not self.peak and all(term.is_additive for term in self.terms)

    def source_weights(self, run: Run) -> Floats:
        """Return the cost of a kW from each source, shaped (step, source)."""
        priced = 0.0 if self.prices is None else self.step_h * self.prices.source
        return np.full(run.source_kw.shape, self.per_source_kw) + priced

    def measure(self, figures: Figures) -> Floats:
        """Return, on the last axis, each step's linear cost and then the quantities of each term."""
        cost = self.per_kw * figures.loss_kw + self.per_storage_kw * figures.storage_loss_kw
        if self.per_source_kw:
            cost = cost + self.per_source_kw * figures.source_kw.sum(axis=-1)
        if self.per_pu:
            cost = cost + self.per_pu * (self.source_pu - figures.v_min_pu)
        if self.prices is not None:
            cost = cost + self.step_h * self.prices.hourly(figures, figures.step)
        columns = [np.broadcast_to(term.measure(figures), (*cost.shape, term.width)) for term in self.terms]
        return np.concatenate([cost[..., None], *columns], axis=-1)

    def by_term(self, measured: Floats) -> Iterator[tuple[Term, Floats]]:
        """Yield each term with its own columns of what `measure` returned."""
        first = 1
        for term in self.terms:
            yield term, measured[..., first : first + term.width]
            first += term.width

    def by_step(self, measured: Floats) -> Floats:
        """Return the cost of each step, from what `measure` returned for a day, shaped (..., step, quantity)."""
        return measured[..., 0] + sum(term.by_step(own) for term, own in self.by_term(measured))

    def total(self, measured: Floats) -> Floats:
        """Return the cost of the day, from what `measure` returned for it, shaped (..., step, quantity)."""
        linear = measured[..., 0]
        cost = linear.max(axis=-1) + OFF_PEAK * linear.mean(axis=-1) if self.peak else linear.sum(axis=-1)
        return cost + sum(term.total(own) for term, own in self.by_term(measured))

    def surcharge(self, measured: Floats) -> Floats:
        """Return the part of `total` that is a price on harm."""
        charged = (term.total(own) for term, own in self.by_term(measured) if term.is_surcharge)
        return sum(charged, np.zeros(measured.shape[:-2]))

    def additive(self, measured: Floats) -> Floats:
        """Return costs, shaped (choice, step), whose sum over a day ranks days much as `total` does.

        Dynamic programming needs a sum, so a peak is replaced by a soft maximum. No cost is infinite.
        """
        linear = np.minimum(measured[..., 0], 1e12 * self.scale)
        if self.peak:
            softness = 0.1 * self.scale
            rise = (linear - linear.min(axis=0).max()) / softness
            soft = np.where(rise < 1, np.exp(np.minimum(rise, 1.0)), np.e * rise)
            linear = softness * soft + OFF_PEAK * linear / linear.shape[-1]
        return linear + sum(term.by_step(own) for term, own in self.by_term(measured))
