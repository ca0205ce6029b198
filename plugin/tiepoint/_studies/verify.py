"""Works out what a plan really saved, from the load that was measured while it ran."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from .._inputs.examples import resolve_profile
from .._inputs.table import parse_date, read_table, split_timestamp, text_table
from .._pipeline.runner import planned_by, run_study
from .._pipeline.setup.loaded import FeederSource
from .._pipeline.setup.study import Study
from .._records.errors import InputError
from .._records.options import Options, StrPath, with_changes
from .._records.profile import Frame, FrameText
from .._results.provenance import stored_calendar
from .._results.reader import Result
from .._results.stored_schedule import stored_table
from .events import as_carried_out
from .export import as_result, require_plan
from .replay import GivenSchedule, stored_settings, taking_orders

_NUMBER = re.compile(r"-?\d*[.,]\d+")


def verify(
    plan: Result | StrPath,
    profile: StrPath | Frame,
    *,
    events: StrPath | Frame | None = None,
    column: str | Sequence[str] | Mapping[str, str] | None = None,
    time_zone: str | None = None,
    feeder: FeederSource | None = None,
    output: StrPath | None = None,
    force: bool = False,
) -> Result:
    """Solve a plan's day under the load that really came, and the same day without the plan.

    Measured power is matched under the switching and the set-points that were in force. The day without the plan then
    has the same loads, and stays in the state from which the plan started.

    Parameters
    ----------
    plan
        A result of `daily`, or its file.
    profile
        The measurements. A profile with dates must cover the plan's.
    events
        What was really operated: a table with `time`, `device` and `state`. Without it, the plan is taken to have been
        followed.
    column
        Which column of the profile is which, if not as in the plan.
    time_zone
        The feeder's zone, for a profile in UTC, if not as in the plan.
    feeder
        The feeder, if it is not where the plan was made from, or is loaded already.
    output
        The result file to write. Without one, the result stays in memory.
    force
        Whether to overwrite `output`.

    Returns
    -------
    Result
        It is that of `replay`. The saving is `baseline_total_loss_kwh` less `total_loss_kwh`.

    Raises
    ------
    InputError
        A file cannot be used, the profile does not cover the plan, or `output` exists and `force` is false.
    FeederError
        The feeder is missing, or OpenDSS cannot load or solve it.
    EngineError
        OpenDSS crashed or refused a command.

    Examples
    --------
    >>> import pandas as pd
    >>> plan = tiepoint.daily("example:bus16", step="12h")
    >>> measured = pd.DataFrame({"hour": [0, 12], "head (kW)": [15000, 25000]})
    >>> real = tiepoint.verify(plan, measured).summary
    >>> round(real["source_kwh"], -3), real["total_loss_kwh"] < real["baseline_total_loss_kwh"]
    (480000.0, True)
    """
    plan = as_result(plan)
    require_plan(plan, "check", with_plant=False)
    table = stored_table(plan)
    if table.step_h is None:
        raise InputError(f"{table.source} is a plan for one moment. verify takes a plan of daily.")
    settings = stored_settings(plan) | {"profile": profile}
    settings |= {name: value for name, value in (("column", column), ("time_zone", time_zone)) if value is not None}
    options = taking_orders(with_changes(None, settings), table, plan)
    first_date = stored_calendar(plan.provenance).first_date
    if first_date and not options.date and _covers(options, first_date):
        options = replace(options, date=first_date.isoformat(), day=None)
    log = events if events is None or isinstance(events, str | Path) else FrameText.of(events, "DataFrame of events")
    strategy = GivenSchedule(table, [], plan.provenance["sha256"], is_record=True)

    def with_orders_in_force(study: Study) -> Study:
        if study.profile and study.profile.forecast_keys - {"price"}:
            raise InputError(f"{study.profile.source} ends before the plan does, so it cannot show what was saved.")
        if (
            first_date
            and study.profile
            and study.calendar.first_date not in (None, first_date)
            and study.profile.days > options.days
        ):
            raise InputError(f"{study.profile.source} has several days, but not the plan's, {first_date}.")
        in_force, findings = (table, []) if log is None else as_carried_out(study, table, log)
        strategy.table = in_force
        return replace(study, in_force=in_force, findings=[*study.findings, *findings])

    inputs = {
        str(Path(file).absolute()): _sha256(Path(file)) for file in (plan.path, log) if isinstance(file, str | Path)
    }
    return run_study(
        "verify",
        plan if feeder is None else feeder,
        options,
        planned_by(lambda: strategy),
        daily=True,
        output=output,
        force=force,
        more_inputs=inputs,
        prepare=with_orders_in_force,
    )


def _covers(options: Options, day: date) -> bool:
    """Return whether the text of the profile has this date, in any usual form."""
    source = options.profile
    table = (
        text_table(str(source), source.text)
        if isinstance(source, FrameText)
        else read_table(resolve_profile(str(source)))
    )
    cells = {cell for row in table.rows for cell in row.cells if len(cell) > 7 and not _NUMBER.fullmatch(cell)}
    dates = {(split_timestamp(cell) or (cell,))[0] for cell in cells}
    return any(parse_date(text, day_first=first) == day.toordinal() for text in dates for first in (True, False))


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as data:
            return hashlib.file_digest(data, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
