"""Improves a day one window at a time, for feeders whose taps make each step depend on those before."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._records.arrays import Floats
from ..._topology.graph import Topology
from ..problem import Outcome, Problem


def splice(
    problem: Problem,
    best: Outcome,
    pool: Sequence[Topology],
    scores: Floats,
    solve: Callable[[list[Topology]], Outcome],
    tries: int,
) -> Outcome:
    """`scores` is what OpenDSS has said, by topology and step, and NaN where it was not asked."""
    scores = np.nan_to_num(scores, nan=np.inf)
    for _ in range(tries):
        own, sequence = problem.step_scores(best), problem.topologies(best.schedule)
        gain, k, start, end = _best_window(own - scores)
        if gain <= 4 * problem.operation_cost:
            break
        sequence[start:end] = [pool[k]] * (end - start)
        outcome = solve(sequence)
        if outcome.rank < best.rank:
            best, scores[k, start:end] = outcome, np.inf
            continue
        # Taps that the window leaves behind can break a later step; then it is made to end sooner.
        broken = problem.more_penalised(outcome, best)
        scores[k, min(int(broken.argmax()), end - 1) if broken.any() else slice(start, end)] = np.inf
    return best


def _best_window(gains: Floats) -> tuple[float, int, int, int]:
    """The largest sum of neighbours in any row: that sum, the row, and the slice's start and end."""
    best, totals, starts = (0.0, 0, 0, 0), np.zeros(len(gains)), np.zeros(len(gains), dtype=int)
    for step, column in enumerate(gains.T):
        starts = np.where(totals > 0, starts, step)
        totals = np.maximum(totals, 0.0) + column
        k = int(totals.argmax())
        best = max(best, (float(totals[k]), k, int(starts[k]), step + 1))
    return best
