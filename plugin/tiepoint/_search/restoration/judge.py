"""How far a topology is from the limits: as the fast model expects, and as OpenDSS finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.feeder import LIVE_PU
from ..._records.run import Infeasibility, Run
from ..._records.schedule import Horizon, Schedule
from ..evaluator import Evaluator
from ..limits import Violations
from ..surrogate.model import Surrogate

UNSOLVED = 10.0
"""The excess of a state whose power flow does not settle: beyond that of any that does."""
_RUNAWAY = 0.1
"""The excess of a state in which a regulator runs to its last tap, whatever the voltages."""
_ALL_STEPS_WORK = 20_000
"""Above this work of a solve, times the steps, the model rates only the steps that strain the feeder most."""


class Rating(NamedTuple):
    """`excess` is 0 within the limits. `depths` has one for each kind of limit, negative by the room that is left."""

    excess: float
    depths: Floats
    loss_kw: float


@dataclass(frozen=True)
class _Picked(Horizon):
    """Some steps of a day."""

    picked: tuple[int, ...] = ()

    def start_hour(self, step: int) -> float:
        """The model asks for the end of a step as the start of the next."""
        return super().start_hour(self.picked[step - 1] + 1)


def rows_of(run: Run, steps: Sequence[int]) -> Run:
    arrays = {field.name: getattr(run, field.name) for field in fields(run)}
    return replace(run, **{name: array[list(steps)] for name, array in arrays.items() if array is not None})


class Judge:
    """For a topology that is held through `steps`. `run` solves `schedule`, with phasors and every section live."""

    def __init__(self, evaluator: Evaluator, schedule: Schedule, run: Run, steps: Sequence[int]) -> None:
        self._evaluator, problem = evaluator, evaluator.problem
        self.problem, self._schedule, self._run, self.steps = problem, schedule, run, list(steps)
        self._picked = self.steps
        if problem.feeder.solve_work * len(steps) > _ALL_STEPS_WORK:
            own = rows_of(run, steps)
            source_kw = np.where(own.solved, own.source_kw.sum(axis=1), own.source_kw.sum(axis=1).mean())
            strained = (own.loss_kw.argmax(), source_kw.argmax(), source_kw.argmin())
            self._picked = sorted({self.steps[k] for k in strained})

    @cached_property
    def _model(self) -> Surrogate:
        problem, picked, horizon = self.problem, self._picked, self.problem.horizon
        run, closed = rows_of(self._run, picked), self._schedule.closed[picked]
        admittances, switches = self._evaluator.solver.admittances, range(len(problem.layout.switches))
        reduced = self._evaluator.cache.reduced(problem, admittances, run, switches, closed[0])
        horizon = _Picked(horizon.daily, horizon.step_h, horizon.day, tuple(picked))
        problem = replace(problem, horizon=horizon, start=run.state_after(0, problem.start))
        return Surrogate(reduced, problem, Schedule(closed), run)

    @property
    def work(self) -> float:
        """A rough measure of the time that the model takes for one topology."""
        parts = self._model.reduced
        return 100 + parts.reduction.size * len(self._picked) * (1 + len(parts.controls.columns))

    def expect(self, closed: Bools) -> list[Rating]:
        """For each row of switch states."""
        found = self._model.all_day(closed)
        excess, depths = self._against_limits(found.violations, self._picked)
        for k, (states, settings) in enumerate(zip(closed, found.settings, strict=True)):
            excess[k] += _RUNAWAY * bool(self.runaways(states, settings))
        excess = np.where(np.isfinite(found.linear_cost).all(axis=1), excess, UNSOLVED)
        return list(map(Rating, excess.tolist(), depths, found.loss_kw.sum(axis=1).tolist()))

    def runaways(self, closed: Bools, tap_pu: Floats) -> list[Infeasibility]:
        """`closed` is one row of switch states, and `tap_pu` has a row a step."""
        return self.problem.runaways(np.broadcast_to(closed, (len(tap_pu), len(closed))), tap_pu, None)

    def find(self, closed: Bools, run: Run, must_live: Bools) -> Rating:
        """`run` holds `steps` as OpenDSS solved them."""
        dark = (run.voltage_pu <= LIVE_PU) & must_live & run.solved[:, None]
        if not run.converged.all() or dark.any():
            return Rating(
                UNSOLVED, np.full(len(self.problem.limits.each) if self.problem.limits else 3, UNSOLVED), np.inf
            )
        limits = self.problem.limits
        found = limits.violations(run) if limits else Violations(*np.zeros((2, len(self.steps), 3)))
        excess, depths = self._against_limits(found, self.steps)
        return Rating(
            float(excess) + _RUNAWAY * bool(self.runaways(closed, run.tap_pu)), depths, float(run.loss_kw.sum())
        )

    def _against_limits(self, found: Violations, steps: list[int]) -> tuple[Floats, Floats]:
        if self.problem.limits is None:
            return np.zeros(found.worst.shape[:-2]), np.full((*found.worst.shape[:-2], 3), -1.0)
        limits = self.problem.limits.during(steps)
        return limits.excess(found).max(axis=-1), (found.worst - limits.allowed.worst).max(axis=-2) * limits.weights


Solve = Callable[[frozenset[int]], tuple[Run, Bools]]
"""From the open switches to the run of the judge's steps in OpenDSS, and the nodes that should have supply in it."""
