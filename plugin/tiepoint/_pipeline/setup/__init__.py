"""Loads a feeder for study, solves it as it stands, and states the problem of each day."""
