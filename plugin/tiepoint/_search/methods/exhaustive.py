"""Every radial configuration, each solved in OpenDSS."""

import numpy as np

from ..._records.errors import InputError
from ..auto.driver import tune
from ..sequence import best_sequence
from ..space import Space

MAX_CONFIGURATIONS = 500_000
MAX_DAILY_CONFIGURATIONS = 2_000
MAX_NODE_SOLVES = 200_000_000


def _refuse_if_too_large(configurations: int, nodes: int, steps: int) -> None:
    most = min(MAX_CONFIGURATIONS if steps == 1 else MAX_DAILY_CONFIGURATIONS, MAX_NODE_SOLVES // (nodes * steps))
    if configurations > most:
        digits = len(str(configurations))
        count = f"{configurations:,}" if digits < 13 else f"about 1e{digits - 1}"
        raise InputError(
            f"--method exhaustive would have to solve {count} radial configurations; its limit for this study is "
            f"{most:,}. Use --method auto, or fewer switches (--switches, --lock)."
        )


def exhaustive(search: Space) -> None:
    """Solve every radial topology, and then tune the orders for the best.

    That is a proof only where the topologies are all there is to choose, and the steps do not affect each other.
    """
    problem, evaluator, limits = search.problem, search.evaluator, search.problem.limits
    if problem.may_switch:
        _refuse_if_too_large(
            problem.layout.graph.radial_configurations, len(problem.feeder.nodes), problem.horizon.steps
        )
    pool = list(problem.layout.rma.every()) if problem.may_switch else [problem.home]
    dispatch = problem.dispatch_like_as_is()
    costs = np.zeros((len(pool), problem.horizon.steps))
    for k, opened in enumerate(pool):
        outcome = evaluator.evaluate(problem.schedule(opened, dispatch))
        costs[k] = problem.step_scores(outcome)
        if problem.hourly and limits and limits.unsafe_if_left(limits.violations(outcome.run)):
            costs[k] += costs[k].max()
    if problem.hourly:
        evaluator.evaluate(problem.schedule(best_sequence(problem, pool, costs), dispatch))
    if problem.der is not None or problem.devices is not None:
        tune(evaluator, evaluator.best)
    feeder = problem.feeder
    remembers = bool(feeder.regulators or feeder.switched_capacitors or feeder.storage or feeder.der_controls)
    evaluator.proven = (
        problem.der is None
        and problem.devices is None
        and not problem.objective.peak
        and (problem.objective.is_additive or not problem.hourly or len(pool) == 1)
        and not (problem.hourly and remembers and len(pool) > 1)
    )
