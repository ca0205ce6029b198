"""Reads the controls of inverters and batteries, and the units that each one covers. Runs wherever the engine is."""

from collections.abc import Iterator

from ..._records.controls import DerControl
from .elements import Elements, full_name, numbers

_VOLT_WATT_SETTINGS = """
    voltwatt_curve voltwattch_curve voltwattyaxis voltage_curvex_ref avgwindowlen deltap_factor voltagechangetolerance
    activepchangetolerance rateofchangemode lpftau risefalllimit monvoltagecalc monbus monbusesvbase
"""
"""The properties of an InvControl that its volt-watt function reads."""
_FLEET_SETTINGS = {"%reserve": "%reserve", "%charge": "%ratecharge", "%discharge": "%ratekw"}
"""The battery properties that a StorageController overwrites at every edit, each with the property it comes from."""


def read_der_controls(read: Elements) -> Iterator[DerControl]:
    """Yield every enabled InvControl, ExpControl and StorageController.

    A control whose list is still empty fills it at its first action, with every unit that it can control.
    """
    for name in read.each("InvControl"):
        mode = read.text("combimode") or read.text("mode")
        settings = {key: read.text(key).strip("[] ") for key in _VOLT_WATT_SETTINGS.split() if mode == "vv_vw"}
        units = tuple(map(full_name, _names(read.text("derlist")))) or tuple(read.each("PVSystem", "Storage"))
        yield DerControl(name, units, mode, volt_watt={key: value for key, value in settings.items() if value})
    for name in read.each("ExpControl"):
        units = tuple(f"PVSystem.{unit}" for unit in _names(read.text("pvsystemlist")))
        yield DerControl(name, units or tuple(read.each("PVSystem")))
    for name in read.each("StorageController"):
        units = tuple(f"Storage.{unit}" for unit in _names(read.text("elementlist")))
        weights = tuple(numbers(read.text("weights")))
        imposed = {key: read.text(source) for key, source in _FLEET_SETTINGS.items()} | {"dispmode": "external"}
        own = {
            unit: {key: value for key in imposed if (value := read.text(key)) != imposed[key]}
            for unit in read.each("Storage")
            if unit in units
        }
        yield DerControl(name, units, weights=weights, battery_settings=own)


def _names(text: str) -> list[str]:
    """Return the names in a list as the engine prints it, such as `[p1, p2]`."""
    return [name for name in text.removeprefix("[").removesuffix("]").split(", ") if name]
