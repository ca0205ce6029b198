"""Reads the settings of regulator controls, capacitor controls and protection. Runs in the engine's process."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import nan
from typing import Any

from ..._records.controls import HIGHEST, LOWEST, MEAN, Band, CapacitorControl, Protector, Regulator
from ..solving.commands import quoted
from .elements import Elements, full_name

PROTECTION = ("Fuse", "Recloser", "Relay")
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


def read_protectors(read: Elements) -> Iterator[Protector]:
    """A recloser's or relay's rating is its phase trip setting, the current at which its curve starts."""
    for name in read.each(*PROTECTION):
        if name.startswith("Fuse."):
            rating_amps = read.number("ratedcurrent")
        elif name.startswith("Recloser.") or (read.text("type") == "current" and read.text("phasecurve")):
            rating_amps = read.number("phasetrip")
        else:
            rating_amps = nan
        yield Protector(name, full_name(read.text("monitoredobj")), rating_amps, int(read.number("monitoredterm")))
