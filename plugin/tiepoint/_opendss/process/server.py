"""Runs OpenDSS in a process of its own, because it can crash an interpreter and prints to standard output."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSS, DSSException

from ..._records.errors import FeederError
from ..._records.feeder import Feeder
from ..._records.state import StateOrders
from ..._records.stated import StatedControl
from ..area.schema import Schema, read_schema
from ..reading.admittances import read_load_laws, read_primitives
from ..reading.survey import TOO_MANY_CONTROL_ITERATIONS, Survey, frequencies_hz, intended_frequency_hz
from ..solving.commands import MAX_CONTROL_ITERATIONS
from ..solving.hunting import still_moving
from ..solving.meter import Meter, Wiring
from ..solving.short_circuit import FAULT_MODE, lowest_faults
from .child import serve


class Session:
    """One study's engine context. Its public methods are the requests that `Engine.call` can make."""

    def __init__(self) -> None:
        self._dss: Any = None
        self._meter: Meter | None = None
        self._hunting = set[str]()

    def begin(self) -> str:
        """Start a new context, because some settings survive `Clear`, and return the engine's version."""
        DSS.AllowEditor = DSS.AllowForms = DSS.AllowChangeDir = DSS.AllowDOScmd = False
        self._dss = DSS.NewContext()
        return self._dss.Version.splitlines()[0]

    def end(self) -> None:
        self._dss.ClearAll()

    def load(self, scratch: str, commands: Sequence[str]) -> None:
        """Clear the engine and send the commands that load a feeder. Any output files go to `scratch`."""
        dss, self._meter = self._dss, None
        if dss.NumCircuits:
            dss.Text.Command = "Set EarthModel=Deri"
        dss.Text.Command = "Clear"
        dss.DataPath = scratch
        self.send(commands)
        if not dss.NumCircuits:
            raise FeederError("it defines no circuit. Give the master file, the one with `New Circuit`.")

    def send(self, commands: Sequence[str]) -> None:
        text = self._dss.Text
        for command in commands:
            text.Command = command

    def results(self, commands: Sequence[str]) -> list[str]:
        """Return the engine's answer to each command, such as `Get loadmult`."""
        text, answers = self._dss.Text, []
        for command in commands:
            text.Command = command
            answers.append(text.Result.strip())
        return answers

    def schema(self) -> Schema:
        return read_schema(self._dss)

    def snapshot_volts(self, commands: Sequence[str]) -> tuple[list[str], Any] | None:
        """Send the commands, solve a snapshot, and return the nodes and their voltages, or None if it diverges."""
        self.send(commands)
        circuit = self._dss.ActiveCircuit
        circuit.Solution.SolveSnap()
        volts = np.asarray(circuit.AllBusVolts).view(complex)
        return (circuit.AllNodeNames, volts) if circuit.Solution.Converged and np.isfinite(volts).all() else None

    def frequencies_hz(self) -> tuple[float, float]:
        return frequencies_hz(self._dss)

    def intended_frequency_hz(self, loaded_hz: float) -> float:
        return intended_frequency_hz(self._dss, loaded_hz) if self._dss.NumCircuits else loaded_hz

    def queued_actions(self) -> int:
        return int(self._dss.ActiveCircuit.CtrlQueue.QueueSize)

    def survey(self, stated: Mapping[str, StatedControl], state: StateOrders, scripts: Sequence[Path]) -> Feeder:
        return Survey(self._dss).read(stated, state, scripts)

    def wire(self, wiring: Wiring) -> None:
        self._wiring, self._meter = wiring, None

    def run(
        self, steps: Sequence[Sequence[str]], phasors: bool, watched: Sequence[Sequence[str]] | None
    ) -> dict[str, Any]:
        """Send each step's commands and solve it, and return the arrays of a `Run`.

        The states of the `watched` switches are read back after each step.
        """
        columns: dict[str, Any] = {}
        self._hunting = set()
        for step, commands in enumerate(steps):
            self.send(commands)
            settled = self._solve()
            if any(" enabled=" in command for command in commands):  # that can renumber the nodes
                self._meter = None
            self._meter = self._meter or Meter(self._dss, self._wiring)
            row = self._meter.step(settled, phasors)
            if watched is not None:
                row["closed"] = np.array(self._meter.closed(watched), dtype=bool)
            if not row["converged"]:  # the next solve must not start from these voltages
                self._dss.YMatrix.SolutionInitialized = False
            for key, value in row.items():
                if not step:
                    columns[key] = np.empty((len(steps), *np.shape(value)), np.asarray(value).dtype)
                columns[key][step] = value
        return columns

    def watch(self, points: Any, branches: Any) -> None:
        """Say which service points and rated branches `trial` reads."""
        self._watched = points, branches

    def trial(self, commands: Sequence[str], powers_kva: Mapping[str, complex]) -> tuple[Any, ...]:
        """Send the commands, give generators these powers, solve, and return what `Meter.brief` reads."""
        self.send(commands)
        generators = self._dss.ActiveCircuit.Generators
        for name, kva in powers_kva.items():  # unlike an edit, this leaves the engine's matrix as it is
            generators.Name = name.partition(".")[2]
            generators.kW = kva.real
            generators.kvar = kva.imag
        settled = self._solve()
        if any(" enabled=" in command for command in commands):
            self._meter = None
        self._meter = self._meter or Meter(self._dss, self._wiring)
        reading = self._meter.brief(settled, *self._watched)
        if not reading[0]:
            self._dss.YMatrix.SolutionInitialized = False
        return reading

    def _solve(self) -> bool:
        """Solve one step, and return whether the controls settled."""
        try:
            self._dss.Text.Command = "Solve"
        except DSSException as error:
            if error.args[0] != TOO_MANY_CONTROL_ITERATIONS:
                raise
            self._dss.Text.Command = f"Set maxcontroliter={MAX_CONTROL_ITERATIONS}"  # clears the abort flag
            self._hunting |= still_moving(self._dss.ActiveCircuit, self._wiring.regulators, self._wiring.capacitors)
            return False
        return True

    def hunting_devices(self) -> set[str]:
        """Return the regulators and capacitors that were still moving in any unsettled step of the last run."""
        return self._hunting

    def amps(self, lines: Sequence[str]) -> float:
        assert self._meter is not None
        return self._meter.amps(lines)

    def faults(self, before: Sequence[str], after: Sequence[str], phases: dict[str, list[int]]) -> dict[str, Any]:
        """Run a fault study, and return what `lowest_faults` reads from it.

        The commands `before` set up the power flow from which it starts. Those in `after` follow the change of mode.
        """
        self.send(before)
        self._dss.ActiveCircuit.Solution.SolveSnap()
        self.send([FAULT_MODE, *after])
        return lowest_faults(self._dss, phases)

    def load_kw(self) -> Any:
        assert self._meter is not None
        return self._meter.load_kw()

    def admittances(self, commands: Sequence[str], names: Sequence[str], sizes: Sequence[int]) -> tuple[Any, Any]:
        self.send(commands)
        return read_primitives(self._dss.ActiveCircuit, names, sizes), read_load_laws(self._dss)


if __name__ == "__main__":
    np.seterr(all="ignore")  # a solve that diverges is reported as such
    serve(Session(), refusals=(DSSException,))
