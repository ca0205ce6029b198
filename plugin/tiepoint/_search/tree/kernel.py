"""The inner loops of branch exchange, written on flat sequences so that Numba can compile them.

Closing a tie and opening an edge moves that edge's flow F to the other side of the loop. The losses change by

    |F|^2 R - 2 Re(conj(F) D),

where R is the loop's resistance and D is the sum of resistance times flow round it (Civanlar et al., 1988). So an
exchange is rated, checked and made in time that follows the length of its own loop.

A small study calls these functions as they are, on lists. A large one calls them compiled, on arrays. Both give the
same results, so only plain loops and arithmetic may be used here.
"""

import math
from typing import Any, NamedTuple

BITS_A_WORD = 62
Flat = Any
"""A list, or a one-dimensional array."""


class Edges(NamedTuple):
    """The network, with one entry an edge. Vertex 0 stands for all the sources."""

    near: Flat
    far: Flat
    resistance: Flat
    price: Flat
    """The cost of having the edge open. It is infinite for an edge that cannot move."""
    cap: Flat
    """The flow above which the edge costs `penalty` for each unit of the cap."""
    lacks: Flat
    """The bits of `State.needs` that count the phases which the edge does not carry."""
    one_way: Flat
    """Whether the edge must not be fed from its other end."""
    penalty: float


class State(NamedTuple):
    """One topology, as a tree that hangs from vertex 0."""

    parent: Flat
    edge: Flat
    """For each vertex, the edge that feeds it."""
    flow: Flat
    """The complex flow into each vertex, for one pattern of demand after another."""
    needs: Flat
    """For each vertex, how many vertices in its subtree need each phase, as counts packed side by side in bits."""
    ties: Flat
    """The open edges that may close. A position in this list is a slot, and stands for one loop."""
    loops: Flat
    """For each edge, a bit for each slot whose loop passes through it, in as many words as that takes."""
    waiting: Flat
    """For each slot, whether its loop has changed since it was last found to have no exchange that gains."""


class Scratch(NamedTuple):
    """Working space. After `rate`, `vertices` and `changes` describe the loop that was rated."""

    vertices: Flat
    changes: Flat
    place: Flat
    signed: Flat
    sizes: Flat


def trace(edges: Edges, state: State, scratch: Scratch, tie: int) -> tuple[int, int]:
    """List the vertices on the way up from each end of a tie to where the two ways meet.

    Return how many there are, and how many of them are on the side of the tie's near end.
    """
    parent, vertices, place = state.parent, scratch.vertices, scratch.place
    count, vertex = 0, edges.near[tie]
    while vertex:
        vertices[count], place[vertex] = vertex, count
        count, vertex = count + 1, parent[vertex]
    meeting = edges.far[tie]
    while meeting and not (place[meeting] < count and vertices[place[meeting]] == meeting):
        meeting = parent[meeting]
    near_count = count = place[meeting] if meeting else count
    vertex = edges.far[tie]
    while vertex != meeting:
        vertices[count] = vertex
        count, vertex = count + 1, parent[vertex]
    return count, near_count


def grow(edges: Edges, state: State, scratch: Scratch, order: Flat) -> float:
    """Turn each vertex's own demand and needs into those of its subtree, mark the loops, and return the cost.

    `order` lists the vertices that have supply, each before its parent.
    """
    parent, flow, needs, size = state.parent, state.flow, state.needs, len(state.parent)
    cost, words = 0.0, len(state.loops) // len(edges.near)
    for vertex in order:
        edge, square = state.edge[vertex], 0.0
        needs[parent[vertex]] += needs[vertex]
        for first in range(0, len(flow), size):
            own = flow[first + vertex]
            flow[first + parent[vertex]] += own
            square += own.real * own.real + own.imag * own.imag
        cost += square * edges.resistance[edge] + edges.penalty * max(math.sqrt(square) / edges.cap[edge] - 1, 0.0)
    for slot in range(len(state.ties)):
        tie, word, bit = state.ties[slot], slot // BITS_A_WORD, 1 << (slot % BITS_A_WORD)
        cost += edges.price[tie]
        state.loops[tie * words + word] |= bit
        for k in range(trace(edges, state, scratch, tie)[0]):
            state.loops[state.edge[scratch.vertices[k]] * words + word] |= bit
    return cost


def rate(edges: Edges, state: State, scratch: Scratch, slot: int) -> tuple[int, int]:
    """Find the change of cost for opening the edge above each vertex of a slot's loop, and return as `trace` does."""
    tie, flow, size = state.ties[slot], state.flow, len(state.parent)
    count, near_count = trace(edges, state, scratch, tie)
    vertices, changes, signed, resistances = scratch.vertices, scratch.changes, scratch.signed, scratch.sizes
    feeding, resistance, price = state.edge, edges.resistance, edges.price
    round_loop, tie_price = resistance[tie], price[tie]
    for k in range(count):
        edge = feeding[vertices[k]]
        resistances[k], changes[k] = resistance[edge], price[edge] - tie_price
        round_loop += resistances[k]
    for first in range(0, len(flow), size):
        drop = 0j
        for k in range(count):
            own = signed[first + k] = flow[first + vertices[k]] if k < near_count else -flow[first + vertices[k]]
            drop += resistances[k] * own
        drop += drop
        for k in range(count):
            own = signed[first + k]
            changes[k] += (own.conjugate() * (own * round_loop - drop)).real
    if edges.penalty:
        _add_overloads(edges, state, scratch, tie, count)
    return count, near_count


