"""The tabulated benchmarks as OpenDSS feeders, with no line flagged as a switch, and seeded random ones."""

import csv
import heapq
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from plain import BASES, SOURCE, line, load


def write_benchmark(shared: Path, name: str, folder: Path) -> Path:
    """Write benchmark `name`, such as "bus33", with lines B<branch> and loads L<bus>."""
    kv, buses, branches = _read(shared, name)
    sources = [bus["bus"] for bus in buses if bus["source"] == "1"]
    return _write(folder / f"{name}.dss", kv, sources, buses, branches)


def write_copies(shared: Path, name: str, folder: Path, copies: int = 10, extra_ties: int = 9) -> Path:
    """Write copies of a benchmark on one source bus, with extra open ties between neighbouring copies.

    Branch 7 of copy 3 (from 1) is line B7_3. The extra ties are BX1, BX2, ...: each repeats one of
    the benchmark's own ties, with its far end in the next copy. A single copy gets none.
    """
    kv, buses, branches = _read(shared, name)
    sources = {bus["bus"] for bus in buses if bus["source"] == "1"}

    def place(bus, copy):
        return "source" if bus in sources else f"{bus}_{copy}"

    def link(branch, label, near, far):
        ends = {"from_bus": place(branch["from_bus"], near), "to_bus": place(branch["to_bus"], far)}
        return branch | ends | {"branch": label}

    numbers = range(1, copies + 1)
    loads = [bus | {"bus": place(bus["bus"], n)} for n in numbers for bus in buses if bus["bus"] not in sources]
    lines = [link(branch, f"{branch['branch']}_{n}", n, n) for n in numbers for branch in branches]
    ties = [branch for branch in branches if branch["open"] == "1"]
    for extra in range(extra_ties if copies > 1 else 0):
        near = extra % (copies - 1) + 1
        lines.append(link(ties[extra % len(ties)], f"X{extra + 1}", near, near + 1))
    return _write(folder / f"{name}x{copies}.dss", kv, ["source"], loads, lines)


def _read(shared, name):
    def rows(file):
        return list(csv.DictReader((shared / "benchmarks" / file).read_text(encoding="utf-8").splitlines()))

    kv = ({row["network"]: row["kv"] for row in rows("expected.csv")} | {"bus10476": "130.8"})[name]
    return kv, rows(f"{name}_buses.csv"), rows(f"{name}_branches.csv")


def _write(path, kv, sources, buses, branches):
    stiff = f"basekv={kv} pu=1 r1=0 x1=1e-7 r0=0 x0=1e-7"
    script = ["Clear", f"New Circuit.{path.stem} bus1={sources[0]} {stiff}"]
    script += [f"New Vsource.source{bus} bus1={bus} {stiff}" for bus in sources[1:]]
    script += [
        "New Line.B{branch} bus1={from_bus} bus2={to_bus} r1={r_ohm} x1={x_ohm} r0={r_ohm} x0={x_ohm} "
        "c1=0 c0=0 length=1 normamps=5000 emergamps=5000".format_map(branch)
        for branch in branches
    ]
    script += [
        "New Load.L{bus} bus1={bus} kv={kv} kw={kw} kvar={kvar} vminpu=0.6 vmaxpu=1.4".format(kv=kv, **bus)
        for bus in buses
        if float(bus["kw"]) or float(bus["kvar"])
    ]
    script += [f"Set VoltageBases=[{kv}]", "CalcVoltageBases"]
    script += [f"Open Line.B{branch['branch']} 1" for branch in branches if branch["open"] == "1"]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(script) + "\n", encoding="utf-8")
    return path


def rural(seed, der=False):
    """A chain of twelve buses with two regulators, and two ties that bypass parts of it."""
    rng, text = np.random.default_rng(seed), SOURCE
    for k in range(1, 13):
        start = f"b{k - 1}" if k > 1 else "s"
        if k in (4, 8):
            text += f"New Transformer.r{k} buses=[{start} r{k}] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
            text += f"New RegControl.r{k} transformer=r{k} winding=2 vreg=126 ptratio=60 band=2\n"
            start = f"r{k}"
        text += line(f"l{k}", start, f"b{k}", round(rng.uniform(0.5, 2), 2)) + load(f"b{k}", rng.integers(50, 350))
    for k, ends in enumerate((rng.integers([1, 4], [4, 8]), rng.integers([1, 8], [7, 13]))):
        text += line(f"t{k}", f"b{ends[0]}", f"b{ends[1]}", round(rng.uniform(0.5, 2), 2))
    if der:
        text += f"New PVSystem.pv bus1=b{rng.integers(5, 13)} kv=12.47 kva=900 pmpp=800 vminpu=0.7\n"
        text += f"New Storage.b bus1=b{rng.integers(2, 13)} kv=12.47 kwrated=200 kva=250 kwhrated=800 %stored=50\n"
    return text + BASES + "Open Line.t0 1\nOpen Line.t1 1\n"


def write_generated(folder: Path, buses: int, sources: int, ties: int, seed: int = 0) -> Path:
    """Write a random balanced network in which every line is a switch: a tree for each source, and ties between
    buses that lie near each other. Each tree grows from a point of its own towards the nearest free bus.
    """
    rng = np.random.default_rng(seed)
    places = rng.random((buses, 2)) * (buses / 10) ** 0.5  # km, with ten buses a square km
    near_km, near = KDTree(places).query(places, 9)
    owner, reach_km, lines = {k: k for k in range(sources)}, dict.fromkeys(range(sources), 0.0), []
    waiting = [
        (km, a, b, km) for a in range(sources) for km, b in zip(near_km[a, 1:], near[a, 1:].tolist(), strict=True)
    ]
    heapq.heapify(waiting)
    while waiting:
        _, a, b, km = heapq.heappop(waiting)
        if b not in owner:
            owner[b], reach_km[b] = owner[a], reach_km[a] + km
            lines.append((a, b, km, "0"))
            for km, c in zip(near_km[b, 1:], near[b, 1:].tolist(), strict=True):
                heapq.heappush(waiting, (km + 0.3 * reach_km[b], b, c, km))
    used = {frozenset(ends[:2]) for ends in lines}
    spare = [(a, b, km) for a in owner for km, b in zip(near_km[a, 1:4], near[a, 1:4].tolist(), strict=True) if a < b]
    spare = [(a, b, km) for a, b, km in spare if frozenset((a, b)) not in used and b in owner and a >= sources]
    # Mostly between the trees of two sources, as real ties are.
    odds = np.array([1.0 if owner[a] != owner[b] else 0.03 for a, b, _ in spare])
    lines += [(*spare[k], "1") for k in rng.choice(len(spare), ties, replace=False, p=odds / odds.sum())]
    branches = [
        {
            "branch": k,
            "from_bus": a,
            "to_bus": b,
            "r_ohm": f"{0.4 * km:.5f}",
            "x_ohm": f"{0.35 * km:.5f}",
            "open": state,
        }
        for k, (a, b, km, state) in enumerate(lines)
    ]
    loads = [{"bus": bus, "kw": (kw := round(rng.gamma(2, 25), 1)), "kvar": kw / 2} for bus in owner if bus >= sources]
    return _write(folder / f"generated{buses}.dss", 13.8, list(range(sources)), loads, branches)
