"""The rule of hosting capacity by plain search in OpenDSS, for small feeders at one operating point."""

import numpy as np

from plain import circuit, send

SOLVE = "Set tolerance=1e-8 maxiterations=100 maxcontroliter=100\nSolve\n"


def _read(solved, between_phases):
    pu = []
    for bus in (bus for bus in solved.ActiveBus if bus.kVBase > 0.6):
        volts = np.asarray(bus.puVoltages).view(complex)
        pu += list(np.abs(volts - np.roll(volts, 1)) / 3**0.5 if between_phases else np.abs(volts))
    return np.array(pu), np.asarray(solved.PDElements.AllPctNorm())


def breaches(text, bus, kw, kvar=0.0, *, kv=12.47, delta=False):
    """Return the criteria that a plant breaks, which gives the grid this power."""
    plant = (
        f"New Generator.new bus1={bus} kv={kv} kw=0 kvar=0 vminpu=0.5 vmaxpu=1.5 conn={'delta' if delta else 'wye'}\n"
    )
    solved = circuit(text + plant + SOLVE)
    before_pu, before_pct = _read(solved, delta)
    send(f"Edit Generator.new kw={kw} kvar={kvar}\nSolve")
    pu, pct = _read(solved, delta)
    send("Set controlmode=off\nEdit Generator.new kw=0 kvar=0\nSolve")
    broken = {
        "voltage": (pu < np.minimum(0.95, before_pu - 0.00625)) | (pu > np.maximum(1.05, before_pu + 0.00625)),
        "loading": pct > np.maximum(100, 1.02 * before_pct),
        "step": np.abs(_read(solved, delta)[0] - pu) > 0.03,
    }
    return {name for name, where in broken.items() if where.any()}


def first_breach(is_broken, most=20_000.0, sizes=40):
    """Return the largest size below the first that breaks, from an even climb and then by bisection."""
    high = next((size for size in np.linspace(0, most, sizes + 1)[1:] if is_broken(size)), None)
    if high is None:
        return most
    low = high - most / sizes
    while high - low > max(1e-3 * high, 0.1):
        middle = (low + high) / 2
        low, high = (low, middle) if is_broken(middle) else (middle, high)
    return low
