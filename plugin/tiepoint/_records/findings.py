"""What a study tells its user besides figures: each finding has a code, a text and the elements that it concerns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

from .codes import INFO, Code, Severity
from .wording import counted

NOTICE_ELEMENTS = "notice_elements"
"""The table of a result that names the elements which the texts of its findings only count."""
WORSE = "Worse than as is"
"""The heading of what a plan makes worse."""
_FEW_NAMES = 5
_FEW_LETTERS = 160
"""A text names all its elements if they are this few and this short."""
_EXAMPLE_LETTERS = 60
"""Otherwise it has this much room for examples."""
_NOUNS = {"PVSystem": "PV unit", "Storage": "battery unit", "LoadShape": "load shape"} | {
    kind: kind.lower()
    for kind in ("Load", "Line", "Transformer", "Generator", "Capacitor", "Fuse", "Recloser", "Relay")
}
_RANK = {code: rank for rank, code in enumerate(Code)}
_BY_SLUG = {code.slug: code for code in Code}


@dataclass(frozen=True)
class Finding:
    """One thing that the user should know. Its text is called a notice."""

    code: Code
    text: str
    elements: tuple[str, ...] = ()
    """The full names of all the elements that it concerns, whether or not the text has room for them."""
    unlisted: tuple[str, ...] = ()
    """If the text only counts its elements, each of them as it would have been written, with any remark."""

    @property
    def severity(self) -> Severity:
        return self.code.severity

    @property
    def needs_action(self) -> bool:
        """Whether it stands among the cautions of the terminal, the report and the sheet."""
        return self.severity != INFO

    def as_record(self) -> dict[str, Any]:
        """Return the finding as a summary holds it."""
        return {"code": self.code.slug, "severity": self.severity, "text": self.text, "elements": list(self.elements)}

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Finding":
        """Return the finding that a summary holds. The code of a later release gives way to its severity."""
        code = _BY_SLUG.get(record["code"])
        if code is None:
            code = Code.UNCLASSIFIED if record["severity"] == INFO else Code.UNCLASSIFIED_CAUTION
        return Finding(code, record["text"], tuple(record["elements"]))


class Names(NamedTuple):
    """Elements as a sentence gives them: a few by name, and many as a phrase such as "23 fuses, such as Fuse.f1"."""

    phrase: str
    unlisted: tuple[str, ...]
    """All the entries, if the phrase only counts them."""


def counted_or_named(entries: Sequence[str]) -> Names:
    """Return the phrase for these entries, each of which starts with an element's full name."""
    is_short = len(entries) <= _FEW_NAMES and sum(map(len, entries)) <= _FEW_LETTERS
    if len(entries) == 1 or is_short:
        return Names(", ".join(entries), ())
    kinds = {name.partition(".")[0] for name in entries}
    noun = _NOUNS.get(kinds.pop(), "element") if len(kinds) == 1 else "element"
    fitting = sum(letters <= _EXAMPLE_LETTERS for letters in accumulate(map(len, entries[:3])))
    if len(entries) <= _FEW_NAMES:
        fitting = max(fitting, 1)
    phrase = counted(len(entries), noun)
    if fitting:
        phrase += f", such as {', '.join(entries[:fitting])}"
    return Names(phrase, tuple(entries))


def naming(code: Code, lead: str, elements: Iterable[str] | Mapping[str, str], then: str = "") -> Finding:
    """Return the finding "`lead`: `elements`. `then`", with a count in place of many or long names.

    `elements` holds full names, such as `Load.l5`. If it is a mapping, each name is followed by its remark in brackets.
    """
    names = tuple(elements)
    entries = [f"{name} ({elements[name]})" for name in names] if isinstance(elements, Mapping) else names
    phrase, unlisted = counted_or_named(entries)
    count = phrase.partition(", such as")[0]
    lead_has_count = unlisted and lead.startswith(f"{count} ")
    text = lead + phrase.removeprefix(count) if lead_has_count else f"{lead}: {phrase}"
    return Finding(code, f"{text}. {then}".rstrip(), names, unlisted)


def by_urgency(findings: Iterable[Finding]) -> list[Finding]:
    """Return the findings with the most urgent first."""
    return sorted(findings, key=lambda finding: _RANK[finding.code])


def distinct_findings(findings: Iterable[Finding]) -> list[Finding]:
    """Return each finding once, in order. Those with the same code and text become one, with all their elements."""
    found: dict[tuple[Code, str], Finding] = {}
    for finding in findings:
        key = finding.code, finding.text
        first = found.setdefault(key, finding)
        if first.elements != finding.elements:
            elements = tuple(dict.fromkeys(first.elements + finding.elements))
            unlisted = tuple(dict.fromkeys(first.unlisted + finding.unlisted))
            found[key] = replace(first, elements=elements, unlisted=unlisted)
    return list(found.values())


def findings_keys(findings: Sequence[Finding]) -> dict[str, Any]:
    """Return the keys `notices` and `findings` of a summary or an inspection."""
    return {
        "notices": [finding.text for finding in findings],
        "findings": [finding.as_record() for finding in findings],
    }
