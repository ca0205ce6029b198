"""Pareto fronts as plain arrays. `values` is shaped (point, objective), and lower is better."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from .._records.arrays import Floats, Ints


def non_dominated(values: Floats, noise: Floats | float = 0.0) -> Ints:
    """Return the front of two objectives, in order of the first. A gain no larger than `noise` is no gain."""
    first_noise, second_noise = np.broadcast_to(noise, 2)
    kept: list[int] = []
    for k in np.lexsort(values.T[::-1]).tolist():
        if kept and values[k, 1] >= values[kept[-1], 1] - second_noise:
            continue
        if kept and values[k, 0] <= values[kept[-1], 0] + first_noise:
            kept.pop()
        kept.append(k)
    return np.array(kept, dtype=int)


def memberships(values: Floats) -> Floats:
    """Fuzzy satisfaction: 1 at the best value of each objective, falling linearly to 0 at its worst."""
    span = np.ptp(values, axis=0)
    return 1 - (values - values.min(axis=0)) / np.where(span > 0, span, 1.0)


def compromise(values: Floats) -> int:
    """Return the fuzzy min-max choice: the point whose least satisfied objective is most satisfied."""
    return int(memberships(values).min(axis=1).argmax())


def thinned(values: Floats, size: int) -> Ints:
    """Return at most `size` points of a front: the middle one of each cluster, by average linkage.

    The best point of each objective stays, or else the front would shrink from its ends at every thinning.
    """
    if len(values) <= size:
        return np.arange(len(values))
    scaled, ends = memberships(values), np.unique(values.argmin(axis=0))
    clusters = cut_tree(linkage(scaled, method="average"), n_clusters=size).ravel()
    kept = []
    for cluster in range(size):
        members = np.flatnonzero(clusters == cluster)
        off_centre = np.linalg.norm(scaled[members] - scaled[members].mean(axis=0), axis=1)
        kept.append(members[np.where(np.isin(members, ends), -1.0, off_centre).argmin()])
    return np.sort(kept)
