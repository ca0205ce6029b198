"""The settings of regulator controls, capacitor controls, inverter controls and protection."""

from collections.abc import Set
from dataclasses import dataclass, field
from typing import NamedTuple

HIGHEST, LOWEST, MEAN = -1, -2, -3
"""In place of a phase, counted from 0, for a control that watches them all."""


class Band(NamedTuple):
    """What a regulator holds in one direction of flow, in volts at its PT."""

    centre_v: float
    width_v: float
    drop_v: complex
    """Line-drop compensation at the CT's rated current."""
    drop_size_v: float
    """The same by magnitudes alone, which replaces `drop_v` unless it is 0."""


@dataclass(frozen=True, kw_only=True)
class Regulator:
    """A transformer winding whose tap a RegControl moves. Windings count from 1."""

    transformer: str
    control: str
    winding: int
    sensed_winding: int
    tap_range_pu: tuple[float, float]
    tap_step_pu: float
    most_taps: int
    """In one action. At 0 the control holds the tap still."""
    pt_ratio: float
    pt_phase: int
    ct_amps: float
    remote_bus: str
    """Where the PT is, with its nodes, if not at the winding."""
    limit_v: float
    """A cap on the winding's own voltage, at the PT; 0 for none."""
    delay_s: float
    forward: Band
    reverse: Band | None
    """What it holds once the flow has turned by more than `reverse_kw`; None if it takes no notice."""
    reverse_kw: float
    reverse_delay_s: float
    neutral_in_reverse: bool
    cogeneration: bool
    """It changes its band when the flow turns, but still regulates the same side."""

    loaded_kw: float = 0.0
    """The flow out of the sensed winding in the master's last solve, which tells the way it faces; 0 without one."""
    low_side_leads: bool = False
    """The transformer's `LeadLag`, which decides between which nodes each phase of a delta winding lies."""
    other_controls: tuple["Regulator", ...] = ()
    """Further controls that move the same tap, such as one for each phase of a three-phase regulator."""

    @property
    def controls(self) -> dict[str, int]:
        """The name of every control that moves this tap, with the most taps that it moves in one action."""
        return {each.control: each.most_taps for each in (*self.other_controls, self)}

    @property
    def positions_pu(self) -> list[float]:
        """The ratios of the numbered positions, from the lowest.

        OpenDSS counts whole steps from the middle of the range, so an odd number of steps leaves half a step unused
        at each end.
        """
        (low, high), step = self.tap_range_pu, self.tap_step_pu
        last = int((high - low) / 2 / step + 1e-6) if step > 0 else 0
        return [round((low + high) / 2 + number * step, 10) for number in range(-last, last + 1)]

    def tap_number(self, tap_pu: float) -> int:
        """Return the number of the position nearest to a ratio, as OpenDSS's `TapNum` counts it."""
        return round((tap_pu - sum(self.tap_range_pu) / 2) / (self.tap_step_pu or 1.0))

    @property
    def reversed_as_loaded(self) -> bool:
        """Whether the master's own solves leave it turned round."""
        return self.reverse is not None and self.loaded_kw < -self.reverse_kw

    @property
    def reversible(self) -> bool:
        """Whether it can be fed from behind without running away."""
        return all(each.reverse is not None or each.most_taps == 0 for each in (*self.other_controls, self))


@dataclass(frozen=True, kw_only=True)
class CapacitorControl:
    """`on` and `off` are volts or amps past the PT or CT, kvar, a power factor or hours, as `kind` says."""

    name: str
    capacitor: str
    element: str
    terminal: int
    kind: str
    on: float
    off: float
    pt_ratio: float
    ct_ratio: float
    pt_phase: int
    ct_phase: int
    override_v: tuple[float, float] | None
    on_delay_s: float
    off_delay_s: float


@dataclass(frozen=True)
class DerControl:
    """An InvControl, ExpControl or StorageController, with the full names of the units that it covers."""

    name: str
    units: tuple[str, ...]
    mode: str = ""
    """The mode of an InvControl, or its combined mode if it has one."""
    volt_watt: dict[str, str] = field(default_factory=dict)
    """The settings of the volt-watt half of an InvControl that also does volt-var."""
    weights: tuple[float, ...] = ()
    """The weight that a StorageController gives each of its units."""
    battery_settings: dict[str, dict[str, str]] = field(default_factory=dict)
    """Each battery's own settings that an edit of its StorageController would overwrite."""

    @property
    def caps_kw(self) -> bool:
        """Whether the control limits kW. OpenDSS leaves the last limit in force when such a control is disabled."""
        return self.mode in ("voltwatt", "vv_vw", "wattvar")

    def overrides(self, units: Set[str]) -> bool:
        """Return whether the control would overrule the orders of any of `units`. Volt-watt alone does not."""
        return self.mode != "voltwatt" and not units.isdisjoint(self.units)


class Protector(NamedTuple):
    """A fuse, recloser or relay, with the branch that it watches. `rating_amps` is NaN if it has none in amps."""

    name: str
    element: str
    rating_amps: float
    terminal: int = 1
    switched: str = ""
    """The branch that it opens, which is the watched one unless the model says otherwise."""
    switched_terminal: int = 1
    is_modelled: bool = True
    """It is false for a line that `--protective` names, of which the engine knows nothing."""
