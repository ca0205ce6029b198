"""What each topology would gain if the DER were retuned for it.

Topology and dispatch lock each other in: with the dispatch tuned for one topology, every other looks worse than it is.
"""

from collections.abc import Sequence

import numpy as np

from ..._records.arrays import Floats
from ..._topology.graph import Topology
from .estimate import Estimate

_SWEEPS = 6


def retuning_gains(estimate: Estimate, pool: Sequence[Topology], current: Sequence[Topology], reach: float) -> Floats:
    """The change of cost, shaped (topology, step), from the best vars and a battery move of `reach` x its rating.

    A battery's energy is priced at what it is worth in the current plan, which stands in for the rest of the day.
    """
    der, dispatch, members = estimate.problem.der, estimate.dispatch, estimate.response.ports.members
    assert der is not None and dispatch is not None
    ports, batteries = members.shape[1], len(der.feeder.storage) if der.held_kw is None and reach else 0
    port_of = np.r_[:ports, ports - batteries : ports]
    now = np.hstack([dispatch.pv_kvar, dispatch.storage_kvar])
    low, high = (((limit - now) @ members).T for limit in der.kvar_range(dispatch.storage_kw))
    if batteries:
        kw, rating = dispatch.storage_kw.T, np.array([[unit.kw] for unit in der.feeder.storage])
        low = np.vstack([low, np.maximum(-reach * rating, -rating - kw)])
        high = np.vstack([high, np.minimum(reach * rating, rating - kw)])
    directions = np.r_[np.full(ports, -1j), np.ones(batteries)]
    per_variable = estimate.port_factor[port_of] * directions[:, None]
    typical = per_variable.mean(axis=1)

    reduced = {opened: estimate.reduced(opened) for opened in dict.fromkeys([*pool, *current])}
    slope = np.array([(per_variable.conj() * reduced[opened].linear[port_of]).real for opened in pool])
    square = np.array([reduced[opened].loss_kw[np.ix_(port_of, port_of)] for opened in pool])
    square = (typical.conj()[:, None] * square * typical).real
    own = np.array([reduced[opened].linear[port_of[ports:], step] for step, opened in enumerate(current)]).T
    slope[:, ports:] -= (per_variable[ports:].conj() * own).real

    move = np.zeros_like(slope)
    for _ in range(_SWEEPS):  # coordinate descent, for every topology and step at once
        for k in range(len(port_of)):
            pull = slope[:, k] + (square[:, k : k + 1] @ move)[:, 0]
            move[:, k] = np.clip(move[:, k] - pull / np.maximum(square[:, k, k, None], 1e-15), low[k], high[k])
    return estimate.per_kw * (move * (2 * slope + square @ move)).sum(axis=1)
