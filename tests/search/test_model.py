"""The fast model and the tree against OpenDSS."""

from contextlib import contextmanager

import numpy as np
import pytest

import plain
from networks import rural
from tiepoint._pipeline.setup.day import prepare_day
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.options import Options
from tiepoint._records.schedule import Horizon
from tiepoint._search.auto.proposer import Proposer
from tiepoint._search.tree.graph import ResistanceGraph
from tiepoint._search.tree.tree import Tree

UNBALANCE = "".join(plain.load(f"{bus}.{1 + bus % 3}", 40, "phases=1 kv=7.31") for bus in range(5, 30, 2))
BANK = "New Capacitor.c bus1=b9 kv=12.47 kvar=300\nNew CapControl.c capacitor=c element=Line.l2 "
DELTA = "BatchEdit Load..* conn=delta\nNew Load.one bus1=b6.1.2 phases=1 kv=12.47 kw=150 model=2 conn=delta\n"
VARIANTS = {
    "plain": "",
    "line-drop compensation": "BatchEdit RegControl..* vreg=122 r=4 x=3 ctprim=200\n",
    "delays": "Edit RegControl.r8 delay=5 maxtapchange=1\n",
    "reversible": "BatchEdit RegControl..* reversible=yes revvreg=122 revthreshold=10 revdelay=5\n",
    "neutral in reverse": "BatchEdit RegControl..* reversible=yes revneutral=yes revthreshold=10 revdelay=5\n",
    "remote PT": "Edit RegControl.r4 bus=b6 vreg=123\n",
    "kvar control": BANK + "type=kvar onsetting=450 offsetting=100\n",
    "voltage control": BANK + "type=voltage ptratio=60 onsetting=119 offsetting=119.8\n",
    "time control": BANK + "type=time onsetting=7 offsetting=19\n",
    "constant impedance and delta loads": DELTA + "Edit Load.at_b9 model=2\n",
}
# What the surrogate cannot do. A load's law is taken to first order on each side of the edge of its voltage band, and
# a delta load follows the voltages of its nodes to ground. So after a change of 5 % in voltage, such loads put the
# losses out by up to 0.6 %. A reversed regulator that ends at the edge of its band can be one tap out, and stay so.
EXACT_TAPS = {"reversible": 0.94}
LOSS_ERROR = {"constant impedance and delta loads": 6e-3}


@contextmanager
def modelled(feeder, horizon, **settings):
    with open_study(feeder, Options(**settings)) as study:
        day = prepare_day(study, study.case(horizon))
        yield day, Proposer(day.evaluator).surrogate(day.unchanged)


def compared(day, model, topologies):
    """The forecast, and the runs that OpenDSS gives on a fresh load."""
    forecast = model.all_day(np.array([day.problem.layout.graph.closed(opened) for opened in topologies]))
    return forecast, [day.simulator.replay(day.problem.schedule(opened)).run for opened in topologies]


@pytest.mark.parametrize("variant", VARIANTS)
def test_controls_end_where_opendss_puts_them(variant, tmp_path):
    text = rural(3).replace(plain.BASES, VARIANTS[variant] + plain.BASES)
    with modelled(plain.write(tmp_path, text), Horizon(True, 3.0)) as (day, model):
        graph = day.problem.layout.graph
        near = [opened for opened in graph.exchanges(day.problem.home) if graph.is_valid(opened)]
        forecast, runs = compared(day, model, near)
    sound = [k for k, run in enumerate(runs) if run.converged.all() and run.v_min_pu.min() > 0.9]
    settings = np.array([np.hstack([runs[k].tap_pu, runs[k].capacitor_on]) for k in sound])
    assert len(sound) > 2
    assert (np.abs(forecast.settings[sound] - settings) < 1e-6).mean() > EXACT_TAPS.get(variant, 0.95)
    assert forecast.loss_kw[sound].sum(axis=1) == pytest.approx(
        [runs[k].loss_kw.sum() for k in sound], rel=LOSS_ERROR.get(variant, 2e-3)
    )
    assert np.median(np.abs(forecast.v_min_pu[sound] - [runs[k].v_min_pu for k in sound])) < 2e-4


@pytest.mark.parametrize("extra", ["", UNBALANCE])
def test_without_controls_it_agrees_with_opendss(extra, tmp_path):
    with modelled(plain.write(tmp_path, plain.IEEE33 + extra), Horizon(), load_mult=0.5) as (day, model):
        forecast, runs = compared(day, model, day.problem.layout.graph.exchanges(day.problem.home)[::4])
    assert model.reduced.reduction.balanced == (not extra)
    assert forecast.loss_kw[:, 0] == pytest.approx([run.loss_kw[0] for run in runs], rel=2e-3)
    assert forecast.v_min_pu[:, 0] == pytest.approx([run.v_min_pu[0] for run in runs], abs=5e-4)


def test_exchanges_on_the_tree_agree_with_building_it_afresh(tmp_path):
    with modelled(plain.write(tmp_path, plain.IEEE33), Horizon()) as (day, model):
        graph = ResistanceGraph(model, day.problem.layout)
    demand, prices = graph.demand_kva(model), np.zeros(len(graph.ends))
    tree, rng = Tree(graph, demand, day.problem.home, prices), np.random.default_rng(0)
    assert tree.cost == pytest.approx(202.68, abs=0.01)  # Baran and Wu (1989)
    for _ in range(40):
        before = tree.opened
        tree.force(int(rng.integers(tree.slots)), rng.random())
        assert tree.opened != before
        assert day.problem.layout.graph.is_radial(tree.opened)
        assert tree.cost == pytest.approx(Tree(graph, demand, tree.opened, prices).cost)
