"""Judges a study of a drawn feeder against a plain OpenDSS engine, with none of the product's calculations.

Three things must hold. The as-is figures agree. The plan's instructions, followed as an operator would, give the stored
result. And no single exchange of switches beats the plan, unless a limit rules that exchange out or a notice says why.
"""

import re
from typing import NamedTuple

import numpy as np
from dss import DSS, DSSException

import tiepoint
from random_feeders import STEPS

AGREEMENT = 1e-3
"""Two figures agree, and a rival plan is no better, within this share."""
LOOSE_AGREEMENT = 1e-2
"""An inverter control, or a generator that holds its voltage, stops within a band at a point set by its start."""
DEAD_PU = 0.3
SINGULAR = 2
NO_FAULT = ("skipped", "explained")
"""How the kinds of finding start that are no fault of the product's."""
_engine = None


class Finding(NamedTuple):
    kind: str
    detail: str = ""


class Solved(NamedTuple):
    """One row for each step."""

    loss_kw: np.ndarray
    load_kw: np.ndarray
    live: list[set]
    taps: list[dict]


class PlainEngine:
    """The feeder as its author knows it: ties open, controls acting at once, and ready for the first step."""

    def __init__(self, case):
        global _engine
        DSS.AllowEditor = DSS.AllowForms = DSS.AllowChangeDir = False
        self.dss = _engine = _engine or DSS.NewContext()
        self.case, self.circuit = case, self.dss.ActiveCircuit
        self.dss.Text.Commands(f"Clear\nSet DefaultBaseFrequency={case.frequency_hz}\n{case.text}")
        if case.daily:
            self.send("Set mode=daily", f"Set stepsize={24 // STEPS}h number=1")
        self.send(f"Set tolerance=1e-8 maxiterations=300 controlmode={'static' if case.controls_act else 'off'}")
        for name in list(self.circuit.SwtControls.AllNames) if self.circuit.SwtControls.Count else ():
            state = "open" if f"Line.{name}" in case.ties else "closed"
            self.send(f"Edit SwtControl.{name} state={state} enabled=no")  # from here on, the operator has the switch
        for tie in case.ties:
            self.send(f"Open {tie} 1")

    def send(self, *commands):
        for command in commands:
            self.dss.Text.Command = command

    def operate(self, action, switch):
        if action.lower() == "open":
            self.send(f"Open {switch} 1")
        else:
            self.circuit.SetActiveElement(switch)
            self.send(*[f"Enable {switch}"] * (not self.circuit.ActiveCktElement.Enabled))
            self.send(f"Close {switch} 1", f"Close {switch} 2")

    def run(self, before_step=lambda step: None, *, from_as_is=True):
        """Solve every step, and return None if one fails. A snapshot's orders find the feeder settled as it stands."""
        rows = []
        try:
            if from_as_is and not self.case.daily:
                self.send("Solve")
            for step in range(STEPS if self.case.daily else 1):
                before_step(step)
                self.send("Solve")
                if not (self.circuit.Solution.Converged and np.isfinite(self.circuit.Losses[0])):
                    return None
                if self.dss.YMatrix.SolveSystem(np.zeros(2 * self.circuit.NumNodes + 2)) == SINGULAR:
                    return None  # the engine has kept its last voltages, and still reports convergence
                rows.append(self._measure())
        except DSSException:
            self.send("Set maxcontroliter=100")  # clears the abort flag
            return None
        loss_kw, load_kw, live, taps = zip(*rows, strict=True)
        return Solved(np.array(loss_kw), np.array(load_kw), live, taps)

    def _measure(self):
        circuit, element = self.circuit, self.circuit.ActiveCktElement
        load_kw, live, taps = 0.0, set(), {}
        for load in circuit.Loads:
            load_kw += element.Powers[::2].sum()
            volts = element.VoltagesMagAng[::2][: element.NumPhases]
            live |= {(load.Name, k) for k, v in enumerate(volts) if v > DEAD_PU * 1e3 * load.kV / 3**0.5}
        for transformer in circuit.Transformers:
            transformer.Wdg = 2
            taps[f"transformer.{transformer.Name}"] = transformer.Tap
        return circuit.Losses[0] / 1e3, load_kw, live, taps

    def follow_device_order(self, order):
        """Enter a regulator's set-point with its control left on, or put the device on manual and run it there."""
        kind, name = order.device.lower().split(".")
        if kind == "capacitor":
            self.send(f"Edit CapControl.{name} enabled=no")
            self.circuit.Capacitors.Name = name
            states = [int(k < order.position) for k in range(self.circuit.Capacitors.NumSteps)]
            self.send(
                f"Edit Capacitor.{name} states={states}", f"{'Close' if any(states) else 'Open'} Capacitor.{name} 1"
            )
            return
        self.send(f"Edit RegControl.{name} enabled=yes")
        if np.isnan(order.set_point_v):
            self.circuit.RegControls.Name = name
            self.circuit.RegControls.TapNumber = int(order.position)
            self.send(f"Edit RegControl.{name} enabled=no")
        else:
            self.send(f"Edit RegControl.{name} vreg={order.set_point_v:.1f} band={order.band_v:.1f} r=0 x=0")


