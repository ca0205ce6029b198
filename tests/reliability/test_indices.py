"""The calculation, against hand calculations, a failure-by-failure walk and the engine's own RelCalc."""

from pathlib import Path

import numpy as np
import pytest
from dss import DSS
from hypothesis import given
from hypothesis import strategies as st

from interruptions import by_hand, network, radial_topologies
from plain import BASES, SOURCE, write
from tiepoint import InputError, Options
from tiepoint._pipeline.assessment.reliability import reliability_findings
from tiepoint._pipeline.setup.study import open_study
from tiepoint._topology.reliability.dominators import Dominators
from tiepoint._topology.sets import components

RBTS = Path(__file__).parents[1] / "data" / "cases" / "reliability"
LOAD = "New Load.{0} bus1={0} kv=12.47 kw=100 numcust={1}\n"


def as_is(folder, text, **options):
    """Return the indices of a model as it stands, and the notices about them."""
    with open_study(write(folder, text), Options(**options)) as study:
        return study.reliability.indices(study.layout.as_is), " ".join(
            finding.text for finding in reliability_findings(study)
        )


def span(name, a, b, km=1, more=""):
    return f"New Line.{name} bus1={a} bus2={b} length={km} units=km {more}\n"


def switch(name, a, b, more=""):
    return f"New Line.{name} bus1={a} bus2={b} {more} switch=yes\n"


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), max_size=14))
def test_a_vertex_dominates_those_that_its_loss_cuts_off(edges):
    first, second = np.array(edges, dtype=int).reshape(-1, 2).T
    tree, reached = Dominators(9, first, second), components(9, first, second) == 0
    for vertex in range(1, 9):
        kept = (first != vertex) & (second != vertex)
        cut_off = reached & (components(9, first[kept], second[kept]) != 0)
        assert tree.sum_above(np.eye(9)[vertex]).tolist() == cut_off.tolist()
        assert tree.dominates(vertex, np.arange(9)).tolist() == cut_off.tolist()
        assert tree.sum_below(np.ones(9))[vertex] == cut_off.sum()


@pytest.mark.parametrize("seed", range(4))
def test_radial_and_meshed_topologies_agree_with_a_walk_for_each_failure(seed, tmp_path):
    net = network(seed)
    remote = tuple(np.random.default_rng(seed).choice(list(net.switches), 6).tolist()) if seed % 2 else ()
    with open_study(write(tmp_path, net.script), Options(protective="r*", remote=remote)) as study:
        names = [s.name.removeprefix("Line.") for s in study.layout.switches]
        for opened in [*radial_topologies(net), set(), {"t0"}, {"t1", "t2"}]:
            found = study.reliability.indices(np.array([name not in opened for name in names]))
            assert found == pytest.approx(by_hand(net, opened, remote)), opened
        assert study.reliability.indices(np.zeros(len(names), dtype=bool)) is None


@pytest.mark.parametrize("case", ["rbts2b", "rbts2c", "rbts4b", "rbts4c"])
def test_cases_without_switching_agree_with_relcalc(case):
    text = (RBTS / f"{case}.dss").read_text(encoding="utf-8")
    heads = [row.rpartition("=")[2] for row in text.splitlines() if row.startswith("New Relay.")]
    engine = DSS.NewContext()
    engine.Text.Commands(text + "".join(f"New EnergyMeter.m{k} element={head}\n" for k, head in enumerate(heads)))
    engine.Text.Commands("Set controlmode=off\nSolve\nRelCalc")
    circuit = engine.ActiveCircuit
    interrupted, saifi, saidi_h = np.array([(m.CustInterrupts, m.SAIFI, m.SAIDI) for m in circuit.Meters]).T
    customers = interrupted / saifi
    with open_study(RBTS / f"{case}.dss", Options()) as study:
        found = study.reliability.indices(study.layout.as_is)
    assert found.saifi == pytest.approx(np.average(saifi, weights=customers))
    assert found.saidi_h == pytest.approx(np.average(saidi_h, weights=customers))


