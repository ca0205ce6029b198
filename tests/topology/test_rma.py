import csv
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import networks
import plain
import tiepoint
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.options import Options
from tiepoint._topology.graph import SwitchGraph
from tiepoint._topology.moves import Moves
from tiepoint._topology.rma import Rma


@st.composite
def multigraphs(draw):
    """Connected, with parallel edges, self-loops and dangling parts as they come."""
    blocks = draw(st.integers(1, 7))
    tree = [(draw(st.integers(0, k - 1)), k) for k in range(1, blocks)]
    ends = st.integers(0, blocks - 1)
    return blocks, draw(st.permutations(tree + draw(st.lists(st.tuples(ends, ends), max_size=4))))


def trees(blocks, edges):
    """By brute force, with a graph library."""
    found = set()
    for opened in combinations(range(len(edges)), len(edges) - blocks + 1):
        graph = nx.MultiGraph([edge for s, edge in enumerate(edges) if s not in opened])
        graph.add_nodes_from(range(blocks))
        if nx.is_tree(graph):
            found.add(frozenset(opened))
    return found


@given(multigraphs())
def test_counting_listing_and_checking_agree_with_brute_force(case):
    graph, expected = SwitchGraph(case[1]), trees(*case)
    listed = list(Rma(graph, min(expected, key=sorted)).every())
    assert len(listed) == graph.radial_configurations == len(expected)
    assert set(listed) == expected
    for opened in map(frozenset, combinations(range(len(case[1])), graph.loops)):
        assert graph.is_radial(opened) == (opened in expected)


@given(multigraphs(), st.lists(st.integers(-2, 12), max_size=8), st.integers(0, 99))
def test_repair_gives_a_tree_and_leaves_a_tree_alone(case, wanted, seed):
    expected, rng = trees(*case), np.random.default_rng(seed)
    rma = Rma(SwitchGraph(case[1]), home=None)
    assert rma.repair(wanted, rng) in expected
    assert rma.random(rng) in expected
    assert all(rma.repair(rng.permutation(sorted(tree)), rng) == tree for tree in expected)


@given(multigraphs(), st.data())
def test_exchanges_are_exactly_the_trees_one_swap_away(case, data):
    expected = trees(*case)
    tree = data.draw(st.sampled_from(sorted(expected, key=sorted)))
    assert set(SwitchGraph(case[1]).exchanges(tree)) == {other for other in expected if len(other - tree) == 1}


@given(multigraphs(), st.data())
def test_any_tree_is_reached_by_close_then_open_pairs(case, data):
    expected = sorted(trees(*case), key=sorted)
    opened, goal = data.draw(st.sampled_from(expected)), data.draw(st.sampled_from(expected))
    moves = Moves(SwitchGraph(case[1]), lambda _: True)
    for _ in range(len(goal - opened)):
        opened = data.draw(st.sampled_from(moves.towards(opened, goal))).after(opened)
        assert opened in expected
    assert opened == goal


def test_a_blocked_direct_move_gets_a_detour():
    # Three switches in parallel twice over; only a chain of three configurations keeps supply.
    graph = SwitchGraph([(0, 1), (0, 1), (0, 1), (1, 2), (1, 2)])
    closed_pairs = [{0, 3}, {2, 3}, {2, 4}, {1, 4}]
    allowed = [frozenset(range(5)) - pair for pair in closed_pairs]
    moves = Moves(graph, allowed.__contains__)
    assert moves.towards(allowed[0], allowed[-1]) == []
    opened = allowed[0]
    for move in moves.detour(opened, allowed[-1]):
        opened = move.after(opened)
    assert opened == allowed[2]


def test_a_single_ring_has_one_path_and_no_junction():
    graph = SwitchGraph([(0, 1), (1, 2), (2, 0), (2, 3)])
    assert (graph.loops, graph.junctions, len(graph.paths), graph.selection) == (1, (), 1, (0, 1, 2))


def test_random_generation_reaches_exactly_the_190_trees_of_bus16():
    with open_study("example:bus16", Options()) as study:
        rma, switches = study.layout.rma, study.layout.switches
        sources = {source.bus for source in study.feeder.sources}
    edges = [tuple("root" if bus in sources else bus for bus in switch.lines[0].buses) for switch in switches]
    number = {bus: k for k, bus in enumerate({bus for edge in edges for bus in edge})}
    expected = trees(len(number), [(number[a], number[b]) for a, b in edges])
    rng = np.random.default_rng(0)
    assert len(expected) == 190
    assert {rma.random(rng) for _ in range(6000)} == expected


@given(data=st.data())
@pytest.mark.slow
def test_on_random_phased_feeders_every_draw_keeps_every_load_phase(tmp_path_factory, data):
    """Several sources, lines that cannot move and single-phase ties, judged by the engine."""
    buses = ["s", "t", *(f"b{k}" for k in range(data.draw(st.integers(2, 5))))]
    text, phases = plain.SOURCE + "New Vsource.second bus1=t basekv=12.47\n", {"s": "123", "t": "123"}

    def drawn_line(name, a, b, on, switch):
        nodes = "." + ".".join(on)
        return plain.line(name, a + nodes, b + nodes, switch=switch, more=f"phases={len(on)}")

    for k, bus in enumerate(buses[2:], 2):
        parent = buses[data.draw(st.integers(0, k - 1))]
        phases[bus] = data.draw(st.sampled_from([phases[parent], phases[parent], phases[parent][0]]))
        text += drawn_line(f"to_{bus}", parent, bus, phases[bus], data.draw(st.booleans()))
        text += "".join(
            plain.load(f"{bus}.{p}", 50, "phases=1 kv=7.2") for p in data.draw(st.sets(st.sampled_from(phases[bus])))
        )
    opens = ""
    for k in range(data.draw(st.integers(1, 3))):
        a, b = data.draw(st.permutations(buses))[:2]
        text += drawn_line(f"tie{k}", a, b, data.draw(st.sampled_from(["1", "123"])), True)
        opens += f"Open Line.tie{k} 1\n"
    text += plain.BASES + opens
    with open_study(plain.write(tmp_path_factory.mktemp("f"), text), Options(switches="flagged")) as study:
        layout = study.layout
    supplied, rng = plain.live_load_phases(plain.circuit(text + "Solve")), np.random.default_rng(1)
    for opened in {layout.rma.random(rng) for _ in range(10)}:
        assert layout.graph.is_radial(opened)
        states = zip(layout.switches, layout.graph.closed(opened), strict=True)
        orders = "".join(f"{'Close' if on else 'Open'} {line.name} 1\n" for s, on in states for line in s.lines)
        assert plain.live_load_phases(plain.circuit(text + orders + "Solve")) >= supplied


def test_bus33_has_the_papers_junctions():
    found = tiepoint.inspect("example:ieee33")
    assert [found[key] for key in ("loops", "junctions", "paths", "radial_configurations")] == [5, 8, 12, 50751]
    assert sorted(map(int, found["junction_buses"])) == [3, 6, 8, 9, 12, 15, 21, 29]


def test_configuration_counts_match_the_benchmarks(shared, tmp_path):
    for row in csv.DictReader((shared / "benchmarks/expected.csv").read_text().splitlines()):
        found = tiepoint.inspect(networks.write_benchmark(shared, row["network"], tmp_path))
        assert found["radial_configurations"] == pytest.approx(float(row["radial_configurations"]), rel=1e-3)
