"""The public functions: load, search, replay, store."""
