"""The only layer that touches the engine."""
