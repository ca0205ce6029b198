"""Solves the states of a switching order in OpenDSS, and writes each operation with its readings."""

import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan
from typing import NamedTuple

import numpy as np

from ..._opendss.solving.simulator import Simulator
from ..._records.arrays import Bools, Complexes, Ints
from ..._records.feeder import LIVE_PU
from ..._records.log import NOT_SOLVED, Operation
from ..._records.run import Run
from ..._records.schedule import ControlState, Schedule
from ..._records.wording import listed
from ..._search.problem import Problem
from ..._topology.graph import Topology
from ..._topology.links import links_of
from ..._topology.moves import Move
from ..messages import show_progress
from .paralleling import Paralleling, SourceIslands
from .state_limits import Judgement, Ratings, StateLimits

_STEP_NOT_SOLVED = "the power flow did not converge in this step, even as the feeder stands"


@dataclass(eq=False)
class OrderContext:
    """What all the orders of one schedule share. No state is solved after `deadline`, by `time.monotonic`."""

    problem: Problem
    simulator: Simulator
    schedule: Schedule
    deadline: float = np.inf
    states_solved: int = 0

    @cached_property
    def ratings(self) -> Ratings:
        return Ratings(self.simulator.feeder)

    @cached_property
    def paralleling(self) -> Paralleling:
        return Paralleling(self.problem.feeder, self.problem.layout.switches, self.simulator.admittances())

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self.deadline


@dataclass(frozen=True, eq=False)
class OrderState:
    """The network between two operations. It keeps only what an order needs, since a long order has hundreds."""

    opened: Topology
    controls: ControlState
    switch_volts: Complexes
    """On both sides of every pole of the switches that may move. An unsolved state keeps those of the one before."""
    solved: bool = False
    v_min_pu: float = nan
    v_max_pu: float = nan
    max_loading_pct: float = nan
    loss_kw: float = nan
    judgement: Judgement = field(default_factory=lambda: Judgement(flags=(NOT_SOLVED,)))
    switch_amps: dict[int, float] = field(default_factory=dict)
    """Through the closed switches that may move."""
    dead_nodes: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))


class OrderStep(NamedTuple):
    """One operation, the state that it leaves, and what in it rules the order out."""

    operation: Operation
    state: OrderState
    breaches: tuple[str, ...]


