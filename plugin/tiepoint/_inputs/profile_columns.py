"""Decides what each column of a profile gives, and in which unit."""

import re
from dataclasses import dataclass

from .._records.codes import Code
from .._records.errors import suggestion
from .._records.findings import Finding
from .._records.profile import quantity_of
from .._records.wording import listed
from .profile_headings import FLAGS, IGNORE, TIME_NAMES, VALUE_NAMES, Headings, is_price, unnamed_load_unit
from .profile_sheet import Sheet
from .profile_units import MEASURED, MULTIPLIERS, UNUSED, WEATHER, split_unit, title_units, unit_of_cell, unit_of_tag
from .table import MAX_PROBLEMS, is_date, quoted, split_timestamp

_UTC = re.compile(r"(?<![a-z])(utc|gmt|zulu)(?![a-z])", re.IGNORECASE)
_QUIET = re.compile(r"(note|remark|comment|description|unit|uom|tag)s?", re.IGNORECASE)
_QUANTITY = {"wind_speed": "wind", "irradiance": "pv", "head": "load"}
_UNIT_IN_CELL = re.compile(r"[-+\d.,' ]*\d ?([a-zA-Z]+)")


@dataclass(frozen=True)
class Column:
    """One column of a profile. `key` says what it gives, such as `load`, `pv` or `time`."""

    index: int
    heading: str
    key: str
    divisor: float = 1.0
    unit: str = ""
    """The unit after division by `divisor`, if the column is a measurement: kW, kWh, kVA or A."""
    flags: int | None = None
    """The position of the column that holds its quality flags, if there is one."""


