"""Reduces a graph to its junctions and the chains between them.

A feeder is nearly a tree, so questions about its loops are far cheaper to answer on the reduced graph.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

Adjacency = dict[int, list[tuple[int, int]]]
"""For each vertex, the number of each of its edges and the vertex at the other end of that edge."""


class Chain(NamedTuple):
    """Edges in series. `vertices` runs from one junction to the other, and has one more entry than `edges`."""

    vertices: list[int]
    edges: list[int]


def adjacency(edges: Iterable[Sequence[int]]) -> Adjacency:
    """Return the adjacency of an undirected graph, from rows of an edge's number and its two vertices."""
    links: Adjacency = defaultdict(list)
    for edge, a, b in edges:
        links[a].append((edge, b))
        links[b].append((edge, a))
    return links


def prune_spurs(links: Adjacency, keep: Collection[int] = ()) -> list[tuple[int, int, int]]:
    """Remove from `links` every dead-end branch of the graph, except on the way to a vertex in `keep`.

    Returns each vertex that was removed, with the edge and the vertex that it hung from, outermost first.
    """
    leaves = [vertex for vertex, own in links.items() if len(own) == 1 and vertex not in keep]
    removed = []
    while leaves:
        leaf = leaves.pop()
        for edge, parent in links.pop(leaf):
            links[parent].remove((edge, leaf))
            removed.append((leaf, edge, parent))
            if len(links[parent]) == 1 and parent not in keep:
                leaves.append(parent)
    return removed


def chains_between(links: Adjacency, junctions: Sequence[int]) -> Iterator[Chain]:
    """Yield each chain that joins two junctions, once. Every other vertex must have exactly two edges."""
    is_junction, walked = set(junctions), set[int]()
    for start in junctions:
        for edge, vertex in links[start]:
            if edge in walked:
                continue
            chain = Chain([start, vertex], [edge])
            while vertex not in is_junction:
                first, second = links[vertex]
                edge, vertex = second if first[0] == edge else first
                chain.edges.append(edge)
                chain.vertices.append(vertex)
            walked.add(edge)
            yield chain
