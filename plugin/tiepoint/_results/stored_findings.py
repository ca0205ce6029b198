"""Reads the findings of a result. Up to release 0.3.0 a result held only their texts, so there the text decides."""

import re
from collections.abc import Mapping
from typing import Any

from .._records.codes import Code
from .._records.findings import Finding
from .._records.verdicts import Verdict, verdict_of

_RELEASED_TEXTS = {
    Code.LIMITS_BROKEN: r"^No schedule found|^The schedule breaks",
    Code.NO_SAFE_ORDER: r"^The schedule cannot",
    Code.EMERGENCY_LIMITS_BROKEN: r"^The plan breaks",
    Code.HARM_DONE: r"^The schedule does more harm|^No plan found",
    Code.NO_SOUND_SCHEDULE: r"^No sound schedule was found",
    Code.LOAD_CUT_OFF: r"^The outage cuts off",
    Code.SECTION_ISOLATED: r"^The section of .* is taken out",
    Code.BACK_FEED: r"^A TRANSFORMER IS BACK-FED",
    Code.UNGROUNDED: r"^A SYSTEM IS LEFT UNGROUNDED",
    Code.BLOCK_CONTROLS: r"^BLOCK THESE CONTROLS",
    Code.EVERY_LINE_A_SWITCH: r"^EVERY LINE IS TREATED",
    Code.FLAGGED_STEPS: r"flagged step",
    Code.ORDER_FAILS_AT_PEAK: r"does not hold at the peak",
    Code.SOURCES_PARALLELED: r"^Closing a tie between two sources",
    Code.LESS_RELIABLE: r"^Worse than as is: (SAIFI|SAIDI|energy not supplied) rises by ",
    Code.WORSE_THAN_AS_IS: r"^Worse than as is",
    Code.UNCLASSIFIED_CAUTION: (
        r"^[A-Z ]{14,} |LEFT OUT|FROM ZERO|^Check |Check them|replaces? these controls|can overrule a plan"
        r"|no fair comparison|is not real|counts as saved|understate the risk|^OpenDSS misses|^Changed since"
        r"|dropout of the meter|meter frozen|stopped at its time limit|not held against their rating"
    ),
    Code.LOOPS_NEEDED: r"^The closed loops are kept",
    Code.LOAD_SHAPES: r"^Loads.* follow ",
}
"""The texts that those releases wrote, which can no longer change. The first pattern that matches gives the code."""


def stored_findings(summary: Mapping[str, Any]) -> list[Finding]:
    """Return the findings of a result's summary, whichever release wrote it."""
    texts = summary["notices"]
    records = summary.get("findings", [])
    if len(records) != len(texts):
        return [Finding(_code_of(text), text) for text in texts]
    return [Finding.from_record(record | {"text": text}) for record, text in zip(records, texts, strict=True)]


def stored_verdict(summary: Mapping[str, Any]) -> Verdict:
    """Return the verdict of a result's summary. One of an earlier release has orders if it has operations or saves."""
    if "verdict" in summary:
        return summary["verdict"]
    if summary.get("unsupplied_kw"):
        return "load-unsupplied"
    if summary.get("violations") or not summary["feasible"]:
        return "limits-not-met"
    differs = any(summary.get(key) != summary.get(f"baseline_{key}") for key in ("loss_kw", "loss_kwh"))
    return verdict_of(stored_findings(summary), has_orders=differs or bool(summary.get("switch_operations")))


def _code_of(text: str) -> Code:
    matching = (code for code, pattern in _RELEASED_TEXTS.items() if re.search(pattern, text))
    return next(matching, Code.UNCLASSIFIED)
