"""What switching costs, and which of it is allowed."""

from dataclasses import dataclass

import numpy as np

from .._records.arrays import Bools, Floats, Ints
from .._records.run import WHOLE_DAY, Infeasibility
from .._records.wording import counted

ONCE, DAILY = 2.5e-4, 2.5e-3
"""Default prices of an operation made once and of one that recurs, as shares of the objective's scale."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Operations:
    """Counts and prices switching. Switch states are on the last axis."""

    start: Bools
    """Operations are counted from here."""
    usual: Bools
    """Step 0 is priced from here: as is, or the first state of the day before, which paid for its return."""
    unfinished: Bools
    """Partly open switches, which take an operation whichever way they go."""
    manual: Bools
    """Switches that may move only at step 0 of the first day."""
    first_day: bool = True
    budget: int | None = None
    first_price: float = 0.0
    later_price: float = 0.0
    return_price: float = 0.0

    def to_reach(self, closed: Bools) -> Ints:
        return ((closed != self.start) | self.unfinished).sum(axis=-1)

    def cost_to_reach(self, closed: Bools) -> Floats:
        """The price of starting the day in these states; infinite where that is not allowed."""
        barred = self.to_reach(closed) > (np.inf if self.budget is None else self.budget)
        if not self.first_day:
            barred |= ((closed != self.start) & self.manual).any(axis=-1)
        return np.where(barred, np.inf, self.first_price * ((closed != self.usual) | self.unfinished).sum(axis=-1))

    def count(self, closed: Bools) -> int:
        """Of a day, shaped (step, switch), without the return to its first state."""
        return int(self.to_reach(closed[0]) + (closed[1:] != closed[:-1]).sum())

    def cost(self, closed: Bools) -> float:
        first = ((closed[0] != self.usual) | self.unfinished).sum()
        later, back = (closed[1:] != closed[:-1]).sum(), (closed[-1] != closed[0]).sum()
        return float(self.first_price * first + self.later_price * later + self.return_price * back)

    def faults(self, closed: Bools) -> list[Infeasibility]:
        before = np.vstack([closed[0] if self.first_day else self.start, closed[:-1]])
        by_hand = np.flatnonzero(((closed != before) & self.manual).any(axis=1)).tolist()
        faults = [Infeasibility(step, "a switch without remote control moves") for step in by_hand]
        if self.budget is not None and (count := self.count(closed)) > self.budget:
            faults.append(
                Infeasibility(WHOLE_DAY, f"{counted(count, 'operation')} are more than the {self.budget} allowed")
            )
        return faults