def judge(case, folder):
    """Study the case and return what was found, which is nothing if all three hold outright."""
    feeder = folder / f"drawn-{case.seed}.dss"
    feeder.write_text(case.text, encoding="utf-8")
    try:
        as_is = PlainEngine(case).run(from_as_is=False)
    except DSSException as error:
        return [Finding("skipped: plain OpenDSS cannot load it", str(error))]
    try:
        result = (tiepoint.daily if case.daily else tiepoint.optimize)(feeder, **case.options)
    except tiepoint.FeederError as error:
        return [Finding("refused" if as_is else "skipped: neither side solves it", str(error))]
    except Exception as error:
        return [Finding("study fails", f"{type(error).__name__}: {error}")]
    if broke := [notice for notice in result.summary["notices"] if notice.startswith("No sound schedule")]:
        return [Finding("no sound schedule" if as_is else "skipped: neither side solves it", broke[0])]
    if as_is is None:
        return [Finding("skipped: plain OpenDSS does not solve it")]
    found = _differences("as-is differs", as_is, result, "baseline") or _carried_out(case, result, as_is)
    return found or _better_exchange(case, feeder, result, as_is)


def _differences(kind, solved, result, which, agreement=AGREEMENT):
    for name in ("loss_kw", "load_kw"):
        stored, plain = result.frame(name, which).to_numpy().ravel(), getattr(solved, name)
        if not np.allclose(stored, plain, rtol=agreement, atol=1e-3):
            return [Finding(kind, f"{name} is {stored.round(3)}, and {plain.round(3)} in plain OpenDSS")]
    for name, stored in result.frame("tap_pu", which).items():
        if not np.allclose(stored, plain := [taps[name.lower()] for taps in solved.taps], atol=1e-4):
            return [Finding(kind, f"{name} is at {stored.tolist()}, and at {plain} in plain OpenDSS")]
    return []


def _carried_out(case, result, as_is):
    engine = PlainEngine(case)

    def rows(table):
        return list(result.table(table).itertuples()) if table in result.tables else []

    operations, device_orders = rows("switching_order"), rows("device_orders")
    has_inverters = re.search(r"New (PVSystem|Storage)\.", case.text) and not case.options.get("no_der")

    def follow(step):
        if has_inverters:  # their set-points go by telemetry, and are not on the sheet
            tiepoint.apply_step(result, step, engine.dss, set_energy=False)
            return
        for row in operations:
            if row.step == step:
                engine.operate(row.action, row.switch)
        for order in device_orders:
            if order.hour == step * result.step_h:
                engine.follow_device_order(order)

    if moved := case.locked.intersection(row.switch for row in operations):
        return [Finding("a locked switch moves", ", ".join(moved))]
    if (solved := engine.run(follow)) is None:
        return [Finding("plan does not solve when followed")]
    if any(before - after for before, after in zip(as_is.live, solved.live, strict=True)):
        return [Finding("plan cuts load off")]
    if not all(_is_radial(case, opened) for opened in _open_sets(case, result)):
        return [Finding("plan is not radial")]
    doubts = [finding["text"] for finding in result.summary["findings"] if finding["code"] == "saving-in-doubt"]
    if any(f"but {solved.loss_kw[0]:,.2f} kW" in text for text in doubts):
        return [Finding("explained: a finding doubts the saving, and gives the losses of the followed plan")]
    return _differences("followed plan differs", solved, result, "plan", _agreement(case))


