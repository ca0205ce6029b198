"""Asks the engine which properties of each OpenDSS class name a bus or another object."""

import json
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from ..staging.vocabulary import Names

BUS = "bus"
"""Stands in for a class where a property names a bus."""


class Reference(NamedTuple):
    """A property that names objects of one of these classes, or a list of them."""

    kinds: tuple[str, ...]
    many: bool


class ObjectClass(NamedTuple):
    """One OpenDSS class: its properties, and those of them that name a bus or another object."""

    properties: "Names"
    references: dict[str, Reference]
    is_element: bool
    """False for a definition that elements refer to, such as a line code or a shape."""
    built_in: tuple[str, ...]
    """The definitions that the engine has before any script runs."""


Schema = dict[str, ObjectClass]
"""The description of each OpenDSS class, by its name in lower case."""

_UNTYPED = {
    "bus": Reference((BUS,), False),
    "vbus": Reference((BUS,), False),
    "monbus": Reference((BUS,), True),
    "derlist": Reference(("pvsystem", "storage"), True),
    "pvsystemlist": Reference(("pvsystem",), True),
    "elementlist": Reference(("storage",), True),
    "storagelist": Reference(("storage",), True),
    "genlist": Reference(("generator",), True),
    "upfclist": Reference(("upfc",), True),
    "localcontrollist": Reference(("espvlcontrol",), True),
    "zonelist": Reference(("line",), True),
}
"""The references that the engine declares as plain text."""


def read_schema(dss: Any) -> Schema:
    """Return the classes of an engine that has no circuit yet. This runs in the engine's process."""
    from ..staging.vocabulary import Names  # imported late, since a study of one master never needs it

    api = dss._api_util
    declared = json.loads(api.ffi.string(api.lib_unpatched.DSS_ExtractSchema(api.ctx, False)))
    dss.Text.Command = "New Circuit.empty"
    schema = {}
    for entry in declared["classes"]:
        kind, is_element = entry["name"].lower(), "CktElement" in entry["parents"]
        found = {p["name"].lower(): _reference(kind, p) for p in entry["properties"]}
        dss.SetActiveClass(kind)
        built_in = tuple(dss.ActiveClass.AllNames) if dss.ActiveClass.Count and not is_element else ()
        references = {name: reference for name, reference in found.items() if reference}
        schema[kind] = ObjectClass(Names(" ".join(found)), references, is_element, built_in)
    return schema


def _reference(kind: str, declared: dict[str, Any]) -> Reference | None:
    form = declared["type"]
    if form == "MakeLike":
        return Reference((kind,), False)
    if form.startswith("Bus"):
        return Reference((BUS,), form.startswith("Buses"))
    if form.startswith("DSSObjectReference"):
        return Reference(tuple(declared["params"][1].lower().strip("()").split("|")), form.endswith("Array"))
    return _UNTYPED.get(declared["name"].lower()) if form in ("String", "StringList") else None
