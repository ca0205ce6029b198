"""Reads the settings of regulator controls, capacitor controls and protection. Runs in the engine's process."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import nan
from typing import Any

from ..._records.controls import HIGHEST, LOWEST, MEAN, Band, CapacitorControl, Protector, Regulator
from ..solving.commands import quoted
from .elements import Elements, full_name, numbers

PROTECTION = ("Fuse", "Recloser", "Relay")
_FUSE_CURVE_START, _RELAY_CURVE_START = 2.5, 1.1
"""The highest multiples of its setting at which a standard curve starts: a fuse link melts from about twice its
rating, and OpenDSS's inverse-time curves begin a tenth above the pickup."""
_PHASES = {"max": HIGHEST, "min": LOWEST, "avg": MEAN}


def _phase(text: str) -> int:
    return _PHASES.get(text) or int(text) - 1


def read_regulators(dss: Any, read: Elements) -> list[Regulator]:
    """Return one regulator for each winding whose tap is controlled, however many controls move it."""
    by_winding = defaultdict[tuple[str, int], list[Regulator]](list)
    for regulator in _read_regulator_controls(dss, read):
        by_winding[regulator.transformer, regulator.winding].append(regulator)
    return [replace(last, other_controls=tuple(others)) for *others, last in by_winding.values()]


def _read_regulator_controls(dss: Any, read: Elements) -> Iterator[Regulator]:
    text, number = read.text, read.number

    def band(centre: str, prefix: str) -> Band:
        drop_v = complex(number(f"{prefix}r"), number(f"{prefix}x"))
        return Band(number(centre), number(f"{prefix}band"), drop_v, number("rev_z" if prefix else "ldc_z"))

    for control in read.each("RegControl"):
        name, winding, remote_bus = text("transformer"), int(text("tapwinding")), text("bus")
        settings: dict[str, Any] = {
            "sensed_winding": int(text("winding")),
            "most_taps": int(number("maxtapchange")),
            "pt_ratio": number("remoteptratio" if remote_bus else "ptratio"),
            "pt_phase": _phase(text("ptphase")),
            "ct_amps": number("ctprim"),
            "limit_v": number("vlimit"),
            "delay_s": number("delay"),
            "forward": band("vreg", ""),
            "reverse": band("revvreg", "rev") if "yes" in (text("reversible"), text("cogen")) else None,
            "reverse_kw": number("revthreshold"),
            "reverse_delay_s": number("revdelay"),
            "neutral_in_reverse": text("revneutral") == "yes",
            "cogeneration": text("cogen") == "yes",
        }
        kind = "Transformer" if dss.ActiveCircuit.SetActiveElement(f"Transformer.{name}") >= 0 else "AutoTrans"
        dss.Text.Command = f"Edit {quoted(f'{kind}.{name}')} wdg={winding}"
        if settings["reverse"] and dss.ActiveCircuit.Solution.ControlIterations:
            terminal_kw = dss.ActiveCircuit.ActiveCktElement.TotalPowers[::2]
            settings["loaded_kw"] = -float(
                sum(terminal_kw[settings["sensed_winding"] - 1 : settings["sensed_winding"]])
            )
        low, high = number("mintap"), number("maxtap")
        yield Regulator(
            transformer=f"{kind}.{name}",
            control=control,
            winding=winding,
            remote_bus=remote_bus,
            low_side_leads=text("leadlag") in ("lead", "euro"),
            tap_range_pu=(low, high),
            tap_step_pu=(high - low) / max(number("numtaps"), 1),
            **settings,
        )


def read_capacitor_controls(read: Elements) -> Iterator[CapacitorControl]:
    text, number = read.text, read.number
    for name in read.each("CapControl"):
        yield CapacitorControl(
            name=name,
            capacitor=f"Capacitor.{text('capacitor')}",
            element=full_name(text("element") or f"Capacitor.{text('capacitor')}"),
            terminal=int(text("terminal")),
            kind=text("type"),
            on=number("onsetting"),
            off=number("offsetting"),
            pt_ratio=number("ptratio"),
            ct_ratio=number("ctratio"),
            pt_phase=_phase(text("ptphase")),
            ct_phase=_phase(text("ctphase")),
            override_v=(number("vmin"), number("vmax")) if text("voltoverride") == "yes" else None,
            on_delay_s=number("delay"),
            off_delay_s=number("delayoff"),
        )


def read_protectors(dss: Any, read: Elements) -> Iterator[Protector]:
    """Yield each fuse, recloser and relay, with the phase current above which it is no longer safe from operating."""
    curve_starts = _curve_starts(dss)
    for name in read.each(*PROTECTION):
        element, terminal = full_name(read.text("monitoredobj")), int(read.number("monitoredterm"))
        rating_amps = nan
        if name.startswith("Fuse."):
            start = curve_starts.get(read.text("fusecurve"), nan)
            rating_amps = _pickup_amps(read.number("ratedcurrent"), start, _FUSE_CURVE_START)
        elif name.startswith("Recloser.") or read.text("type") == "current":
            rating_amps = _overcurrent_pickup_amps(read, name, curve_starts)
        switched = read.switched_element()
        yield Protector(name, element, rating_amps, terminal, switched, int(read.number("switchedterm")))


def _overcurrent_pickup_amps(read: Elements, name: str, curve_starts: dict[str, float]) -> float:
    """Return the lowest phase current that starts the active recloser or relay, or NaN if none does.

    A recloser's first operation follows its fast curve, unless it has no fast operations. A relay with a delay is a
    definite-time relay: it starts at its phase trip setting, whatever its curve.
    """
    trip_amps, instant_amps = read.number("phasetrip"), read.number("phaseinst")
    if name.startswith("Recloser."):
        curve = read.text("phasefast" if read.number("numfast") > 0 else "phasedelayed") or read.text("phasedelayed")
        start = curve_starts.get(curve, nan)
    else:
        start = 1.0 if read.number("delay") > 0 else curve_starts.get(read.text("phasecurve"), nan)
    pickups = (_pickup_amps(trip_amps, start, _RELAY_CURVE_START), instant_amps)
    return min((amps for amps in pickups if amps > 0), default=nan)


def _curve_starts(dss: Any) -> dict[str, float]:
    """Return the first current of each time-current curve, below which a device that follows it never operates."""
    dss.SetActiveClass("TCC_Curve")
    starts = {}
    for name in dss.ActiveClass.AllNames:
        dss.ActiveClass.Name = name
        starts[name] = next(iter(numbers(dss.ActiveCircuit.ActiveDSSElement.Properties("c_array").Val)), nan)
    return starts


def _pickup_amps(setting: float, curve_start: float, usual_start: float) -> float:
    """Return a device's setting if its curve starts at a usual multiple of it, and else where the curve starts.

    OpenDSS reads a curve at the current divided by the setting. So a curve in amps goes with a setting of 1.
    """
    return setting if setting > 1 and 1 <= curve_start <= usual_start else setting * curve_start
