"""The crow search's front on Salkuti's 14-bus system, against the front of all its 190 topologies.

Run `python scripts/papers/crow_front.py`. The reference is solved in OpenDSS directly, with none of tiepoint's search.
"""

import itertools
from importlib.resources import files

import numpy as np
from dss import DSS

import tiepoint

# Assumed, since the paper gives no prices. Each is in dollars a kWh.
SOURCE_PRICES = {"source": 0.020, "source2": 0.024, "source3": 0.028}
UNIT_PRICES = {"wind_price": 0.018, "pv_price": 0.026, "battery_price": 0.030}
LEVELS = 5
"""Outputs tried for each of wind, PV and battery, from nothing to the most that it can give."""
V_MIN_PU = 0.95


def enumerated_points(levels: int = LEVELS) -> tuple[np.ndarray, int]:
    """Losses in kW and cost an hour of every point within the limits, and the number of radial topologies."""
    DSS.AllowChangeDir = False
    dss = DSS.NewContext()
    dss.Text.Commands([f'Redirect "{files("tiepoint._models") / "bus14.dss"}"', "Set tolerance=1e-8 maxiterations=100"])
    circuit = dss.ActiveCircuit
    lines, elements = circuit.Lines.AllNames, [name.lower() for name in circuit.AllElementNames]
    priced = [*(f"vsource.{name}" for name in SOURCE_PRICES), "generator.wind11", "pvsystem.pv6", "storage.bes12"]
    rows, prices = [elements.index(name) for name in priced], [*SOURCE_PRICES.values(), *UNIT_PRICES.values()]

    def solve(wind: float, pv: float, battery: float) -> np.ndarray:
        orders = [f"{priced[3]}.kw={2000 * wind}", f"{priced[4]}.%pmpp={60 * pv}", f"{priced[5]}.kw={1000 * battery}"]
        dss.Text.Commands([*orders, "Solve"])
        return np.nan_to_num(circuit.AllBusVmagPu)

    points, topologies = [], 0
    for opened in itertools.combinations(lines, 3):
        dss.Text.Commands([f"{'Open' if line in opened else 'Close'} Line.{line} 1" for line in lines])
        dss.YMatrix.SolutionInitialized = False
        if solve(0, 0, 0).min() < 0.3:  # thirteen lines that reach all thirteen load buses are a tree
            continue
        topologies += 1
        for shares in itertools.product(np.linspace(0, 1, levels), repeat=3):
            if solve(*shares).min() >= V_MIN_PU and circuit.Solution.Converged:
                delivered_kw = -np.asarray(circuit.AllElementLosses)[::2][rows]
                points.append((circuit.Losses[0] / 1e3, delivered_kw @ prices))
    return np.array(points), topologies


def front(points: np.ndarray) -> np.ndarray:
    points = points[np.lexsort(points.T[::-1])]
    return points[points[:, 1] < np.minimum.accumulate([np.inf, *points[:-1, 1]])]


def hypervolume(points: np.ndarray) -> float:
    """The area that a front dominates, with each objective scaled to 0-1, up to the corner (1.1, 1.1)."""
    points = front(np.minimum(points, 1.1))
    return float(np.diff([*points[:, 0], 1.1]) @ (1.1 - points[:, 1]))


def rows() -> list[tuple[str, str, str]]:
    """Quantity, the paper's or the enumerated figure, and the figure found."""
    points, topologies = enumerated_points()
    reference = front(points)
    sources = [f"{name}={price}" for name, price in SOURCE_PRICES.items()]
    table = tiepoint.pareto("example:bus14", method="crow", source_price=sources, v_min=V_MIN_PU, **UNIT_PRICES).table(
        "pareto"
    )
    found = table[["loss_kw", "cost"]].to_numpy()
    exact, scaled = ((values - reference.min(axis=0)) / np.ptp(reference, axis=0) for values in (reference, found))
    behind = (scaled[:, None] - exact).min(axis=2).max(axis=1).max()
    pair = "{:.2f} kW, {:.2f} $/h".format
    return [
        (
            "Points on the front",
            f"{len(reference)} ({topologies} topologies x {LEVELS**3} dispatches)",
            f"{len(found)}",
        ),
        ("Least losses, kW", f"{reference[0, 0]:.2f} enumerated (paper: 450)", f"{found[0, 0]:.2f}"),
        ("Least cost, $/h", f"{reference[-1, 1]:.2f} enumerated (paper: 668.23)", f"{found[-1, 1]:.2f}"),
        (
            "Compromise",
            f"{pair(*reference[exact.max(axis=1).argmin()])} enumerated (paper: 500 kW, 683.50 $/h)",
            pair(*found[table.compromise.argmax()]),
        ),
        ("Hypervolume, % of the enumerated front's", "100", f"{100 * hypervolume(scaled) / hypervolume(exact):.1f}"),
        ("Furthest point behind the enumerated front, % of its span", "0", f"{100 * max(behind, 0):.2f}"),
    ]


if __name__ == "__main__":
    print("| Quantity | Reference | Found |\n|---|---|---|")
    for row in rows():
        print(f"| {' | '.join(row)} |")
