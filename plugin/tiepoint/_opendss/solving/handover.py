"""The commands that take the units with orders away from the model's own controls, and leave the others under them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from ..._records.controls import DerControl
from .commands import disable, quoted

_NO_CAP = "tiepoint_no_cap"
_UNCAPPED = {"voltwatt_curve": _NO_CAP, "voltwattyaxis": "pmpppu", "deltap_factor": "1"}
"""The settings of a volt-watt function that never curtails."""


def hand_over(controls: Iterable[DerControl], units: Sequence[str]) -> list[str]:
    """Return the commands after which no control overrides the orders of `units`, which are given by full name.

    A control that covers only such units is disabled, and one that also covers others keeps just the others. An
    InvControl that caps kW would leave its last cap in force, so the units with orders stay under a volt-watt
    function: the control's own where it has one, and else one that never curtails.
    """
    ordered = set(units)
    replaced = [control for control in controls if control.overrides(ordered)]
    commands = []
    if any(control.mode == "wattvar" for control in replaced):
        commands.append(f"New XYcurve.{_NO_CAP} npts=2 xarray=[0 2] yarray=[1 1]")
    for control in replaced:
        if not ordered.issuperset(control.units):
            commands += _split(control, ordered)
        elif control.caps_kw:
            uncapped = _UNCAPPED if control.mode == "wattvar" else {}
            commands.append(_with_settings("Edit", control.name, {"mode": "voltwatt", **uncapped}))
        else:
            commands += disable([control.name])
    return commands + [f"Edit {quoted(name)} dispmode=external" for name in units if name.startswith("Storage.")]


def _split(control: DerControl, ordered: set[str]) -> Iterator[str]:
    """Yield the commands that leave a control with only its units that have no orders."""
    kind, _, short_name = control.name.partition(".")
    kept = [unit for unit in control.units if unit not in ordered]
    short_names = _array(unit.partition(".")[2] for unit in kept)
    if kind == "InvControl":
        yield _with_settings("Edit", control.name, {"derlist": _array(kept)})
        if control.caps_kw:
            taken = {"derlist": _array(unit for unit in control.units if unit in ordered), "mode": "voltwatt"}
            curve = _UNCAPPED if control.mode == "wattvar" else control.volt_watt
            yield _with_settings("New", f"InvControl.tiepoint_{short_name}", {**taken, **curve})
    elif kind == "ExpControl":
        yield _with_settings("Edit", control.name, {"pvsystemlist": short_names})
    else:
        weight_of = dict(zip(control.units, control.weights, strict=False))
        weights = " ".join(f"{weight_of.get(unit, 1.0):.9g}" for unit in kept)
        yield _with_settings("Edit", control.name, {"elementlist": short_names, "weights": weights})
        yield from (_with_settings("Edit", unit, own) for unit in kept if (own := control.battery_settings.get(unit)))


def _array(names: Iterable[str]) -> str:
    return " ".join(map(quoted, names))


def _with_settings(verb: str, element: str, settings: Mapping[str, str]) -> str:
    return " ".join([verb, quoted(element), *(f"{key}={quoted(value)}" for key, value in settings.items())])
