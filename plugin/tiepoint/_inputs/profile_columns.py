"""Finds a profile's header, and what each of its columns means."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from .._records.errors import suggestion
from .table import (
    HEADER_ROWS,
    MAX_PROBLEMS,
    Row,
    Table,
    quoted,
)

_VALUE_NAMES = {
    "load": "load loads demand loadmult loadmultiplier",
    "pv": "pv solar pvmult pvmultiplier",
    "wind": "wind windmult windmultiplier",
    "price": "price prices tariff",
    "wind_speed": "windspeed windvelocity",
    "irradiance": "irradiance irradiation solarirradiance solarirradiation solarradiation ghi poa",
}
TIME_NAMES = {
    "time": "time hour hours hr h he hourending hourbeginning hourofday timeofday t",
    "date": "date timestamp datetime dateandtime localtime",
    "year": "year",
    "month": "month",
    "day": "day dayofyear",
    "minute": "minute minutes min",
    "step": "step timestep interval period index",
}
_KEYS = {name: key for key, names in (_VALUE_NAMES | TIME_NAMES).items() for name in names.split()}
# What a value in each unit is divided by.
_MULTIPLIER_UNITS = {"": 1.0, "pu": 1.0, "perunit": 1.0, "-": 1.0, "mult": 1.0, "multiplier": 1.0, "%": 100.0}
UNITS = {
    "wind_speed": {"": 1.0, "m/s": 1.0, "ms": 1.0, "mps": 1.0, "km/h": 3.6, "kmh": 3.6, "mph": 2.23694, "kn": 1.94384},
    "irradiance": {"": 1.0, "w/m2": 1.0, "wm2": 1.0, "wm-2": 1.0, "kw/m2": 0.001, "kwm2": 0.001},
}
_BRACKETED_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")
_TRAILING_UNIT = re.compile(
    r"(.+?)[\s_]+(%|pu|[km]?w|m[/_]?s|mps|km[/_]?h|mph|k?w[/_]?m\^?2|(?:[a-z$€£]{1,5}[/_])?(?:per_)?[km]wh)"
)
_UNIT_CELL = re.compile(r"[(\[]?(h|hh:mm|min|[-%$€£]|p\.?u\.?|[km]?w|\D+/(s|h|m\^?2|[km]wh))?[)\]]?", re.IGNORECASE)
_REMARKS = re.compile(r"(note|remark|comment|description)s?", re.IGNORECASE)
KW_ADVICE = "Give multipliers of the model's own kW (1 = as modelled), not kW."


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    key: str
    divisor: float = 1.0


class Headings:
    """What a heading may mean on one feeder."""

    def __init__(self, elements: Collection[str], sources: Collection[str]) -> None:
        self._names: dict[str, list[str]] = {}
        for element in sorted({element.lower() for element in elements}):
            self._names[element] = [element]
            self._names.setdefault(element.partition(".")[2], []).append(element)
        self._names |= {f"price_{source.lower()}": [f"price_{source.lower()}"] for source in sources}
        self._names |= {key: [key] for key in _VALUE_NAMES} | {"hour": ["time"], "time": ["time"]}

    def meanings(self, heading: str) -> tuple[list[str], str]:
        """The keys that a heading could stand for, and its unit."""
        text = heading.lower()
        match = _BRACKETED_UNIT.fullmatch(text) or _TRAILING_UNIT.fullmatch(text)
        readings = [(text, "")] + ([(match[1], re.sub(r"[\s.^_]", "", match[2]))] if match else [])
        for name, unit in readings:
            alias = _KEYS.get(re.sub(r"[\s_/:-]", "", name))
            source_price = re.sub(r"^price[\s_.-]+(vsource\.)?", "price_", name)
            if keys := self._names.get(name) or self._names.get(source_price) or ([alias] if alias else []):
                raw = {"wind": "wind_speed", "pv": "irradiance"}.get(keys[0])
                return ([raw] if raw and unit and unit in UNITS[raw] else keys), unit
        return [], ""

    def knows(self, heading: str) -> bool:
        # An element may be named 671, but a number alone does not mark a header.
        return len(heading) < 200 and not heading.isdigit() and bool(self.meanings(heading)[0])

    def column(self, index: int, heading: str) -> Column:
        keys, unit = self.meanings(heading[:200])
        if not keys:
            raise ValueError(
                f"unknown column {quoted(heading)}.{suggestion(heading, self._names)} Columns are hour or timestamp, "
                f"{', '.join(_VALUE_NAMES)}, price_<source> or an element's name."
            )
        if len(keys) > 1:
            raise ValueError(f"column {quoted(heading)} could be {' or '.join(keys)}. Give the full name.")
        return Column(index, heading, keys[0], _divisor(heading, keys[0], unit))


def is_price(key: str) -> bool:
    return key.partition("_")[0] == "price"


def _divisor(heading: str, key: str, unit: str) -> float:
    if key in TIME_NAMES:
        return {"min": 60.0, "minutes": 60.0, "s": 3600.0, "seconds": 3600.0}.get(unit, 1.0) if key == "time" else 1.0
    if is_price(key):
        cents = re.match(r"(c|ct|cents?|¢|p|pence)(/|per|[km]wh)", unit)
        return (1000.0 if "mwh" in unit else 1.0) * (100.0 if cents else 1.0)
    units = UNITS.get(key, _MULTIPLIER_UNITS)
    if unit not in units:
        advice = f"Use one of: {', '.join(filter(None, units))}." if key in UNITS else KW_ADVICE
        raise ValueError(f"the unit of column {quoted(heading)} cannot be used. {advice}")
    return units[unit]


def _is_data(row: Row) -> bool:
    return all(re.match(r"[-+.]?\d", cell) for cell in row.cells if cell)


def split_header(table: Table, headings: Headings) -> tuple[Row, list[Row]]:
    """The header, which is the row above the data with most known headings, and the data rows."""
    best, position, header = 0, 0, table.rows[0]
    for index, row in enumerate(table.rows[:HEADER_ROWS]):
        if row.is_comment:  # NumPy writes its header as a comment.
            cells = (row.cells[0].lstrip("#!/ "), *row.cells[1:])
            row = Row(row.number, cells if cells[0] else cells[1:])
            if best or not all(headings.meanings(cell[:200])[0] for cell in row.cells):
                continue
        known = sum(map(headings.knows, row.cells))
        if known and known >= best:
            best, position, header = known, index, row
        elif best and _is_data(row) and len(row.cells) >= len(header.cells):
            break
    if not best:
        position = next((index for index, row in enumerate(table.rows) if _is_data(row)), 1) - 1
        if position < 0 or table.rows[position].is_comment:
            raise table.error(table.rows[position + 1], "no header above the data. Add one, such as hour,load,pv.")
        header = table.rows[position]
    rows = [row for row in table.rows[position + 1 :] if not row.is_comment and row.cells != header.cells]
    if rows and len(rows[0].cells) > 1 and all(_UNIT_CELL.fullmatch(cell) for cell in rows[0].cells):
        units = [rows[0].cell(index).strip("()[]-") for index in range(len(header.cells))]
        cells = tuple(f"{name} ({unit})" if unit else name for name, unit in zip(header.cells, units, strict=True))
        header, rows = Row(header.number, cells), rows[1:]
    if not rows:
        raise table.error(header, "there are no rows of data below this one.")
    return header, rows


def name_columns(table: Table, header: Row, rows: list[Row], headings: Headings) -> list[Column]:
    columns: dict[str, Column] = {}
    problems: list[tuple[Row, str]] = []
    remarks = set()
    for index, heading in enumerate(header.cells):
        if len(problems) > MAX_PROBLEMS:
            break
        if not heading or heading == "Unnamed: 0":
            if index == 0 and rows[0].cells[0]:  # The index that pandas and R write.
                key = "step" if rows[0].cells[0].isdigit() else "date"
                columns[key] = Column(0, key, key)
            continue
        if _REMARKS.fullmatch(heading) and not headings.knows(heading):
            remarks.add(index)
            continue
        try:
            column = headings.column(index, heading)
        except ValueError as error:
            problems.append((header, str(error)))
            continue
        quantity = {"wind_speed": "wind", "irradiance": "pv"}.get(column.key, column.key)
        if (twin := columns.setdefault(quantity, column)) is not column:
            problems.append((header, f"columns {quoted(twin.heading)} and {quoted(heading)} both give {quantity}."))
    if not problems and columns.keys() <= TIME_NAMES.keys():
        problems.append((header, "there is no column of values, such as load, pv, wind or price."))
    if problems:
        raise table.errors(problems)
    named = remarks | {column.index for column in columns.values()}
    unnamed = [index for index in range(len(header.cells)) if index not in named]
    for row in rows:
        if stray := next(filter(None, [*map(row.cell, unnamed), *row.cells[len(header.cells) :]]), None):
            raise table.error(
                row,
                f"{quoted(stray)} is in a column with no heading. "
                "With decimal commas, separate the columns with semicolons.",
            )
    return list(columns.values())
