"""Renders one day's plan as a switching sheet, to print, carry out and sign."""

import re
from collections.abc import Iterable
from datetime import timedelta
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from ..._records.codes import Code
from ..._records.log import AWAITS_RELEASE, NOT_SOLVED, SOURCE_ANGLE_WARNING
from ..._records.tables import rows_of
from ..._records.wording import counted, listed, position_phrase
from ..reader import Result
from ..schema import SETPOINTS
from . import about, grids, wording
from .briefing import Briefing, briefing
from .excerpt import Excerpt, read_excerpt
from .figures import SETPOINT_UNITS, Grid, fixed
from .templates import asset, fill
from .way_back import Move, retraced, way_back

_COLUMNS_ACROSS = 7
_MOST_COLUMNS = 28
_MOST_OPEN = 60
_READINGS = (
    "Readings are from OpenDSS. Volts are to ground and amps are through the device; the lowest voltage and the "
    "highest loading are the whole feeder's."
)
_UNSOLVED = "It goes back through the plan's own states, but was not solved in OpenDSS and has no readings."


class Line(NamedTuple):
    """One numbered step of a switching sheet."""

    number: str
    time: str
    action: str
    device: str
    location: list[str]
    readings: list[str]
    flag: str
    warning: str


class Part(NamedTuple):
    """A titled group of steps on a switching sheet, such as the return to normal."""

    title: str
    lead: str
    lines: list[Line]


def render_sheet(result: Result, day: int | None = None) -> str:
    """Return the switching sheet of one day as HTML. Of several days it is the first, unless `day` names another."""
    excerpt = read_excerpt(result, day, first_by_default=True)
    order = [row for row in rows_of(excerpt.tables["switching_order"]) if row["step"] < excerpt.steps.stop]
    brief = briefing(excerpt)
    writer = _Writer(excerpt)
    blocks, releases = _regulator_blocks(excerpt)
    lines = blocks + writer.lines(row for row in excerpt.operations if row["step"] in excerpt.steps)
    setpoints, left_out = _setpoints(excerpt)
    return fill(
        "sheet.html",
        excerpt=excerpt,
        reference=re.sub(r"\W", "", excerpt.provenance["fingerprint"])[:8] + f"-{excerpt.day}" * (excerpt.days > 1),
        date=excerpt.date and excerpt.date + timedelta(excerpt.day - int(excerpt.tables["days"]["day"][0])),
        brief=brief,
        facts=_facts(excerpt, brief),
        checks=[
            grid
            for grid in (
                _state(excerpt),
                grids.feeders(excerpt),
                grids.protection(excerpt),
                grids.transfers(excerpt),
                _unsupplied(excerpt),
            )
            if grid.rows
        ],
        protection_note=grids.protection_note(excerpt),
        operations=Part("Operations", " ".join([_READINGS, *_hour_notes(excerpt)]), lines),
        peak=_peak_verdict(excerpt),
        returns=_returns(excerpt, writer, order, releases),
        device_orders=grids.device_orders(excerpt),
        pt_note=grids.PT_NOTE,
        setpoints=setpoints,
        left_out=left_out,
        style=asset("sheet.css"),
    )


def _open_before(excerpt: Excerpt) -> str:
    """Return the lines that are open as the day begins. Those that the plan may not move are said to be so."""
    switches, branches = excerpt.tables["switches"], excerpt.tables["branches"]
    fixed_open = branches["name"][~branches["closed_as_is"] & (branches["switch"] < 0)]
    held = [name for name in fixed_open if name.startswith("Line.")]
    movable = listed(switches["name"][~excerpt.closed_before], _MOST_OPEN) or "No switch that the plan may move"
    return f"{movable}. Open, and not to be moved: {listed(held, _MOST_OPEN)}." if held else movable


def _facts(excerpt: Excerpt, brief: Briefing) -> list[tuple[str, str]]:
    said = dict(about.provenance_rows(excerpt))
    series = excerpt.baseline.series
    limits = wording.limits(excerpt)
    conditions = wording.conditions(excerpt)
    if excerpt.daily:
        peak = int(np.nan_to_num(series["load_kw"]).argmax())
        conditions.append(
            f"Day {excerpt.day}: load peaks at {series['load_kw'][peak]:,.0f} kW at {excerpt.clock(peak)}."
        )
        conditions += [finding.text for finding in excerpt.findings() if finding.code is Code.LOAD_SHAPES]
    return [
        ("Feeder", f"{excerpt.circuit} · {about.subtitle(excerpt)}"),
        ("Study", f"{said['Study']}; run {said['Run'].partition(';')[0]}"),
        ("Conditions", " ".join(conditions)),
        ("Open before", _open_before(excerpt)),
        (
            "Effect",
            " ".join(wording.energy_sentences(excerpt) + wording.prerequisites(excerpt) + wording.moved(excerpt)),
        ),
        ("Money", " ".join(brief.worth)),
        ("Supply", " ".join(wording.reliability(excerpt))),
        ("Limits", " ".join([f"{limits.value} ({limits.note}).", *wording.worst_off(excerpt)])),
    ]


