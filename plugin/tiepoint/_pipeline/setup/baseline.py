"""The as-is run, and the solver settings that the feeder turns out to need."""

from dataclasses import replace

import numpy as np

from ..._opendss.solving.preamble import LOOSE_TOLERANCE, Setup
from ..._opendss.solving.simulator import AS_IS_DAMPING, Simulator
from ..._records.arrays import Bools
from ..._records.codes import Code
from ..._records.errors import FeederError
from ..._records.feeder import LIVE_PU
from ..._records.findings import Finding
from ..._records.run import Run
from ..._records.schedule import ControlState, Horizon, Schedule
from ..._records.wording import listed
from .master_faults import confined, controls_by_master, master_findings, power_by_master, steps_off
from .study import Study

_TOLERANCES = (1e-8, 1e-6, 1e-4)
_LARGE_TOLERANCE = 1e-5
"""Enough for losses to a millionth on a feeder of thousands of nodes, at a seventh less time than 1e-6."""
_FEW_ITERATIONS = 100
"""A step that needs this many is slow. On a large feeder it is given no more, since each costs a fifth of a step."""
_SMALL_FEEDER_NODES = 1000
_ATTEMPTS = 12


def solve_as_is(study: Study, setup: Setup, findings: list[Finding]) -> tuple[Simulator, Run]:
    """Solve the as-is run at the tightest tolerance that it reaches with ease, so that candidates reach it too."""
    small = len(study.feeder.nodes) <= _SMALL_FEEDER_NODES
    setup = replace(setup, tolerance=_TOLERANCES[0] if small else _LARGE_TOLERANCE)
    if setup.horizon.daily and not small:
        setup = replace(setup, max_iterations=_FEW_ITERATIONS)
    simulator = Simulator(study.session, setup)
    for _ in range(_ATTEMPTS):
        run = simulator.replay(None, phasors=True).run
        eased = _eased(simulator, run, can_damp=any(g.var_gain for g in study.feeder.generators))
        if eased == simulator.setup:
            break
        simulator = simulator.under(eased)
        if 2 * max(map(len, _left_out(study, eased).values())) > setup.horizon.steps:
            break
    blamed, failed = max(_left_out(study, simulator.setup).items(), key=lambda pair: len(pair[1]))
    if 2 * len(failed) <= setup.horizon.steps and not run.converged.all():
        blamed, failed = listed(map(str, study.model.masters)), np.flatnonzero(~run.converged).tolist()
    if 2 * len(failed) > setup.horizon.steps or not run.converged.all():
        raise FeederError(
            f"{blamed}: as it stands, the feeder does not converge in "
            f"{listed(map(setup.horizon.label, failed), 3)}. Look for a load too large for its supply, or a node "
            "with no path to ground, such as the neutral of a floating capacitor bank with every step off."
        )
    findings += _findings(simulator.setup) + master_findings(study.feeder, simulator.setup)
    return simulator, run


def _left_out(study: Study, setup: Setup) -> dict[str, list[int]]:
    """Return the steps that are left out for all the masters together, and for each alone, by their files."""
    masters = [str(master) for master in study.model.masters]
    steps = {listed(masters): sorted(setup.unsolved_steps)}
    if setup.off_in_step:
        parts = zip(masters, power_by_master(study.feeder), strict=True)
        steps |= {master: sorted({*steps_off(setup, own), *setup.unsolved_steps}) for master, own in parts}
    return steps


def nodes_to_supply(study: Study, horizon: Horizon, as_is: Run, unchanged: Run, findings: list[Finding]) -> Bools:
    """Return the load nodes that every plan must keep above `LIVE_PU`.

    `unchanged` is the run of the plan that changes least, in which protection is off. A node that is dead in both runs
    was not cut off by a trip. It is too weakly fed as the feeder stands, and no plan is at fault for that.
    """
    feeder = study.feeder
    must_live = np.zeros(len(feeder.nodes), dtype=bool)
    must_live[[n for load in feeder.loads for n in feeder.phase_nodes(load)]] = True
    dead = (as_is.voltage_pu <= LIVE_PU) & must_live & as_is.solved[:, None]
    weak = dead & (unchanged.voltage_pu <= LIVE_PU) if feeder.protection else dead
    must_live &= ~weak.any(axis=0)

    def who_and_when(nodes: Bools) -> tuple[tuple[str, ...], str]:
        steps = np.flatnonzero(nodes.any(axis=1)).tolist()
        loads = feeder.loads_on(np.asarray(nodes.any(axis=0)))
        return tuple(load.name for load in loads), listed(map(horizon.label, steps), 3)

    if weak.any():
        names, steps = who_and_when(weak)
        findings.append(
            Finding(
                Code.WEAKLY_FED_LOADS,
                f"As the feeder stands, the voltage of {listed(names)} falls below {LIVE_PU:g} pu in {steps}, though "
                "no switch opens. Look for a phase that is fed only through other loads, or a load too large for its "
                "supply. The plan keeps these connected, but is not held to their voltage.",
                names,
            )
        )
    if (dead & must_live).any():
        names, steps = who_and_when(dead & must_live)
        findings.append(
            Finding(
                Code.PROTECTION_TRIPS,
                f"In the as-is case {listed(names)} lost supply in {steps}, because protection trips. "
                "Its losses are low for that reason, and are no fair comparison.",
                names,
            )
        )
    must_live[list(study.layout.stranded_nodes)] = False
    return must_live


