"""Reads a loaded circuit into a Feeder record. Runs in the engine's process."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSSException

from ..._records.arrays import Complexes, Floats, Ints
from ..._records.codes import Code
from ..._records.devices import SHAPE_KINDS, Device
from ..._records.errors import FeederError
from ..._records.feeder import GROUND, MAX_NODES, Feeder, Seasons
from ..._records.findings import Finding, naming
from ..._records.state import StateOrders
from ..._records.stated import StatedControl
from ..._records.wording import counted, listed
from ..solving.commands import MAX_CONTROL_ITERATIONS, MAX_ITERATIONS, disable, quoted
from .bases import voltage_bases
from .branches import BranchReader
from .columns import Batch, bus_column, node_refs
from .controls import PROTECTION, read_capacitor_controls, read_protectors, read_regulators
from .der_controls import read_der_controls
from .elements import Elements, full_name, option, read_state
from .failures import read_failures
from .switch_states import SwitchStates
from .unsupported import OTHER_DEVICES, fuelled_generators, unsupported_features

TOO_MANY_CONTROL_ITERATIONS = 485
_DEVICES = ("Load", "Generator", "PVSystem", "Storage", *OTHER_DEVICES)
_SHAPE_MODES = {"daily": "daily", "yearly": "yearly", "dutycycle": "duty", "duty": "duty"}


def frequencies_hz(dss: Any) -> tuple[float, float]:
    """Return the frequency of a power flow and that of the main source. If they differ, every voltage is 0."""
    circuit = dss.ActiveCircuit
    solved_hz, base_hz = circuit.Solution.Frequency, float(option(dss, "basefrequency"))
    source_hz = next((source.Frequency for source in circuit.Vsources), solved_hz)
    # A harmonic study leaves the solution at its last frequency, which the survey puts back.
    return base_hz if source_hz == base_hz or option(dss, "mode").startswith("harmonic") else solved_hz, source_hz


def intended_frequency_hz(dss: Any, loaded_hz: float) -> float:
    """Return the base frequency that the model needs from its first line on, given the one it was loaded with.

    Elements take the base frequency in force when they are defined. A desktop OpenDSS remembers it between compiles,
    so a model may state it late, or only on its source, and still work for its author.
    """
    solved_hz, source_hz = frequencies_hz(dss)
    if solved_hz != source_hz:
        return solved_hz if source_hz == loaded_hz else source_hz
    source = next(iter(dss.ActiveCircuit.Vsources), None)
    stated_late = source and float(dss.ActiveCircuit.ActiveCktElement.Properties("basefreq").Val) != source_hz
    return source_hz if stated_late and float(option(dss, "defaultbasefrequency")) == source_hz else loaded_hz


class Survey:
    """Reads a loaded circuit into a `Feeder`. This solves it and disables its protection, so reload it afterwards."""

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self._circuit = dss.ActiveCircuit
        self._element = self._circuit.ActiveCktElement
        self._read = Elements(dss)
        self._findings: list[Finding] = []
        self._resets: list[str] = []

    def read(self, stated: Mapping[str, StatedControl], state: StateOrders, scripts: Sequence[Path]) -> Feeder:
        """Return the feeder, in the `state` that is given.

        `stated` holds the locks and switch states that the model's text gives and the engine does not keep.
        `scripts` are the staged files that were loaded.
        """
        circuit, read = self._circuit, self._read
        self._check_size()
        self._check_names()
        self._send([*state.joins, *state.settings])
        regulators = tuple(read_regulators(self._dss, read))
        capacitor_controls = tuple(read_capacitor_controls(read))
        capacitors = tuple(dict.fromkeys(control.capacitor for control in capacitor_controls))
        fixed = tuple(name for name in read.each("Capacitor") if name not in capacitors and self._is_shunt())
        protectors = tuple(read_protectors(self._dss, read))
        self._disable_protection_of_devices({name: read.switched_element() for name in read.each(*PROTECTION)})
        switches = SwitchStates(self._dss, read, stated)
        switches.settle([protector.name for protector in protectors])
        switches.overrule(state.branches)
        self._send(state.settings)
        self._disable_opened_devices()
        batteries, inverter_controls = list(read.each("Storage")), tuple(read_der_controls(read))
        loaded_state, memory = read_state(circuit, regulators, capacitors, batteries), tuple(self._memory())
        fixed_steps = read_state(circuit, (), fixed, ()).capacitor_steps
        in_snapshot_mode = circuit.Solution.Mode == 0
        mode = self._enter_power_flow()
        load_mult, control_mode = circuit.Solution.LoadMult, circuit.Solution.ControlMode
        self._findings += unsupported_features(self._dss, read)
        self._solve()
        if switches.keep_supply():
            self._solve()
        self._resets += [*switches.resets, *state.settings]
        self._findings += switches.findings()

        nodes, buses = tuple(circuit.AllNodeNames), tuple(circuit.AllBusNames)
        node_index, bus_index = (dict(zip(names, range(len(names)), strict=True)) for names in (nodes, buses))
        node_bus = self._number_nodes(nodes, buses)
        volts = np.asarray(circuit.AllBusVolts).view(complex)
        branch_reader = BranchReader(self._dss, read, node_index)
        branches = branch_reader.branches(switches.controlled)
        loads = tuple(read.loads())
        boosters = [name for name in read.each("Vsource") if self._is_in_series(volts)]
        sources = tuple(read.device() for name in read.each("Vsource") if name not in boosters)
        generators = tuple(read.generator(generator) for generator in circuit.Generators)
        pv = tuple(read.pv() for _ in circuit.PVSystems)
        storage = tuple(read.storage(name) for name in batteries)
        others = tuple(read.other() for _ in read.each(*OTHER_DEVICES))
        others += tuple(read.other() for name in read.each("Vsource") if name in boosters)
        shaped_controls = tuple(read.shaped_control() for _ in read.each("StorageController"))
        generator_buses = {g.bus for g in generators} - {device.bus for device in (*loads, *pv, *storage)}
        source_kv = tuple(read.number("basekv") for name in read.each("Vsource") if name not in boosters)
        rated_kv = [(source.bus, kv) for source, kv in zip(sources, source_kv, strict=True)]
        transformers = [b for b in branches if b.windings and b.enabled and b.kind != "capacitor"]
        rated_kv += [(bus, w.kv) for b in transformers for bus, w in zip(b.buses, b.windings, strict=True)]
        given_kv = bus_column(self._dss, "kVBase")
        base_kv, corrected = voltage_bases(bus_index, given_kv, node_bus, volts, branches, rated_kv, generator_buses)
        if corrected:
            self._findings.append(
                Finding(
                    Code.BASES_CORRECTED,
                    f"Voltage bases were missing or wrong at {counted(len(corrected), 'bus')}, "
                    "and are taken from the source and transformer ratings.",
                )
            )
        if boosters:
            self._findings.append(
                naming(
                    Code.UNPLANNED_ELEMENTS,
                    "These lie in series, so they count as converters, not as sources",
                    boosters,
                )
            )
        if control_mode > 0:
            self._findings.append(
                Finding(
                    Code.CONTROLS_ACT_AT_ONCE,
                    "Controls act at once within each step (ControlMode=static), not after their delays.",
                )
            )
        shapes = _shape_names((*loads, *sources, *generators, *pv, *storage, *others, *shaped_controls))
        return Feeder(
            name=circuit.Name,
            buses=buses,
            bus_xy=self._coordinates(),
            nodes=nodes,
            node_bus=node_bus,
            node_base_v=1e3 * base_kv[node_bus],
            node_volts=volts,
            branches=branches,
            failure_data=read_failures(self._dss, branches, scripts),
            sources=sources,
            loads=loads,
            generators=generators,
            pv=pv,
            storage=storage,
            regulators=regulators,
            switched_capacitors=capacitors,
            capacitor_controls=capacitor_controls,
            shapes={name: read.shape(name) for name in shapes},
            switch_controls=tuple(switches.switch_controls),
            protectors=protectors,
            guarded=frozenset(switches.guarded),
            locked=frozenset(switches.locked),
            doubtfully_closed=switches.doubtful,
            inverter_controls=inverter_controls,
            loaded_state=loaded_state,
            load_mult=load_mult,
            source_kv=source_kv,
            corrected_base_kv=corrected,
            in_snapshot_mode=in_snapshot_mode,
            controls_act=control_mode >= 0,
            mode=mode,
            others=others,
            shaped_controls=shaped_controls,
            meters={full_name(read.text("element")): name for name in read.each("EnergyMeter")},
            power_scale=read.power_scale,
            seasons=self._seasons(branch_reader),
            is_admittance_model=option(self._dss, "loadmodel") != "powerflow",
            burns_fuel=bool(fuelled_generators(self._dss)),
            resets=tuple(self._resets),
            memory=memory,
            switched_by=switches.switched_by,
            joins=state.joins,
            fixed_capacitors=dict(zip(fixed, fixed_steps, strict=True)),
            findings=tuple(self._findings),
        )

    def _send(self, commands: Sequence[str]) -> None:
        for command in commands:
            self._dss.Text.Command = command

    def _check_size(self) -> None:
        if self._circuit.NumNodes > MAX_NODES:
            raise FeederError(f"The feeder has {self._circuit.NumNodes:,} nodes; the limit is {MAX_NODES:,}.")

    def _check_names(self) -> None:
        if option(self._dss, "allowduplicates") != "yes":
            return
        if twice := [name for name, count in Counter(self._circuit.AllElementNames).items() if count > 1]:
            raise FeederError(
                f"With AllowDuplicates, several elements share a name, so no order or reading can tell them apart: "
                f"{listed(twice)}. Give each a name of its own."
            )

    def _disable_protection_of_devices(self, switched: Mapping[str, str]) -> None:
        """Switch off the protection that would open a load or generator, given what each device switches."""
        kinds = tuple(f"{kind.lower()}." for kind in _DEVICES)
        on_devices = [name for name, target in switched.items() if target.lower().startswith(kinds)]
        self._resets += disable(on_devices)
        if on_devices:
            self._findings.append(
                naming(
                    Code.DEVICES_DISABLED,
                    "OpenDSS cannot trip a device soundly, so these are off in both cases",
                    on_devices,
                )
            )

    def _disable_opened_devices(self) -> None:
        """Disable the devices that the model opens, since the engine goes on solving them as if they were closed."""
        names = []
        for kind in (*_DEVICES, "Vsource"):
            batch = Batch.of_class(self._dss, kind).enabled()
            for position in batch.opened([1] * len(batch)):
                batch.activate(position)
                if kind != "Vsource" or not self._read.connected:
                    names.append(self._element.Name)
                    self._element.Enabled = False
        self._resets += disable(names)
        if names:
            self._findings.append(
                naming(
                    Code.DEVICES_DISABLED,
                    "The model opens these, on some or all phases. OpenDSS does not solve an opened device soundly, so "
                    "they are disabled in both cases",
                    names,
                )
            )

    def _is_in_series(self, volts: Complexes) -> bool:
        """Return whether the active source stands on a live bus, as a booster does, and not on ground or a neutral."""
        nodes = self._read.nodes()
        far_v = max((abs(volts[n]) for n in nodes[len(nodes) // 2 :] if n >= 0), default=0.0)
        return far_v > 2e3 * self._read.number("basekv")

    def _memory(self) -> Iterator[str]:
        """Yield the commands that put batteries and dispatched generators back to their present orders."""
        for name in self._read.each("Storage"):
            settings = " ".join(f"{key}={self._read.text(key)}" for key in ("%discharge", "%charge", "state"))
            yield f"Edit {quoted(name)} {settings}"
        for name in self._read.each("Generator") if list(self._read.each("GenDispatcher")) else ():
            yield f"Edit {quoted(name)} kw={self._read.text('kw')} kvar={self._read.text('kvar')}"

    def _enter_power_flow(self) -> str:
        """Leave a mode such as harmonics or dynamics, and return the kind of shape that the master's mode reads."""
        mode, solution = option(self._dss, "mode"), self._circuit.Solution
        if solution.Mode and mode not in _SHAPE_MODES:
            self._dss.Text.Command = "Set mode=snapshot"
            if mode == "time":
                mode = option(self._dss, "loadshapeclass")
            else:
                self._findings.append(
                    Finding(
                        Code.MODEL_OPTION,
                        f"The master ends in {mode} mode. The study goes back to a power flow from there.",
                    )
                )
        flow_hz, _ = frequencies_hz(self._dss)
        if solution.Frequency != flow_hz:
            self._resets.append(f"Set frequency={flow_hz:g}")
            self._dss.Text.Command = self._resets[-1]
        return _SHAPE_MODES.get(mode, "")

    def _number_nodes(self, nodes: Sequence[str], buses: Sequence[str]) -> Ints:
        """Give the element reader the engine's node numbers, and return the bus of each node."""
        node_bus = np.repeat(np.arange(len(buses)), bus_column(self._dss, "NumNodes"))
        self._read.node_of_ref = [GROUND, *np.argsort(node_refs(self._dss)).tolist()]
        self._read.number_of = [*[int(name.rpartition(".")[2]) for name in nodes], 0]
        self._read.bus_of = [*map(buses.__getitem__, node_bus.tolist()), ""]
        return node_bus

    def _solve(self) -> None:
        """Solve a snapshot. Only voltage levels and angles are needed, so a lighter load will do if need be."""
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
            self._check_size()
            if solution.Converged and np.isfinite(self._circuit.AllBusVmag).all() and self._power_balances():
                return
            self._dss.YMatrix.SolutionInitialized = False
        raise FeederError(
            "OpenDSS cannot solve the feeder even at a fifth of its load. "
            "Look for a load with kV=0, an element alone on a bus, or a section with no path to ground behind a "
            "disabled line."
        )

    def _power_balances(self) -> bool:
        """Return whether the powers add up. With a singular matrix the engine reports convergence all the same."""
        kva = np.asarray(self._circuit.AllElementLosses).view(complex)
        return bool(abs(kva.sum()) < 0.2 * np.abs(kva).sum() + 1)

    def _is_shunt(self) -> bool:
        return len({bus.partition(".")[0] for bus in self._element.BusNames}) == 1

    def _coordinates(self) -> Floats:
        xy = np.column_stack([bus_column(self._dss, "X"), bus_column(self._dss, "Y")])
        xy[bus_column(self._dss, "CoordDefined") == 0 if xy.any() else slice(None)] = np.nan
        return xy

    def _seasons(self, branches: BranchReader) -> Seasons | None:
        if not (amps := branches.seasonal_amps()):
            return None
        signal, curves = option(self._dss, "seasonsignal"), self._circuit.XYCurves
        if option(self._dss, "seasonrating") != "yes" or signal not in curves.AllNames:
            self._findings.append(
                naming(
                    Code.SEASONAL_RATINGS,
                    "Loading is judged against NormAmps. Seasonal ratings are left unused, as in OpenDSS, without "
                    "SeasonRating=yes and a SeasonSignal",
                    list(amps),
                )
            )
            return None
        self._findings.append(
            naming(
                Code.SEASONAL_RATINGS,
                "Loading is judged against the seasonal ratings that hold at the start of the study's first day, and "
                "against NormAmps on transformers",
                list(amps),
            )
        )
        curves.Name = signal
        return Seasons(tuple(curves.Xarray.tolist()), tuple(curves.Yarray.tolist()), amps)


def _shape_names(devices: Sequence[Device]) -> list[str]:
    return sorted({getattr(device, kind) for kind in SHAPE_KINDS for device in devices} - {""})
