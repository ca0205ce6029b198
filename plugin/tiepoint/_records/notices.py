"""How urgent a notice is. A result stores only the text, so the text decides."""

import re
from collections.abc import Iterable

WORSE, CUT_OFF = "Worse than as is", "The outage cuts off"
"""How two notices start that a page may say in its own way."""
_NEEDS_ACTION = (
    r"^No schedule found|^The schedule (breaks|cannot|does more harm)|^No plan found|^The plan breaks",
    f"^{CUT_OFF}|^The section of .* is taken out",
    r"^[A-Z ]{14,} |LEFT OUT|FROM ZERO",
    r"flagged step|does not hold at the peak",
    r"^Closing a tie between two sources",
    r"^Check |Check them",
    r"replaces? these controls|can overrule a plan",
    f"^{WORSE}",
    r"no fair comparison|is not real|counts as saved|understate the risk|^OpenDSS misses|^Changed since",
    r"dropout of the meter|meter frozen|stopped at its time limit|not held against their rating",
)
"""The most urgent first."""
_ROUTINE = (
    r" follow (the model's|the profile|no shape)|count as one root|^Voltage bases|^Controls act at once|^Left alone"
    r"|^The reliability indices assume|^Stubs to|^The feeder converges only|PVFactor is lowered|:\d+\)\.$"
)


def urgency(notice: str) -> int:
    """Negative if it needs action, 0 if it is worth reading, and 1 if it only records what was done."""
    for rank, pattern in enumerate(_NEEDS_ACTION):
        if re.search(pattern, notice):
            return rank - len(_NEEDS_ACTION)
    return int(bool(re.search(_ROUTINE, notice)))


def by_urgency(notices: Iterable[str]) -> list[str]:
    return sorted(notices, key=urgency)
