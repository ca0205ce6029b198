"""The studies that a script can call."""

from collections.abc import Callable
from typing import Any

from .._pipeline.runner import Planner, Step, optimised_day, run_study
from .._records.options import FeederSource, Options, StrPath, with_changes
from .._results.reader import Result


def optimize(
    feeder: FeederSource,
    options: Options | None = None,
    *,
    output: StrPath | None = None,
    force: bool = False,
    on_step: Callable[[Step], object] | None = None,
    **settings: Any,
) -> Result:
    """The best switch states and inverter vars for one operating point; storage kW stays as the model has it.

    `feeder` is a path or `example:NAME`. `settings` are fields of `Options` and override `options`. The result is kept
    in memory unless `output` names a file; `force` allows overwriting one. `on_step` is called for each step of the
    as-is and plan replays. If no plan meets the given limits, the nearest comes back with `feasible` false.
    """
    options = with_changes(options, settings)
    return run_study("optimize", feeder, options, daily=False, output=output, force=force, on_step=on_step)


def daily(
    feeder: FeederSource,
    options: Options | None = None,
    *,
    output: StrPath | None = None,
    force: bool = False,
    on_step: Callable[[Step], object] | None = None,
    **settings: Any,
) -> Result:
    """The best switch states, inverter vars and storage kW and kvar for each step of one or more days.

    The arguments are those of `optimize`. With `output`, an interrupted run resumes after its last whole day.
    """
    options = with_changes(options, settings)
    planner: Planner = optimised_day
    if options.seasonal:
        from .._pipeline.planning.seasonal import seasonal_day

        planner = seasonal_day
    elif options.scenarios:
        from .scenarios import scenario_day  # only this study needs its statistics

        planner = scenario_day
    return run_study("daily", feeder, options, daily=True, planner=planner, output=output, force=force, on_step=on_step)
