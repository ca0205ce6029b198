"""Finds the device of the model that each row of a state or a log of events means."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ..._inputs.state import Listing
from ..._inputs.table import Row, quoted
from ..._records.codes import Code
from ..._records.errors import InputError, suggestion
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.state import DeviceState
from ..._records.wording import counted, listed

_BY_COLUMN = {"soc_pct": ("Storage",), "position": ("Transformer", "AutoTrans", "Capacitor"), "value": ("Storage",)}
"""The classes that a bare name means first, in a row that has a value in this column. Otherwise it means a line."""


class DeviceNames:
    """The names by which a control room may know each device: its own, with or without the class, or its control's."""

    def __init__(self, feeder: Feeder) -> None:
        self._area = feeder.area
        devices = {branch.name: branch.name for branch in feeder.branches}
        devices |= {unit.name: unit.name for unit in (*feeder.inverters, *feeder.generators)}
        controls = feeder.switched_by | {c.name: c.capacitor for c in feeder.capacitor_controls}
        controls |= {control: r.transformer for r in feeder.regulators for control in r.controls}
        self._own, self._of_control = self._spelled(devices), self._spelled(controls)

    def _spelled(self, devices: dict[str, str]) -> dict[str, list[str]]:
        spelled = defaultdict(list)
        for name, device in devices.items():
            full = self._area.spellings(name) if self._area else (name.lower(),)
            for spelling in {*full, *(text.partition(".")[2] for text in full)}:
                spelled[spelling].append(device)
        return spelled

    def meant_by(self, name: str, kinds: tuple[str, ...]) -> list[str]:
        """Return the devices that a name may mean. Those of the classes `kinds` leave no room for others."""
        written = self._area.with_prefixes(name) if self._area else name.lower()
        own, of_control = self._own.get(written, []), self._of_control.get(written, [])
        fitting = [device for device in own or of_control if device.partition(".")[0] in kinds]
        return list(dict.fromkeys(fitting or own or of_control))

    def hint(self, name: str) -> str:
        return suggestion(name, self._own)


class Matched(NamedTuple):
    """The rows of a table that name a device of the model, each with its full name, and a finding on the others."""

    rows: list[tuple[Row, str]]
    findings: list[Finding]


def match_rows(feeder: Feeder, listing: Listing) -> Matched:
    """Match a table to a feeder. Raises InputError if a name is ambiguous, or if no row names a device of it."""
    names, path = DeviceNames(feeder), listing.table.path
    rows, unknown, problems = [], [], []
    for row in listing.rows:
        name = listing.cell(row, "device")
        filled = (kinds for column, kinds in _BY_COLUMN.items() if listing.cell(row, column)[-1:].isdigit())
        devices = names.meant_by(name, next(filled, ("Line",)))
        if len(devices) > 1:
            problems.append((row, f"{quoted(name)} could be {listed(devices, 3)}. Write the one that is meant."))
        elif devices:
            rows.append((row, devices[0]))
        else:
            unknown.append(name)
    if problems:
        raise listing.table.errors(problems)
    if unknown and not rows:
        raise InputError(f"{path} names no device of the feeder: {listed(unknown, 3)}.{names.hint(unknown[0])}")
    if not unknown:
        return Matched(rows, [])
    text = f"{path.name}: left out, for naming no device of the model: {counted(len(unknown), 'row')}"
    return Matched(rows, [Finding(Code.STATE_UNUSED, f"{text} ({listed(unknown, 3)}).", unlisted=tuple(unknown))])


def device_states(feeder: Feeder, listing: Listing) -> tuple[dict[str, DeviceState], list[Finding]]:
    """Return the state of each device that a table names, by its full name. Raises InputError for rows at fault."""
    matched = match_rows(feeder, listing)
    states: dict[str, DeviceState] = {}
    problems: list[tuple[Row, str]] = []
    for row, device in matched.rows:
        try:
            state = _fitted(feeder, listing.state_of(row)._replace(device=device))
        except ValueError as error:
            problems.append((row, f"{device}: {error}"))
            continue
        earlier = states.get(device, DeviceState(device))
        problems += [(row, f"{device} is listed twice, with another {what}.") for what in _conflicts(earlier, state)]
        states[device] = state.over(earlier)._replace(tag=earlier.tag or state.tag)
    if problems:
        raise listing.table.errors(problems)
    return states, matched.findings


def _conflicts(one: DeviceState, other: DeviceState) -> Iterator[str]:
    for field, what in (("closed", "state"), ("soc_pct", "charge"), ("position", "position")):
        if len({getattr(one, field), getattr(other, field)} - {None}) > 1:
            yield what


def _fitted(feeder: Feeder, state: DeviceState) -> DeviceState:
    """Return the state as its kind of device takes it. Raises ValueError if the device cannot be in it."""
    kind = state.device.partition(".")[0]
    if state.soc_pct is not None and kind != "Storage":
        raise ValueError("only a battery has a charge.")
    steps = capacitor_steps(feeder).get(state.device, ()) if kind == "Capacitor" else ()
    if steps and state.closed is not None:  # a bank has a position only, so that a later one replaces it
        steps_on = state.position or sum(steps) or len(steps)
        state = state._replace(closed=None, position=steps_on * state.closed)
    if state.position is None:
        return state
    if kind == "Line" and state.position in (0, 1):
        return state._replace(closed=bool(state.position) if state.closed is None else state.closed, position=None)
    if kind == "Capacitor":
        lowest, highest = 0, len(steps)
    elif regulator := next((r for r in feeder.regulators if r.transformer == state.device), None):
        highest = len(regulator.positions_pu) // 2
        lowest = -highest
    else:
        raise ValueError("only a regulator or a capacitor has a position.")
    if not lowest <= state.position <= highest:
        raise ValueError(f"it has the positions {lowest} to {highest}, and not {state.position}.")
    return state


def capacitor_steps(feeder: Feeder) -> dict[str, tuple[int, ...]]:
    """Return the steps of every shunt capacitor as the model leaves them, by its name."""
    switched = zip(feeder.switched_capacitors, feeder.loaded_state.capacitor_steps, strict=True)
    return dict(switched) | feeder.fixed_capacitors
