"""Carries out switching orders in a plain engine, and tells what has supply after each operation."""

import numpy as np

import plain

DEAD_PU, LIVE_PU = 0.05, 0.7


class Crew:
    """Operates one lightly loaded circuit. DER is off, since on a dead bus it makes the solver diverge."""

    def __init__(self, master, setup=""):
        self.circuit = circuit = plain.circuit(f'Redirect "{master}"\n{setup}')
        kinds = ("Generator", "PVSystem", "Storage", "SwtControl", "Fuse", "Recloser", "Relay")
        for name in circuit.AllElementNames:
            if name.partition(".")[0] in kinds:
                circuit.SetActiveElement(name)
                circuit.ActiveCktElement.Enabled = False
        plain.send("Set controlmode=off maxiterations=100 loadmult=0.2\nSolve")
        self._nodes = np.array(circuit.AllNodeNames)
        self._usual_v = circuit.AllBusVmag.copy()
        self._was_live = circuit.AllBusVmagPu > LIVE_PU
        self._bus = np.unique([name.rpartition(".")[0] for name in self._nodes], return_inverse=True)[1]
        self._index = {name: k for k, name in enumerate(self._nodes)}
        self._loads = {f"Load.{unit.Name}": self._nodes_of_active() for unit in circuit.Loads}
        self._pu = np.ones(len(self._nodes))

    def _nodes_of_active(self):
        element = self.circuit.ActiveCktElement
        buses = np.repeat([bus.partition(".")[0].lower() for bus in element.BusNames], element.NumConductors)
        found = [self._index.get(f"{bus}.{n}") for bus, n in zip(buses, element.NodeOrder, strict=True)]
        return [n for n in found if n is not None and self._was_live[n]]

    def operate(self, action, lines):
        plain.send("\n".join(f"{action} {line} {end}" for line in lines for end in (1, 2)))

    def solve(self):
        """Fails if any bus has some phases and lacks others, or any node hangs between dead and live."""
        self.circuit.Solution.SolveSnap()
        assert self.circuit.AllNodeNames == self._nodes.tolist()
        self._pu = pu = self.circuit.AllBusVmag / np.maximum(self._usual_v, 1e-9)
        dead, live = (self._was_live & (pu < DEAD_PU), self._was_live & (pu > 0.5))
        assert self._nodes[self._was_live & ~dead & ~live].tolist() == []
        assert self._nodes[dead & np.isin(self._bus, self._bus[live])].tolist() == []

    def dark_loads(self):
        return {name for name, nodes in self._loads.items() if nodes and self._pu[nodes].max() < DEAD_PU}

    def is_energised(self, element):
        assert self.circuit.SetActiveElement(element) >= 0
        return bool((self._pu[self._nodes_of_active()] > DEAD_PU).any())


def poles(result):
    """The lines of each switch."""
    branches, names = result.table("branches"), result.table("switches").name
    return {names[s]: list(lines) for s, lines in branches[branches.switch >= 0].groupby("switch").name}
