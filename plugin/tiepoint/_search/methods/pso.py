"""Conventional particle swarm optimisation, a baseline of Al Samman et al. (2020)."""

from ..space import Space
from .swarm import Swarm

_TOP_SPEED = 0.2
"""As a share of each coordinate's range."""


def pso(search: Space) -> None:
    """Run the conventional swarm, in which each particle moves by its velocity."""
    swarm = Swarm(search, search.first_population(), _TOP_SPEED * (search.upper - search.lower))
    for done in search.iterations():
        swarm.accelerate(done)
        swarm.move(swarm.positions + swarm.velocities)
