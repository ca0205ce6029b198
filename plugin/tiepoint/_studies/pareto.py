"""The front of losses against operating cost for one operating point, and its best compromise."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from .._opendss.solving.shapes import wind_generators
from .._opendss.solving.simulator import Replay
from .._pipeline.assessment.summary import log_day
from .._pipeline.orders.switching_order import SwitchingOrder, order_deadline, switching_order
from .._pipeline.planning.choice import (
    deadline_of,
    replayed,
    ruled_out_notice,
    ruling_out,
    run_search,
    seeded,
    time_limit_notice,
    without_short_circuits,
)
from .._pipeline.runner import Step, run_study
from .._pipeline.setup.day import Day, prepare_day
from .._pipeline.setup.study import Study
from .._records.errors import TiepointError
from .._records.keywords import ParetoKeywords
from .._records.log import Carry, DayLog, Table
from .._records.options import FeederSource, Options, StrPath, with_changes
from .._records.schedule import Horizon
from .._records.studies import check_options
from .._records.wording import listed
from .._results.reader import Result
from .._search.front import compromise
from .._search.methods.pareto_crow import front_of, pareto_crow
from .._search.objectives import loss
from .._search.problem import Outcome
from .._search.tradeoff import Point, Tradeoff

_MOST_SEARCHES = 4
"""How often the front may be searched, while some of its points turn out to have no safe switching order."""


def pareto(
    feeder: FeederSource,
    options: Options | None = None,
    *,
    output: StrPath | None = None,
    force: bool = False,
    on_step: Callable[[Step], object] | None = None,
    **settings: Unpack[ParetoKeywords],
) -> Result:
    """Find the trade-off between losses and operating cost, by switching and by dispatching wind, PV and batteries.

    A crow search finds the front, starting from the default search's best plans for losses and for cost. With
    `method="crow"` it starts from the feeder as it stands, and sets no vars.

    Parameters
    ----------
    feeder
        The path of a master `.dss` file, `example:NAME` for a bundled model, or an OpenDSSDirect.py or DSS-Python
        engine with a circuit open. A list of paths is studied as one area.
    options
        Settings that several studies share. Keywords override them.
    output
        The result file to write. Without one, the result stays in memory.
    force
        Whether to overwrite `output`.
    on_step
        A function that is called with a `Step` for each step of the as-is run and of the plan.
    **settings
        The options of `tiepoint pareto`, spelled with underscores. `Options` lists them with their units.

    Returns
    -------
    Result
        The plan is the best compromise. Table `pareto` holds the front, of at most `population` points, with losses in
        kW and the cost of an hour.

    Raises
    ------
    InputError
        An option or a file cannot be used, or `output` exists and `force` is false.
    FeederError
        The feeder is missing, or OpenDSS cannot load or solve it.
    EngineError
        OpenDSS crashed or refused a command.

    Examples
    --------
    >>> result = tiepoint.pareto("example:bus14", price=0.024, wind_price=0.03, population=6, iterations=5)
    >>> front = result.table("pareto")
    >>> int(front["compromise"].sum())
    1
    """
    options = with_changes(options, settings)
    check_options("pareto", options, daily=False)  # before the objective that was given is replaced
    options = replace(options, objective="cost", customer_hour_cost=0.0, order_cost=0.0)  # the front has two axes only
    return run_study(
        "pareto", feeder, options, daily=False, planner=_front_day, output=output, force=force, on_step=on_step
    )


def _front_day(study: Study, horizon: Horizon, carry: Carry | None) -> DayLog:
    day = without_short_circuits(prepare_day(study, horizon, carry))
    day, front = _switchable_front(day)
    chosen = list(front)[compromise(np.array([point.values for point in front]))]
    replay, order = front[chosen]
    if chosen.outcome.infeasibilities:
        raise TiepointError(
            f"No sound operating point was found. In the best, {chosen.outcome.infeasibilities[0].what}."
        )
    if not chosen.outcome.feasible:
        front = {}
        day.notices.append("The front is empty, because no point found is within the limits.")
    elif len(front) == 1:
        day.notices.append(
            "One point has both the least losses and the least cost. They conflict only where prices differ: see "
            "--source-price, --wind-price, --pv-price and --battery-price."
        )
    log = log_day(day, chosen.outcome, replay, order)
    summary = log.summary | {"pareto_points": len(front)}
    return replace(log, summary=summary, tables=log.tables | {"pareto": _table(study, list(front), chosen)})


def _switchable_front(day: Day) -> tuple[Day, dict[Point, tuple[Replay, SwitchingOrder]]]:
    """Return the day and its front. Where a point has no safe switching order, search again without its topology."""
    options = day.study.options
    deadline = deadline_of(options)
    for searches in range(1, _MOST_SEARCHES + 1):
        search, archive = _search(day, deadline)
        # Controls can remember earlier candidates, so a point counts only once it holds up on a fresh load.
        replays = {point: replayed(day, point.outcome.schedule) for point in archive}
        verified = {search.point(point.position, outcome): replay for point, (outcome, replay) in replays.items()}
        front, stricter, ordering_deadline = {}, day, order_deadline(options)
        for point in front_of(list(verified), day.problem.noise):
            order = switching_order(day, point.outcome.schedule, verified[point].run, deadline=ordering_deadline)
            front[point] = verified[point], order
            stricter = ruling_out(stricter, point.outcome.schedule, order.blockages) or stricter
        if stricter is day:
            break
        if searches == 1:
            day.notices.append(ruled_out_notice(day, next(b for _, order in front.values() for b in order.blockages)))
        day = stricter
    return day, {point: found for point, found in front.items() if not found[1].blockages} or front


def _search(day: Day, deadline: float) -> tuple[Tradeoff, list[Point]]:
    options, feeder = day.study.options, day.study.feeder
    wind = [] if options.no_der else wind_generators(feeder)
    rng = np.random.default_rng(options.seed)
    optima = _optima(day, deadline) if options.method == "auto" else []
    search = Tradeoff(day.evaluator, day.baseline, wind, rng, options.population, options.iterations, optima)
    left = [unit.name for k, unit in enumerate(feeder.generators) if k not in search.wind and not options.no_der]
    if left and not day.problem.unpriced.ruled_out:  # a later search need not say it again
        day.notices.append(
            f"Left as the model has them: {listed(left)}. A generator is dispatched if its name holds 'wind' or "
            "starts with 'wt', and it delivers the kW that the model gives it."
        )
    day.evaluator.deadline = deadline
    archive, finished = pareto_crow(search)
    if not finished and time_limit_notice(options) not in day.notices:
        day.notices.append(time_limit_notice(options))
    return search, archive


def _optima(day: Day, deadline: float) -> list[Outcome]:
    """Return the best plans for losses and for cost, both judged by cost. They take up to half the time limit."""
    problem, options, found = day.problem, day.study.options, []
    for searches_left, objective in ((4, loss.build(day.basis)), (3, problem.objective)):
        trial = run_search(
            day.with_problem(objective=objective), options, seeded(day, options), deadline, searches_left
        )
        found.append(trial.evaluator.best)
    return [problem.judge(outcome.schedule, outcome.run) for outcome in found]


def _table(study: Study, front: Sequence[Point], chosen: Point) -> Table:
    """Powers are those that OpenDSS solved, positive into the grid."""
    feeder, runs = study.feeder, [point.outcome.run for point in front]
    names = np.array([switch.name for switch in study.layout.switches], dtype=object)
    table: Table = {
        "loss_kw": np.array([point.values[0] for point in front]),
        "cost": np.array([point.values[1] for point in front]),
        "v_min_pu": np.array([run.v_min_pu[0] for run in runs]),
        "open_switches": np.array([" ".join(names[~p.outcome.schedule.closed[0]]) for p in front], dtype=object),
        "compromise": np.array([point is chosen for point in front], dtype=bool),
    }
    for series, units in (
        ("source_kw", feeder.sources),
        ("generator_kw", feeder.generators),
        ("pv_kw", feeder.pv),
        ("storage_kw", feeder.storage),
        ("pv_kvar", feeder.pv),
        ("storage_kvar", feeder.storage),
    ):
        for k, unit in enumerate(units):
            # HDF5 would read a slash as a group.
            name = f"{unit.name.replace('/', '_')}_{series.rpartition('_')[2]}"
            table[name] = np.array([getattr(run, series)[0, k] for run in runs])
    return table
