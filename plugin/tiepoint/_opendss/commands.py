"""Every OpenDSS command of a study, as text. The replay sends the very lines that the exported script holds."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._records.arrays import Bools
from .._records.errors import InputError
from .._records.feeder import Branch, Feeder, Switch
from .._records.schedule import ControlState, Dispatch, Horizon

MAX_ITERATIONS = 300
MAX_CONTROL_ITERATIONS = 100
LOOSE_TOLERANCE = 5e-3
_PLAIN = re.compile(r"[\w.\-]+", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The conditions that a case is solved under."""

    horizon: Horizon
    start: ControlState
    shape_commands: tuple[str, ...] = ()
    load_mult: float = 1.0
    off_in_plan: tuple[str, ...] = ()
    """DER that an outage cuts off, and batteries too far below their rated voltage to take orders."""
    tolerance: float = 1e-6
    newton: bool = False
    damping: float = 1.0
    """Scales the steps in which generators approach the voltage they hold: the same solution, less overshoot."""
    held_steps: frozenset[int] = frozenset()
    """Steps in which the controls never settle, and are held still."""
    loose_steps: frozenset[int] = frozenset()
    """Steps in which the power flow flips between two near solutions, and is accepted at `LOOSE_TOLERANCE`."""


def quoted(text: str) -> str:
    """A name or path as one token, whatever it holds."""
    if _PLAIN.fullmatch(text):
        return text
    for opening, closing in ('""', "''", "{}", "[]", "()"):
        if closing not in text and not re.search(r"[\x00-\x1f\x85\u2028\u2029]", text):
            return f"{opening}{text}{closing}"
    raise InputError(f"{text!r} cannot be written in an OpenDSS command. Rename it.")


def preamble(feeder: Feeder, switches: Sequence[Switch], setup: Setup, *, as_is: bool) -> list[str]:
    """What follows the compile. The as-is case keeps its protection; a plan must not be undone by it."""
    commands = _disable((*feeder.switch_controls, *(() if as_is else feeder.protection)))
    restated = {b.name: b for b in feeder.branches if b.name in feeder.guarded and b.enabled}
    for switch in switches:
        for line in switch.lines:
            if switch.rejoined:
                ends = [".".join([bus, *map(str, k)]) for bus, k in zip(line.buses, line.node_numbers, strict=True)]
                commands.append(f"Edit {quoted(line.name)} bus1={quoted(ends[0])} bus2={quoted(ends[1])}")
            if not line.enabled:  # switched by Open and Close from here on, which keeps the nodes in place
                commands.append(f"Edit {quoted(line.name)} enabled=yes")
            if switch.rejoined or not line.enabled:
                restated[line.name] = line
    if feeder.corrected_base_kv:
        commands.append("MakeBusList")
        commands += [f"SetkVBase bus={quoted(bus)} kVLN={kv:.9g}" for bus, kv in feeder.corrected_base_kv.items()]
    if setup.damping < 1:
        commands += [
            f"Edit {quoted(g.name)} pvfactor={setup.damping * g.var_gain:g}" for g in feeder.generators if g.var_gain
        ]
    commands += setup.shape_commands
    # On a dead bus a unit can make the solver diverge. In the field its own protection trips it.
    commands += _disable(feeder.unfed_der + (() if as_is else setup.off_in_plan))
    horizon = setup.horizon
    if horizon.daily:
        commands += ["Set mode=daily", f"Set stepsize={round(horizon.step_h * 3600)}s number=1", clock(horizon, 0)]
    elif not feeder.in_snapshot_mode:  # setting it anew restarts the solution, and shifts the losses of some feeders
        commands.append("Set mode=snapshot")
    commands.append(
        f"Set tolerance={setup.tolerance:g} maxiterations={MAX_ITERATIONS} maxcontroliter={MAX_CONTROL_ITERATIONS}"
        f" loadmult={feeder.load_mult * setup.load_mult:.12g}" + " algorithm=newton" * setup.newton
    )
    commands.append(control_mode(feeder.controls_act))
    # After the mode, because setting it resets whatever a control or protection guards.
    commands += [command for branch in restated.values() for command in _as_surveyed(branch)]
    return commands + restore(feeder, feeder.loaded_state, setup.start)


def control_mode(acting: bool) -> str:
    return f"Set controlmode={'static' if acting else 'off'}"


def convergence(setup: Setup, loose: bool) -> str:
    """A loose step still iterates long enough for all but the flipping nodes to settle."""
    return f"Set tolerance={LOOSE_TOLERANCE if loose else setup.tolerance:g} miniterations={15 if loose else 2}"


