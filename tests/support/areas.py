"""Small masters that share all their names, and seeded networks that are written both whole and cut into masters."""

import random
from dataclasses import dataclass, field

from plain import BASES, SOURCE, line, load, write


def master(kw, extra="", after="", ohms=1.0):
    """Return a feeder s - a - b, with switches `head` and `mid` and these loads at a and b."""
    lines = line("head", "s", "a", ohms) + line("mid", "a", "b", ohms)
    return SOURCE + lines + load("a", kw[0]) + load("b", kw[1]) + extra + BASES + after


def pair(folder, north="", south="", *, tie="Open Line.tie 1\n"):
    """Write a heavy feeder and a light one, with these last lines. Moving north's bus b to south's `far` is best."""
    return [
        write(folder, master((2000, 900), line("tie", "b", "far", 0.1), tie + north), "north.dss"),
        write(folder, master((100, 200), line("spur", "a", "far", 0.1), south, ohms=0.5), "south.dss"),
    ]


@dataclass
class Cut:
    """One network, as a single master with names of its own for everything, and as several that clash."""

    whole: str = "Clear\n"
    masters: list[str] = field(default_factory=list)
    ties: list[str] = field(default_factory=list)
    """The rows of a table of ties, for those that no master has open."""


def cut_network(seed):
    """Return two or three feeders, each with its own line code, shape and load multiplier, and ties between them."""
    rng, cut = random.Random(seed), Cut()
    sizes = [rng.randint(3, 5) for _ in range(rng.randint(2, 3))]
    ends = [(k, rng.randint(1, sizes[k]), j, rng.randint(1, sizes[j])) for k, j in _tied_pairs(rng, len(sizes))]
    forms = {tie: rng.choice(["open", "disabled", "in both", "closed stub", "missing"]) for tie in dict.fromkeys(ends)}
    known = {end for tie, form in forms.items() if form != "missing" for end in (tie[:2], tie[2:])}

    def bus(k, n):
        """Return the name in the masters: only the buses that an export's tie names are known by one name to all."""
        return f"f{k}b{n}" if (k, n) in known else f"b{n}"

    for k, size in enumerate(sizes):
        multiplier = rng.choice([1, 1, 0.7, 1.2])
        source = f"basekv=12.47 pu={rng.choice([1.0, 1.02])} mvasc3=500 mvasc1=400"
        code = f"r1={rng.uniform(0.2, 0.6):.3f} x1=0.4 r0=0.8 x0=1.2 units=km"
        shape = f"npts=4 interval=6 mult={[round(rng.uniform(0.3, 1), 2) for _ in range(4)]}"
        own = f"Clear\nNew Circuit.f bus1=b0 {source}\nNew LineCode.c {code}\nNew LoadShape.day {shape}\n"
        cut.whole += f"New {'Vsource' if k else 'Circuit'}.f{k} bus1=f{k}b0 {source}\n"
        cut.whole += f"New LineCode.c{k} {code}\nNew LoadShape.day{k} {shape}\n"
        for n in range(1, size + 1):
            parent, km, kw = rng.randint(min(1, n - 1), n - 1), rng.uniform(0.5, 3), rng.randint(100, 1500)
            section = (
                "New Line.{p}s{n} bus1={a} bus2={p}m{n} switch=yes\n"
                "New Line.{p}l{n} {p}m{n} {b} c{k} {km:.3f} units=km\n"
                "New Load.{p}d{n} bus1={b} kv=12.47 kw={kw} pf=0.9 daily=day{k} vminpu=0.7\n"
            )
            own += section.format(p="", k="", n=n, a=bus(k, parent), b=bus(k, n), km=km, kw=kw)
            cut.whole += section.format(
                p=f"f{k}", k=k, n=n, a=f"f{k}b{parent}", b=f"f{k}b{n}", km=km, kw=kw * multiplier
            )
        cut.masters.append(own + f"Set LoadMult={multiplier}\n")
    for t, ((k, m, j, n), form) in enumerate(forms.items()):
        tie, opening = (
            f"New Line.t{t} bus1=f{k}b{m} bus2=f{j}b{n} switch=yes\n",
            f"Open Line.t{t} {rng.randint(1, 2)}\n",
        )
        cut.whole += tie + opening
        if form == "missing":
            cut.ties.append(f"t{t},f{k}:{bus(k, m)},f{j}:{bus(j, n)}")
            continue
        cut.masters[k] += tie + {"disabled": f"Disable Line.t{t}\n", "closed stub": ""}.get(form, opening)
        cut.masters[j] += (tie + opening) * (form == "in both")
        cut.ties += [f"t{t},,"] * (form == "closed stub")
    cut.whole += BASES
    cut.masters = [text + BASES + rng.choice(["", "Solve\n"]) for text in cut.masters]
    return cut


def _tied_pairs(rng, count):
    chain = [(k, k + 1) for k in range(count - 1)]
    return chain + [tuple(rng.sample(range(count), 2)) for _ in range(rng.randint(0, 2))]
