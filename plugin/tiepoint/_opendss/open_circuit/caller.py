"""Gives access to the engine that the caller's own script has open, and restores its active objects afterwards."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from dss import DSSException

from ..._records.errors import EngineError, InputError
from ..._records.wording import listed
from ..reading.der_controls import read_der_controls
from ..reading.elements import Elements
from ..solving.commands import quoted
from ..solving.handover import hand_over

_LISTS = """
    CapControls Capacitors Fuses Generators ISources Lines LoadShapes Loads Meters Monitors PVSystems Reactors Reclosers
    RegControls Relays Sensors Storages SwtControls Transformers Vsources XYCurves
"""
"""The engine's collections. Each has its own cursor, on which a loop in the caller's script may depend."""


@contextmanager
def visiting(engine: Any) -> Iterator[Any]:
    """Yield the caller's engine as a DSS-Python object, and restore its active element, class and cursors after.

    `engine` may come from OpenDSSDirect.py or DSS-Python. Raises InputError if it has no circuit open.
    """
    engine = getattr(engine, "DSS", engine)  # the `dss` module
    dss = engine.to_dss_python() if hasattr(engine, "to_dss_python") else engine
    if not hasattr(getattr(dss, "ActiveCircuit", None), "Save"):
        raise InputError(f"Expected an OpenDSSDirect.py or DSS-Python engine, not {type(engine).__name__}.")
    if not dss.NumCircuits:
        raise InputError("The engine has no circuit open. Compile the feeder first.")
    circuit, element = dss.ActiveCircuit, ""
    with suppress(DSSException):
        element = circuit.ActiveCktElement.Name
    kind, selected = dss.ActiveClass.ActiveClassName, circuit.ActiveDSSElement.Name
    cursors = [(items, items.idx) for items in (getattr(circuit, name) for name in _LISTS.split())]
    try:
        yield dss
    except DSSException as error:
        raise EngineError(f"The open circuit's engine reports: {error}") from None
    finally:
        for items, index in cursors:
            if index > 0 and items.idx != index:
                items.idx = index
        if element:
            circuit.SetActiveElement(element)
        if selected and selected != element:  # a shape or a line code, say, which is no circuit element
            selected_kind, _, name = selected.partition(".")
            dss.SetActiveClass(selected_kind)
            dss.ActiveClass.Name = name
        if kind:
            dss.SetActiveClass(kind)


def names_in(dss: Any, kind: str) -> list[str]:
    """Return the full names of all the objects of a class, including disabled ones."""
    dss.SetActiveClass(kind)
    return [f"{kind}.{name}" for name in dss.ActiveClass.AllNames] if dss.ActiveClass.Count else []


def give_orders(
    engine: Any,
    orders: Sequence[str],
    *,
    lines: dict[str, list[str]],
    units: Sequence[str],
    inverters: Sequence[str],
    in_service: Mapping[str, bool],
) -> None:
    """Send the commands in `orders` to the caller's engine, after disabling the controls that would undo them.

    `lines` maps each switched line to the buses that it must be joined to, if it is drawn as a stub. `in_service` says
    which sources and units to enable and which to disable. `inverters` names the PV units and batteries that have
    orders, which are taken away from their controls. If the circuit lacks an element of `lines`, `units` or
    `in_service`, InputError is raised and nothing is changed.
    """
    with visiting(engine) as dss:
        circuit = dss.ActiveCircuit
        element = circuit.ActiveCktElement
        # OpenDSS ignores an order for an element that it does not have.
        if missing := [name for name in (*lines, *units, *in_service) if circuit.SetActiveElement(name) < 0]:
            raise InputError(f"The plan sets {listed(missing)}, which the engine's circuit '{circuit.Name}' lacks.")
        for name in names_in(dss, "SwtControl"):
            circuit.SetActiveElement(name)
            if element.Enabled and _switched_line(element) in lines:
                element.Enabled = False
        first = hand_over(list(read_der_controls(Elements(dss))), inverters) if inverters else []
        for name, buses in lines.items():
            circuit.SetActiveElement(name)
            # These edits are made only where needed, since either makes the engine renumber its nodes.
            if buses and list(element.BusNames) != buses:
                first.append(f"Edit {quoted(name)} bus1={quoted(buses[0])} bus2={quoted(buses[1])}")
            if not element.Enabled:
                first.append(f"Edit {quoted(name)} enabled=yes")
        returns = False
        for name, wanted in in_service.items():
            circuit.SetActiveElement(name)
            if element.Enabled != wanted:
                first.append(f"Edit {quoted(name)} enabled={'yes' if wanted else 'no'}")
                returns |= wanted
        # Init keeps a re-enabled unit from starting at the 0 V that its bus had, by which it would divide.
        for command in (*first, *orders, *["Init"] * returns):
            dss.Text.Command = command


def _switched_line(control: Any) -> str:
    kind, _, name = control.Properties("switchedobj").Val.partition(".")
    return f"{kind.capitalize()}.{name.lower()}"
