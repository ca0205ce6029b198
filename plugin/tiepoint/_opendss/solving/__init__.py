"""Turns schedules into OpenDSS commands, solves them, and meters the result."""
