"""Finds the operations that undo a switching order, through states that the order has itself passed."""

from collections.abc import Sequence
from typing import NamedTuple


class Move(NamedTuple):
    action: str
    switch: str


def retraced(moves: Sequence[Move]) -> list[Move]:
    """Return the operations that undo `moves` one by one, in reverse order."""
    return [Move("open" if action == "close" else "close", switch) for action, switch in reversed(moves)]


def way_back(moves: Sequence[Move]) -> list[Move]:
    """Return operations that lead from the state after `moves` to the one before, skipping any that cancel out.

    Each leg closes at most one switch and then opens at most one, and ends in a state in which `moves` rested.
    """
    rests, state = [frozenset[Move]()], frozenset[Move]()
    for k, move in enumerate(moves):
        undoing = retraced([move])[0]
        state = state - {undoing} if undoing in state else state | {move}
        if move.action == "open" or k + 1 == len(moves) or moves[k + 1].action == "close":
            rests.append(state)
    way, now = list[Move](), len(rests) - 1
    while now:
        for earlier, rest in enumerate(rests[:now]):
            leg = sorted([*(rest - rests[now]), *retraced(list(rests[now] - rest))])  # "close" sorts before "open"
            if len({move.action for move in leg}) == len(leg):
                way, now = way + leg, earlier
                break
    return way
