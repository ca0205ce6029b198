"""Finds a profile's titles, header and data, and gives each historian tag a column."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from .._records.wording import listed
from .profile_headings import FLAGS, TIME_NAMES, Headings, unnamed_load_unit
from .profile_units import split_unit, unit_of_cell
from .table import HEADER_ROWS, Row, Table, quoted, split_timestamp

_TAG = re.compile(r"(tag|point|pi ?point|item|signal|attribute|measurement)[\s_]*(name|id)?|name", re.IGNORECASE)
_VALUE = re.compile(r"val(ue)?|reading|wert|valeur|valor", re.IGNORECASE)
_UNITS = re.compile(r"(eng(ineering)?[\s._]*)?units?|uom|einheit", re.IGNORECASE)
FOOTER = re.compile(
    r"(?i)(grand |daily )?(total|sum|average|avg|mean|m(in|ax)(imum)?|peak|count)s?:?|\d+ (row|record).*"
)
_SUBHEADING_ROWS = 3


@dataclass(frozen=True)
class Sheet:
    """A table split into the titles above its header, the header, and the rows of data."""

    table: Table
    titles: list[str]
    header: Row
    rows: list[Row]

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def find(self, heading: re.Pattern[str]) -> int | None:
        return next((index for index, cell in enumerate(self.header.cells) if heading.fullmatch(cell)), None)


def read_sheet(table: Table, headings: Headings) -> Sheet:
    """Return a table's titles, header and data, with one column for each quantity and the units in the headings."""
    position, header = _header(table, headings)
    titles = [", ".join(row.cells) for row in table.rows[:position]]
    rows = [row for row in table.rows[position + 1 :] if not row.is_comment and row.cells != header.cells]
    for _ in range(_SUBHEADING_ROWS):  # subheadings hold units or descriptions
        if (
            not rows
            or any(map(_is_figure, rows[0].cells))
            or not (len(header.cells) > 1 or unit_of_cell(rows[0].cells[0]))
        ):
            break
        header = Row(header.number, tuple(_with_unit(name, rows[0].cell(k)) for k, name in enumerate(header.cells)))
        del rows[0]
    while rows and len(header.cells) > 1 and _is_footer(rows[-1]):
        del rows[-1]
    if not rows:
        raise table.error(header, "there are no rows of data below this one.")
    return _by_tag(Sheet(table, titles, header, rows), headings)


def _is_figure(cell: str) -> bool:
    return bool(re.match(r"[-+.]?\d", cell) or split_timestamp(cell))


def _is_data(row: Row) -> bool:
    figures = [_is_figure(cell) for cell in row.cells if cell]
    return all(figures) or sum(figures) > 1


def _is_footer(row: Row) -> bool:
    return not any(map(_is_figure, row.cells)) or bool(FOOTER.fullmatch(next(filter(None, row.cells))))


def _with_unit(heading: str, cell: str) -> str:
    return f"{heading} ({unit})" if heading and (unit := unit_of_cell(cell)) else heading


def _header(table: Table, headings: Headings) -> tuple[int, Row]:
    """Return the position of the header and the header itself: the row above the data with most known headings."""
    best, position, header, data_rows = 0, 0, table.rows[0], 0
    for index, row in enumerate(table.rows[:HEADER_ROWS]):
        if row.is_comment:  # NumPy writes its header as a comment.
            cells = (row.cells[0].lstrip("#!/ "), *row.cells[1:])
            row = Row(row.number, cells if cells[0] else cells[1:])
            if best or not all(headings.meanings(cell)[0] or headings.chosen(cell) for cell in row.cells):
                continue
        known = sum(headings.knows(c) + headings.chosen(c) + bool(_VALUE.fullmatch(c)) for c in row.cells)
        # A row of settings such as "Tag,FDR12.MW" names a column too, but is not followed by data.
        if known >= max(best * bool(data_rows or not _heads_data(table, index)), 1) and not any(
            map(split_timestamp, row.cells)
        ):
            if not (best > known and index - position <= _SUBHEADING_ROWS and _is_subheading(row, header)):
                best, position, header, data_rows = known, index, row, 0
        elif best and _is_data(row) and len(row.cells) >= len(header.cells) and (data_rows := data_rows + 1) > 1:
            break
    if not best:
        position = next((index for index, row in enumerate(table.rows) if _is_data(row)), 1) - 1
        if position < 0 or table.rows[position].is_comment:
            raise table.error(table.rows[position + 1], "no header above the data. Add one, such as hour,load,pv.")
        above = table.rows[position - 1]
        position -= bool(position) and not above.is_comment and _is_subheading(table.rows[position], above)
        header = table.rows[position]
    return position, header