class PeakVerdict(NamedTuple):
    text: str
    holds: bool


def _made_once(excerpt: Excerpt) -> str:
    """Name the operations with which the study begins, such as "operations 1 to 4"; empty on a later day's sheet."""
    count = int((excerpt.tables["switching_order"]["step"] == 0).sum()) if 0 in excerpt.steps else 0
    return f"operations 1 to {count}" if count > 1 else "operation 1" * count


def _hour_notes(excerpt: Excerpt) -> list[str]:
    if not (excerpt.switch_time and (operations := _made_once(excerpt))):
        return []
    return [
        f"Carry out {operations} once, at {excerpt.switch_time} before the plan's day. The readings are for that hour."
    ]


def _peak_verdict(excerpt: Excerpt) -> PeakVerdict | None:
    """Say whether the operations that are made once could also be carried out at the day's peak load."""
    if not ((rows := rows_of(excerpt.tables.get("peak_order"))) and (operations := _made_once(excerpt))):
        return None
    whose = "this day's" if excerpt.days > 1 else "the"
    peak = f"{whose} peak ({excerpt.clock(rows[0]['step'])})"
    if flagged := [row for row in rows if row["flag"] not in ("", NOT_SOLVED)]:
        first, more = flagged[0], f" It has {counted(len(flagged), 'flagged step')} in all." * (len(flagged) > 1)
        text = f"The order of {operations} does not hold at {peak}. After operation {first['number']}: {first['flag']}."
        return PeakVerdict(text + more, False)
    if any(row["flag"] for row in rows):
        return PeakVerdict(f"Whether the order holds at {peak} was {NOT_SOLVED}.", False)
    lowest_pu, loading_pct = min(row["v_min_pu"] for row in rows), max(row["max_loading_pct"] for row in rows)
    readings = f"lowest {lowest_pu:.3f} pu, loading {loading_pct:.0f}\xa0%"
    return PeakVerdict(f"The order of {operations} also holds at {peak}: {readings}.", True)


class _Writer:
    """Turns rows of a switching order into the lines of a sheet, with each switch's location and readings."""

    def __init__(self, excerpt: Excerpt) -> None:
        self._excerpt, tables = excerpt, excerpt.tables
        self._switch = {name: s for s, name in enumerate(tables["switches"]["name"])}
        self._bus = {name: b for b, name in enumerate(tables["buses"]["name"])}
        self._base_v = np.zeros(len(self._bus))
        np.maximum.at(self._base_v, tables["nodes"]["bus"], 1e3 * tables["nodes"]["base_kv"])

    def lines(self, rows: Iterable[dict[str, Any]], prefix: str = "") -> list[Line]:
        """Return a line for each operation. With a `prefix` they are numbered anew, so that no two share a number."""
        excerpt, lines = self._excerpt, []
        for k, row in enumerate(rows, 1):
            time = excerpt.clock(row["step"] - excerpt.steps.start) if excerpt.daily and "step" in row else ""
            if not prefix and row["step"] == 0:
                time = excerpt.switch_time or time
            sources = row.get("joins_sources")
            warning = f"Parallels {sources}. {SOURCE_ANGLE_WARNING}" if sources else ""
            location, base_v = self._location(row["switch"])
            number, action = f"{prefix}{k}" if prefix else str(row["number"]), row["action"].upper()
            lines.append(
                Line(
                    number, time, action, row["switch"], location, _readings(row, base_v), row.get("flag", ""), warning
                )
            )
        return lines

    def _location(self, name: str) -> tuple[list[str], float]:
        """Return the phrases that locate a switch, and the base voltage there in volts to ground."""
        tables = self._excerpt.tables
        if (s := self._switch.get(name)) is None:
            return [], np.nan
        ends = [tables["switches"][end][s] for end in ("from_bus", "to_bus")]
        buses = [self._bus[end] for end in ends if end in self._bus]
        places = [(tables["buses"]["x"][b], tables["buses"]["y"][b]) for b in buses]
        location = [f"Bus {ends[0]} to {ends[1]}"]
        if "feeder" in tables["switches"] and (feeder := tables["switches"]["feeder"][s]):
            location.insert(0, f"Feeder {feeder}")
        location += [f"At {x:.8g}, {y:.8g}" for x, y in places if isfinite(x + y) and (x or y)][:1]
        if poles := [line for line in tables["branches"]["name"][tables["branches"]["switch"] == s] if line != name]:
            location.append(f"With {', '.join(poles)}")
        return location, self._base_v[buses].max(initial=0.0)


