"""Sets up one day or snapshot: the as-is run, and from it the problem to solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._opendss.solving.preamble import Setup
from ..._opendss.solving.simulator import Simulator
from ..._records.arrays import Bools, Floats
from ..._records.case import Case
from ..._records.codes import Code
from ..._records.errors import InputError, TooFewOperations
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.hours import clock_text
from ..._records.profile import STRONGEST
from ..._records.run import Run
from ..._records.schedule import ControlState, Horizon, Schedule
from ..._records.wording import counted
from ..._search.der import DerRange, energy_overruns, in_band
from ..._search.evaluator import Evaluator
from ..._search.limits import Band, Limits
from ..._search.objectives import Basis, build_objective
from ..._search.operations import Operations
from ..._search.positions import Devices
from ..._search.problem import Outcome, Problem, is_slow, supply_lost
from ..._topology.graph import Topology
from ..._topology.outage import Outage
from ..messages import show_progress
from ..outages import rules
from ..outages.blocking import Solved, solve_in_outage
from . import conditions
from .baseline import nodes_to_supply, solve_as_is
from .feeder_warnings import der_to_switch_off, load_findings
from .in_force import energy_due_kwh
from .permissions import orderable_units
from .settled import settled_switches
from .statement import basis_of
from .study import Study

MAX_NODE_STEPS = 100_000_000


@dataclass(frozen=True, eq=False)
class AsIsDay:
    """One day or snapshot, solved as the feeder stands. Several problems can be stated from it."""

    study: Study
    simulator: Simulator
    """It solves plans, from the taps and the stored energy with which they begin."""
    baseline: Run
    case: Case
    columns: Mapping[str, Floats]
    findings: list[Finding]

    @property
    def horizon(self) -> Horizon:
        return self.case.horizon


@dataclass(frozen=True, eq=False)
class Day:
    """One day or snapshot of a study: its as-is run, its problem, and the search of that problem."""

    as_is: AsIsDay
    simulator: Simulator
    evaluator: Evaluator
    basis: Basis
    limits: Limits | None
    """What the result is judged by. The problem's own are looser where a mesh puts do no harm out of reach."""
    unchanged: Outcome
    """The plan that changes least: the feeder as it stands, if that is radial."""
    findings: list[Finding]
    blocked: frozenset[str] = frozenset()
    """The regulator controls that are blocked during the outage, because they would hunt."""
    why_shed: Mapping[Outage, str] = field(default_factory=dict)
    """For each outage, the reason for a load that it cuts off though switching could feed it."""

    @property
    def study(self) -> Study:
        return self.as_is.study

    @property
    def case(self) -> Case:
        return self.as_is.case

    @property
    def baseline(self) -> Run:
        return self.as_is.baseline

    @property
    def columns(self) -> Mapping[str, Floats]:
        """The profile's columns for this day."""
        return self.as_is.columns

    @property
    def problem(self) -> Problem:
        return self.evaluator.problem

    def with_problem(self, **changes: Any) -> "Day":
        """Return the day with these fields of its problem replaced. Its search starts from this one's finalists."""
        problem = replace(self.problem, **changes)
        unchanged = problem.judge(self.unchanged.schedule, self.unchanged.run)
        evaluator = self.evaluator.for_problem(
            problem, (o for o in self.evaluator.finalists if o is not self.unchanged)
        )
        evaluator.keep(unchanged)
        return replace(self, evaluator=evaluator, unchanged=unchanged)

    def is_unchanged(self, schedule: Schedule) -> bool:
        """Return whether a schedule gives no orders and has the topology of `unchanged`."""
        return (
            schedule.dispatch is None
            and schedule.positions is None
            and bool((schedule.closed == self.unchanged.schedule.closed).all())
        )


def prepare_day(study: Study, case: Case, columns: Mapping[str, Floats] | None = None) -> Day:
    """Solve the feeder as it stands, and return the day with its problem stated and no search made yet."""
    return state_problem(solve_day_as_is(study, case, columns))


