"""The conditions that a case is solved under, and the commands that set them after the compile."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ..._records.feeder import Branch, Feeder, Switch
from ..._records.hosting import Connection
from ..._records.schedule import ControlState, Horizon
from .commands import MAX_CONTROL_ITERATIONS, MAX_ITERATIONS, clock, control_mode, disable, quoted, restore
from .plant import connect
from .tripping import Trips

LOOSE_TOLERANCE = 5e-3


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The conditions that a case is solved under."""

    horizon: Horizon
    start: ControlState
    shape_commands: tuple[str, ...] = ()
    mode: str = "daily"
    """The engine's mode for a day, which decides what shapes it reads."""
    moment_h: float | None = None
    """The time at which a snapshot reads the shapes, in hours from the start of day 1. Without it, none apply."""
    load_mult: float = 1.0
    off_in_plan: tuple[str, ...] = ()
    """DER that an outage cuts off, and batteries too far below their rated voltage to take orders."""
    trips: Trips | None = None
    """What an outage switches off in some steps or states only."""
    plant: Connection | None = None
    """A new plant that the plan connects."""
    tolerance: float = 1e-6
    max_iterations: int = MAX_ITERATIONS
    newton: bool = False
    damping: float = 1.0
    """Scales the steps in which generators approach the voltage they hold: the same solution, less overshoot."""
    held_steps: frozenset[int] = frozenset()
    """Steps in which the controls never settle, and are held still."""
    off_in_step: Mapping[int, frozenset[str]] = field(default_factory=dict)
    """In an area, the controls of a master that never settle in a step, and the loads of one that does not solve."""
    rebuilt_steps: frozenset[int] = frozenset()
    """Steps that converge only once the engine's matrix holds their own loads, not those of an earlier step."""
    unsolved_steps: frozenset[int] = frozenset()
    """Steps that the feeder cannot solve as it stands, which are left out of every figure."""
    loose_steps: frozenset[int] = frozenset()
    """Steps in which the power flow flips between two near solutions, and is accepted at `LOOSE_TOLERANCE`."""


def preamble(feeder: Feeder, switches: Sequence[Switch], setup: Setup, *, as_is: bool) -> list[str]:
    """Return the commands that follow the compile. Protection stays on as is, and is off in a plan."""
    commands = disable((*feeder.switch_controls, *(() if as_is else feeder.protection)))
    restated = {b.name: b for b in feeder.branches if b.name in feeder.guarded and b.enabled}
    restated |= {line.name: line for s in switches for line in s.lines if s.rejoined or not line.enabled}
    commands += [*feeder.joins, *join_switches(switches)]
    if feeder.corrected_base_kv:
        commands.append("MakeBusList")
        commands += [f"SetkVBase bus={quoted(bus)} kVLN={kv:.9g}" for bus, kv in feeder.corrected_base_kv.items()]
    commands += damping(feeder, setup)
    commands += setup.shape_commands
    # On a dead bus a unit can make the solver diverge. In the field its own protection trips it.
    commands += disable(feeder.unfed_der + (() if as_is else setup.off_in_plan))
    commands += [connect(setup.plant.plant)] if setup.plant else []
    horizon = setup.horizon
    if setup.moment_h is not None:
        # Shapes are read only in a mode with a clock. With so short a step, no solve moves it or uses stored energy.
        hour, second = divmod(round(setup.moment_h * 3600), 3600)
        commands += [f"Set mode={setup.mode}", "Set stepsize=0.000001s number=1", f"Set hour={hour} sec={second}"]
    elif horizon.daily:
        commands += [
            f"Set mode={setup.mode}",
            f"Set stepsize={round(horizon.step_h * 3600)}s number=1",
            clock(horizon, 0),
        ]
    elif not feeder.in_snapshot_mode:  # setting it anew restarts the solution, and shifts the losses of some feeders
        commands.append("Set mode=snapshot")
    commands.append(
        f"Set tolerance={setup.tolerance:g} maxiterations={setup.max_iterations}"
        + f" maxcontroliter={MAX_CONTROL_ITERATIONS}"
        # Setting the multiplier rebuilds the engine's matrix at the first step's loads, which may not carry the peak.
        + f" loadmult={feeder.load_mult * setup.load_mult:.12g}" * (setup.load_mult != 1)
        + " algorithm=newton" * setup.newton
    )
    commands.append(control_mode(feeder.controls_act))
    # After the mode, because setting it resets whatever a control or protection guards.
    commands += [command for branch in restated.values() for command in _as_surveyed(branch)]
    commands += [*feeder.resets, *_open_idle_floating_banks(feeder)]
    if feeder.queued_actions and not (as_is or horizon.daily or setup.moment_h is not None):
        # A queued action is carried out even if its control is disabled, and would move a tap that the plan has set.
        # Setting a mode voids such actions. No command does otherwise, so they are carried out and then undone.
        commands += [control_mode(True), *["_DoControlActions"] * feeder.queued_actions]
        return [*commands, control_mode(feeder.controls_act), *restore(feeder, None, setup.start)]
    return [*commands, *restore(feeder, feeder.loaded_state, setup.start)]


