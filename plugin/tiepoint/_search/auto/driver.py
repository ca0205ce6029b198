"""`--method auto`: which regions to refine, and from which starts."""

import numpy as np

from ..problem import Outcome, Problem
from ..space import Space
from . import regions
from .network import Network, Ports
from .refine import Refiner
from .response import Response

_KICKS_A_LOOP = 30
_SWEEPS = 4


def auto(search: Space) -> None:
    problem, rng, graph = search.problem, search.rng, search.problem.layout.graph
    first = problem.evaluate(problem.schedule(problem.home, problem.dispatch_like_as_is()), phasors=True)
    network = _network(problem)
    region = regions.whole(graph) if search.switch_size else []
    if region is None:
        first = _sweep(problem, network, first, rng)
        if problem.der is None and not problem.hourly:
            return
        loops = graph.fundamental_loops(problem.topologies(first.schedule)[0])
        region = regions.grow(loops, max(loops, key=lambda tie: len(loops[tie])), rng)
    refiner = _refiner(problem, network, region, first, rng)
    kicks = min(_KICKS_A_LOOP * min(graph.loops, 25), graph.radial_configurations // 4)
    refiner.alternate(first, kicks=kicks)
    if region and problem.der is not None:
        # A battery's schedule and the topology lock each other in, so start elsewhere too.
        others = min(8_000 // refiner.size, 2 if problem.horizon.daily and problem.feeder.storage else 1)
        for start in range(others if len(region) == len(graph.selection) else 0):
            opened = problem.layout.rma.random(rng) if start else problem.home
            outcome = problem.evaluate(problem.schedule(opened, first.schedule.dispatch), phasors=True)
            refiner.alternate(outcome, kicks=kicks // 4, dispatch_first=True)


def tune_dispatch(problem: Problem) -> None:
    """The best vars and storage for the best topologies found so far."""
    assert problem.der is not None
    schedule = problem.schedule(problem.topologies(problem.best.schedule), problem.der.like_as_is())
    first = problem.evaluate(schedule, phasors=True)
    closed = schedule.closed
    varying = np.flatnonzero(closed.any(axis=0) != closed.all(axis=0)).tolist()
    refiner = _refiner(problem, _network(problem), varying, first, np.random.default_rng(0))
    while (tuned := refiner.improve_dispatch(first)).cost < first.cost - 1e-5 * problem.objective.scale or (
        tuned.rank[:-1] < first.rank[:-1]
    ):
        first = tuned


def _network(problem: Problem) -> Network:
    return Network(problem.feeder, problem.layout, problem.evaluator.admittances())


def _refiner(problem: Problem, network: Network, region: list[int], at: Outcome, rng: np.random.Generator) -> Refiner:
    feeder, ports = problem.feeder, Ports.none(problem.feeder)
    if problem.der is not None:
        ports = Ports.of(
            feeder, feeder.node_volts, 200 if problem.horizon.steps == 1 else 1200 // max(problem.horizon.steps, 24) + 4
        )
    return Refiner(problem, Response(network, ports, region, at.schedule.closed[0]), rng)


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
        if best.rank[:-1] == before.rank[:-1] and best.cost > before.cost - 3e-4 * problem.objective.scale:
            break
    return best
