"""Seeded areas of two or three masters, each written twice: as its exports, and as one whole circuit."""

import random
from dataclasses import dataclass, field

from plain import circuit

STEPS = 4
RATE = 0.065
BASES = "Set VoltageBases=[69 12.47]\nCalcVoltageBases\nSet MaxControlIter=100\n"
KM = {"km": 1.0, "m": 1e-3, "ft": 0.3048e-3, "kft": 0.3048, "mi": 1.609344}
TIE_FORMS = (
    *("open", "disabled", "switch control", "in both", "in both, reversed", "in both, named apart"),
    *("span", "closed stub", "missing"),
)
BANK = (
    "New Transformer.bank buses=[hv mv] conns=[delta wye] kvs=[69 12.47] kvas=[15000 15000] xhl=7 %loadloss=0.8 "
    "%noloadloss=0.1\n"
)


@dataclass
class Section:
    """A switch, the line behind it, and the load at that line's end. Section 0 is the source's bus."""

    parent: int
    km: float
    kw: int
    customers: int
    protection: str
    rate: float | None
    """Permanent failures a km and year, if the line states them."""


@dataclass
class Master:
    """All that is drawn for one export."""

    sections: dict[int, Section]
    source: str
    code: str
    shape: str
    unit: str
    multiplier: float
    regulated: int
    """The section whose line starts with a regulator, or 0."""
    features: set[str]
    shares_bank: bool


@dataclass
class Area:
    """The texts, and what the generator knows of them."""

    masters: list[Master]
    texts: list[str] = field(default_factory=list)
    whole: str = ""
    ties: list[str] = field(default_factory=list)
    """The rows of a table of ties, for those that no master has open."""
    tied: list[tuple] = field(default_factory=list)
    """The master and the section at each end of each tie."""
    forms: list[str] = field(default_factory=list)

    def in_whole(self, switch):
        """Return the whole circuit's name for a switch of the area."""
        label, _, name = switch.lower().removeprefix("line.").rpartition(":")
        if name.startswith("t"):
            return f"Line.{name.removesuffix('x')}"
        label = label or next(f"f{k}" for k, text in enumerate(self.texts) if f"New Line.{name} " in text)
        return f"Line.{label}{name}"

    def indices(self):
        """Return SAIFI and SAIDI, by walking the network for each failure.

        It reaches all below the nearest protective device. Those whom switching can feed again wait 1 h, others 5 h.
        """
        sections = {(k, n): each for k, master in enumerate(self.masters) for n, each in master.sections.items()}
        edges = [((k, each.parent) if each.parent else "grid", (k, n)) for (k, n), each in sections.items()]
        count = hours = 0.0
        for (k, n), failed in sections.items():
            own = self.masters[k].sections
            top = next(m for m in _upwards(own, n) if own[m].protection or not own[m].parent)
            fed = _reached([edge for edge in edges + self.tied if (k, n) not in edge])
            for m in (m for m in own if top in _upwards(own, m)):
                interrupted = failed.km * (failed.rate or RATE) * own[m].customers
                count += interrupted
                hours += interrupted * (1 if (k, m) in fed else 5)
        customers = sum(section.customers for section in sections.values())
        return [count / customers, hours / customers]


def _upwards(sections, n):
    return [n, *_upwards(sections, sections[n].parent)] if n else []


def _reached(edges):
    reached = {"grid"}
    for _ in edges:
        reached.update(*(edge for edge in edges if reached.intersection(edge)))
    return reached


def draw_area(seed):
    rng = random.Random(seed)
    count = rng.randint(2, 3)
    sharing = rng.sample(range(count), rng.choice([0, 0, 2, count]))
    area = Area([_draw_master(rng, k in sharing) for k in range(count)])
    pairs = [(k, k + 1) for k in range(count - 1)] + [rng.sample(range(count), 2) for _ in range(rng.randint(0, 2))]
    ends = [tuple((k, rng.choice(list(area.masters[k].sections))) for k in pair) for pair in pairs]
    ends = area.tied = list({frozenset(pair): pair for pair in ends}.values())
    area.forms = [rng.choice(TIE_FORMS) for _ in ends]
    # Only the buses that an export's tie names are known by one name to all. The others clash.
    known = {end for pair, form in zip(ends, area.forms, strict=True) if form != "missing" for end in pair}

    def own_bus(k, n):
        return f"f{k}j{n}" if (k, n) in known else f"b{n}"

    for k, master in enumerate(area.masters):
        start = f"Clear\nNew Circuit.f {_source(master, 'b0')}\n" + (BANK if master.shares_bank else "")
        area.texts.append(start + _network(master, k, "", lambda n, k=k: own_bus(k, n)))
    ties = ""
    for t, (((k, m), (j, n)), form) in enumerate(zip(ends, area.forms, strict=True)):
        ties += _tie(rng, area, f"t{t}", form, (k, own_bus(k, m), f"f{k}b{m}"), (j, own_bus(j, n), f"f{j}b{n}"))
    for k, master in enumerate(area.masters):
        area.texts[k] += f"Set LoadMult={master.multiplier}\n{BASES}"
        area.texts[k] += "Solve\n" if "solved" in master.features else ""
        area.texts[k] += "Set ControlMode=off\n" if "controls off" in master.features else ""
    area.whole = _whole(area, ties)
    return area


