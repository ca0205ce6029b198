"""Files that say which loads to restore first."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._records.arrays import Floats
from .._records.errors import InputError, suggestion
from .._records.text import wildcard
from .table import MAX_PROBLEMS, Row, quoted, read_table

_HIGHEST = 1e6


def read_priorities(path: Path, loads: Sequence[str]) -> Floats:
    """A weight for each of `loads`, 1 unless a row gives another. A row has a name or pattern, then a number."""
    table = read_table(path)
    rows = [row for row in table.rows if not row.is_comment]
    place = {spelling.lower(): k for k, name in enumerate(loads) for spelling in (name, name.partition(".")[2])}
    weights, problems, given = np.ones(len(loads)), list[tuple[Row, str]](), False
    for row in rows:
        name = row.cell(0).lower()
        found = [place[name]] if name in place else []
        if not found and {"*", "?"} & set(name):
            regex = wildcard(name)
            found = [k for spelling, k in place.items() if regex.fullmatch(spelling)]
        try:
            weight = table.number(row.cell(1))
        except ValueError as error:
            if found or row is not rows[0]:  # else it is the header
                problems.append((row, f"the second cell must be the load's priority: {error}"))
            continue
        if not found:
            hint = suggestion(f"load.{name.removeprefix('load.')}", loads)
            problems.append((row, f"the feeder has no load {quoted(row.cell(0))}.{hint}"))
        elif not 0 <= weight <= _HIGHEST:
            problems.append((row, f"a priority must be between 0 and {_HIGHEST:,.0f}, not {weight:g}."))
        weights[found], given = weight, True
        if len(problems) > MAX_PROBLEMS:
            break
    if problems:
        raise table.errors(problems)
    if not given:
        raise InputError(f"{path} gives no priority. Write a load and a number in each row, as in Load.hospital,100.")
    return weights