class Columns:
    """Sorts a sheet's columns into `times`, by key, and `values`. Raises InputError if a heading is in doubt.

    A key may come several times among `values`, as when there is a column for each phase.
    """

    def __init__(self, sheet: Sheet, headings: Headings) -> None:
        self._sheet, self._headings, self._names = sheet, headings, sheet.header.cells
        self._problems: list[str] = []
        self._found: dict[int, tuple[str, str]] = {}
        """The key and unit of each column that has been identified, by position."""
        self.findings: list[Finding] = []
        self._take_chosen()
        self._take_named()
        self._take_unnamed()
        self._check_others()
        self.times = self._time_columns()
        self.values = [
            self._column(k, *found) for k, found in self._found.items() if found[0] not in (IGNORE, *TIME_NAMES)
        ]
        self._check_phases()
        if self._problems:
            raise sheet.table.errors([(sheet.header, problem) for problem in self._problems])
        self._check_strays()

    def _free(self) -> list[tuple[int, str]]:
        return [(index, name) for index, name in enumerate(self._names) if index not in self._found]

    def _quantities(self) -> dict[str, int]:
        return {_QUANTITY.get(key, key): index for index, (key, _) in self._found.items()}

    def _take_chosen(self) -> None:
        for choice in self._headings.choices:
            places, unit = choice.find(self._names)
            if not places and choice.key != IGNORE:
                self._problems.append(
                    f"--column names {quoted(choice.heading)}, which is not among the headings: "
                    f"{listed(map(quoted, filter(None, self._names)), 8)}.{suggestion(choice.heading, self._names)}"
                )
            elif choice.key != IGNORE and (len(places) > 1 or places[0] in self._found):
                self._problems.append(f"--column needs {quoted(choice.heading)} to be one column with one meaning.")
            for index in places:
                own = self._tag_unit(choice.key, self._names[index])
                self._found[index] = choice.key, unit or own

    def _tag_unit(self, key: str, heading: str) -> str:
        if is_price(key) or key in WEATHER:
            unit = (split_unit(heading.lower()) or ("", ""))[1]
            return unit if is_price(key) or heading.endswith((")", "]")) or unit in WEATHER[key] else ""
        own = self._headings.meanings(heading)[1]
        return unit_of_tag(heading) or ("" if own in MEASURED else own)

    def _take_named(self) -> None:
        chosen = self._quantities()
        for index, heading in self._free():
            keys, unit = self._headings.meanings(heading)
            if len(keys) > 1:
                self._problems.append(f"column {quoted(heading)} could be {' or '.join(keys)}. Give the full name.")
                self._found[index] = IGNORE, ""
            elif unit == "a" and not self._is_amps(index):
                self._problems.append(
                    f"column {quoted(heading)} may be one phase, not amps. Name it with --column, and give its unit."
                )
            elif keys and unit not in UNUSED and (quantity := _QUANTITY.get(keys[0], keys[0])) not in chosen:
                if quantity not in TIME_NAMES and (twin := self._quantities().get(quantity)) is not None:
                    self._problems.append(
                        f"columns {quoted(self._names[twin])} and {quoted(heading)} both give {quantity}. "
                        "Choose one with --column."
                    )
                self._found[index] = keys[0], unit

    def _is_amps(self, index: int) -> bool:
        """Return whether the A that ends a heading means amps, and not phase A.

        It does if no heading has a B in its place, and if it is in brackets or the column has values of 10 or more.
        """
        heading = self._names[index].lower()
        if re.sub(r"a(?=\W?$)", "b", heading) in {name.lower() for name in self._names} - {heading}:
            return False
        return not heading.endswith("a") or any(re.match(r"[1-9]\d", cell) for cell in self._sheet.cells(index))

    def _take_unnamed(self) -> None:
        """Identify the remaining columns: times by their cells, and a lone power or current as the load."""
        first = self._sheet.rows[0]
        for index, heading in [*self._free(), *((k, "") for k, found in self._found.items() if found[0] == "step")]:
            stamp = split_timestamp(first.cell(index))
            if (stamp or is_date(first.cell(index))) and not _QUIET.fullmatch(heading):
                key = "time" if stamp and not stamp[0] else "date"
                if key not in self._quantities() or "local" in heading.lower():
                    self._found[index] = key, ""
            elif index == 0 and first.cells[0] and self._names[0] in ("", "Unnamed: 0"):  # The index of pandas and R.
                self._found[0] = "step" if first.cells[0].isdigit() else "date", ""
        if {"load", "head"} & {*map(quantity_of, self._quantities())}:
            return
        vague = {index: unit for index, heading in self._free() if (unit := unnamed_load_unit(heading))}
        powers = {index: unit for index, unit in vague.items() if MEASURED[unit][0] == "kW"} or vague
        if len(powers) == 1:
            self._found |= {index: ("load", unit) for index, unit in powers.items()}
            self.findings += [
                Finding(Code.PROFILE_READ, f"column {quoted(self._names[index])} is read as the load.")
                for index in powers
            ]

    def _check_others(self) -> None:
        others = [name for _, name in self._free() if name and not FLAGS.fullmatch(name) and not _QUIET.fullmatch(name)]
        taken = self._quantities()
        doubts = (
            self._headings.misspelt(name, taken)
            for name in others[: 50 * MAX_PROBLEMS]
            if unit_of_tag(name) not in UNUSED and not self._headings.knows(name)
        )
        self._problems += filter(None, doubts)
        # A measured power that is left unused would let the study run on other loads than the user meant.
        has_load = bool({"load", "head"} & {*map(quantity_of, taken)})
        powers = [name for name in others if unit_of_tag(name) in MEASURED and not has_load]
        if not self._problems and (taken.keys() <= {IGNORE, *TIME_NAMES} or (powers and not self._headings.choices)):
            tag = next(iter(powers or others), "HEADING")[:60]
            self._problems.append(
                f"no column is known to be the load{'' if powers else ', or ' + ', '.join(list(VALUE_NAMES)[1:5])}. "
                f'Name one, as in --column "head={tag}" for the flow at the feeder head, or --column "load={tag}".'
            )
        if others:
            self.findings.append(
                Finding(Code.PROFILE_UNUSED, f"not used: {listed(map(quoted, others))}. See --column.")
            )

    def _time_columns(self) -> dict[str, Column]:
        """Return the time columns by key.

        Of two with the same key, one that is not UTC is preferred, then the first.
        """
        times: dict[str, Column] = {}
        for index, (key, unit) in sorted(
            self._found.items(), key=lambda item: (bool(_UTC.search(self._names[item[0]])), item[0])
        ):
            if key in TIME_NAMES:
                divisor = {"min": 60.0, "minutes": 60.0, "s": 3600.0, "seconds": 3600.0}.get(unit, 1.0)
                first = times.setdefault(key, Column(index, self._names[index], key, divisor if key == "time" else 1.0))
                if first.heading == self._names[index] and self._sheet.cells(index) != self._sheet.cells(first.index):
                    self._problems.append(
                        f"the columns headed {quoted(first.heading)} differ. Export one set of times."
                    )
        return times

    def _column(self, index: int, key: str, unit: str) -> Column:
        heading = self._names[index]
        if is_price(key):
            cents = re.match(r"(c|ct|cents?|¢|p|pence)(/|per|[km]wh)", unit)
            return Column(index, heading, key, (1000.0 if "mwh" in unit else 1.0) * (100.0 if cents else 1.0))
        units, flags, quantity = WEATHER.get(key, MULTIPLIERS), self._flags(index), quantity_of(key)
        if key not in WEATHER:
            unit = unit or self._unit_elsewhere(index, quantity)
            if unit in MEASURED and (quantity in ("load", "head") or MEASURED[unit][0].startswith("kW")):
                return Column(index, heading, key, MEASURED[unit][1], MEASURED[unit][0], flags)
        if quantity == "head" and not unit:
            self._problems.append(f'column {quoted(heading)} needs a unit, as in --column "{key}={heading[:60]} (MW)".')
        elif quantity == "head" or unit not in units:
            known = [
                "kW",
                "MW",
                *["kVA", "MVA", "A"] * (quantity in ("load", "head")),
                *["pu", "%"] * (quantity != "head"),
            ]
            advice = ", ".join(filter(None, units) if key in WEATHER else known)
            self._problems.append(f"the unit of column {quoted(heading)} cannot be used. Use one of: {advice}.")
        return Column(index, heading, key, units.get(unit, 1.0), flags=flags)

    def _unit_elsewhere(self, index: int, key: str) -> str:
        """Return a column's unit from its cells, as in 1.2 MW, or else from the text above the table, or ""."""
        in_cells = (_UNIT_IN_CELL.fullmatch(row.cell(index)) for row in self._sheet.rows[:10])
        if unit := next((unit_of_cell(match[1]) for match in in_cells if match), ""):
            return unit
        heading, kind = self._names[index], {"pvsystem": "pv", "generator": "wind"}.get(key.partition(".")[0])
        if re.search("mult", heading, re.IGNORECASE):
            return ""
        units = sorted(title_units(self._sheet.titles, kind or _QUANTITY.get(key, key.partition(".")[0])))
        if len({MEASURED[unit] for unit in units}) > 1:
            both = " and ".join(map(_spelled, units))
            self._problems.append(f"the title names both {both}. Put the unit of {quoted(heading)} in its heading.")
        elif units:
            self.findings.append(
                Finding(
                    Code.PROFILE_READ, f"column {quoted(heading)} is read in {_spelled(units[0])}, as the title says."
                )
            )
        elif key in ("load", "head") and heading.lower().endswith(".a") and self._is_amps(index):
            self.findings.append(Finding(Code.PROFILE_READ, f"column {quoted(heading)} is read in amps."))
            return "a"
        return next(iter(units), "")

    def _flags(self, index: int) -> int | None:
        """Return the position of a column's quality flags, if it has any.

        They are the flags just to its right, or else the table's only flags if all values lie on one side of them.
        """
        flags = [k for k, name in self._free() if FLAGS.fullmatch(name)]
        if index + 1 in flags:
            return index + 1
        sides = {k < flags[0] for k, (key, _) in self._found.items() if flags and key not in (IGNORE, *TIME_NAMES)}
        return flags[0] if len(flags) == len(sides) == 1 else None

    def _check_phases(self) -> None:
        firsts: dict[str, Column] = {}
        for column in self.values:
            first = firsts.setdefault(quantity := _QUANTITY.get(column.key, column.key), column)
            alike = column.unit and (first.key, first.unit) == (column.key, column.unit)
            if first is not column and not self._problems:
                both = f"columns {quoted(first.heading)} and {quoted(column.heading)}"
                if not alike:
                    self._problems.append(f"{both} both give {quantity}. Only measurements in one unit can be joined.")
                how = "averaged, as phases" if column.unit == "A" else "added"
                self.findings.append(Finding(Code.PROFILE_READ, f"{both} are {how}."))

    def _check_strays(self) -> None:
        unnamed = [index for index, name in self._free() if not name]
        for row in self._sheet.rows:
            # Words may be flags, but digits may be the decimals of the cell before.
            if stray := next(filter(str.isdigit, [*map(row.cell, unnamed), *row.cells[len(self._names) :]]), None):
                raise self._sheet.table.error(
                    row,
                    f"{quoted(stray)} is in a column with no heading. "
                    "With decimal commas, separate the columns with semicolons.",
                )


def _spelled(unit: str) -> str:
    return unit if len(unit) > 3 or unit == "amp" else unit.upper().replace("K", "k").replace("H", "h")