def _eased(simulator: Simulator, run: Run, *, can_damp: bool) -> Setup:
    """Return the set-up with the next remedy to try, or unchanged if none is needed or none is left."""
    setup = simulator.setup
    slow = run.iterations >= _FEW_ITERATIONS
    if slow.any() and can_damp and setup.damping > 0.01:
        return replace(setup, damping=setup.damping * AS_IS_DAMPING)
    if slow.mean() > 0.25 and setup.tolerance < _TOLERANCES[-1]:
        return replace(setup, tolerance=next(t for t in _TOLERANCES if t > setup.tolerance))
    unsolved = (run.iterations >= setup.max_iterations) | ~np.isfinite(run.loss_kw)
    failed, hunting = (set(np.flatnonzero(~run.converged & kind).tolist()) for kind in (unsolved, ~unsolved))
    if 2 * len(failed) > len(slow) and not setup.newton:  # the whole day or the snapshot needs another method
        if failed <= setup.loose_steps:
            return replace(setup, newton=True, loose_steps=frozenset())
        return replace(setup, loose_steps=setup.loose_steps | failed)
    for step in sorted(hunting):
        own = None
        if simulator.feeder.area:
            own = confined(
                simulator, setup, step, _state_before(run, step, setup), controls_by_master(simulator.feeder)
            )
        setup = own or replace(setup, held_steps=setup.held_steps | {step})
    for step in sorted(failed):
        setup = _remedied(simulator, setup, step, run)
    return setup


def _remedied(simulator: Simulator, setup: Setup, step: int, run: Run) -> Setup:
    """Return the set-up with the mildest remedy under which this step solves alone, or with the step left out."""
    closed = np.array([[switch.closed for switch in simulator.switches]], dtype=bool)
    state = _state_before(run, step, setup)
    rebuilt = replace(setup, rebuilt_steps=setup.rebuilt_steps | {step})
    for remedy in (rebuilt, replace(rebuilt, loose_steps=setup.loose_steps | {step})):
        trial = simulator.under(remedy)
        if remedy != setup and trial.run_step(step, closed[0], Schedule(closed), state, hold=False).converged[0]:
            return remedy
    setup = replace(setup, rebuilt_steps=setup.rebuilt_steps | {step + 1})
    if simulator.feeder.area and (own := confined(simulator, setup, step, state, power_by_master(simulator.feeder))):
        return own
    return replace(setup, unsolved_steps=setup.unsolved_steps | {step})


def _state_before(run: Run, step: int, setup: Setup) -> ControlState:
    """Return the taps and stored energy that the last step before this one to converge has left."""
    solved = np.flatnonzero(run.converged[:step])
    return run.state_after(int(solved[-1]), setup.start) if len(solved) else setup.start


def damping_findings(setup: Setup) -> list[Finding]:
    """Return the finding on damping, if there is any. A plan can need damping where the as-is run did not."""
    if setup.damping >= 1:
        return []
    text = "Generators that hold their voltage made the solver oscillate, so their PVFactor is lowered."
    return [Finding(Code.SOLVER_EASED, text)]


def _findings(setup: Setup) -> list[Finding]:
    def steps(chosen: frozenset[int]) -> str:
        return listed(map(setup.horizon.label, sorted(chosen)))

    findings = []
    if setup.tolerance == _TOLERANCES[-1]:
        findings.append(
            Finding(
                Code.SOLVER_EASED, f"The feeder converges only to a tolerance of {setup.tolerance:g}, which is used."
            )
        )
    findings += damping_findings(setup)
    if setup.newton:
        findings.append(Finding(Code.SOLVER_EASED, "The feeder converges only with Newton's method, which is used."))
    if setup.unsolved_steps:
        findings.append(
            Finding(
                Code.STEPS_LEFT_OUT,
                f"As it stands, the feeder does not converge in {steps(setup.unsolved_steps)}. That time is LEFT OUT "
                "of both totals, and the plan is not checked there.",
            )
        )
    # The step after one that is left out is rebuilt as a precaution, not because it failed.
    if (
        rebuilt := setup.rebuilt_steps
        - setup.unsolved_steps
        - {step + 1 for step in (*setup.unsolved_steps, *setup.off_in_step)}
    ):
        findings.append(
            Finding(
                Code.SOLVER_EASED,
                f"A plain daily run in OpenDSS does not converge in {steps(rebuilt)}, because its admittance matrix "
                "still holds the loads of an earlier step. Both cases build the matrix again there, and then "
                "converge.",
            )
        )
    if loose := setup.loose_steps - setup.unsolved_steps:
        findings.append(
            Finding(
                Code.SOLVER_EASED,
                f"The power flow does not settle closer than {LOOSE_TOLERANCE:g} pu in {steps(loose)}, as when "
                "a load or generator sits at the edge of its voltage band. Both cases accept that there.",
            )
        )
    if setup.held_steps:
        findings.append(
            Finding(
                Code.CONTROLS_HELD,
                "The model's controls fight each other and never settle, so in both cases they are held where they "
                f"were in {steps(setup.held_steps)}.",
            )
        )
    return findings