def _disable(names: Iterable[str]) -> list[str]:
    return [f"Edit {quoted(name)} enabled=no" for name in names]


def _as_surveyed(branch: Branch) -> Iterator[str]:
    name = quoted(branch.name)
    for end in range(len(branch.buses)):
        opened = [k for t, k in sorted(branch.open_conductors) if t == end]
        if not branch.enabled or len(opened) >= branch.phases:
            yield f"Open {name} {end + 1}"
        else:
            yield f"Close {name} {end + 1}"
            yield from (f"Open {name} {end + 1} {k + 1}" for k in opened)


def clock(horizon: Horizon, step: int) -> str:
    """A daily solve advances the clock first, so it is set to the start of the step."""
    hour, second = divmod(round(horizon.start_hour(step) * 3600), 3600)
    return f"Set hour={hour} sec={second}"


def restore(feeder: Feeder, now: ControlState, wanted: ControlState) -> list[str]:
    commands = [
        f"Edit {quoted(regulator.transformer)} wdg={regulator.winding} tap={tap:.12g}"
        for regulator, old, tap in zip(feeder.regulators, now.taps_pu, wanted.taps_pu, strict=True)
        if old != tap
    ]
    for name, before, steps in zip(
        feeder.switched_capacitors, now.capacitor_steps, wanted.capacitor_steps, strict=True
    ):
        if before != steps:
            commands.append(f"Edit {quoted(name)} states=[{' '.join(map(str, steps))}]")
            commands.append(f"{'Close' if any(steps) else 'Open'} {quoted(name)} 1")
    for unit, old, kwh in zip(feeder.storage, now.stored_kwh, wanted.stored_kwh, strict=True):
        if old != kwh:
            commands.append(f"Edit {quoted(unit.name)} kwhstored={kwh:.12g}")
    return commands


def resume_storage(feeder: Feeder) -> list[str]:
    """A battery left to itself idles once it is full or empty; put it back as the model has it."""
    return [f"Edit {quoted(unit.name)} state={unit.state}" for unit in feeder.storage]


def take_over(feeder: Feeder) -> list[str]:
    """Stops the model's own DER controls from overriding the orders."""
    return _disable(feeder.der_controls) + [f"Edit {quoted(unit.name)} dispmode=external" for unit in feeder.storage]


def operate(switch: Switch, closed: bool) -> list[str]:
    """Closing clears both ends. Opening uses the ends that the model opens, so the as-is state comes back exactly."""
    commands = []
    for line in switch.lines:
        ends = [0, 1] if closed or not line.enabled else sorted({t for t, _ in line.open_conductors}) or [0]
        commands += [f"{'Close' if closed else 'Open'} {quoted(line.name)} {end + 1}" for end in ends]
    return commands


def switching(switches: Sequence[Switch], now: Bools, wanted: Bools, also: Iterable[int] = ()) -> list[str]:
    """Closings first, as in the field. Switches in `also` are ordered even if their state seems right."""
    changed = sorted({*np.flatnonzero(now != wanted).tolist(), *also}, key=lambda s: (not wanted[s], s))
    return [command for s in changed for command in operate(switches[s], bool(wanted[s]))]


def set_points(feeder: Feeder, dispatch: Dispatch, step: int) -> list[str]:
    """One command a unit, always in the same order, so that two steps can be compared line by line."""
    commands = []
    for k, (unit, kvar) in enumerate(zip(feeder.pv, dispatch.pv_kvar[step].tolist(), strict=True)):
        cap = (
            "" if dispatch.pv_limit_kw is None else f" %pmpp={100 * dispatch.pv_limit_kw[step, k] / (unit.kw or 1):.9g}"
        )
        commands.append(f"Edit {quoted(unit.name)}{cap} kvar={kvar + 0.0:.9g}")
    orders = zip(feeder.storage, dispatch.storage_kw[step].tolist(), dispatch.storage_kvar[step].tolist(), strict=True)
    commands += [f"Edit {quoted(unit.name)} kw={kw + 0.0:.9g} kvar={kvar + 0.0:.9g}" for unit, kw, kvar in orders]
    if dispatch.generator_kw is not None:
        outputs = zip(feeder.generators, dispatch.generator_kw[step].tolist(), strict=True)
        commands += [f"Edit {quoted(unit.name)} kw={kw:.9g}" for unit, kw in outputs if not np.isnan(kw)]
    return commands
