"""Readers for what users hand in beside the feeder."""
