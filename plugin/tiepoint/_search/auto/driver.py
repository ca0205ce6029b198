"""`--method auto`: the surrogate proposes schedules, and only OpenDSS can accept one.

Each round builds the surrogate at an operating point, asks it for candidates, and has OpenDSS verify the most
promising. What OpenDSS finds becomes the next operating point, which is how the surrogate learns from being wrong.

Freedom grows in stages. Where OpenDSS is quick, each stage is searched to its end from the best of the stages within
it, so a study with more freedom passes through the very plans that one with less would end on. Where it is slow, the
stages are chained on the surrogate within each round, and only the best of them all is verified.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from ..._records.schedule import Schedule
from ..._topology.graph import Topology
from ..evaluator import Evaluator
from ..problem import WORTHWHILE, Outcome, Problem
from ..space import Space
from .candidates import Candidate
from .effort import AGAIN, Effort
from .one_topology import OneTopology
from .proposer import Proposer, Stage, by_score

_FALLBACK_CHECKS = 8
"""Where the surrogate cannot be trusted, OpenDSS solves at least this many exchanges from each topology."""
_DEAR_SOLVE = 4
"""A slow feeder's day takes several times longer with orders for inverters, so only a larger saving is looked into."""


def auto(space: Space) -> None:
    """Search the problem of `space`, leaving the best schedules in its evaluator."""
    evaluator, problem, seed = space.evaluator, space.problem, int(space.rng.integers(2**32))
    search, stages = _Rounds(evaluator), _stages(problem)
    first = search.with_phasors(evaluator.best)
    if search.effort.is_slow:
        evaluator.solver.give_back()
        search.improve(first, _chain(stages, search.proposer.foresees_redispatch, problem), np.random.default_rng(seed))
    else:
        ends: dict[Stage, tuple[Outcome, list[Topology]]] = {}
        for stage in stages:
            within = [end for done, end in ends.items() if all(a <= b for a, b in zip(done, stage, strict=True))]
            search.proposer.known = list(dict.fromkeys(t for _, known in reversed(within) for t in known))
            start = _best([first, *(outcome for outcome, _ in within)])
            ends[stage] = search.complete(start, stage, np.random.default_rng([seed, *stage])), search.proposer.known
    search.solve_what_limits_hold_back()
    search.solve_what_prices_hold_back()


def tune(evaluator: Evaluator, outcome: Outcome) -> Outcome:
    """Return the best vars, storage, taps and capacitors for the topologies of this schedule."""
    problem, search = evaluator.problem, _Rounds(evaluator)
    stage = Stage(der=problem.der is not None, devices=problem.devices is not None)
    return search.improve(search.with_phasors(outcome), [stage], np.random.default_rng(0))


def _stages(problem: Problem) -> list[Stage]:
    """Return every combination of the freedoms that the problem has, each after all that lie within it."""
    switches = problem.may_switch and problem.layout.graph.loops > 0
    switching = [(False, False), (True, False), (True, True)][: 1 + switches + (switches and problem.hourly)]
    der, devices = ((False, True)[: 1 + (part is not None)] for part in (problem.der, problem.devices))
    return [Stage(*kind, has_der, has_devices) for has_devices, has_der, kind in product(devices, der, switching)][1:]


def _chain(stages: list[Stage], foresees_redispatch: bool, problem: Problem) -> list[Stage]:
    """Return the few stages that a slow feeder goes through: switching, then inverters, then taps and capacitors."""
    if not stages:
        return []
    most, chain = stages[-1], [stage for stage in stages if not (stage.der or stage.devices)]
    # Searching a day's topologies again under new orders would double the time, and seldom gains a thousandth.
    if most.der and most.switches and (foresees_redispatch or not problem.horizon.daily):
        chain += [stage._replace(der=True) for stage in chain]
    elif most.der:
        chain.append(Stage(der=True))
    return chain + [Stage(der=most.der, devices=True)] * most.devices


def _best(outcomes: Iterable[Outcome]) -> Outcome:
    return min(outcomes, key=lambda outcome: outcome.rank)


def _kinds_of_order(schedule: Schedule) -> int:
    """Return how many kinds of order a schedule has: one for inverters, and one for taps and capacitors."""
    return (schedule.dispatch is not None) + (schedule.positions is not None)


