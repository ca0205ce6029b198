"""The tabulated benchmarks as OpenDSS feeders: no line flagged as a switch, ties opened with Open."""

import csv
from pathlib import Path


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

    kv = {row["network"]: row["kv"] for row in rows("expected.csv")}[name]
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
