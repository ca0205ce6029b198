"""Phrases shared by findings and errors."""

from collections.abc import Iterable
from itertools import accumulate

_LETTERS_A_NAME = 40
"""Names that are longer than this on average crowd a sentence, so fewer of them are given."""


def listed(names: Iterable[str], most: int = 5) -> str:
    """Return the first `most` names, or fewer if they are long, and how many more there are."""
    items = list(names)
    shown = max(sum(length <= most * _LETTERS_A_NAME for length in accumulate(map(len, items[:most]))), 1)
    more = f" and {len(items) - shown:,} more" if len(items) > shown else ""
    return ", ".join(items[:shown]) + more


def counted(number: int, noun: str) -> str:
    plural = "es" if noun.endswith(("ch", "s")) else "s"
    return f"{number:,} {noun}{'' if number == 1 else plural}"


def position_phrase(device: str, position: int) -> str:
    """Return where a regulator's tap or a capacitor stands, such as "at tap +3" or "with 1 step on"."""
    if device.startswith("Capacitor."):
        return f"with {counted(position, 'step')} on" if position else "switched off"
    return f"at tap {position:+d}"