MILE = 1.609344
CODE = "New LineCode.c units=mi r1=0.1 x1=0.1 {}\n"


@pytest.mark.parametrize(
    ("code", "line", "per_year", "repair_h", "said"),
    [
        ("", "length=5280 units=ft", 0.065 * MILE, 5, "0.065 failures a km and year on 1 line"),
        ("", "length=5280 units=ft r1=1e-5 x1=1e-5 c1=0 c0=0", 0.065 * MILE, 5, ""),
        ("", "length=2 units=mi rmatrix=[.1|0 .1|0 0 .1]", 0.13 * MILE, 5, ""),
        ("", "length=2 linecode=c", 0.13 * MILE, 5, ""),
        ("", "length=2", 0.13, 5, "1 length without a unit is in km"),
        ("", "r1=1e-4 x1=1e-4 c1=0 c0=0 length=800", 0.052, 5, "without a unit is in m;"),
        ("", "length=2 units=km faultrate=0.1 pctperm=20 repair=3", 0.13, 5, "--failure-rate"),
        ("faultrate=0.1 pctperm=20 repair=3", "length=2 units=km linecode=c", 0.13, 5, "--failure-rate"),
        ("", "length=2 units=km faultrate=0.1 pctperm=100 repair=3", 0.2, 3, ""),
        ("", "length=2 units=km faultrate=0.5", 0.2, 5, "20 % of faults are permanent on 1 line"),
        ("", "length=2 units=km repair=8", 0.13, 8, ""),
        ("", "length=2 units=km faultrate=0.5 pctperm=100 repair=0.5", 1.0, 0.5, ""),
        ("faultrate=0.3 pctperm=50 repair=3", "length=10560 units=ft linecode=c", 0.3, 3, ""),
        ("faultrate=0.3 pctperm=50 repair=4", "length=2 units=km linecode=c faultrate=1", 1.0, 4, ""),
        ("", "length=100 units=ft faultrate=0.2 pctperm=100", 20.0, 5, "Check the faultrate"),
    ],
)
def test_rates_come_from_the_line_then_its_code_then_the_options(code, line, per_year, repair_h, said, tmp_path):
    text = SOURCE + CODE.format(code) + f"New Line.l bus1=s bus2=a {line}\n" + LOAD.format("a", 7) + BASES
    found, notices = as_is(tmp_path, text)
    assert found == pytest.approx((per_year, per_year * repair_h, 100 * per_year * repair_h), rel=1e-4)
    assert said in notices


def test_only_primary_lines_and_plant_with_a_stated_rate_fail(tmp_path):
    text = SOURCE + span("mv", "s", "a", 2) + "New Transformer.t buses=[a x] kvs=[12.47 0.48] {}\n"
    text += span("lv", "x", "y", 0.1) + "New Load.y bus1=y kv=0.48 kw=10\nNew Capacitor.c bus1=a kvar=10\n" + BASES
    assert as_is(tmp_path, text.format(""), failure_rate=0.1, repair_hours=4)[0] == pytest.approx((0.2, 0.8, 8))
    assert as_is(tmp_path, text.format("faultrate=0.01 repair=100"))[0] == pytest.approx((0.14, 1.65, 16.5))


FEEDERS = span("a", "{0}", "a", 1) + span("b", "{1}", "b", 3) + LOAD.format("a", 3) + LOAD.format("b", 1)
SUBSTATION = (
    "Clear\nNew Circuit.c bus1=grid basekv=115\n"
    + span("hv", "grid", "h", 40)
    + "New Transformer.t buses=[h low] kvs=[115 12.47] kvas=[9000 9000]\n"
    + switch("main", "low", "bar")
    + switch("f1", "bar", "p")
    + switch("f2", "bar", "q")
)


@pytest.mark.parametrize(
    "text",
    [
        SOURCE + FEEDERS.format("s", "s") + BASES,
        SUBSTATION + FEEDERS.format("p", "q") + "Set VoltageBases=[115 12.47]\nCalcVoltageBases\n",
    ],
    ids=["lines from the source", "substation"],
)
def test_each_feeder_has_a_breaker_at_its_head(text, tmp_path):
    found, notices = as_is(tmp_path, text)
    assert found.saifi == pytest.approx(0.065 * (3 * 1 + 1 * 3) / 4)
    assert "a breaker at 2 feeder heads and no other protection" in notices


