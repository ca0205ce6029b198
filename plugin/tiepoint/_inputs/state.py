"""Reads the tables that a control room's systems export: the state of each device, and a log of what was operated."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from .._records.errors import InputError
from .._records.profile import FrameText
from .._records.state import DeviceState
from .table import HEADER_ROWS, Row, Table, quoted, read_table, text_table

_HEADINGS = {
    "device": "device devicename deviceid name element equipment equipmentname asset switch switchname point id",
    "state": "state status switchstate devicestate currentstate presentstate action closed isclosed",
    "tag": "tag tags tagged tagtext holdtag permit",
    "soc_pct": "socpct soc socpercent stateofcharge stateofchargepct charge chargepct stored storedpct",
    "position": "position tap tapposition tappos tapnum steps",
    "time": "time timestamp datetime eventtime hour",
    "date": "date",
    "value": "value",
}
"""The headings of each column, with the most telling first."""
_CLOSED = "closed close on 1 1.0 true yes c cl geschlossen ein fermé ferme cerrado fechado fechada chiuso"
_OPEN = "open opened off 0 0.0 false no o op offen aus ouvert abierto aberto aberta aperto"
_STATES = dict.fromkeys(_CLOSED.split(), True) | dict.fromkeys(_OPEN.split(), False)
_BATTERY_STATES = ("charging", "discharging", "idling", "idle")
_EMPTY = ("", "nan", "n/a", "#n/a", "null", "none", "<na>", "-", "--")
_NO_TAG = (*_EMPTY, "no", "n", "false", "0", "0.0", "untagged", "no tag")


class Listing(NamedTuple):
    """A table with a device in each row, and the column that holds each thing."""

    table: Table
    rows: list[Row]
    columns: dict[str, int]

    def cell(self, row: Row, column: str) -> str:
        """Return a row's text in a column, or "" if there is no such column or the cell stands for nothing."""
        text = row.cell(self.columns[column]) if column in self.columns else ""
        return "" if text.lower() in _EMPTY else text

    def state_of(self, row: Row) -> DeviceState:
        """Return what a row says. Raises ValueError, with a sentence for the user, if a cell cannot be read."""
        state = self.cell(row, "state") or ("" if "state" in self.columns else self.cell(row, "value"))
        position = self.cell(row, "position")
        if not state and position[:1].isalpha() and position.lower() in _STATES:  # some head a switch's state so
            state, position = position, ""
        tag = self.cell(row, "tag")
        return DeviceState(
            device=self.cell(row, "device"),
            closed=_is_closed(state),
            tag=("" if tag.lower() in _NO_TAG else tag) if "tag" in self.columns else None,
            soc_pct=self._percentage(self.cell(row, "soc_pct")),
            position=self._position(position),
        )

    def _percentage(self, text: str) -> float | None:
        if not text:
            return None
        value = self.table.number(text.removesuffix("%"))
        if not 0 <= value <= 100:
            raise ValueError(f"a charge of {quoted(text)} is not between 0 and 100 %.")
        return value

    def _position(self, text: str) -> int | None:
        if not text:
            return None
        if text.lower() in ("n", "neutral"):
            return 0
        if dial := re.fullmatch(r"(\d+) ?([RL])|([RL]) ?(\d+)", text.upper()):  # raise and lower, as on the dial
            return int(dial[1] or dial[4]) * (1 if (dial[2] or dial[3]) == "R" else -1)
        value = self.table.number(text)
        if value != round(value):
            raise ValueError(f"the position {quoted(text)} is not a whole number of steps.")
        return round(value)


def read_listing(source: Path | FrameText, *, also_needed: Iterable[str] = ()) -> Listing:
    """Read a table with a column `device` and at least one that says something of it, under any titles."""
    if isinstance(source, FrameText):
        table = text_table(str(source), source.text)
    else:
        table = read_table(source, wanted=lambda cell: "device" in _columns([cell]))
    content = [row for row in table.rows if not row.is_comment]
    for header in content[:HEADER_ROWS]:
        columns = _columns(header.cells)
        if "device" in columns and columns.keys() - {"device", "time", "date"}:
            if lacking := [name for name in also_needed if name not in columns]:
                raise table.error(header, f"there is no column headed {lacking[0]}.")
            rows = [row for row in content if row.number > header.number and row.cells != header.cells]
            return Listing(table, [row for row in rows if row.cell(columns["device"])], columns)
    raise InputError(f"{table.path} needs a heading row with device, and any of state, tag, soc_pct and position.")


def as_text(states: Iterable[DeviceState], name: str) -> FrameText:
    """Return states as a table in memory, which `read_listing` reads back."""
    return FrameText.of_rows([("device", "state", "tag", "soc_pct", "position"), *states], name)


def _columns(cells: Iterable[str]) -> dict[str, int]:
    """Return the position of each known column in a heading row."""
    bare = (re.sub(r"[(\[].*[)\]]", "", cell.lower()) for cell in cells)
    places: Mapping[str, int] = {re.sub(r"[\W_]", "", heading): k for k, heading in reversed(list(enumerate(bare)))}
    found = {}
    for column, headings in _HEADINGS.items():
        if known := [heading for heading in headings.split() if heading in places]:
            found[column] = places[known[0]]
    return found


def _is_closed(text: str) -> bool | None:
    word = text.lower()
    if not word or word in _BATTERY_STATES:
        return None
    if word not in _STATES:
        raise ValueError(f"{quoted(text)} is neither open nor closed. Write open, closed, 0 or 1.")
    return _STATES[word]
