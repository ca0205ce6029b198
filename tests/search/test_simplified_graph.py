"""Al Samman's simplified graph and loop codification, against the paper, hand calculations and OpenDSS."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiepoint import Options
from tiepoint._pipeline.setup.day import prepare_day
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.schedule import Horizon
from tiepoint._search.methods.loop_code import LoopCode
from tiepoint._search.methods.simplified_graph import Link, SimplifiedGraph, simplify
from tiepoint._topology.graph import SwitchGraph
from tiepoint._topology.sets import DisjointSets


def simplified(feeder):
    with open_study(feeder, Options()) as study:
        day = prepare_day(study, study.case(Horizon()))
        problem = day.problem
        run = day.evaluator.evaluate(problem.schedule(problem.home), phasors=True).run
        return simplify(study.feeder, study.layout, day.simulator.admittances(), run), problem, run


@pytest.fixture(scope="module")
def bus33():
    return simplified("example:ieee33")


def test_33_buses_have_the_papers_fundamental_nodes(bus33):
    # Bus 2 is one more than the paper lists: the supply enters there.
    assert sorted(map(int, bus33[0].buses[1:])) == [2, 3, 6, 8, 9, 12, 15, 21, 29]


def test_path_impedance_is_the_sum_of_its_lines(bus33):
    path = next(path for path in bus33[0].paths if sorted(path.switches) == [2, 3, 4])
    ohms = complex(0.366 + 0.3811 + 0.819, 0.1864 + 0.1941 + 0.707)
    assert path.pu_per_kva == pytest.approx(ohms / 12.66**2 / 1e3, rel=1e-4)


def test_a_node_takes_its_own_load_and_half_that_of_its_paths(bus33):
    graph = bus33[0]
    load_kw = dict(zip(graph.buses, graph.load_kva[:, 0].real, strict=True))
    # Bus 3, then buses 4 and 5, and 23 to 25.
    assert load_kw["3"] == pytest.approx(90 + (120 + 60) / 2 + (90 + 420 + 420) / 2, abs=0.01)
    assert graph.load_kva.sum() == pytest.approx(3715 + 2300j, abs=0.01)


def test_the_best_paths_hold_the_papers_optimum(bus33):
    graph, problem, _ = bus33
    code = LoopCode(problem.layout.graph, problem.home, {max(p.switches) for p in graph.paths})
    sets = {frozenset(opened) for opened in product(*code.loops) if problem.layout.graph.is_valid(frozenset(opened))}
    optimum = frozenset(max(p.switches) for p in graph.paths if {s + 1 for s in p.switches} & {7, 9, 14, 28, 32})
    ranked = sorted(sets, key=lambda opened: graph.flow(opened)[0][0])
    assert optimum in ranked[:20]  # so it seeds a swarm of the default size


def test_flow_on_one_path_by_hand_and_past_collapse():
    graph = SimplifiedGraph(("a", "b"), (Link((0, 1), 1e-4, ()),), np.array([[0, 0], [900, 0]], dtype=complex))
    loss_kw, v_min_pu = graph.flow(frozenset())
    # v (1 - v) = 0.09
    assert loss_kw == pytest.approx([100, 0], abs=0.01)
    assert v_min_pu == pytest.approx([0.9, 1], abs=1e-4)
    assert SimplifiedGraph(graph.buses, graph.paths, 5 * graph.load_kva).flow(frozenset())[0][0] == np.inf


def test_with_nothing_to_lump_the_flow_is_that_of_opendss(tmp_path):
    feeder = tmp_path / "two-levels.dss"
    feeder.write_text(
        """New Circuit.c bus1=hv basekv=66 r1=0 x1=1e-6 r0=0 x0=1e-6
        New Transformer.t buses=[hv a] conns=[delta wye] kvs=[66 11] kvas=[5000 5000] xhl=6 %loadloss=1
        New Line.one bus1=a bus2=b switch=yes r1=2 x1=1 r0=6 x0=3 c1=0 c0=0 length=1
        New Line.two bus1=a bus2=b2 r1=1 x1=1 r0=3 x0=3 c1=0 c0=0 length=1
        New Line.tie bus1=b2 bus2=b switch=yes r1=1 x1=1 r0=3 x0=3 c1=0 c0=0 length=1
        New Line.three bus1=a bus2=b3 r1=1 x1=1 r0=3 x0=3 c1=0 c0=0 length=1
        New Line.tie2 bus1=b3 bus2=b switch=yes r1=1 x1=1 r0=3 x0=3 c1=0 c0=0 length=1
        New Load.b bus1=b kv=11 kw=1500 kvar=600 vminpu=0.6
        Set VoltageBases=[66 11]
        CalcVoltageBases
        Open Line.tie 1
        Open Line.tie2 1
        """
    )
    graph, problem, run = simplified(feeder)
    loss_kw, v_min_pu = graph.flow(problem.home)
    assert loss_kw == pytest.approx(run.loss_kw, rel=1e-3)
    assert v_min_pu == pytest.approx(run.v_min_pu, abs=1e-4)


def test_the_code_keeps_exactly_the_radial_configurations():
    edges = [(0, 1), (1, 2), (2, 3), (0, 2), (0, 3), (1, 3)]  # Cayley: 4 ** 2 trees on four nodes
    code, rng = LoopCode(SwitchGraph(edges), frozenset({3, 4, 5})), np.random.default_rng(0)
    kept = [indices for indices in product(*map(range, code.sizes)) if code.repair(indices, rng) == list(indices)]
    assert len({frozenset(code.switches(indices)) for indices in kept}) == 16


@given(st.data())
def test_any_vector_is_repaired_to_a_tree_that_then_stays(data):
    size = data.draw(st.integers(2, 12))
    tree = [(data.draw(st.integers(0, k - 1)), k) for k in range(1, size)]
    ties = data.draw(st.lists(st.tuples(*[st.integers(0, size - 1)] * 2), min_size=1, max_size=6))
    edges, rng = tree + ties, np.random.default_rng(0)
    code = LoopCode(SwitchGraph(edges), frozenset(range(len(tree), len(edges))))
    indices = code.repair([data.draw(st.floats(-3, 15)) for _ in ties], rng)
    opened, sets = set(code.switches(indices)), DisjointSets(size)
    assert len(opened) == len(ties)
    assert all(sets.union(*edge) for s, edge in enumerate(edges) if s not in opened)
    assert code.repair(indices, rng) == indices
