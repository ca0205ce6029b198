"""Reads a loaded circuit into records. These modules run in the engine's process."""
