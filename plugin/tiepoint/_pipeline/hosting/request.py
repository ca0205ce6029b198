"""Plans the topology, and the power factor, with which one addition fits best."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.hosting import Addition, Capacity, Plant
from ..._records.wording import listed
from ..._search.auto.candidates import is_near
from ..._search.hosting.estimate import Estimator
from ..._search.surrogate.model import Surrogate
from ..._topology.graph import Topology
from ..messages import show_progress
from ..planning.confirmation import Confirmed, replayed
from ..planning.strategy import Strategy
from ..setup.day import AsIsDay, Day
from .survey import Survey

_BEAM = 4
"""How many topologies are followed at each number of operations."""
_WORTHWHILE = 1.01
"""Each exchange must multiply the size that fits by at least this."""
_CONFIRMED, _MOST_TRIED = 3, 10
"""How many plans are solved in full, and how many may be tried for that."""
_CELLS = 3_000_000
_MOST_UNAIDED = 30
"""Without the fast model, OpenDSS tries this many single exchanges."""
_SCREENED = 16
"""How many topologies of a large feeder are estimated in every step, at each number of operations."""
_MOST_REFUSED = 24
_TRUSTED = 0.5
_TELLING_GAIN = 1.2
"""A topology that is refused is named if it promises this many times the plan's size."""
_SIGNS = (1, -1)


class Fit(NamedTuple):
    """What fits with one topology, and with the addition at one power factor."""

    opened: Topology
    addition: Addition
    capacity: Capacity


