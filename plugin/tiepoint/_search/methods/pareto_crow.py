"""Multi-objective crow search with a clustered archive (Salkuti, 2021, section IV)."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..evaluator import OutOfTime
from ..front import non_dominated, thinned
from ..tradeoff import Point, Tradeoff
from .crow import fly


def pareto_crow(search: Tradeoff) -> tuple[list[Point], bool]:
    """Return the archive, with as many points as there are crows, and False if the time limit ended the search."""
    size = search.switches.population
    deadline, search.evaluator.deadline = search.evaluator.deadline, np.inf  # there must be one point to return
    archive = search.first_points()
    search.evaluator.deadline = deadline
    if not search.size:
        return _archived(search, archive), True
    found: list[Point] = []
    with suppress(OutOfTime):
        found.extend(search.evaluate(position) for position in search.first_positions(size - len(archive)))
        flock = [*archive, *found][:size]
        memories = list(flock)
        for _ in search.switches.iterations():
            archive, found = _archived(search, archive + found), []
            # The archive flies with the flock, and each of its members is its own memory.
            positions, hiding_places = (np.array([p.position for p in group + archive]) for group in (flock, memories))
            found.extend(search.evaluate(position) for position in fly(search, positions, hiding_places))
            flock = found[:size]
            for k, (new, old) in enumerate(zip(flock, memories, strict=True)):
                if new.beats(old) or (not old.beats(new) and search.rng.random() < 0.5):
                    memories[k] = new
        return _archived(search, archive + found), True
    return _archived(search, archive + found), False


def front_of(points: Sequence[Point], noise: float) -> list[Point]:
    """Return the non-dominated points within the limits, by rising losses, or else the nearest point alone."""
    sound = [point for point in points if point.outcome.feasible]
    if not sound:
        return [min(points, key=lambda point: point.outcome.rank)]
    values = np.array([point.values for point in sound])
    return [sound[k] for k in non_dominated(values, noise * np.abs(values).min(axis=0))]


def _archived(search: Tradeoff, points: Sequence[Point]) -> list[Point]:
    front = front_of(points, search.problem.noise)
    return [front[k] for k in thinned(np.array([point.values for point in front]), search.switches.population)]
