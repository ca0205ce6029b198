"""Regions of coupled loops. The model is dense in a region, so a bounded size keeps time and memory linear."""

import numpy as np

from ..._topology.graph import SwitchGraph

MAX_SWITCHES = 170


def whole(graph: SwitchGraph) -> list[int] | None:
    """Every switch on a loop, if they are few enough to be one region."""
    return list(graph.selection) if len(graph.selection) <= MAX_SWITCHES else None


def grow(loops: dict[int, list[int]], seed: int, rng: np.random.Generator) -> list[int]:
    """The loop of tie `seed`, and the loops that overlap the region most, while they fit."""
    loops = {tie: _thinned(loop, rng) for tie, loop in loops.items()}
    region = {seed, *loops.pop(seed)}
    while loops:
        shared = {tie: len(region.intersection(loop)) for tie, loop in loops.items()}
        tie = max(loops, key=lambda t: (shared[t] > 0, shared[t] - len(loops[t])))
        if len(region) + 1 + len(loops[tie]) - shared[tie] > MAX_SWITCHES:
            break
        region.update([tie, *loops.pop(tie)])
    return sorted(region)


def _thinned(loop: list[int], rng: np.random.Generator) -> list[int]:
    """Of a long loop, the switches next to its tie and a random few of the rest."""
    most, near = MAX_SWITCHES // 3, MAX_SWITCHES // 12
    if len(loop) <= most:
        return loop
    return loop[:near] + loop[-near:] + rng.choice(loop[near:-near], most - 2 * near, replace=False).tolist()
