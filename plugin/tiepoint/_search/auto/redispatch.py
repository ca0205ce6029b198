"""Estimates what each topology would gain if the inverters were dispatched anew for it.

Topology and dispatch lock each other in: with the dispatch tuned for one topology, every other looks worse than it is.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._records.arrays import Bools, Floats
from ..der import DerRange
from ..surrogate.model import Surrogate
from ..surrogate.ports import Ports

_SWEEPS = 12
"""Sweeps of coordinate descent. More would follow strongly coupled inverters more closely."""


def redispatch_gains(
    surrogate: Surrogate, der: DerRange, ports: Ports, closed: Bools, current: Sequence[int], reaches: Sequence[float]
) -> Iterator[Floats]:
    """Yield the change of losses in kW, shaped (topology, step), from the best vars and battery moves in each reach.

    `current` names the row of `closed` that each step has now. A reach is a share of a battery's rating. Its energy is
    priced at what it is worth in the current plan, which stands in for the rest of the day.
    """
    dispatch, members = surrogate.dispatch, ports.members
    assert dispatch is not None
    count, batteries = members.shape[1], len(der.feeder.storage)
    port_of = np.r_[:count, count - batteries : count]
    per_variable = (
        ports.corrections(surrogate.volts).T[port_of] * np.r_[np.full(count, -1j), np.ones(batteries)][:, None]
    )
    injected = (surrogate.reduced.reduction.gather @ ports.amps_per_kva).toarray().T
    slopes, squares = [], []
    for flow in surrogate.batches(closed):
        solution = flow.solve(surrogate.demand, surrogate.settings[:, None], tolerance_pu=1e-3)
        per_port = flow.volts_from(np.repeat(injected[:, None], len(flow.closed), axis=1))
        adjoint = per_port.conj().transpose(1, 0, 2) / 1e3
        slopes.append(
            adjoint
            @ (flow.loss_gradient(solution.volts, solution.compensation_v) + surrogate.demand.cross[:, None]).transpose(
                1, 2, 0
            )
        )
        squares.append(adjoint @ flow.loss_gradient(per_port).transpose(1, 2, 0))
    typical = per_variable.mean(axis=1)
    slope = (per_variable.conj() * np.concatenate(slopes)[:, port_of]).real
    square = (typical.conj()[:, None] * np.concatenate(squares)[:, port_of[:, None], port_of] * typical).real
    slope[:, count:] -= slope[list(current), count:, range(len(current))].T

    least_kvar, most_kvar = (((limit - dispatch.kvar) @ members).T for limit in der.kvar_range(dispatch.storage_kw))
    kw, rating = dispatch.storage_kw.T, np.array([unit.kw for unit in der.feeder.storage])[:, None]
    move = np.zeros_like(slope)
    for reach in reaches:
        low = np.vstack([least_kvar, np.maximum(-reach * rating, -rating - kw)])
        high = np.vstack([most_kvar, np.minimum(reach * rating, rating - kw)])
        for _ in range(_SWEEPS):  # coordinate descent, for every topology and step at once
            for k in range(len(port_of)):
                gradient = slope[:, k] + (square[:, k : k + 1] @ move)[:, 0]
                move[:, k] = np.clip(move[:, k] - gradient / np.maximum(square[:, k, k, None], 1e-15), low[k], high[k])
        yield (move * (2 * slope + square @ move)).sum(axis=1)
