"""Seeded small feeders with loops, drawn from OpenDSS's own classes, connections, controls and ways to open a tie.

A feeder is a tree of three-phase sections, each behind a switch, with ties between them. The same seed always gives
the same feeder and the same study.
"""

import random
from dataclasses import dataclass, field

STEPS = 4
"""A day has few steps, so that thousands of feeders can be studied."""
LINE_CODES = {
    "sequence": "New LineCode.main nphases=3 r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=9 c0=4 units=km normamps=400",
    "cable": "New LineCode.main nphases=3 r1=0.25 x1=0.12 r0=0.9 x0=0.4 c1=280 c0=280 units=km normamps=300",
    "matrix": "New LineCode.main nphases=3 units=km normamps=400 rmatrix=[.35|.1 .34|.1 .1 .35] "
    "xmatrix=[.63|.3 .65|.26 .24 .64] cmatrix=[10|-3 9.5|-2 -1 9]",
    "geometry": "New WireData.w rac=0.3 runits=km gmrac=0.6 gmrunits=cm diam=1.6 radunits=cm normamps=350\n"
    "New LineSpacing.pole nconds=4 nphases=3 units=m x=[-1 0 1.2 0] h=[9 9.5 9 7.5]\n"
    "New LineGeometry.main nconds=4 nphases=3 spacing=pole wires=[w w w w] reduce=yes",
}
OPENINGS = {
    "terminal 1": "Open {line} 1",
    "terminal 2": "Open {line} 2",
    "both terminals": "Open {line} 1\nOpen {line} 2",
    "each conductor": "Open {line} 1 1\nOpen {line} 1 2\nOpen {line} 1 3",
    "disabled": "Edit {line} enabled=no",
    "control action": "New SwtControl.{name} switchedobj={line} action=open",
    "control normal": "New SwtControl.{name} switchedobj={line} switchedterm=2 normal=open delay=0",
    "control state": "New SwtControl.{name} switchedobj={line} state=open",
    "control off normal": "New SwtControl.{name} switchedobj={line} normal=closed state=open",
    "control locked": "New SwtControl.{name} switchedobj={line} normal=open state=open lock=yes",
    "recloser normal": "New Recloser.{name} monitoredobj={line} phasetrip=2000 normal=open",
    "recloser state": "New Recloser.{name} monitoredobj={line} phasetrip=2000 state=open",
    "relay action": "New Relay.{name} monitoredobj={line} action=open",
    "fuse state": "New Fuse.{name} monitoredobj={line} ratedcurrent=900 state=[open open open]",
}


