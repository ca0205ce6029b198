"""Reads voltages and currents anywhere in the feeder off a solution of the reduced network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.feeder import LIVE_PU
from ..._records.run import Run
from ..limits import Limit
from .flow import DeviceInjections, Solution
from .network import times
from .reduction import Reduction

# The size of a sample. More of any of these makes the limits surer and each candidate slower.
_SPREAD_POINTS, _SPREAD_BRANCHES = 400, 60
_SPREAD_POINTS_TO_COUNT = 1500
_EXTREME_POINTS, _EXTREME_BRANCHES = 150, 60
_NEAR_PU = 0.012
"""A point that is this much further inside a limit is e times less likely to be in the sample."""


class Measurement:
    """Phasors that are linear in the node voltages: `matrix` times those voltages. Each is read near one node."""

    def __init__(self, reduction: Reduction, matrix: sparse.csr_array, near: Ints) -> None:
        self.matrix, self._follows = matrix, reduction.follows[near]
        self._per_unknown = sparse.csr_array(matrix @ reduction.lift)
        self._per_compensation: sparse.csr_array | None = None
        self.switch: Ints | None = None
        """For a current, the switch that carries it, or -1."""

    @staticmethod
    def of_currents(
        reduction: Reduction, devices: DeviceInjections, slots: Ints, factor: Floats | float = 1.0
    ) -> "Measurement":
        """Return the measurement of the currents in these slots, each times `factor`."""
        network = reduction.network
        scale = sparse.diags_array(np.broadcast_to(factor / network.feeder.power_scale, slots.shape))
        currents = Measurement(reduction, sparse.csr_array(scale @ network.slot_amps[slots]), network.slot_node[slots])
        currents._per_compensation = sparse.csr_array(scale @ network.slot_siemens[slots][:, devices.slots])
        currents.switch = network.slot_switch[slots]
        return currents

    def read(self, solution: Solution, folded: Complexes, closed: Bools) -> Complexes:
        """Return the phasors in each case and topology.

        `folded` is `matrix` times the drops within the folded sections, by case. `closed` holds the switch states.
        """
        values = times(self._per_unknown, solution.volts)
        if folded.any():
            values += folded[:, None] * solution.growth[..., self._follows]
        if self._per_compensation is not None and self._per_compensation.nnz:
            values += times(self._per_compensation, solution.compensation_v)
        if self.switch is not None:
            values *= np.concatenate([closed, np.ones((*closed.shape[:-1], 1), dtype=bool)], axis=-1)[..., self.switch]
        return values


@dataclass(frozen=True, eq=False)
class Sample:
    """The service points and rated branches that the surrogate reads, and how many of the feeder's each stands for."""

    points: Ints
    point_weights: Floats
    branches: Ints
    branch_weights: Floats
    voltage: Measurement
    current: Measurement
    """In % of normal amps: all the branches' first phases, then their second ones, and so on."""

    @staticmethod
    def of(
        reduction: Reduction, devices: DeviceInjections, run: Run, limits: Sequence[Limit], *, to_count: bool = False
    ) -> "Sample":
        """Draw the worst places near each kept bus, for the extremes, and a spread of those near a limit, for sums.

        It takes a larger spread `to_count` the customers outside a limit than to sum how far outside they are.
        """
        network = reduction.network
        voltage_limits, loading_limits = ([one for one in limits if one.on_branches == kind] for kind in (False, True))
        points, point_weights = _points(reduction, run, voltage_limits, to_count)
        metered, branch_weights = _branches(reduction, run, loading_limits)
        rated, slots, pct_per_amp = network.metered
        slots = slots[: 1 if reduction.balanced else None, metered]
        return Sample(
            points,
            point_weights,
            rated[metered],
            branch_weights,
            Measurement(reduction, network.across[points], network.points.nodes[0, points]),
            Measurement.of_currents(reduction, devices, slots.ravel(), np.tile(pct_per_amp[metered], len(slots))),
        )

    def read(self, solution: Solution, folded: tuple[Complexes, Complexes], closed: Bools) -> tuple[Floats, Floats]:
        """Return the sample's voltages in pu and its loadings in %."""
        pct = np.abs(self.current.read(solution, folded[1], closed))
        by_phase = pct.reshape(*pct.shape[:-1], -1, len(self.branches)) if pct.size else pct[..., None, :]
        return np.abs(self.voltage.read(solution, folded[0], closed)), by_phase.max(axis=-2)