class _Rounds:
    """The loop that proposes and verifies, within the budget of an `Effort`."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._problem = evaluator, evaluator.problem
        self.effort, self.proposer = Effort.of(evaluator.problem), Proposer(evaluator)

    def with_phasors(self, outcome: Outcome) -> Outcome:
        """Return the outcome, solved again if its run cannot serve as an operating point."""
        return outcome if outcome.run.volts is not None else self._verify(outcome.schedule)

    def complete(self, start: Outcome, stage: Stage, rng: np.random.Generator) -> Outcome:
        """Return the best schedule of one stage, on a feeder that solves quickly."""
        problem, der = self._problem, self._problem.der
        if der is not None and stage.der and stage.switches and not der.obeys[:, der.orderable].all():
            # Another topology can lift a unit into the voltage band in which it follows orders.
            der.probe(lambda dispatch: self._evaluator.solver.run(Schedule(start.schedule.closed, dispatch)))
        best = self.improve(start, [stage], rng)
        ratings_kw = np.array([unit.kw for unit in problem.feeder.storage])
        batteries_cycle = problem.horizon.daily and (np.abs(best.run.storage_kw) > 0.1 * ratings_kw).any()
        if stage.switches and stage.der and not stage.devices and batteries_cycle:
            # A battery's schedule and the topology lock each other in, so the stage begins again elsewhere.
            for schedule in self._other_starts(best.schedule, stage, rng):
                before, best = best, _best([best, self.improve(self._verify(schedule), [Stage(der=True), stage], rng)])
                if not (stage.hourly or best.gains_on(before, self.effort.least_gain)):
                    break
        return best

    def improve(self, best: Outcome, stages: list[Stage], rng: np.random.Generator) -> Outcome:
        """Return the best schedule that rounds of proposing through `stages` and verifying lead to from `best`."""
        problem, effort, tried = self._problem, self.effort, {best.schedule.key}
        point: Outcome | None = self._operating_point(best)
        start, asked, waiting = best.schedule, stages, list[Candidate]()
        if point is not None and self.proposer.checked_surrogate(point) is None:
            point = None
        for turn in range(effort.rounds):
            if point is not None:
                # Should the orders be to blame, the earlier candidates that have fewer are still worth a try.
                reserve = [c for c in waiting if _kinds_of_order(c.schedule) < _kinds_of_order(start)]
                waiting = self._propose(point, start, asked, rng, AGAIN if turn else 1.0) + reserve
            before, point, was_foreseen, was_misled = best, None, False, False
            choices = self._near_miss(waiting) * (turn < effort.rounds // 2) + waiting
            untried = (c for c in choices if c.schedule.key not in tried and self._is_promising(c, best))
            for candidate in islice(untried, effort.checks):
                tried.add(candidate.schedule.key)
                outcome = self._verify(candidate.schedule)
                best, point = _best([best, outcome]), point if outcome.infeasibilities else outcome
                was_misled |= outcome.rank > before.rank and candidate.score < problem.score(before) - effort.least_gain
                halfway = (before.cost + candidate.cost) / 2
                was_foreseen = best is outcome and outcome.feasible and (outcome.cost < halfway or not before.feasible)
            gained = best.gains_on(before, effort.least_gain)
            # A snapshot is cheap enough to tune its first orders again, from where they have led.
            tune_again = not (problem.horizon.daily or turn) and _kinds_of_order(best.schedule)
            if not (gained or was_misled) or (effort.is_slow and was_foreseen and not tune_again):
                break
            point = best if gained and best.run.converged.all() else point
            if point is not None:
                # Orders that have just failed are the best start for new ones, since the surrogate now knows why.
                start = max(best.schedule, point.schedule, key=_kinds_of_order)
                # A breach may be the switching's doing, so every stage is asked again. Otherwise the last is enough.
                asked = stages if point.step_excess.any() or not _kinds_of_order(start) else stages[-1:]
        return self._check_exchanges(best, tried, rng) if stages[:1] == [Stage(switches=True)] else best

    def _propose(
        self, point: Outcome, start: Schedule, stages: list[Stage], rng: np.random.Generator, share: float
    ) -> list[Candidate]:
        """Return what all the stages propose, the best first. Each stage starts from the best of those before it."""
        surrogate, candidates = self.proposer.surrogate(point), list[Candidate]()
        for stage in stages:
            own_share = min(share, AGAIN) if stage.der or stage.devices else share
            candidates += self.proposer.propose(surrogate, start, stage, rng, own_share)
            candidates.sort(key=by_score)
            start = candidates[0].schedule
        return candidates

    def _near_miss(self, candidates: list[Candidate]) -> list[Candidate]:
        """Return the cheapest candidate that is outside the limits by no more than the surrogate's error, if any."""
        near = [c for c in candidates if c.excess and c.near and c.cost < candidates[0].score - self.effort.least_gain]
        return [c._replace(score=c.cost, excess=0.0) for c in sorted(near, key=lambda c: c.cost)[:1]]

    def _is_promising(self, candidate: Candidate, best: Outcome) -> bool:
        if not np.isfinite(candidate.cost):
            return False
        if best.infeasibilities or candidate.score < self._problem.score(best) - self.effort.least_gain:
            return True
        error = self.effort.surrogate_error
        return bool(error) and candidate.near and candidate.cost < best.cost + error

    def _operating_point(self, outcome: Outcome) -> Outcome | None:
        """Return a run to build the surrogate at. Where the schedule does not converge, the mesh is likeliest to."""
        if not outcome.run.converged.all():
            closed = outcome.schedule.closed.copy()
            closed[:, list(self._problem.layout.graph.selection)] = True
            outcome = self._verify(replace(outcome.schedule, closed=closed))
        return outcome if outcome.run.converged.all() else None

    def _check_exchanges(self, best: Outcome, tried: set[bytes], rng: np.random.Generator) -> Outcome:
        """Descend from one topology by exchanges that OpenDSS itself rates, as far as the budget goes.

        On a small feeder this makes sure that no single exchange beats the plan, whatever the surrogate has missed.
        """
        problem, graph = self._problem, self._problem.layout.graph
        checks = max(self.effort.exchange_checks, _FALLBACK_CHECKS)
        if self.proposer.is_trusted and self.effort.exchange_checks < max(2 * graph.loops, _FALLBACK_CHECKS):
            return best
        for _ in range(self.effort.rounds + graph.loops):
            before, valid = best, filter(self.proposer.is_valid, self._exchanges(best, rng))
            schedules = (replace(before.schedule, closed=problem.schedule(near).closed) for near in valid)
            for schedule in islice((each for each in schedules if each.key not in tried), checks):
                tried.add(schedule.key)
                best = _best([best, self._verify(schedule)])
            if not best.gains_on(before, self.effort.least_gain):
                break
        return best

    def _exchanges(self, outcome: Outcome, rng: np.random.Generator) -> Iterator[Topology]:
        """Yield the spanning trees one exchange away, in the tree's order of merit as far as it has one."""
        opened = self._problem.topologies(outcome.schedule)[0]
        if outcome.run.converged.all() and (surrogate := self.proposer.checked_surrogate(outcome)):
            pool = self.proposer.pool(surrogate, rng)
            yield from (near for near, _ in OneTopology(pool).neighbours(opened))
        yield from self._problem.layout.graph.exchanges(opened)

    def solve_what_limits_hold_back(self) -> None:
        """Solve the cheapest topology that breaks a limit, so that the user can be told what the limit costs."""
        evaluator, best, problem = self._evaluator, self._evaluator.best, self._problem
        if self.proposer.held_back is None or not best.feasible:
            return
        opened, forgone = self.proposer.held_back
        least, known = WORTHWHILE * problem.objective.scale, evaluator.held_back
        if self.effort.is_slow and best.schedule.dispatch is not None:
            least *= _DEAR_SOLVE
        if forgone > least and (known is None or known.cost > best.cost - forgone + least):
            evaluator.evaluate(replace(best.schedule, closed=problem.schedule(opened).closed))

    def solve_what_prices_hold_back(self) -> None:
        """Solve the topology that is best before any price, so that the user can be told what the prices cost."""
        best, forgone = self._evaluator.best.schedule, self.proposer.forgone
        if forgone is None or not self._evaluator.best.feasible or (forgone.closed == best.closed).all():
            return
        if best.dispatch is None and best.positions is None:
            self._evaluator.evaluate_beside(forgone)
        elif not self.effort.is_slow:
            self._evaluator.evaluate(replace(best, closed=forgone.closed))

    def _other_starts(self, best: Schedule, stage: Stage, rng: np.random.Generator) -> Iterator[Schedule]:
        """Yield the same switching a step later and a step earlier, if it changes in the day; else other topologies."""
        problem = self._problem
        if (best.closed != best.closed[0]).any():
            for shift in (1, -1):
                yield replace(best, closed=np.roll(best.closed, shift, axis=0))
            return
        for start in range(1 if stage.hourly else min(self.effort.checks, 3)):
            opened = problem.layout.rma.random(rng) if start else problem.home
            yield problem.schedule(opened, problem.dispatch_like_as_is())

    def _verify(self, schedule: Schedule) -> Outcome:
        """Solve a schedule in OpenDSS.

        A plan can push a unit out of its voltage band. If it is otherwise the best, it is solved again without the
        orders that were missed.
        """
        evaluator, der = self._evaluator, self._problem.der
        for _ in range(3):
            outcome = evaluator.evaluate(
                schedule, phasors=True, fresh=self.effort.is_slow, beside=self.proposer.forgone
            )
            dispatch = schedule.dispatch
            if (
                der is None
                or dispatch is None
                or not outcome.infeasibilities
                or outcome.rank[2:] >= evaluator.best.rank[2:]
            ):
                break
            if not der.give_up_on_misses(outcome.run, dispatch):
                break
            fitted = der.restricted_to(dispatch.has_orders).fit(dispatch.kvar, dispatch.storage_kw)
            schedule = replace(schedule, dispatch=fitted)
        return outcome
