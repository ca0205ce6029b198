"""Turns each change of topology into a numbered switching order, solving every state on the way."""

from collections.abc import Iterator
from math import nan

import numpy as np

from ..._opendss.solving.simulator import Simulator
from ..._records.log import Operation
from ..._records.options import DEFAULT_BOUNDS
from ..._records.run import Run
from ..._records.schedule import Schedule
from ..._search.limits import SLACK_LOADING, SLACK_PU
from ..._search.problem import Problem, supply_faults
from ..._topology.graph import Topology
from ..._topology.moves import Move, Moves
from ..._topology.outage import Outage
from ..._topology.outage_order import Action, into_outage, out_of_outage
from ..._topology.sections import opened_in
from ..outages.rules import load_nodes, sources_off
from .islands import Islands

_ALTERNATIVES = 2
_SPARE_WORK = 3e4
"""Pairs to try in search of an order with no flag, times the work of a solve."""


def switching_order(problem: Problem, simulator: Simulator, schedule: Schedule, run: Run) -> list[Operation]:
    """Each change is solved at the load and set-points of the step that it opens."""
    layout, order = problem.layout, list[Operation]()
    moves, before = Moves(layout.graph, layout.graph.supplies and layout.feeds), problem.unpriced.start
    for step, closed in enumerate(schedule.closed):
        start, goal, before = opened_in(before), opened_in(closed), closed
        outage = layout.outage
        if outage and not outage.isolating <= goal and outage.isolating <= start:
            continue  # it is the return order
        if start != goal or (not step and (closed & problem.unpriced.unfinished).any()):
            change = _Change(problem, simulator, schedule, run, step, moves, start, goal)
            settled = problem.may_switch and start.issuperset(layout.outages) and not moves.energising(start, goal)
            operations = change.into(outage) if outage and not settled else change.operations()
            order += [operation._replace(number=len(order) + n) for n, operation in enumerate(operations, 1)]
    return order


def return_order(
    problem: Problem, simulator: Simulator, schedule: Schedule, run: Run, as_is: Run, *, ends: bool
) -> list[Operation]:
    """From the outage back to normal, when the schedule returns; or else, if the study `ends`, in its last step."""
    outage = problem.layout.outage
    assert outage is not None
    states = [opened_in(closed) for closed in (problem.unpriced.start, *schedule.closed)]
    out = [outage.isolating <= opened for opened in states]
    if (step := next((k for k in range(len(out) - 1) if out[k] and not out[k + 1]), None)) is not None:
        start, goal = states[step : step + 2]
    elif ends and out[-1]:
        step, start, goal = len(states) - 2, states[-1], outage.before
    else:
        return []
    change = _Change(problem, simulator, schedule, run, step, Moves(problem.layout.graph, None), start, goal, as_is)
    operations = change.along(outage, out_of_outage(outage, start, goal))
    return [operation._replace(number=n) for n, operation in enumerate(operations, 1)]


