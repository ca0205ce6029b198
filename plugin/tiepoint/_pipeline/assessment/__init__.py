"""Compares the plan with the as-is run, and writes up the day."""
