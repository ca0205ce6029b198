"""The studies that a script can call."""

from collections.abc import Callable
from typing import Unpack

from .._pipeline.outages.rules import is_restoration
from .._pipeline.planning.alternatives import SearchWithAlternatives
from .._pipeline.planning.searching import MethodSearch
from .._pipeline.planning.steady import ManyDaysSearch, SteadySearch
from .._pipeline.planning.strategy import Strategy
from .._pipeline.runner import Step, planned_by, run_study
from .._pipeline.setup.loaded import FeederSource
from .._records.keywords import DailyKeywords, OptimizeKeywords
from .._records.options import Options, StrPath, with_changes
from .._results.reader import Result


def optimize(
    feeder: FeederSource,
    options: Options | None = None,
    *,
    output: StrPath | None = None,
    force: bool = False,
    on_step: Callable[[Step], object] | None = None,
    **settings: Unpack[OptimizeKeywords],
) -> Result:
    """Find the best switch states and inverter vars for one operating point.

    Batteries keep the kW that the model gives them.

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
        The options of `tiepoint optimize`, spelled with underscores. `Options` lists them with their units.

    Returns
    -------
    Result
        The plan and the as-is case as OpenDSS solved them, with powers in kW. If no plan meets the given limits, the
        nearest is returned, and `summary["feasible"]` is false.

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
    >>> result = tiepoint.optimize("example:ieee33")
    >>> round(result.summary["baseline_loss_kw"], 1), round(result.summary["loss_kw"], 1)
    (202.7, 139.6)
    >>> result.summary["open_switches"]
    ['Line.b7', 'Line.b9', 'Line.b14', 'Line.b32', 'Line.b37']
    """
    options = with_changes(options, settings)
    return run_study(
        "optimize",
        feeder,
        options,
        planned_by(_strategy_of(options)),
        daily=False,
        output=output,
        force=force,
        on_step=on_step,
    )


def daily(
    feeder: FeederSource,
    options: Options | None = None,
    *,
    output: StrPath | None = None,
    force: bool = False,
    on_step: Callable[[Step], object] | None = None,
    **settings: Unpack[DailyKeywords],
) -> Result:
    """Find the best switch states, inverter vars and battery kW and kvar for each step of one or more days.

    With `output`, a run that was interrupted resumes after its last whole day.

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
        The options of `tiepoint daily`, spelled with underscores. `Options` lists them with their units.

    Returns
    -------
    Result
        The plan and the as-is case as OpenDSS solved them, with energies in kWh over all the days. If no plan meets the
        given limits, the nearest is returned, and `summary["feasible"]` is false.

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
    >>> day = tiepoint.daily("example:bus16", step="6h", max_operations=2)
    >>> day.steps, day.summary["switch_operations"]
    (4, 2)
    >>> day.summary["loss_kwh"] < day.summary["baseline_loss_kwh"]
    True
    """
    options = with_changes(options, settings)
    log_case = planned_by(_strategy_of(options))
    return run_study("daily", feeder, options, log_case, daily=True, output=output, force=force, on_step=on_step)


def _strategy_of(options: Options) -> Callable[[], Strategy]:
    """Return the kind of search that the options ask for. Each is imported only by the studies that need it."""
    if options.seasonal:
        from .._pipeline.planning.seasonal import SeasonalSearch

        return SeasonalSearch
    if options.scenarios:
        from .scenarios import ScenarioSearch

        return ScenarioSearch
    if is_restoration(options):
        from .._pipeline.outages.restore import RestoringSearch

        return RestoringSearch
    if options.alternatives:
        return SearchWithAlternatives
    if options.days > 1:
        return ManyDaysSearch
    return SteadySearch if options.previous or options.date else MethodSearch
