"""The parts of the surrogate that depend only on the network, kept from one operating point and day to the next."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.run import Admittances, Run
from ..problem import Problem
from .controls import Controls
from .flow import DeviceInjections
from .measurements import Measurement
from .network import Network
from .ports import Ports
from .reduction import Reduction, is_balanced

_MOST_REDUCTIONS = 6
"""A cache may serve many studies, so the oldest reduction makes room once it holds this many."""


class ReducedFeeder:
    """What every surrogate of one feeder shares, whatever its operating point."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction, self.network, self.feeder = reduction, reduction.network, reduction.network.feeder
        self.devices = DeviceInjections(reduction)
        self.controls = Controls(reduction, self.devices)
        banks = [len(bank) for bank in self.feeder.loaded_state.capacitor_steps]
        widths = [1] * len(self.feeder.regulators) + banks
        self._to_settings = np.repeat(np.eye(len(widths)) / widths, widths, axis=0)
        self._ranks = np.concatenate([np.zeros(0), *((np.arange(width) + 0.5) / width for width in banks)])

    @cached_property
    def units(self) -> Ports:
        """A port for each inverter."""
        return Ports.of(self.feeder, len(self.feeder.pv))

    @cached_property
    def meters(self) -> Measurement:
        """The current in each phase of every metered branch, in pu of its normal amps."""
        _, slots, pct_per_amp = self.network.metered
        return Measurement.of_currents(
            self.reduction, self.devices, slots.ravel(), np.tile(pct_per_amp / 100, len(slots))
        )

    def settings(self, columns: Floats) -> Floats:
        """Turn taps and single capacitor steps into taps and the share of each bank that is on. NaN stays NaN."""
        return np.where(np.isnan(columns) @ self._to_settings > 0, np.nan, np.nan_to_num(columns) @ self._to_settings)

    def columns(self, settings: Floats) -> Floats:
        """Do the reverse of `settings`, taking a bank's first steps to be the ones that are on."""
        spread, taps = settings @ (self._to_settings.T > 0), len(self.feeder.regulators)
        return np.concatenate([spread[..., :taps], spread[..., taps:] > self._ranks], axis=-1)


class SurrogateCache:
    """Builds a feeder's reduced networks on first use. One cache serves one feeder with one set of switches."""

    def __init__(self) -> None:
        self._network: Network | None = None
        self._reduced: dict[object, ReducedFeeder] = {}

    def reduced(
        self,
        problem: Problem,
        admittances: Callable[[], Admittances],
        run: Run,
        movable: Sequence[int],
        closed: Bools,
        also: Collection[int] = (),
    ) -> ReducedFeeder:
        """Return the feeder reduced to the buses of the `movable` switches, and of the nodes in `also`.

        The other switches stay as `closed` has them. `run` shows whether one phase can stand for all three.
        """
        if self._network is None:
            self._network = Network(problem.feeder, problem.layout.switches, admittances(), problem.points)
        assert run.volts is not None
        balanced = is_balanced(self._network, run.volts[run.solved])
        key = balanced, tuple(movable), np.delete(closed, list(movable)).tobytes(), tuple(also)
        if key not in self._reduced:
            if len(self._reduced) >= _MOST_REDUCTIONS:
                del self._reduced[next(iter(self._reduced))]
            self._reduced[key] = ReducedFeeder(Reduction(self._network, movable, closed, also=also, balanced=balanced))
        return self._reduced[key]
