"""Decides where to draw each bus. A graph here is a symmetric sparse matrix with a 1 for each joined pair."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from ..._records.arrays import Bools, Floats, Ints

_LEAST_SHARE_PLACED = 0.05
"""The share of buses that need coordinates for a true map. It is low, since often only primary buses have them."""
_LEAST_ASPECT = 2.1
"""Width over height of a computed layout, so that it fills the page."""
_PIVOT_TERMS = 400_000
"""Buses x pivots in one round of the computed layout, which bounds its time."""
_FULL_LAYOUT_ROUNDS, _SPARSE_LAYOUT_ROUNDS = 300, 60


def graph_of(ends: Ints, buses: int) -> sparse.csr_matrix:
    """Return the graph of a feeder, given a row of two buses for each branch in `ends`."""
    one_way = sparse.csr_matrix((np.ones(len(ends)), tuple(ends.T)), shape=(buses, buses))
    return ((one_way + one_way.T) > 0).astype(float)


def place(xy: Floats, graph: sparse.csr_matrix, source: int) -> tuple[Floats, int]:
    """Return each bus's position within a unit square, and how many of them came from the coordinates `xy`.

    A bus with no path to a placed one gets NaN.
    """
    known = _usable(xy)
    if known.sum() < _LEAST_SHARE_PLACED * len(xy) or len(np.unique(xy[known], axis=0)) < 2:
        xy, known = _computed(graph, source), np.zeros_like(known)
    else:
        xy = _filled_in(_projected(xy, known), known, graph)
    xy = xy - np.nanmin(xy, axis=0)
    return xy / (np.nanmax(xy) or 1.0), int(known.sum())


def _usable(xy: Floats) -> Bools:
    """Return which buses have real coordinates. A GIS export puts unknown ones at (0, 0), far from all the others."""
    known: Bools = np.isfinite(xy[:, 0] + xy[:, 1])
    others = known & xy.any(axis=1)
    if others.sum() > 1 and np.abs(xy[others].mean(axis=0)).max() > 3 * np.ptp(xy[others], axis=0).max():
        return others
    return known


def _projected(xy: Floats, known: Bools) -> Floats:
    """Return the coordinates, with longitude scaled by the cosine of latitude if they look like degrees.

    Coordinates are taken as degrees if they span little and lie far from the origin.
    """
    x, y = np.abs(xy[known].mean(axis=0))
    if np.ptp(xy[known], axis=0).max() > 2 or not 5 < max(x, y) <= 180 or min(x, y) > 90:
        return xy
    if y > 90:  # latitude came first
        xy, y = xy[:, ::-1], x
    return xy * [np.cos(np.radians(y)), 1.0]


def _filled_in(xy: Floats, known: Bools, graph: sparse.csr_matrix) -> Floats:
    """Return the coordinates, with each bus that has none placed at the mean of its neighbours."""
    _, island = connected_components(graph)
    free = ~known & np.isin(island, island[known])
    xy = np.where(known[:, None], xy, np.nan)
    if free.any():
        rows = laplacian(graph).tocsr()[free]
        xy[free] = spsolve(rows[:, free].tocsc(), -rows[:, known] @ xy[known])
    return xy


def _computed(graph: sparse.csr_matrix, source: int) -> Floats:
    """Return a computed layout, in which distances on the page follow those along the branches.

    To bound the work, each bus is fitted only to a sample of pivot buses and to its neighbours.
    """
    buses = graph.shape[0]
    if buses < 3:
        return np.column_stack([np.arange(buses), np.zeros(buses)])
    pivots, hops = _pivots(graph, source, min(buses, max(_PIVOT_TERMS // buses, 20)))
    # Classical scaling gives the start; the jitter parts twin leaves, and is the same every time.
    squared = hops**2 - (hops**2).mean(axis=0)
    squared -= squared.mean(axis=1, keepdims=True)
    z = squared @ np.linalg.eigh(squared.T @ squared)[1][:, -2:] @ [1j, 1]
    z *= hops.mean() / (np.abs(z[:, None] - z[pivots]).mean() or 1.0)
    jitter = np.random.default_rng(0).normal(scale=0.2, size=(buses, 2)) @ [1, 1j]
    z += jitter

    # A pivot stands for the buses nearest to it.
    weights = np.bincount(hops.argmin(axis=1), minlength=len(pivots)) * (hops > 0) / np.maximum(hops, 1) ** 2
    near, far = graph.nonzero()
    total = weights.sum(axis=1) + np.bincount(near, minlength=buses)
    for _ in range(_FULL_LAYOUT_ROUNDS if len(pivots) == buses else _SPARSE_LAYOUT_ROUNDS):
        apart, along = z[:, None] - z[pivots], z[near] - z[far]
        push = weights * hops / (np.abs(apart) + 1e-9)
        wanted = (weights - push) @ z[pivots].real + 1j * ((weights - push) @ z[pivots].imag) + push.sum(axis=1) * z
        np.add.at(wanted, near, z[far] + along / (np.abs(along) + 1e-9))
        z += 0.8 * (wanted / total - z)

    if len(pivots) < buses:  # twins that are not pivots have drifted together again
        z += jitter
    z -= z.mean()
    z *= np.exp(-0.5j * np.angle((z**2).sum()))  # the long axis across the page
    stretch = max(_LEAST_ASPECT * np.ptp(z.imag) / np.ptp(z.real), 1.0)
    return np.column_stack([z.real * (-stretch if z[source].real > 0 else stretch), z.imag])


def _pivots(graph: sparse.csr_matrix, source: int, count: int) -> tuple[Ints, Floats]:
    """Return `count` buses that are spread over the feeder, and every bus's distance in branches to each."""
    pivots, columns, nearest = [source], list[Floats](), np.full(graph.shape[0], np.inf)
    for _ in range(count):
        columns.append(dijkstra(graph, indices=pivots[-1]))
        # Stray islands count as near, or they would use up the pivots.
        nearest = np.minimum(nearest, np.where(np.isfinite(columns[0]) | np.isfinite(columns[-1]), columns[-1], 2.0))
        pivots.append(int(nearest.argmax()))
    hops = np.column_stack(columns)
    reached = np.isfinite(hops)
    return np.array(pivots[:count]), np.where(reached, hops, hops[reached].max() / 2 + 2)
