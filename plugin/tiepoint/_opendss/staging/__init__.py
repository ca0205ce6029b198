"""Makes scratch copies of a feeder's files, which the engine can load without side effects."""

from .staged import Staged, stage
from .unused import drop_unused

__all__ = ["Staged", "drop_unused", "stage"]