@pytest.mark.parametrize(("terminal", "interrupted_a"), [(1, 1), (2, 3)])
def test_a_fuse_clears_the_faults_of_its_own_line_only_from_the_near_end(terminal, interrupted_a, tmp_path):
    text = SOURCE + span("a", "s", "a") + span("b", "a", "b", 2) + LOAD.format("a", 1) + LOAD.format("b", 1)
    text += f"New Fuse.f monitoredobj=Line.b monitoredterm={terminal} ratedcurrent=100\n" + BASES
    assert as_is(tmp_path, text)[0].saifi == pytest.approx(0.065 * (interrupted_a + 3) / 2)


def test_a_tie_restores_only_the_phases_that_it_has(tmp_path):
    """Only line a fails. Beyond it are loads on phase 1, on phase 2 and on all three, and a tie on phase 2."""
    never = "faultrate=0"
    text = SOURCE + span("a", "s", "a") + switch("ab", "a", "b") + span("c", "s", "c", more=never)
    text += switch("tie", "c.2", "b.2", "phases=1") + "New Load.one bus1=b.1 phases=1 kv=7.2 kw=1 numcust=1\n"
    text += "New Transformer.two phases=1 buses=[b.2 x.1] kvs=[7.2 0.277]\n"
    text += "New Load.two bus1=x.1 phases=1 kv=0.277 kw=2 numcust=10\n"
    text += "New Transformer.three buses=[b y] conns=[delta wye] kvs=[12.47 0.48]\n"
    text += "New Load.three bus1=y.2 phases=1 kv=0.277 kw=4 numcust=100\n" + BASES + "Open Line.tie 1\n"
    hours = 0.065 * np.array([5, 1, 5])
    assert as_is(tmp_path, text)[0] == pytest.approx((0.065, hours @ [1, 10, 100] / 111, hours @ [1, 2, 4]))


def test_a_line_that_is_a_switch_is_isolated_at_both_ends_and_a_locked_tie_stays_open(tmp_path):
    real = "switch=yes r1=0.1 x1=0.1 length=1 units=km"
    text = SOURCE + "".join(f"New Line.{a}{b} bus1={a} bus2={b} {real}\n" for a, b in ("sa", "ab", "sb"))
    text += LOAD.format("a", 1) + LOAD.format("b", 1) + BASES + "Open Line.sb 1\n"
    assert as_is(tmp_path, text, switching_hours=0.5)[0][:2] == pytest.approx((0.13, 0.065))
    assert as_is(tmp_path, text, switching_hours=0.5, lock="sb")[0].saidi_h == pytest.approx(0.065 * (5.5 + 10) / 2)


def test_a_standby_cable_that_is_open_at_both_ends_restores_supply(tmp_path):
    text = SOURCE + span("a", "s", "a") + switch("ab", "a", "b") + LOAD.format("b", 1) + switch("near", "s", "x")
    text += span("cable", "x", "y", 9) + switch("far", "y", "b") + BASES + "Open Line.near 1\nOpen Line.far 1\n"
    assert as_is(tmp_path, text)[0][:2] == pytest.approx((0.065, 0.065))
    assert as_is(tmp_path, text, lock="far")[0].saidi_h == pytest.approx(0.065 * 5)


def test_protective_takes_a_file_and_refuses_what_matches_nothing(tmp_path):
    net = network(0)
    listed = write(tmp_path, "\n".join(name for name in net.switches if name.startswith("r")), "reclosers.txt")
    assert as_is(tmp_path, net.script, protective=listed)[0] == pytest.approx(by_hand(net, net.ties))
    with pytest.raises(InputError, match=r"--protective x\*: the feeder has no such line"):
        as_is(tmp_path, net.script, protective="x*")
