"""The one word in which a study tells a scheduler how it ended."""

from collections.abc import Iterable
from typing import Literal

from .codes import DANGER, Code
from .findings import Finding

Verdict = Literal["no-change", "orders", "limits-not-met", "load-unsupplied"]
EXIT_STATUS: dict[Verdict, int] = {"no-change": 0, "orders": 10, "limits-not-met": 3, "load-unsupplied": 3}
"""The exit status of each verdict under `--detailed-exit-status`, with the verdicts from the best to the worst."""
_UNSUPPLIED = (Code.DARK_IN_STATE, Code.LOAD_CUT_OFF, Code.CUT_OFF_AS_OPERATED, Code.OUTAGES_CUT_OFF)


def verdict_of(findings: Iterable[Finding], *, has_orders: bool) -> Verdict:
    """Return the verdict on a plan. No plan with a danger among its findings passes for a sound one."""
    dangers = [finding.code for finding in findings if finding.severity == DANGER]
    if any(code in _UNSUPPLIED for code in dangers):
        return "load-unsupplied"
    if dangers:
        return "limits-not-met"
    return "orders" if has_orders else "no-change"


def worst_verdict(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the verdict on several days or studies together."""
    return max(verdicts, key=list(EXIT_STATUS).index, default="no-change")
