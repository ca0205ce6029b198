"""The state of one search: it has OpenDSS solve schedules, and remembers the best of them."""

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from .._records.findings import Finding
from .._records.run import Admittances, Run
from .._records.schedule import Schedule
from .problem import Outcome, Problem
from .surrogate.cache import SurrogateCache

_FINALISTS = 4
"""How many schedules are kept, in case the best does not hold on a freshly loaded feeder."""


class Solver(Protocol):
    """What a search needs from OpenDSS."""

    def run(self, schedule: Schedule, *, phasors: bool = False) -> Run: ...

    def fresh_run(self, schedule: Schedule, beside: Schedule | None = None) -> Run: ...

    def run_beside(self, schedule: Schedule) -> Run: ...

    def give_back(self) -> None: ...

    def admittances(self) -> Admittances: ...


class Forgone(NamedTuple):
    """A schedule within the limits, with its cost before any price and the prices that it would have to pay."""

    schedule: Schedule
    run: Run
    bare_cost: float
    charges: dict[str, float]


class OutOfTime(Exception):
    """Ends a search at its time limit. The best schedule so far stands."""


class Evaluator:
    """Every method evaluates through this, so that all of them obey the same rules and are counted alike."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        cache: SurrogateCache | None = None,
        on_evaluation: Callable[[int], object] = lambda count: None,
    ) -> None:
        """Start a search. `cache` may come from an earlier day, and `on_evaluation` is given the count so far."""
        self.problem, self.solver, self.cache = problem, solver, cache or SurrogateCache()
        self.on_evaluation = on_evaluation
        self.deadline = np.inf
        """When the search must end, by `time.monotonic`."""
        self.evaluations = 0
        self.finalists: list[Outcome] = []
        """The best schedules so far, the best first."""
        self.history: list[tuple[int, float]] = []
        """The number of evaluations and the best cost, at each improvement."""
        self.proven = False
        """Whether the method has shown that no schedule is better than `best`."""
        self.cheapest_dispatch: Outcome | None = None
        """The cheapest schedule with orders for inverters, usable or not. It tells why a plan has no such orders."""
        self.held_back: Outcome | None = None
        """The cheapest schedule that is usable but outside the limits. It tells what the limits cost."""
        self.forgone: Forgone | None = None
        """The schedule within the limits that is best before any price. It tells what the prices hold back."""
        self.best_without_dispatch: Outcome | None = None
        self.best_of_one_topology: Outcome | None = None
        """The best schedules with no orders for inverters, and with no later switching. They tell what those save."""
        self.findings: list[Finding] = []

    def for_problem(self, problem: Problem, known: Iterable[Outcome] | None = None) -> "Evaluator":
        """Return a search of a variant of this problem, which starts from `known`, or else from these finalists."""
        other = Evaluator(problem, self.solver, self.cache, self.on_evaluation)
        other.evaluations, other.findings = self.evaluations, [*self.findings]
        for outcome in self.finalists if known is None else known:
            other.keep(problem.judge(outcome.schedule, outcome.run))
        return other

    @property
    def best(self) -> Outcome:
        return self.finalists[0]

    @property
    def misses_hard_limits(self) -> bool:
        """Whether the user gave limits that the best schedule so far does not meet."""
        limits = self.problem.limits
        return limits is not None and limits.any_given and not self.best.feasible

    def check_time(self) -> None:
        """Raise `OutOfTime` once the deadline has passed, provided that there is a schedule to return."""
        if time.monotonic() > self.deadline and self.finalists:
            raise OutOfTime

    def evaluate(
        self, schedule: Schedule, *, phasors: bool = False, fresh: bool = False, beside: Schedule | None = None
    ) -> Outcome:
        """Solve a schedule in OpenDSS, and keep it if it is among the best.

        With `fresh` it is solved on a freshly loaded feeder, which spares solving it again if it becomes the plan. A
        spare engine may meanwhile solve `beside`, for `evaluate_beside`.
        """
        self.check_time()
        run = self.solver.fresh_run(schedule, beside) if fresh else self.solver.run(schedule, phasors=phasors)
        outcome = self.problem.judge(schedule, run)
        self.evaluations += 1
        self.keep(outcome)
        self.on_evaluation(self.evaluations)
        return outcome

    def evaluate_beside(self, schedule: Schedule) -> None:
        """Take note of a schedule that the spare engine has solved, or else solve it now."""
        self.check_time()
        self.keep(self.problem.judge(schedule, self.solver.run_beside(schedule)))

    def keep(self, outcome: Outcome) -> None:
        """Take note of a schedule that has been solved and judged."""
        if outcome.schedule.dispatch is not None and outcome.cost <= (self.cheapest_dispatch or outcome).cost:
            self.cheapest_dispatch = outcome
        if (
            outcome.step_excess.any()
            and not outcome.infeasibilities
            and outcome.cost <= (self.held_back or outcome).cost
        ):
            self.held_back = outcome
        if outcome.feasible:
            charges = self.problem.charges(outcome.schedule, outcome.measured)
            bare_cost = outcome.cost - sum(charges.values())
            if self.forgone is None or bare_cost < self.forgone.bare_cost:
                self.forgone = Forgone(outcome.schedule, outcome.run, bare_cost, charges)
        if outcome.schedule.dispatch is None and outcome.rank <= (self.best_without_dispatch or outcome).rank:
            self.best_without_dispatch = outcome
        has_one_topology = (outcome.schedule.closed == outcome.schedule.closed[0]).all()
        if has_one_topology and outcome.rank <= (self.best_of_one_topology or outcome).rank:
            self.best_of_one_topology = outcome
        if not self.finalists or outcome.rank < self.best.rank:
            self.history.append((self.evaluations, outcome.cost))
        self.finalists = sorted([*self.finalists, outcome], key=lambda o: o.rank)[:_FINALISTS]
