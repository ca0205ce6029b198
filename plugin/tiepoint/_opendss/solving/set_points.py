"""Solves a plan with regulator controls left on at new set-points, to see which taps they come to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._records.run import Run
from ..._records.schedule import Schedule
from . import commands
from .simulator import Simulator


class SetPoint(NamedTuple):
    """What is entered in a step, in volts at the PT. `regulator` is a place in `Feeder.regulators`."""

    regulator: int
    step: int
    centre_v: float
    band_v: float


class SetPointTrial:
    """The commands of a plan's replay, ready to be solved again with set-points in place of some tap orders."""

    def __init__(self, simulator: Simulator, schedule: Schedule) -> None:
        self._simulator, self._replay = simulator, simulator.replay(schedule)

    def misses(self, set_points: Iterable[SetPoint], plan: Run, *, start_steps: int = 0) -> set[int]:
        """Return the regulators among `set_points` that do not come to the taps of `plan` in every step.

        With `start_steps`, each regulator stands that many tap steps from the plan's tap when a set-point is entered.
        All of them count as missing if the run fails, or if they lead another control astray.
        """
        simulator, regulators = self._simulator, self._simulator.feeder.regulators
        entered: list[list[str]] = [[] for _ in self._replay.steps]
        left_out, tried = {commands.control_mode(True)}, set[int]()  # the model's own control mode applies
        for k, step, centre_v, band_v in set_points:
            regulator, tap_pu = regulators[k], float(plan.tap_pu[step, k])
            tried.add(k)
            left_out.update(commands.disable([regulator.control]))
            left_out.update(line for line in self._replay.steps[step] if _is_tap_order(line, regulator.transformer))
            entered[step].append(f"Edit {commands.quoted(regulator.control)} vreg={centre_v} band={band_v} r=0 x=0")
            if start_steps:
                tap_pu += start_steps * regulator.tap_step_pu
                entered[step].append(commands.set_tap(regulator.transformer, regulator.winding, tap_pu))
        steps = [
            [*(line for line in lines if line not in left_out), *more]
            for lines, more in zip(self._replay.steps, entered, strict=True)
        ]
        engine = simulator.session.fresh(self)
        engine.call("send", [line for line in self._replay.preamble if line not in left_out])
        found = engine.call("run", steps, False, None)
        simulator.solves += len(steps)
        astray = (np.abs(found["tap_pu"] - plan.tap_pu) > 1e-6).any(axis=0)
        if missed := {k for k in tried if astray[k]}:
            return missed
        same = (
            found["converged"].all() and not astray.any() and np.array_equal(found["capacitor_on"], plan.capacitor_on)
        )
        return set() if same else tried


def _is_tap_order(command: str, transformer: str) -> bool:
    return command.startswith(f"Edit {commands.quoted(transformer)} wdg=")
