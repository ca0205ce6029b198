"""The two-stage firefly of Al Samman et al. (2020, section VI-B): paths first, then switches."""

import numpy as np

from ..._records.arrays import Floats
from ..space import Space
from .firefly import fly
from .loop_code import LoopCode
from .loop_space import LoopSpace
from .simplified_graph import simplify


def two_stage_firefly(search: Space) -> None:
    """Search the simplified graph for open paths, and seed a second swarm with them, which OpenDSS judges."""
    space = LoopSpace(search)
    swarm = space.first_population()
    if space.switch_size:
        paths = _PathSearch(search)
        fly(paths, np.array([paths.random() for _ in swarm]), len(paths.lower))
        ranked = sorted(paths.scores, key=paths.scores.__getitem__)
        for k in range(search.problem.horizon.daily, len(swarm)):  # a day keeps its as-is member
            opened = paths.draw_switches(ranked[k % len(ranked)])
            indices = [loop.index(s) for loop, s in zip(space.code.loops, opened, strict=True)]
            swarm[k] = space.holding(space.code.repair(indices, search.rng), swarm[k])
    fly(space, swarm, space.switch_size)


class _PathSearch:
    """The `Search` of the first stage: one set of open paths for all steps. One switch stands for each path."""

    def __init__(self, space: Space) -> None:
        problem = space.problem
        self.rng, self.population, self.iterations = space.rng, space.population, space.iterations
        self._objective = problem.objective
        solved = space.evaluator.evaluate(problem.schedule(problem.home, problem.dispatch_like_as_is()), phasors=True)
        self._graph = simplify(problem.feeder, problem.layout, space.evaluator.solver.admittances(), solved.run)
        graph, self._path = problem.layout.graph, dict[int, list[int]]()
        for path in self._graph.paths:
            if usable := [s for s in path.switches if graph.supplies is None or graph.supplies(frozenset({s}))]:
                self._path[min(problem.home.intersection(usable), default=usable[len(usable) // 2])] = usable
        self._code = LoopCode(graph, problem.home, among=self._path)
        self.lower, self.upper = np.zeros(graph.loops), self._code.sizes - 1.0
        self.scores: dict[tuple[int, ...], float] = {}
        """Of each set of paths tried, in the order of the loops."""
        self._tried: dict[frozenset[int], tuple[int, ...]] = {}

    def random(self) -> Floats:
        return np.array(self._code.random(self.rng), dtype=float)

    def repair(self, position: Floats) -> Floats:
        return np.array(self._code.repair(position.tolist(), self.rng), dtype=float)

    def score(self, position: Floats) -> float:
        opened = tuple(self._code.switches(position.astype(int).tolist()))
        opened = self._tried.setdefault(frozenset(opened), opened)  # several codes can mean the same paths
        if opened not in self.scores:
            objective = self._objective
            loss_kw, v_min_pu = self._graph.flow(frozenset(opened), objective.source_pu)
            # The graph has no prices, so under the cost objective it looks for low losses.
            self.scores[opened] = float(((objective.per_kw or 1.0) * loss_kw - objective.per_pu * v_min_pu).sum())
        return self.scores[opened]

    def draw_switches(self, opened: tuple[int, ...]) -> list[int]:
        """Return a random switch of each open path (step 10)."""
        return [int(self.rng.choice(self._path[s])) for s in opened]