class StateSolver:
    """Solves the states between the topologies `start` and `goal`, at the load and set-points of one step.

    Taps and capacitors begin at `controls`, and from then on each state starts where the one before left them. No
    state is solved twice from the same taps, so an order's return costs little. `at_start` and `at_goal` are runs of
    this one step in the two topologies, if the caller has them. `spare` names other switches that may move.

    With `goal_is_transient`, the plan has another topology in this step, and `at_goal` is a run of that one. The goal
    is then held to the same limits as any state on the way.
    """

    def __init__(
        self,
        context: OrderContext,
        step: int,
        start: Topology,
        goal: Topology,
        controls: ControlState,
        *,
        at_start: Run | None = None,
        at_goal: Run | None = None,
        spare: Iterable[int] = (),
        goal_is_transient: bool = False,
    ) -> None:
        self.context, self.step, self.goal = context, step, goal
        self.must_live: Bools = context.problem.must_live
        """The load nodes whose loss of supply is flagged."""
        self._controls, self._moving = controls, sorted((start ^ goal).union(spare))
        poles = [context.paralleling.poles(s) for s in self._moving]
        ends = np.cumsum([nodes.shape[1] for nodes in poles], dtype=int).tolist()
        self._pole_slices = {s: slice(a, b) for s, a, b in zip(self._moving, [0, *ends], ends, strict=False)}
        self._pole_nodes = np.hstack([np.zeros((2, 0), dtype=np.intp), *poles])
        self._end_topologies = {start} if goal_is_transient else {start, goal}
        self._closings: dict[tuple[OrderState, int], OrderStep] = {}
        self._states: dict[tuple[Topology, ControlState, bool], OrderState] = {}
        # The first state is solved even when time is up, because the checks for a short circuit need its voltages.
        self.start_run = at_start or self.run(start, controls, hold=False)
        at_goal = at_goal or (self.start_run if context.out_of_time else self.run(goal, controls, hold=False))
        self._limits = StateLimits(context.problem.limits, context.ratings, self.start_run, at_goal)
        self.start = self.record(start, controls, self.start_run, hold=False)

    @cached_property
    def islands(self) -> SourceIslands:
        problem = self.context.problem
        return SourceIslands(problem.feeder, problem.layout.switches, self.start.opened, self._moving)

    def run(self, opened: Topology, controls: ControlState, *, hold: bool) -> Run:
        """Solve one topology in OpenDSS. With `hold`, the controls do not act."""
        context = self.context
        closed = np.ones(len(context.problem.layout.switches), dtype=bool)
        closed[list(opened)] = False
        context.states_solved += 1
        show_progress("switching states", context.states_solved)
        return context.simulator.run_step(self.step, closed, context.schedule, controls, hold=hold)

    def record(self, opened: Topology, controls: ControlState, run: Run, *, hold: bool) -> OrderState:
        """Judge and remember the state that `run` holds, which was solved from `controls`."""
        assert run.volts is not None
        rated, normal_amps = self._rated_lines
        amps = (run.loading_pct[0, rated] * normal_amps).max(axis=1, initial=0.0) / 100
        state = OrderState(
            opened,
            run.state_after(0, self._controls).with_energy_of(self._controls),
            run.volts[0, self._pole_nodes],
            solved=True,
            v_min_pu=float(run.v_min_pu[0]),
            v_max_pu=float(run.v_max_pu[0]),
            max_loading_pct=float(run.loading_pct.max(initial=0.0)),
            loss_kw=float(run.loss_kw[0]),
            judgement=self._limits.judge(run) if run.solved[0] else Judgement(flags=(_STEP_NOT_SOLVED,)),
            switch_amps=dict(zip(self._moving, amps.tolist(), strict=True)),
            dead_nodes=np.flatnonzero(
                (run.voltage_pu[0] <= LIVE_PU) & self.context.problem.feeder.live & run.solved[0]
            ),
        )
        self._states[opened, controls, hold] = state
        if run.converged[0]:  # controls that have settled stay where they are
            self._states.setdefault((opened, state.controls, hold), state)
        return state

    def is_known(self, opened: Topology, before: OrderState, *, hold: bool) -> bool:
        """Return whether `solve` would need no power flow."""
        return (opened, before.controls, hold) in self._states

    def solve(
        self, opened: Topology, before: OrderState, *, hold: bool, metered: Collection[int | None] = ()
    ) -> OrderState:
        """Return the state with these switches open, reached from `before`. `metered` switches need their amps."""
        if self.is_known(opened, before, hold=hold):
            return self._states[opened, before.controls, hold]
        if self.context.out_of_time:
            return OrderState(opened, before.controls, before.switch_volts)
        state = self.record(opened, before.controls, self.run(opened, before.controls, hold=hold), hold=hold)
        state.switch_amps.update(self.unrated_amps(metered))
        return state

    def unrated_amps(self, switches: Iterable[int | None]) -> dict[int, float]:
        """Return the amps in the last solve of those switches that have no rating, and so no loading to tell it by."""
        simulator = self.context.simulator
        unrated = (
            s for s in switches if s is not None and any(b.normal_amps <= 0 for b in simulator.switches[s].lines)
        )
        return {s: simulator.amps(s) for s in unrated}

    def short_circuit(self, before: OrderState, tie: int) -> str:
        """Return why this switch must not be closed in this state, or "" if it may be. It takes no power flow."""
        return self.context.paralleling.short_circuit(
            tie, before.opened, self._volts(before, tie), before.controls.taps_pu
        )

    def across(self, state: OrderState, tie: int) -> tuple[float, float]:
        """Return the per-unit voltage and the degrees across an open switch."""
        return self.context.paralleling.across(tie, self._volts(state, tie)) if state.solved else (nan, nan)

    def parallel(self, before: OrderState, tie: int, then_open: int | None = None) -> OrderStep:
        """Close a switch with both sides live. The loop lasts seconds, so taps and capacitors stay where they were."""
        if (before, tie) not in self._closings:
            self._closings[before, tie] = self._parallel(before, tie, then_open)
        return self._closings[before, tie]

    def _parallel(self, before: OrderState, tie: int, then_open: int | None) -> OrderStep:
        looped = self.solve(before.opened - {tie}, before, hold=True, metered=(tie, then_open))
        stage = self._stage("close", tie, looped, self.short_circuit(before, tie))
        across_pu, across_deg = self.across(before, tie)
        several = len(self.context.problem.feeder.sources) > 1
        operation = stage.operation._replace(
            across_pu=across_pu,
            across_deg=across_deg,
            loop_amps=looped.switch_amps.get(tie) or nan,
            joins_sources=" and ".join(self.islands.sources_joined(tie, before.opened)) if several else "",
        )
        return stage._replace(operation=operation)

    def operate(self, before: OrderState, switch: int, *, close: bool) -> OrderStep:
        """Open a switch, or close one onto a dead section, and let the controls settle."""
        opened = before.opened - {switch} if close else before.opened | {switch}
        return self._stage("close" if close else "open", switch, self.solve(opened, before, hold=False))

    def move(self, before: OrderState, move: Move) -> list[OrderStep]:
        """Return the one or two stages of a move. Its opening has the saving of the whole move."""
        stages = [] if move.close is None else [self.parallel(before, move.close, move.open)]
        if move.open is not None:
            stage = self._stage("open", move.open, self.solve(move.after(before.opened), before, hold=False))
            operation = stage.operation._replace(saving_kw=before.loss_kw - stage.state.loss_kw)
            stages.append(stage._replace(operation=operation))
        return stages

    def _stage(self, action: str, switch: int, state: OrderState, short_circuit: str = "") -> OrderStep:
        flags, breaches = state.judgement
        if state.opened in self._end_topologies:  # what the two topologies do is not down to the order
            flags, breaches = flags + breaches, ()
        if not short_circuit and (lost := state.dead_nodes[self.must_live[state.dead_nodes]]).size:
            feeder = self.context.problem.feeder
            loads = feeder.loads_on(np.isin(np.arange(len(feeder.nodes)), lost))
            flags += (f"{listed(load.name for load in loads)} lost supply",)
        cause = (short_circuit,) * bool(short_circuit)
        said, breaches = cause + flags + breaches, cause + breaches
        name = self.context.problem.layout.switches[switch].name
        readings = state.v_min_pu, state.v_max_pu, state.max_loading_pct, state.loss_kw
        operation = Operation(self.step, 0, action, name, nan, nan, nan, *readings, nan, "; ".join(said))
        return OrderStep(operation, state, breaches)

    def _volts(self, state: OrderState, switch: int) -> Complexes:
        return state.switch_volts[:, self._pole_slices[switch]]

    @cached_property
    def _rated_lines(self) -> tuple[Ints, np.ndarray]:
        """For each switch that may move, its lines' places in `Feeder.rated` and their normal amps, padded alike."""
        feeder, switches = self.context.problem.feeder, self.context.problem.layout.switches
        position = links_of(feeder).position
        lines = [[position[line.name] for line in switches[s].lines] for s in self._moving]
        width = max(map(len, lines), default=1)
        padded = np.array([own + own[:1] * (width - len(own)) for own in lines], dtype=np.intp).reshape(-1, width)
        rated = np.searchsorted(feeder.rated, padded)
        return rated, self.context.ratings.normal_amps[rated]


def one_step(run: Run, step: int) -> Run:
    """Return one step of a run as a run of its own."""
    series = ((name, getattr(run, name)) for name in run.__dataclass_fields__)
    return replace(run, **{name: values[step : step + 1] for name, values in series if values is not None})
