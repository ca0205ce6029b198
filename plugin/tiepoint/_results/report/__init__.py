"""Renders a result as an HTML report or a switching sheet."""
