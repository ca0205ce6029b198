"""MPSO with simulated annealing (Sellami et al., 2022, section 3.3)."""

from ..space import Space
from .mpso import SigmoidSwarm

_COOLING = 1e-2
"""The last temperature over the first. The paper gives neither."""


def sampso(search: Space) -> None:
    """Run the modified swarm, but accept a worse move only with probability exp(-increase / temperature)."""
    swarm = SigmoidSwarm(search)
    hottest = search.problem.objective.scale
    for done in search.iterations():
        # An exponential variate exceeds an increase with just that probability.
        swarm.step(done, search.rng.exponential(hottest * _COOLING**done, search.population))
