"""What a reader must know before signing. The terminal, the report, the sheet and a batch's index all show this."""

from typing import Any, NamedTuple

from ..._records.codes import DANGER, Code
from ..._records.findings import Finding
from . import sweep_wording, wording
from .figures import Tile
from .kinds import WITHOUT_A_PLAN
from .outline import Outline
from .worth import worth_sentences


class Briefing(NamedTuple):
    """The verdict on a study of any kind, with every reason not to act on it."""

    headline: str
    worth: list[str]
    limits: Tile | None
    """It is None for a study that changes nothing."""
    cautions: list[Finding]
    """Every finding that needs action, the dangers first. No page leaves one out."""
    notices: list[Finding]
    """The other findings."""

    @property
    def limits_sentence(self) -> str:
        return f"Limits: {self.limits.value.lower()} ({self.limits.note})." if self.limits else ""


def briefing(outline: Outline) -> Briefing:
    findings = outline.findings()
    cautions = [finding for finding in findings if finding.needs_action]
    notices = [finding for finding in findings if not finding.needs_action]
    if outline.kind == "sweep":
        return Briefing(sweep_wording.headline(outline), [], sweep_wording.limits(outline), cautions, notices)
    if outline.kind in WITHOUT_A_PLAN:
        return Briefing(WITHOUT_A_PLAN[outline.kind].headline(outline), [], None, cautions, notices)
    dangers = [finding for finding in cautions if finding.severity == DANGER]
    worse = [Finding(Code.WORSE_THAN_AS_IS, text) for text in wording.worse(outline)]
    warnings = [each for each in cautions if each.severity != DANGER and each.code not in wording.SAID_BY_WORSE]
    cautions = dangers + worse + warnings
    return Briefing(wording.headline(outline), worth_sentences(outline), wording.limits(outline), cautions, notices)


def briefing_row(outline: Outline) -> dict[str, Any]:
    """Return the briefing as plain values for a batch's row: its column `limits`, and what only the index shows."""
    brief = briefing(outline)
    limits = brief.limits
    return {
        "limits": f"{limits.value} ({limits.note})" if limits else "",
        "is_outside": bool(limits and limits.tone != "good" and limits.value != "Not applied"),
        "said": [f"{brief.headline}.", *brief.worth],
        "cautions": [finding.as_record() | {"elements": []} for finding in brief.cautions],
    }