def _add_overloads(edges: Edges, state: State, scratch: Scratch, tie: int, count: int) -> None:
    """Add to each exchange of the loop that was just rated the penalty on the overloads that it makes or mends."""
    signed, sizes, changes, size, largest = scratch.signed, scratch.sizes, scratch.changes, len(state.parent), 0.0
    for k in range(count):
        square = 0.0
        for at in range(k, len(signed), size):
            square += (signed[at].conjugate() * signed[at]).real
        sizes[k] = math.sqrt(square)
        largest = max(largest, sizes[k])
        changes[k] += edges.penalty * max(sizes[k] / edges.cap[tie] - 1, 0.0)
    for j in range(count):
        cap = edges.cap[state.edge[scratch.vertices[j]]]
        now = max(sizes[j] / cap - 1, 0.0)
        for k in range(count if sizes[j] + largest > cap else 0):
            if changes[k] < math.inf and sizes[j] + sizes[k] > cap:
                square = 0.0
                for first in range(0, len(signed), size):
                    after = signed[first + j] - signed[first + k]
                    square += (after.conjugate() * after).real
                changes[k] += edges.penalty * (max(math.sqrt(square) / cap - 1, 0.0) - now)


def _keeps_supply(edges: Edges, state: State, scratch: Scratch, tie: int, k: int, count: int, near_count: int) -> bool:
    """Return whether every phase that the moved subtree needs would reach it, with no one-way edge fed backwards."""
    vertices, needs = scratch.vertices, state.needs
    first, last = (0, near_count) if k < near_count else (near_count, count)
    moved = needs[vertices[k]]
    for j in range(count):
        edge = state.edge[vertices[j]]
        if first <= j < k:  # its flow turns round
            if edges.one_way[edge] or (moved - needs[vertices[j]]) & edges.lacks[edge]:
                return False
        elif not first <= j < last and moved & edges.lacks[edge]:
            return False
    return not moved & edges.lacks[tie]


def _exchange(edges: Edges, state: State, scratch: Scratch, slot: int, k: int, count: int, near_count: int) -> None:
    """Close a slot's tie and open the edge above the k-th vertex of its loop, which must just have been traced."""
    vertices, flow, needs, loops, size = scratch.vertices, state.flow, state.needs, state.loops, len(state.parent)
    tie, opened, words = state.ties[slot], state.edge[vertices[k]], len(state.loops) // len(edges.near)
    # Each other loop through the opened edge now goes round this loop's other side.
    for word in range(words):
        rerouted, touched = loops[opened * words + word], 0
        if word == slot // BITS_A_WORD:
            rerouted ^= 1 << (slot % BITS_A_WORD)
        loops[tie * words + word] ^= rerouted
        for j in range(count):
            at = state.edge[vertices[j]] * words + word
            touched |= loops[at]
            loops[at] ^= rerouted
        other = word * BITS_A_WORD
        while touched:
            state.waiting[other] |= touched & 1
            touched, other = touched >> 1, other + 1
    first, last = (0, near_count) if k < near_count else (near_count, count)
    for start in range(0, len(flow), size):
        _reroute(flow, start, vertices, first, k, last, count)
    _reroute(needs, 0, vertices, first, k, last, count)
    parent, edge = edges.far[tie] if k < near_count else edges.near[tie], tie
    for j in range(first, k + 1):
        vertex = vertices[j]
        state.parent[vertex], parent = parent, vertex
        state.edge[vertex], edge = edge, state.edge[vertex]
    state.ties[slot] = opened


def _reroute(sums: Flat, start: int, vertices: Flat, first: int, k: int, last: int, count: int) -> None:
    """Update sums over subtrees for an exchange at vertex k, whose side of the loop runs from `first` to `last`."""
    moved = sums[start + vertices[k]]
    for j in range(count):
        if not first <= j < last:
            sums[start + vertices[j]] += moved
        elif j > k:
            sums[start + vertices[j]] -= moved
    for j in range(k, first, -1):
        sums[start + vertices[j]] = moved - sums[start + vertices[j - 1]]
    sums[start + vertices[first]] = moved


def force(edges: Edges, state: State, scratch: Scratch, slot: int, where: float) -> float:
    """Make the first allowed exchange from the share `where` of the way round a slot's loop, and return its change."""
    count, near_count = rate(edges, state, scratch, slot)
    for turn in range(count):
        k = (int(where * count) + turn) % count
        change = scratch.changes[k]
        if change < math.inf and _keeps_supply(edges, state, scratch, state.ties[slot], k, count, near_count):
            _exchange(edges, state, scratch, slot, k, count, near_count)
            return change
    return 0.0


def descend(edges: Edges, state: State, scratch: Scratch, slot: int, least: float, most: int) -> tuple[float, int]:
    """Make each waiting loop's best exchange, taking the slots in turn from `slot`, until none gains `least`.

    It stops sooner after `most` exchanges. Return the change of cost, and the slot at which to go on.
    """
    total, idle, changes, slots = 0.0, 0, scratch.changes, len(state.ties)
    while idle < slots and most:
        idle += 1
        if state.waiting[slot]:
            count, near_count = rate(edges, state, scratch, slot)
            while True:
                best, lowest = -1, -least
                for k in range(count):
                    if changes[k] < lowest:
                        best, lowest = k, changes[k]
                if best < 0:
                    break
                if _keeps_supply(edges, state, scratch, state.ties[slot], best, count, near_count):
                    _exchange(edges, state, scratch, slot, best, count, near_count)
                    total, idle, most = total + lowest, 0, most - 1
                    break
                changes[best] = math.inf
            state.waiting[slot] = 0
        slot = (slot + 1) % slots
    return total, slot