def _agreement(case):
    return LOOSE_AGREEMENT if re.search(r"New (InvControl|ExpControl)|minkvar=", case.text) else AGREEMENT


def _open_sets(case, result):
    """The open switches of each step."""
    closed = result.frame("closed")
    fixed = case.ties.difference(closed.columns)
    return [frozenset(fixed | set(closed.columns[~row])) for row in closed.to_numpy(dtype=bool)]


def _is_radial(case, opened):
    closed = [ends for name, ends in case.switches.items() if name not in opened]
    reached = {"root"}
    for _ in closed:
        reached.update(*(ends for ends in closed if reached.intersection(ends)))
    return len(reached) == len(closed) + 1 == len({end for ends in case.switches.values() for end in ends})


def _better_exchange(case, feeder, result, as_is):
    """Compare the plan with each topology one exchange away from any of its own, held all day."""
    plan_sets, price = _open_sets(case, result), case.options["switch_cost"]
    # A plan that sets a battery must leave it as full as it was, which a rival under its own controls need not.
    if case.features & {"battery: follow", "battery: peak shaving"} and not case.options.get("no_der"):
        return []
    operations = sum(len(a ^ b) for a, b in zip([case.ties, *plan_sets], [*plan_sets, plan_sets[0]], strict=True))
    plan_cost = result.frame("loss_kw").to_numpy().sum() * result.step_h + price * operations
    movable = sorted(case.switches.keys() - case.locked)
    rivals = {own ^ {a, b} for own in plan_sets for a in movable for b in movable if a in own and b not in own}
    explained = []
    for rival in sorted((rival for rival in rivals | {frozenset(case.ties)} if _is_radial(case, rival)), key=sorted):
        solved = _held(case, rival)
        if solved is None or any(before - after for before, after in zip(as_is.live, solved.live, strict=True)):
            continue
        cost = solved.loss_kw.sum() * result.step_h + price * len(rival ^ case.ties)
        if cost < plan_cost * (1 - _agreement(case)) or not result.summary["feasible"]:
            if not (reason := _why_not(case, feeder, result, rival)):
                kind = "an exchange beats the plan" if result.summary["feasible"] else "an exchange meets the limits"
                return [Finding(kind, f"opening {sorted(rival)} costs {cost:.3f}, and the plan {plan_cost:.3f}")]
            explained.append(Finding(f"explained: {reason}"))
    return sorted(set(explained))


def _held(case, opened):
    engine = PlainEngine(case)

    def switch(step):
        for name in sorted(opened ^ case.ties) if step == 0 else ():
            engine.operate("open" if name in opened else "close", name)

    return engine.run(switch)


def _why_not(case, feeder, result, rival):
    """Return why a better topology may be passed over, from a notice or from a replay of it, if there is a reason."""
    notices = result.summary["notices"]
    held = re.findall(r"Line\.\w+", " ".join(n for n in notices if n.startswith(("Left alone", "Left open"))))
    if (rival ^ case.ties).intersection(held):
        return "a notice says why its tie stays open"
    if any("is ruled out" in notice for notice in notices):
        return "a notice says that a better plan has no safe order"
    names = sorted(rival ^ case.ties) or list(result.frame("closed").columns[:1])
    schedule = feeder.with_suffix(".csv")
    schedule.write_text(f"{','.join(names)}\n{','.join(str(int(name not in rival)) for name in names)}\n")
    kept = {name: value for name, value in case.options.items() if name in ("step", "v_min", "v_max", "ignore_limits")}
    try:
        summary = tiepoint.replay(feeder, schedule, **kept).summary
    except tiepoint.InputError as error:
        unsound = re.search(r"from behind|back-?fe|did not settle", str(error))
        return unsound and "the better topology back-feeds a device, or its controls hunt"
    return (summary["violations"] or not summary["feasible"]) and "the better topology breaks a limit"
