"""The OpenDSS commands of a step, as text. The replay sends the very lines that the exported script holds."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.errors import InputError
from ..._records.feeder import Feeder, Switch
from ..._records.schedule import ControlState, Dispatch, Horizon, Positions

MAX_ITERATIONS = 300
MAX_CONTROL_ITERATIONS = 100
_PLAIN = re.compile(r"[\w.\-]+", re.ASCII)


def quoted(text: str) -> str:
    """Return a name or path as one token, whatever it holds."""
    if _PLAIN.fullmatch(text):
        return text
    for opening, closing in ('""', "''", "{}", "[]", "()"):
        if closing not in text and not re.search(r"[\x00-\x1f\x85\u2028\u2029]", text):
            return f"{opening}{text}{closing}"
    raise InputError(f"{text!r} cannot be written in an OpenDSS command. Rename it.")


def control_mode(acting: bool) -> str:
    return f"Set controlmode={'static' if acting else 'off'}"


def disable(names: Iterable[str]) -> list[str]:
    return [f"Edit {quoted(name)} enabled=no" for name in names]


def clock(horizon: Horizon, step: int) -> str:
    """Return the command that sets the clock to a step's start, since a daily solve advances it first."""
    hour, second = divmod(round(horizon.start_hour(step) * 3600), 3600)
    return f"Set hour={hour} sec={second}"


def restore(feeder: Feeder, now: ControlState | None, wanted: ControlState) -> list[str]:
    """Return the commands that take taps, capacitors and stored energy from `now` (None: any state) to `wanted`."""
    commands = [
        set_tap(regulator.transformer, regulator.winding, tap)
        for k, (regulator, tap) in enumerate(zip(feeder.regulators, wanted.taps_pu, strict=True))
        if now is None or now.taps_pu[k] != tap
    ]
    for k, (name, steps) in enumerate(zip(feeder.switched_capacitors, wanted.capacitor_steps, strict=True)):
        if now is None or now.capacitor_steps[k] != steps:
            commands += set_capacitor(name, steps)
    for k, (unit, kwh) in enumerate(zip(feeder.storage, wanted.stored_kwh, strict=True)):
        if now is None or now.stored_kwh[k] != kwh:
            commands.append(f"Edit {quoted(unit.name)} kwhstored={kwh:.12g}")
    return commands


def resume_storage(feeder: Feeder, ordered: Collection[str]) -> list[str]:
    """Return the commands that put the batteries without orders back in the state that the model gives them.

    A battery that is left to itself idles once it is full or empty.
    """
    return [f"Edit {quoted(unit.name)} state={unit.state}" for unit in feeder.storage if unit.name not in ordered]


def ordered_units(feeder: Feeder, dispatch: Dispatch | None) -> list[str]:
    """Return the names of the PV units and batteries that a dispatch gives orders to."""
    units = (*feeder.pv, *feeder.storage)
    return [] if dispatch is None else [units[k].name for k in np.flatnonzero(dispatch.has_orders).tolist()]


def operate(switch: Switch, closed: bool) -> list[str]:
    """Closing clears both ends. Opening uses the ends that the model opens, so the as-is state comes back exactly."""
    commands = []
    for line in switch.lines:
        ends = (
            [0, 1]
            if closed or switch.both_ends or not line.enabled
            else sorted({t for t, _ in line.open_conductors}) or [0]
        )
        commands += [f"{'Close' if closed else 'Open'} {quoted(line.name)} {end + 1}" for end in ends]
    return commands


def switching(switches: Sequence[Switch], now: Bools, wanted: Bools, also: Iterable[int] = ()) -> list[str]:
    """Closings first, as in the field. Switches in `also` are ordered even if their state seems right."""
    changed = sorted({*np.flatnonzero(now != wanted).tolist(), *also}, key=lambda s: (not wanted[s], s))
    return [command for s in changed for command in operate(switches[s], bool(wanted[s]))]


def set_points(feeder: Feeder, dispatch: Dispatch, step: int) -> list[str]:
    """Return a command for each unit that has orders, always in the same order, with the PV units first."""
    commands, scale = [], feeder.power_scale
    pv, batteries = (np.flatnonzero(part).tolist() for part in np.split(dispatch.has_orders, [len(feeder.pv)]))
    for k, kvar in zip(pv, dispatch.pv_kvar[step, pv].tolist(), strict=True):
        unit, cap = feeder.pv[k], ""
        if dispatch.pv_limit_kw is not None:
            cap = f" %pmpp={100 * dispatch.pv_limit_kw[step, k] / (unit.kw or 1):.9g}"
        commands.append(f"Edit {quoted(unit.name)}{cap} kvar={kvar / scale + 0.0:.9g}")
    for k in batteries:
        kw, kvar = dispatch.storage_kw[step, k] / scale, dispatch.storage_kvar[step, k] / scale
        commands.append(f"Edit {quoted(feeder.storage[k].name)} kw={kw + 0.0:.9g} kvar={kvar + 0.0:.9g}")
    if dispatch.generator_kw is not None:
        outputs = zip(feeder.generators, dispatch.generator_kw[step].tolist(), strict=True)
        commands += [f"Edit {quoted(unit.name)} kw={kw / scale:.9g}" for unit, kw in outputs if not np.isnan(kw)]
    return commands


def replaced_controls(feeder: Feeder, positions: Positions) -> list[str]:
    """Return the controls of the regulators and capacitors that have orders."""
    taps = zip(feeder.regulators, positions.tap_pu[0], strict=True)
    banks = [name for name, steps in _bank_orders(feeder, positions, 0) if np.isfinite(steps).all()]
    controls = [name for regulator, tap in taps if np.isfinite(tap) for name in regulator.controls]
    return controls + [control.name for control in feeder.capacitor_controls if control.capacitor in banks]


def device_orders(feeder: Feeder, positions: Positions, step: int) -> list[list[str]]:
    """Return the commands of each regulator and capacitor that has an order."""
    taps = zip(feeder.regulators, positions.tap_pu[step].tolist(), strict=True)
    orders = [[set_tap(regulator.transformer, regulator.winding, tap)] for regulator, tap in taps if np.isfinite(tap)]
    banks = _bank_orders(feeder, positions, step)
    return orders + [
        set_capacitor(name, steps.astype(int).tolist()) for name, steps in banks if np.isfinite(steps).all()
    ]


def _bank_orders(feeder: Feeder, positions: Positions, step: int) -> list[tuple[str, Floats]]:
    ends = np.cumsum([len(bank) for bank in feeder.loaded_state.capacitor_steps], dtype=int)
    return list(zip(feeder.switched_capacitors, np.split(positions.capacitor_on[step], ends), strict=False))


def set_tap(transformer: str, winding: int, tap_pu: float) -> str:
    return f"Edit {quoted(transformer)} wdg={winding} tap={tap_pu:.12g}"


def set_capacitor(name: str, steps: Sequence[int]) -> list[str]:
    """Return the commands that set a bank's steps, and its terminal, which a control opens with the last step."""
    states = " ".join(map(str, steps))
    return [f"Edit {quoted(name)} states=[{states}]", f"{'Close' if any(steps) else 'Open'} {quoted(name)} 1"]
