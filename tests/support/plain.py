"""Plain OpenDSS runs and small feeders, as the independent side of a test."""

from importlib.resources import files

import numpy as np
from dss import DSS

IEEE33 = (files("tiepoint._models") / "ieee33.dss").read_text(encoding="utf-8")
BEST_33 = [f"Line.b{n}" for n in (7, 9, 14, 32, 37)]
TIES_33 = {"B33": (21, 8), "B34": (9, 15), "B35": (12, 22), "B36": (18, 33), "B37": (25, 29)}

SOURCE = "Clear\nNew Circuit.small bus1=s basekv=12.47 pu=1 r1=0 x1=1e-4 r0=0 x0=1e-4\n"
BASES = "Set VoltageBases=[12.47 4.16 0.48]\nCalcVoltageBases\n"

_engine = None


def line(name, a, b, ohms=1.0, switch=True, more=""):
    impedance = f"r1={ohms} x1={ohms} r0={ohms} x0={ohms} c1=0 c0=0 length=1"
    return f"New Line.{name} bus1={a} bus2={b} {more} {'switch=yes' * switch} {impedance}\n"


def load(bus, kw, more=""):
    return f"New Load.at_{bus.replace('.', '_')} bus1={bus} kv=12.47 kw={kw} kvar={kw / 3} vminpu=0.6 {more}\n"


# s - a - b - c, and a tie from s to c. Closing the tie and opening bc is plainly best.
RING_LINES = line("sa", "s", "a") + line("ab", "a", "b") + line("bc", "b", "c") + line("tie", "s", "c")
RING_LOADS = load("a", 300) + load("b", 300) + load("c", 1200)


def ring(extra="", after="Open Line.tie 1\n"):
    return SOURCE + RING_LINES + RING_LOADS + extra + BASES + after


def write(folder, text, name="feeder.dss"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def circuit(text):
    """The circuit after running a script, in a context that the tests share."""
    global _engine
    DSS.AllowEditor = DSS.AllowForms = DSS.AllowChangeDir = False
    _engine = _engine or DSS.NewContext()
    _engine.Text.Commands("Clear\nSet DefaultBaseFrequency=60\n" + text)
    return _engine.ActiveCircuit


def send(text):
    _engine.Text.Commands(text)


def get(name):
    """The value of `Class.name.property` in the shared context."""
    _engine.Text.Command = f"? {name}"
    return _engine.Text.Result


def loss_kw(text):
    return circuit(text + "\nSet tolerance=1e-8 maxiterations=100\nSolve").Losses[0] / 1e3


def day_losses_kw(text, steps=24, settings="mode=daily"):
    solved = circuit(
        f"{text}\nSet {settings}\nSet stepsize={86400 // steps}s number=1 tolerance=1e-8 maxiterations=100"
    )
    losses = []
    for _ in range(steps):
        solved.Solution.Solve()
        losses.append(solved.Losses[0] / 1e3)
    return np.array(losses)


def live_load_phases(solved):
    element = solved.ActiveCktElement
    return {
        (unit.Name, k)
        for unit in solved.Loads
        for k, volts in enumerate(element.VoltagesMagAng[::2][: element.NumPhases])
        if volts > 0.3 * unit.kV * 1e3 / 3**0.5
    }


def said(result, words):
    summary = result if isinstance(result, dict) else result.summary
    return any(words in notice for notice in summary["notices"])