class _Change:
    """One step's change of topology. The pairs that save most come first, if no state on the way breaks a limit."""

    def __init__(
        self,
        problem: Problem,
        simulator: Simulator,
        schedule: Schedule,
        plan: Run,
        step: int,
        moves: Moves,
        start: Topology,
        goal: Topology,
        at_goal: Run | None = None,
    ) -> None:
        """`at_goal` is a run in the goal's topology, if the plan is none."""
        self._problem, self._simulator, self._schedule, self._step = problem, simulator, schedule, step
        self._moves, self._start, self._goal = moves, start, goal
        self._state = plan.state_after(step - 1, simulator.setup.start) if step else simulator.setup.start
        self._must_live = problem.must_live
        self._runs: dict[Topology, Run] = {}
        self._pairs: dict[tuple[Topology, Move], list[Operation]] = {}
        self._closings: dict[tuple[Topology, int], Operation] = {}
        self._savings: dict[Move, float] = {}
        self._tries_left = len(goal - start) + int(np.clip(_SPARE_WORK / problem.feeder.solve_work, 2, 30))
        limits = problem.limits
        low, high, amps = limits.bounds if limits else DEFAULT_BOUNDS
        hard = limits.hard if limits else (False,) * 3
        # A limit that the user did not set flags only what is worse than both before and after the change.
        ends = np.max([self._judged(self._radial(start)), self._judged(at_goal or plan, step)], axis=0)
        slack_pu = limits.slack_pu if limits else SLACK_PU
        tolerated = [ends[0] + slack_pu, ends[1] + slack_pu, ends[2] * SLACK_LOADING]
        self._ceilings = np.where(hard, [-low, high, amps], np.maximum([-low, high, amps], tolerated)) + 1e-6

    def operations(self) -> Iterator[Operation]:
        opened = self._start
        unfinished = [] if self._step else np.flatnonzero(self._problem.unpriced.unfinished).tolist()
        for s in [*(s for s in unfinished if s not in self._goal), *self._moves.energising(opened, self._goal)]:
            opened -= {s}
            yield self._operation("close", s, self._radial(opened))
        if self._is_long(opened):
            operations, opened = self._in_waves(opened)
            yield from operations
        for move in self._clean_way(opened) or self._any_way(opened):
            yield from self._pair(opened, move)
            opened = move.after(opened)
        # Left over only where no order keeps every supply.
        for s in sorted(opened - self._goal):
            opened -= {s}
            yield self._operation("close", s, self._radial(opened))
        for s in sorted(self._goal - opened):
            opened |= {s}
            yield self._operation("open", s, self._radial(opened))

    def into(self, outage: Outage) -> list[Operation]:
        """Dark load is picked up as early as it can be, unless other load has to make room first."""
        unfinished = [] if self._step else np.flatnonzero(self._problem.unpriced.unfinished).tolist()
        finishing = [Action(s, True, "restore") for s in unfinished if s not in self._goal]
        orders = []
        for actions in dict.fromkeys(
            tuple(into_outage(outage, self._start, self._goal, room_first=first)) for first in (False, True)
        ):
            orders.append(self.along(outage, [*actions, *finishing]))
            if not any(operation.flag for operation in orders[-1]):
                break
        return min(orders, key=lambda order: sum(bool(operation.flag) for operation in order))

    def along(self, outage: Outage, actions: list[Action]) -> list[Operation]:
        """A given order. What it leaves dark for a time is not flagged, and no pair counts as a saving."""
        sections, opened, operations = outage.sections, self._start, []
        run, unsound = self._radial(opened), sections.half_fed(outage.before)
        for action in actions:
            was_live = sections.live(opened, sources_off(outage, opened))[list(sections.ends[action.switch])].all()
            before, opened = opened, action.after(opened)
            off = sources_off(outage, opened)
            self._must_live = load_nodes(sections, sections.live(opened, off))
            if action.close and was_live and before != opened:
                operation = self._solve_closing(before, action.switch, run)
            else:
                run = self._radial(opened, run)
                operation = self._operation("close" if action.close else "open", action.switch, run)
            if sections.half_fed(opened, off) - unsound:
                flags = [operation.flag, "a section lacks a phase, or has a regulator fed from behind"]
                operation = operation._replace(flag="; ".join(filter(None, flags)))
            operations.append(operation)
        return operations

    def _is_long(self, opened: Topology) -> bool:
        """Whether solving the pairs one by one would be slow, and they can be solved island by island instead."""
        feeder, graph = self._problem.feeder, self._problem.layout.graph
        apart = len(feeder.sources) > 2 and not (feeder.regulators or feeder.capacitor_controls)
        long = len(opened - self._goal) * feeder.solve_work > _SPARE_WORK
        return apart and long and graph.is_radial(opened.intersection(graph.edges))

    def _in_waves(self, opened: Topology) -> tuple[list[Operation], Topology]:
        """The operations, and the state that they reach. A flagged pair waits until no other is left."""
        islands = Islands(self._problem.feeder, self._problem.layout.switches, self._simulator.points)
        run, operations, flagged = self._radial(opened), list[Operation](), set[Move]()
        while moves := self._moves.towards(opened, self._goal):
            fresh = [move for move in moves if move not in flagged]
            wave = islands.apart(opened, fresh or moves)
            closed = opened - {move.close for move in wave}
            looped = self._solve(closed, None, hold=True)
            amps = {move: self._simulator.amps(move.close) for move in wave if move.close is not None}
            radial = self._solve(closed | {move.open for move in wave}, None, hold=False)
            for move, buses in wave.items():
                assert move.close is not None
                after = islands.patched(run, radial, buses)
                pair = [self._across(move.close, run, islands.patched(run, looped, buses), amps[move])]
                pair.append(
                    self._operation("open", move.open, after)._replace(saving_kw=run.loss_kw[0] - after.loss_kw[0])
                )
                if fresh and any(operation.flag for operation in pair):
                    flagged.add(move)
                else:
                    run, opened, operations = after, move.after(opened), operations + pair
        return operations, opened

    def _judged(self, run: Run, step: int = 0) -> np.ndarray:
        limits = self._problem.limits
        return _extremes(limits.rerated(run) if limits else run, step)

    def _ranked(self, opened: Topology) -> list[Move]:
        """A pair is rated once, with the taps held: what it saves changes little with the pairs before it."""
        moves = self._moves.towards(opened, self._goal)
        for move in moves if len(moves) > 1 else ():
            if move not in self._savings:
                before = self._radial(opened)
                saving_kw = before.loss_kw[0] - self._solve(move.after(opened), before, hold=True).loss_kw[0]
                self._savings[move] = float(np.nan_to_num(saving_kw, nan=-np.inf))
        return sorted(moves, key=lambda move: -self._savings.get(move, 0.0))

    def _is_clean(self, opened: Topology, move: Move) -> bool:
        if move.close is not None and self._closing(opened, move.close).flag:  # no need to solve the opening
            return False
        return not self._pair(opened, move)[-1].flag

    def _clean_way(self, opened: Topology) -> list[Move] | None:
        """Depth first, with a bounded number of tries."""
        way, choices = list[Move](), [(opened, iter(self._ranked(opened)))]
        while choices:
            opened, moves = choices[-1]
            if opened == self._goal:
                return way
            if not self._tries_left:
                break
            move = next(moves, None)
            if move is None:
                choices.pop()
                way = way[:-1]
                continue
            self._tries_left -= 1
            if self._is_clean(opened, move):
                way.append(move)
                choices.append((move.after(opened), iter(self._ranked(move.after(opened)))))
        return None

    def _any_way(self, opened: Topology) -> list[Move]:
        way = list[Move]()
        while opened != self._goal:
            moves = self._ranked(opened)[:_ALTERNATIVES]
            chosen = [next((m for m in moves if self._is_clean(opened, m)), moves[0])] if moves else []
            chosen = chosen or (self._moves.detour(opened, self._goal) if opened - self._goal else [])
            if not chosen:
                break
            for move in chosen:
                way.append(move)
                opened = move.after(opened)
        return way

    def _solve(self, opened: Topology, after: Run | None, *, hold: bool) -> Run:
        """Taps and capacitors start where the state before left them."""
        state = after.state_after(0, self._state).with_energy_of(self._state) if after else self._state
        closed = ~np.isin(np.arange(len(self._problem.unpriced.start)), list(opened))
        return self._simulator.run_step(self._step, closed, self._schedule, state, hold=hold)

    def _radial(self, opened: Topology, after: Run | None = None) -> Run:
        run = self._runs.pop(opened, None) or self._solve(opened, after, hold=False)
        self._runs[opened] = run
        if len(self._runs) > 24:  # each holds every node's voltage
            del self._runs[next(iter(self._runs))]
        return run

    def _pair(self, opened: Topology, move: Move) -> list[Operation]:
        if (opened, move) not in self._pairs:
            before = self._radial(opened)
            after = self._radial(move.after(opened), before)
            opening = self._operation("open", move.open, after)
            closing = [] if move.close is None else [self._closing(opened, move.close)]
            self._pairs[opened, move] = [*closing, opening._replace(saving_kw=before.loss_kw[0] - after.loss_kw[0])]
        return self._pairs[opened, move]

    def _closing(self, opened: Topology, tie: int) -> Operation:
        if (opened, tie) not in self._closings:
            self._closings[opened, tie] = self._solve_closing(opened, tie, self._radial(opened))
        return self._closings[opened, tie]

    def _solve_closing(self, opened: Topology, tie: int, before: Run) -> Operation:
        """The loop lasts seconds, so taps and capacitors are held where they were."""
        looped = self._solve(opened - {tie}, before, hold=True)
        return self._across(tie, before, looped, self._simulator.amps(tie))

    def _across(self, tie: int, before: Run, looped: Run, loop_amps: float) -> Operation:
        """A closing, with what there is across the switch before it."""
        feeder, lines = self._problem.feeder, self._problem.layout.switches[tie].lines
        ends = [(line.nodes[0][k], line.nodes[1][k]) for line in lines for k in feeder.live_conductors(line)]
        assert before.volts is not None
        near, far = before.volts[0][np.array(ends).T]
        across_pu = np.abs(np.abs(near) - np.abs(far)) / feeder.node_base_v[next(n for n in ends[0] if feeder.live[n])]
        return self._operation("close", tie, looped)._replace(
            across_pu=across_pu.max(),
            across_deg=np.abs(np.angle(near * far.conj(), deg=True)).max(),
            loop_amps=loop_amps,
        )

    def _operation(self, action: str, switch: int, run: Run) -> Operation:
        problem, extremes = self._problem, _extremes(run)
        low, high, loading = -extremes[0], extremes[1], extremes[2]
        breaches = (f"voltage down to {low:.4f} pu", f"voltage up to {high:.4f} pu", f"loading of {loading:.0f} %")
        flags = [text for text, over in zip(breaches, self._judged(run) > self._ceilings, strict=True) if over]
        flags += [fault.what for fault in supply_faults(problem.feeder, run, self._must_live)]
        flag = "; ".join(flags) if run.converged[0] else "the power flow did not converge"
        name = problem.layout.switches[switch].name
        return Operation(self._step, 0, action, name, nan, nan, nan, low, high, loading, run.loss_kw[0], nan, flag)


def _extremes(run: Run, step: int = 0) -> np.ndarray:
    """Signed so that larger is worse in each."""
    return np.array([-run.v_min_pu[step], run.v_max_pu[step], run.loading_pct[step].max(initial=0.0)])
