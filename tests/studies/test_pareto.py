"""Crow search, and the front of losses against cost."""

import itertools
import json

import numpy as np
import pytest
from click.testing import CliRunner
from dss import DSS
from hypothesis import given
from hypothesis import strategies as st

import tiepoint
from tiepoint._cli.main import main
from tiepoint._inputs.examples import resolve_feeder
from tiepoint._search.front import compromise, non_dominated, thinned

SOURCES = {"source": 0.020, "source2": 0.024, "source3": 0.028}
GRID = {"source_price": [f"{name}={price}" for name, price in SOURCES.items()]}
PRICES = GRID | {"wind_price": 0.018, "pv_price": 0.026, "battery_price": 0.030}
QUICK = {"population": 8, "iterations": 10}
clouds = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1, max_size=40).map(
    lambda points: np.array(points, dtype=float)
)


@pytest.fixture(scope="module")
def engine():
    DSS.AllowChangeDir = False
    return DSS.NewContext()


def load(engine, name):
    engine.Text.Commands([f'Redirect "{resolve_feeder(f"example:{name}")}"', "Set tolerance=1e-8 maxiterations=100"])
    return engine.ActiveCircuit


def solve(engine, opened, *orders):
    """Losses in kW, the cost of the grid's power, and the lowest voltage."""
    circuit = engine.ActiveCircuit
    states = [f"{'Open' if line in opened else 'Close'} Line.{line} 1" for line in circuit.Lines.AllNames]
    engine.YMatrix.SolutionInitialized = False
    engine.Text.Commands([*states, *orders, "Solve"])
    cost = sum(-SOURCES[source.Name] * circuit.ActiveCktElement.Powers[::2].sum() for source in circuit.Vsources)
    return circuit.Losses[0] / 1e3, cost, np.nan_to_num(circuit.AllBusVmagPu).min()


@pytest.fixture(scope="module")
def result():
    return tiepoint.pareto("example:bus14", v_min=0.955, **PRICES, **QUICK)


@given(clouds)
def test_front_is_exactly_the_undominated_points(values):
    wanted = {tuple(v) for v in values if not ((values <= v).all(axis=1) & (values < v).any(axis=1)).any()}
    assert list(map(tuple, values[non_dominated(values)])) == sorted(wanted)


@given(st.sets(st.integers(1, 500), min_size=1, max_size=40), st.integers(2, 10))
def test_thinning_keeps_its_size_and_both_ends(losses, size):
    values = np.array([(loss, 1 / loss) for loss in sorted(losses)])
    kept = thinned(values, size)
    assert len(set(kept)) == min(size, len(values))
    assert (kept[0], kept[-1]) == (0, len(values) - 1)


def test_thinning_keeps_the_middle_of_a_cluster():
    assert thinned(np.array([(x, -x) for x in (0, 1, 49, 50, 51, 99, 100.0)]), 3).tolist() == [0, 3, 6]


def test_compromise_has_the_best_worst_membership():
    # Memberships: (1, 0), (0.95, 0.5), (0.6, 0.6) and (0, 1). Their sum would choose the second.
    assert compromise(np.array([(0, 1000), (0.5, 500), (4, 400), (10, 0)])) == 2


@pytest.mark.parametrize(
    ("name", "buses", "kw", "kvar"), [("bus14", 14, 28_700, 17_300), ("bus17", 17, 86_100, 51_900)]
)
@pytest.mark.slow
def test_bundled_system_has_the_papers_totals(engine, name, buses, kw, kvar):
    circuit = load(engine, name)
    assert np.sum([(unit.kW, unit.kvar) for unit in circuit.Loads], axis=0) == pytest.approx((kw, kvar))
    assert len({bus.rstrip("abc") for bus in circuit.AllBusNames}) == buses
    assert tiepoint.pareto(f"example:{name}", population=2, iterations=1).summary["load_kw"] == pytest.approx(kw)


def test_crow_finds_the_published_optimum():
    summary = tiepoint.optimize("example:bus16", method="crow", iterations=50).summary
    assert summary["loss_kw"] == pytest.approx(466.127, abs=0.005)


def test_crow_plans_a_day():
    summary = tiepoint.daily("example:bus16", method="crow", step="12h", population=20, iterations=30).summary
    assert summary["feasible"]
    assert summary["loss_kwh"] < summary["baseline_loss_kwh"]


def test_front_of_topologies_is_the_enumerated_one(engine):
    lines = load(engine, "bus14").Lines.AllNames
    points = np.array([solve(engine, opened) for opened in itertools.combinations(lines, 3)])
    assert (points[:, 2] > 0.3).sum() == 190
    points = points[points[:, 2] >= 0.95, :2]
    wanted = sorted(tuple(p) for p in points if not (points < p).all(axis=1).any())
    front = tiepoint.pareto("example:bus14", no_der=True, v_min=0.95, iterations=25, **GRID).table("pareto")
    assert front[["loss_kw", "cost"]].to_numpy() == pytest.approx(np.array(wanted), abs=0.01)


