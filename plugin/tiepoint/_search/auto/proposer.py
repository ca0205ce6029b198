"""Proposes schedules that the surrogate expects to be better than a given one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Floats
from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.schedule import Positions, Schedule
from ..._topology.graph import Topology
from ..evaluator import Evaluator
from ..objectives.base import TopologyTerm
from ..problem import WORTHWHILE, Outcome
from ..surrogate.cache import ReducedFeeder
from ..surrogate.model import Surrogate
from ..surrogate.ports import Ports
from ..tree.graph import ResistanceGraph
from .candidates import Candidate, candidate_of, is_near
from .effort import Effort
from .hourly import HourlySwitching
from .one_topology import OneTopology
from .pool import TopologyPool
from .redispatch import redispatch_gains

_FEW_INVERTERS = 24
"""Up to this many inverters each keep their bus in the surrogate, which tells what redispatch would gain."""
_BATTERY_MOVES = (0.05, 0.2, 0.6)
"""The shares of its rating by which a battery is supposed to move in a redispatch. Each costs a dispatch a round."""
_RIVALS = 4
"""How many topologies of a snapshot get their own dispatch, where the gain from redispatch cannot be told."""
_PUT_FORWARD, _REMEMBERED = 12, 30
"""How many of the best topologies a search proposes, and how many it hands to the next search."""
_WINDOW_SHARE = 12
"""Each part of the day gets the perturbations of the whole day, divided by this."""
by_score = attrgetter("score")


class Stage(NamedTuple):
    """What one stage of the search may change."""

    switches: bool = False
    hourly: bool = False
    der: bool = False
    devices: bool = False


class Proposer:
    """Builds the surrogate at an operating point, and asks the searches of a stage for their best schedules."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._problem = evaluator, evaluator.problem
        self._effort, graph = Effort.of(self._problem), self._problem.layout.graph
        self.is_valid = cache(graph.is_valid) if graph.supplies else lambda opened: True
        self.known: list[Topology] = []
        """Good topologies from earlier searches, with which the next one starts."""
        self.held_back: tuple[Topology, float] | None = None
        """The last search's cheapest topology if that breaks a limit, and what it would save over the best."""
        self.forgone: Schedule | None = None
        """The first topology found that is within the limits, and much better than the best but for its prices."""
        self._graphs: dict[ReducedFeeder, ResistanceGraph] = {}
        self._latest: Surrogate | None = None
        self._last_pool: tuple[object, TopologyPool] | None = None
        self.is_trusted: bool | None = None
        """Whether the first surrogate reproduced its own operating point. It is None until one has been built."""

    @property
    def foresees_redispatch(self) -> bool:
        """Whether the inverters are few enough for each to have its bus in the surrogate."""
        return len(self._problem.feeder.inverters) <= _FEW_INVERTERS

    @cached_property
    def _ports(self) -> Ports:
        steps, der = self._problem.horizon.steps, self._problem.der
        # The dispatch programme is dense in the ports of each step.
        most_ports = 200 if steps == 1 else 4 + 480 // max(steps, 24)
        return Ports.of(self._problem.feeder, most_ports, None if der is None else der.orderable)

    def surrogate(self, point: Outcome) -> Surrogate:
        """Return the surrogate that agrees with OpenDSS at this operating point."""
        if self._latest is None or self._latest.run is not point.run:
            problem, evaluator, graph = self._problem, self._evaluator, self._problem.layout.graph
            at_der = [n for unit in problem.feeder.inverters for n in unit.nodes] if self.foresees_redispatch else []
            reduced = evaluator.cache.reduced(
                problem, evaluator.solver.admittances, point.run, graph.selection, graph.closed(problem.home), at_der
            )
            self._latest = Surrogate(reduced, problem, point.schedule, point.run)
        return self._latest

    def checked_surrogate(self, point: Outcome) -> Surrogate | None:
        """Return the surrogate, or None if it cannot be built. If the first one is off, the user is told."""
        try:
            surrogate = self.surrogate(point)
            mismatch = surrogate.mismatch() if self.is_trusted is None else None
        except (RuntimeError, np.linalg.LinAlgError):  # which is how SciPy and NumPy refuse a matrix
            surrogate, mismatch = None, "its equations are singular"
        if mismatch and self.is_trusted is not False:
            self._evaluator.findings.append(
                Finding(
                    Code.FAST_MODEL_MISFITS,
                    f"The search's fast model does not fit this feeder: {mismatch}. Only plans that OpenDSS has solved "
                    "are reported, as always, but a better one may have been missed.",
                )
            )
        self.is_trusted = self.is_trusted is not False and not mismatch
        return surrogate

    def pool(self, surrogate: Surrogate, rng: np.random.Generator, positions: Positions | None = None) -> TopologyPool:
        """Return an empty pool whose topologies this surrogate rates."""
        if surrogate.reduced not in self._graphs:
            self._graphs[surrogate.reduced] = ResistanceGraph(surrogate, self._problem.layout)
        return TopologyPool(self._evaluator, surrogate, self._graphs[surrogate.reduced], self.is_valid, rng, positions)

    def propose(
        self, surrogate: Surrogate, schedule: Schedule, stage: Stage, rng: np.random.Generator, share: float
    ) -> list[Candidate]:
        """Return schedules that may be better than this one, the best first. `share` scales the random search."""
        problem = self._problem
        schedule = self._with_dispatch(schedule) if stage.der else schedule
        candidates, redispatched = [candidate_of(problem, schedule, surrogate.of(schedule))], []
        if stage.switches:
            # An hourly search goes on with the pool of the search for one topology, if that had the same orders.
            orders = surrogate, schedule.dispatch, schedule.positions
            if not (stage.hourly and self._last_pool and self._last_pool[0] == orders):
                self._last_pool = orders, self.pool(surrogate.under(schedule.dispatch), rng, schedule.positions)
            pool = self._last_pool[1]
            candidates += (self._hourly if stage.hourly else self._one_topology)(pool, schedule, share)
            redispatched = self._best_once_redispatched(pool, schedule, stage) if stage.der else []
        if stage.devices:
            from .devices import better_positions

            # Other switching or vars may need more moves than the devices are allowed, so both are starts.
            starts = [min(candidates, key=by_score).schedule]
            is_radial = surrogate.schedule.closed.sum() == schedule.closed.sum()  # the operating point may be a mesh
            if is_radial and surrogate.schedule.key != starts[0].key:
                starts.append(surrogate.schedule)
            candidates += [better_positions(self._evaluator, surrogate, start) for start in starts]
        if stage.der:
            from .dispatch import better_dispatch  # its solver is slow to import

            starts = [min(candidates, key=by_score).schedule, *redispatched]
            if not (redispatched or problem.horizon.daily):  # vars can mend a small breach of the limits
                cheapest = sorted(candidates, key=lambda each: each.cost + problem.objective.scale * each.excess)
                starts += list({each.schedule.closed.tobytes(): each.schedule for each in cheapest}.values())[:_RIVALS]
            for start in {start.closed.tobytes(): start for start in starts}.values():
                candidates += better_dispatch(self._evaluator, surrogate, self._ports, self._with_dispatch(start))
        return sorted(candidates, key=by_score)

    def _hourly(self, pool: TopologyPool, schedule: Schedule, share: float) -> list[Candidate]:
        problem = self._problem
        pool.rate([problem.home, *self.known[: pool.capacity]])
        perturbations = self._effort.perturbations // _WINDOW_SHARE if share == 1 else 0
        found = self._with(schedule, HourlySwitching(pool).search(problem.topologies(schedule), perturbations))
        return [candidate_of(problem, found, pool.surrogate.of(found))]

    def _one_topology(self, pool: TopologyPool, schedule: Schedule, share: float) -> list[Candidate]:
        problem, current = self._problem, self._problem.topologies(schedule)
        OneTopology(pool).search(current[0], int(share * self._effort.perturbations), self.known)
        pool.rate(current)
        (costs, excess), near = pool.totals(), is_near(problem, pool.prediction)
        costs += problem.action_cost(schedule) - problem.operations.cost(schedule.closed)  # the price of its orders
        scores = problem.penalised(costs, excess)

        def candidate(row: int) -> Candidate:
            return Candidate(
                self._with(schedule, pool.topologies[row]), scores[row], costs[row], excess[row], near[row]
            )

        rankings = scores, np.where(near, costs, np.inf)
        rows = list(dict.fromkeys(k for each in rankings for k in np.argsort(each, kind="stable")[:_PUT_FORWARD]))
        self.known = list(dict.fromkeys([*(pool.topologies[k] for k in rows), *self.known]))[:_REMEMBERED]
        cheapest, best = int(costs.argmin()), int(scores.argmin())
        self.held_back = (pool.topologies[cheapest], costs[best] - costs[cheapest]) if excess[cheapest] else None
        if self.forgone is None and schedule.dispatch is None and schedule.positions is None:
            self.forgone = self.best_before_prices(pool, best)
        return [candidate(k) for k in _without_twins(rows, scores / problem.objective.scale) if np.isfinite(costs[k])]

    def best_before_prices(self, pool: TopologyPool, best: int) -> Schedule | None:
        """Return the topology within the limits that is best before any price, if it beats row `best` by much."""
        problem, objective = self._problem, self._problem.objective
        if not (
            objective.crew_price or any(isinstance(term, TopologyTerm) and term.option for term in objective.terms)
        ):
            return None
        search = pool.local_search()
        search.run(pool.unpriced_tree(pool.topologies[best]), 0)
        pool.rate(islice(pool.usable(sorted(search.seen, key=search.seen.__getitem__)), _RIVALS))
        measured = pool.prediction.measured
        charged = sum(term.total(own) for term, own in objective.by_term(measured) if term.option)
        costs, excess = pool.totals()
        bare = objective.total(measured) - charged
        rival = int(np.where((excess > 0) | ~np.isfinite(costs), np.inf, bare).argmin())
        is_worthwhile = not excess[rival] and bare[rival] < bare[best] - WORTHWHILE * objective.scale
        return problem.schedule(pool.topologies[rival]) if is_worthwhile else None

    def _with_dispatch(self, schedule: Schedule) -> Schedule:
        return replace(schedule, dispatch=schedule.dispatch or self._problem.dispatch_like_as_is())

    def _with(self, schedule: Schedule, topologies: Topology | Sequence[Topology]) -> Schedule:
        return self._problem.schedule(topologies, schedule.dispatch, schedule.positions)

    def _best_once_redispatched(self, pool: TopologyPool, schedule: Schedule, stage: Stage) -> list[Schedule]:
        """Return the switching that looks best once the inverters are dispatched anew for it."""
        problem, objective, surrogate = self._problem, self._problem.objective, pool.surrogate
        if problem.der is None or not self.foresees_redispatch:
            return []
        current = [pool.row_of[opened] for opened in problem.topologies(schedule)]
        per_kw = objective.per_kw + objective.source_weights(surrogate.run).mean(axis=1)
        cycling_is_free = problem.horizon.daily and problem.feeder.storage and not objective.per_storage_kw
        moves = _BATTERY_MOVES if cycling_is_free else (0.0,)
        found: list[Topology | list[Topology]] = []
        for change_kw in redispatch_gains(surrogate, problem.der, self._ports, pool.closed, current, moves):
            if stage.hourly:
                found.append(HourlySwitching(pool).best_sequence(per_kw * change_kw)[0])
            else:
                costs, excess = pool.totals(per_kw * change_kw)
                # The cheapest counts even if it is outside the limits, since vars can mend a small breach.
                found += [pool.topologies[int(each.argmin())] for each in (problem.penalised(costs, excess), costs)]
        return [self._with(schedule, topologies) for topologies in found]


def _without_twins(rows: list[int], scores: Floats) -> list[int]:
    """Return one row of each that score alike, as do topologies that differ by switches with no load between them."""
    return [k for n, k in enumerate(rows) if not np.isclose(scores[rows[:n]], scores[k], rtol=0, atol=1e-6).any()]
