"""Solves schedules in OpenDSS: quickly for a search, and from a fresh load for the log."""

from concurrent.futures import Future
from copy import copy
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.battery import steady_loss_kw, storage_loss_kw
from ..._records.run import STATES, Admittances, Run
from ..._records.schedule import ControlState, Dispatch, Schedule
from ..._records.service import ServicePoints
from ..process.circuits import wait_for
from . import commands
from .handover import hand_over
from .plant import run_at
from .preamble import Setup, convergence, damping, preamble, unmetered
from .session import EngineSession
from .tripping import trip

_DAMPING = 0.1
"""Less would calm a weaker supply, but a solve would end further from the voltage that the generator holds."""
AS_IS_DAMPING = 0.05
"""For a feeder that swings even as it stands. The plans, some with a weaker supply, must then converge too."""


@dataclass(frozen=True, eq=False)
class Replay:
    """A logged run, and the commands that produced it (each step then ends in `Solve`)."""

    run: Run
    preamble: list[str]
    steps: list[list[str]]


@dataclass(eq=False)
class _Circuit:
    """What has been sent to the engine since the feeder was loaded."""

    ready: bool
    """Whether the next run may start from this circuit, without a fresh load."""
    closed: Bools
    unsure: list[int]
    """The partly open switches, which get an order even if their state seems right."""
    state: ControlState
    settings: list[str]
    reversed: Bools
    """Whether each regulator has turned round. It stays so while little power flows."""
    reversed_by_step: dict[int, Bools] = field(default_factory=dict)
    controls_have_acted: bool = False
    orders: list[str] = field(default_factory=list)
    dispatched: tuple[str, ...] = ()
    handed_over: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    tripped: frozenset[str] = frozenset()
    positioned: list[list[str]] = field(default_factory=list)


@dataclass(eq=False)
class _Shared:
    """What a simulator has in common with those that `Simulator.under` makes from it."""

    circuit: _Circuit
    solves: int = 0
    reversed_as_is: list[Bools] = field(default_factory=list)
    """Which regulators have turned round in each step of the as-is run."""


