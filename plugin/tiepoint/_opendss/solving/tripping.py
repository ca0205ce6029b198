"""The commands that switch off what an outage leaves dead, and that block controls."""

from collections.abc import Callable, Collection, Mapping

from ..._records.arrays import Bools
from ..._records.feeder import Feeder
from .commands import quoted

Trips = Callable[[int, Bools], frozenset[str]]
"""A function from a step and its switch states to the sources, DER units and controls that are off in it."""


def trip(feeder: Feeder, now: Collection[str], wanted: Collection[str]) -> list[str]:
    """Return the commands after which the elements in `wanted` are off, given that those in `now` are.

    On a dead bus a generator would make the solver diverge, and a regulator would run to its last tap.
    """
    controls = {regulator.control: regulator.controls for regulator in feeder.regulators}
    commands = []
    for name in sorted({*now} ^ {*wanted}):
        off = name in wanted
        if name in controls:
            commands += hold_tap(controls[name], off)
        else:
            commands.append(f"Edit {quoted(name)} enabled={'no' if off else 'yes'}")
    # A unit that comes back must not start from the 0 V that its bus had: it would divide by that.
    return commands + ["Init"] * any(
        name not in controls and not name.startswith("CapControl.") for name in {*now} - {*wanted}
    )


def hold_tap(controls: Mapping[str, int], held: bool) -> list[str]:
    """Return the commands that hold a regulator's tap still, or free it. `controls` is `Regulator.controls`.

    The controls are not disabled, since a plan that orders the taps does that and must not be undone.
    """
    return [f"Edit {quoted(name)} maxtapchange={0 if held else most_taps}" for name, most_taps in controls.items()]
