"""Searches for the sequence of moves in which a change of topology is safest to carry out.

The moves that save most come first. If a state on the way is flagged, the search backs up and tries other sequences:
briefly for one with no flag, and then much harder for one with no breach (see `state_limits`).
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._topology.graph import Topology
from ..._topology.moves import Move, Moves
from .islands import Waves
from .states import OrderState, OrderStep, StateSolver

# Each budget below is a number of moves times `Feeder.solve_work`, so that a small feeder gets more tries.
_RATING_WORK = 1e4
"""Up to this, moves are ranked by a power flow each. Beyond it they are ranked by an estimate."""
_FLAG_WORK, _FLAG_TRIES = 3e4, (1, 30)
"""For avoiding a flag, with the fewest and the most moves to try beyond those that the order needs."""
_BREACH_WORK, _BREACH_TRIES = 1e6, (24, 1000)
"""The same for avoiding a breach. The fewest are enough to try every sequence of four independent moves."""


class DeadEnd(NamedTuple):
    """Where the search for a sequence with no breach gave up."""

    reached: Topology
    """The topology nearest the goal that can be reached with no breach."""
    exchanges: tuple[Move, ...]
    """The moves that were tried from there, each of which has a breach."""
    ties: frozenset[int]
    """The switches among these whose closing is the breach, whichever switch is opened next."""


class Sequencer:
    """Finds a sequence from the state `start` to the topology `goal`. The `preferred` moves go first, in turn."""

    def __init__(
        self, solver: StateSolver, moves: Moves, start: OrderState, goal: Topology, preferred: Sequence[Move] = ()
    ) -> None:
        self._solver, self._start, self._goal = solver, start, goal
        self._all_moves, self._moves = moves, moves.between(start.opened, goal)
        self._preferred = {move: k for k, move in enumerate(preferred)}
        self._work = solver.context.problem.feeder.solve_work
        self._failures = Counter[Move]()
        self._savings: dict[Move, float] = {}
        self.dead_end: DeadEnd | None = None
        """Set by `find` if every sequence that it tried has a breach."""

    def find(self) -> list[Move]:
        """Return the moves. They end short of the goal only where no sequence keeps every phase supplied."""
        solver, state, way = self._solver, self._start, list[Move]()
        if state is solver.start and Waves.pay(solver) and self._moves.is_radial(state.opened):
            way, state = self._in_waves()
        rest, end = self._search(state, strict=True)
        if not (self._goal <= end.opened or solver.context.out_of_time):
            rest, end = self._search(state, strict=False)
        way += rest + self._all_moves.any_way(end.opened, self._goal)
        # Where no move is left, `any_way` takes a detour, and a breach on that is found when it is carried out.
        if not solver.context.out_of_time and (failed := self._moves.towards(end.opened, self._goal)):
            ties = {move.close for move in failed if move.close is not None and self._closing_fails(end, move, False)}
            self.dead_end = DeadEnd(end.opened, tuple(failed), frozenset(ties))
        return way

    def _search(self, start: OrderState, *, strict: bool) -> tuple[list[Move], OrderState]:
        """Search depth first for a sequence with no breach, and if `strict` with no flag either.

        Return the longest such sequence that was found, and the state that it reaches.
        """
        work, (fewest, most) = (_FLAG_WORK, _FLAG_TRIES) if strict else (_BREACH_WORK, _BREACH_TRIES)
        tries = len(self._goal - start.opened) + int(np.clip(work / self._work, fewest, most))
        best: tuple[list[Move], OrderState] = [], start
        stack, seen = [(best[0], start, iter(self._ranked(start)))], {start.opened}
        while stack and not self._goal <= best[1].opened and not self._solver.context.out_of_time:
            way, state, untried = stack[-1]
            if (move := next(untried, None)) is None:
                stack.pop()
                # Out of tries, the search for no breach still goes forward as far as it can, but backs up no more.
                if tries <= 0:
                    break
                continue
            if (after := move.after(state.opened)) in seen or not self._moves.keeps_supply(after):
                continue
            if strict and tries <= 0:
                break
            tries -= 1
            if self._closing_fails(state, move, strict) or _fails(last := self._solver.move(state, move)[-1], strict):
                self._failures[move] += 1
                continue
            seen.add(after)
            stack.append(([*way, move], last.state, iter(self._ranked(last.state))))
            if len(way) >= len(best[0]):
                best = stack[-1][:2]
        return best

    def _closing_fails(self, state: OrderState, move: Move, strict: bool) -> bool:
        """Judge the closing of a move alone, which spares solving the opening after a bad one."""
        if move.close is None:
            return False
        solver = self._solver
        return bool(solver.short_circuit(state, move.close)) or _fails(
            solver.parallel(state, move.close, move.open), strict
        )

    def _ranked(self, state: OrderState) -> list[Move]:
        """Return the possible moves, best first. One that has failed waits until others have changed the flows."""
        if self._goal <= state.opened:
            return []
        moves, last = self._moves.candidates(state.opened, self._goal), len(self._preferred)
        if self._preferred or len(moves) < 2:
            return sorted(moves, key=lambda move: (self._failures[move], self._preferred.get(move, last)))
        exact = (
            len(self._goal - self._start.opened) * self._work <= _RATING_WORK
            and len(moves) * self._work <= _RATING_WORK
        )
        merit = self._saving_kw if exact else self._estimated_merit
        return sorted(moves, key=lambda move: (self._failures[move], -merit(state, move)))

    def _saving_kw(self, state: OrderState, move: Move) -> float:
        """Rate a move once, with the taps held. What it saves changes little with the moves before it."""
        if move not in self._savings:
            if not self._moves.keeps_supply(after := move.after(state.opened)):
                return -np.inf
            hold = bool(state.controls.taps_pu or state.controls.capacitor_steps)
            saving_kw = state.loss_kw - self._solver.solve(after, state, hold=hold).loss_kw
            self._savings[move] = float(np.nan_to_num(saving_kw, nan=-np.inf))
        return self._savings[move]

    def _estimated_merit(self, state: OrderState, move: Move) -> float:
        """Rank a move without a power flow.

        An exchange saves roughly in proportion to the current that it moves and the voltage across the tie. A mesh is
        best opened where the least current flows.
        """
        amps = 0.0 if move.open is None else state.switch_amps.get(move.open, 0.0)
        if move.close is None:
            return -amps
        if move not in self._savings:
            self._savings[move] = float(np.nan_to_num(amps * self._solver.across(state, move.close)[0]))
        return self._savings[move]

    def _in_waves(self) -> tuple[list[Move], OrderState]:
        """Make as many moves as possible island by island, and return them with the state that they reach.

        A flagged move waits until no other is left. One with a breach is then left to the search.
        """
        solver, waves, way = self._solver, Waves(self._solver), list[Move]()
        flagged, breached = set[Move](), set[Move]()
        while not solver.context.out_of_time:
            moves = [move for move in self._moves.towards(waves.state.opened, self._goal) if move not in breached]
            fresh = [move for move in moves if move not in flagged]
            if not moves:
                break
            for move, stages in waves.solve(waves.apart(fresh or moves)):
                if any(_fails(stage, strict=bool(fresh)) for stage in stages):
                    (flagged if fresh else breached).add(move)
                else:
                    waves.accept()
                    way.append(move)
        return way, waves.state


def _fails(stage: OrderStep, strict: bool) -> bool:
    return bool(stage.operation.flag if strict else stage.breaches)


def energise(solver: StateSolver, switches: Sequence[int]) -> tuple[list[OrderStep], OrderState]:
    """Close switches that make no loop, from the solver's first state. Return the stages and the state they reach."""
    stages, state = [], solver.start
    for s in switches:
        stages.append(solver.operate(state, s, close=True))
        state = stages[-1].state
    return stages, state


def carry_out(solver: StateSolver, state: OrderState, way: Sequence[Move], goal: Topology) -> list[OrderStep]:
    """Return the stages of these moves from `state`, and of whatever operations are then left to reach `goal`."""
    stages = list[OrderStep]()
    for move in way:
        stages += solver.move(state, move)
        state = stages[-1].state
    # What is left closes loops that the goal keeps closed, or cannot be done without interrupting a load.
    for s in sorted(state.opened - goal):
        stages.append(solver.parallel(state, s))
        state = stages[-1].state
    for s in sorted(goal - state.opened):
        stages.append(solver.operate(state, s, close=False))
        state = stages[-1].state
    return stages
