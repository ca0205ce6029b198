"""Defines the layout of a result file, which docs/result-format.md describes."""

FORMAT = "tiepoint-result"
FORMAT_VERSION = 2
CASES = ("baseline", "plan")
LOAD_MARKER = "! load the feeder"
"""The line of a stored script that an export replaces with the commands that compile the feeder."""

# Each series by name: its unit, and the table under /feeder whose rows are its columns.
SERIES: dict[str, tuple[str, str | None]] = {
    "loss_kw": ("kW", None),
    "storage_loss_kw": ("kW", None),
    "load_kw": ("kW", None),
    "v_min_pu": ("pu", None),
    "v_max_pu": ("pu", None),
    "max_loading_pct": ("% of normal amps", None),
    "closed": ("1 if closed", "switches"),
    "voltage_pu": ("pu", "nodes"),
    "service_pu": ("pu", "service_points"),
    "loading_pct": ("% of normal amps", "branches"),
    "tap_pu": ("pu", "regulators"),
    "capacitor_on": ("1 if on", "capacitor_steps"),
    "source_kw": ("kW", "sources"),
    "source_kvar": ("kvar", "sources"),
    "generator_kw": ("kW", "generators"),
    "pv_kw": ("kW", "pv"),
    "pv_kvar": ("kvar", "pv"),
    "storage_kw": ("kW", "storage"),
    "storage_kvar": ("kvar", "storage"),
    "stored_kwh": ("kWh", "storage"),
}
SETPOINTS: dict[str, tuple[str, str]] = {
    "pv_kvar": ("kvar", "pv"),
    "pv_limit_kw": ("kW", "pv"),
    "storage_kw": ("kW", "storage"),
    "storage_kvar": ("kvar", "storage"),
    "generator_kw": ("kW", "generators"),
}
POSITIONS: dict[str, tuple[str, str]] = {"tap_pu": ("pu", "regulators"), "capacitor_on": ("1 if on", "capacitor_steps")}
"""The orders for taps and capacitors, which are stored beside the set-points."""
ORDERS = SETPOINTS | POSITIONS


def order_word(name: str) -> str:
    """Return the word that follows an element's name in the heading of a schedule's column, such as `kvar`."""
    return name if name == "tap_pu" else name.partition("_")[2]
