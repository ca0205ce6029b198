"""A result as one page for a person."""

from pathlib import Path

from .._records.errors import InputError
from .._records.options import StrPath
from .._results.files import check_target, write_bytes
from .._results.reader import Result
from .._results.report.page import render
from .._results.report.sheet import render_sheet
from .export import as_result, refuse_contingency, refuse_to_overwrite_input


def report(result: Result | StrPath, output: StrPath, *, sheet: bool = False, day: int | None = None) -> None:
    """Write one HTML file that works offline, from the result alone: the report, or the printable switching `sheet`.

    Of several days, `day` is the one to show in detail: by default the worst in a report, and the first on a sheet.
    An earlier report is replaced; the study's own inputs and its result file never are.
    """
    result, target = as_result(result), Path(output)
    check_target(target, force=True)
    refuse_to_overwrite_input(result, target)
    if target.suffix.lower() not in (".html", ".htm"):  # also keeps a slip from replacing another result or a model
        raise InputError(f"A browser will not open {target} as a page. Give a name that ends in .html.")
    if sheet:
        refuse_contingency(result, "sheet")
    write_bytes(target.absolute(), (render_sheet if sheet else render)(result, day).encode(errors="replace"))