def _readings(row: dict[str, Any], base_v: float) -> list[str]:
    if row["action"] == "reclose":
        return ["If the fault has tripped it. The readings are with it closed."]
    if "v_min_pu" not in row or NOT_SOLVED in row["flag"] or row["flag"] == AWAITS_RELEASE:
        return []
    readings = []
    if isfinite(row["across_pu"]):
        readings.append(f"Before: sides differ by {row['across_pu'] * base_v:,.0f} V and {row['across_deg']:.1f}°")
    through = f"{row['loop_amps']:,.0f} A; " if isfinite(row["loop_amps"]) else ""
    if not row["v_min_pu"] > 0 or "did not converge" in row["flag"]:
        return [*readings, "After: no readings, since OpenDSS has no solution"]
    return [*readings, f"After: {through}lowest {row['v_min_pu']:.3f} pu, loading {row['max_loading_pct']:.0f}\xa0%"]


def _regulator_blocks(excerpt: Excerpt) -> tuple[list[Line], list[Line]]:
    """Return the lines for controls that are blocked in an outage: before the day's switching, and after a return."""
    rows = rows_of(excerpt.tables.get("blocked_devices"))
    today, yesterday = (
        {row["device"]: row["position"] for row in rows if row["day"] == day} for day in (excerpt.day, excerpt.day - 1)
    )
    before = [
        ("BLOCK", name, f"On manual, {position_phrase(name, at)}")
        for name, at in today.items()
        if name not in yesterday
    ]
    after = [("RELEASE", name, "Back on automatic") for name in yesterday | today]
    if not any(row["step"] == excerpt.steps.start for row in rows_of(excerpt.tables.get("return_order"))):
        before += [line for line in after if line[1] not in today]  # the day's restoration needs no block on it
        after = [line for line in after if line[1] in today]
    steps = enumerate([*before, *after], 1)
    lines = [Line(f"B{k}", "", action, name, [how], [], "", "") for k, (action, name, how) in steps]
    return lines[: len(before)], lines[len(before) :]


def _returns(excerpt: Excerpt, writer: _Writer, order: list[dict[str, Any]], releases: list[Line]) -> list[Part]:
    """Return the parts that lead back to normal. `order` holds every operation up to the end of the sheet's day.

    `releases` put regulators back on automatic after an outage's return.
    """
    returning, undoing = (
        [row for row in rows_of(excerpt.tables.get(name)) if row["step"] in excerpt.steps]
        for name in ("return_order", "undo_order")
    )

    # Closing the last phases of a partly open switch is not undone: opening them all would cut its load off.
    closed = dict(zip(*(excerpt.tables["switches"][name] for name in ("name", "closed_as_is")), strict=True))
    first_rows = {row["switch"]: row for row in reversed(order)}.values()
    finishing = {row["number"] for row in first_rows if row["action"] == "close" and closed.get(row["switch"])}

    def moves(rows: Iterable[dict[str, Any]]) -> list[Move]:
        return [Move(row["action"], row["switch"]) for row in rows if row["number"] not in finishing]

    def part(title: str, lead: str, way: list[Move], prefix: str) -> list[Part]:
        """Return a part with the stored order, in a list that is empty if there are no operations.

        Results of earlier releases store no such order, so they get `way`, with no readings.
        """
        if "undo_order" in excerpt.tables:
            rows = returning if prefix == "R" else undoing
            if rows and excerpt.daily:
                lead += f" The readings are for the load at {excerpt.clock(rows[0]['step'] - excerpt.steps.start)}."
            return [Part(title, lead, [line._replace(time="") for line in writer.lines(rows, prefix)])] * bool(rows)
        return [Part(title, f"{lead} {_UNSOLVED}", writer.lines(map(Move._asdict, way), prefix))] * bool(way)

    released = "Only once the work is finished and the section is released."
    outage, last = excerpt.options.get("outage"), excerpt.day == excerpt.tables["days"]["day"][-1]
    if outage and returning:
        lines = writer.lines(returning, "R")
        is_due = [bool(excerpt.returns_at(row["step"])) and row["flag"] != AWAITS_RELEASE for row in returning]
        lines = [line if due else line._replace(time="") for line, due in zip(lines, is_due, strict=True)]
        if not any(is_due):
            released += " The readings are for the day's last step." * excerpt.daily
        return [Part("Return to normal", released, lines + releases)]
    if outage and "return_order" in excerpt.tables:
        return [Part("Return to normal", "None on this sheet.", [])]
    if not last:
        note = Part("Return to normal", f"None today. The sheet of day {excerpt.day + 1} goes on from here.", [])
        undo = [] if outage else way_back(moves(order))
        return [note, *part("To undo the plan", "From the state at the end of this day.", undo, "U")]
    if outage:  # a result of format 1, which stored no return
        return part("Return to normal", released, retraced(moves(order)), "R")
    first = [row for row in order if row["step"] <= excerpt.steps.start]
    later = order[len(first) :]
    undo = way_back(moves(first))
    if not later:
        return part("Return to normal", "Only if the new state is not to stay.", undo, "R")
    normal = "the model's normal state" if "state" in excerpt.tables else "the feeder as it was"
    repeat = f"To repeat the day, start at operation {later[0]['number']}."
    returns = part(
        "Return to normal", f"At 24:00, back to the day's first state. {repeat}", way_back(moves(later)), "R"
    )
    returns = returns or [Part("Return to normal", f"The day ends in its first state, so none is needed. {repeat}", [])]
    return returns + part("To undo the plan", f"From the day's first state to {normal}.", undo, "U")


