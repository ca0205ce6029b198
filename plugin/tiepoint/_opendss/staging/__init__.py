"""Scratch copies of a feeder's files."""

from .staged import Staged, stage
from .unused import drop_unused

__all__ = ["Staged", "drop_unused", "stage"]
