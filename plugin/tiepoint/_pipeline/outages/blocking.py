"""Solves a state of an outage in OpenDSS. A regulator or capacitor that hunts is blocked, as an operator would do."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import nan
from typing import NamedTuple

import numpy as np

from ..._opendss.solving.simulator import Simulator
from ..._records.feeder import Feeder
from ..._records.options import has_old_defaults
from ..._records.run import Run
from ..._records.wording import position_phrase
from ..._topology.links import links_of
from ..._topology.outage import Outage
from ..setup.study import Study
from . import rules

_ROUNDS = 2
"""Blocking one device can set another hunting. Each round costs a failed solve, which is the slowest kind."""


class Solved(NamedTuple):
    """A run during an outage, with the simulator that gave it and the controls that it has blocked."""

    simulator: Simulator
    run: Run
    blocked: frozenset[str]


class BlockedDevice(NamedTuple):
    """A regulator or capacitor that is put on manual before the switching starts.

    `position` is the tap as OpenDSS's `TapNum` counts it, or the number of steps that are on. A capacitor's `tap_pu` is
    NaN.
    """

    device: str
    control: str
    position: int
    tap_pu: float


def solve_in_outage(
    study: Study, simulator: Simulator, outages: Sequence[Outage | None], solve: Callable[[Simulator], Run]
) -> Solved:
    """Call `solve` with a simulator that switches off whatever the outage of each step leaves dead.

    If devices then hunt, it is called again with those blocked where they were before the outage.
    """
    blocked, rounds_left = frozenset[str](), 0 if has_old_defaults(study.options) else _ROUNDS
    whole = study.layout.outage or next(filter(None, outages))
    while True:
        trips = rules.trips(whole, outages, simulator.setup.off_in_plan, blocked)
        simulator = simulator.under(replace(simulator.setup, trips=trips))
        run = solve(simulator)
        if run.converged.all():
            return Solved(simulator, run, blocked)
        hunting = _controls_to_block(study, simulator, run) - blocked if rounds_left else set()
        simulator.discard()  # or the controls would carry their pending actions into the next run
        if not hunting:
            return Solved(simulator, run, blocked)
        blocked, rounds_left = blocked | hunting, rounds_left - 1


def _controls_to_block(study: Study, simulator: Simulator, run: Run) -> set[str]:
    """Return the controls that keep the last run from settling, except those of devices that `--lock` names.

    A regulator counts if it hunts, or has run to its last tap and so sets others hunting. Its whole bank is blocked.
    """
    feeder, setup = study.feeder, simulator.setup
    if (run.iterations >= setup.max_iterations).any() or not np.isfinite(run.loss_kw).all():
        return set()  # a power flow that diverges makes taps move too, and no blocking mends that
    devices = simulator.hunting_devices()
    for regulator, start_pu, pu in zip(
        feeder.regulators, setup.start.taps_pu, run.tap_pu[~run.converged].T, strict=True
    ):
        if np.isclose(pu[pu != start_pu, None], regulator.tap_range_pu).any():
            devices.add(regulator.transformer)
    position = links_of(feeder).position
    bank = {r.transformer: feeder.branches[position[r.transformer]].buses for r in feeder.regulators}
    unsettled = {bank[name] for name in devices.intersection(bank)}
    controls = {r.control: r.transformer for r in feeder.regulators if bank[r.transformer] in unsettled}
    if not study.options.capacitors:  # releasing a control would undo the plan's own orders for its bank
        controls |= {c.name: c.capacitor for c in feeder.capacitor_controls if c.capacitor in devices}
    return {control for control, device in controls.items() if device not in study.locked_devices}


def blocked_devices(feeder: Feeder, blocked: frozenset[str], run: Run, step: int) -> list[BlockedDevice]:
    """Return the devices whose controls are `blocked`, each with the position that it has in a step of the run."""
    state = run.state_after(step, feeder.loaded_state)
    taps = zip(feeder.regulators, state.taps_pu, strict=True)
    steps_on = dict(zip(feeder.switched_capacitors, map(sum, state.capacitor_steps), strict=True))
    return [
        *(BlockedDevice(r.transformer, r.control, r.tap_number(pu), pu) for r, pu in taps if r.control in blocked),
        *(
            BlockedDevice(control.capacitor, control.name, steps_on[control.capacitor], nan)
            for control in feeder.capacitor_controls
            if control.name in blocked
        ),
    ]


def at_their_positions(blocked: list[BlockedDevice]) -> str:
    """Return a phrase such as "Transformer.reg at tap +3, Capacitor.c1 switched off"."""
    return ", ".join(f"{row.device} {position_phrase(row.device, row.position)}" for row in blocked)
