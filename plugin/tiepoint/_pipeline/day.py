"""Sets up one day or snapshot: the as-is run, and from it the problem to solve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._opendss.preamble import Setup
from .._opendss.simulator import Simulator
from .._records.arrays import Bools, Floats
from .._records.errors import InputError
from .._records.feeder import LIVE_PU
from .._records.log import Carry
from .._records.run import Run
from .._records.schedule import Horizon, Schedule
from .._records.wording import counted, listed
from .._search.der import DerRange, energy_faults
from .._search.limits import Limits
from .._search.objective import Objectives
from .._search.problem import Outcome, Problem, supply_faults
from . import conditions
from .baseline import solve_as_is
from .doubts import der_to_switch_off
from .study import Study

MAX_NODE_STEPS = 100_000_000


@dataclass(eq=False)
class Day:
    study: Study
    simulator: Simulator
    baseline: Run
    problem: Problem
    objectives: Objectives
    limits: Limits | None
    """What the result is judged by. The problem's own are looser where a mesh puts do no harm out of reach."""
    columns: Mapping[str, Floats]
    """The profile's columns for this day."""
    unchanged: Outcome
    """The plan that changes least: the feeder as it stands, if that is radial."""
    notices: list[str]

    def is_unchanged(self, schedule: Schedule) -> bool:
        return schedule.dispatch is None and bool((schedule.closed == self.unchanged.schedule.closed).all())


def prepare_day(
    study: Study, horizon: Horizon, carry: Carry | None = None, columns: Mapping[str, Floats] | None = None
) -> Day:
    """`carry` is what the day before left. `columns` stands in for the study's profile."""
    feeder, layout, options = study.feeder, study.layout, study.options
    if len(feeder.nodes) * horizon.steps > MAX_NODE_STEPS:
        raise InputError(
            f"{len(feeder.nodes):,} nodes x {horizon.steps:,} steps a day is past the limit of {MAX_NODE_STEPS:,}. "
            "Use a longer --step."
        )
    first_day = carry is None
    carry = carry or Carry(feeder.loaded_state, feeder.loaded_state, tuple(layout.as_is.tolist()))
    columns = conditions.profile_columns(study, horizon, carry) if columns is None else columns
    off_in_plan, notices = der_to_switch_off(feeder, layout, options)
    setup = Setup(horizon=horizon, start=carry.baseline, load_mult=options.load_mult, off_in_plan=off_in_plan)
    if horizon.daily:
        setup, shape_notices = conditions.with_shapes(study, setup, columns)
        notices = shape_notices + notices
    simulator, baseline = solve_as_is(study, setup, notices)
    notices += conditions.profile_notices(study, horizon, columns, baseline)
    # A snapshot's switching starts from the feeder as it has settled.
    simulator.start_from(carry.plan if horizon.daily else baseline.state_after(0, carry.plan))

    start_closed = np.array(carry.closed, dtype=bool)
    home = layout.graph.opened(start_closed)
    home = home if options.no_switching or layout.graph.is_valid(home) else layout.rma.home
    unchanged = Schedule(np.tile(layout.graph.closed(home), (horizon.steps, 1)))
    same = not simulator.plan_disables_elements and carry.plan == carry.baseline and baseline.closed is not None
    same = same and (unchanged.closed == layout.as_is).all() and not any(s.partly_open for s in layout.switches)
    unchanged_run = baseline if same else simulator.run(unchanged)

    must_live = _must_live(study, horizon, baseline, unchanged_run, notices)
    tripped = bool(supply_faults(feeder, baseline, must_live))
    source_nodes = [n for source in feeder.sources for n in feeder.phase_nodes(source)]
    objectives = Objectives(baseline, horizon.step_h, float(baseline.voltage_pu[:, source_nodes].mean()))
    if options.objective == "cost":
        prices, price_notices = conditions.prices(study, horizon, columns)
        objective, notices = objectives.cost(prices), notices + price_notices
    else:  # loss-voltage starts with the losses alone
        objective = {"voltage": objectives.voltage, "loss-ivd": objectives.loss_ivd}.get(
            options.objective, objectives.loss
        )()
    limits = Limits.of(options, unchanged_run if tripped else baseline)
    problem = Problem(
        feeder=feeder,
        layout=layout,
        horizon=horizon,
        evaluator=simulator,
        objective=objective,
        limits=limits.without_broken_by(baseline) if limits and layout.meshed and not options.no_switching else limits,
        der=_der_range(study, simulator, baseline, carry.baseline.stored_kwh, unchanged, notices),
        start_closed=start_closed,
        home=home,
        must_live=must_live,
        first_day=first_day,
        may_switch=not options.no_switching,
        fixed_topology=options.fixed_topology,
        max_operations=options.max_operations,
        switch_cost=options.switch_cost,
        noise=max(simulator.setup.tolerance, 1e-6),
    )
    outcome = problem.judge(unchanged, unchanged_run)
    if options.max_operations is not None and outcome.operations > options.max_operations:
        raise InputError(
            f"--max-operations {options.max_operations} is too few: it takes {outcome.operations} "
            "to make the feeder radial and open any outage."
        )
    problem.keep(outcome)
    return Day(study, simulator, baseline, problem, objectives, limits, columns, outcome, notices)


