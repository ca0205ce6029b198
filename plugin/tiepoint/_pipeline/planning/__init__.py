"""Runs the search on a day's problem, and confirms its answer on a freshly loaded feeder."""