def _draw_master(rng, shares_bank):
    sections = {
        n: Section(
            parent=rng.randint(min(1, n - 1), n - 1),
            km=round(rng.uniform(0.5, 3), 2),
            kw=rng.randint(100, 1200),
            customers=rng.randint(1, 300),
            protection=rng.choice(["", "", "", "Fuse", "Recloser"]) if n > 1 else "",
            rate=rng.choice([None, None, None, 0.1, 0.3]),
        )
        for n in range(1, rng.randint(3, 6) + 1)
    }
    chances = {"solved": 0.5, "controls off": 0.25, "meter": 0.4, "capacitor": 0.3, "var": 0.3, "pv": 0.3}
    chances |= {"idle inverter control": 0.15, "idle spur": 0.2, "hunts": 0.0 if shares_bank else 0.1}
    features = {name for name, chance in chances.items() if rng.random() < chance}
    return Master(
        sections=sections,
        source=f"pu={rng.choice([1.0, 1.02])} mvasc3={rng.choice([200, 500])} mvasc1=190",
        code=f"r1={rng.uniform(0.2, 0.6):.3f} x1=0.4 r0=0.8 x0=1.2 units=km",
        shape=f"npts={STEPS} interval={24 // STEPS} mult={[round(rng.uniform(0.3, 1), 2) for _ in range(STEPS)]}",
        unit=rng.choice(list(KM)),
        multiplier=rng.choice([1, 1, 0.7, 1.2]),
        regulated=rng.choice([0, 0, *sections][:5]),
        features=features - {"hunts"} if features & {"solved", "controls off"} else features,
        shares_bank=shares_bank,
    )


def _source(master, bus):
    if master.shares_bank:
        return "bus1=hv basekv=69 pu=1.03 angle=30"  # which the bank shifts back to the other sources' angle
    return f"bus1={bus} basekv=12.47 {master.source}"


def _network(master, k, p, bus):
    """Return a master's elements. `p` leads every name: it is empty in the export, and unique in the whole circuit."""
    text = f"New LineCode.{p}c {master.code}\nNew LoadShape.{p}day {master.shape}\n"
    multiplier = master.multiplier if p else 1
    for n, section in master.sections.items():
        near, start, switch = bus(section.parent), f"{p}m{n}", f"{p}s{n}"
        if master.shares_bank and not section.parent:  # the breakers of one substation have names of their own
            near, start, switch = "mv", f"f{k}out", f"{p}cb{k}"
        text += f"New Line.{switch} bus1={near} bus2={start} switch=yes\n"
        if section.protection:
            never = "ratedcurrent=1e5" if section.protection == "Fuse" else "phasetrip=1e5 groundtrip=1e5"
            text += f"New {section.protection}.{p}p{n} monitoredobj=Line.{switch} {never}\n"
        if "meter" in master.features and not section.parent:
            text += f"New EnergyMeter.{p}head Line.{switch}\n"
        if n == master.regulated:
            text += f"New Transformer.{p}reg buses=[{start} {p}r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
            text += f"New RegControl.{p}reg transformer={p}reg winding=2 vreg=123 band=2 ptratio=60\n"
            start = f"{p}r"
        failures = f"faultrate={section.rate * KM[master.unit]:.9g} pctperm=100" if section.rate else ""
        length = f"length={section.km / KM[master.unit]:.9g} units={master.unit}"
        text += f"New Line.{p}l{n} bus1={start} bus2={bus(n)} linecode={p}c {length} {failures}\n"
        kw = section.kw * multiplier
        if "var" in master.features and not p:
            text += f"var @kw={kw}\n"
            kw = "@kw"
        text += f"New Load.{p}d{n} bus1={bus(n)} kv=12.47 kw={kw} pf=0.9 daily={p}day vminpu=0.7"
        text += f" numcust={section.customers}\n"
    return text + _plant(master, p, bus)


