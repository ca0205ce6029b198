"""The regulators and capacitors that a plan may set: their positions, and how much they may move."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._records.arrays import Floats, Ints
from .._records.feeder import Feeder
from .._records.options import Options
from .._records.run import Run
from .._records.schedule import ControlState, Positions
from .._topology.layout import Layout
from .._topology.links import links_of
from .._topology.sensing import parallel_regulators

_MOVE_PRICE = 2e-5
"""Default price of a tap step or a capacitor switching within a day, as a share of the objective's scale."""


class SteppedDevice(NamedTuple):
    """A regulator or capacitor bank. Its position counts tap steps from the lowest, or capacitor steps that are on."""

    name: str
    columns: tuple[int, ...]
    """Its columns among the taps and capacitor steps. Tap changers in parallel count as one device."""
    settings_at: Floats
    """The value of each of its columns at each position."""

    def position(self, settings: Floats) -> Ints:
        """Return the nearest position to each row of taps and capacitor steps."""
        return np.abs(settings[..., None, list(self.columns)] - self.settings_at).sum(axis=-1).argmin(axis=-1)


def settings_of(source: Run | Positions) -> Floats:
    """Return the taps and then the capacitor steps, shaped (step, column)."""
    return np.hstack([source.tap_pu, source.capacitor_on])


def start_settings(state: ControlState) -> Floats:
    return np.array([*state.taps_pu, *(on for bank in state.capacitor_steps for on in bank)], dtype=float)


def stepped_devices(feeder: Feeder) -> list[SteppedDevice]:
    """Return the regulators, then the capacitors. A three-phase regulator has one tap, so its phases move together."""
    found = [
        SteppedDevice(r.transformer, (k,), np.array(r.positions_pu)[:, None]) for k, r in enumerate(feeder.regulators)
    ]
    first = len(found)
    for name, bank in zip(feeder.switched_capacitors, feeder.loaded_state.capacitor_steps, strict=True):
        found.append(SteppedDevice(name, tuple(range(first, first + len(bank))), np.tri(len(bank) + 1, len(bank), -1)))
        first += len(bank)
    return found


def _in_step(feeder: Feeder, group: Sequence[SteppedDevice]) -> SteppedDevice:
    """Return one device for parallel tap changers, which keeps their no-load voltages as near as their taps allow."""

    def no_load_kv(device: SteppedDevice) -> Floats:
        regulator = feeder.regulators[device.columns[0]]
        transformer = feeder.branches[links_of(feeder).position[regulator.transformer]]
        taps_pu = (
            device.settings_at[:, 0] if regulator.winding == regulator.sensed_winding else 1 / device.settings_at[:, 0]
        )
        return transformer.windings[regulator.sensed_winding - 1].kv * taps_pu

    if len(group) == 1:
        return group[0]
    master = max(group, key=lambda device: len(device.settings_at))
    settings_at = [
        each.settings_at[np.abs(no_load_kv(master)[:, None] - no_load_kv(each)).argmin(axis=1)] for each in group
    ]
    return SteppedDevice(master.name, tuple(each.columns[0] for each in group), np.hstack(settings_at))


@dataclass(frozen=True, eq=False)
class Devices:
    """The free devices. Moves are counted after step 0 on the first day, whose start is only the model's guess."""

    free: tuple[SteppedDevice, ...]
    budgets: tuple[int, ...]
    taps: int
    """How many of the columns are taps."""
    start: Floats | None
    """Where the day before left them."""
    price: float | None

    @staticmethod
    def of(
        feeder: Feeder,
        options: Options,
        as_is: Run,
        locked: Collection[str],
        start: ControlState | None,
        layout: Layout,
    ) -> "Devices | None":
        """Return the devices that the options free. By default each may move as often as its own control moves it.

        Tap changers that stay in parallel whatever the plan switches move as one device. If one of them is locked,
        all keep their controls, since a control would work against its neighbour's order.
        """
        taps, free, budgets = len(feeder.regulators), [], []
        settings, singly = settings_of(as_is), stepped_devices(feeder)
        movable = (
            [] if options.no_switching else [line.name for s in layout.graph.edges for line in layout.switches[s].lines]
        )
        group_of = {k: group for group in parallel_regulators(feeder, movable) for k in group}
        for places in dict.fromkeys(tuple(group_of.get(k, [k])) for k in range(len(singly))):
            group, is_tap = [singly[k] for k in places], places[0] < taps
            if (options.taps if is_tap else options.capacitors) and not any(each.name in locked for each in group):
                device, given = (
                    _in_step(feeder, group),
                    options.max_tap_moves if is_tap else options.max_capacitor_moves,
                )
                # The way back to the first position counts as well, since the next day starts there.
                own = device.position(settings)
                own_moves = np.abs(np.diff(own if start is None else np.append(own, own[0]))).sum()
                free.append(device)
                budgets.append(int(own_moves) if given is None else given)
        first = None if start is None else start_settings(start)
        return Devices(tuple(free), tuple(budgets), taps, first, options.move_cost) if free else None

    def move_price(self, scale: float) -> float:
        return _MOVE_PRICE * scale if self.price is None else self.price

    def orders(self, settings: Floats) -> Positions:
        """Return orders that put the free devices at these settings, and leave the others to their controls."""
        ordered = np.full(settings.shape, np.nan)
        for device in self.free:
            ordered[:, list(device.columns)] = device.settings_at[device.position(settings)]
        return Positions(ordered[:, : self.taps], ordered[:, self.taps :])

    def moves(self, settings: Floats) -> list[int]:
        """Return how many positions each free device moves through in a day of these settings."""
        rows = settings if self.start is None else np.vstack([self.start, settings])
        return [int(np.abs(np.diff(device.position(rows))).sum()) for device in self.free]

    def cost(self, positions: Positions | None, scale: float) -> float:
        """Return the price of the ordered moves. Devices that are left to their controls cost nothing here."""
        return 0.0 if positions is None else self.move_price(scale) * sum(self.moves(settings_of(positions)))
