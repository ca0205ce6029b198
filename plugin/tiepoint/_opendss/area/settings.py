"""Reconciles the masters' circuit-wide settings, since the joined circuit can have only one value of each.

Where the masters differ in one, it is applied to each master's own elements if that gives the same power flow.
Otherwise the area is refused.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ..._records.codes import Code
from ..._records.errors import FeederError
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.wording import listed
from ..process.engine import Engine
from ..solving.commands import disable, quoted, restore, set_capacitor
from ..solving.tripping import hold_tap
from .statements import Script

_MUST_AGREE = ("BaseFrequency", "CktModel", "LoadModel", "LongLineCorrection")
_DISPATCH_SIGNALS = {
    "DefaultDaily": "loadshape",
    "DefaultYearly": "loadshape",
    "PriceSignal": "",
    "PriceCurve": "priceshape",
}
_SEASONS = {"SeasonRating": "", "SeasonSignal": "xycurve"}
"""Options that only some elements heed, each with the class of the object that it names, if any."""
_OPTIONS = (*_MUST_AGREE, *_DISPATCH_SIGNALS, *_SEASONS, "Year", "%Growth", "GenMult", "VoltageBases", "Algorithm")
_SOLVER = ("Tolerance", "MaxIterations", "MaxControlIter")
_DEFAULTS = {"CktModel": "Multiphase", "LoadModel": "PowerFlow", "LongLineCorrection": "No", "Year": "0"}
"""The joined script omits an option that has this default value, so that an older OpenDSS need not know it."""
_RESHAPING = frozenset({"reduce", "remove", "makeposseq", "reconductor", "obfuscate"})
"""Commands that rebuild parts of the circuit by tracing it."""
_ALLOCATING = frozenset({"allocateloads", "allocationfactors", "cfactors"})
_OPERATING = frozenset(
    {"solve", "mode", "controlmode", "reset", "capacity", "_docontrolactions", "finishtimestep", *_ALLOCATING}
)
"""Commands and options that let controls act, or that reset them."""
_CONTROLS = """
    capcontrol invcontrol expcontrol storagecontroller gendispatcher upfccontrol espvlcontrol
    fuse recloser relay
"""
_FIXED_VAR_MODELS = ("6", "7")
"""The load models whose vars heed no multiplier."""
_GENERATOR = ("kw", "kvar", "maxkvar", "minkvar", "kva")
"""The generator properties to restate, in this order, since writing the first two resets the others."""


@dataclass(frozen=True, eq=False)
class OwnSettings:
    """One master's settings, and the properties of its elements that bear on them."""

    label: str
    feeder: Feeder
    script: Script
    options: dict[str, str]
    values: dict[str, dict[str, str]]
    """The values of element properties, by property and then by element."""

    @staticmethod
    def read(engine: Engine, label: str, feeder: Feeder, script: Script) -> "OwnSettings":
        """Read a master's settings from the engine, which must have that master loaded."""
        names = (*_OPTIONS, *_SOLVER)
        options = dict(zip(names, engine.call("results", [f"Get {name}" for name in names]), strict=True))
        options["CktModel"] = "Multiphase" if feeder.power_scale == 1 else "Positive"
        if "loadmodel" not in script.circuit_commands:  # the survey may have changed it, to find a solution
            options["LoadModel"] = "PowerFlow"
        generators, loads = ([unit.name for unit in group] for group in (feeder.generators, feeder.loads))
        wanted = dict.fromkeys((*_GENERATOR, "dispvalue"), generators)
        wanted["dispmode"] = [unit.name for unit in feeder.storage]
        wanted["switchedobj"] = list(feeder.switch_controls)
        wanted["growth"] = loads if options["Year"] != "0" else []
        is_scaled = feeder.load_mult != 1 or options["Year"] != "0" or script.circuit_commands & _ALLOCATING
        wanted["model"] = loads if is_scaled else []
        wanted["kvar"] = generators + wanted["model"] + _units_with_frozen_vars(feeder, script)
        wanted["kv"] = loads + generators if "setloadandgenkv" in script.circuit_commands else []
        if script.circuit_commands & _OPERATING and len(script.objects["regcontrol"]) > len(feeder.regulators):
            wanted["taps"] = [branch.name for branch in feeder.fixed_plant if branch.windings and branch.series]
        questions = [f"? {quoted(f'{name}.{key}')}" for key, elements in wanted.items() for name in elements]
        answers = iter(engine.call("results", questions))
        values = {key: {name: next(answers) for name in elements} for key, elements in wanted.items()}
        return OwnSettings(label, feeder, script, options, values)

    @property
    def growth(self) -> float:
        """Return the factor on loads that have no growth shape of their own."""
        year = int(self.options["Year"])
        return float((1 + float(self.options["%Growth"]) / 100) ** (year - 1)) if year else 1.0

    @property
    def controls(self) -> list[str]:
        return [f"{kind}.{name}" for kind in _CONTROLS.split() for name in self.script.objects[kind]]

    @property
    def dispatched(self) -> list[str]:
        """Return the units that start and stop by the circuit's load level or price."""
        units = [name for name, level in self.values["dispvalue"].items() if float(level) > 0]
        return units + [
            name for name, mode in self.values["dispmode"].items() if mode.lower() in ("loadlevel", "price")
        ]


