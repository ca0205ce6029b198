"""Phrases shared by notices and errors."""

from collections.abc import Iterable


def listed(names: Iterable[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    items = list(names)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def counted(number: int, noun: str) -> str:
    plural = "es" if noun.endswith(("ch", "s")) else "s"
    return f"{number:,} {noun}{'' if number == 1 else plural}"