def _open_idle_floating_banks(feeder: Feeder) -> list[str]:
    """Return the commands that open each switched capacitor bank which has a floating neutral and every step off.

    Setting a mode closes a controlled bank's terminal but leaves its steps off. Its neutral is then joined to nothing,
    which makes the engine's matrix singular.
    """
    banks = zip(feeder.switched_capacitors, feeder.loaded_state.capacitor_steps, strict=True)
    idle = {name for name, steps in banks if not any(steps)}
    floating = (b for b in feeder.fixed_plant if b.name in idle and not b.series and len(b.nodes) > 1)
    return [f"Open {quoted(bank.name)} 1" for bank in floating if min(bank.nodes[1]) >= 0] if idle else []


def unmetered(feeder: Feeder) -> list[str]:
    """Follows the preamble, except in an exported script. A study reads no energy meter, and sampling them is slow."""
    return [] if feeder.burns_fuel else ["Set sampleenergymeters=no"]


def join_switches(switches: Sequence[Switch]) -> list[str]:
    """Makes every switch an enabled line between its real buses, to be moved by Open and Close from then on."""
    commands = []
    for switch in switches:
        for line in switch.lines:
            if switch.rejoined:
                ends = [".".join([bus, *map(str, k)]) for bus, k in zip(line.buses, line.node_numbers, strict=True)]
                commands.append(f"Edit {quoted(line.name)} bus1={quoted(ends[0])} bus2={quoted(ends[1])}")
            if not line.enabled:
                commands.append(f"Edit {quoted(line.name)} enabled=yes")
    return commands


def convergence(setup: Setup, loose: bool) -> str:
    """Return the command that sets the tolerance. A loose step iterates until all but the flipping nodes settle."""
    return f"Set tolerance={LOOSE_TOLERANCE if loose else setup.tolerance:g} miniterations={15 if loose else 2}"


def _as_surveyed(branch: Branch) -> Iterator[str]:
    name = quoted(branch.name)
    for end in range(len(branch.buses)):
        opened = [k for t, k in sorted(branch.open_conductors) if t == end]
        if not branch.enabled or len(opened) >= branch.phases:
            yield f"Open {name} {end + 1}"
        else:
            yield f"Close {name} {end + 1}"
            yield from (f"Open {name} {end + 1} {k + 1}" for k in opened)


def damping(feeder: Feeder, setup: Setup) -> list[str]:
    """Return the commands that slow the generators which hold their voltage, if the set-up asks for that."""
    holding = [generator for generator in feeder.generators if generator.var_gain and setup.damping < 1]
    return [f"Edit {quoted(g.name)} pvfactor={setup.damping * g.var_gain:g}" for g in holding]
