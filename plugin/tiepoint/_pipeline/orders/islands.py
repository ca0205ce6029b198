"""Solves a long order quickly on a network with many sources, whose islands do not affect each other.

OpenDSS can then solve one move in each of many islands at once, which is called a wave. The state after each single
move is put together from the islands' own solutions. So an order of hundreds of operations costs tens of solves.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._records.arrays import Bools, Ints
from ..._records.run import Run
from ..._topology.links import links_of
from ..._topology.moves import Move
from .states import OrderState, OrderStep, StateSolver

_LEAST_WORK = 3e4
"""An order with fewer moves, times the work of a solve, is quick enough one move at a time."""


class Waves:
    """Solves waves of moves from the solver's first state onwards. `state` is where the accepted moves have led."""

    def __init__(self, solver: StateSolver) -> None:
        self._solver, self.state, self._run = solver, solver.start, solver.start_run
        feeder, zone = solver.context.problem.feeder, solver.islands.zone_of_bus
        index = links_of(feeder).bus_index
        self._node_zone = zone[feeder.node_bus]
        self._point_zone = self._node_zone[solver.context.simulator.points.nodes[0]]
        self._branch_zone = zone[[index.get(branch.buses[0], 0) for branch in solver.context.ratings.branches]]
        self._proposed: tuple[OrderState, Run] = self.state, self._run

    @staticmethod
    def pay(solver: StateSolver) -> bool:
        """Return whether the order is long, and the network has islands and no controls that carry a state along."""
        feeder = solver.context.problem.feeder
        apart = len(feeder.sources) > 2 and not (feeder.regulators or feeder.capacitor_controls)
        return apart and len(solver.start.opened - solver.goal) * feeder.solve_work > _LEAST_WORK

    def apart(self, moves: Iterable[Move], *, in_turn: bool = False) -> dict[Move, Bools]:
        """Choose moves that touch no island twice, each with the zones of its islands.

        The islands with the most moves waiting go first, since those decide how many waves it takes. Each takes its
        move with the quietest neighbour, which leaves the busy neighbours free for moves of their own. With `in_turn`
        the moves keep their order, and the wave ends before the first that does not fit.
        """
        islands = self._solver.islands
        label = islands.island_of_zone(self.state.opened)
        touched = {move: label[islands.ends[move.close]].tolist() for move in moves if move.close is not None}
        ties = {move.close: own for move, own in touched.items()}
        waiting = np.bincount([island for own in ties.values() for island in set(own)], minlength=len(label))
        priority = {move: (-max(waiting[own]), min(waiting[own])) for move, own in touched.items()}
        taken, wave = set[int](), {}
        for move in touched if in_turn else sorted(touched, key=priority.__getitem__):
            if taken.isdisjoint(own := touched[move]):
                taken.update(own)
                wave[move] = (label == own[0]) | (label == own[1])
            elif in_turn:
                break
        return wave

    def solve(self, wave: dict[Move, Bools]) -> Iterator[tuple[Move, list[OrderStep]]]:
        """Yield each move of a wave with its stages. A move counts as made only if the caller then calls `accept`."""
        solver, controls = self._solver, self.state.controls
        closed = self.state.opened.difference(move.close for move in wave)
        looped = solver.run(closed, controls, hold=True)
        amps = solver.unrated_amps(s for move in wave for s in move)
        radial = solver.run(closed.union(move.open for move in wave if move.open is not None), controls, hold=False)
        for move, zones in wave.items():
            opened, after = self.state.opened, self._patched(radial, zones)
            midway = solver.record(move.midway(opened), controls, self._patched(looped, zones), hold=True)
            midway.switch_amps.update({s: amps[s] for s in move if s in amps})
            self._proposed = solver.record(move.after(opened), controls, after, hold=False), after
            yield move, solver.move(self.state, move)

    def accept(self) -> None:
        """Make the move that `solve` yielded last."""
        self.state, self._run = self._proposed

    def follow(self, way: Sequence[Move]) -> None:
        """Solve these exchanges in their order, whatever comes of them, so that the solver knows their states."""
        done = 0
        while all(None not in move for move in way) and way[done:] and not self._solver.context.out_of_time:
            for _ in self.solve(self.apart(way[done:], in_turn=True)):
                self.accept()
                done += 1

    def _patched(self, other: Run, zones: Bools) -> Run:
        """Return the present state's run, with the voltages, loadings and losses that `other` has in these zones."""
        run, nodes = self._run, np.flatnonzero(zones[self._node_zone])
        places = dict.fromkeys(("voltage_pu", "volts", "injected_amps"), nodes)
        places["service_pu"] = np.flatnonzero(zones[self._point_zone])
        places["loading_pct"] = np.flatnonzero(zones[self._branch_zone])
        arrays = {name: getattr(run, name).copy() for name in places}
        for name, own in places.items():
            arrays[name][0, own] = getattr(other, name)[0, own]
        loss_kw = run.loss_kw + _loss_kw(other, nodes) - _loss_kw(run, nodes)
        return replace(run, **arrays, loss_kw=loss_kw, converged=other.converged)


def _loss_kw(run: Run, nodes: Ints) -> float:
    """Return the power that enters the series elements at these nodes, which is what their islands lose."""
    assert run.volts is not None and run.injected_amps is not None
    return float(np.vdot(run.injected_amps[0, nodes], run.volts[0, nodes]).real) / 1e3
