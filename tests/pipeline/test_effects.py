"""Transfers, protection, fault currents and device orders, against hand-worked feeders and plain OpenDSS."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plain
import tiepoint
from plain import line, load, said, write
from tiepoint._topology.supply import SupplyPaths

# s - a - b - c - d, with a tie from s to d. The plan can only open ab, which moves b, c and d and turns bc and cd.
CHAIN = (
    plain.SOURCE
    + line("sa", "s", "a", 3, switch=False)
    + line("ab", "a", "b", 3)
    + line("bc", "b", "c", 0.5, switch=False)
    + line("cd", "c", "d", 0.5, switch=False)
    + line("spur", "c", "e", 2, switch=False)
    + line("tie", "s", "d", 1)
    + load("a", 100)
    + load("b", 900, "numcust=30")
    + load("d", 300, "numcust=7")
    + load("e", 60)
)
FUSES = """
New Fuse.turned monitoredobj=Line.bc ratedcurrent=30
New Recloser.roomy monitoredobj=Line.cd phasetrip=400
New Fuse.spur monitoredobj=Line.spur ratedcurrent=50
New Relay.head monitoredobj=Line.sa type=current phasecurve=very_inv phasetrip=400
"""
OPEN_TIE, PLANNED = "Open Line.tie 1\n", "Open Line.ab 1\n"


def amps(text, name):
    solved = plain.circuit(text + "Set controlmode=off tolerance=1e-8\nSolve")
    solved.SetActiveElement(name)
    return solved.ActiveCktElement.CurrentsMagAng[:6:2].max()


def test_a_moved_section_and_its_protection(tmp_path):
    result = tiepoint.optimize(write(tmp_path, CHAIN + plain.BASES + FUSES + OPEN_TIE))
    summary, (moved,) = result.summary, result.table("transfers").itertuples()
    assert (moved.from_switch, moved.to_switch, moved.customers, moved.kw) == ("Line.ab", "Line.tie", 38, 1260)
    assert moved.amps == pytest.approx(amps(CHAIN + plain.BASES + PLANNED, "Line.tie"), rel=1e-4)
    assert np.isnan(moved.fault_after_amps)
    assert (summary["moved_customers"], summary["moved_kw"]) == (38, 1260)
    assert (summary["fed_from_other_side"], summary["over_rating"]) == (
        ["Fuse.turned", "Recloser.roomy"],
        ["Fuse.turned"],
    )
    fuse = result.table("protection").iloc[0]
    assert fuse.baseline_amps == pytest.approx(amps(CHAIN + plain.BASES + OPEN_TIE, "Line.bc"), rel=1e-4)
    assert fuse.amps == pytest.approx(amps(CHAIN + plain.BASES + PLANNED, "Line.bc"), rel=1e-4)
    assert said(result, "from the other side: Fuse.turned, Recloser.roomy")
    assert said(result, f"Fuse.turned ({fuse.amps:.0f} A, rated 30")


def test_a_regulator_is_fed_from_behind_from_a_second_source(tmp_path):
    regulator = """
    New Transformer.reg phases=3 buses=[b c] kvs=[12.47 12.47] kvas=[700 700] xhl=0.01 %loadloss=0.001
    New RegControl.reg transformer=reg winding=2 vreg=120 ptratio=60 reversible=yes revneutral=yes
    New Vsource.other bus1=t basekv=12.47 r1=0 x1=1e-4 r0=0 x0=1e-4
    """
    text = CHAIN.replace(line("bc", "b", "c", 0.5, switch=False), regulator).replace("bus1=s bus2=d", "bus1=t bus2=d")
    result = tiepoint.optimize(write(tmp_path, text + plain.BASES + OPEN_TIE), ignore_limits=True)
    assert result.table("transfers")[["from_source", "to_source"]].values.tolist() == [
        ["Vsource.source", "Vsource.other"]
    ]
    assert result.summary["fed_from_other_side"] == result.summary["over_rating"] == ["Transformer.reg"]
    assert result.table("protection").rating_amps[0] == pytest.approx(1.1 * 700 / 12.47 / 3**0.5)


def test_a_replay_of_two_days_counts_each_customer_once(tmp_path):
    feeder = write(tmp_path, CHAIN + plain.BASES + FUSES + OPEN_TIE)
    schedule = write(tmp_path, "hour,Line.ab,Line.tie\n0,1,0\n12,1,0\n24,0,1\n36,1,0\n", "schedule.csv")
    result = tiepoint.replay(feeder, schedule)
    assert result.table("transfers")[["hour", "to_switch"]].values.tolist() == [[24, "Line.tie"], [36, "Line.ab"]]
    assert result.table("days").moved_customers.tolist() == [0, 38]
    assert (result.summary["moved_customers"], len(result.summary["fed_from_other_side"])) == (38, 2)
    turned = result.table("protection").query("device == 'Recloser.roomy'")
    assert turned[["hour", "hours"]].values.tolist() == [[24, 12]]


def test_opening_a_loop_or_cutting_load_off_moves_nobody(tmp_path):
    meshed = tiepoint.optimize(write(tmp_path, CHAIN + plain.BASES))
    cut = tiepoint.optimize(write(tmp_path, CHAIN + plain.BASES + PLANNED), outage="Line.spur")
    for result in (meshed, cut):
        assert (result.summary["switch_operations"] > 0, result.summary["moved_customers"]) == (True, 0)
        assert result.table("transfers").empty


def test_fault_currents_equal_those_of_a_whole_fault_study(tmp_path):
    # Unequal phases, named out of order; the low-voltage bus has the lowest current of all, and does not count.
    extra = """
    New Line.skew bus1=e.3.1 bus2=f.3.1 phases=2 rmatrix=[9|1 2] xmatrix=[7|2 3] cmatrix=[0|0 0]
    New Line.stub bus1=d.2 bus2=g.2 phases=1 r1=1 x1=1 r0=1 x0=1
    New Transformer.small buses=[c lv] kvs=[12.47 0.48] kvas=[3 3] xhl=6
    """
    der = "New Storage.bank bus1=d kv=12.47 kwrated=50\nNew PVSystem.roof bus1=b kv=12.47 kva=90 pmpp=80\n"
    feeder = write(tmp_path, CHAIN + extra + der + plain.BASES + FUSES + OPEN_TIE)
    result = tiepoint.optimize(feeder, fault_study=True)
    (moved,) = result.table("transfers").itertuples()
    assert moved.fault_after_at == "bus f, phase to ground"
    for state, found in ((OPEN_TIE, moved.fault_before_amps), (PLANNED, moved.fault_after_amps)):
        solved = plain.circuit(CHAIN + extra + plain.BASES + state + "Solve\nSolve mode=faultstudy")
        solved.SetActiveBus("f")
        bus = solved.ActiveBus
        ohms = np.array(bus.ZscMatrix).view(complex)[0]
        assert ohms.real > 9
        assert found == pytest.approx(abs(np.array(bus.Voc).view(complex)[0] / ohms), rel=1e-4)
    assert not said(result, "fault current falls")
    assert result.summary["loss_kw"] == tiepoint.optimize(feeder).summary["loss_kw"]


def test_a_weaker_fault_is_worked_by_hand_and_noticed(tmp_path):
    text = plain.SOURCE + line("near", "s", "a", 1) + line("far", "s", "b", 2) + line("tie", "b", "a", 2) + load("a", 1)
    result = tiepoint.daily(write(tmp_path, text + plain.BASES + OPEN_TIE), outage="near", fault_study=True, step="12h")
    (moved,) = result.table("transfers").itertuples()
    between_phases = [12470 / (2 * abs(ohms + 1j * ohms)) for ohms in (1, 4)]
    assert [moved.fault_before_amps, moved.fault_after_amps] == pytest.approx(between_phases, rel=1e-3)
    assert moved.fault_after_at == "bus a, phase to phase"
    assert said(result, "beyond Line.tie the lowest fault current falls from 4,408 to 1,102 A")


@pytest.mark.parametrize(("connection", "ratio"), [("wye", 60), ("delta", 104)])
def test_tap_orders_carry_the_voltage_at_the_pt(connection, ratio, tmp_path):
    text = (
        plain.SOURCE
        + line("sa", "s", "a", 3, switch=False)
        + f"New Transformer.reg buses=[a r] conns=[wye {connection}] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1\n"
        + f"New RegControl.reg transformer=reg winding=2 vreg=116 ptratio={ratio} ptphase=2\n"
        + line("rb", "r", "b", 3, switch=False)
        + "New Loadshape.day npts=3 interval=8 mult=[0.3 1 0.8]\n"
        + load("b", 2000, "daily=day conn=delta")
        + "New Load.skew bus1=b.2.3 phases=1 kv=12.47 kw=300\n"
        + "New Capacitor.bank bus1=b kv=12.47 kvar=600 conn=delta\n"
        + "New CapControl.bank capacitor=bank element=Line.rb type=kvar onsetting=9000 offsetting=-9000\n"
        + plain.BASES
    )
    schedule = "hour,Transformer.reg tap_pu,Capacitor.bank:1 on\n0,0.9875,0\n8,1.025,0\n16,1.025,1\n"
    result = tiepoint.replay(write(tmp_path, text), write(tmp_path, schedule, "orders.csv"))
    orders, taps = result.table("device_orders"), result.frame("tap_pu").iloc[:, 0]
    assert orders[["hour", "position"]].values.tolist() == [[0, -2], [0, 0], [8, 4], [16, 1]]
    mine = orders.query("device == 'Transformer.reg'")
    assert mine.pt_max_v[2] > mine.pt_min_v[2]
    for order in mine.itertuples():
        step = int(order.hour // 8)
        assert 1 + order.position * 0.00625 == pytest.approx(taps[step])
        on = int(result.frame("capacitor_on").iloc[step, 0])
        solved = plain.circuit(
            f"{text}Transformer.reg.taps=[1 {taps[step]}]\nCapacitor.bank.states=[{on}]\nSet mode=daily\n"
            f"Set stepsize=8h number=1 hour={8 * step} controlmode=off tolerance=1e-8\nSolve"
        )
        solved.Transformers.Name, solved.Transformers.Wdg = "reg", 2
        assert order.pt_v == pytest.approx(
            abs(np.array(solved.Transformers.WdgVoltages).view(complex)[1]) / ratio, abs=2e-3
        )


def test_money_needs_a_given_price(tmp_path):
    feeder = write(tmp_path, plain.ring())
    assert "loss_cost" not in tiepoint.optimize(feeder, objective="cost").summary
    result = tiepoint.daily(
        feeder, profile=write(tmp_path, "hour,load,price\n0,1,0.1\n12,0.5,0.3\n", "p.csv"), step="12h"
    )
    assert result.summary["loss_cost"] == pytest.approx(result.frame("loss_kw").loss_kw @ [1.2, 3.6])
    assert result.summary["baseline_source_cost"] == pytest.approx(
        result.frame("source_kw", "baseline").iloc[:, 0] @ [1.2, 3.6]
    )


@given(st.integers(0, 10_000))
def test_a_bus_moves_exactly_if_its_path_changes(seed):
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(12, 4, 0.5, seed=seed)
    ends, trees = np.array(graph.edges).T, []
    for _ in range(2):
        nx.set_edge_attributes(graph, dict(zip(graph.edges, rng.random(ends.shape[1]), strict=True)), "weight")
        trees.append(nx.minimum_spanning_tree(graph))
    before, after = (np.array([tree.has_edge(*edge) for edge in graph.edges]) for tree in trees)
    switch = np.where(before & after & (rng.random(len(before)) < 0.5), -1, np.arange(len(before)))
    paths, (old, new) = SupplyPaths(12, ends, switch, [0]), (nx.shortest_path(tree, 0) for tree in trees)
    assert (paths.moved_sections(before, after) >= 0).tolist() == [old[bus] != new[bus] for bus in range(12)]
    feeds = paths.feeds(after, before)
    for bus in range(12):
        entries = [set(edge) for edge in nx.utils.pairwise(new[bus]) if not trees[0].has_edge(*edge)]
        entry = feeds[paths.block[bus]].switch
        assert set(ends[:, entry]) == entries[-1] if entries else entry == -1
    kept = ends[:, before & after].T.tolist()
    assert paths.turned(before, after, kept) == [(a in old[b]) != (a in new[b]) for a, b in kept]
