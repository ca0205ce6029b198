"""The parts of a study that only an outage needs."""
