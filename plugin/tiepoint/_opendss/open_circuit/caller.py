"""The engine that the caller's own script has open, behind one interface and left as it was found."""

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
"""Each has a cursor of its own, on which a loop in the caller's script may depend."""


@contextmanager
def visiting(engine: Any) -> Iterator[Any]:
    """The engine as DSS-Python, whichever package or object it came as. What was active in it is active again after."""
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
    """Full names, disabled elements included."""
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
    """Send `orders` so that they hold. `lines` has each switched line with the buses that a stub must be joined to.

    `in_service` says which sources and units to enable and which to disable. Nothing is changed if one of those, or of
    `lines` or `units`, is missing. `inverters` names the PV units and batteries that have orders, which are
    taken away from their controls.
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
            # Only where needed, since either edit makes the engine number its nodes anew.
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
        # A unit that comes back must not start from the 0 V that its bus had: it would divide by that.
        for command in (*first, *orders, *["Init"] * returns):
            dss.Text.Command = command


def _switched_line(control: Any) -> str:
    kind, _, name = control.Properties("switchedobj").Val.partition(".")
    return f"{kind.capitalize()}.{name.lower()}"
