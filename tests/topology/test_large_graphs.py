"""The array forms that large feeders use agree with a graph library and with the step-by-step forms."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plain import BASES, SOURCE, line, load, write
from tiepoint._opendss.model import open_model
from tiepoint._records.options import Options
from tiepoint._topology import phases
from tiepoint._topology.phase_check import PhaseCheck
from tiepoint._topology.selection import SwitchRules, select_switches
from tiepoint._topology.sets import components


@given(st.lists(st.tuples(st.integers(0, 29), st.integers(0, 29)), max_size=45))
def test_components_are_those_of_networkx(pairs):
    graph = nx.empty_graph(30)
    graph.add_edges_from(pairs)
    labels = components(30, [a for a, _ in pairs], [b for _, b in pairs])
    assert labels.tolist() == [min(nx.node_connected_component(graph, item)) for item in range(30)]


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    """Three-phase trees, ties of one or three phases, and a one-way regulator."""
    rng = np.random.default_rng(3)
    text = SOURCE + line("head", "s", "b0") + line("other", "s", "b20")
    text += "New Transformer.reg buses=[b0 b1] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01\n"
    text += "New RegControl.reg transformer=reg winding=2 vreg=120 band=4 ptratio=60\n"
    for k in (*range(2, 20), *range(21, 40)):
        text += line(f"l{k}", f"b{rng.integers(max(k - 4, 1 if k < 20 else 20), k)}", f"b{k}", 0.1) + load(f"b{k}", 20)
    ties = [(*rng.choice(np.arange(2, 40), 2, replace=False), ".2" * (k % 3 == 0)) for k in range(12)]
    text += "".join(
        line(f"t{k}", f"b{a}{p}", f"b{b}{p}", more="phases=1" * bool(p)) for k, (a, b, p) in enumerate(ties)
    )
    text += BASES + "".join(f"Open Line.t{k} 1\n" for k in range(12))
    with open_model([write(tmp_path_factory.mktemp("phased"), text)]) as model:
        return model.feeder


def test_both_searches_of_the_phase_graph_agree(feeder, monkeypatch):
    layout, rng = select_switches(feeder, SwitchRules("auto", (), Options()))[0], np.random.default_rng(0)
    monkeypatch.setattr(phases, "_MANY_CONDUCTORS", 0)
    as_arrays = phases.PhaseGraph(feeder, layout.switches)
    for _ in range(100):
        opened = set(np.flatnonzero(rng.random(len(layout.switches)) < 0.3).tolist())
        assert as_arrays.reached(opened) == layout.phases.reached(opened)
        name = "Transformer.reg"
        assert as_arrays.fed_from_behind(name, opened) == layout.phases.fed_from_behind(name, opened)


def test_opening_in_runs_equals_opening_one_at_a_time(feeder):
    layout, rng = select_switches(feeder, SwitchRules("auto", (), Options()))[0], np.random.default_rng(0)
    graph = layout.graph
    for _ in range(30):
        order, opened = rng.permutation(graph.selection).tolist(), frozenset()
        for s in order:
            left = nx.MultiGraph([edge for k, edge in graph.edges.items() if k not in opened | {s}])
            if len(left) == graph.blocks and nx.is_connected(left) and graph.supplies(opened | {s}):
                opened |= {s}
        assert layout.rma.open_in_turn(order) == opened


def test_the_reduced_phase_check_agrees_with_a_walk_of_the_whole_graph(feeder):
    layout, rng = select_switches(feeder, SwitchRules("auto", (), Options()))[0], np.random.default_rng(0)
    graph, needed = layout.graph, {layout.phases.zone_of[n] for n in phases.nodes_to_supply(feeder)}
    verdicts = []
    for _ in range(400):
        opened = frozenset(rng.choice(graph.selection, rng.integers(1, graph.loops + 1), replace=False).tolist())
        verdicts.append(needed <= layout.phases.reached(opened))
        assert graph.supplies(opened) == layout.feeds(opened) == verdicts[-1]
    assert 40 < sum(verdicts) < 360


EDGES = st.lists(st.tuples(st.integers(0, 7), st.integers(0, 11), st.integers(0, 11)), max_size=16)


@given(EDGES, EDGES.map(lambda edges: edges[:2]), st.sets(st.integers(0, 11)), st.sets(st.integers(0, 7), max_size=3))
def test_the_phase_check_is_reachability_in_networkx(conductors, one_way, wanted, opened):
    def reached(opened):
        graph = nx.empty_graph(12, nx.DiGraph)
        graph.add_edges_from((a, b) for s, a, b in conductors + one_way if s not in opened)
        graph.add_edges_from((b, a) for s, a, b in conductors if s not in opened)
        return {0} | nx.descendants(graph, 0)

    needed = wanted & reached(())
    assert PhaseCheck(conductors, one_way, 0, needed)(opened) == (needed <= reached(opened))
