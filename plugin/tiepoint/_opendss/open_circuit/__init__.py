"""Copies a circuit that the caller's own script has open, without changing it."""
