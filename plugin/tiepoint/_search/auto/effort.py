"""How much work the default search does on a problem. It follows the feeder's size and never the clock."""

from dataclasses import dataclass

import numpy as np

from ..._topology.graph import SwitchGraph
from ..problem import Problem, is_slow

_CHECK_WORK = 20_000
"""The candidates that one round may have OpenDSS solve, times the work of solving one."""
_EXCHANGE_WORK, _WORK_OF_A_STEP = 40_000, 60
"""The same for checking single exchanges without the surrogate, and what any step costs however small the feeder."""
_SURROGATE_WORK = 1.5e6
"""The unknowns times cases that one search for topologies may have the surrogate solve: about a second."""
_PERTURBATIONS_A_LOOP, _MOST_PERTURBATIONS = 25, 1000
"""More finds the optimum of a network with many loops more surely, and takes longer in proportion."""
_COMPILE_WORK = 4e4
"""Perturbations times switches on loops, above which loading the compiled kernel takes less time than it saves."""
AGAIN = 0.15
"""The share of the perturbations that a search gets when it follows another of the same feeder."""


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The budget of one search."""

    is_slow: bool
    """Whether OpenDSS is so slow that the stages are chained on the surrogate, and a plan that it foresaw is final."""
    rounds: int
    """How often the surrogate may be corrected and asked again."""
    checks: int
    """How many of a round's candidates OpenDSS may solve."""
    exchange_checks: int
    """How many single exchanges OpenDSS solves at the end, whatever the surrogate thinks of them."""
    least_gain: float
    """A candidate that promises less than this, in the objective's unit, is not worth solving."""
    surrogate_error: float
    """A candidate is worth solving even if the surrogate rates it worse than the best by this much."""
    perturbations: int
    compiled: bool
    """Whether branch exchange runs as machine code."""

    @staticmethod
    def of(problem: Problem) -> "Effort":
        feeder, horizon, graph, scale = problem.feeder, problem.horizon, problem.layout.graph, problem.objective.scale
        slow, controlled = is_slow(feeder, horizon), bool(feeder.regulators or feeder.capacitor_controls)
        day_share, snapshot_share = (1e-3, 1e-4) if slow else (2e-5, 1e-6)
        return Effort(
            is_slow=slow,
            rounds=6 if slow else 10,
            checks=1
            if slow
            else int(np.clip(_CHECK_WORK / (feeder.solve_work * horizon.steps), 2, 12 if controlled else 3)),
            exchange_checks=int(_EXCHANGE_WORK / ((feeder.solve_work + _WORK_OF_A_STEP) * horizon.steps)),
            least_gain=scale * (day_share if horizon.daily else snapshot_share),
            surrogate_error=2e-3 * scale if controlled and not slow else 0.0,
            perturbations=_perturbations(graph) // (2 if slow else 1),
            compiled=is_worth_compiling(graph),
        )


def _perturbations(graph: SwitchGraph) -> int:
    """Return how often the tree search may be perturbed. A few loops have few topologies, and need few."""
    return min(_PERTURBATIONS_A_LOOP * graph.loops, graph.loops**3 // 2, _MOST_PERTURBATIONS)


def is_worth_compiling(graph: SwitchGraph) -> bool:
    """Return whether branch exchange on these switches is quicker as machine code, with the time to load that."""
    return _perturbations(graph) * len(graph.selection) > _COMPILE_WORK


def pool_size(unknowns: int, steps: int, controls: int) -> int:
    """Return how many topologies one search may have the surrogate rate."""
    cases = steps * (2 if controls else 1) + controls + 4
    return int(np.clip(_SURROGATE_WORK / (unknowns * cases), 16, 3000))
