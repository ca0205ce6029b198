"""Writes and reads the result file, and makes exports and reports from it."""
