"""Confines a step that does not solve to the master of the area that is at fault, so that the others keep theirs."""

from dataclasses import replace

import numpy as np

from ..._opendss.solving.preamble import Setup
from ..._opendss.solving.simulator import Simulator
from ..._records.codes import Code
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.schedule import ControlState, Schedule
from ..._records.wording import listed


def controls_by_master(feeder: Feeder) -> list[frozenset[str]]:
    """Return the controls of each master that can hunt."""
    names = [regulator.control for regulator in feeder.regulators]
    names += [control.name for control in feeder.capacitor_controls]
    names += [control.name for control in feeder.inverter_controls]
    return _by_master(feeder, names)


def power_by_master(feeder: Feeder) -> list[frozenset[str]]:
    """Return the loads and generation of each master."""
    return [
        frozenset(unit.name for unit in (*own.loads, *own.generators, *own.inverters)).difference(feeder.unfed_der)
        for own in feeder.masters().values()
    ]


def _by_master(feeder: Feeder, names: list[str]) -> list[frozenset[str]]:
    assert feeder.area is not None
    area = feeder.area
    return [frozenset(name for name in names if max(area.master_of(name), 0) == k) for k in range(len(area.labels))]


def confined(
    simulator: Simulator, setup: Setup, step: int, state: ControlState, parts: list[frozenset[str]]
) -> Setup | None:
    """Return the set-up in which the `parts` of the masters that fail on their own are off in this step.

    It is None if none fails on its own, or all do.
    """
    closed = np.array([[switch.closed for switch in simulator.switches]], dtype=bool)
    off_already, everything = setup.off_in_step.get(step, frozenset()), frozenset().union(*parts)

    def fails_alone(own: frozenset[str]) -> bool:
        trial = simulator.under(replace(setup, off_in_step={step: off_already | (everything - own)}))
        trial.discard()  # a failed solve leaves actions waiting
        return not trial.run_step(step, closed[0], Schedule(closed), state, hold=False).converged[0]

    suspects = [own for own in parts if own - off_already]
    blamed = suspects if len(suspects) == 1 else [own for own in suspects if fails_alone(own)]
    if not blamed or len(blamed) == len(parts):
        return None
    return replace(setup, off_in_step={**setup.off_in_step, step: off_already.union(*blamed)})


def steps_off(setup: Setup, part: frozenset[str]) -> list[int]:
    """Return the steps in which a master's controls, or its loads, are off."""
    return sorted(step for step, off in setup.off_in_step.items() if part and part <= off)


def master_findings(feeder: Feeder, setup: Setup) -> list[Finding]:
    """Return a finding on each master whose controls are held, or whose load is left out, in some steps."""
    if not setup.off_in_step or feeder.area is None:
        return []
    findings = []
    parts = zip(feeder.area.labels, controls_by_master(feeder), power_by_master(feeder), strict=True)
    for label, controls, power in parts:
        if steps := steps_off(setup, power):
            text = (
                f"As it stands, {label} does not converge in {listed(map(setup.horizon.label, steps))}. Its load and "
                "generation are LEFT OUT of both totals then, and the plan is not checked for it there."
            )
            findings.append(Finding(Code.STEPS_LEFT_OUT, text))
        if steps := steps_off(setup, controls):
            text = (
                f"The controls of {label} fight each other and never settle, so in both cases they are held where they "
                f"were in {listed(map(setup.horizon.label, steps))}."
            )
            findings.append(Finding(Code.CONTROLS_HELD, text, tuple(sorted(controls))))
    return findings
