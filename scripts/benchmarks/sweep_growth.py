"""How the time and the memory of a contingency sweep grow with the number of sections, once limits bind.

Three feeders leave one bus, with ties between them at a third, at two thirds and at their ends. They carry 1.4 times
the load that they are built for, so that few outages can be restored in full. Each is cut into ever more sections.
"""

import json
import sys
import tempfile
from pathlib import Path

import tiepoint
from bench import header, row
from measure import measure

FEEDERS = "abc"
FEEDER_KM = 6.0
FEEDER_KW = 3000.0


def master_text(sections: int) -> str:
    """Return the model, with the same length and load however many sections each feeder is cut into."""
    lines = [
        "New Circuit.three bus1=sub basekv=12.47 pu=1.03",
        "New Linecode.c r1=0.3 x1=0.4 r0=0.6 x0=1.2 units=km normamps=230 emergamps=300",
    ]
    for name in FEEDERS:
        for k in range(sections):
            before = f"{name}{k - 1}" if k else "sub"
            lines += [
                f"New Line.s{name}{k} bus1={before} bus2={name}{k}in switch=yes",
                f"New Line.{name}{k} bus1={name}{k}in bus2={name}{k} linecode=c length={FEEDER_KM / sections} units=km",
                f"New Load.{name}{k} bus1={name}{k} kv=12.47 kw={FEEDER_KW / sections} pf=0.95",
            ]
    places = (sections // 3, 2 * sections // 3, sections - 1)
    ties = {f"{a}{b}{k}": (f"{a}{k}", f"{b}{k}") for a, b in ("ab", "bc") for k in places}
    lines += [f"New Line.tie{name} bus1={near} bus2={far} switch=yes" for name, (near, far) in ties.items()]
    lines += ["Set VoltageBases=[12.47]", "CalcVoltageBases", *(f"Open Line.tie{name} 1" for name in ties)]
    return "\n".join(lines) + "\n"


def main(totals: list[int]) -> None:
    header("Sections", "Seconds", "Seconds a section", "Peak MB", "Solves", "Mean kW without supply")
    for total in totals:
        with tempfile.TemporaryDirectory() as folder:
            master = Path(folder, "three.dss")
            master.write_text(master_text(total // len(FEEDERS)), encoding="utf-8")
            output = Path(folder, "sweep.h5")
            words = ["contingency", str(master), "--load-mult", "1.4", "--json", "-o", str(output)]
            run = measure([sys.executable, "-m", "tiepoint", *words])
            summary = json.loads(run.stdout)
            dark_kw = tiepoint.open_result(output).table("contingencies")["unsupplied_kw"].mean()
        count = summary["contingencies"]
        seconds = f"{run.seconds:.1f}", f"{run.seconds / count:.3f}"
        row(count, *seconds, f"{run.peak_mb:.0f}", summary["engine_solves"], f"{dark_kw:.1f}")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [30, 300])
