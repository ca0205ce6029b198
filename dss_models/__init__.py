"""Bundled feeders, installed as tiepoint._models."""