class AreaSettings:
    """The settings of the joined circuit. Raises FeederError if the masters' own cannot be reconciled."""

    def __init__(self, masters: Sequence[OwnSettings]) -> None:
        self._masters = masters
        self.findings: list[Finding] = []
        for own in masters:
            if used := sorted(own.script.circuit_commands & _RESHAPING):
                raise FeederError(
                    f"{own.label} uses {used[0].title()}, which in an area would work on the other feeders too. Run it "
                    "in OpenDSS, write the result with Save Circuit, and give that master."
                )
        self.options = {name: _agreed(name, {own.label: own.options[name] for own in masters}) for name in _MUST_AGREE}
        self._scales_loads = len({(own.feeder.load_mult, own.options["Year"], own.growth) for own in masters}) > 1
        if not self._scales_loads:
            self.options |= {name: masters[0].options[name] for name in ("%Growth", "Year")}
            self.options["LoadMult"] = repr(masters[0].feeder.load_mult)
        multipliers = {own.options["GenMult"] for own in masters if own.feeder.generators}
        self._scales_generators = len(multipliers) > 1
        self.options["GenMult"] = multipliers.pop() if len(multipliers) == 1 else "1"
        self._controls_act = any(own.feeder.controls_act for own in masters)
        self.options["ControlMode"] = "static" if self._controls_act else "off"
        self.options |= {name: max((own.options[name] for own in masters), key=float) for name in _SOLVER}
        if len({own.options["Algorithm"] for own in masters}) == 1:
            self.options["Algorithm"] = masters[0].options["Algorithm"]
        bases = {float(kv) for own in masters for kv in own.options["VoltageBases"].strip("(), ").split(",") if kv}
        self.options = {name: value for name, value in self.options.items() if _DEFAULTS.get(name) != value}
        self.options["VoltageBases"] = f"[{' '.join(f'{kv:.9g}' for kv in sorted(bases, reverse=True))}]"

    def signals(self, renamers: Sequence[Callable[[str, str], str]]) -> Iterator[str]:
        """Yield the `Set` commands for dispatch signals and seasons, taken from the masters that use them.

        `renamers` has a function for each master that gives an object's name in the joined circuit.
        """
        for options, heeding in (
            (_DISPATCH_SIGNALS, [k for k, own in enumerate(self._masters) if own.dispatched]),
            (_SEASONS, [k for k, own in enumerate(self._masters) if own.feeder.seasons]),
        ):
            for name, kind in options.items() if heeding else ():
                values = {self._masters[k].label: renamers[k](kind, self._masters[k].options[name]) for k in heeding}
                if value := _agreed(name, values):
                    yield f"Set {name}={quoted(value)}"

    def restated(self, own: OwnSettings) -> list[str]:
        """Return the commands that give a master's elements the effect of its circuit-wide settings and solves.

        The commands use the master's own names, from before any renaming.
        """
        feeder, used = own.feeder, own.script.circuit_commands
        commands = [f"Edit {quoted(name)} kv={kv}" for name, kv in own.values["kv"].items()]
        commands += self._load_commands(own)
        if "%normal" in used:
            commands += [f"Edit {quoted(line.name)} normamps={line.normal_amps:.12g}" for line in feeder.lines]
        if frozen := self._controls_act and not feeder.controls_act:
            commands += disable(own.controls)
            commands += [order for r in feeder.regulators for order in hold_tap(r.controls, held=True)]
            if own.controls or feeder.regulators:
                self.findings.append(
                    Finding(
                        Code.CONTROLS_OFF,
                        f"{own.label} sets ControlMode=off, so its controls do not act in the area either, "
                        "and its taps and capacitors stay where they are.",
                        tuple(own.controls),
                    )
                )
        if feeder.controls_act and (controllers := [control.name for control in feeder.shaped_controls]):
            self.findings.append(
                Finding(
                    Code.AREA_DIFFERS,
                    "A storage controller acts anew in each round of control actions, of which the other feeders may "
                    f"cause more, so these can dispatch otherwise than in {own.label} alone: {listed(controllers)}.",
                    tuple(controllers),
                )
            )
        if used & _OPERATING:
            # A control that the master disables after its solves leaves its tap or its steps where they are.
            commands += [f"Edit {quoted(name)} taps={taps}" for name, taps in own.values.get("taps", {}).items()]
            for name, steps in feeder.fixed_capacitors.items() if own.script.objects["capcontrol"] else ():
                commands += set_capacitor(name, steps)
            commands += [*restore(feeder, None, feeder.loaded_state), *feeder.memory]
            units = _units_with_frozen_vars(feeder, own.script)
            commands += [f"Edit {quoted(unit)} kvar={own.values['kvar'][unit]}" for unit in units]
        if frozen or used & _OPERATING:
            commands += _switch_states(own)
        if self._scales_generators and (factor := float(own.options["GenMult"])) != 1:
            for unit in (unit.name for unit in feeder.generators if not unit.fixed):
                values = (float(own.values[key][unit]) * (factor if key in ("kw", "kvar") else 1) for key in _GENERATOR)
                settings = " ".join(f"{key}={value:.12g}" for key, value in zip(_GENERATOR, values, strict=True))
                commands.append(f"Edit {quoted(unit)} {settings}")
        return commands

    def _load_commands(self, own: OwnSettings) -> Iterator[str]:
        """Yield the edits that put a master's own load multiplier, growth or allocation into the kW of its loads."""
        feeder = own.feeder
        multiplier, growth = (feeder.load_mult, own.growth) if self._scales_loads else (1.0, 1.0)
        if self._scales_loads:
            # An exempt load heeds the multiplier in yearly mode alone.
            exempt = [load for load in feeder.loads if load.exempt and multiplier != 1]
            obstacles = [name for name, shape in own.values["growth"].items() if shape]
            obstacles += own.dispatched if multiplier * growth != 1 else []
            obstacles += [load.name for load in exempt if load.yearly != load.daily or feeder.mode == "yearly"]
            if obstacles:
                raise FeederError(
                    f"The masters differ in LoadMult or Year, and these elements of {own.label} depend on its own in a "
                    f"way that one circuit cannot keep: {listed(obstacles)}. Give all the masters the same."
                )
        if multiplier * growth != 1:
            self.findings.append(
                Finding(
                    Code.AREA_SETTINGS,
                    f"The masters differ in LoadMult or Year, so the factor of {own.label}, "
                    f"{multiplier * growth:.4g}, is taken into the kW of its own loads.",
                )
            )
        elif not own.script.circuit_commands & _ALLOCATING and multiplier == 1:
            return
        for load in feeder.loads:
            factor = growth * (1.0 if load.fixed or load.exempt else multiplier)
            kvar = ""  # a new kW keeps the power factor, which serves all but two kinds of load
            if (has_fixed_vars := own.values["model"][load.name] in _FIXED_VAR_MODELS) or load.kw <= 0:
                kvar = f" kvar={(1.0 if has_fixed_vars else factor) * float(own.values['kvar'][load.name]):.12g}"
            yield f"Edit {quoted(load.name)} kw={factor * load.kw / feeder.power_scale:.12g}{kvar}"


