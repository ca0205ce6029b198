"""Solves a state of an outage in OpenDSS. A regulator that hunts in it is blocked, as an operator would block it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._opendss.solving.simulator import Simulator
from ..._records.arrays import Bools
from ..._records.feeder import Feeder
from ..._records.options import has_old_defaults
from ..._records.run import Run
from ..._topology.outage import Outage
from ..setup.study import Study
from . import rules

_ROUNDS = 2
"""Blocking one regulator can set another hunting. Each round costs a failed solve, which is the slowest kind."""


class Solved(NamedTuple):
    """A run during an outage, with the simulator that gave it and the regulator controls that it has blocked."""

    simulator: Simulator
    run: Run
    blocked: frozenset[str]


class BlockedRegulator(NamedTuple):
    """A regulator that is put on manual before the switching starts, at `position` as OpenDSS's `TapNum` counts it."""

    regulator: str
    control: str
    position: int
    tap_pu: float


def solve_in_outage(
    study: Study, simulator: Simulator, outage: Outage, out: Bools, solve: Callable[[Simulator], Run]
) -> Solved:
    """Call `solve` with a simulator that switches off whatever the outage leaves dead in the steps marked `out`.

    If regulators then hunt, it is called again with those blocked at the taps that they had before the outage.
    A regulator that `--lock` names is never blocked.
    """
    blocked, rounds_left = frozenset[str](), 0 if has_old_defaults(study.options) else _ROUNDS
    may_block = {r.control for r in study.feeder.regulators if r.transformer not in study.locked_devices}
    while True:
        trips = rules.trips(outage, out, simulator.setup.off_in_plan, blocked)
        simulator = simulator.under(replace(simulator.setup, trips=trips))
        run = solve(simulator)
        if run.converged.all():
            return Solved(simulator, run, blocked)
        # A power flow that diverges makes taps move too, and no blocking mends that.
        flows = (run.iterations < simulator.setup.max_iterations) & np.isfinite(run.loss_kw)
        hunting = simulator.hunting_regulators() & may_block if flows.all() and rounds_left else set()
        simulator.discard()  # or the controls would carry their pending actions into the next run
        if not hunting:
            return Solved(simulator, run, blocked)
        blocked, rounds_left = blocked | hunting, rounds_left - 1


def blocked_regulators(feeder: Feeder, blocked: frozenset[str], run: Run, step: int) -> list[BlockedRegulator]:
    """Return the blocked regulators, each with the tap that it has in a step of the run."""
    taps = zip(feeder.regulators, run.tap_pu[step].tolist(), strict=True)
    return [BlockedRegulator(r.transformer, r.control, r.tap_number(pu), pu) for r, pu in taps if r.control in blocked]


def at_their_taps(blocked: list[BlockedRegulator]) -> str:
    """Return a phrase such as "Transformer.reg at tap +3"."""
    return ", ".join(f"{row.regulator} at tap {row.position:+d}" for row in blocked)