class Simulator:
    """Solves schedules under one set-up. It tracks what the engine holds, so that each run sends only what differs."""

    def __init__(self, session: EngineSession, setup: Setup) -> None:
        self.session, self.feeder, self.switches, self._setup = session, session.feeder, session.switches, setup
        self._shared = _Shared(self._loaded_circuit(ready=False))
        self._replays = WeakKeyDictionary[Schedule, Replay]()
        self._beside: dict[bytes, Future[Run]] = {}
        self._as_is: tuple[Setup, Replay] | None = None

    @property
    def setup(self) -> Setup:
        """The conditions of every run. They change only where a run shows that the solver needs help to converge."""
        return self._setup

    def under(self, setup: Setup) -> "Simulator":
        """Return a simulator for other conditions, such as those of an outage, and leave this one as it is.

        The two share the loaded circuit and the count of solves. What only the preamble sets, such as the shapes, takes
        effect at the next fresh load.
        """
        other = copy(self)
        other._setup = setup
        other._replays = WeakKeyDictionary()
        other._beside = {}
        return other

    @property
    def solves(self) -> int:
        """The number of steps that have been solved."""
        return self._shared.solves

    @solves.setter
    def solves(self, count: int) -> None:
        self._shared.solves = count

    @property
    def _circuit(self) -> _Circuit:
        return self._shared.circuit

    @property
    def points(self) -> ServicePoints:
        return self.session.points

    @property
    def plan_disables_elements(self) -> bool:
        """Whether a plan switches off something that is on as is, so that it needs a circuit of its own."""
        return bool(self.feeder.protection or self.setup.off_in_plan)

    def _loaded_circuit(self, *, ready: bool) -> _Circuit:
        """Return the state of a circuit that has had the preamble and nothing else."""
        return _Circuit(
            ready=ready,
            closed=np.array([switch.closed for switch in self.switches], dtype=bool),
            unsure=[s for s, switch in enumerate(self.switches) if switch.partly_open],
            state=self.setup.start,
            settings=[commands.control_mode(self.feeder.controls_act), convergence(self.setup, False)],
            reversed=self._reversed_as_loaded,
        )

    @property
    def _reversed_as_loaded(self) -> Bools:
        return np.array([regulator.reversed_as_loaded for regulator in self.feeder.regulators], dtype=bool)

    def _prepare(self, *, as_is: bool) -> list[str]:
        """Load the feeder afresh, and return the preamble that was sent."""
        lines = preamble(self.feeder, self.switches, self.setup, as_is=as_is)
        self.session.fresh(self._shared).call("send", lines + unmetered(self.feeder))
        self._shared.circuit = self._loaded_circuit(ready=not (as_is and self.plan_disables_elements))
        return lines

    def replay(self, schedule: Schedule | None, *, phasors: bool = False, beside: Schedule | None = None) -> Replay:
        """Return the run that is reported: from a fresh load, with the switches read back. None is the as-is case.

        `beside` is a schedule for `run_beside`, which the spare engine solves meanwhile.
        """
        if schedule is not None and (as_is := self._as_is_replay_for(schedule)):
            return as_is
        if schedule is not None and schedule in self._replays:
            return self._replays.pop(schedule)
        opening = self._prepare(as_is=schedule is None)
        if beside is not None:
            self._start_beside(beside)
        steps = [
            self._step_as_is(step) if schedule is None else self._step(schedule.closed[step], schedule, step)
            for step in range(self.setup.horizon.steps)
        ]
        watched = [[line.name for line in switch.lines] for switch in self.switches]
        if schedule is None and self.setup.horizon.daily and self._can_damp:
            run = self._solve_damping_on_the_way(steps, phasors, watched)
            opening = preamble(self.feeder, self.switches, self.setup, as_is=True)
        else:
            run = self._solve(steps, self.setup.start, phasors=phasors, watched=watched)
        if schedule is not None and self._damp_after(run):
            return self.replay(schedule, phasors=phasors)
        failed = set(np.flatnonzero(~run.converged).tolist())
        if schedule is not None and self.setup.horizon.daily and not failed <= self.setup.rebuilt_steps:
            self._setup = replace(self.setup, rebuilt_steps=self.setup.rebuilt_steps | failed)
            return self.replay(schedule, phasors=phasors)
        replay = Replay(run, opening, steps)
        if schedule is None:
            self._shared.reversed_as_is = list(self._circuit.reversed_by_step.values())
        if schedule is None and phasors:
            self._as_is = self.setup, replay
        return replay

    def _as_is_replay_for(self, schedule: Schedule) -> Replay | None:
        """Return the as-is replay if this schedule changes nothing, so that doing nothing gives the as-is figures.

        On a feeder that barely converges, a second solve could fail once a candidate has changed the solver's settings.
        """
        if self._as_is is None or self.plan_disables_elements:
            return None
        setup, replay = self._as_is
        same_conditions = setup == replace(self.setup, damping=setup.damping, rebuilt_steps=setup.rebuilt_steps)
        no_orders = schedule.dispatch is None and schedule.positions is None
        no_moves = (schedule.closed == [s.closed for s in self.switches]).all()
        whole = not any(switch.partly_open for switch in self.switches)
        return replay if same_conditions and no_orders and no_moves and whole else None

    def fresh_run(self, schedule: Schedule, beside: Schedule | None = None) -> Run:
        """Solve a candidate from a fresh load, with phasors, and keep the result for when it is replayed.

        If it becomes the plan, the user is told what its orders for inverters save. So it is solved without them too.
        Otherwise the spare engine is free to solve `beside`.
        """
        without_orders = replace(schedule, dispatch=None)
        is_as_is = schedule.positions is None and (schedule.closed == [s.closed for s in self.switches]).all()
        wanted = schedule.dispatch is not None and not is_as_is and self.setup.trips is None
        replay = self.replay(schedule, phasors=True, beside=without_orders if wanted else beside)
        self._replays[schedule] = replay
        return replay.run

    def _start_beside(self, schedule: Schedule) -> None:
        """Have the spare engine, if there is one, solve a schedule that `run_beside` will likely be asked for."""
        if schedule.key not in self._beside:
            setup = self.setup
            started = self.session.beside(lambda session: Simulator(session, setup).run(schedule))
            self._beside = {} if started is None else {schedule.key: started}

    def run_beside(self, schedule: Schedule) -> Run:
        """Return the run of a schedule that the spare engine has solved beside another, or else solve it now."""
        if schedule.key not in self._beside:
            return self.run(schedule)
        self.solves += self.setup.horizon.steps
        return wait_for(self._beside.pop(schedule.key))

    def run(self, schedule: Schedule, *, phasors: bool = False) -> Run:
        """Solve a candidate in the circuit at hand, from the same start as every other."""
        restart = self._rewind(0, self.setup.start, schedule, alone=False)
        steps = [self._step(closed, schedule, step) for step, closed in enumerate(schedule.closed)]
        steps[0] = restart + steps[0]
        run = self._solve(steps, self.setup.start, phasors=phasors)
        return self.run(schedule, phasors=phasors) if self._damp_after(run) else run

    def run_once_settled(self, schedule: Schedule) -> Run:
        """Solve a snapshot's schedule in a circuit that has first been solved as it stands, as the field's has."""
        self._prepare(as_is=False)
        self._solve([self._step_as_is(0)], self.setup.start, phasors=False)
        run = self._solve([self._step(schedule.closed[0], schedule, 0)], self.setup.start, phasors=False)
        self.discard()
        return run

    def _controls_remember(self, step: int, *, alone: bool) -> bool:
        """Return whether earlier solves have left a control in a state that only a fresh load undoes.

        A regulator that has turned round stays so while little power flows, and a StorageController goes on from its
        last order. A run that starts in `step` would then not be solved as it would be in the field. A step that is
        solved `alone` may also find the regulators facing as they do in that step of the as-is run.
        """
        circuit = self._circuit
        ordered = set(circuit.handed_over)
        for control in self.feeder.inverter_controls if circuit.controls_have_acted else ():
            if control.name.startswith("StorageController.") and not ordered.issuperset(control.units):
                return True
        natural = [self._reversed_as_loaded]
        if alone:
            natural += self._shared.reversed_as_is[step : step + 1]
        return not any(np.array_equal(circuit.reversed, facing) for facing in natural)

    def run_step(self, step: int, closed: Bools, orders: Schedule, state: ControlState, *, hold: bool) -> Run:
        """Solve one step, with phasors, starting from `state`. With `hold`, the controls do not act.

        `closed` stands in for the switch states of `orders`.
        """
        restart = self._rewind(step, state, orders, alone=True)
        run = self._solve(
            [restart + self._step(closed, orders, step, hold)], state, first=step, phasors=True, hold=hold
        )
        return self.run_step(step, closed, orders, state, hold=hold) if self._damp_after(run) else run

    @property
    def _can_damp(self) -> bool:
        return self.setup.damping > _DAMPING and any(generator.var_gain for generator in self.feeder.generators)

    def _swings(self, run: Run) -> bool:
        return bool((~run.converged & (run.iterations >= self.setup.max_iterations)).any())

    def _solve_damping_on_the_way(self, steps: list[list[str]], phasors: bool, watched: list[list[str]]) -> Run:
        """Solve the as-is day step by step. The first step that swings is solved again damped, and so is the rest."""
        runs, state = list[Run](), self.setup.start
        for step, lines in enumerate(steps):
            if not self._can_damp:  # one call for the rest leaves this process free for other work
                runs.append(self._solve(steps[step:], state, phasors=phasors, first=step, watched=watched))
                break
            run = self._solve([lines], state, phasors=phasors, first=step, watched=watched)
            if self._swings(run):
                self._setup = replace(self.setup, damping=AS_IS_DAMPING)
                again = [*damping(self.feeder, self.setup), *commands.restore(self.feeder, self._circuit.state, state)]
                again.append(commands.clock(self.setup.horizon, step))
                run = self._solve([again], state, phasors=phasors, first=step, watched=watched)
            runs.append(run)
            state = run.state_after(0, state)
        return Run.joined(runs)

    def _damp_after(self, run: Run) -> bool:
        """Damps all later runs if this one may have failed for want of it, and says whether it did so.

        A generator that holds its voltage overshoots more the weaker its supply is. So a sound topology can swing for
        ever on a feeder that solves with ease as it stands.
        """
        if not (self._can_damp and self._swings(run)):
            return False
        self._setup = replace(self.setup, damping=_DAMPING)
        self.discard()
        return True

    def amps(self, switch: int) -> float:
        """Return the current through a switch in the last solve."""
        return self.session.engine.call("amps", [line.name for line in self.switches[switch].lines])

    def load_kw(self) -> Floats:
        """Return what each load drew in the last solve."""
        return self.session.engine.call("load_kw")

    def hunting_devices(self) -> set[str]:
        """Return the regulators and capacitors that were still moving when a step of the last run gave up."""
        return self.session.engine.call("hunting_devices")

    def give_back(self) -> None:
        """Say that the next run will be a fresh one, so that the feeder can be loaded for it meanwhile."""
        self.session.give_back()

    def discard(self) -> None:
        """Make the next run start from a fresh load."""
        self._circuit.ready = False

    def admittances(self) -> Admittances:
        return self.session.admittances()

    def _rewind(self, step: int, state: ControlState, orders: Schedule, *, alone: bool) -> list[str]:
        """Return the commands that bring the circuit to the start of a step, after reloading it if none can."""
        # Orders cannot be taken back: only a reload returns a unit to the model's own control.
        dispatch, replaced = orders.dispatch, self._controls_replaced_by(orders)
        undone = not {*self._circuit.dispatched, *self._circuit.replaced} <= {*_kinds(dispatch), *replaced}
        units = commands.ordered_units(self.feeder, dispatch)
        undone |= bool(self._circuit.dispatched) and units != self._circuit.handed_over
        is_ours = self._circuit.ready and self.session.user is self._shared
        if not is_ours or undone or self._controls_remember(step, alone=alone):
            self._prepare(as_is=False)
        self._circuit.positioned = []
        restart = commands.restore(self.feeder, self._circuit.state, state)
        if self.setup.horizon.daily:
            restart.append(commands.clock(self.setup.horizon, step))
            restart += commands.resume_storage(self.feeder, set(units))
        return restart

    def _controls_replaced_by(self, orders: Schedule) -> list[str]:
        return [] if orders.positions is None else commands.replaced_controls(self.feeder, orders.positions)

    def _settings(self, step: int, hold: bool = False) -> list[str]:
        setup, before = self.setup, self._circuit.settings
        acting = self._controls_act(step, hold)
        self._circuit.settings = [commands.control_mode(acting), convergence(setup, step in setup.loose_steps)]
        lines = [command for command in self._circuit.settings if command not in before]
        # Setting the multiplier, even to what it was, makes the engine build its matrix anew.
        return lines + [f"Set loadmult={self.feeder.load_mult * setup.load_mult:.12g}"] * (step in setup.rebuilt_steps)

    def _step_as_is(self, step: int) -> list[str]:
        return self._settings(step) + self._switching_off(step, frozenset())

    def _switching_off(self, step: int, tripped: frozenset[str]) -> list[str]:
        """Return the commands after which these elements are off, and those that the set-up has off in this step."""
        circuit = self._circuit
        off = self.setup.off_in_step.get(step, frozenset())
        before, circuit.tripped = circuit.tripped, tripped | off
        if before == circuit.tripped:
            return []
        # A control that orders have replaced must not come back with its master's others.
        gone = {name for name in circuit.replaced if not name.startswith("RegControl.")}
        gone.update(
            c.name for c in self.feeder.inverter_controls if not c.caps_kw and set(c.units) <= set(circuit.handed_over)
        )
        return trip(self.feeder, before - gone, circuit.tripped - gone)

    def _step(self, closed: Bools, schedule: Schedule, step: int, hold: bool = False) -> list[str]:
        lines = self._settings(step, hold) + commands.switching(
            self.switches, self._circuit.closed, closed, self._circuit.unsure
        )
        self._circuit.closed, self._circuit.unsure = closed, []
        lines += self._switching_off(step, self.setup.trips(step, closed) if self.setup.trips else frozenset())
        lines += run_at(self.setup.plant, step) if self.setup.plant else []
        if schedule.positions is not None:
            replaced, wanted = (
                self._controls_replaced_by(schedule),
                commands.device_orders(self.feeder, schedule.positions, step),
            )
            lines += commands.disable(name for name in replaced if name not in self._circuit.replaced)
            lines += [line for order in wanted if order not in self._circuit.positioned for line in order]
            self._circuit.replaced, self._circuit.positioned = replaced, wanted
        if (dispatch := schedule.dispatch) is not None:
            if not self._circuit.dispatched:
                self._circuit.handed_over = commands.ordered_units(self.feeder, dispatch)
                lines += hand_over(self.feeder.inverter_controls, self._circuit.handed_over)
            orders = commands.set_points(self.feeder, dispatch, step)
            # A battery drops its order when it fills or empties, so its order is always repeated.
            standing = set(self._circuit.orders[: dispatch.has_orders[: len(self.feeder.pv)].sum()])
            lines += [order for order in orders if order not in standing]
            self._circuit.orders, self._circuit.dispatched = orders, _kinds(dispatch)
        return lines

    def _solve(
        self,
        steps: list[list[str]],
        start: ControlState,
        *,
        phasors: bool,
        first: int = 0,
        watched: list[list[str]] | None = None,
        hold: bool = False,
    ) -> Run:
        columns, horizon = self.session.engine.call("run", steps, phasors, watched), self.setup.horizon
        self._follow_controls(columns.pop("regulator_flow"), first, hold=hold)
        if horizon.daily:
            lost_kw = storage_loss_kw(
                self.feeder.storage, columns["storage_kw"], columns["stored_kwh"], start.stored_kwh, horizon.step_h
            )
        else:
            lost_kw = np.array([sum(map(steady_loss_kw, self.feeder.storage, columns["storage_kw"][0]))], dtype=float)
        columns["storage_loss_kw"] = lost_kw
        solved = ~np.isin(first + np.arange(len(steps)), list(self.setup.unsolved_steps))
        for name in columns.keys() - STATES if not solved.all() else ():
            columns[name][~solved] = name == "converged"
        run = Run(**columns, solved=solved)
        self.solves += len(steps)
        self._circuit.state = run.state_after(-1, self._circuit.state)
        # No edit mends a battery that has been through such a solve, nor a unit whose bus went dead in it.
        if not np.isfinite(run.stored_kwh).all() or (self.setup.trips and not np.isfinite(run.loss_kw).all()):
            self._circuit.ready = False
        return run

    def _follow_controls(self, regulator_flow: Floats, first: int, *, hold: bool) -> None:
        """Note what the controls remember of the steps that were just solved, the `first` of which is given."""
        circuit = self._circuit
        for step, flow in enumerate(regulator_flow, first):
            if self._controls_act(step, hold):
                circuit.reversed = np.where(flow == 0, circuit.reversed, flow < 0)
                circuit.controls_have_acted = True
            circuit.reversed_by_step[step] = circuit.reversed

    def _controls_act(self, step: int, hold: bool) -> bool:
        return self.feeder.controls_act and not hold and step not in self.setup.held_steps | self.setup.unsolved_steps


def _kinds(dispatch: Dispatch | None) -> tuple[str, ...]:
    return () if dispatch is None else tuple(dispatch.arrays())
