"""Typed, unit-named data shared by every layer. Depends on NumPy alone."""
