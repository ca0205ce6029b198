"""Reads the files that users give beside the feeder, such as profiles, switch lists and settings."""