def _state(excerpt: Excerpt) -> Grid:
    """Return the table of the devices that are tagged, or not in their normal state, when the plan starts."""
    rows = [
        [row["device"], row["state"], row["normal"], row["tag"]]
        for row in rows_of(excerpt.tables.get("state"))
        if row["tag"] or row["state"] != row["normal"]
    ]
    return Grid("Tagged or not normal", ["Device", "Now", "Normal", "Tag"], rows, 4)


def _unsupplied(excerpt: Excerpt) -> Grid:
    """Return the table of loads without supply, with a row for each reason, since there may be thousands of loads."""
    reasons = dict[str, list[dict[str, Any]]]()
    for row in {row["load"]: row for row in rows_of(excerpt.tables.get("unsupplied"))}.values():
        reasons.setdefault(row["reason"], []).append(row)
    rows = [
        [
            reason,
            listed((row["load"] for row in own), 12),
            *(fixed(sum(row[key] for row in own), 0) for key in ("customers", "kw")),
        ]
        for reason, own in reasons.items()
    ]
    return Grid("Left without supply", ["Why", "Loads", "Customers", "Nominal kW"], rows, 2)


def _setpoints(excerpt: Excerpt) -> tuple[list[Grid], str]:
    """Return the tables of set-points, and a note on any that are left out.

    Each table is narrow enough for the paper, and for a day has a row wherever a value changes.
    """
    columns = [
        (name, SETPOINT_UNITS[key], values)
        for key, (_, table) in sorted(SETPOINTS.items(), key=lambda item: (item[1][1] != "storage", "kvar" in item[0]))
        for name, values in zip(excerpt.tables[table]["name"], excerpt.setpoints[key].T, strict=True)
        if np.isfinite(values).any()
    ]
    largest = np.argsort([-np.nanmax(np.abs(values)) for _, _, values in columns], kind="stable")[:_MOST_COLUMNS]
    left_out = len(columns) - len(largest)
    note = f"The {counted(left_out, 'smaller set-point')} not shown are in schedule.csv of the CSV export." * bool(
        left_out
    )
    columns = [columns[k] for k in sorted(largest)]
    if not excerpt.daily:
        rows = [[name, f"{fixed(values[0], 1)} {unit}"] for name, unit, values in columns]
        return [Grid("Set-points for the moment", ["Unit", "Set-point"], rows, 1)] * bool(rows), note
    tables = []
    for start in range(0, len(columns), _COLUMNS_ACROSS):
        own = columns[start : start + _COLUMNS_ACROSS]
        digits = [int(np.nanmax(np.abs(values)) < 100) for _, _, values in own]
        cells = [
            [fixed(c[2][step], n) or "own control" for c, n in zip(own, digits, strict=True)]
            for step in range(len(excerpt.steps))
        ]
        rows = [[excerpt.clock(step), *row] for step, row in enumerate(cells) if not step or row != cells[step - 1]]
        title = f"Set-points {start + 1} to {start + len(own)} of {len(columns)}"
        tables.append(
            Grid(
                title if len(own) < len(columns) else "Set-points through the day",
                ["From", *(f"{name}\n{unit}" for name, unit, _ in own)],
                rows,
                1,
            )
        )
    return tables, note
