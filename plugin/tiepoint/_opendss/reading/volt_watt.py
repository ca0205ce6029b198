"""Inverter controls that cap kW. OpenDSS leaves the last cap in force when one is disabled, so they must stay on."""

from collections.abc import Mapping

WATT_MODES = ("voltwatt", "vv_vw", "wattvar")
_NO_CAP = "tiepoint_no_cap"


def hand_over_vars(modes: Mapping[str, str]) -> list[str]:
    """Commands that stop these controls, given by quoted name with their mode, from setting vars.

    The volt-watt half of a control goes on working. A watt-var control has none, and gets a curve that never caps.
    """
    commands = [f"New XYcurve.{_NO_CAP} npts=2 xarray=[0 2] yarray=[1 1]"] * ("wattvar" in modes.values())
    for name, mode in modes.items():
        if mode != "voltwatt":
            uncapped = f" voltwatt_curve={_NO_CAP} voltwattyaxis=pmpppu deltap_factor=1" * (mode == "wattvar")
            commands.append(f"Edit {name} mode=voltwatt{uncapped}")
    return commands
