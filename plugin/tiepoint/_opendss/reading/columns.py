"""Reads a property of many elements in one call. Runs in the engine's process.

DSS-Python wraps the engine element by element, which on a large feeder takes as long as loading it. These are the
engine's batch functions, from the same library.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._records.arrays import Ints

_PD_ELEMENTS = -4
"""The number of the engine's list of branches. Its header file says -3, which is another list."""


class Batch:
    """A list of circuit elements whose properties can be read in one call. It is valid until the circuit is cleared."""

    def __init__(self, dss: Any, pointers: Sequence[Any]) -> None:
        self._dss, self._api = dss, dss._api_util
        self._lib, self._ffi = self._api.lib_unpatched, self._api.ffi
        self.pointers = pointers
        self._array = self._ffi.new("void*[]", pointers)

    @staticmethod
    def of_class(dss: Any, kind: str) -> "Batch":
        return Batch._listed(dss, dss.SetActiveClass(kind))

    @staticmethod
    def of_branches(dss: Any) -> "Batch":
        """Return all branches, disabled ones included, in the order of the engine's list of currents."""
        return Batch._listed(dss, _PD_ELEMENTS)

    @staticmethod
    def _listed(dss: Any, number: int) -> "Batch":
        api = dss._api_util
        count = api.lib_unpatched.Obj_GetCount(api.ctx, number)
        return Batch(dss, api.ffi.unpack(api.lib_unpatched.Obj_GetListPointer(api.ctx, number), count) if count else [])

    def __len__(self) -> int:
        return len(self.pointers)

    def at(self, positions: Sequence[int]) -> "Batch":
        return Batch(self._dss, [self.pointers[k] for k in positions])

    def enabled(self) -> "Batch":
        return self.at([k for k, on in enumerate(self.integers("enabled")) if on])

    def names(self) -> list[str]:
        """Return the name of each element, without its class."""
        string, name = self._ffi.string, self._lib.Obj_GetName
        return [string(name(pointer)).decode() for pointer in self.pointers]

    # A property is read by its place in the first element's class, so these five need a batch of one class.

    def numbers(self, name: str) -> list[float]:
        return self._column(self._api.get_float64_array, self._lib.Batch_GetFloat64S, name.encode())

    def integers(self, name: str) -> list[int]:
        """Return an integer property of each element. Yes reads as -1, no as 0, and a choice as its number."""
        return self._column(self._api.get_int32_array, self._lib.Batch_GetInt32S, name.encode())

    def texts(self, name: str) -> list[str]:
        if not self.pointers:
            return []
        return self._api.get_string_array(self._lib.Batch_GetAsStringS, self._array, len(self), name.encode())

    def references(self, name: str) -> list[str]:
        """Return the name of the object, such as a shape, that each element's property refers to, or "" for none."""
        if not self.pointers:
            return []
        ffi, found, count = self._ffi, self._ffi.new("void***"), self._ffi.new("int32_t[4]")
        self._lib.Batch_GetObjectS(found, count, self._array, len(self), name.encode())
        targets = ffi.unpack(found[0], count[0])
        self._lib.DSS_Dispose_PPointer(found)
        names = {
            target: ffi.string(self._lib.Obj_GetName(target)).decode() if target else "" for target in set(targets)
        }
        return [names[target] for target in targets]

    def order_set(self, names: Sequence[str]) -> Ints:
        """Return a row for each element with the order in which these properties were set; 0 for one that was not."""
        if not self.pointers:
            return np.zeros((0, len(names)), dtype=np.intp)
        self._lib.Obj_Activate(self.pointers[0], True)
        known = [name.lower() for name in self._dss.ActiveCircuit.ActiveDSSElement.AllPropertyNames]
        order = self._api.get_int32_array(self._lib.Batch_GetPropSeq, self._array, len(self)).reshape(len(self), -1)
        return order[:, [1 + known.index(name) for name in names]]

    def counts(self, what: str) -> list[int]:
        """Return each element's number of "Phases", "Conductors" or "Terminals"."""
        function = self._ffi.addressof(self._lib, f"Alt_CE_Get_Num{what}")
        return self._column(self._api.get_int32_array, self._lib.Batch_GetInt32FromFunc, function)

    def node_refs(self) -> list[int]:
        """Return the engine's node number of every conductor of every terminal. All elements must be enabled."""
        read, unpack, refs = self._lib.Alt_CE_Get_NodeRef, self._ffi.unpack, list[int]()
        found, count = self._ffi.new("int32_t**"), self._ffi.new("int32_t[4]")
        for pointer in self.pointers:
            read(found, count, pointer)
            refs += unpack(found[0], count[0])
        self._lib.DSS_Dispose_PInteger(found)
        return refs

    def opened(self, terminals: Sequence[int]) -> list[int]:
        """Return the positions of the elements with any conductor open, given each one's number of terminals."""
        is_open = self._lib.Alt_CE_IsOpen
        return [
            k
            for k, (pointer, count) in enumerate(zip(self.pointers, terminals, strict=True))
            if is_open(pointer, 1, 0) or is_open(pointer, count, 0) or (count > 2 and _inner(is_open, pointer, count))
        ]

    def activate(self, position: int) -> None:
        self._lib.Obj_Circuit_Set_ActiveCktElement(self.pointers[position])

    def _column(self, array: Callable[..., Any], function: Any, what: Any) -> list[Any]:
        if not self.pointers:
            return []
        values = array(function, self._array, len(self), what).tolist()
        if len(values) != len(self):
            raise KeyError(what)
        return values


def _inner(is_open: Callable[..., bool], pointer: Any, terminals: int) -> bool:
    return any(is_open(pointer, terminal, 0) for terminal in range(2, terminals))


def bus_column(dss: Any, what: str) -> Any:
    """Return an array of every bus's kVBase, X, Y, NumNodes or CoordDefined."""
    api = dss._api_util
    lib = api.lib_unpatched
    buses, count = lib.Alt_Bus_GetListPtr(api.ctx), dss.ActiveCircuit.NumBuses
    if what == "CoordDefined":  # the engine has no batch function for its type
        return np.array([lib.Alt_Bus_Get_CoordDefined(api.ctx, buses[k]) for k in range(count)])
    array, batch = api.get_float64_array, lib.Alt_BusBatch_GetFloat64FromFunc
    if what == "NumNodes":
        array, batch = api.get_int32_array, lib.Alt_BusBatch_GetInt32FromFunc
    function = api.ffi.addressof(lib, f"Alt_Bus_Get_{what}")
    return array(lambda *out: batch(api.ctx, *out, buses, count, function))


def node_refs(dss: Any) -> Ints:
    """Return the engine's own number for each node of a solved circuit, in the order of `AllNodeNames`.

    The engine lists voltages in that order and holds them in its own, so each node is briefly given its number as its
    voltage. Matching the two lists of names instead is slow, and they differ in letter case by the engine's own rules.
    """
    count = dss.ActiveCircuit.NumNodes + 1
    volts = np.frombuffer(dss._api_util.ffi.buffer(dss.YMatrix.GetVPointer(), 16 * count), dtype=complex)
    solved = volts.copy()
    volts[:] = np.arange(count)
    try:
        return np.asarray(dss.ActiveCircuit.AllBusVolts)[::2].astype(np.intp)
    finally:
        volts[:] = solved
