"""A result as files that need nothing of ours to be used."""

import datetime
import os
from pathlib import Path

from .._records.dates import parse_day
from .._records.errors import InputError
from .._records.options import StrPath
from .._results.exported import check_tables, exported_files, replace_record
from .._results.files import check_target
from .._results.orders import is_orders_or_empty, write_orders
from .._results.reader import Result, kind_of, open_result
from .._results.script import is_ours_or_empty, write_script
from .._results.spreadsheet import csv_files, write_tables


def export(
    result: Result | StrPath,
    *,
    dss: StrPath | None = None,
    csv: StrPath | None = None,
    orders: StrPath | None = None,
    date: str | datetime.date | None = None,
    time_zone: str | None = None,
    force: bool = False,
) -> None:
    """Write a plan as a script for stock OpenDSS, its tables as CSV files, or its orders for another system.

    An earlier export is replaced. The study's inputs and its result file never are.

    Parameters
    ----------
    result
        A `Result`, or the path of a result file.
    dss
        The script to write. It compiles the feeder, and has one block for each step.
    csv
        The folder for the tables. `schedule.csv` in it can be edited and given to `replay`.
    orders
        The `.csv` or `.json` file for the orders, with a row for each.
    date
        The date of the orders, if not the plan's own.
    time_zone
        The zone of the orders' times, such as `Europe/Rome`, if not the plan's own.
    force
        Whether to overwrite a file that tiepoint did not write, or a table that has been edited since.

    Raises
    ------
    InputError
        Nothing is asked for, the result cannot be read, or a file must not be overwritten. A result of `contingency`
        has no script and no orders.

    Examples
    --------
    >>> tiepoint.export(tiepoint.optimize("example:bus16"), dss="plan.dss", csv="tables")
    >>> Path("plan.dss").exists(), Path("tables/schedule.csv").exists()
    (True, True)
    """
    if dss is None and csv is None and orders is None:
        raise InputError("Say what to export: --dss FILE, --csv DIR, --orders FILE, or several.")
    if orders is None and (date or time_zone):
        raise InputError("--date and --time-zone are for the orders. Give --orders FILE.")
    if orders is not None and Path(orders).suffix.lower() not in (".csv", ".json"):
        raise InputError(f"--orders {orders} must end in .csv or .json.")
    result = as_result(result)
    if dss is not None or orders is not None:
        require_plan(result, "orders" if dss is None else "script")
    targets = [Path(file) for file in (dss, orders) if file is not None]
    targets += [Path(csv, name) for name in csv_files(result)] if csv is not None else []
    for target in targets:
        refuse_to_overwrite_input(result, target)
    if csv is not None and Path(csv).is_file():
        raise InputError(f"--csv {csv} is a file. Name a folder for the tables.")
    if csv is not None and not force:
        check_tables(Path(csv), csv_files(result))
    if orders is not None:
        check_target(Path(orders), force=force or is_orders_or_empty(Path(orders)))
        write_orders(result, Path(orders).absolute(), parse_day(str(date)[:10]) if date else None, time_zone)
    if dss is not None:
        check_target(Path(dss), force=force or is_ours_or_empty(Path(dss)))
        write_script(result, Path(dss).absolute())
    if csv is not None:
        folder = Path(csv).absolute()
        earlier = exported_files(folder)
        write_tables(result, folder)
        replace_record(folder, csv_files(result), earlier)


def as_result(result: Result | StrPath) -> Result:
    return result if isinstance(result, Result) else open_result(result)


def require_plan(result: Result, what: str, *, with_plant: bool = True) -> None:
    """Refuse a result that holds no plan. Its stored switch states are those of the feeder as it stands."""
    kind = kind_of(result)
    if kind == "sweep":
        raise InputError(f"A contingency study has an order for each section. For one's {what}, run it with --outage.")
    if kind == "sites":
        raise InputError(f"A study of sites switches nothing, so it has no {what}.")
    if "planned_kw" in result.summary and not with_plant:
        raise InputError(f"A {what} would leave the plant out. Export the plan with --dss, or give the plant by --add.")
    if kind == "hosting":
        raise InputError(f"This study of hosting capacity has no one plan. For a {what}, run it with one --bus.")


def refuse_to_overwrite_input(result: Result, target: Path) -> None:
    inputs = [*result.provenance["sha256"], *([result.path] if result.path else [])]
    if os.path.exists(target) and any(os.path.exists(file) and os.path.samefile(file, target) for file in inputs):
        raise InputError(f"{target} is the result itself or one of the study's inputs. Give another name.")