def _agreed(option: str, values: dict[str, str]) -> str:
    """Return the value that all these masters give an option, or raise FeederError if they differ."""
    if len({value.lower() for value in values.values()}) > 1:
        each = "; ".join(f"{label} has {value or 'none'}" for label, value in values.items())
        raise FeederError(
            f"The masters differ in {option}, of which one circuit can have only one: {each}. "
            "Make them agree, or study them apart."
        )
    return next(iter(values.values()))


def _switch_states(own: OwnSettings) -> Iterator[str]:
    """Yield the commands that keep each controlled or protected branch in its as-is state, with no action pending."""
    guarded = {b.name.lower(): b for b in own.feeder.branches if b.name in own.feeder.guarded and b.enabled}
    for control, target in own.values["switchedobj"].items():
        if branch := guarded.get(target.lower()):
            yield f"Edit {quoted(control)} state={'closed' if branch.conducts else 'open'}"
    for branch in guarded.values():
        yield from (f"Close {quoted(branch.name)} {end + 1}" for end in range(len(branch.buses)))
        yield from (f"Open {quoted(branch.name)} {end + 1} {k + 1}" for end, k in sorted(branch.open_conductors))


def _units_with_frozen_vars(feeder: Feeder, script: Script) -> list[str]:
    """Return the PV units that keep the vars which a control gave them before the master switched its controls off."""
    if feeder.controls_act or not script.circuit_commands & _OPERATING:
        return []
    return [unit.name for unit in feeder.pv if any(unit.name in control.units for control in feeder.inverter_controls)]
