"""What each topology would gain if the DER were retuned for it.

Topology and dispatch lock each other in: with the dispatch tuned for one topology, every other looks worse than it is.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._records.arrays import Floats
from ..._topology.graph import Topology
from .estimate import Estimate

_SWEEPS = 6


def retuning_gains(
    estimate: Estimate, pool: list[Topology], current: Sequence[Topology], reaches: Sequence[float]
) -> Iterator[Floats]:
    """The change of cost, shaped (topology, step), from the best vars and battery moves of each reach x the rating.

    A battery's energy is priced at what it is worth in the current plan, which stands in for the rest of the day.
    """
    der, dispatch, members = estimate.problem.der, estimate.dispatch, estimate.response.ports.members
    assert der is not None and dispatch is not None
    ports, batteries = members.shape[1], len(der.feeder.storage)
    port_of = np.r_[:ports, ports - batteries : ports]
    per_variable = estimate.port_factor[port_of] * np.r_[np.full(ports, -1j), np.ones(batteries)][:, None]
    typical, reduced = per_variable.mean(axis=1), estimate.reduced(pool)
    slope = (per_variable.conj() * reduced.linear[:, port_of]).real
    square = (typical.conj()[:, None] * reduced.loss_kw[:, port_of[:, None], port_of] * typical).real
    slope[:, ports:] -= slope[[pool.index(opened) for opened in current], ports:, range(len(current))].T

    least_kvar, most_kvar = (((limit - dispatch.kvar) @ members).T for limit in der.kvar_range(dispatch.storage_kw))
    kw, rating = dispatch.storage_kw.T, np.array([unit.kw for unit in der.feeder.storage])[:, None]
    move = np.zeros_like(slope)
    for reach in reaches:
        low = np.vstack([least_kvar, np.maximum(-reach * rating, -rating - kw)])
        high = np.vstack([most_kvar, np.minimum(reach * rating, rating - kw)])
        for _ in range(_SWEEPS):  # coordinate descent, for every topology and step at once
            for k in range(len(port_of)):
                pull = slope[:, k] + (square[:, k : k + 1] @ move)[:, 0]
                move[:, k] = np.clip(move[:, k] - pull / np.maximum(square[:, k, k, None], 1e-15), low[k], high[k])
        yield estimate.per_kw * (move * (2 * slope + square @ move)).sum(axis=1)
