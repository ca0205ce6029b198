"""Improves one schedule: the fast model proposes a change, and only OpenDSS can accept it."""

from collections.abc import Sequence

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.schedule import Dispatch, Schedule
from ..._topology.graph import Topology
from ..problem import Outcome, Problem
from ..sequence import best_sequence, whole_day_costs
from .dispatch import best_dispatch
from .estimate import Estimate
from .foresight import retuning_gains
from .pool import Pool
from .response import Response
from .splice import splice

_ROUNDS, _SLOW_ROUNDS = 8, 2
_SLOW_SIZE = 50_000
"""Work above which a candidate takes about a second to solve, and fewer are tried."""
_NEAR_MISS_PU = 1e-3
_FORESIGHT_PORTS = 24
_SURVEY_WORK, _DAY_SURVEY_WORK = 60_000, 400_000
_LEAST_SPLICES = 3


class Refiner:
    """Works within one region. Its effort follows the feeder's size and never the clock, so that runs repeat."""

    def __init__(self, problem: Problem, response: Response, rng: np.random.Generator, checks: int = 30) -> None:
        self._problem, self._response = problem, response
        self._pool = Pool(problem, response, rng)
        feeder = problem.feeder
        self.size = feeder.solve_work * problem.horizon.steps
        self._slow = self.size > _SLOW_SIZE
        self._checks = int(np.clip((4e4 if problem.horizon.steps == 1 else 2e4) / self.size, 3, checks))
        """Candidates in a row that may fail before a round ends."""
        # Taps and capacitors move in ways the model cannot foresee, so near misses deserve a solve too.
        controlled = bool(feeder.regulators or feeder.switched_capacitors)
        self._doubt = problem.objective.scale * (0.01 if controlled else 0.003)
        self._limits_unforeseen = controlled and problem.limits is not None
        work = _SURVEY_WORK if problem.horizon.steps == 1 else _DAY_SURVEY_WORK
        self._surveys_left = 0 if self._slow else int(work / self.size)
        self._least_gain = problem.objective.scale * (5e-5 if self.size < 5_000 else 5e-4)
        self._solved: dict[Topology, Floats] = {}
        self._solved_for: Dispatch | None = None
        self._hopeless_excess = np.inf

    def alternate(self, best: Outcome, *, kicks: int, switching: bool = True) -> Outcome:
        """Topology and dispatch in turn, until neither gains."""
        for round_ in range(_SLOW_ROUNDS if self._slow else _ROUNDS):
            before = best
            if switching and self._response.region:
                best = self.improve_topology(best, kicks=kicks if round_ == 0 else kicks // 2 * (self.size < 1000))
            if self._problem.der is not None:
                if round_ == 0 and (best.schedule.closed != before.schedule.closed).any():
                    self._retest_units(best)
                best = self.improve_dispatch(best)
            if not best.gains_on(before, self._least_gain):
                break
        return best

    def _retest_units(self, best: Outcome) -> None:
        """A new topology can lift a unit into its voltage band."""
        der, evaluator = self._problem.der, self._problem.evaluator
        if der is not None and not der.obeys.all() and not self._slow:
            der.probe(lambda dispatch: evaluator.run(Schedule(best.schedule.closed, dispatch)))

    def _estimate(self, best: Outcome) -> Estimate | None:
        if not best.run.converged.all():  # a mesh is the state most likely to solve
            closed = best.schedule.closed.copy()
            closed[:, list(self._response.region)] = True
            best = self._problem.evaluate(Schedule(closed, best.schedule.dispatch), phasors=True)
        return Estimate(self._problem, self._response, best) if best.run.converged.all() else None

    def _solve(self, topologies: Sequence[Topology], dispatch: Dispatch | None) -> Outcome:
        problem, der = self._problem, self._problem.der
        for _ in range(3):
            outcome = problem.evaluate(problem.schedule(topologies, dispatch), phasors=True)
            # A unit is given up only for a schedule that is worth it.
            if der is None or dispatch is None or not outcome.faults or outcome.rank[2:] >= problem.best.rank[2:]:
                break
            if not der.give_up_on_misses(outcome.run, dispatch):
                break
            dispatch = der.fit(dispatch.kvar, dispatch.storage_kw)
        return outcome

    def improve_topology(self, best: Outcome, *, kicks: int, one_topology: bool = False) -> Outcome:
        problem, estimate = self._problem, self._estimate(best)
        if estimate is None:
            return best
        current = problem.topologies(best.schedule)
        pool = self._pool.gather(estimate, current, kicks)
        costs, excess = estimate.costs(pool, with_limits=True)
        if best.schedule.dispatch is not self._solved_for:
            self._solved, self._solved_for = {}, best.schedule.dispatch
        self._remember(best)
        hourly = problem.hourly and not one_topology
        found = (self._try_sequences if hourly else self._try_single_topologies)(best, pool, costs, excess)
        if self._limits_unforeseen:
            found = self._survey(found, pool, costs, hourly=hourly)
        if problem.der is not None and 0 < self._response.ports.members.shape[1] <= _FORESIGHT_PORTS:
            found = _better(found, self._try_with_retuning(estimate, best, pool, costs, excess))
        return found

    def _remember(self, outcome: Outcome, foreseen_excess: float = 0.0) -> None:
        if foreseen_excess and outcome.step_excess.max() > foreseen_excess / 3:  # the model's warning was right
            self._hopeless_excess = min(self._hopeless_excess, max(foreseen_excess / 4, _NEAR_MISS_PU))
        scores = self._problem.step_scores(outcome)
        for step, opened in enumerate(self._problem.topologies(outcome.schedule)):
            self._solved.setdefault(opened, np.full(len(scores), np.nan))[step] = scores[step]

    def _known(self, pool: list[Topology]) -> Floats:
        """What OpenDSS said of these topologies under the present dispatch, by step; NaN where it was not asked."""
        unknown = np.full(self._problem.horizon.steps, np.nan)
        return np.array([self._solved.get(opened, unknown) for opened in pool])

    def _unsolved(self, pool: list[Topology]) -> Bools:
        """Those with a step that OpenDSS was not asked about."""
        return np.isnan(self._known(pool).sum(axis=1))

    def _try_single_topologies(self, best: Outcome, pool: list[Topology], costs: Floats, excess: Floats) -> Outcome:
        """The most promising in turn, by the model's word on the limits and, since regulators may help, against it."""
        problem, left = self._problem, self._checks
        plain = whole_day_costs(problem, pool, costs)
        penalised = whole_day_costs(problem, pool, problem.penalised(costs, excess))
        fresh = self._unsolved(pool) & np.isfinite(plain)
        totals, excess = costs.sum(axis=1), excess.max(axis=1)
        for k in np.column_stack([np.argsort(penalised, kind="stable"), np.argsort(plain, kind="stable")]).ravel():
            promising = plain[k] < best.cost + self._doubt and excess[k] < self._hopeless_excess
            if left and fresh[k] and (promising or not best.feasible):
                outcome = self._solve([pool[k]] * costs.shape[1], best.schedule.dispatch)
                self._remember(outcome, excess[k])
                left = self._checks if outcome.gains_on(best, self._least_gain if self._slow else 0.0) else left - 1
                best, fresh[k] = _better(best, outcome), False
                if not outcome.faults:  # twins, which differ by a switch with no load between, need no solve
                    fresh &= (np.abs(totals - totals[k]) > 1e-7 * problem.objective.scale) | (plain < plain[k])
        return best

    def _survey(self, best: Outcome, pool: list[Topology], costs: Floats, *, hourly: bool) -> Outcome:
        """Taps can mend a breach that the model foresees, so where solves are cheap it gets no say on the limits."""
        problem, dispatch, tries = self._problem, best.schedule.dispatch, max(self._surveys_left, _LEAST_SPLICES)
        plain = whole_day_costs(problem, pool, costs)
        fresh = self._unsolved(pool)
        for k in np.argsort(plain, kind="stable"):
            if self._surveys_left and fresh[k] and plain[k] < best.cost - self._least_gain:
                self._surveys_left -= 1
                outcome = self._solve([pool[k]] * costs.shape[1], dispatch)
                self._remember(outcome)
                best = _better(best, outcome)
        if hourly:
            return splice(problem, best, pool, self._known(pool), lambda day: self._solve(day, dispatch), tries)
        return best

    def _try_sequences(self, best: Outcome, pool: list[Topology], costs: Floats, excess: Floats) -> Outcome:
        """Each solve replaces the model's guesses for the steps it covers, and the sequence is chosen again.

        It heeds the model on limits; then only where that has proved right; and at last trusts solved steps alone.
        """
        problem, tried = self._problem, [self._problem.topologies(best.schedule)]
        steps = np.arange(costs.shape[1])
        for trust in ("all", "proved", "none") if self._slow else ("all", "all", "proved", "proved", "none", "none"):
            heeded = excess if trust == "all" else excess * (excess >= self._hopeless_excess) + (trust == "none")
            known = self._known(pool)
            table = np.where(np.isnan(known), problem.penalised(costs, heeded), known)
            sequence = best_sequence(problem, pool, table)
            rows = [pool.index(opened) for opened in sequence]
            operations = problem.operations(problem.schedule(sequence))
            hoped = table[rows, steps].sum() + problem.operation_cost * operations
            if sequence not in tried and hoped < problem.score(best) - self._least_gain / 4:
                tried.append(sequence)
                outcome = self._solve(sequence, best.schedule.dispatch)
                self._remember(outcome, excess[rows, steps].max())
                best = _better(best, outcome)
                if outcome is best and outcome.feasible and not excess.any():
                    break
        return best

    def _try_with_retuning(
        self, estimate: Estimate, best: Outcome, pool: list[Topology], costs: Floats, excess: Floats
    ) -> Outcome:
        problem = self._problem
        current = problem.topologies(best.schedule)
        tried = [current]
        reaches = (0.1, 0.4) if problem.horizon.daily and problem.feeder.storage else (0.0,)
        for gains in retuning_gains(estimate, pool, current, reaches):
            hoped = costs + gains
            if not best.feasible:
                hoped = problem.penalised(hoped, excess)
            if problem.hourly:
                sequences = [best_sequence(problem, pool, hoped)]
            else:
                totals = whole_day_costs(problem, pool, hoped)
                order = np.argsort(totals, kind="stable")[: min(self._checks, 3)]
                sequences = [[pool[k]] * len(current) for k in order if totals[k] < problem.score(best) + self._doubt]
            for sequence in sequences:
                if sequence not in tried and (dispatch := best_dispatch(estimate, sequence)):
                    tried.append(sequence)
                    outcome = self._solve(sequence, dispatch)
                    if outcome.cost < best.cost and not outcome.faults and not outcome.feasible:
                        outcome = self.improve_dispatch(outcome)  # it missed a limit by the model's error
                    best = _better(best, outcome)
        return best

    def improve_dispatch(self, best: Outcome) -> Outcome:
        problem, der, old = self._problem, self._problem.der, best.schedule.dispatch
        topologies, estimate = problem.topologies(best.schedule), self._estimate(best)
        new = best_dispatch(estimate, topologies) if estimate else None
        if der is None or old is None or new is None:
            return best
        share = np.ones(len(topologies))
        for attempt, shrink in enumerate((0.0, 0.0, 0.0) if self._slow else (0.5, 0.4, 0.0, 0.0)):
            mixed = old.blend(new, share)
            outcome = self._solve(topologies, der.fit(mixed.kvar, mixed.storage_kw))
            if outcome.rank < best.rank:
                return outcome
            if outcome.feasible and abs(outcome.cost - best.cost) < self._least_gain:
                break
            if attempt == 0 and outcome.cost < best.cost and not outcome.faults and not self._slow:
                # A long move misses a limit by the model's error; a short one from there corrects it.
                corrected = best_dispatch(Estimate(problem, self._response, outcome), topologies)
                if corrected and (second := self._solve(topologies, corrected)).rank < best.rank:
                    return second
            worse = problem.more_penalised(outcome, best)
            # Back off in the steps that broke a limit, or else everywhere.
            share *= np.where(worse, shrink, 1.0) if worse.any() else 0.5
        return best


def _better(a: Outcome, b: Outcome) -> Outcome:
    return b if b.rank < a.rank else a