def _must_live(study: Study, horizon: Horizon, baseline: Run, unchanged: Run, notices: list[str]) -> Bools:
    """The load nodes that every plan must supply."""
    feeder = study.feeder
    must_live = np.zeros(len(feeder.nodes), dtype=bool)
    must_live[[n for load in feeder.loads for n in feeder.phase_nodes(load)]] = True
    for fault in supply_faults(feeder, baseline, must_live)[:1]:
        notices.append(
            f"In the as-is case {fault.what} in {horizon.label(fault.step)}, most likely because protection trips. "
            "Its losses are low for that reason, and are no fair comparison."
        )
    if study.options.outage:
        stranded = np.isin(np.arange(len(must_live)), list(study.layout.stranded_nodes))
        stranded |= (unchanged.voltage_pu <= LIVE_PU).all(axis=0) & unchanged.converged.all()
        if loads := feeder.loads_on(stranded & must_live):
            names = listed((f"{load.name} ({load.kw:g} kW)" for load in loads), 10)
            kw = sum(load.kw for load in loads)
            notices.append(f"The outage cuts off {counted(len(loads), 'load')}, {kw:.1f} kW in all: {names}.")
        must_live &= ~stranded
    return must_live


def _der_range(
    study: Study,
    simulator: Simulator,
    baseline: Run,
    as_is_kwh: tuple[float, ...],
    unchanged: Schedule,
    notices: list[str],
) -> DerRange | None:
    feeder, options, setup = study.feeder, study.options, simulator.setup
    start_kwh = np.array(as_is_kwh)
    if options.no_der or not feeder.inverters:
        for fault in energy_faults(feeder, setup.horizon, baseline, start_kwh, 0 * start_kwh):
            when = setup.horizon.label(fault.step)
            notices.append(f"Left to the model's own dispatch, {fault.what} in {when}: that energy is not real.")
        return None
    der = DerRange(
        feeder,
        setup.horizon,
        baseline,
        setup.start.stored_kwh,
        options.end_soc,
        lambda dispatch: simulator.run(replace(unchanged, dispatch=dispatch)),
        feeder.unfed_der + setup.off_in_plan,
    )
    if feeder.der_controls:
        notices.append(f"Where the plan sets DER, it replaces these controls: {listed(feeder.der_controls)}.")
    for fault in energy_faults(feeder, setup.horizon, baseline, start_kwh, start_kwh)[:1]:
        notices.append(f"In the as-is case {fault.what}. The plan may not do that, so its losses can be higher.")
    return der
