"""Restoration after an outage: the most load within the limits, then the fewest operations, then the least losses.

`moves` makes the candidates, `evaluator` rates them on the surrogate and from OpenDSS's runs, and `search` chooses
which to rate next.
"""
