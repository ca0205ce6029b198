"""Reads the present properties of a circuit's elements, as text that an Edit command accepts."""

import math
import re
from typing import Any

from .caller import names_in

Properties = dict[str, dict[str, str]]
"""The values of properties, by element and then by property name in lower case."""

_NEVER = "like enabled spectrum faultrate pctperm repair debugtrace eventlog usermodel userdata"
_WINDINGS = "wdg bus conn kv kva tap %r rneut xneut rdcohms rdc wdgcurrents xfmrcode"
# The classes that shape a power flow, each with the properties that are results, that repeat others, that depend on
# the active winding, or that the engine reads from unset memory.
_LEFT_OUT = {
    "Vsource": "z1 z0 z2 puz1 puz0 puz2 isc3 isc1",
    "Isource": "",
    "Line": "linecode geometry spacing wires cncables tscables b1 b0 ratings seasons switch linetype",
    "Transformer": _WINDINGS,
    "AutoTrans": _WINDINGS,
    "Capacitor": "cmatrix cuf",
    "Reactor": "rmatrix xmatrix z z1 z2 z0 lmh",
    "Load": "kva xfkva allocationfactor kwh kwhdays cfactor %mean %stddev puxharm xrharm %seriesrl relweight numcust",
    "Generator": "pf shaftmodel shaftdata",
    "PVSystem": "",
    "Storage": "kw %stored dynadll dynadata",
    "RegControl": "tapnum reset",
    "CapControl": "reset",
}
_MATRICES = ("rmatrix", "xmatrix", "cmatrix")
_POSITIVE_SEQUENCE, _ZERO_SEQUENCE = ("r1", "x1", "c1"), ("r0", "x0", "c0")
_WORDS = re.compile(r"[^\s,|\[\]()]+")


def read_properties(dss: Any) -> Properties:
    """Return the properties that shape a power flow, for every element of the classes in `_LEFT_OUT`."""
    circuit, found = dss.ActiveCircuit, Properties()
    element = circuit.ActiveCktElement
    for kind, more in _LEFT_OUT.items():
        left_out, wanted = {*_NEVER.split(), *more.split()}, list[str]()
        for name in names_in(dss, kind):
            circuit.SetActiveElement(name)
            wanted = wanted or [p for p in map(str.lower, element.AllPropertyNames) if p not in left_out]
            derived = _derived_impedances(element) if kind == "Line" else ()
            found[name] = {p: element.Properties(p).Val for p in wanted if p not in derived}
    return found


def _derived_impedances(line: Any) -> tuple[str, ...]:
    """Return the impedance properties that a line derives from others, which are out of date until it is solved."""
    if line.Properties("geometry").Val or line.Properties("spacing").Val:
        return (*_MATRICES, *_POSITIVE_SEQUENCE, *_ZERO_SEQUENCE)
    if line.Properties("r1").Val == "----":
        return (*_POSITIVE_SEQUENCE, *_ZERO_SEQUENCE)
    return (*_MATRICES, *(_ZERO_SEQUENCE if line.NumPhases == 1 else ()))


def same_value(a: str, b: str) -> bool:
    """Return whether two property values are the same, apart from case, brackets and rounding."""
    if a == b:
        return True
    ours, theirs = _WORDS.findall(a.lower()), _WORDS.findall(b.lower())
    try:
        return len(ours) == len(theirs) and all(
            x == y or math.isclose(float(x), float(y), rel_tol=1e-9, abs_tol=1e-12)
            for x, y in zip(ours, theirs, strict=True)
        )
    except ValueError:
        return False
