"""Scratch copies of a feeder's files."""

from tiepoint._opendss.staging.staged import Staged, stage

__all__ = ["Staged", "stage"]
