"""Saves a circuit that the caller has open as one script that needs no other file.

The engine's own Save drops taps, stored energy, many changes made through its API and more. So its text is loaded in
another process, compared with the original property by property, and completed by edits.
"""

import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dss.enums import DSSSaveFlags, SolveModes

from ..._records.codes import Code
from ..._records.errors import EngineError, FeederError
from ..._records.findings import Finding, naming
from ..._records.folders import scratch_folder
from ..process.child import Child
from ..staging import stage
from .caller import visiting
from .properties import read_properties

_SAVE = (
    DSSSaveFlags.ToString
    | DSSSaveFlags.SingleFile
    | DSSSaveFlags.KeepOrder
    | DSSSaveFlags.IncludeOptions
    | DSSSaveFlags.IncludeDisabled
    | DSSSaveFlags.ExcludeDefault
    | DSSSaveFlags.IsOpen
    | DSSSaveFlags.SetVoltageBases
)
_UNSAVED_OPTIONS = {
    "year": "0",
    "LongLineCorrection": "No",
    "NeglectLoadY": "No",
    "DefaultDaily": "default",
    "DefaultYearly": "default",
    "pricesignal": "25",
    "pricecurve": "",
    "loadshapeclass": "None",
}
"""The options that the engine's Save leaves out, each with its default."""
_DEFINITION = re.compile(r'(?:New|Edit) "(\w+)\.(.*?)"(?= |$)')
_FROM_FILE = re.compile(r" (?:PQ)?(?:CSV|Sng|Dbl)File=(?:\"[^\"]*\"|.*?(?= [\w%]+=|$))", re.IGNORECASE)
_ARRAYS = {
    "loadshape": ("hour", "mult", "qmult"),
    "tshape": ("hour", "temp"),
    "priceshape": ("hour", "price"),
    "xycurve": ("xarray", "yarray"),
    "growthshape": ("year", "mult"),
    "spectrum": ("harmonic", "%mag", "angle"),
}
_CLOCKED = {SolveModes.Daily: "daily", SolveModes.Yearly: "yearly", SolveModes.DutyCycle: "dutycycle"}
_SAME_LOSSES = 1e-3


@dataclass(frozen=True)
class SavedCircuit:
    """A script that rebuilds an open circuit, and findings on where it differs from that circuit."""

    script: str
    findings: tuple[Finding, ...] = ()
    clock_h: float = 0.0


def save_circuit(engine: Any) -> SavedCircuit:
    """Return a script that rebuilds the open circuit, with findings on where it differs. `engine` is only read."""
    with visiting(engine) as dss:
        lines = [_self_contained(dss, line) for line in dss.ActiveCircuit.Save("", _SAVE).splitlines()]
        lines = [line for line in lines if line.strip() and not line.startswith("!")]  # one comment holds the time
        lines += _options(dss)
        wanted = read_properties(dss)
        solved_kw, conditions = _last_solution(dss)
        tolerance = dss.ActiveCircuit.Solution.Tolerance
        clock_h = dss.ActiveCircuit.Solution.dblHour
    with (
        scratch_folder() as folder,
        closing(Child(f"{__package__}.repair", "OpenDSS")) as repair,
    ):
        master, scratch = Path(folder, "open-circuit.dss"), Path(folder, "staged")
        master.write_bytes("\n".join(lines).encode())
        scratch.mkdir()
        try:
            repair.call("load", str(stage(master, scratch).master), str(folder))
            edits, left = repair.call("mend", wanted, False)
            copy_kw = repair.call("loss_kw", conditions) if solved_kw is not None else None
            # In a time-series mode, an inverter's vars may be left from an earlier step's shape. Only a solution of the
            # copy tells those from vars that the caller set.
            if copy_kw is not None or not conditions:
                var_edits, _ = repair.call("mend", wanted, True)
                edits += var_edits
                copy_kw = repair.call("loss_kw", ()) if var_edits and copy_kw is not None else copy_kw
        except (EngineError, FeederError) as error:
            raise FeederError(f"The open circuit cannot be copied; give the path of its files. {error}") from None
    findings = [naming(Code.COPY_DIFFERS, "The copy of the open circuit differs from it in", left)] if left else []
    if solved_kw is not None and (
        copy_kw is None or abs(copy_kw - solved_kw) > (_SAME_LOSSES + 10 * tolerance) * abs(solved_kw) + 1e-3
    ):
        found = "does not solve" if copy_kw is None else f"loses {copy_kw:.2f} kW"
        findings.append(
            Finding(
                Code.COPY_DIFFERS,
                f"The open circuit's last solution loses {solved_kw:.2f} kW, but the copy that is studied {found}. "
                "Either the circuit has changed since that solution, or the copy is not true to it: solve it and try "
                "again.",
            )
        )
    return SavedCircuit("\n".join([*lines, *edits, ""]), tuple(findings), clock_h)


def _self_contained(dss: Any, line: str) -> str:
    """Return a line of the saved script, with the values of a curve written out if the line reads them from a file.

    The engine saves only the file's name, but the file may have gone, and it lacks any later changes to the curve.
    """
    defined = _DEFINITION.match(line)
    if not defined or defined[1].lower() not in _ARRAYS:
        return line
    if "MemoryMapping=Yes" in line:
        raise FeederError(
            f"{defined[1]}.{defined[2]} is memory-mapped, so it cannot be copied from the open circuit. "
            "Give the path of the feeder's files, or load it without MemoryMapping."
        )
    if not _FROM_FILE.search(line):
        return line
    dss.SetActiveClass(defined[1])
    dss.ActiveClass.Name = defined[2]
    read = dss.ActiveCircuit.ActiveDSSElement.Properties
    arrays = {key: read(key).Val for key in _ARRAYS[defined[1].lower()]}
    if "hour" in arrays and float(read("interval").Val):
        del arrays["hour"]
    points = read("numharm" if "harmonic" in arrays else "npts")
    given = "".join(f" {key}={value}" for key, value in arrays.items() if value.strip("[] "))
    return f"{_FROM_FILE.sub('', line)} {points.Name}={points.Val}{given}"


def _options(dss: Any) -> list[str]:
    commands = []
    for name, default in _UNSAVED_OPTIONS.items():
        dss.Text.Command = f"Get {name}"
        if dss.Text.Result != default:
            commands.append(f"Set {name}={dss.Text.Result}")
    return commands


def _last_solution(dss: Any) -> tuple[float | None, list[str]]:
    """Return the losses of the last solution in kW, and the commands that set its mode and time.

    The losses are None if that solution is out of date, did not converge, or is in a mode that cannot be repeated.
    """
    circuit = dss.ActiveCircuit
    solution = circuit.Solution
    mode = _CLOCKED.get(solution.Mode)
    conditions = [f"Set mode={mode}", f"Set hour={solution.Hour} sec={solution.Seconds!r}"] if mode else []
    # Reading losses between a change of structure and the next solve can crash the caller's process.
    stands = solution.Converged and dss.YMatrix.SolutionInitialized and not solution.SystemYChanged
    comparable = mode or solution.Mode == SolveModes.SnapShot
    return float(circuit.Losses[0]) / 1e3 if stands and comparable else None, conditions
