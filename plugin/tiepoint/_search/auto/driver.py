"""`--method auto`: which regions to refine, and from which starts."""

from collections.abc import Sequence

import numpy as np

from ..._topology.graph import Topology
from ..problem import Outcome, Problem
from ..space import Space
from . import regions
from .network import Network, Ports
from .refine import Refiner
from .response import Response

_KICKS_A_LOOP = 30
_SWEEPS = 4
_RETRIES = 2
_RESTART_WORK = 8_000
"""Further starts, times the work of solving one candidate."""


def auto(search: Space) -> None:
    problem, rng, graph = search.problem, search.rng, search.problem.layout.graph
    first = _start_at(problem, problem.home)
    network = network_of(problem)
    region = regions.whole(graph) if search.switch_size else []
    if region is None:
        first = _sweep(problem, network, first, rng)
        if problem.der is None and not problem.hourly:
            return
        loops = graph.fundamental_loops(problem.topologies(first.schedule)[0])
        region = regions.grow(loops, max(loops, key=lambda tie: len(loops[tie])), rng)
    refiner = Refiner(problem, response_of(problem, network, region, first), rng)
    kicks = min(_KICKS_A_LOOP * min(graph.loops, 25), graph.radial_configurations // 4)
    refiner.alternate(first, kicks=kicks)
    if not region or len(region) < len(graph.selection):
        return
    for _ in range(_RETRIES if refiner.size < _RESTART_WORK else 0):
        if problem.misses_hard_limits:  # a tight limit leaves islands of topologies that a descent does not cross
            refiner.alternate(_start_at(problem, problem.layout.rma.random(rng)), kicks=kicks // 4)
    if problem.der is not None:
        # A battery's schedule and the topology lock each other in, so start elsewhere too.
        for start in range(
            min(int(_RESTART_WORK / refiner.size), 1 + bool(problem.horizon.daily and problem.feeder.storage))
        ):
            outcome = _start_at(problem, problem.layout.rma.random(rng) if start else problem.home)
            refiner.alternate(refiner.improve_dispatch(outcome), kicks=kicks // 4)


def _start_at(problem: Problem, opened: Topology) -> Outcome:
    return problem.evaluate(problem.schedule(opened, problem.dispatch_like_as_is()), phasors=True)


def tune_dispatch(problem: Problem) -> None:
    """The best vars and storage for the best topologies found so far."""
    schedule = problem.schedule(problem.topologies(problem.best.schedule), problem.dispatch_like_as_is())
    first = problem.evaluate(schedule, phasors=True)
    varying = np.flatnonzero(schedule.closed.any(axis=0) != schedule.closed.all(axis=0)).tolist()
    refiner = Refiner(problem, response_of(problem, network_of(problem), varying, first), np.random.default_rng(0))
    refiner.alternate(first, kicks=0, switching=False)


def network_of(problem: Problem) -> Network:
    return Network(problem.feeder, problem.layout, problem.evaluator.admittances())


def response_of(problem: Problem, network: Network, region: Sequence[int], at: Outcome) -> Response:
    feeder, steps = problem.feeder, problem.horizon.steps
    # The dispatch programme is dense in the ports of each step.
    most_pv_ports = 200 if steps == 1 else 4 + 1200 // max(steps, 24)
    ports = Ports.none(feeder) if problem.der is None else Ports.of(feeder, feeder.node_volts, most_pv_ports)
    return Response(network, ports, region, at.schedule.closed[0])


def _sweep(problem: Problem, network: Network, best: Outcome, rng: np.random.Generator) -> Outcome:
    """One topology for the whole day, region by region, until a pass over every loop gains next to nothing."""
    graph, ports = problem.layout.graph, Ports.none(problem.feeder)
    for _ in range(_SWEEPS):
        before, done = best, set[int]()
        while waiting := sorted((opened := problem.topologies(best.schedule)[0]) - done):
            region = regions.grow(graph.fundamental_loops(opened), int(rng.choice(waiting)), rng)
            refiner = Refiner(problem, Response(network, ports, region, best.schedule.closed[0]), rng, checks=3)
            best = refiner.improve_topology(best, kicks=5 * len(opened.intersection(region)), one_topology=True)
            done.update((opened | problem.topologies(best.schedule)[0]).intersection(region))
        if not best.gains_on(before, 3e-4 * problem.objective.scale):
            break
    return best