class RequestSearch(Strategy):
    """Looks for the topology with the most room. It must do no harm over the day without the addition."""

    def __init__(self, survey: Survey, addition: Addition, as_is: Capacity) -> None:
        self._survey = survey
        self._addition = addition
        self._as_is = self.best = Fit(survey.day.problem.home, addition, as_is)
        self._promising: list[Fit] = []
        self._refused: list[Fit] = []
        """The topologies that are likely to do harm without the addition, with what they promise."""
        self._solved: dict[tuple[Topology, Addition], Fit] = {}
        self._confirmed: dict[Topology, Confirmed] = {}

    def state(self, as_is: AsIsDay) -> Day:
        return replace(self._survey.day, findings=[*self._survey.day.findings])

    def search(self, day: Day, deadline: float) -> Day:
        problem, additions = day.problem, self._variants()
        can_switch = problem.may_switch and problem.layout.graph.loops > 0
        if not can_switch and len(additions) == 1:
            return day
        nodes = self._addition.nodes if isinstance(self._addition, Plant) else ()
        surrogate = self._survey.surrogate(nodes, problem.layout.graph.selection)
        found = [] if surrogate is None else self._estimated(surrogate, [problem.home], additions)
        if surrogate is None or not self._is_near_as_is(found[0].capacity.size):
            text = "The fast model does not fit this feeder, so only a few single exchanges were tried."
            day.findings.append(Finding(Code.FAST_MODEL_MISFITS, text))
            topologies = [problem.home, *islice(self._exchanges(day, [problem.home]), _MOST_UNAIDED * can_switch)]
            unknown = self._as_is.capacity._replace(size=np.inf)
            self._promising = [Fit(opened, addition, unknown) for opened in topologies for addition in additions]
            return day
        level = [problem.home]
        for _ in range((problem.unpriced.budget or 0) // 2 if can_switch else 0):
            known = {fit.opened for fit in found}
            others = [each for each in self._exchanges(day, level) if each not in known]
            new = self._harmless(day, surrogate, others)
            best_pf = max(found, key=self._merit).addition
            # One that harms the primary has no room by the rule either, so only harm to a secondary is worth telling.
            if level == [problem.home] and not day.study.options.primary_only:
                refused = [each for each in others if each not in new]
                spread = refused[:: -(-len(refused) // _MOST_REFUSED) or 1]
                self._refused += self._estimated(surrogate, spread, [best_pf])
            fits = sorted(
                self._estimated(surrogate, self._screened(surrogate, new, best_pf), [best_pf]),
                key=self._merit,
                reverse=True,
            )
            level = list(dict.fromkeys(fit.opened for fit in _unlike(fits)))[:_BEAM]
            found += fits + self._estimated(surrogate, level, [each for each in additions if each != best_pf])
        self._promising = sorted(found, key=self._merit, reverse=True)
        return day

    def _is_near_as_is(self, estimate: float) -> bool:
        """Return whether the fast model's size for the feeder as it stands is near enough OpenDSS's to be trusted."""
        solved = self._as_is.capacity.size
        return abs(estimate - solved) <= max(_TRUSTED * max(estimate, solved), 0.01 * self._survey.most)

    def _variants(self) -> list[Addition]:
        """Return the addition at each power factor that is tried: its own, and others down to `--min-pf`."""
        addition, least_pf = self._addition, self._survey.day.study.options.min_pf
        if least_pf is None or not isinstance(addition, Plant):
            return [addition]
        angles = np.arccos(least_pf) * np.arange(1, 5) / 4
        others = [1.0, *(sign * max(round(float(np.cos(angle)), 3), least_pf) for angle in angles for sign in _SIGNS)]
        return list(dict.fromkeys([addition, *(addition._replace(pf=pf) for pf in others if pf != -1)]))

    def _merit(self, fit: Fit) -> float:
        """Return the size that fits, less what its exchanges and a change of power factor must gain."""
        changes = len(fit.opened - self._as_is.opened) + (fit.addition != self._addition) / 2
        return float(fit.capacity.size / _WORTHWHILE**changes)

    def _exchanges(self, day: Day, starts: Sequence[Topology]) -> Iterator[Topology]:
        graph, operations = day.problem.layout.graph, day.problem.operations
        for opened in dict.fromkeys(each for start in starts for each in graph.exchanges(start)):
            if operations.cost_to_reach(graph.closed(opened)) < np.inf and graph.is_valid(opened):
                yield opened

    def _harmless(self, day: Day, surrogate: Surrogate, topologies: list[Topology]) -> list[Topology]:
        """Return those that the fast model expects to do no harm without the addition."""
        if not topologies:
            return []
        prediction = surrogate.all_day(np.array([day.problem.layout.graph.closed(each) for each in topologies]))
        is_sound = is_near(day.problem, prediction) & np.isfinite(prediction.linear_cost).all(axis=1)
        return [opened for opened, sound in zip(topologies, is_sound, strict=True) if sound]

    def _screened(self, surrogate: Surrogate, topologies: list[Topology], addition: Addition) -> list[Topology]:
        """Return the topologies that are worth estimating in every step. On a large feeder, two steps tell that."""
        survey = self._survey
        if len(topologies) <= _SCREENED or len(topologies) * len(survey.rule.points) * len(survey.steps) < _CELLS:
            return topologies
        source_kw = survey.day.baseline.source_kw.sum(axis=1)
        likeliest = min(survey.steps, key=lambda step: addition.sign * source_kw[step])
        steps = sorted({likeliest, self._as_is.capacity.step})
        fits = sorted(self._estimated(surrogate, topologies, [addition], steps), key=self._merit, reverse=True)
        return [fit.opened for fit in islice(_unlike(fits), _SCREENED)]

    def _estimated(
        self, surrogate: Surrogate, topologies: list[Topology], additions: list[Addition], steps: Sequence[int] = ()
    ) -> list[Fit]:
        """Return what the fast model expects to fit in the addition's steps, or only in these `steps`."""
        survey, fits = replace(self._survey, steps=[*steps] or self._survey.steps), []
        responder, graph = survey.responder(surrogate, self._addition.sign), survey.day.problem.layout.graph
        at_once = max(_CELLS // (len(survey.rule.points) * (len(survey.steps) + len(responder.controls.columns))), 1)
        # Growth is fitted at the size that fits as is, and a plant at one that suits its bus.
        probe = survey.most if isinstance(self._addition, Plant) else float(np.clip(self._as_is.capacity.size, 10, 60))
        for first in range(0, len(topologies) if additions else 0, at_once):
            show_progress("topologies", first, len(topologies))
            some = topologies[first : first + at_once]
            switched = responder.switched(np.array([graph.closed(opened) for opened in some]), settle=True)
            for addition in additions:
                estimates = Estimator(responder, responder.response(switched, [addition], probe), survey.rule).all(
                    survey.most
                )
                sizes = np.min([each.size for each in estimates.values()], axis=0).tolist()
                fits += [Fit(each, addition, Capacity(size, "", "", 0)) for each, size in zip(some, sizes, strict=True)]
        return fits

    def choose(self, day: Day) -> list[Confirmed]:
        """Solve the most promising plans, and return the best. Where none beats it, the feeder is left as it stands."""
        self.best = self._as_is
        unaided = any(np.isinf(fit.capacity.size) for fit in self._promising)
        confirmed = 0
        allowed = [
            fit
            for fit in self._promising
            if not day.problem.unpriced.is_ruled_out(day.problem.layout.graph.closed(fit.opened))
        ]
        for fit in allowed if unaided else islice(_unlike(allowed), _MOST_TRIED):
            if self._merit(fit) * 1.02 < self._merit(self.best) or (confirmed >= _CONFIRMED and not unaided):
                break
            if (solved := self._solved_fit(day, fit)) is not None:
                confirmed += 1
                self.best = max(self.best, solved, key=self._merit)
        chosen = self._without(day, self.best.opened)
        outcome = day.problem.judge(chosen.outcome.schedule, chosen.replay.run)
        return [Confirmed(day, outcome, chosen.replay, self._refusal(day))]

    def _refusal(self, day: Day) -> tuple[Finding, ...]:
        """Return a finding on the most promising topology that a limit rules out, if it promises much more."""
        fit = max(self._refused, key=self._merit, default=None)
        problem = day.problem
        if fit is None or problem.limits is None or fit.capacity.size <= _TELLING_GAIN * self.best.capacity.size:
            return ()
        outcome = self._without(day, fit.opened).outcome
        found = (
            problem.limits.breaches(problem.feeder, problem.points, outcome.run, hard=hard) for hard in (True, False)
        )
        worst = max((each for own in found for each in own), key=lambda b: outcome.step_excess[b.step], default=None)
        if worst is None:
            return ()
        closing, opening = (
            listed(problem.layout.switches[s].name for s in sorted(own))
            for own in (problem.home - fit.opened, fit.opened - problem.home)
        )
        text = (
            f"A limit holds back more room. Much more would likely fit with {closing} closed and {opening} open, but "
            f"then, with nothing added, {worst.what} in {problem.horizon.label(worst.step)}."
        )
        advice = "" if day.study.options.primary_only else " If that is no concern of the primary, give --primary-only."
        return (Finding(Code.ROOM_HELD_BACK, text + advice, (worst.element,)),)

    def _without(self, day: Day, opened: Topology) -> Confirmed:
        if opened not in self._confirmed:
            self._confirmed[opened] = replayed(day, day.problem.schedule(opened))
        return self._confirmed[opened]

    def _solved_fit(self, day: Day, fit: Fit) -> Fit | None:
        """Return what fits in OpenDSS, or None if the topology does harm or is the feeder as it stands."""
        key = fit.opened, fit.addition
        if key == self._as_is[:2]:
            return None
        outcome = self._without(day, fit.opened).outcome
        if not outcome.feasible and fit.opened != self._as_is.opened:
            self._refused += [fit] if np.isfinite(fit.capacity.size) else []
            return None
        if key not in self._solved:
            bench = self._survey.bench(outcome.schedule.closed[0], outcome.run)
            self._solved[key] = fit._replace(capacity=bench.capacity(fit.addition, self._survey.most))
        return self._solved[key]


def _unlike(fits: Sequence[Fit]) -> Iterator[Fit]:
    """Yield the fits, without those that promise just what the one before does, as a switch beside it may."""
    last = None
    for fit in fits:
        key = fit.capacity.size, len(fit.opened), fit.addition
        if key != last:
            yield fit
        last = key
