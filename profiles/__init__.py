"""Bundled profiles, installed as tiepoint._profiles."""
