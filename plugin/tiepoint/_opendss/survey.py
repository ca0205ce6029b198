"""Reads a loaded circuit into a Feeder record. Runs in the engine's process."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from dss import DSSException

from .._records.errors import FeederError
from .._records.feeder import ABSENT, GROUND, Branch, Feeder, Winding
from .._records.wording import counted
from .bases import voltage_bases
from .commands import MAX_CONTROL_ITERATIONS, MAX_ITERATIONS
from .controls import PROTECTION, read_capacitor_controls, read_protectors, read_regulators
from .elements import Elements, full_name, numbers, read_state

MAX_NODES = 500_000
TOO_MANY_CONTROL_ITERATIONS = 485
_LONG_RUN_H = 7 * 24
_DER_CONTROLS = ("InvControl", "ExpControl", "StorageController")


class Survey:
    """One reading. It solves the circuit and disables protection, so the circuit must be loaded afresh after it."""

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self._circuit = dss.ActiveCircuit
        self._element = self._circuit.ActiveCktElement
        self._read = Elements(dss)

    def read(self, all_capacitors: bool) -> Feeder:
        """With `all_capacitors`, those under no control count as switched too."""
        circuit = self._circuit
        regulators = tuple({(r.transformer, r.winding): r for r in read_regulators(self._dss, self._read)}.values())
        capacitor_controls = tuple(read_capacitor_controls(self._read))
        fixed = [name for name in self._read.each("Capacitor") if self._is_shunt()] if all_capacitors else []
        capacitors = tuple(dict.fromkeys([*(control.capacitor for control in capacitor_controls), *fixed]))
        batteries = [name for name in self._read.each("Storage") if self._read.connected]
        loaded_state = read_state(circuit, regulators, capacitors, batteries)
        controlled = {self._switched_object() for _ in self._read.each("SwtControl")}
        guarded = controlled | {self._switched_object() for _ in self._read.each(*PROTECTION)}
        protectors = tuple(read_protectors(self._read))
        load_mult, control_mode = circuit.Solution.LoadMult, circuit.Solution.ControlMode
        solved_h = circuit.Solution.dblHour if circuit.Solution.Number > 1 else 0.0
        for protector in protectors:  # a trip in this one solve must not pass for a normally open point
            circuit.SetActiveElement(protector.name)
            self._element.Enabled = False
        self._solve()

        nodes, buses = tuple(circuit.AllNodeNames), tuple(circuit.AllBusNames)
        self._node_index = {name: n for n, name in enumerate(nodes)}
        self._read.node_of_ref = [GROUND, *(self._node_index[name.lower()] for name in self._y_order())]
        self._numbers = {GROUND: 0} | {n: int(name.rpartition(".")[2]) for n, name in enumerate(nodes)}
        bus_index = {bus: k for k, bus in enumerate(buses)}
        node_bus = np.array([bus_index[name.rpartition(".")[0]] for name in nodes], dtype=np.intp)
        volts = np.asarray(circuit.AllBusVolts).view(complex)
        branches = tuple(self._branches(controlled))
        given_kv, xy = self._bus_data()
        loads = tuple(self._read.load(load) for load in circuit.Loads)
        sources = tuple(self._read.device() for _ in circuit.Vsources if self._read.connected)
        generators = tuple(self._read.generator(generator) for generator in circuit.Generators if self._read.connected)
        pv = tuple(self._read.pv() for _ in circuit.PVSystems if self._read.connected)
        storage = tuple(self._read.storage(name) for name in batteries)
        generator_buses = {g.bus for g in generators} - {device.bus for device in (*loads, *pv, *storage)}
        source_kv = tuple(source.BasekV for source in circuit.Vsources if self._read.connected)
        rated_kv = [(source.bus, kv) for source, kv in zip(sources, source_kv, strict=True)]
        transformers = [b for b in branches if b.windings and b.enabled and b.kind != "capacitor"]
        rated_kv += [(bus, w.kv) for b in transformers for bus, w in zip(b.buses, b.windings, strict=True)]
        base_kv, corrected = voltage_bases(bus_index, given_kv, node_bus, volts, branches, rated_kv, generator_buses)
        shapes = {name for d in (*loads, *sources, *generators, *pv, *storage) for name in (d.daily, d.yearly) if name}
        notices = []
        if corrected:
            notices.append(
                f"Voltage bases were missing or wrong at {counted(len(corrected), 'bus')}, "
                "and are taken from the source and transformer ratings."
            )
        if solved_h > _LONG_RUN_H:
            notices.append(
                f"The master itself solves up to hour {solved_h:,.0f}, and a study loads it several times. Taps and "
                "stored energy start where that run leaves them. Comment that Solve out for a much quicker study."
            )
        if control_mode > 0:
            notices.append("Controls act at once within each step (ControlMode=static), not after their delays.")
        return Feeder(
            name=circuit.Name,
            buses=buses,
            bus_xy=xy,
            nodes=nodes,
            node_bus=node_bus,
            node_base_v=1e3 * base_kv[node_bus],
            node_volts=volts,
            branches=branches,
            sources=sources,
            loads=loads,
            generators=generators,
            pv=pv,
            storage=storage,
            regulators=regulators,
            switched_capacitors=capacitors,
            capacitor_controls=capacitor_controls,
            shapes={name: self._read.shape(name) for name in sorted(shapes)},
            switch_controls=tuple(self._read.each("SwtControl")),
            protectors=protectors,
            guarded=frozenset(guarded),
            der_controls=tuple(self._read.each(*_DER_CONTROLS)),
            loaded_state=loaded_state,
            load_mult=load_mult,
            source_kv=source_kv,
            corrected_base_kv=corrected,
            in_snapshot_mode=circuit.Solution.Mode == 0,
            controls_act=control_mode >= 0,
            notices=tuple(notices),
        )

    def _y_order(self) -> list[str]:
        """The engine upper-cases these names by its own rules, so non-ASCII ones are matched through the same case."""
        spelled = {name.upper(): name for name in self._node_index}
        return [spelled.get(name.upper(), name) for name in self._circuit.YNodeOrder]

    def _solve(self) -> None:
        """Switch controls act in the first solve. Only voltage levels and angles are needed, so any load will do."""
        solution = self._circuit.Solution
        limits = f"maxiterations={MAX_ITERATIONS} maxcontroliter={MAX_CONTROL_ITERATIONS}"
        for settings in (limits, "tolerance=1e-4 controlmode=off loadmult=0.2", "loadmodel=admittance"):
            self._dss.Text.Command = f"Set {settings}"
            try:
                solution.SolveSnap()
            except DSSException as error:
                if error.args[0] != TOO_MANY_CONTROL_ITERATIONS:
                    raise
                self._dss.Text.Command = f"Set {limits}"  # clears the abort flag
            if self._circuit.NumNodes > MAX_NODES:
                raise FeederError(f"The feeder has {self._circuit.NumNodes:,} nodes; the limit is {MAX_NODES:,}.")
            if solution.Converged and np.isfinite(self._circuit.AllBusVmag).all() and self._power_balances():
                return
            self._dss.YMatrix.SolutionInitialized = False
        raise FeederError(
            "OpenDSS cannot solve the feeder even at a fifth of its load. "
            "Look for a load with kV=0, an element alone on a bus, or a section with no path to ground behind a "
            "disabled line."
        )

    def _power_balances(self) -> bool:
        """With a singular matrix the engine reports convergence, and whatever its memory held as the voltages."""
        kva = np.asarray(self._circuit.AllElementLosses).view(complex)
        return bool(abs(kva.sum()) < 0.2 * np.abs(kva).sum() + 1)

    def _is_shunt(self) -> bool:
        return len({bus.partition(".")[0] for bus in self._element.BusNames}) == 1

    def _switched_object(self) -> str:
        return full_name(self._read.text("switchedobj") or self._read.text("monitoredobj"))

    def _branches(self, controlled: set[str]) -> Iterator[Branch]:
        circuit, element = self._circuit, self._element
        circuit.Settings.IterateDisabled = True
        flagged = controlled | {f"Line.{line.Name}" for line in circuit.Lines if line.IsSwitch}
        for _ in circuit.PDElements:
            name, specs, width, enabled = element.Name, element.BusNames, element.NumConductors, element.Enabled
            buses = tuple(spec.partition(".")[0] for spec in specs)
            if enabled:
                flat = self._read.nodes()
                nodes = tuple(tuple(flat[k : k + width]) for k in range(0, len(flat), width))
                numbers = tuple(tuple(self._numbers[n] for n in end) for end in nodes)
            else:  # the engine gives a disabled element no nodes
                numbers = tuple(_node_numbers(spec, element.NumPhases, width) for spec in specs)
                nodes = tuple(
                    tuple(self._node_index.get(f"{bus}.{k}", ABSENT) if k else GROUND for k in end)
                    for bus, end in zip(buses, numbers, strict=True)
                )
            ends = [t for t in range(len(specs)) if element.IsOpen(t + 1, 0)]
            opened = frozenset((t, k) for t in ends for k in range(width) if element.IsOpen(t + 1, k + 1))
            state = enabled, name in flagged, opened, element.EmergAmps, self._windings(name)
            yield Branch(name, buses, numbers, nodes, element.NumPhases, element.NormalAmps, *state)
        circuit.Settings.IterateDisabled = False

    def _bus_data(self) -> tuple[Any, Any]:
        rows = [
            (bus.kVBase, *((bus.x, bus.y) if bus.Coorddefined else (np.nan, np.nan))) for bus in self._circuit.Buses
        ]
        table = np.array(rows, dtype=float)
        return table[:, 0], table[:, 1:]

    def _windings(self, name: str) -> tuple[Winding, ...]:
        """Of the active element."""
        if name.startswith("Capacitor."):
            return (Winding(self._read.number("kv"), self._read.text("conn") == "delta"),)
        if not name.startswith(("Transformer.", "AutoTrans.")):
            return ()
        connections = self._read.text("conns").strip("[] ").replace(",", " ").split()
        kvs = numbers(self._read.text("kvs"))
        return tuple(Winding(kv, connection == "delta") for kv, connection in zip(kvs, connections, strict=True))


def _node_numbers(spec: str, phases: int, conductors: int) -> tuple[int, ...]:
    given = [int(word) for word in spec.split(".")[1:] if word.isdigit()]
    default = [k + 1 if k < phases else 0 for k in range(conductors)]
    return tuple((given + default[len(given) :])[:conductors])
