"""The loss-against-cost problem: switch states and the active power of wind, PV and batteries, as one vector."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._records.arrays import Floats
from .._records.battery import fit_orders, kvar_range, power_limit_kw
from .._records.devices import Device
from .._records.run import Infeasibility, Run
from .._records.schedule import Dispatch, Schedule
from .._topology.graph import Topology
from .evaluator import Evaluator
from .problem import Outcome
from .space import Space

_DELIVERY = 0.01
"""Share of a generator's power by which it may miss an order."""


@dataclass(frozen=True, eq=False)
class Point:
    position: Floats
    outcome: Outcome
    values: Floats
    """Losses in kW, and operating cost an hour."""

    @property
    def breach(self) -> tuple[bool, int, int]:
        return self.outcome.rank[:-1]

    def beats(self, other: "Point") -> bool:
        """Nearer the limits, or as near and no worse in either objective."""
        if self.breach != other.breach:
            return self.breach < other.breach
        return bool((self.values <= other.values).all())


class Tradeoff:
    """A position holds the open switches, then the kW of each wind generator, PV unit and battery.

    Wind and PV run from nothing to what they give as the feeder stands (Salkuti, 2021, eqs. 19-20), and a battery
    within what it can keep up for an hour (eqs. 8-10). Inverter vars are not part of it: they are those of the first
    of `optima`, or else stay as they are, as far as the ratings allow.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        as_is: Run,
        wind: Sequence[Device],
        rng: np.random.Generator,
        population: int | None,
        iterations: int | None,
        optima: Sequence[Outcome] = (),
    ) -> None:
        self.problem = problem = evaluator.problem
        self.evaluator, self.rng, feeder = evaluator, rng, problem.feeder
        self.switches = Space(evaluator.for_problem(replace(problem, der=None), ()), rng, population, iterations)
        # A generator that misses the model's own kW would miss an order too.
        self.wind = [
            k
            for k, unit in enumerate(feeder.generators)
            if unit in wind and abs(as_is.generator_kw[0, k] - unit.kw) < _DELIVERY * unit.kw
        ]
        self._optima = optima
        self._vars = (optima[0].schedule.dispatch if optima else None) or problem.dispatch_like_as_is()
        wind_kw = np.array([feeder.generators[k].kw for k in self.wind])
        low, high, now = [0 * wind_kw], [wind_kw], [wind_kw]
        if (der := problem.der) is not None:
            sun_kw, held_kw = np.maximum(der.pv_kw[0], 0.0), der.neutral.storage_kw[0]
            pv_obeys, storage_obeys = np.split(der.obeys[0], [der.pv_count])
            limit_kw = np.array([power_limit_kw(unit) for unit in feeder.storage])
            low += [sun_kw * ~pv_obeys, self._for_an_hour(np.where(storage_obeys, -limit_kw, held_kw))]
            high += [sun_kw, self._for_an_hour(np.where(storage_obeys, limit_kw, held_kw))]
            now += [sun_kw, held_kw]
        self._low_kw, self._high_kw, self._now_kw = map(np.concatenate, (low, high, now))
        self.size = self.switches.switch_size + len(self._now_kw)

    def first_points(self) -> list[Point]:
        """Return the points of the optima, or if there are none, that of the feeder as it stands."""
        points = [self.point(self._at(self.problem.topologies(o.schedule), self._now_kw), o) for o in self._optima]
        return points or [self.evaluate(self._at([self.problem.home], self._now_kw))]

    def first_positions(self, count: int) -> Iterator[Floats]:
        """Yield the optima's topologies with every unit at its least and at its most, and then random positions."""
        ends = [(outcome, kw) for kw in (self._low_kw, self._high_kw) for outcome in self._optima if len(kw)]
        for outcome, kw in ends[:count]:
            yield self._at(self.problem.topologies(outcome.schedule), kw)
        for _ in range(count - len(ends)):
            yield self.random()

    def random(self) -> Floats:
        return np.concatenate([self.switches.random(), self._fit(self.rng.uniform(self._low_kw, self._high_kw))])

    def _at(self, topologies: list[Topology], kw: Floats) -> Floats:
        return np.concatenate([self.switches.encode(topologies, None), self._fit(kw)])

    def repair(self, position: Floats) -> Floats:
        numbers, kw = np.split(position, [self.switches.switch_size])
        return np.concatenate([self.switches.repair(numbers), self._fit(kw)])

    def evaluate(self, position: Floats) -> Point:
        numbers, kw = np.split(position, [self.switches.switch_size])
        schedule = Schedule(self.switches.schedule(numbers).closed, self._dispatch(kw))
        return self.point(position, self.evaluator.evaluate(schedule))

    def point(self, position: Floats, outcome: Outcome) -> Point:
        """Return an outcome as a point, after checking that the generators delivered what they were ordered to."""
        run, dispatch, missed = outcome.run, outcome.schedule.dispatch, []
        if dispatch is not None and dispatch.generator_kw is not None:
            outputs = zip(self.problem.feeder.generators, run.generator_kw[0], dispatch.generator_kw[0], strict=True)
            missed = [
                Infeasibility(0, f"{unit.name} gave {kw:.1f} kW for {ordered_kw:.1f}")
                for unit, kw, ordered_kw in outputs
                if abs(kw - ordered_kw) > _DELIVERY * abs(unit.kw)
            ]
        values = np.array([run.loss_kw[0], outcome.step_cost[0]])
        return Point(position, replace(outcome, infeasibilities=outcome.infeasibilities + missed), values)

    def _for_an_hour(self, storage_kw: Floats) -> Floats:
        assert self.problem.der is not None
        units = zip(self.problem.feeder.storage, storage_kw[:, None], self.problem.der.start_kwh, strict=True)
        return np.array([fit_orders(unit, kw, start_kwh=kwh, end_kwh=0.0, step_h=1.0)[0] for unit, kw, kwh in units])

    def _fit(self, kw: Floats) -> Floats:
        kw = np.clip(kw, self._low_kw, self._high_kw)
        if self.problem.der is not None:
            first = len(self.wind) + self.problem.der.pv_count
            kw[first:] = self._for_an_hour(kw[first:])
        return kw

    def _dispatch(self, kw: Floats) -> Dispatch | None:
        feeder, der, generator_kw = self.problem.feeder, self.problem.der, None
        if self.wind:
            generator_kw = np.full((1, len(feeder.generators)), np.nan)
            generator_kw[0, self.wind] = kw[: len(self.wind)]
        if der is None or self._vars is None:
            pv, storage = np.zeros((1, len(feeder.pv))), np.zeros((1, len(feeder.storage)))
            nobody = np.zeros(len(feeder.inverters), dtype=bool)
            return Dispatch(pv, storage, storage, None, generator_kw, nobody) if self.wind else None
        inverter_kw = kw[None, len(self.wind) :]
        pv_kw, storage_kw = np.hsplit(inverter_kw, [der.pv_count])
        kvar = np.clip(self._vars.kvar, *der.kvar_range(storage_kw))
        # Some inverters give fewer vars at low output.
        pv_kvar, storage_kvar = np.hsplit(np.clip(kvar, *kvar_range(feeder.inverters, inverter_kw)), [der.pv_count])
        return Dispatch(pv_kvar, storage_kw, storage_kvar, pv_kw if feeder.pv else None, generator_kw, der.orderable)
