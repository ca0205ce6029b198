"""Exports a result as CSV tables."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .files import replacing
from .reader import Result, opened, ordered, table_columns
from .schema import CASES, SERIES, order_word

_CELLS_AT_ONCE = 500_000
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], *, for_excel: bool = True) -> None:
    """Write a CSV file in UTF-8, by default with the byte-order mark that Excel needs.

    Text that looks like a formula gets a leading apostrophe.
    """

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if _FORMULA.match(value) else value
        if isinstance(value, bool | np.bool_):
            return int(value)
        return "" if value is None or value != value else value

    with (
        replacing(path) as scratch,
        open(scratch, "w", newline="", encoding="utf-8-sig" if for_excel else "utf-8") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)


def csv_files(result: Result) -> dict[str, list[tuple[str, str]] | None]:
    """Return the name of each file to export, with the (case, series) pairs that it holds, or None for a table."""
    with opened(result) as file:
        present = [name for name, (_, axis) in SERIES.items() if axis and len(file.get(f"feeder/{axis}/name", ()))]
        orders = ordered(file)
        tables = ["steps", *file["tables"]]
    files: dict[str, list[tuple[str, str]] | None] = {f"{name}.csv": None for name in tables}
    files["schedule.csv"] = [("plan", "closed"), *(("setpoints", name) for name in orders)]
    return files | {f"{case}_{name}.csv": [(case, name)] for case in CASES for name in present}


def write_tables(result: Result, folder: Path) -> None:
    for name, series in csv_files(result).items():
        if series is None:
            with opened(result) as file:
                columns = table_columns(file, name.removesuffix(".csv"))
            write_csv(folder / name, list(columns), zip(*columns.values(), strict=True))
            continue
        header = ["step", "hour"]
        for case, quantity in series:
            # An inverter has more than one set-point, so the schedule's headings name the quantity too.
            suffix = " " + order_word(quantity) if case == "setpoints" else ""
            header += [f"{column}{suffix}" for column in result.frame(quantity, case, steps=slice(0)).columns]
        write_csv(folder / name, header, _rows(result, series, len(header)))


def _rows(result: Result, series: list[tuple[str, str]], width: int) -> Iterator[list[Any]]:
    with opened(result) as file:
        hours = file["hour"][()]
    block = max(_CELLS_AT_ONCE // width, 1)
    for start in range(0, result.steps, block):
        parts = [result.frame(name, case, steps=slice(start, start + block)).to_numpy() for case, name in series]
        for k in range(len(parts[0])):
            yield [start + k, hours[start + k], *(value for part in parts for value in part[k])]
