"""Translates the fuses, reclosers, relays and switch controls of OpenDSS 11 for the older engine that tiepoint runs.

Most properties only have a new name. Locks on protection, and states that differ between phases, have no older form,
so they are recorded beside the copy and applied when the circuit is read.
"""

import re
from dataclasses import dataclass, field, replace

from ..._records.stated import NEVER_TRIPS_AMPS, StatedControl
from .journal import Change, Journal, Place
from .syntax import Parameter, is_yes, quoted

_CLASSES = frozenset({"fuse", "recloser", "relay", "swtcontrol"})

_RENAMED = {
    "recloser": {
        "phinst": "PhaseInst",
        "gndinst": "GroundInst",
        "resettime": "Reset",
        "mechanicaldelay": "Delay",
        "tdgndfast": "TDGrFast",
        "tdphslow": "TDPhDelayed",
        "tdgndslow": "TDGrDelayed",
    },
    "relay": {
        "phcurve": "PhaseCurve",
        "oc_gndcurve": "GroundCurve",
        "phpickup": "PhaseTrip",
        "oc_gndpickup": "GroundTrip",
        "oc_tdgnd": "TDGround",
        "phinst": "PhaseInst",
        "oc_gndinst": "GroundInst",
        "resettime": "Reset",
        "definitetimedelay": "Delay",
        "mechanicaldelay": "BreakerTime",
        "voltage_ovcurve": "OvervoltCurve",
        "voltage_uvcurve": "UndervoltCurve",
        "generic_variable": "Variable",
        "generic_overtrip": "Overtrip",
        "generic_undertrip": "Undertrip",
    },
}
_WITHOUT_EFFECT = {
    "fuse": {"interruptingrating"},
    "recloser": {"singlephtrip", "singlephlockout", "eventlog", "debugtrace", "ratedcurrent", "interruptingrating"},
    "relay": {"singlephtrip", "singlephlockout", "ratedcurrent", "interruptingrating"},
    "swtcontrol": {"ratedcurrent"},
}
"""These properties of OpenDSS 11 change no power flow in which the device stays closed."""
_RELAY_CURVES = ("phasecurve", "groundcurve", "overvoltcurve", "undervoltcurve", "doc_phasecurveinner")

# A recloser has four trip elements: fast and slow, for phase and for ground.
_RECLOSER_CURVES = {
    **dict.fromkeys(("phfastcurve", "phasefast"), ("Phase", "Fast")),
    **dict.fromkeys(("phslowcurve", "phasedelayed"), ("Phase", "Delayed")),
    **dict.fromkeys(("gndfastcurve", "groundfast"), ("Ground", "Fast")),
    **dict.fromkeys(("gndslowcurve", "grounddelayed"), ("Ground", "Delayed")),
}
_RECLOSER_PICKUPS = {
    "phfastpickup": [("Phase", "Fast")],
    "phslowpickup": [("Phase", "Delayed")],
    "gndfastpickup": [("Ground", "Fast")],
    "gndslowpickup": [("Ground", "Delayed")],
    "phasetrip": [("Phase", "Fast"), ("Phase", "Delayed")],
    "groundtrip": [("Ground", "Fast"), ("Ground", "Delayed")],
}
_SPEEDS = ("Fast", "Delayed")


@dataclass(frozen=True)
class _Device:
    """What the scripts have said about one device so far."""

    stated: StatedControl = field(default_factory=StatedControl)
    newer: bool = False
    """Whether it has had a property of OpenDSS 11, in which a recloser has no curves unless they are given."""
    curves: dict[tuple[str, str], str] = field(default_factory=dict)
    pickups: dict[tuple[str, str], str] = field(default_factory=dict)
    multiplier: str = ""
    """A fuse's CurveMultiplier. Once there is one, RatedCurrent is only a nameplate."""
    no_curve: bool = False
    state: str = ""
    """The last State that it was given: open or closed."""
    lists_states: bool = False
    """Whether it has had a state for each phase. In OpenDSS 11, which takes those, Normal moves nothing."""


class ProtectionTranslator:
    """Rewrites one property at a time, and remembers each device because its definition may span several lines."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._devices: dict[str, _Device] = {}

    @property
    def stated(self) -> dict[str, StatedControl]:
        """The locks and per-phase states that the copy cannot hold, by the control's full name in lower case."""
        return {name: device.stated for name, device in self._devices.items() if device.stated != StatedControl()}

    def rewrite(self, kind: str, device_name: str, name: str, given: Parameter, place: Place) -> str | None:
        """Return the text that replaces a property: an empty string to remove it, or None to keep it."""
        if kind not in _CLASSES:
            return None
        key = f"{kind}.{device_name}"
        before = self._devices.get(key, _Device())
        if name == "like":
            self._devices[key] = self._devices.get(f"{kind}.{given.value.lower()}", _Device())
            return None
        if kind == "fuse" and name == "action":  # the engine writes past the end of the fuse's array of states
            self._journal.note(Change.FUSE_ACTION, place, f"Action={given.value}", repair=True)
            return f"State=[{' '.join(['open' if _is_open(given.value) else 'closed'] * 3)}]"
        if name in ("state", "normal") and not re.fullmatch(r"\w+", given.value):
            before = replace(before, lists_states=True)
        device, text = _translated(kind, before, name, given.value)
        newer = text is not None
        if kind == "recloser" and (newer or before.newer):
            device, is_trip_setting = replace(device, newer=True), name in _RECLOSER_CURVES | _RECLOSER_PICKUPS
            if is_trip_setting:
                text = _recloser_settings(device)
            elif not before.newer:  # from here on, the older engine's default curves must not trip it
                text = f"{_recloser_settings(device)} {text}".strip()
        self._devices[key] = device
        if newer:
            self._journal.note(Change.NEWER, place, given.name or name, repair=True)
        return text


