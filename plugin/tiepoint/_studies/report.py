"""A result as one page for a person."""

from pathlib import Path

from .._records.errors import InputError
from .._records.options import StrPath
from .._results.files import check_target, write_bytes
from .._results.reader import Result
from .._results.report.page import render
from .._results.report.sheet import render_sheet
from .export import as_result, refuse_to_overwrite_input, require_plan


def report(result: Result | StrPath, output: StrPath, *, sheet: bool = False, day: int | None = None) -> None:
    """Write the report or the switching sheet of a result, as one HTML file that works offline.

    An earlier report is replaced. The study's inputs and its result file never are.

    Parameters
    ----------
    result
        A `Result`, or the path of a result file.
    output
        The file to write. Its name must end in `.html`.
    sheet
        Whether to write the printable switching sheet instead of the report.
    day
        Which of several days to show in detail, from 1. By default a report shows the worst, and a sheet the first.

    Raises
    ------
    InputError
        The result cannot be read or lacks that day, or `output` is not a name for a page. A result of `contingency` has
        no sheet.

    Examples
    --------
    >>> tiepoint.report(tiepoint.optimize("example:bus16"), "sheet.html", sheet=True)
    >>> Path("sheet.html").exists()
    True
    """
    result, target = as_result(result), Path(output)
    check_target(target, force=True)
    refuse_to_overwrite_input(result, target)
    if target.suffix.lower() not in (".html", ".htm"):  # also keeps a slip from replacing another result or a model
        raise InputError(f"A browser will not open {target} as a page. Give a name that ends in .html.")
    if sheet:
        require_plan(result, "sheet")
    write_bytes(target.absolute(), (render_sheet if sheet else render)(result, day).encode(errors="replace"))
