"""The network as it is now: what a control room's systems say of each device."""

from typing import NamedTuple


class DeviceState(NamedTuple):
    """One device's row of a state. None stands for what the row does not say."""

    device: str
    closed: bool | None = None
    tag: str | None = None
    """It is empty if the row says that there is none."""
    soc_pct: float | None = None
    position: int | None = None
    """A regulator's tap as OpenDSS's `TapNum` counts it, or the number of a capacitor's steps that are on."""

    def over(self, older: "DeviceState") -> "DeviceState":
        """Return this row, with the values of `older` wherever it is silent."""
        return DeviceState._make(old if new is None else new for new, old in zip(self, older, strict=True))


class StateOrders(NamedTuple):
    """The commands that take a freshly loaded model to a state."""

    joins: tuple[str, ...] = ()
    """Those that bring lines into the circuit, which must precede any command that lists its buses."""
    settings: tuple[str, ...] = ()
    """The others, which must follow the choice of a solution mode, since that resets controlled switches."""
    branches: frozenset[str] = frozenset()
    """The branches that they open or close, whatever the model's controls say."""
