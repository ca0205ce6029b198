"""Proposes schedules on the fast model, anchored to one that OpenDSS has solved."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Floats
from ..._records.options import DEFAULT_BOUNDS
from ..._records.schedule import Positions, Schedule
from ..._topology.graph import Topology
from ..model.forecast import Parts, Surrogate
from ..model.network import Network
from ..model.ports import Ports
from ..model.reduction import Reduction, is_balanced
from ..problem import Outcome, Problem
from .foresight import retuning_gains
from .judge import Hope, hope_of, is_near
from .switching import Switching
from .tree import Skeleton

_FORESIGHT_PORTS = 24
_RIVALS = 3
_REACHES = (0.05, 0.2, 0.6)
"""Shares of a battery's rating by which it is imagined to move. Each more costs one dispatch a round."""
_KICKS_A_LOOP = 25
_MOST_KICKS = 2500


class Freedom(NamedTuple):
    """What one stage of the search may change."""

    switches: bool = False
    hourly: bool = False
    der: bool = False
    devices: bool = False


class Planner:
    def __init__(self, problem: Problem) -> None:
        self._problem, graph = problem, problem.layout.graph
        self._is_valid = cache(graph.is_valid) if graph.supplies else lambda opened: True
        self._known: list[Topology] = []

    @property
    def has_foresight(self) -> bool:
        """Whether the inverters are few enough for each to have its bus in the model."""
        return len(self._problem.feeder.inverters) <= _FORESIGHT_PORTS

    @cached_property
    def _ports(self) -> Ports:
        steps, der = self._problem.horizon.steps, self._problem.der
        # The dispatch programme is dense in the ports of each step.
        most_ports = 200 if steps == 1 else 4 + 480 // max(steps, 24)
        return Ports.of(self._problem.feeder, most_ports, None if der is None else der.orderable)

    def model(self, anchor: Outcome) -> Surrogate:
        """The reduced network is kept for later days, and for later anchors."""
        problem = self._problem
        feeder, layout, memory = problem.feeder, problem.layout, problem.memory
        if "network" not in memory:
            memory["network"] = Network(
                feeder, layout.switches, problem.evaluator.admittances(), problem.evaluator.points
            )
            memory["network"].per_rating = problem.limits.per_rating if problem.limits else None
        assert anchor.run.volts is not None
        balanced = is_balanced(memory["network"], anchor.run.volts[anchor.run.solved])
        if (key := f"parts {balanced}") not in memory:
            at_der = [node for unit in feeder.inverters for node in unit.nodes] if self.has_foresight else []
            closed = layout.graph.closed(problem.home)
            memory[key] = Parts(
                Reduction(memory["network"], layout.graph.selection, closed, also=at_der, balanced=balanced)
            )
        severity, limits = problem.objective.severity, problem.limits
        return Surrogate(
            memory[key],
            anchor.schedule,
            limits.rerated(anchor.run) if limits else anchor.run,
            horizon=problem.horizon,
            start=problem.start,
            objective=problem.objective,
            bounds=limits.bounds if limits else severity.bounds if severity else DEFAULT_BOUNDS,
        )

    def switching(self, model: Surrogate, rng: np.random.Generator, positions: Positions | None = None) -> Switching:
        memory, key = self._problem.memory, f"skeleton {model.parts.reduction.balanced}"
        if key not in memory:
            memory[key] = Skeleton(model)
        return Switching(self._problem, model, memory[key], self._is_valid, rng, positions)

    def kicks(self, effort: float) -> int:
        """A few loops have few topologies, and need few kicks."""
        loops = self._problem.layout.graph.loops
        return int(effort * min(_KICKS_A_LOOP * loops, loops**3 // 2, _MOST_KICKS))

    def propose(
        self, model: Surrogate, schedule: Schedule, freedom: Freedom, rng: np.random.Generator, effort: float
    ) -> list[Hope]:
        """Schedules that may be better than this one, the best first. `effort` scales the random part of the search."""
        problem = self._problem
        schedule = self._with_dispatch(schedule) if freedom.der else schedule
        hopes = [hope_of(problem, schedule, model.of(schedule))]
        retuned: list[Schedule] = []
        if freedom.switches:
            search = self.switching(model.under(schedule.dispatch), rng, schedule.positions)
            hopes += self._switch(search, schedule, freedom, effort)
            retuned = self._foreseen(search, schedule, freedom) if freedom.der else []
        if freedom.devices:
            from .devices import better_positions

            # Other switching or vars may lean on more moves than the devices are allowed, so the anchor is a start too.
            bases = [min(hopes, key=_score).schedule]
            is_radial = model.anchor.closed.sum() == schedule.closed.sum()  # a mesh can stand in as the anchor
            if is_radial and model.anchor.key != bases[0].key:
                bases.append(model.anchor)
            hopes += [better_positions(problem, model, start) for start in bases]
        if freedom.der:
            from .dispatch import better_dispatch  # its solver is slow to import

            starts = [min(hopes, key=_score).schedule, *retuned]
            # Without foresight, the cheapest few are tuned, since vars can mend a small breach.
            mendable = sorted(hopes, key=lambda hope: hope.cost + problem.objective.scale * hope.excess)
            starts += [hope.schedule for hope in mendable[: 0 if retuned or problem.horizon.daily else _RIVALS]]
            distinct = {start.closed.tobytes(): start for start in starts}.values()
            hopes += [
                better_dispatch(problem, model, self._ports, start) for start in map(self._with_dispatch, distinct)
            ]
        return sorted(hopes, key=_score)

    def _switch(self, search: Switching, schedule: Schedule, freedom: Freedom, effort: float) -> list[Hope]:
        problem, current, kicks = self._problem, self._problem.topologies(schedule), self.kicks(effort)
        if freedom.hourly:
            search.rate([problem.home, *self._known])
            found = self._with(schedule, search.hourly(current, kicks // 12))
            return [hope_of(problem, found, search.model.of(found))]
        search.one_topology(current[0], kicks, self._known)
        search.rate(current)
        costs, excess = search.totals()
        scores = problem.penalised(costs, excess)
        near = is_near(problem, search.forecast)
        rows = [*np.argsort(scores, kind="stable")[:12], *np.argsort(np.where(near, costs, np.inf), kind="stable")[:12]]
        hopes = [
            Hope(self._with(schedule, search.pool[k]), scores[k], costs[k], excess[k], near[k])
            for k in _without_twins(list(dict.fromkeys(rows)), scores / problem.objective.scale)
            if np.isfinite(costs[k])
        ]
        self._known = list(dict.fromkeys([*(search.pool[k] for k in rows), *self._known]))[:30]
        return hopes

    def _with_dispatch(self, schedule: Schedule) -> Schedule:
        return replace(schedule, dispatch=schedule.dispatch or self._problem.dispatch_like_as_is())

    def _with(self, schedule: Schedule, topologies: Topology | Sequence[Topology]) -> Schedule:
        return self._problem.schedule(topologies, schedule.dispatch, schedule.positions)

    def _foreseen(self, search: Switching, schedule: Schedule, freedom: Freedom) -> list[Schedule]:
        """The switching that looks best once the DER is retuned for it."""
        problem, model = self._problem, search.model
        if problem.der is None or not self.has_foresight:
            return []
        current = [search.pool.index(opened) for opened in problem.topologies(schedule)]
        closed = np.array([problem.layout.graph.closed(opened) for opened in search.pool])
        per_kw = problem.objective.per_kw + problem.objective.source_weights(model.run).mean(axis=1)
        reaches = (
            _REACHES
            if problem.horizon.daily and problem.feeder.storage and not problem.objective.per_storage_kw
            else (0.0,)
        )
        found: list[Topology | list[Topology]] = []
        for gains_kw in retuning_gains(model, problem.der, self._ports, closed, current, reaches):
            if freedom.hourly:
                found.append(search.best_sequence(per_kw * gains_kw)[0])
            else:
                costs, excess = search.totals(per_kw * gains_kw)
                # Vars can mend a small breach.
                found += [search.pool[int(k.argmin())] for k in (problem.penalised(costs, excess), costs)]
        return [self._with(schedule, topologies) for topologies in found]


def _without_twins(rows: list[int], scores: Floats) -> list[int]:
    """Topologies that differ by a switch with no load between score alike, and one of them is enough."""
    return [k for n, k in enumerate(rows) if not np.isclose(scores[rows[:n]], scores[k], rtol=0, atol=1e-6).any()]


def _score(hope: Hope) -> float:
    return hope.score
