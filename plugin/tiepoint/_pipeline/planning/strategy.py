"""What a study gives the planner: a way to propose schedules, and the tables that it adds to their log."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from ..._records.log import DayLog
from ..._records.schedule import Schedule
from ..._search.problem import Outcome
from ..assessment.summary import log_day
from ..orders.plan import Plan
from ..orders.switching_order import Blockage
from ..setup.day import AsIsDay, Day, state_problem
from .confirmation import Confirmed, best_confirmed


class Strategy(ABC):
    """Proposes the schedules of one case. The planner calls these methods, in the order in which they stand.

    It starts again from `state` if it finds that a mesh must be kept, and from `search_again` after ruling a schedule
    out. A strategy checks no safety rule itself.
    """

    is_given = False
    """Whether the user handed the schedule in, so that it is judged but never exchanged for another."""

    def state(self, as_is: AsIsDay) -> Day:
        """Return the day with its problem stated."""
        return state_problem(as_is)

    @abstractmethod
    def search(self, day: Day, deadline: float) -> Day:
        """Search the day until `deadline` at the latest, by `time.monotonic`, and return it with its final problem."""

    def choose(self, day: Day) -> list[Confirmed]:
        """Return the schedules to put forward, each as `confirmation.replayed` gives it. All but a front have one."""
        return [best_confirmed(day)]

    def other_days(self, schedule: Schedule) -> Iterable[tuple[Day, Outcome]]:
        """Return what OpenDSS gives for a schedule on the other days or scenarios through which it must hold."""
        return ()

    def search_again(self, day: Day, blockage: Blockage, deadline: float) -> Day:
        """Look for more schedules, now that the day's problem rules out those which had this blockage."""
        return day

    def log(self, plans: list[Plan]) -> DayLog:
        """Return the log of the case, from the schedules of `choose` that the planner has passed."""
        return log_day(plans[0], is_given=self.is_given)
