"""Rates a restoration against the limits: as the surrogate predicts it, and as OpenDSS has solved it."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.feeder import LIVE_PU
from ..._records.run import Infeasibility, Run
from ..._records.schedule import Schedule
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..evaluator import Evaluator
from ..limits import Violations
from ..objectives.base import Objective, summed_loss_kw
from ..surrogate.model import Surrogate

UNSOLVED = 10.0
"""The excess of a state whose power flow does not settle. It is beyond that of any state that does."""
_RUNAWAY = 0.1
"""The excess of a state in which a regulator runs to its last tap, whatever the voltages."""
_ALL_STEPS_WORK = 20_000
"""Above this work of a solve, times the steps, the surrogate rates only the steps that strain the feeder most."""


class Rating(NamedTuple):
    """How a topology does over the steps of an outage."""

    excess: float
    """How far it is outside the limits, roughly in pu; 0 inside them."""
    depths: Floats
    """The worst violation of each limit. It is negative where the limit is kept, by the room that is left."""
    loss_kw: float


class Trial(NamedTuple):
    """The steps of an outage as OpenDSS solved them for one topology."""

    run: Run
    blocked: frozenset[str]
    """The regulator controls that had to be blocked, because they hunted."""


def steps_of(run: Run, steps: Sequence[int]) -> Run:
    """Return some steps of a run as a run of their own."""
    arrays = {field.name: getattr(run, field.name) for field in fields(run)}
    return replace(run, **{name: array[list(steps)] for name, array in arrays.items() if array is not None})


class RestorationEvaluator:
    """Rates topologies that are held through some `steps` of a day, by the limits and then by the losses.

    `day` is the evaluator of the day before any outage. The surrogate's operating point is `run`, which solves
    `schedule` with phasors and with every section live. One such evaluator serves every outage of a sweep.
    """

    def __init__(self, day: Evaluator, schedule: Schedule, run: Run, steps: Sequence[int]) -> None:
        self._day, self._schedule, self._run, self._steps = day, schedule, run, list(steps)
        during = steps_of(run, steps)
        self._problem = replace(day.problem, objective=Objective(scale=summed_loss_kw(during), per_kw=1.0))
        self._predicted_steps = self._steps
        if day.problem.feeder.solve_work * len(steps) > _ALL_STEPS_WORK:
            source_kw = during.source_kw.sum(axis=1)
            source_kw = np.where(during.solved, source_kw, source_kw.mean())
            strained = (during.loss_kw.argmax(), source_kw.argmax(), source_kw.argmin())
            self._predicted_steps = sorted({self._steps[k] for k in strained})

    @cached_property
    def _surrogate(self) -> Surrogate:
        problem, steps, day = self._problem, self._predicted_steps, self._problem.horizon
        run, closed = steps_of(self._run, steps), self._schedule.closed[steps]
        every_switch = range(len(problem.layout.switches))
        reduced = self._day.cache.reduced(problem, self._day.solver.admittances, run, every_switch, closed[0])
        horizon = day.during(steps)
        problem = replace(problem, horizon=horizon, start=run.state_after(0, problem.start))
        return Surrogate(reduced, problem, Schedule(closed), run)

    @property
    def work(self) -> float:
        """A rough measure of the time that the surrogate takes for one topology."""
        reduced = self._surrogate.reduced
        return 100 + reduced.reduction.size * len(self._predicted_steps) * (1 + len(reduced.controls.columns))

    def predict(self, closed: Bools) -> list[Rating]:
        """Return the surrogate's rating of each row of switch states."""
        predicted = self._surrogate.all_day(closed)
        excess, depths = self._against_limits(predicted.violations, self._predicted_steps)
        for k, (states, settings) in enumerate(zip(closed, predicted.settings, strict=True)):
            excess[k] += _RUNAWAY * bool(self._runaways(states, settings))
        excess = np.where(np.isfinite(predicted.linear_cost).all(axis=1), excess, UNSOLVED)
        return list(map(Rating, excess.tolist(), depths, predicted.loss_kw.sum(axis=1).tolist()))

    def rate(self, outage: Outage, opened: Topology, run: Run) -> Rating:
        """Return the rating of a topology from OpenDSS's run of the outage's steps."""
        limits, sections = self._problem.limits, outage.sections
        must_live = sections.load_nodes & sections.live(opened, outage.sources)[sections.of_node]
        if not run.converged.all() or ((run.voltage_pu <= LIVE_PU) & must_live & run.solved[:, None]).any():
            return Rating(UNSOLVED, np.full(len(limits.each) if limits else 3, UNSOLVED), np.inf)
        found = limits.violations(run) if limits else Violations(*np.zeros((2, len(self._steps), 3)))
        excess, depths = self._against_limits(found, self._steps)
        runs_away = bool(self._runaways(sections.states(opened), run.tap_pu))
        return Rating(float(excess) + _RUNAWAY * runs_away, depths, float(run.loss_kw.sum()))

    def worst_violation(self, opened: Topology, run: Run) -> str:
        """Return a clause that says what is wrong with a run of the outage's steps, which `rate` gave an excess."""
        problem = self._problem
        if not run.converged.all():
            return "the power flow or its controls do not settle"
        if runaways := self._runaways(problem.layout.sections.states(opened), run.tap_pu):
            return runaways[0].what
        if problem.limits is not None:
            limits = problem.limits.during(self._steps)
            step = int(limits.excess(limits.violations(run)).argmax())
            kinds = (limits.breaches(problem.feeder, problem.points, run, hard=hard) for hard in (True, False))
            if what := " and ".join(breach.what for breaches in kinds for breach in breaches if breach.step == step):
                return what + f" in {problem.horizon.label(self._steps[step])}" * (len(self._steps) > 1)
        return "the voltage of some load collapses"

    def _runaways(self, closed: Bools, tap_pu: Floats) -> list[Infeasibility]:
        """Return the regulators that run to their last tap. `closed` is one row, and `tap_pu` has a row a step."""
        return self._problem.runaways(np.broadcast_to(closed, (len(tap_pu), len(closed))), tap_pu, None)

    def _against_limits(self, found: Violations, steps: list[int]) -> tuple[Floats, Floats]:
        """Return the `excess` and the `depths` of `Rating`, for violations in these steps."""
        if self._problem.limits is None:
            return np.zeros(found.worst.shape[:-2]), np.full((*found.worst.shape[:-2], 3), -1.0)
        limits = self._problem.limits.during(steps)
        return limits.excess(found).max(axis=-1), (found.worst - limits.allowed.worst).max(axis=-2) * limits.weights
