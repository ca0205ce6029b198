"""Branch exchange on a tree of buses with fixed load currents, which is quick enough to try thousands of topologies.

`graph` makes the network of resistances, `kernel` rates and makes exchanges on it, `tree` is the handle on one
topology, and `local_search` leads it from one local optimum to the next.
"""
