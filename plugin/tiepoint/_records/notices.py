"""Notices that concern many elements, and how urgent a notice is."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate

from .wording import counted

NOTICE_ELEMENTS = "notice_elements"
"""The table of a result that names the elements which its notices only count."""
_FEW_NAMES, _FEW_LETTERS, _EXAMPLE_LETTERS = 5, 160, 60
"""A notice names all its elements if they are this few and this short. Otherwise it has room for short examples."""
_NOUNS = {"PVSystem": "PV unit", "Storage": "battery unit", "LoadShape": "load shape"} | {
    kind: kind.lower()
    for kind in ("Load", "Line", "Transformer", "Generator", "Capacitor", "Fuse", "Recloser", "Relay")
}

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
    r" follow (the model's|the profile|no shape)|leaves no two joined|^Voltage bases|^Controls act at once|^Left alone"
    r"|^The reliability indices assume|^Stubs to|^The feeder converges only|PVFactor is lowered|:\d+\)\.$"
)


class Notice(str):
    """The text of a notice, which also carries the names that the text only counts."""

    elements: tuple[str, ...] = ()

    @staticmethod
    def of(text: str, elements: Iterable[str]) -> "Notice":
        notice = Notice(text)
        notice.elements = tuple(elements)
        return notice


def naming(lead: str, elements: Iterable[str], then: str = "") -> str:
    """Return the notice "`lead`: `elements`. `then`", with a count in place of many or long names.

    An element is a full name, such as `Load.l5`, which a remark in brackets may follow.
    """
    phrase = counted_or_named(list(elements))
    count = phrase.partition(", such as")[0]
    is_counted = phrase.elements and lead.startswith(f"{count} ")  # the lead has given the count already
    text = lead + phrase.removeprefix(count) if is_counted else f"{lead}: {phrase}"
    return Notice.of(f"{text}. {then}".rstrip(), phrase.elements)


def counted_or_named(elements: Sequence[str]) -> Notice:
    """Return a few elements by name, and many as a phrase such as "23 fuses, such as Fuse.f1"."""
    if len(elements) == 1 or (len(elements) <= _FEW_NAMES and sum(map(len, elements)) <= _FEW_LETTERS):
        return Notice(", ".join(elements))
    kinds = {name.partition(".")[0] for name in elements}
    noun = _NOUNS.get(kinds.pop(), "element") if len(kinds) == 1 else "element"
    fitting = sum(letters <= _EXAMPLE_LETTERS for letters in accumulate(map(len, elements[:3])))
    examples = ", ".join(elements[: max(fitting, len(elements) <= _FEW_NAMES)])
    return Notice.of(counted(len(elements), noun) + f", such as {examples}" * bool(examples), elements)


def elements_of(notice: str) -> tuple[str, ...]:
    """Return the names that a notice only counts."""
    return notice.elements if isinstance(notice, Notice) else ()


def urgency(notice: str) -> int:
    """Return a negative number if a notice needs action, 0 if it is worth reading, and 1 if it only records a fact.

    A result stores notices as plain text, so the text decides.
    """
    for rank, pattern in enumerate(_NEEDS_ACTION):
        if re.search(pattern, notice):
            return rank - len(_NEEDS_ACTION)
    return int(bool(re.search(_ROUTINE, notice)))


def by_urgency(notices: Iterable[str]) -> list[str]:
    return sorted(notices, key=urgency)