@dataclass
class Case:
    """A feeder, the study to make of it, and what its author knows about it."""

    seed: int
    lines: list[str] = field(default_factory=list)
    switches: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The two sections that each switch joins. Every source belongs to the section `root`."""
    ties: set[str] = field(default_factory=set)
    locked: set[str] = field(default_factory=set)
    features: set[str] = field(default_factory=set)
    frequency_hz: int = 60
    controls_act: bool = True
    daily: bool = False
    options: dict = field(default_factory=dict)

    @property
    def text(self):
        return "\n".join(self.lines) + "\n"


def draw(seed):
    """Return the case of this seed."""
    return _Builder(seed).build()


class _Builder:
    def __init__(self, seed):
        self.case, self.rng = Case(seed), random.Random(seed)
        self.kv = self.rng.choice([11, 12.47, 13.8, 24.9])
        self.phase_kv = round(self.kv / 3**0.5, 4)
        self.grounded, self.impedance = True, ""

    def add(self, *lines):
        self.case.lines += "\n".join(lines).split("\n")

    def pick(self, what, *choices):
        """Choose one of several forms, and record it among the features."""
        choice = self.rng.choice(choices)
        self.case.features.update([f"{what}: {choice}"] if choice else [])
        return choice

    def chance(self, probability):
        return self.rng.random() < probability

    def between(self, low, high):
        return round(self.rng.uniform(low, high), 3)

    def build(self):
        case = self.case
        self.source()
        buses = {"root": "head"}
        for k in range(1, self.rng.randint(4, 7) + 1):
            parent = "root" if k <= 2 else self.rng.choice(list(buses)[1:])
            buses[f"n{k}"] = self.section(k, parent, buses[parent])
        joined = {frozenset(ends) for ends in case.switches.values()}
        pairs = [(a, b) for a in buses for b in buses if a < b and frozenset((a, b)) not in joined]
        openings = [
            self.tie(f"t{k}", a, b, buses) for k, (a, b) in enumerate(self.rng.sample(pairs, self.rng.randint(1, 3)))
        ]
        bases = f"Set VoltageBases=[69 {self.kv} 0.48 0.208]\nCalcVoltageBases"
        self.add(*([*openings, bases] if self.chance(0.5) else [bases, *openings]))
        self.ending()
        self.study()
        return case

    def source(self):
        kv, pu = self.kv, self.between(1.0, 1.04)
        frequency = self.pick("frequency", "", "", "", "50 Hz", "50 Hz stated late")
        self.case.frequency_hz = 50 if frequency else 60
        form = self.pick("source", "direct", "direct", "delta-wye", "wye-wye", "tap changer", "resistor", "ungrounded")
        self.grounded = form not in ("ungrounded", "resistor")
        self.add("Clear", *["Set DefaultBaseFrequency=50"] * (frequency == "50 Hz"))
        where = f"bus1=head basekv={kv} mvasc3=300 mvasc1=250" if form == "direct" else "bus1=grid basekv=69"
        self.add(f"New Circuit.drawn {where} pu={pu}", *["Set DefaultBaseFrequency=50"] * ("late" in frequency))
        if form != "direct":
            conns = {"wye-wye": "wye wye", "ungrounded": "delta delta"}.get(form, "delta wye")
            low = "head.1.2.3.4" if form == "resistor" else "head"
            self.add(f"New Transformer.sub buses=[grid {low}] conns=[{conns}] kvs=[69 {kv}] kvas=[15000 15000] xhl=7")
        if form == "resistor":
            self.add("New Reactor.earthing phases=1 bus1=head.4 r=12 x=0")
        if form == "tap changer":
            self.add(f"New RegControl.sub transformer=sub winding=2 vreg=123 band=2 ptratio={self.phase_kv / 0.12:.3f}")
        code = self.pick("lines", *LINE_CODES)
        self.impedance = "geometry=main" if code == "geometry" else "linecode=main"
        self.add(LINE_CODES[code])
        for name, low, high in (("homes", 0.3, 1), ("works", 0.3, 1), ("sun", 0, 1), ("duty", -0.5, 0.5)):
            self.add(
                f"New LoadShape.{name} npts={STEPS} interval=6 mult={[self.between(low, high) for _ in range(STEPS)]}"
            )
        self.add("New LoadShape.onoff npts=4 interval=6 mult=[-1 1 1 -1]")
        self.add("New XYcurve.vars npts=4 xarray=[0.5 0.94 1.06 1.5] yarray=[0.5 0.5 -0.5 -0.5]")
        self.add("New XYcurve.watts npts=3 xarray=[0.5 1.03 1.1] yarray=[1 1 0.2]")

    def line(self, name, a, b):
        self.add(f"New Line.{name} bus1={a} bus2={b} {self.impedance} length={self.between(0.3, 4)} units=km")

    def section(self, k, parent, parent_bus):
        """Add a switch, perhaps a device in series, a line, and what is connected at its end. Return that bus."""
        bus, switch = f"n{k}", f"Line.s{k}"
        ends = [parent_bus, f"a{k}"]
        self.rng.shuffle(ends)
        self.add(f"New {switch} bus1={ends[0]} bus2={ends[1]} switch=yes")
        self.case.switches[switch] = (parent, bus)
        self.guard(switch, f"s{k}")
        start = self.in_series(k) if self.chance(0.22) else f"a{k}"
        self.line(f"l{k}", start, bus)
        self.load(f"m{k}", bus)
        for probability, connect in (
            (0.25, self.lateral),
            (0.2, self.service),
            (0.2, self.capacitor),
            (0.22, self.der),
        ):
            if self.chance(probability):
                connect(k, bus)
        return bus

    def guard(self, switch, name):
        form = self.pick("closed switch", *[""] * 14, "control", "control", "locked", "recloser", "relay", "fuse")
        text = {
            "control": f"New SwtControl.{name} switchedobj={switch} normal=closed",
            "locked": f"New SwtControl.{name} switchedobj={switch} lock=yes",
            "recloser": f"New Recloser.{name} monitoredobj={switch} phasetrip=2000",
            "relay": f"New Relay.{name} monitoredobj={switch} phasecurve=very_inv phasetrip=2000",
            "fuse": f"New Fuse.{name} monitoredobj={switch} ratedcurrent=900",
        }
        self.add(*[text[form]] if form else ["! no control"])
        self.case.locked.update([switch] * (form == "locked"))

    def tie(self, name, a, b, buses):
        """Add a tie, and return the commands that open it."""
        line = f"Line.{name}"
        self.line(f"to_{name}", buses[a], name)
        self.add(f"New {line} bus1={name} bus2={buses[b]} switch=yes")
        form = self.pick("tie", *OPENINGS)
        self.case.switches[line] = (a, b)
        self.case.ties.add(line)
        self.case.locked.update([line] * (form == "control locked"))
        return OPENINGS[form].format(line=line, name=name)

    def in_series(self, k):
        """Add a regulator, booster, reactor or capacitor from bus `a{k}` to the bus that is returned."""
        a, b, kv = f"a{k}", f"b{k}", self.kv
        wye = ("ganged", "bank", "bank", "autotransformer") if self.grounded else ()
        form = self.pick("series", *wye, "delta", "open delta", "booster", "reactor", "capacitor")
        rating = "kvas=[9000 9000] xhl=0.1 %loadloss=0.02"
        taps = self.rng.choice(["", "", "", " numtaps=16", " numtaps=33", " maxtap=1.05 mintap=0.9 numtaps=24"])
        if form in ("ganged", "delta", "booster"):
            conn = "wye" if form != "delta" and self.grounded else "delta"
            self.add(f"New Transformer.r{k} buses=[{a} {b}] conns=[{conn} {conn}] kvs=[{kv} {kv}] {rating} wdg=2{taps}")
            if form == "booster":
                self.add(f"~ tap={self.rng.choice([1.0125, 1.025, 1.05])}")
            else:
                self.regulator_control(f"r{k}", k, kv if conn == "delta" else self.phase_kv, "", ganged=True)
        elif form == "autotransformer":
            self.add(f"New AutoTrans.r{k} phases=3 buses=[{a} {b}] kvs=[{kv * 1.001:g} {kv}] kvas=[9000 9000] xhx=0.5")
        elif form in ("bank", "open delta"):
            unit_kv, conn = (self.phase_kv, "wye") if form == "bank" else (kv, "delta")
            for nodes in (".1", ".2", ".3") if form == "bank" else (".1.2", ".3.2"):
                name = f"r{k}_{nodes[1]}"
                self.add(
                    f"New Transformer.{name} phases=1 buses=[{a}{nodes} {b}{nodes}] conns=[{conn} {conn}] "
                    f"kvs=[{unit_kv} {unit_kv}] kvas=[3000 3000] xhl=0.1 wdg=2{taps}"
                )
                self.regulator_control(name, k, unit_kv, nodes, ganged=False)
            if form == "open delta":
                self.add(f"New Line.j{k} phases=1 bus1={a}.2 bus2={b}.2 r1=1e-3 x1=0 r0=1e-3 x0=0 c1=0 c0=0")
        elif form == "reactor":
            self.add(f"New Reactor.x{k} bus1={a} bus2={b} r=0.05 x={self.between(0.2, 1.5)}")
        else:
            self.add(f"New Capacitor.x{k} bus1={a} bus2={b} cuf={self.rng.choice([3000, 6000])} normamps=400")
        return b

    def regulator_control(self, name, k, winding_kv, nodes, *, ganged):
        ratio = f"{winding_kv / 0.12:.3f}"
        sensing = {
            "local": "",
            "drop": f"ctprim=300 r={self.between(1, 4)} x={self.between(0, 5)}",
            "impedance": "ctprim=300 ldc_z=3",
            "remote": f"bus=n{k}{nodes} remoteptratio={ratio}",
            "limit": "ctprim=300 r=5 x=3 vlimit=125",
            "phase": f"ptphase={self.rng.choice(['max', 'min', 2, 3]) if ganged else 1}",
        }
        reverse = {
            "": "",
            "reversible": "reversible=yes revvreg=122 revband=2 revthreshold=20",
            "neutral": "reversible=yes revneutral=yes revthreshold=20",
            "cogeneration": "cogen=yes revvreg=121 revband=2 revthreshold=20",
        }
        self.add(
            f"New RegControl.{name} transformer={name} winding=2 vreg={self.rng.randint(120, 124)} ptratio={ratio} "
            f"band={self.rng.choice([2, 2, 3])} {sensing[self.pick('regulator senses', 'local', *sensing)]} "
            f"{reverse[self.pick('regulator in reverse', '', *reverse)]} delay={15 * k}"
        )

    def load(self, name, bus):
        forms = ("wye", "wye", "delta", "one phase", "between phases") if self.grounded else ("delta", "between phases")
        form, phase = self.pick("load", *forms), self.rng.randint(1, 3)
        where = {
            "wye": f"{bus} kv={self.kv}",
            "delta": f"{bus} kv={self.kv} conn=delta",
            "one phase": f"{bus}.{phase} phases=1 kv={self.phase_kv}",
            "between phases": f"{bus}.{phase}.{phase % 3 + 1} phases=1 conn=delta kv={self.kv}",
        }
        self.demand(name, where[form], self.between(100, 1200) * (1 if form in ("wye", "delta") else 0.4))

    def demand(self, name, where, kw):
        model = self.pick("load model", 1, 1, 1, 2, 3, 4, 5, 6, 7, 8)
        more = self.rng.choice(["", "", "", "vminpu=0.8", "status=fixed", "status=exempt"])
        zip_law = "zipv=[0.3 0.3 0.4 0.5 0.2 0.3 0.5]" * (model == 8)
        self.add(
            f"New Load.{name} bus1={where} kw={kw:.1f} pf={self.between(0.85, 0.99)} model={model} {zip_law} "
            f"daily={self.rng.choice(['homes', 'works'])} {more}"
        )

    def lateral(self, k, bus):
        phase = self.rng.randint(1, 3)
        single = self.grounded and self.chance(0.6)
        nodes = f".{phase}" if single else f".{phase}.{phase % 3 + 1}"
        self.add(
            f"New Line.spur{k} phases={2 - single} bus1={bus}{nodes} bus2=p{k}{nodes} r1=0.6 x1=0.5 r0=0.9 x0=1 "
            "length=1 normamps=150"
        )
        kv = f"kv={self.phase_kv}" if single else f"kv={self.kv} conn=delta"
        self.demand(f"p{k}", f"p{k}{nodes} phases=1 {kv}", self.between(30, 250))
        if self.pick("lateral", "plain", "fused") == "fused":
            self.add(f"New Fuse.spur{k} monitoredobj=Line.spur{k} ratedcurrent=100")

    def service(self, k, bus):
        wye = ("wye wye", "wye delta", "centre tap") if self.grounded else ()
        form = self.pick("service", *wye, "delta wye", "delta delta", "floating-wye delta")
        if form == "centre tap":
            self.add(
                f"New Transformer.d{k} phases=1 windings=3 buses=[{bus}.{self.rng.randint(1, 3)} v{k}.1.0 v{k}.0.2] "
                f"kvs=[{self.phase_kv} 0.12 0.12] kvas=[75 75 75] xhl=2 xht=2 xlt=1.4 %noloadloss=0.2"
            )
            self.demand(f"v{k}", f"v{k}.1.2 phases=1 kv=0.24", self.between(10, 60))
            return
        high = f"{bus}.1.2.3.4" if "floating" in form else bus
        self.add(
            f"New Transformer.d{k} buses=[{high} v{k}] conns=[{form.removeprefix('floating-')}] kvs=[{self.kv} 0.48] "
            "kvas=[750 750] xhl=5 %noloadloss=0.2 %imag=0.5"
        )
        self.demand(f"v{k}", f"v{k} kv=0.48 conn={form.split()[1]}", self.between(100, 600))

    def capacitor(self, k, bus):
        form = self.pick("capacitor", *(("wye", "wye", "one phase") if self.grounded else ()), "delta", "floating wye")
        where = {
            "wye": f"{bus} kv={self.kv}",
            "delta": f"{bus} kv={self.kv} conn=delta",
            "floating wye": f"{bus} bus2={bus}.5.5.5 kv={self.kv}",
            "one phase": f"{bus}.1 phases=1 kv={self.phase_kv}",
        }
        kvar = self.rng.choice([150, 300, 600]) // (3 if form == "one phase" else 1)
        steps = self.rng.choice([f"kvar={kvar}", f"kvar={kvar} states=[0]", f"numsteps=2 kvar=[{kvar} {kvar}]"])
        if form == "floating wye":  # with every step off, its neutral would make the engine's matrix singular
            steps = steps.removesuffix(" states=[0]")
        self.add(f"New Capacitor.c{k} bus1={where[form]} {steps}")
        ratio = f"ptratio={(self.kv if form == 'delta' else self.phase_kv) / 0.12:.3f}"
        controls = {
            "voltage": f"type=voltage {ratio} onsetting=119 offsetting=125",
            "kvar": f"type=kvar onsetting={0.6 * kvar} offsetting={-0.9 * kvar}",
            "override": f"type=kvar onsetting={kvar} offsetting={-kvar} voltoverride=yes vmin=115 vmax=127 {ratio}",
            "current": "type=current ctratio=1 onsetting=45 offsetting=20",
            "power factor": "type=pf onsetting=0.93 offsetting=-0.9",
            "time": "type=time onsetting=8 offsetting=20",
            "follow": "type=follow controlsignal=onoff",
        }
        if control := self.pick("capacitor control", "", "", *controls):
            self.add(f"New CapControl.c{k} capacitor=c{k} element=Line.l{k} terminal=1 {controls[control]}")

    def der(self, k, bus):
        form, kw = self.pick("unit", "PV", "PV", "battery", "generator"), self.rng.choice([100, 400, 1200])
        where = f"bus1={bus} kv={self.kv} conn={self.rng.choice(['wye', 'delta']) if self.grounded else 'delta'}"
        if form == "generator":
            model = self.pick("generator model", 1, 1, 2, 3, 7)
            held = f"vpu=1.01 maxkvar={kw / 2} minkvar={-kw / 2}" if model == 3 else "pf=0.98"
            self.add(f"New Generator.g{k} {where} kw={kw} {held} model={model} daily=works")
        elif form == "battery":
            self.add(f"New Storage.e{k} {where} kwrated={kw / 4} kva={kw / 4} kwhrated={4 * kw} %stored=50")
            rules = {
                "idle": "~ state=idling",
                "follow": "~ dispmode=follow daily=duty",
                "peak shaving": f"New StorageController.e{k} element=Line.l{k} elementlist=[e{k}] kwtarget=500",
            }
            self.add(rules[self.pick("battery", *rules)])
        else:
            if self.grounded and self.chance(0.3):
                where, kw = f"bus1={bus}.2 phases=1 kv={self.phase_kv}", kw / 4
            more = self.rng.choice(["", "pf=-0.95", "wattpriority=yes", "varfollowinverter=yes", "%cutin=0 %cutout=0"])
            self.add(f"New PVSystem.g{k} {where} pmpp={kw} kva={kw * 1.1:g} daily=sun {more}")
            control = f"New InvControl.g{k} derlist=[PVSystem.g{k}]"
            rules = {
                "volt-var": f"{control} mode=voltvar vvc_curve1=vars",
                "volt-watt": f"{control} mode=voltwatt voltwatt_curve=watts",
                "volt-var and volt-watt": f"{control} combimode=vv_vw vvc_curve1=vars voltwatt_curve=watts",
                "exponential": f"New ExpControl.g{k} pvsystemlist=[g{k}] vreg=1.01 slope=10",
            }
            if rule := self.pick("inverter control", "", "", "", *rules):
                self.add(rules[rule])

    def ending(self):
        mode = self.pick("control mode", "", "", "", "", "time", "event", "off")
        self.case.controls_act = mode != "off"
        self.add("Set maxiterations=100 maxcontroliter=100", *[f"Set ControlMode={mode}"] * bool(mode))
        if ending := self.pick("ending", "", "", "Solve", "Solve", "Set loadmult=0.8"):
            self.add(ending)

    def study(self):
        case = self.case
        case.daily = self.pick("study", "snapshot", "day") == "day"
        case.options = {
            "objective": "loss",
            "switch_cost": self.rng.choice([0.0, 0.01, 0.2]) * (24 if case.daily else 1),
        }
        case.options |= {"step": f"{24 // STEPS}h", "wear_cost": 0.0} if case.daily else {}
        case.options |= {"customer_hour_cost": 0.0, "order_cost": 0.0}  # only switching has a price
        limits = {"ignored": {"ignore_limits": True}, "given": {"v_min": 0.9, "v_max": 1.1}, "default": {}}
        case.options |= limits[self.pick("limits", "ignored", *limits)]
        decisions = {"switches": {"no_der": True}}
        if "New PVSystem" in case.text or "New Storage" in case.text:
            decisions["inverters"] = {}
        if "New RegControl" in case.text and (not case.daily or self.chance(0.3)):  # a day of taps is slow to plan
            decisions["taps"] = {"no_der": True, "taps": True}
        if "New Capacitor.c" in case.text:
            decisions["capacitors"] = {"no_der": True, "capacitors": True}
        case.options |= decisions[self.pick("decisions", "switches", "switches", *decisions)]
        if case.daily and (case.options.get("taps") or case.options.get("capacitors")):
            case.options["move_cost"] = 0.0
