"""Iterated local search: descend by branch exchange, perturb the best topology, and descend again."""

from collections.abc import Callable

import numpy as np

from ..._topology.graph import Topology
from .tree import Tree

_FEW_LOOPS = 40
"""With more loops than this, only the ends of descents are remembered, which saves much time and memory."""
_LEAST_GAIN = 1e-9
"""A gain below this share of the losses is rounding."""
_NEARLY_BEST = 1e-3
"""On a network of up to 20 loops, the search goes on from a topology within this share of the best."""
_MOST_FORCED = 5
"""A perturbation is from two to this many random exchanges, each on a loop that the ones before have touched."""


class LocalSearch:
    """Searches from a tree. `seen` collects the topologies that it passes, with their costs; some may be invalid."""

    def __init__(
        self,
        is_valid: Callable[[Topology], bool],
        rng: np.random.Generator,
        scale: float,
        check_time: Callable[[], None],
    ) -> None:
        """Start a search whose tolerances are shares of `scale`, the size of the losses."""
        self._is_valid, self._rng, self._scale, self._check_time = is_valid, rng, scale, check_time
        self.seen: dict[Topology, float] = {}
        self._ends: set[Topology] = set()

    def run(self, start: Tree, perturbations: int) -> Tree:
        """Return the best valid tree found. The search ends once half of `perturbations` in a row gain nothing."""
        if not start.slots:
            self.seen[start.opened] = start.cost
            return start
        best = self._descended(start.copy(), 0)
        best = base = best if self._is_valid(best.opened) else start
        nearly = _NEARLY_BEST * self._scale * min(20 / start.slots, 1.0) ** 2
        least_gain, idle = _LEAST_GAIN * self._scale, 0
        for _ in range(perturbations):
            self._check_time()
            if (idle := idle + 1) > perturbations // 2:
                break
            trial = self._perturbed(base)
            if trial.cost < best.cost + nearly and abs(trial.cost - base.cost) > least_gain:
                base = trial if self._is_valid(trial.opened) else base
            if base.cost < best.cost - least_gain:
                best, idle = base, 0
        return best

    def _perturbed(self, base: Tree) -> Tree:
        trial, draws = base.copy(), self._rng.random(2 * _MOST_FORCED + 2).tolist()
        for _ in range(2 + int((_MOST_FORCED - 1) * draws.pop())):
            slots = trial.waiting or range(trial.slots)
            trial.force(slots[int(draws.pop() * len(slots))], draws.pop())
        return self._descended(trial, int(draws.pop() * trial.slots))

    def _descended(self, tree: Tree, slot: int) -> Tree:
        least_gain = _LEAST_GAIN * self._scale
        if tree.slots > _FEW_LOOPS:
            tree.descend(slot, least_gain)
            self.seen[tree.opened] = tree.cost
            return tree
        # One exchange at a time, since those on the way may keep a limit that the end breaks.
        while (opened := tree.opened) not in self._ends:
            self.seen[opened] = cost = tree.cost
            slot = tree.descend(slot, least_gain, most_exchanges=1)
            if tree.cost == cost:
                self._ends.add(opened)
        return tree
