"""Restoration after an outage: the most load within the limits, then the fewest operations, then the least losses.

`moves` walks among the topologies, `judge` rates them on the fast model and in OpenDSS, and `search` steers.
"""
