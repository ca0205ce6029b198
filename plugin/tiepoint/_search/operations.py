"""What switching costs, and which of it is allowed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._records.arrays import Bools, Floats, Ints
from .._records.run import WHOLE_DAY, Infeasibility
from .._records.wording import counted

ONCE, DAILY = 2.5e-4, 2.5e-3
"""Default prices of an operation made once and of one that recurs, as shares of the objective's scale."""


class Preference(NamedTuple):
    """The states in which a day should begin, and what it costs each switch not to, as a share of the objective."""

    closed: Bools
    shares: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Operations:
    """Counts and prices switching. Switch states are on the last axis."""

    start: Bools
    """The switch states from which operations are counted."""
    usual: Bools
    """The states from which step 0 is priced: as is, or the first of the day before, which paid for its return."""
    unfinished: Bools
    """Partly open switches, which take an operation whichever way they go."""
    manual: Bools
    """Switches that may move only at step 0 of the first day."""
    first_day: bool = True
    budget: int | None = None
    ruled_out: frozenset[bytes] = frozenset()
    """Rows of switch states, as bytes, that no safe switching order reaches."""
    never_closed: frozenset[int] = frozenset()
    """Open switches that no safe switching order can close."""
    preference: Preference | None = None
    stake: float = 0.0
    """The amount of which a preference's shares are taken."""
    first_price: float = 0.0
    later_price: float = 0.0
    return_price: float = 0.0

    def is_ruled_out(self, closed: Bools) -> Bools:
        """Return, for each row of switch states, whether it has been found that no safe order reaches it."""
        barred = np.asarray(closed[..., list(self.never_closed)].any(axis=-1))
        if not self.ruled_out:
            return barred
        return barred | np.reshape([row.tobytes() in self.ruled_out for row in np.atleast_2d(closed)], barred.shape)

    def to_reach(self, closed: Bools) -> Ints:
        """Return how many operations it takes to start the day in these states."""
        return ((closed != self.start) | self.unfinished).sum(axis=-1)

    def surcharge(self, closed: Bools) -> Floats | float:
        """Return what it costs to start the day in these states, and not in the preferred ones."""
        if self.preference is None:
            return 0.0
        return (closed != self.preference.closed) @ (self.stake * self.preference.shares)

    def cost_to_reach(self, closed: Bools) -> Floats:
        """Return the price of starting the day in these states. It is infinite where that is not allowed."""
        barred = self.is_ruled_out(closed) | (self.to_reach(closed) > (np.inf if self.budget is None else self.budget))
        if not self.first_day:
            barred |= ((closed != self.start) & self.manual).any(axis=-1)
        operations = ((closed != self.usual) | self.unfinished).sum(axis=-1)
        return np.where(barred, np.inf, self.first_price * operations + self.surcharge(closed))

    def count(self, closed: Bools) -> int:
        """Return the operations of a day, shaped (step, switch), without the return to its first state."""
        return int(self.to_reach(closed[0]) + (closed[1:] != closed[:-1]).sum())

    def cost(self, closed: Bools) -> float:
        """Return the price of a day's operations, with the return to its first state."""
        first = ((closed[0] != self.usual) | self.unfinished).sum()
        later, back = (closed[1:] != closed[:-1]).sum(), (closed[-1] != closed[0]).sum()
        price = self.first_price * first + self.later_price * later + self.return_price * back
        return float(price + self.surcharge(closed[0]))

    def infeasibilities(self, closed: Bools) -> list[Infeasibility]:
        """Return where a day's switching breaks these rules."""
        before = np.vstack([closed[0] if self.first_day else self.start, closed[:-1]])
        by_hand = np.flatnonzero(((closed != before) & self.manual).any(axis=1)).tolist()
        infeasibilities = [Infeasibility(step, "a switch without remote control moves") for step in by_hand]
        unsafe = np.flatnonzero(self.is_ruled_out(closed)).tolist()
        infeasibilities += [Infeasibility(step, "no safe switching order reaches the topology") for step in unsafe]
        if self.budget is not None and (count := self.count(closed)) > self.budget:
            infeasibilities.append(
                Infeasibility(WHOLE_DAY, f"{counted(count, 'operation')} are more than the {self.budget} allowed")
            )
        return infeasibilities
