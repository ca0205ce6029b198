"""Conventional evolutionary programming, a baseline of Al Samman et al. (2020)."""

import numpy as np

from ..space import Space

_WIDEST_MUTATION = 0.1
"""Standard deviation, as a share of each coordinate's range."""
_OPPONENTS = 10


def ep(search: Space) -> None:
    """Search by Gaussian mutation, which is wider for a worse parent, and pick the survivors by tournament."""
    rng, size = search.rng, search.population
    members = search.first_population()
    scores = np.array([search.score(position) for position in members])
    for _ in search.iterations():
        # By rank, since penalties and negative costs make a ratio of scores meaningless.
        width = _WIDEST_MUTATION * (scores.argsort(kind="stable").argsort() + 1) / size
        mutated = rng.normal(members, np.outer(width, search.upper - search.lower))
        children = [search.repair(position) for position in mutated]
        members, scores = np.vstack([members, children]), np.append(scores, [search.score(c) for c in children])
        wins = (scores[:, None] <= rng.choice(scores, (len(scores), _OPPONENTS))).sum(axis=1)
        survivors = np.lexsort((scores, -wins))[:size]
        members, scores = members[survivors], scores[survivors]