def solve_day_as_is(study: Study, case: Case, columns: Mapping[str, Floats] | None = None) -> AsIsDay:
    """Solve the feeder as it stands. `columns` stands in for the profile."""
    feeder, layout, options = study.feeder, study.layout, study.options
    horizon = case.horizon
    if len(feeder.nodes) * horizon.steps > MAX_NODE_STEPS:
        raise InputError(
            f"{len(feeder.nodes):,} nodes x {horizon.steps:,} steps a day is past the limit of {MAX_NODE_STEPS:,}. "
            "Use a longer --step."
        )
    moment = None if horizon.daily or study.is_sweep else conditions.chosen_moment(study)
    shaped = moment or horizon
    columns = conditions.profile_columns(study, shaped, case.start.baseline) if columns is None else columns
    off_in_plan, findings = der_to_switch_off(feeder, layout, options)
    setup = Setup(horizon=shaped, start=case.start.baseline, load_mult=options.load_mult, off_in_plan=off_in_plan)
    if shaped.daily:
        setup, shape_findings = conditions.with_shapes(study, setup, columns)
        findings = shape_findings + findings
    if moment is not None:
        setup = replace(setup, horizon=horizon, moment_h=moment.end_hour(0))
        times = f"{clock_text(moment.start_hour(0) % 24)}-{clock_text(moment.end_hour(0) - 24 * (moment.day - 1))}"
        findings.append(Finding(Code.REST_OF_DAY, f"The operating point is that of the step {times}."))
    simulator, baseline = solve_as_is(study, setup, findings)
    findings += conditions.profile_findings(study, shaped, columns, baseline)
    findings += load_findings(feeder, horizon, baseline)
    start_kwh, left_alone = (
        np.array(case.start.baseline.stored_kwh),
        ~orderable_units(feeder, options)[len(feeder.pv) :],
    )
    for cause in energy_overruns(feeder, horizon, baseline, start_kwh, 0 * start_kwh, left_alone):
        when = horizon.label(cause.step)
        findings.append(
            Finding(
                Code.UNREAL_ENERGY,
                f"Left to the model's own dispatch, {cause.what} in {when}: that energy is not real.",
            )
        )
    # A snapshot's switching starts from the feeder as it has settled.
    start = case.start.plan if horizon.daily else baseline.state_after(0, case.start.plan)
    simulator = simulator.under(replace(simulator.setup, start=start))
    return AsIsDay(study, simulator, baseline, case, columns, findings)


def state_problem(
    as_is: AsIsDay,
    *,
    held: Topology | None = None,
    switching: Bools | None = None,
    with_orders: bool = True,
    is_given: bool = False,
) -> Day:
    """Return the day with its problem stated, and with the plan that changes least solved and judged.

    Any outage comes with the study's layout. `held` is a topology that the day must have. `switching` fixes every
    switch in every step, as a restoration does. Without `with_orders`, inverters, taps and capacitors get no orders.
    With `is_given` the schedule is the user's own, and may move back what earlier plans have moved.
    """
    study, case, baseline = as_is.study, as_is.case, as_is.baseline
    feeder, layout, options = study.feeder, study.layout, study.options
    horizon = case.horizon
    findings = [*as_is.findings]
    is_fixed = switching is not None
    start_closed = np.array(case.start.closed, dtype=bool)
    home = layout.graph.opened(layout.as_is if is_fixed or case.is_first else start_closed)
    keeps_loops = options.no_switching or is_fixed
    home = home if keeps_loops or layout.graph.is_valid(home) else layout.rma.home
    home = home if held is None else held
    unchanged = Schedule(np.tile(layout.graph.closed(home), (horizon.steps, 1)) if switching is None else switching)
    simulator, unchanged_run, blocked = _solve_unchanged(as_is, unchanged, fresh=is_fixed)

    must_live = nodes_to_supply(study, horizon, baseline, unchanged_run, findings)
    tripped = not is_fixed and bool(supply_lost(feeder, baseline, must_live))
    basis = basis_of(study, simulator.setup, baseline, as_is.columns, findings)
    reference = unchanged_run if tripped else baseline
    if layout.outage or study.is_sweep:
        limits = guards = rules.outage_limits(options, basis.band, layout.sections, reference)
    else:
        limits = guards = Limits.of(options, basis.band, reference)
    if options.objective == "violations":  # given limits say what counts as one; ranking by them would overrule it
        low, high, amps = basis.band
        soft = Band(replace(low, hard=False), replace(high, hard=False), replace(amps, hard=False))
        guards = Limits.of(options, soft, reference)
    der = _der_range(as_is, simulator, unchanged, findings) if with_orders else None
    if layout.outage and is_fixed:  # what has supply then changes from step to step
        sections, outages = layout.sections, study.outages_by_step(case)
        live = np.array([rules.live_sections(sections, *step) for step in zip(unchanged.closed, outages, strict=True)])
        must_live = must_live & live[:, sections.of_node]
        if der is not None:
            der.obeys = der.obeys & live[:, [sections.at(unit.bus) for unit in feeder.inverters]]
    preference, settled_findings = (None, []) if is_given else settled_switches(study, case)
    findings += settled_findings
    problem = Problem(
        feeder=feeder,
        layout=layout.moving_only(unchanged.closed) if is_fixed else layout,
        horizon=horizon,
        points=simulator.points,
        objective=build_objective(basis),
        limits=guards.without_broken_by(baseline) if guards and layout.meshed and not keeps_loops else guards,
        der=der,
        devices=_devices(study, baseline, None if case.is_first else case.start.plan, findings)
        if with_orders
        else None,
        start=simulator.setup.start,
        unpriced=Operations(
            start=start_closed,
            usual=np.array(case.start.first_closed or case.start.closed, dtype=bool),
            unfinished=np.array([case.is_first and switch.partly_open for switch in layout.switches], dtype=bool),
            # An outage forces the operations of a restoration, and its search has kept to their budget.
            manual=(study.manual | (preference is not None and preference.shares > 0)) & (not is_fixed),
            preference=preference,
            first_day=case.is_first,
            budget=None if is_fixed else options.max_operations,
        ),
        home=home,
        must_live=must_live,
        may_switch=not (options.no_switching or is_fixed) and held is None,
        fixed_topology=options.fixed_topology,
        switch_cost=options.switch_cost,
        price_return=not (options.no_return or horizon.only),
        noise=max(simulator.setup.tolerance, 1e-6),
    )
    outcome = problem.judge(unchanged, unchanged_run)
    if problem.unpriced.budget is not None and outcome.operations > problem.unpriced.budget:
        raise TooFewOperations(
            f"--max-operations {options.max_operations} is too few: it takes {outcome.operations} "
            "to make the feeder radial and isolate and restore any outage."
        )
    evaluator = Evaluator(problem, simulator, study.switchgear.cache, partial(show_progress, "candidates"))
    evaluator.keep(outcome)
    return Day(as_is, simulator, evaluator, basis, limits, outcome, findings, blocked)


