"""Loads a saved circuit in a process of its own, and edits it until its values are those of the original."""

from collections.abc import Sequence
from contextlib import suppress

from dss import DSS, DSSException

from ..process.child import serve
from ..solving.commands import MAX_ITERATIONS, quoted
from .properties import Properties, same_value

_INVERTERS = ("PVSystem.", "Storage.")
_LINE_DATA = ("r1", "x1", "r0", "x0", "c1", "c0", "rmatrix", "xmatrix", "cmatrix", "length", "units")
"""These are edited together. An impedance alone resets the units, and the capacitance is then read as per 1000 ft."""


class CircuitRepair:
    """Holds the copy of the circuit in the child process. Its public methods are the requests of `Child.call`."""

    def load(self, master: str, folder: str) -> None:
        DSS.AllowEditor = DSS.AllowForms = DSS.AllowChangeDir = DSS.AllowDOScmd = False
        DSS.DataPath = folder
        DSS.Text.Command = f"Redirect {quoted(master)}"

    def mend(self, wanted: Properties, outputs: bool) -> tuple[list[str], list[str]]:
        """Edit the copy to match `wanted`, and return the edits made and the properties that still differ.

        With `outputs`, only the kvar of inverters is compared, which reads as last solved. Without, all the rest is.
        """
        circuit, edits, left = DSS.ActiveCircuit, [], []
        element = circuit.ActiveCktElement
        for name, values in wanted.items():
            keys = [key for key in values if (key == "kvar" and name.startswith(_INVERTERS)) == outputs]
            if not keys:
                continue
            if circuit.SetActiveElement(name) < 0:
                left.append(name)
                continue
            edited = False
            for key in keys:  # one at a time, because one property often sets others
                if not same_value(element.Properties(key).Val, values[key]):
                    together = _LINE_DATA if name.startswith("Line.") and key in _LINE_DATA else (key,)
                    settings = " ".join(f"{k}={_token(values[k])}" for k in together if k in values)
                    edited, command = True, f"Edit {quoted(name)} {settings}"
                    with suppress(DSSException):
                        DSS.Text.Command = command
                        edits.append(command)
                    circuit.SetActiveElement(name)
            if edited and not outputs:
                left += [f"{key} of {name}" for key in keys if not same_value(element.Properties(key).Val, values[key])]
        return edits, left

    def loss_kw(self, conditions: Sequence[str]) -> float | None:
        """Return the copy's losses in kW under `conditions`, with controls off, or None if it does not solve."""
        circuit = DSS.ActiveCircuit
        try:
            for command in (*conditions, f"Set controlmode=off maxiterations={MAX_ITERATIONS}"):
                DSS.Text.Command = command
            circuit.Solution.SolveSnap()
        except DSSException:
            return None
        return float(circuit.Losses[0]) / 1e3 if circuit.Solution.Converged else None


def _token(value: str) -> str:
    return value if value.startswith(("[", "(")) else quoted(value or "none")


if __name__ == "__main__":
    serve(CircuitRepair(), refusals=(DSSException,))