def _translated(kind: str, device: _Device, name: str, value: str) -> tuple[_Device, str | None]:
    """Return the device with this property applied, and the text that replaces the property."""
    if name in ("state", "normal", "action") and kind != "fuse":
        return _with_state(kind, device, name, value)
    if name == "lock" and kind != "fuse":
        locked = replace(device, stated=replace(device.stated, locked=is_yes(value)))
        return locked, None if kind == "swtcontrol" else ""
    if name == "reset" and value[0].isalpha():  # a time in older releases; in OpenDSS 11, yes lifts the lock
        unlocked = replace(device, stated=replace(device.stated, locked=device.stated.locked and not is_yes(value)))
        return unlocked, None if kind == "swtcontrol" else ""
    if name in _WITHOUT_EFFECT[kind]:
        return device, ""
    if kind == "fuse":
        return _with_fuse_setting(device, name, value)
    if kind == "recloser" and name in _RECLOSER_CURVES:
        device = replace(device, curves=device.curves | {_RECLOSER_CURVES[name]: value})
        return device, "" if name.endswith("curve") or _is_none(value) else None
    if kind == "recloser" and name in _RECLOSER_PICKUPS:
        device = replace(device, pickups=device.pickups | dict.fromkeys(_RECLOSER_PICKUPS[name], value))
        return device, "" if name.endswith("pickup") else None
    older = _RENAMED.get(kind, {}).get(name)
    if (older or name).lower() in _RELAY_CURVES and _is_none(value):
        return device, ""
    return device, f"{older}={quoted(value)}" if older else None


def _with_state(kind: str, device: _Device, name: str, value: str) -> tuple[_Device, str | None]:
    """Reduce a list of states, one for each phase, to the single state that the older engine takes."""
    opened = [_is_open(word) for word in re.findall(r"[^\s,]+", value)]
    word, is_eleven = "open" if opened and all(opened) else "closed", device.lists_states or device.newer
    if device.stated.locked and (kind == "swtcontrol" or name != "normal"):  # the order is ignored
        is_opening = any(opened) and not (name == "normal" and is_eleven)
        ignored = replace(device, stated=replace(device.stated, ignored_opening=is_opening))
        return ignored, None if kind == "swtcontrol" and not device.lists_states else ""
    if name == "normal" and is_eleven and device.state:
        return device, ""
    poles = () if all(opened) else tuple(k for k, is_open in enumerate(opened, 1) if is_open)
    if poles or name != "normal":
        device = replace(device, stated=replace(device.stated, open_poles=poles, ignored_opening=False))
    if name != "normal":
        device = replace(device, state=word)
    if name == "state" and is_eleven:  # the older engine would go on to move it to its Normal
        return device, f"normal={word} state={word}"
    return device, None if re.fullmatch(r"\w+", value) else f"{name}={word}"


def _with_fuse_setting(device: _Device, name: str, value: str) -> tuple[_Device, str | None]:
    """Return the fuse with this property applied, and the text that replaces the property.

    OpenDSS 11 scales a fuse's curve by CurveMultiplier, where older releases scale it by RatedCurrent.
    """
    if name == "fusecurve" and _is_none(value):
        return replace(device, no_curve=True), f"RatedCurrent={NEVER_TRIPS_AMPS:g}"
    if name == "fusecurve" and device.no_curve:
        return replace(
            device, no_curve=False
        ), f"FuseCurve={quoted(value)} RatedCurrent={quoted(device.multiplier or '1')}"
    if name == "curvemultiplier":
        return replace(device, multiplier=value), "" if device.no_curve else f"RatedCurrent={quoted(value)}"
    if name == "ratedcurrent" and (device.multiplier or device.no_curve or _number(value) == 0):
        return device, ""
    return device, None


def _recloser_settings(device: _Device) -> str:
    """Return the older properties that make a recloser trip at the lowest current at which OpenDSS 11 would trip it.

    The older engine has one pickup for the fast and the slow curve, and cannot do without its phase curves.
    """
    settings = []
    for side in ("Phase", "Ground"):
        curves = {speed: device.curves.get((side, speed), "") for speed in _SPEEDS}
        given = [curve for curve in curves.values() if curve and not _is_none(curve)]
        in_use = [speed for speed in _SPEEDS if not _is_none(curves[speed])]
        pickups = [device.pickups[side, speed] for speed in in_use if (side, speed) in device.pickups]
        settings += [f"{side}{s}={quoted(curves[s] if curves[s] in given else given[0])}" for s in _SPEEDS if given]
        if pickups or given or side == "Phase":
            pickup = min(pickups, key=_number, default="1" if given else f"{NEVER_TRIPS_AMPS:g}")
            settings.append(f"{side}Trip={quoted(pickup)}")
    return " ".join(settings)


def _number(value: str) -> float:
    """Return the value, or infinity if it is an expression that only the engine can work out."""
    try:
        return float(value)
    except ValueError:
        return float("inf")


def _is_open(word: str) -> bool:
    return word[0] in "oOtT"  # open or trip


def _is_none(value: str) -> bool:
    return value.lower() == "none"
