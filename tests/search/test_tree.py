"""The branch-exchange kernel, against the general tests of a topology and against its own compiled form."""

import numpy as np
import pytest

import plain
from networks import write_generated
from tiepoint._pipeline.setup.day import prepare_day
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.options import Options
from tiepoint._records.schedule import Horizon
from tiepoint._search.auto.proposer import Proposer
from tiepoint._search.tree.graph import ResistanceGraph
from tiepoint._search.tree.local_search import LocalSearch
from tiepoint._search.tree.tree import Overloads, Tree


def graph_of(feeder):
    with open_study(feeder, Options()) as study:
        day = prepare_day(study, study.case(Horizon()))
        surrogate = Proposer(day.evaluator).surrogate(day.unchanged)
        graph = ResistanceGraph(surrogate, study.layout)
    prices = np.where(np.arange(len(graph.ends)) < len(graph.switches), 0.0, np.inf)
    return day.problem, graph, graph.demand_kva(surrogate), prices


def mixed_phases(seed):
    """A three-phase trunk with a regulator, single-phase laterals, and ties of one and of three phases."""
    rng, text, laterals = np.random.default_rng(seed), plain.SOURCE, []
    for k in range(1, 11):
        start = f"b{rng.integers(max(k - 3, 1), k)}" if k > 1 else "s"
        if k == 5:
            text += f"New Transformer.r buses=[{start} r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
            text += "New RegControl.r transformer=r winding=2 vreg=122 ptratio=60\n"
            start = "r"
        text += plain.line(f"l{k}", start, f"b{k}", 0.3) + plain.load(f"b{k}", 100)
        laterals.append(node := f"x{k}.{1 + k % 2}")
        text += plain.line(f"x{k}", f"b{k}.{1 + k % 2}", node, 0.3, more="phases=1")
        text += plain.load(node, 30, "phases=1 kv=7.2")
    ties = [(f"b{a}", f"b{b}", "") for a, b in ((1, 10), (2, 8), (3, 9))]
    ties += [(laterals[k], laterals[k + 4], "phases=1") for k in rng.choice(6, 3, replace=False)]
    text += "".join(plain.line(f"t{k}", a, b, 0.3, more=more) for k, (a, b, more) in enumerate(ties))
    return text + plain.BASES + "".join(f"Open Line.t{k} 1\n" for k in range(len(ties)))


@pytest.mark.parametrize("seed", range(4))
def test_the_check_along_a_loop_allows_exactly_the_valid_exchanges(seed, tmp_path):
    problem, graph, demand, prices = graph_of(plain.write(tmp_path, mixed_phases(seed)))
    tree, rng, switches = Tree(graph, demand, problem.home, prices), np.random.default_rng(seed), problem.layout.graph
    for _ in range(15):
        made = set()
        for slot in range(tree.slots):
            for where in (np.arange(count := len(tree.loop(slot).edges)) + 0.5) / count:
                trial = tree.copy()
                trial.force(slot, where)
                made.add(trial.opened)
        every = switches.exchanges(tree.opened)
        assert made - {tree.opened} == set(filter(switches.is_valid, every)) != set(every)
        tree.force(int(rng.integers(tree.slots)), rng.random())


@pytest.mark.parametrize("penalty", [0.0, 5.0])
def test_compiled_and_interpreted_searches_agree_with_a_tree_built_afresh(penalty, tmp_path):
    """Seventy ties need more than one word of bits for their loops."""
    problem, graph, demand, prices = graph_of(write_generated(tmp_path, 300, 4, 70))
    overloads, found = Overloads(np.full(len(prices), 1500.0), penalty), []
    for compiled in (False, True):
        start = Tree(graph, demand, problem.home, prices, overloads, compiled=compiled)
        best = LocalSearch(lambda _: True, np.random.default_rng(1), start.cost, lambda: None).run(start, 10)
        afresh = Tree(graph, demand, best.opened, prices, overloads)
        assert best.cost == pytest.approx(afresh.cost)
        assert best.cost < 0.95 * start.cost
        assert next(afresh.neighbours())[1] > -1e-6 * start.cost  # no exchange is left that gains
        found.append(best.opened)
    assert found[0] == found[1]