def _points(reduction: Reduction, run: Run, limits: Sequence[Limit], to_count: bool) -> tuple[Ints, Floats]:
    """Return the service points of the sample and their weights. On a balanced feeder one phase stands for three."""
    node, pu = reduction.network.points.nodes[0], run.service_pu[run.solved]
    lowest, highest = pu.min(axis=0), pu.max(axis=0)
    among = np.flatnonzero((lowest > LIVE_PU) & (node % 3 == 0 if reduction.balanced else True))
    depths = [limit.depths_of((highest if limit.sign > 0 else lowest)[among], among) for limit in limits]
    worst = np.concatenate([pu[:, among].argmin(axis=1), pu[:, among].argmax(axis=1)])
    spread = _SPREAD_POINTS_TO_COUNT if to_count else _SPREAD_POINTS
    drawn, weights = _drawn(reduction.follows[node[among]], depths, worst, spread, _EXTREME_POINTS)
    return among[drawn], weights * (3 if reduction.balanced else 1)


def _branches(reduction: Reduction, run: Run, limits: Sequence[Limit]) -> tuple[Ints, Floats]:
    """Return the branches of the sample, as positions in `Network.metered`, and their weights."""
    network = reduction.network
    rated, slots, pct_per_amp = network.metered
    pct, near = run.loading_pct[run.solved].max(axis=0)[rated], reduction.follows[network.slot_node[slots[0]]]
    depths = [limit.weight * limit.depths_of(pct, rated) for limit in limits]
    worst = run.loading_pct[:, rated].argmax(axis=1) if len(rated) else rated
    drawn, weights = _drawn(near, depths, worst, _SPREAD_BRANCHES, _EXTREME_BRANCHES)
    if len(drawn) == len(rated):
        return drawn, weights
    # A branch between two kept buses can be given another's load, however little it carries now. Neighbours that have
    # the same rating and the same limits then fare alike, so the most loaded of them stands for all.
    trunk = reduction.trunk[np.argsort(-pct[reduction.trunk], kind="stable")]
    judged = [limit.applies[rated[trunk]] for limit in limits if limit.applies is not None]
    kinds = np.column_stack([near[trunk], pct_per_amp[trunk], *judged])
    _, first, sizes = np.unique(kinds, axis=0, return_index=True, return_counts=True)
    return np.concatenate([drawn, trunk[first]]), np.concatenate([weights * ~np.isin(drawn, trunk), sizes])


def _drawn(near: Ints, depths: list[Floats], always: Ints, spread: int, extremes: int) -> tuple[Ints, Floats]:
    """Return the positions of a sample of elements, and how many each stands for.

    `near` is the unknown nearest to each element, and `depths` says how far each is beyond each limit. The spread is a
    systematic sample, with chances that rise towards a limit. The extremes and `always` are added with no weight.
    """
    if len(near) <= spread + extremes:
        return np.arange(len(near)), np.ones(len(near))
    room = -np.max(depths, axis=0) / _NEAR_PU
    weight = np.exp(-np.clip(room, 0.0, 5.0)) + np.maximum(-room, 0.0)
    chance = np.minimum(weight * spread / weight.sum(), 1.0)
    for _ in range(3):  # what the certain ones leave over goes to the rest
        unsure = chance < 1
        chance = np.where(unsure, np.minimum(weight * (spread - (~unsure).sum()) / weight[unsure].sum(), 1.0), 1.0)
    order = np.lexsort((room, near))
    taken = np.zeros(len(near), dtype=bool)
    taken[order] = np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0.0) > 0
    weights = np.where(taken, 1 / chance, 0.0)
    taken[always] = True
    for depth in depths:
        order = np.lexsort((-depth, near))
        leaders = order[np.diff(near[order], prepend=-1) != 0]
        # Where every line is a switch, each unknown has one element near it, and any of them may become the worst.
        most = len(leaders) if len(leaders) > len(near) / 2 else extremes
        taken[leaders[np.argsort(-depth[leaders], kind="stable")[:most]]] = True
    return np.flatnonzero(taken), weights[taken]
