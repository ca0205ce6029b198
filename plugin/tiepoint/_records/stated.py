"""What a model's text says about a switch control or protective device, beyond what the engine keeps."""

from dataclasses import dataclass

NEVER_TRIPS_AMPS = 1e9
"""The pickup given to a device that has no curve, since the engine always gives fuses and reclosers one."""


@dataclass(frozen=True)
class StatedControl:
    """The lock and the states that the scripts give one control."""

    locked: bool = False
    open_poles: tuple[int, ...] = ()
    """The phases, counted from 1, that are open while others are closed."""
    ignored_opening: bool = False
    """Whether it was told to open after it had been locked, which OpenDSS ignores."""
