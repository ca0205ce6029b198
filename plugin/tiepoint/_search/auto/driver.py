"""`--method auto`: the fast model proposes, and only OpenDSS can accept.

The search grows its freedom in stages, each of which starts from the best of the stages within it. So a study with
more freedom passes through the very plans that one with less would end on. Whatever OpenDSS says of a proposal, the
model is anchored there next, which is how it learns from being wrong.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._records.schedule import Schedule
from ..model.forecast import Surrogate
from ..problem import Outcome, Problem, is_slow
from ..space import Space
from .judge import Hope
from .planner import Freedom, Planner

_ROUNDS, _SLOW_ROUNDS = 10, 6
_AGAIN = 0.15
"""The effort of a search that follows another of the same feeder."""
_CHECK_WORK = 20_000
"""Proposals that one round may have OpenDSS solve, times the work of a solve."""


def auto(search: Space) -> None:
    problem = search.problem
    driver, seed = _Driver(problem), int(search.rng.integers(2**32))
    stages, first = list(_stages(problem)), driver.with_phasors(problem.best)
    if driver.slow:
        driver.improve_sparingly(first, stages, np.random.default_rng(seed))
        return
    ends: dict[Freedom, Outcome] = {}
    for stage in stages:
        within = [end for done, end in ends.items() if all(a <= b for a, b in zip(done, stage, strict=True))]
        rng = np.random.default_rng([seed, *stage])
        start = _best([first, *within])
        if stage.der and stage.switches:
            _retest_units(problem, start)
        ends[stage] = driver.improve(start, [stage], rng)
        if stage.switches and stage.der and not stage.devices and _batteries_cycle(problem, ends[stage]):
            ends[stage] = _best([ends[stage], *driver.from_elsewhere(ends[stage], stage, rng)])


def tune(problem: Problem, outcome: Outcome) -> Outcome:
    """The best vars, storage, taps and capacitors for the topologies of this schedule."""
    freedom = Freedom(der=problem.der is not None, devices=problem.devices is not None)
    driver = _Driver(problem)
    improve = driver.improve_sparingly if driver.slow else driver.improve
    return improve(driver.with_phasors(outcome), [freedom], np.random.default_rng(0))


def _best(outcomes: Iterable[Outcome]) -> Outcome:
    return min(outcomes, key=lambda outcome: outcome.rank)


def _retest_units(problem: Problem, outcome: Outcome) -> None:
    """A new topology can lift a unit into its voltage band."""
    if problem.der is not None and not problem.der.obeys.all():
        problem.der.probe(lambda dispatch: problem.evaluator.run(Schedule(outcome.schedule.closed, dispatch)))


def _batteries_cycle(problem: Problem, outcome: Outcome) -> bool:
    ratings_kw = np.array([unit.kw for unit in problem.feeder.storage])
    return problem.horizon.daily and bool((np.abs(outcome.run.storage_kw) > 0.1 * ratings_kw).any())


def _stages(problem: Problem) -> Iterator[Freedom]:
    switches = problem.may_switch and problem.layout.graph.loops > 0
    for devices in (False, True)[: 1 + (problem.devices is not None)]:
        for der in (False, True)[: 1 + (problem.der is not None)]:
            for hourly in (False, True)[: 1 + (switches and problem.hourly)]:
                # Taps and capacitors come last, with all the rest at once.
                last = der == (problem.der is not None) and hourly == (switches and problem.hourly)
                if (switches or der or devices) and (last or not devices):
                    yield Freedom(switches, hourly, der, devices)


class _Driver:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.planner = problem, Planner(problem)
        self.slow = is_slow(problem.feeder, problem.horizon)
        feeder, scale = problem.feeder, problem.objective.scale
        work, controlled = (
            feeder.solve_work * problem.horizon.steps,
            bool(feeder.regulators or feeder.capacitor_controls),
        )
        self._checks = int(np.clip(_CHECK_WORK / work, 2, 12 if controlled else 3))
        day_share, snapshot_share = (1e-3, 1e-4) if self.slow else (2e-5, 1e-6)
        self._least_gain = scale * (day_share if problem.horizon.daily else snapshot_share)
        self._doubt = 0.0 if self.slow else scale * (2e-3 if controlled else 0.0)
        """By how much the model may overrate a proposal's cost."""

    def with_phasors(self, outcome: Outcome) -> Outcome:
        return outcome if outcome.run.volts is not None else self._solve(outcome.schedule)

    def improve(self, best: Outcome, stages: list[Freedom], rng: np.random.Generator) -> Outcome:
        """Each round takes the model through `stages`, and has OpenDSS solve the best few that come out."""
        problem, anchor, tried = self._problem, self._solvable(best), {best.schedule.key}
        for turn in range(_ROUNDS):
            if anchor is None:
                break
            hopes = self._hopes(self.planner.model(anchor), best.schedule, stages, rng, _AGAIN if turn else 1.0)
            before, checks, surprised = best, self._checks, False
            for hope in hopes:
                if checks and hope.schedule.key not in tried and self._is_promising(hope, best):
                    tried.add(hope.schedule.key)
                    outcome, checks = self._solve(hope.schedule), checks - 1
                    surprised |= outcome.rank > before.rank and hope.score < problem.score(before) - self._least_gain
                    best, anchor = _best([best, outcome]), anchor if outcome.faults else outcome
            if best.gains_on(before, self._least_gain):
                anchor = best if best.run.converged.all() else anchor
            elif not surprised:
                break
        return best

    def improve_sparingly(self, best: Outcome, stages: list[Freedom], rng: np.random.Generator) -> Outcome:
        """For slow feeders: OpenDSS solves only the best proposal, and one that turns out as foreseen is final."""
        problem, anchor, tried = self._problem, self._solvable(best), {best.schedule.key}
        if anchor is None:
            return best
        # Searching the topologies again under new orders would double the time, and seldom gains a thousandth.
        settled = problem.horizon.daily and not self.planner.has_foresight
        stages = [Freedom(der=s.der, devices=s.devices) if s.devices or (s.der and settled) else s for s in stages]
        hopes = self._hopes(self.planner.model(anchor), best.schedule, list(dict.fromkeys(stages)), rng, 1.0)
        reserve: list[Hope] = []
        for turn in range(_SLOW_ROUNDS):
            choices = self._near_misses(hopes) * (turn < _SLOW_ROUNDS // 2) + hopes + reserve
            hope = next((h for h in choices if h.schedule.key not in tried and self._is_promising(h, best)), None)
            if hope is None:
                break
            tried.add(hope.schedule.key)
            before, outcome = best, self._solve(hope.schedule)
            best = _best([best, outcome])
            as_foreseen = outcome.feasible and (not before.feasible or 2 * outcome.cost < before.cost + hope.cost)
            # A snapshot is cheap enough to tune its first orders again, from where they have led.
            if best is outcome and as_foreseen and (problem.horizon.daily or turn or not _order_kinds(hope.schedule)):
                break
            # Should the orders be at fault, the plans without them are still worth a try.
            reserve += [h for h in hopes if _order_kinds(h.schedule) < _order_kinds(hope.schedule)]
            if outcome.faults:
                hopes = [] if _order_kinds(hope.schedule) else hopes
            elif turn + 1 < _SLOW_ROUNDS:
                again = stages[-1:] if _order_kinds(hope.schedule) else [s for s in stages if not (s.der or s.devices)]
                hopes = self._hopes(self.planner.model(outcome), outcome.schedule, again, rng, _AGAIN)
        return best

    def _hopes(
        self, model: Surrogate, schedule: Schedule, stages: list[Freedom], rng: np.random.Generator, effort: float
    ) -> list[Hope]:
        """What all the stages propose, the best first. Each starts from the best of those before it."""
        hopes: list[Hope] = []
        for stage in stages:
            share = _AGAIN if stage.der or stage.devices else 1.0
            hopes += self.planner.propose(
                model, hopes[0].schedule if hopes else schedule, stage, rng, min(effort, share)
            )
            hopes.sort(key=lambda hope: hope.score)
        return hopes

    def _near_misses(self, hopes: list[Hope]) -> list[Hope]:
        """The cheapest that is outside the limits by no more than the model's error, rated as if it were inside."""
        near = [hope for hope in hopes if hope.excess and hope.near and hope.cost < hopes[0].score - self._least_gain]
        return [hope._replace(score=hope.cost, excess=0.0) for hope in sorted(near, key=lambda hope: hope.cost)[:1]]

    def from_elsewhere(self, best: Outcome, stage: Freedom, rng: np.random.Generator) -> Iterator[Outcome]:
        """Begins the stage again at other switching, since a battery's schedule and the topology lock each other in."""
        for start in self._other_starts(best.schedule, stage, rng):
            yield self.improve(self._solve(start), [Freedom(der=True), stage], rng)

    def _other_starts(self, best: Schedule, stage: Freedom, rng: np.random.Generator) -> Iterator[Schedule]:
        """The same switching a step later and a step earlier, if it changes through the day; else other topologies."""
        problem = self._problem
        if (best.closed != best.closed[0]).any():
            for shift in (1, -1):
                yield replace(best, closed=np.roll(best.closed, shift, axis=0))
            return
        for start in range(1 if stage.hourly else min(self._checks, 3)):
            opened = problem.layout.rma.random(rng) if start else problem.home
            yield problem.schedule(opened, problem.dispatch_like_as_is())

    def _is_promising(self, hope: Hope, best: Outcome) -> bool:
        if not np.isfinite(hope.cost):
            return False
        if best.faults or hope.score < self._problem.score(best) - self._least_gain:
            return True
        return bool(self._doubt) and hope.near and hope.cost < best.cost + self._doubt

    def _solvable(self, outcome: Outcome) -> Outcome | None:
        """A run to anchor the model to. Where the schedule does not converge, the mesh is the most likely to."""
        if not outcome.run.converged.all():
            closed = outcome.schedule.closed.copy()
            closed[:, list(self._problem.layout.graph.selection)] = True
            outcome = self._solve(replace(outcome.schedule, closed=closed))
        return outcome if outcome.run.converged.all() else None

    def _solve(self, schedule: Schedule) -> Outcome:
        """A plan can push a unit out of its voltage band. If the plan is worth it, that unit's orders are dropped."""
        problem, der = self._problem, self._problem.der
        for _ in range(3):
            outcome, dispatch = problem.evaluate(schedule, phasors=True, fresh=self.slow), schedule.dispatch
            if der is None or dispatch is None or not outcome.faults or outcome.rank[2:] >= problem.best.rank[2:]:
                break
            if not der.give_up_on_misses(outcome.run, dispatch):
                break
            schedule = replace(schedule, dispatch=der.fit(dispatch.kvar, dispatch.storage_kw))
        return outcome


def _order_kinds(schedule: Schedule) -> int:
    """How many kinds of order it has: one for inverters, and one for taps and capacitors."""
    return (schedule.dispatch is not None) + (schedule.positions is not None)