def _heads_data(table: Table, index: int) -> bool:
    below = table.rows[index + 1 : index + 3]
    return not _is_data(table.rows[index]) and all(_is_data(row) for row in below)


def _is_subheading(row: Row, header: Row) -> bool:
    return len(row.cells) == len(header.cells) and any(map(unit_of_cell, row.cells))


def _by_feeder(sheet: Sheet, headings: Headings) -> tuple[int, int] | None:
    """Return the columns of the name and of the reading, if each row is for one feeder or meter that is wanted."""
    header = sheet.header
    if any(map(headings.chosen, header.cells)):
        return None
    readings = [k for k, name in enumerate(header.cells) if _VALUE.fullmatch(name) or unnamed_load_unit(name)]
    for k in range(len(header.cells)) if readings else ():
        names = set(sheet.cells(k)) if k not in readings else set()
        if 0 < 2 * len(names) <= len(sheet.rows) and any(map(headings.knows, names)):
            return k, readings[0]
    return None


def _by_tag(sheet: Sheet, headings: Headings) -> Sheet:
    """Pivot a historian's export, which has a row for each tag and time, to a row for each time.

    Each wanted tag gets a column of values and one of flags. Any other kind of sheet keeps its rows.
    """
    header, tag, value, units, flag = sheet.header, *map(sheet.find, (_TAG, _VALUE, _UNITS, FLAGS))
    if value is None or tag is None:
        tag, value = _by_feeder(sheet, headings) or (tag, value)
    if value is None:
        return sheet
    value_unit = (
        unnamed_load_unit(header.cell(value)) and (split_unit(header.cell(value)) or ("", header.cell(value)))[1]
    )

    def heading(name: str, row: Row) -> str:
        return _with_unit(name, value_unit if units is None else row.cell(units))

    tags = {} if tag is None else {row.cell(tag): row for row in reversed(sheet.rows)}
    wanted = {name: heading(name, tags[name]) for name in sorted(tags) if headings.knows(name)}
    if tag is None or (len(tags) == 1 and not wanted):
        names = [
            heading(name, sheet.rows[0]) if k == value and units is not None else name
            for k, name in enumerate(header.cells)
        ]
        return replace(sheet, titles=[*sheet.titles, *tags], header=Row(header.number, tuple(names)))
    if not wanted:
        choice = f"--column head={min(tags)[:60]}"
        raise sheet.table.error(header, f"the tags are {listed(map(quoted, sorted(tags)), 8)}. Choose, as in {choice}.")
    times = [
        k
        for k, name in enumerate(header.cells)
        if set(headings.meanings(name)[0]) & TIME_NAMES.keys() or split_timestamp(sheet.rows[0].cell(k))
    ]
    place = {name: len(times) + 2 * k for k, name in enumerate(wanted)}
    merged: dict[tuple[object, ...], tuple[int, list[str]]] = {}
    seen = Counter[tuple[str, ...]]()
    for row in sheet.rows:
        if (name := row.cell(tag)) in place:
            when = [row.cell(k) for k in times]
            seen[name, *when] += 1  # an hour comes twice when the clocks go back
            cells = merged.setdefault((seen[name, *when], *when), (row.number, when + [""] * 2 * len(place)))[1]
            cells[place[name] : place[name] + 2] = row.cell(value), "" if flag is None else row.cell(flag)
    names = [*map(header.cell, times), *(text for name in wanted.values() for text in (name, "quality"))]
    rows = [Row(number, tuple(cells)) for number, cells in merged.values()]
    return replace(sheet, header=Row(header.number, tuple(names)), rows=rows)
