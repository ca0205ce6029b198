"""Reads single devices and the state of the controls. Runs in the engine's process."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._records.controls import Regulator
from ..._records.devices import SHAPE_KINDS, Device, Inverter, Shape, Storage
from ..._records.schedule import ControlState
from .columns import Batch

_CLASS_NAMES = {"pvsystem": "PVSystem", "autotrans": "AutoTrans"}
_FIXED, _EXEMPT = 1, 2
_NOT_A_NUMBER = "----"
"""What the engine prints after a solve that diverged."""


def full_name(text: str) -> str:
    """Return an element's `Class.name` in the letter case that the engine itself uses."""
    kind, _, name = text.partition(".")
    return f"{_CLASS_NAMES.get(kind.lower(), kind.capitalize())}.{name.lower()}"


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]


def option(dss: Any, name: str) -> str:
    """Return the value of one of the options of `Set`, in lower case."""
    dss.Text.Command = f"Get {name}"
    return dss.Text.Result.strip().lower()


def activate(circuit: Any, name: str) -> Any:
    if circuit.SetActiveElement(name) < 0:  # the engine would leave the previous element active
        raise KeyError(name)
    return circuit.ActiveCktElement


def read_state(
    circuit: Any, regulators: tuple[Regulator, ...], capacitors: tuple[str, ...], batteries: Iterable[str]
) -> ControlState:
    """Return the present taps, capacitor steps and stored energy of these devices."""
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
    """Reads circuit elements into records. A method that is given no element's name reads the active element."""

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self._circuit = dss.ActiveCircuit
        self._element = self._circuit.ActiveCktElement
        self.node_of_ref: list[int] = []
        """The feeder's node for each of the engine's node numbers, once the circuit is solved."""
        self.bus_of: list[str] = []
        self.number_of: list[int] = []
        """Each node's number at its bus, as `bus_of` has its bus. The last entry of both stands for ground."""
        self.power_scale = 1 if option(dss, "cktmodel") == "multiphase" else 3  # Positive reads back as ""

    def each(self, *classes: str) -> Iterator[str]:
        """Make each enabled element of these classes the active one in turn, and yield its full name."""
        for kind in classes:
            self._dss.SetActiveClass(kind)
            for name in self._dss.ActiveClass.AllNames if self._dss.ActiveClass.Count else ():
                self._circuit.SetActiveElement(f"{kind}.{name}")
                if self._element.Enabled:
                    yield f"{kind}.{name}"

    @property
    def connected(self) -> bool:
        """Whether any phase of the active element's first terminal is closed."""
        return not all(self._element.IsOpen(1, k + 1) for k in range(self._element.NumPhases))

    def text(self, name: str) -> str:
        return self._element.Properties(name).Val.lower()

    def number(self, name: str) -> float:
        return float(self.text(name))

    def switched_element(self) -> str:
        """Return the element that the active fuse, recloser or relay opens: by default the one that it monitors."""
        return full_name(self.text("switchedobj") or self.text("monitoredobj"))

    def nodes(self) -> list[int]:
        return [self.node_of_ref[ref] for ref in self._element.NodeRef.tolist()]

    def nodes_of(self, batch: Batch) -> list[int]:
        """Return the nodes of all terminals of all the elements in a batch, as one flat list."""
        return list(map(self.node_of_ref.__getitem__, batch.node_refs()))

    def _place(self) -> dict[str, Any]:
        element = self._element
        return {
            "name": element.Name,
            "bus": element.BusNames[0].partition(".")[0],
            "nodes": tuple(self.nodes()[: element.NumConductors]),
            "phases": element.NumPhases,
        }

    def _shape_names(self) -> dict[str, Any]:
        return {kind: self.text(kind) for kind in SHAPE_KINDS}

    def device(self, **more: Any) -> Device:
        return Device(**self._place(), **self._shape_names(), **more)

    def other(self) -> Device:
        """Return the active current source, machine or converter, with the nodes of all its terminals."""
        shaped = self._element.Name.startswith(("Isource.", "IndMach012.", "Vsource."))
        values = self._place() | (self._shape_names() if shaped else {})
        values["nodes"] = tuple(self.nodes())
        return Device(**values)

    def shaped_control(self) -> Device:
        return Device(name=self._element.Name, bus="", nodes=(), phases=0, **self._shape_names())

    def loads(self) -> Iterator[Device]:
        batch = Batch.of_class(self._dss, "Load").enabled()
        nodes, at = tuple(self.nodes_of(batch)), 0
        rows = zip(
            batch.names(),
            batch.counts("Conductors"),
            batch.counts("Phases"),
            batch.numbers("kw"),
            *map(batch.references, (*SHAPE_KINDS, "cvrcurve")),
            *map(batch.integers, ("status", "conn", "numcust")),
            strict=True,
        )
        for name, width, phases, kw, daily, yearly, duty, cvr_curve, status, delta, customers in rows:
            own, at = nodes[at : at + width], at + width
            yield Device(
                name=f"Load.{name}",
                bus=self.bus_of[max(own)] or activate(self._circuit, f"Load.{name}").BusNames[0].partition(".")[0],
                nodes=own,
                phases=phases,
                kw=self.power_scale * kw,
                daily=daily,
                yearly=yearly,
                duty=duty,
                cvr_curve=cvr_curve,
                fixed=status == _FIXED,
                exempt=status == _EXEMPT,
                delta=bool(delta),
                customers=customers,
            )

    def generator(self, generator: Any) -> Device:
        var_gain = self.number("pvfactor") if generator.Model == 3 else 0.0
        return self.device(kw=self.power_scale * generator.kW, fixed=self.text("status") == "fixed", var_gain=var_gain)

    def _inverter(self, rating: str) -> dict[str, Any]:
        scale = self.power_scale
        kw, kva = scale * self.number(rating), scale * self.number("kva")
        delta = self.text("conn") == "delta"
        phase_v = 1e3 * self.number("kv") / (1 if delta or self._element.NumPhases == 1 else 3**0.5)
        return {
            **self._place(),
            **self._shape_names(),
            "kw": kw,
            "kva": kva,
            "delta": delta,
            "band_v": (self.number("vminpu") * phase_v, self.number("vmaxpu") * phase_v),
            "kvar_max": scale * self.number("kvarmax"),
            "kvar_max_absorbed": scale * self.number("kvarmaxabs"),
            "rated_v": phase_v,
            "grid_forming": self.text("controlmode") == "gfm",
            "cut_in_kw": max(self.number("%cutin"), self.number("%cutout")) / 100 * kva,
            "vars_need_power": self.text("varfollowinverter") == "yes",
            "no_vars_below_kw": max(self.number("%pminnovars"), 0) / 100 * kw,
            "full_vars_above_kw": max(self.number("%pminkvarmax"), 0) / 100 * kw,
        }

    def pv(self) -> Inverter:
        return Inverter(
            **self._inverter("pmpp"), temperatures=(self.text("tdaily"), self.text("tyearly"), self.text("tduty"))
        )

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
        values["order_kw"] = 0.0 if values["state"] == "idling" else self.power_scale * self.number("kw")
        points = None
        if curve:
            curves = self._circuit.XYCurves
            curves.Name = curve
            points = (tuple((curves.Xarray / self.power_scale).tolist()), tuple(curves.Yarray.tolist()))
        return Storage(**values, efficiency_curve=points, idle_draw_scale=self.power_scale)

    def shape(self, name: str) -> Shape:
        shapes = self._circuit.LoadShapes
        shapes.Name = name
        value, count = self._circuit.ActiveDSSElement.Properties, shapes.Npts
        p, q, hours = np.array(shapes.Pmult), np.array(shapes.Qmult), np.empty(0)
        if not count or (len(p) == 1 and not value("mult").Val):  # the engine hands an absent array over as one zero
            return Shape(shapes.HrInterval, hours, np.empty(0), None, False, broken=count > 0)
        if shapes.HrInterval == 0 and value("hour").Val:
            hours = np.array(shapes.TimeArray)
        has_q = len(q) == len(p) and (len(p) > 1 or q.any())
        return Shape(
            shapes.HrInterval,
            hours,
            p,
            q if has_q else None,
            shapes.UseActual,
            stepped=value("interpolation").Val.lower() == "edge",
            broken=len(p) > 1 and not shapes.HrInterval and not len(hours),
        )
