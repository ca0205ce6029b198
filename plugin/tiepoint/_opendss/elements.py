"""Reads single devices and the state of the controls. Runs in the engine's process."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._records.controls import Regulator
from .._records.devices import Device, Inverter, Shape, Storage
from .._records.schedule import ControlState

_CLASS_NAMES = {"pvsystem": "PVSystem", "autotrans": "AutoTrans"}
_NOT_A_NUMBER = "----"
"""What the engine prints after a solve that diverged."""


def full_name(text: str) -> str:
    """An element's name as the engine itself spells it."""
    kind, _, name = text.partition(".")
    return f"{_CLASS_NAMES.get(kind.lower(), kind.capitalize())}.{name.lower()}"


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]


def activate(circuit: Any, name: str) -> Any:
    if circuit.SetActiveElement(name) < 0:  # the engine would leave the previous element active
        raise KeyError(name)
    return circuit.ActiveCktElement


def read_state(
    circuit: Any, regulators: tuple[Regulator, ...], capacitors: tuple[str, ...], batteries: Iterable[str]
) -> ControlState:
    element = circuit.ActiveCktElement
    taps, steps, stored = [], [], []
    for regulator in regulators:
        circuit.SetActiveElement(regulator.transformer)
        taps.append(numbers(element.Properties("taps").Val)[regulator.winding - 1])
    for name in capacitors:
        circuit.Capacitors.Name = name.partition(".")[2]
        connected = not element.IsOpen(1, 0)
        steps.append(tuple(int(on and connected) for on in circuit.Capacitors.States))
    for name in batteries:
        circuit.SetActiveElement(name)
        stored.append(float(element.Properties("kwhstored").Val.replace(_NOT_A_NUMBER, "nan")))
    return ControlState(tuple(taps), tuple(steps), tuple(stored))


class Elements:
    """A method with no name to look up reads the active element."""

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self._circuit = dss.ActiveCircuit
        self._element = self._circuit.ActiveCktElement
        self.node_of_ref: list[int] = []
        """The feeder's node for each of the engine's node numbers, once the circuit is solved."""

    def each(self, *classes: str) -> Iterator[str]:
        """Makes each enabled element of these classes the active one in turn."""
        for kind in classes:
            self._dss.SetActiveClass(kind)
            for name in self._dss.ActiveClass.AllNames if self._dss.ActiveClass.Count else ():
                self._circuit.SetActiveElement(f"{kind}.{name}")
                if self._element.Enabled:
                    yield f"{kind}.{name}"

    @property
    def connected(self) -> bool:
        """False for a device that the model has opened, which is as good as disabled."""
        return not all(self._element.IsOpen(1, k + 1) for k in range(self._element.NumPhases))

    def text(self, name: str) -> str:
        return self._element.Properties(name).Val.lower()

    def number(self, name: str) -> float:
        return float(self.text(name))

    def nodes(self) -> list[int]:
        return [self.node_of_ref[ref] for ref in self._element.NodeRef.tolist()]

    def _place(self) -> dict[str, Any]:
        element = self._element
        return {
            "name": element.Name,
            "bus": element.BusNames[0].partition(".")[0],
            "nodes": tuple(self.nodes()[: element.NumConductors]),
            "phases": element.NumPhases,
        }

    def _shape_names(self) -> dict[str, Any]:
        return {"daily": self.text("daily"), "yearly": self.text("yearly")}

    def device(self, **more: Any) -> Device:
        return Device(**self._place(), **self._shape_names(), **more)

    def load(self, load: Any) -> Device:
        return Device(
            **self._place(),
            kw=load.kW,
            daily=load.daily,
            yearly=load.Yearly,
            fixed=int(load.Status) == 1,
            delta=load.IsDelta,
            customers=load.NumCust,
        )

    def generator(self, generator: Any) -> Device:
        var_gain = self.number("pvfactor") if generator.Model == 3 else 0.0
        return self.device(kw=generator.kW, fixed=self.text("status") == "fixed", var_gain=var_gain)

    def _inverter(self, rating: str) -> dict[str, Any]:
        kw, kva = self.number(rating), self.number("kva")
        delta = self.text("conn") == "delta"
        phase_v = 1e3 * self.number("kv") / (1 if delta or self._element.NumPhases == 1 else 3**0.5)
        return {
            **self._place(),
            **self._shape_names(),
            "kw": kw,
            "kva": kva,
            "delta": delta,
            "band_v": (self.number("vminpu") * phase_v, self.number("vmaxpu") * phase_v),
            "kvar_max": self.number("kvarmax"),
            "kvar_max_absorbed": self.number("kvarmaxabs"),
            "cut_in_kw": max(self.number("%cutin"), self.number("%cutout")) / 100 * kva,
            "vars_need_power": self.text("varfollowinverter") == "yes",
            "no_vars_below_kw": max(self.number("%pminnovars"), 0) / 100 * kw,
            "full_vars_above_kw": max(self.number("%pminkvarmax"), 0) / 100 * kw,
        }

    def pv(self) -> Inverter:
        return Inverter(**self._inverter("pmpp"))

    def storage(self, name: str) -> Storage:
        self._circuit.SetActiveElement(name)
        kwh, curve = self.number("kwhrated"), self.text("effcurve")
        values = {
            **self._inverter("kwrated"),
            "kv": self.number("kv"),
            "kwh": kwh,
            "reserve_kwh": self.number("%reserve") / 100 * kwh,
            "charge_efficiency": self.number("%effcharge") / 100,
            "discharge_efficiency": self.number("%effdischarge") / 100,
            "idling_kw": self.number("%idlingkw") / 100 * self.number("kwrated"),
            "state": self.text("state"),
        }
        values["kw"] *= min(self.number("%kwrated") / 100, 1.0)
        points = None
        if curve:
            curves = self._circuit.XYCurves
            curves.Name = curve
            points = (tuple(curves.Xarray.tolist()), tuple(curves.Yarray.tolist()))
        return Storage(**values, efficiency_curve=points)

    def shape(self, name: str) -> Shape:
        shapes = self._circuit.LoadShapes
        shapes.Name = name
        p, q, hours = np.array(shapes.Pmult), np.array(shapes.Qmult), np.empty(0)
        if shapes.HrInterval == 0:
            from dss import DSSException  # the parent process imports this module too, and must not load OpenDSS

            with suppress(DSSException):
                hours = np.array(shapes.TimeArray)
        has_q = len(q) == len(p) and (len(p) > 1 or q.any())
        return Shape(shapes.HrInterval, hours, p, q if has_q else None, shapes.UseActual)
