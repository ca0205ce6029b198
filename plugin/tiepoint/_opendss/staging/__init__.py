"""Scratch copies of a feeder's files."""

from .staged import Staged, stage

__all__ = ["Staged", "stage"]
