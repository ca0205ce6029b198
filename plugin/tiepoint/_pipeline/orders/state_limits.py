"""The limits that each state of a switching order is held to, on the way between two topologies.

There are two degrees. A *breach* rules the order out: the state breaks a limit that the user gave, or a branch's
emergency rating, although the old and the new topology both keep it. A *flag* asks the planner to look: the state is
outside the usual limits, and further outside than both topologies.
"""

from typing import NamedTuple

import numpy as np

from ..._records.arrays import Floats
from ..._records.feeder import Feeder
from ..._records.options import DEFAULT_BOUNDS
from ..._records.run import Run
from ..._search.emergency import emergency_ratio
from ..._search.limits import ROUNDING, SLACK_LOADING, SLACK_PU, Limits


class Judgement(NamedTuple):
    """What is wrong with one state, in words for the sheet."""

    flags: tuple[str, ...] = ()
    breaches: tuple[str, ...] = ()


class Ratings:
    """The normal amps of each branch of `Feeder.rated`."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.branches = [feeder.branches[k] for k in feeder.rated.tolist()]
        self.normal_amps = np.array([branch.normal_amps for branch in self.branches])


class StateLimits:
    """Judges the states between the topologies of `old` and `new`, which are runs of one step.

    With `limits` None, as under `--ignore-limits`, nothing is a breach and the default bounds are only flagged.
    """

    def __init__(self, limits: Limits | None, ratings: Ratings, old: Run, new: Run) -> None:
        self._limits, self._ratings = limits, ratings
        low, high, amps = limits.bounds if limits else DEFAULT_BOUNDS
        bounds = np.array([-low, high, amps])
        given = np.array([limit.hard for limit in limits.band]) if limits else np.zeros(len(bounds), dtype=bool)
        ends = np.maximum(self._extremes(old), self._extremes(new))
        slack_pu = limits.slack_pu if limits else SLACK_PU
        tolerated = [ends[0] + slack_pu, ends[1] + slack_pu, ends[2] * SLACK_LOADING]
        self._flagged_above = np.where(given, bounds, np.maximum(bounds, tolerated)) + ROUNDING
        self._must_keep = given & ~self._outside_bounds(old) & ~self._outside_bounds(new)

        carried_pct = np.fmax(old.loading_pct[0], new.loading_pct[0])
        self._emergency_pct = 100 * emergency_ratio(ratings.feeder, carried_pct)
        # The slack keeps a service drop that is at its rating anyway from ruling out a change of voltage.
        ceiling_pct = np.maximum(self._emergency_pct, SLACK_LOADING * carried_pct)
        self._ceiling_pct = np.where(carried_pct <= self._emergency_pct, ceiling_pct, np.inf)

    def judge(self, run: Run) -> Judgement:
        """Return the flags and the breaches of a state that OpenDSS has solved."""
        if not run.converged[0]:
            return Judgement(flags=("the power flow did not converge",))
        extremes = (
            f"voltage down to {run.v_min_pu[0]:.4f} pu",
            f"voltage up to {run.v_max_pu[0]:.4f} pu",
            f"loading of {run.loading_pct.max(initial=0.0):.0f} %",
        )
        flagged = self._extremes(run) > self._flagged_above
        broken = self._must_keep & self._outside_bounds(run) if self._must_keep.any() else self._must_keep
        flags = tuple(extremes[k] for k in np.flatnonzero(flagged & ~broken))
        breaches = tuple(f"{extremes[k]}, past the given limit" for k in np.flatnonzero(broken))
        overload = self._overload(run.loading_pct[0])
        return Judgement(flags, breaches + overload) if self._limits else Judgement(flags + overload)

    def _overload(self, loading_pct: Floats) -> tuple[str, ...]:
        """Name the branch that is furthest above its emergency rating, if any is."""
        if not (over := np.flatnonzero(loading_pct > self._ceiling_pct)).size:
            return ()
        k = over[(loading_pct[over] / self._emergency_pct[over]).argmax()]
        name, amps_per_pct = self._ratings.branches[k].name, self._ratings.normal_amps[k] / 100
        amps, rating = loading_pct[k] * amps_per_pct, self._emergency_pct[k] * amps_per_pct
        return (f"{name} carries {amps:,.0f} A, above its emergency rating of {rating:,.0f} A",)

    def _extremes(self, run: Run) -> Floats:
        """Return the lowest voltage, the highest voltage and the highest loading, signed so that larger is worse."""
        loading_pct = (self._limits.rerated(run) if self._limits else run).loading_pct
        return np.array([-run.v_min_pu[0], run.v_max_pu[0], loading_pct.max(initial=0.0)])

    def _outside_bounds(self, run: Run) -> np.ndarray:
        """Return, for the lower voltage, upper voltage and loading bounds, whether the run is outside each."""
        return self._limits.band_broken(run) if self._limits else np.zeros(3, dtype=bool)
