"""Reads the table of ties that the models lack or leave closed."""

import re
from collections.abc import Iterable
from pathlib import Path

from .._records.area import Tie
from .._records.errors import InputError
from .._records.profile import FrameText
from .table import Row, read_table, text_table

_COLUMNS = ("name", "bus1", "bus2")
_NEW_NAME = re.compile(r"(?i)(line\.)?[^\s.,=\"'!]+")


def read_ties(path: Path | FrameText) -> tuple[Tie, ...]:
    """Read the columns `name` and, if there are any, `bus1` and `bus2`. A plain list of names needs no heading."""
    if isinstance(path, FrameText):
        table = text_table(str(path), path.text)
    else:
        table = read_table(path, wanted=lambda cell: _heading(cell) in _COLUMNS)
    rows = [row for row in table.rows if not row.is_comment]
    start = next((k for k, row in enumerate(rows) if {*map(_heading, row.cells)} & {*_COLUMNS}), -1)
    headings = [*map(_heading, rows[start].cells)] if start >= 0 else ["name"]
    if start < 0 and (wide := next((row for row in rows if len(row.cells) > 1), None)):
        raise table.error(wide, "a table of ties needs a heading row: name, and for new ties bus1 and bus2.")
    if "name" not in headings or ("bus1" in headings) != ("bus2" in headings):
        raise table.error(rows[start], "the headings must be name alone, or name, bus1 and bus2.")
    if "bus1" not in headings and any("bus" in heading for heading in headings):
        raise table.error(rows[start], "head the columns of the buses bus1 and bus2.")
    ties: dict[str, Tie] = {}
    problems: list[tuple[Row, str]] = []
    for row in rows[start + 1 :]:
        name, bus1, bus2 = (row.cell(headings.index(key)) if key in headings else "" for key in _COLUMNS)
        tie = Tie(name, bus1, bus2, f"{path}, row {row.number}")
        if problem := _problem(tie, ties.setdefault(name.lower().removeprefix("line."), tie)):
            problems.append((row, problem))
    if problems:
        raise table.errors(problems)
    if not ties:
        raise InputError(f"{path} lists no ties.")
    return tuple(ties.values())


def as_table(ties: Iterable[Tie]) -> FrameText:
    """Return ties as a table in memory, which `read_ties` reads back."""
    return FrameText.of_rows([_COLUMNS, *(tie[:3] for tie in ties)], "the plan's ties")


def _heading(cell: str) -> str:
    return re.sub(r"[\s_]", "", cell.lower())


def _problem(tie: Tie, first: Tie) -> str:
    """Return what is wrong with a row, if anything. `first` is the first row with its name."""
    if not tie.name:
        return "the tie has no name."
    if bool(tie.bus1) != bool(tie.bus2):
        return f"{tie.name} needs both bus1 and bus2, or neither."
    if tie.bus1 and not _NEW_NAME.fullmatch(tie.name):
        return f"'{tie.name}' cannot name a line. Leave out spaces, quotes and the signs . , = !"
    if {tie.bus1.lower(), tie.bus2.lower()} != {first.bus1.lower(), first.bus2.lower()}:
        return f"{tie.name} is listed twice, with different buses."
    return ""