def _plant(master, p, bus):
    last, text = bus(len(master.sections)), ""
    if "capacitor" in master.features:
        text += f"New Capacitor.{p}c bus1={last} kv=12.47 kvar=300\n"
    if master.features & {"pv", "idle inverter control"}:
        text += f"New PVSystem.{p}pv bus1={last} kv=12.47 pmpp=300 kva=330 irradiance=0.7 daily={p}day\n"
    if "idle inverter control" in master.features:
        text += f"New XYcurve.{p}flat npts=2 xarray=[0.5 1.5] yarray=[0 0]\n"
        text += f"New InvControl.{p}idle mode=voltvar vvc_curve1={p}flat derlist=[PVSystem.{p}pv]\n"
    if "hunts" in master.features:  # the bank is larger than its control's band
        text += f"New Line.{p}shop bus1={bus(1)} bus2={p}shop switch=yes\n"
        text += f"New Load.{p}shop bus1={p}shop kv=12.47 kw=300 kvar=330 numcust=0 status=fixed\n"
        text += f"New Capacitor.{p}hunts bus1={p}shop kv=12.47 kvar=600\n"
        text += f"New CapControl.{p}hunts capacitor={p}hunts element=Line.{p}shop type=kvar on=150 off=-150\n"
    if "idle spur" in master.features:  # its bus has a number that a neighbour may have too
        far = f"{p}b{len(master.sections) + 1}"
        text += f"New Line.{p}spur bus1={last} bus2={far} switch=yes enabled=no\n"
        text += f"New Line.{p}idle bus1={far} bus2={p}works linecode={p}c length=0.2 units=km\n"
        text += f"New Load.{p}works bus1={p}works kv=12.47 kw={master.sections[1].kw} numcust=0\n"
    return text


def _tie(rng, area, name, form, near, far):
    """Write a tie into the exports, and return it for the whole circuit. An end is a master and its bus's two names."""
    (k, a, whole_a), (j, b, whole_b) = near, far

    def switch(bus1, bus2, name=name):
        return f"New Line.{name} bus1={bus1} bus2={bus2} switch=yes\n"

    opening = f"Open Line.{name} {rng.randint(1, 2)}\n"
    if form == "span":
        span = (
            f"New Line.{name}span bus1={name}pole bus2={{}} r1=0.3 x1=0.4 r0=0.8 x0=1.2 c1=0 c0=0 length=0.4 units=km"
        )
        span += " faultrate=0\n"
        area.texts[k] += switch(a, f"{name}pole") + opening + span.format(b)
        return switch(whole_a, f"{name}pole") + opening + span.format(whole_b)
    if form == "missing":
        area.ties.append(f"{name},f{k}:{a},f{j}:{b}")
    elif form == "closed stub":
        area.texts[k] += switch(a, b)
        area.ties.append(f"{name},,")
    else:
        control = f"New SwtControl.{name} switchedobj=Line.{name} switchedterm=1 normal=open state=open\n"
        written = {"disabled": f"Disable Line.{name}\n", "switch control": control}.get(form, opening)
        area.texts[k] += switch(*rng.sample([a, b], 2) if form == "open" else (a, b)) + written
    area.texts[j] += {
        "in both": switch(a, b) + opening,
        "in both, reversed": switch(b, a) + f"Disable Line.{name}\n",
        "in both, named apart": switch(b, a, f"{name}x") + f"Open Line.{name}x 1\n",
    }.get(form, "")
    return switch(whole_a, whole_b) + opening


def _whole(area, ties):
    text = ""
    for k, master in enumerate(area.masters):
        if not (master.shares_bank and BANK in text):
            text += f"New {'Vsource' if k else 'Circuit'}.f{k} {_source(master, f'f{k}b0')}\n"
            text += BANK if master.shares_bank else ""
        text += _network(master, k, f"f{k}", lambda n, k=k: f"f{k}b{n}")
    text = "Clear\n" + text + ties + BASES
    for k, master in enumerate(area.masters):
        if master.regulated:  # it starts where the export leaves it
            transformers = circuit(area.texts[k]).Transformers
            transformers.Name, transformers.Wdg = "reg", 2
            text += f"Edit Transformer.f{k}reg wdg=2 tap={transformers.Tap}\n"
            text += f"Disable RegControl.f{k}reg\n" if "controls off" in master.features else ""
    return text
