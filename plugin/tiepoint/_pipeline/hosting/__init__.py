"""Hosting capacity: the map of a feeder, and the plan for one request or for growth."""
