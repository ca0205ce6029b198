"""The front of losses against operating cost for one operating point, and its best compromise."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from .._opendss.solving.shapes import wind_generators
from .._pipeline.assessment.summary import log_day
from .._pipeline.orders.plan import Plan
from .._pipeline.orders.switching_order import Blockage
from .._pipeline.planning.confirmation import Confirmed, best_confirmed, replayed
from .._pipeline.planning.searching import run_search, seeded, share_of_time, time_limit_finding
from .._pipeline.planning.strategy import Strategy
from .._pipeline.runner import Step, planned_by, run_study
from .._pipeline.setup.day import Day
from .._pipeline.setup.loaded import FeederSource
from .._pipeline.setup.study import Study
from .._records.codes import Code
from .._records.errors import NoSoundSchedule
from .._records.findings import Finding
from .._records.keywords import ParetoKeywords
from .._records.log import DayLog, Table
from .._records.options import Options, StrPath, with_changes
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
        The path of a master `.dss` file, `example:NAME` for a bundled model, a `LoadedFeeder`, or an OpenDSSDirect.py
        or DSS-Python engine with a circuit open. A list of paths is studied as one area.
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
    log_case = planned_by(FrontSearch)
    return run_study("pareto", feeder, options, log_case, daily=False, output=output, force=force, on_step=on_step)


class FrontSearch(Strategy):
    """Puts forward every point of the front, and stores the best compromise among those that the planner passes."""

    def __init__(self) -> None:
        self._tradeoff: Tradeoff | None = None
        self._archive: list[Point] = []
        self._searches_left = 0
        self._points: dict[Outcome, Point] = {}
        """The point of each schedule that has been put forward."""

    def search(self, day: Day, deadline: float) -> Day:
        self._searches_left = _MOST_SEARCHES - 1
        self._tradeoff, self._archive = _search(day, deadline)
        return day

    def choose(self, day: Day) -> list[Confirmed]:
        assert self._tradeoff is not None
        verified: dict[Point, Confirmed] = {}
        for point in self._archive:
            confirmed = replayed(day, point.outcome.schedule)
            point = self._tradeoff.point(point.position, confirmed.outcome)
            verified[point] = confirmed._replace(outcome=point.outcome)
        front = front_of(list(verified), day.problem.noise)
        if front[0].outcome.infeasibilities and day.problem.unpriced.ruled_out:  # no point is left, and no search
            confirmed = best_confirmed(day)
            front = [self._tradeoff.point(front[0].position, confirmed.outcome)]
            verified = {front[0]: confirmed._replace(outcome=front[0].outcome)}
        if front[0].outcome.infeasibilities:
            reason = front[0].outcome.infeasibilities[0].what
            raise NoSoundSchedule(f"No sound operating point was found. In the best, {reason}.", reason)
        self._points = {point.outcome: point for point in front}
        return [verified[point] for point in front]

    def search_again(self, day: Day, blockage: Blockage, deadline: float) -> Day:
        if self._searches_left:
            self._searches_left -= 1
            self._tradeoff, self._archive = _search(day, deadline)
        return day

    def log(self, plans: list[Plan]) -> DayLog:
        front = [self._points[plan.outcome] for plan in plans]
        best = compromise(np.array([point.values for point in front]))
        chosen = front[best]
        findings = []
        if not chosen.outcome.feasible:
            front = []
            text = "The front is empty, because no point found is within the limits."
            findings.append(Finding(Code.EMPTY_FRONT, text))
        elif len(front) == 1:
            text = (
                "One point has both the least losses and the least cost. They conflict only where prices differ: see "
                "--source-price, --wind-price, --pv-price and --battery-price."
            )
            findings.append(Finding(Code.SINGLE_POINT_FRONT, text))
        table = _table(plans[best].day.study, front, chosen)
        return log_day(plans[best]).adding({"pareto_points": len(front)}, {"pareto": table}, findings)


def _search(day: Day, deadline: float) -> tuple[Tradeoff, list[Point]]:
    options, feeder = day.study.options, day.study.feeder
    wind = [] if options.no_der else wind_generators(feeder)
    rng = np.random.default_rng(options.seed)
    optima = _optima(day, deadline) if options.method == "auto" else []
    search = Tradeoff(day.evaluator, day.baseline, wind, rng, options.population, options.iterations, optima)
    left = [unit.name for k, unit in enumerate(feeder.generators) if k not in search.wind and not options.no_der]
    if left:
        day.findings.append(
            Finding(
                Code.UNITS_LEFT_ALONE,
                f"Left as the model has them: {listed(left)}. A generator is dispatched if its name holds 'wind' or "
                "starts with 'wt', and it delivers the kW that the model gives it.",
                tuple(left),
            )
        )
    day.evaluator.deadline = deadline
    archive, finished = pareto_crow(search)
    day.evaluator.deadline = np.inf
    if not finished:
        day.findings.append(time_limit_finding(options))
    return search, archive


def _optima(day: Day, deadline: float) -> list[Outcome]:
    """Return the best plans for losses and for cost, both judged by cost. They take up to half the time limit."""
    problem = day.problem
    found = []
    for searches_left, objective in ((4, loss.build(day.basis)), (3, problem.objective)):
        trial = run_search(day.with_problem(objective=objective), seeded(day), share_of_time(deadline, searches_left))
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