def _solve_unchanged(as_is: AsIsDay, unchanged: Schedule, *, fresh: bool) -> Solved:
    """Solve the plan that changes least, unless the as-is run serves. With `fresh`, it needs no replay afterwards."""
    study, simulator, case = as_is.study, as_is.simulator, as_is.case
    feeder, layout, outage = study.feeder, study.layout, study.layout.outage
    # Protection that trips takes supply away; until it does, the as-is run is that of the unchanged plan too.
    is_as_is = (
        not (simulator.setup.off_in_plan or (outage and outage.sources))
        and case.start.plan == case.start.baseline
        and not (feeder.protection and supply_lost(feeder, as_is.baseline, feeder.live))
        and (unchanged.closed == layout.as_is).all()
        and not any(switch.partly_open for switch in layout.switches)
    )

    def solve(simulator: Simulator) -> Run:
        if is_as_is:
            return as_is.baseline
        if fresh or is_slow(feeder, as_is.horizon):
            return simulator.fresh_run(unchanged)
        return simulator.run(unchanged, phasors=True)

    if outage is None:
        return Solved(simulator, solve(simulator), frozenset())
    return solve_in_outage(study, simulator, study.outages_by_step(as_is.case), solve)


def _devices(study: Study, baseline: Run, start: ControlState | None, findings: list[Finding]) -> Devices | None:
    """Return the taps and capacitors that the plan may set, or None if there are none."""
    options = study.options
    if not (options.taps or options.capacitors):
        return None
    devices = Devices.of(study.feeder, options, baseline, study.locked_devices, start, study.layout)
    if devices is None:
        findings.append(
            Finding(
                Code.NO_DEVICE_ORDERS, "--taps and --capacitors find no regulator or capacitor that the plan may set."
            )
        )
    return devices


def _der_range(as_is: AsIsDay, simulator: Simulator, unchanged: Schedule, findings: list[Finding]) -> DerRange | None:
    """Return what the inverters may be ordered to do, or None if none of them takes orders."""
    feeder, options, setup, baseline = as_is.study.feeder, as_is.study.options, simulator.setup, as_is.baseline
    start_kwh = np.array(as_is.case.start.baseline.stored_kwh)
    orderable = orderable_units(feeder, options)
    batteries = orderable[len(feeder.pv) :]
    if not (orderable.all() or options.no_der):
        findings.append(
            Finding(
                Code.UNITS_LEFT_ALONE,
                f"--lock and --der-min-kva leave {int((~orderable).sum()):,} of the "
                f"{counted(len(orderable), 'inverter')} to their own settings and controls.",
            )
        )
    if not orderable.any():
        return None
    der = DerRange(
        feeder,
        setup.horizon,
        baseline,
        setup.start.stored_kwh,
        options.end_soc,
        lambda dispatch: simulator.run(replace(unchanged, dispatch=dispatch)),
        feeder.unfed_der + setup.off_in_plan,
        in_band(feeder, simulator.points, baseline) if is_slow(feeder, setup.horizon) else None,
        orderable,
        due_kwh=energy_due_kwh(as_is.study, setup.horizon, findings),
        strongest_kw=_strongest_sun_kw(feeder, as_is.columns),
    )
    for cause in energy_overruns(feeder, setup.horizon, baseline, start_kwh, start_kwh, batteries)[:1]:
        findings.append(
            Finding(
                Code.BATTERY_OVERRUN_AS_IS,
                f"In the as-is case {cause.what}. The plan may not do that, so its losses can be higher.",
            )
        )
    return der


def _strongest_sun_kw(feeder: Feeder, columns: Mapping[str, Floats]) -> Floats | None:
    """Return what each PV unit may give if the sun is stronger than its forecast, or None if there is no forecast."""
    shares = [columns.get(f"{unit.name.lower()} {STRONGEST}", columns.get(f"pv {STRONGEST}")) for unit in feeder.pv]
    if all(share is None for share in shares):
        return None
    full_kw = [
        0.0 if share is None else np.minimum(unit.kw * share, unit.kva)
        for unit, share in zip(feeder.pv, shares, strict=True)
    ]
    return np.column_stack(np.broadcast_arrays(*full_kw))