def test_every_point_holds_up_in_plain_opendss(engine, result):
    front = result.table("pareto")
    assert 2 < len(front) == result.summary["pareto_points"] <= QUICK["population"]
    assert front.loss_kw.is_monotonic_increasing
    assert front.cost.is_monotonic_decreasing
    load(engine, "bus14")
    for _, point in front.iterrows():
        wind, pv, battery = point[["Generator.wind11_kw", "PVSystem.pv6_kw", "Storage.bes12_kw"]]
        assert (np.array([wind, pv, abs(battery)]) <= [2000.1, 1800.1, 1000.1]).all()
        orders = (f"Generator.wind11.kw={wind}", f"PVSystem.pv6.irradiance={pv / 3000}", f"Storage.bes12.kw={battery}")
        orders += tuple(f"{unit}.kvar={point[f'{unit}_kvar']}" for unit in ("PVSystem.pv6", "Storage.bes12"))
        loss_kw, cost, v_min_pu = solve(engine, point.open_switches.replace("Line.", "").split(), *orders)
        cost += 0.018 * wind + 0.026 * pv + 0.030 * max(battery, 0)
        assert (point.loss_kw, point.cost, point.v_min_pu) == pytest.approx((loss_kw, cost, v_min_pu), rel=1e-5)
        assert v_min_pu >= 0.955 - 1e-6


@pytest.mark.parametrize("no_der", [False, True])
@pytest.mark.slow
def test_no_single_objective_plan_beats_a_point_of_the_front(no_der):
    front = tiepoint.pareto("example:ieee33-der", **QUICK).table("pareto")
    for objective in ("loss", "cost"):
        plan = tiepoint.optimize("example:ieee33-der", objective=objective, no_der=no_der).summary
        assert front.loss_kw.min() <= plan["loss_kw"] + 1e-3
        if objective == "cost":
            assert front.cost.min() <= plan["cost"] + 1e-3
            assert not ((front.loss_kw > plan["loss_kw"] + 1e-3) & (front.cost > plan["cost"] + 1e-3)).any()


def test_the_plain_crow_search_leaves_the_vars_as_they_are():
    front = tiepoint.pareto("example:bus14", method="crow", **PRICES, **QUICK).table("pareto")
    assert front["PVSystem.pv6_kvar"].to_numpy() == pytest.approx(0, abs=0.5)


def test_compromise_is_the_stored_plan(result):
    front = result.table("pareto")
    (chosen,) = front[front.compromise].itertuples()
    assert (chosen.loss_kw, chosen.cost) == pytest.approx((result.summary["loss_kw"], result.summary["cost"]))
    assert chosen.open_switches.split() == result.summary["open_switches"]


def test_compromise_passes_the_referee(result, referee, tmp_path):
    referee(resolve_feeder("example:bus14"), result, tmp_path)


def test_same_seed_gives_the_same_front(result):
    assert (
        tiepoint.pareto("example:bus14", v_min=0.955, **PRICES, **QUICK).table("pareto").equals(result.table("pareto"))
    )


def test_battery_gives_only_what_it_holds_for_an_hour(tmp_path):
    (tmp_path / "low.dss").write_text("Edit Storage.BES12 %stored=30\n")
    low = tiepoint.pareto("example:bus14", add=tmp_path / "low.dss", no_switching=True, price=0.1, **QUICK)
    assert low.table("pareto")["Storage.bes12_kw"].max() == pytest.approx((600 - 400) * 0.95, abs=0.1)


def test_wind_is_dispatched_without_inverters_and_other_generators_are_left(tmp_path):
    (tmp_path / "more.dss").write_text(
        "New Generator.wind bus1=18 kv=12.66 kw=400 pf=1\nNew Generator.diesel bus1=25 kv=12.66 kw=100 pf=1\n"
    )
    settings = {"no_switching": True, "ignore_limits": True, "price": 0.1, "wind_price": 0.2}
    found = tiepoint.pareto("example:ieee33", add=tmp_path / "more.dss", **settings, **QUICK)
    front = found.table("pareto")
    assert front["Generator.wind_kw"].iloc[[0, -1]].tolist() == pytest.approx([400, 0], abs=0.1)
    assert front["Generator.diesel_kw"].to_numpy() == pytest.approx(100, abs=0.1)
    assert any("Generator.diesel" in notice for notice in found.summary["notices"])


def test_time_limit_leaves_a_front():
    summary = tiepoint.pareto("example:bus14", time_limit=0, **PRICES).summary
    assert summary["pareto_points"] == 1
    assert any("time limit" in notice for notice in summary["notices"])


@pytest.mark.parametrize("setting", [{"method": "apso"}, {"objective": "voltage"}, {"scenarios": 5}])
def test_option_that_cannot_apply_is_refused(setting):
    with pytest.raises(tiepoint.InputError, match=f"--{next(iter(setting))}"):
        tiepoint.pareto("example:bus14", **setting)


@pytest.mark.slow
def test_command_prints_the_front_and_leaves_it_empty_outside_the_limits(tmp_path):
    command = ["pareto", "example:bus14", "--population", "4", "--iterations", "2", "-o", str(tmp_path / "a.h5")]
    done = CliRunner().invoke(main, command)
    assert done.exit_code == 0
    assert done.stdout.count("\n* ") == 1
    done = CliRunner().invoke(main, [*command, "--force", "--json", "--v-min", "0.999"])
    assert done.exit_code == 3
    assert json.loads(done.stdout)["pareto_points"] == 0
    assert tiepoint.open_result(tmp_path / "a.h5").table("pareto").empty
