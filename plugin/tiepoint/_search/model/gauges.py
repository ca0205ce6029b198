"""Reads voltages and currents anywhere in the feeder off a solution of the reduced network."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.feeder import LIVE_PU
from ..._records.run import Run
from ..limits import Bounds
from .flow import Movers, State
from .network import times
from .reduction import Reduction

_SPREAD_POINTS, _SPREAD_BRANCHES = 400, 60
_COUNTED_POINTS = 1500
_EXTREME_POINTS, _EXTREME_BRANCHES = 150, 60
"""More of any of these makes the limits surer and each candidate slower."""
_NEAR_PU, _NEAR_PCT = 0.012, 12.0
"""This much further inside a bound, a point is e times less likely to be in the sample."""


class Gauge:
    """Phasors that are linear in the node voltages, each read near one node."""

    def __init__(self, reduction: Reduction, matrix: sparse.csr_array, near: Ints) -> None:
        self.matrix, self._per_unknown, self._follows = (
            matrix,
            sparse.csr_array(matrix @ reduction.lift),
            reduction.follows[near],
        )
        self._per_gap: sparse.csr_array | None = None
        self.switch: Ints | None = None

    @staticmethod
    def of_slots(reduction: Reduction, movers: Movers, slots: Ints, factor: Floats | float = 1.0) -> "Gauge":
        """The currents in these slots, each times `factor`."""
        network, scale = (
            reduction.network,
            sparse.diags_array(np.broadcast_to(factor / reduction.network.feeder.power_scale, slots.shape)),
        )
        gauge = Gauge(reduction, sparse.csr_array(scale @ network.slot_amps[slots]), network.slot_node[slots])
        gauge._per_gap = sparse.csr_array(scale @ network.slot_siemens[slots][:, movers.slots])
        gauge.switch = network.slot_switch[slots]
        return gauge

    def read(self, state: State, own: Complexes, closed: Bools) -> Complexes:
        """`own` is `matrix` times the folded sections' drops, by column. `closed` ends in the switches."""
        values = times(self._per_unknown, state.volts)
        if own.any():
            values += own[:, None] * state.growth[..., self._follows]
        if self._per_gap is not None and self._per_gap.nnz:
            values += times(self._per_gap, state.gaps)
        if self.switch is not None:
            values *= np.concatenate([closed, np.ones((*closed.shape[:-1], 1), dtype=bool)], axis=-1)[..., self.switch]
        return values


@dataclass(frozen=True, eq=False)
class Sample:
    """The service points and branches on which limits are judged, and how many of the feeder's each stands for."""

    points: Ints
    point_counts: Floats
    branch_counts: Floats
    voltage: Gauge
    current: Gauge
    """In % of normal amps: all the branches' first phases, then their second ones, and so on."""

    @staticmethod
    def of(reduction: Reduction, movers: Movers, run: Run, bounds: Bounds, *, counting: bool = False) -> "Sample":
        """The worst near each unknown, for the extremes; and for the sums, a spread that favours those near a bound.

        `counting` customers outside the bounds takes a larger spread than summing their depths does.
        """
        network, (low, high, amps) = reduction.network, bounds
        near, (place, slots, pct_per_amp) = network.points.nodes[0], network.metered
        pu, pct = run.service_pu[run.solved], run.loading_pct[run.solved].max(axis=0)[place]
        lowest, highest = pu.min(axis=0), pu.max(axis=0)
        among = np.flatnonzero((lowest > LIVE_PU) & (near % 3 == 0 if reduction.balanced else True))
        lowest, highest, group = lowest[among], highest[among], reduction.follows[near[among]]
        room = np.minimum(lowest - low, high - highest) / _NEAR_PU
        worst = np.concatenate([pu[:, among].argmin(axis=1), pu[:, among].argmax(axis=1)])
        points, counts = _drawn(
            group, room, [-lowest, highest], worst, _COUNTED_POINTS if counting else _SPREAD_POINTS, _EXTREME_POINTS
        )
        points, counts = among[points], counts * (3 if reduction.balanced else 1)

        slots = slots[:1] if reduction.balanced else slots
        group, worst = (
            reduction.follows[network.slot_node[slots[0]]],
            run.loading_pct[:, place].argmax(axis=1) if len(place) else place,
        )
        branches, branch_counts = _drawn(
            group, (amps - pct) / _NEAR_PCT, [pct], worst, _SPREAD_BRANCHES, _EXTREME_BRANCHES
        )
        if len(branches) < len(place):
            # A branch between two kept buses can be given another's load. Neighbours of one rating then fare alike.
            through = np.flatnonzero(
                abs(network.slot_amps[slots[0]] @ reduction.lift) @ reduction.base_v * pct_per_amp > 100
            )
            through = through[np.argsort(-pct[through], kind="stable")]
            _, first, sizes = np.unique(
                group[through] + 1j * pct_per_amp[through], return_index=True, return_counts=True
            )
            branch_counts = np.concatenate([branch_counts * ~np.isin(branches, through), sizes])
            branches = np.concatenate([branches, through[first]])
        chosen = slots[:, branches]
        return Sample(
            points,
            counts,
            branch_counts,
            Gauge(reduction, network.across[points], near[points]),
            Gauge.of_slots(reduction, movers, chosen.ravel(), np.tile(pct_per_amp[branches], len(chosen))),
        )

    def read(self, state: State, own: tuple[Complexes, Complexes], closed: Bools) -> tuple[Floats, Floats]:
        """Voltages in pu and loadings in %."""
        pct = np.abs(self.current.read(state, own[1], closed))
        by_phase = pct.reshape(*pct.shape[:-1], -1, len(self.branch_counts)) if pct.size else pct[..., None, :]
        return np.abs(self.voltage.read(state, own[0], closed)), by_phase.max(axis=-2)


def _drawn(
    group: Ints, room: Floats, scores: list[Floats], worst: Ints, spread: int, extremes: int
) -> tuple[Ints, Floats]:
    """Positions, and how many each stands for. `room` is the distance to a bound; a high score marks an extreme.

    Those in `worst` are always taken.
    """
    if len(group) <= spread + extremes:
        return np.arange(len(group)), np.ones(len(group))
    weight = np.exp(-np.clip(room, 0.0, 5.0)) + np.maximum(-room, 0.0)
    chance = np.minimum(weight * spread / weight.sum(), 1.0)
    for _ in range(3):  # what the certain ones leave over goes to the rest
        unsure = chance < 1
        chance = np.where(unsure, np.minimum(weight * (spread - (~unsure).sum()) / weight[unsure].sum(), 1.0), 1.0)
    order = np.lexsort((room, group))
    taken = np.zeros(len(group), dtype=bool)
    taken[order] = np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0.0) > 0
    counts = np.where(taken, 1 / chance, 0.0)
    taken[worst] = True
    for score in scores:
        order = np.lexsort((-score, group))
        leaders = order[np.diff(group[order], prepend=-1) != 0]
        # Where groups are many, as when every line is a switch, each has one member and any may become the worst.
        most = len(leaders) if len(leaders) > len(group) / 2 else extremes
        taken[leaders[np.argsort(-score[leaders], kind="stable")[:most]]] = True
    return np.flatnonzero(taken), counts[taken]
