"""Reads the files that say which loads to restore first."""

import re
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from .._records.arrays import Floats
from .._records.errors import InputError, suggestion
from .._records.text import wildcard
from .table import HEADER_ROWS, MAX_PROBLEMS, Row, Table, quoted, read_table

_HIGHEST = 1e6
_PRIORITY_HEADING = re.compile(r"priorit|priorid|weight", re.IGNORECASE)
_HOW = "Write a load and a number in each row, as in Load.hospital,100."


def read_priorities(path: Path, loads: Sequence[str]) -> Floats:
    """Return a weight for each of `loads`, which is 1 unless a row of the file gives another.

    A row has a name or a pattern, and a number. Where rows overlap, the one that covers fewer loads holds, so that
    their order cannot demote a hospital.
    """
    names = _Loads(loads)
    table = read_table(path, wanted=lambda cell: bool(names.find(cell)))
    rows = [row for row in table.rows if not row.is_comment]
    above = next((k for k, row in enumerate(rows) if not _is_heading(table, row, names)), len(rows))
    header, rows = rows[:above], rows[above:]
    if not rows:
        raise InputError(f"{path} gives no priority. {_HOW}")
    name_at, weight_at = _columns(table, header, rows, names)
    width = max(name_at + 1, weight_at + 1, *(len(row.cells) for row in header))
    problems: list[tuple[Row, str]] = []
    given: list[tuple[list[int], float, Row]] = []
    for row in rows:
        found = names.find(name := row.cell(name_at))
        if not found:
            hint = suggestion(f"load.{name.lower().removeprefix('load.')}", loads) if name else ""
            problems.append((row, f"the feeder has no load {quoted(name)}.{hint}"))
        elif any(_is_number(table, cell) for cell in row.cells[width:]):
            problems.append((row, "it has a number in a column with no heading. Use a decimal point, or head it."))
        else:
            try:
                given.append((found, _weight(table, row.cell(weight_at)), row))
            except ValueError as error:
                problems.append((row, f"column {weight_at + 1} must be the load's priority: {error}"))
        if len(problems) > MAX_PROBLEMS:
            break
    weights, last = np.ones(len(loads)), dict[int, tuple[int, Row]]()
    for found, weight, row in sorted(given, key=lambda entry: -len(entry[0])):
        for k in found:
            if k in last and last[k][0] == len(found) and weights[k] != weight:
                problems.append((row, f"row {last[k][1].number} gives {loads[k]} another priority. Keep one."))
                break
            weights[k], last[k] = weight, (len(found), row)
    if problems:
        raise table.errors(problems)
    return weights


class _Loads:
    """Looks up the feeder's loads by name, with or without the `Load.` before it."""

    def __init__(self, loads: Sequence[str]) -> None:
        self._place = {form.lower(): k for k, name in enumerate(loads) for form in (name, name.partition(".")[2])}

    def find(self, cell: str) -> list[int]:
        """Return the positions of the loads that a name or pattern stands for."""
        name = cell.lower()
        if name in self._place:
            return [self._place[name]]
        if not {"*", "?"} & set(name):
            return []
        regex = wildcard(name)
        return sorted({k for form, k in self._place.items() if regex.fullmatch(form)})

    def resembles(self, cell: str) -> bool:
        name = cell.lower()
        if name in ("load", "loads"):
            return False
        return name.startswith("load.") or bool(self.find(name) or get_close_matches(name, self._place, 1, 0.8))


def _is_heading(table: Table, row: Row, names: _Loads) -> bool:
    """Return whether a row is a title or header: it has no number, and nothing that may be a misspelt load."""
    return not any(_is_number(table, cell) or names.resembles(cell) for cell in row.cells)


def _columns(table: Table, header: list[Row], rows: list[Row], names: _Loads) -> tuple[int, int]:
    """Return the columns of the names and of the priorities.

    If there are several columns of numbers, such as one of kW, a heading must say which has the priorities.
    """
    top = rows[:HEADER_ROWS]
    headed = {k for row in header if len(row.cells) > 1 for k, c in enumerate(row.cells) if _PRIORITY_HEADING.search(c)}
    naming = Counter(k for row in top for k, cell in enumerate(row.cells) if names.find(cell))
    first = min(k for row in (*header[-1:], *top) for k, cell in enumerate(row.cells) if cell)
    if not naming and all(len(row.cells) == 1 for row in top):
        raise table.error(top[0], f"it has only one cell. {_HOW}")
    name_at = max(sorted(naming.keys() - headed), key=naming.__getitem__, default=first)
    numeric = {k for row in top for k, cell in enumerate(row.cells) if k != name_at and _is_number(table, cell)}
    choices = (headed - {name_at}) or numeric
    if len(choices) > 1:
        row = next((row for row in top if row.cell(max(choices))), top[0])
        raise table.error(
            row, "several columns could be the priority. Head one 'priority', and write decimals with a point."
        )
    return name_at, min(choices, default=name_at + 1)


def _is_number(table: Table, cell: str) -> bool:
    try:
        table.number(cell)
    except ValueError:
        return False
    return True


def _weight(table: Table, cell: str) -> float:
    if not 0 <= (weight := table.number(cell)) <= _HIGHEST:
        raise ValueError(f"it must be between 0 and {_HIGHEST:,.0f}, not {weight:g}.")
    return weight
