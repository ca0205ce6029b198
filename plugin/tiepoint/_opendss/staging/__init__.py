"""Scratch copies of a feeder's files."""
