"""Hosting capacity against plain search in OpenDSS, and against published results."""

import csv
import math

import pandas as pd
import pytest
from click.testing import CliRunner

import tiepoint
from interruptions import network, radial_topologies
from plain import BASES, SOURCE, circuit, line, load, ring, said, write
from plain_hosting import SOLVE, breaches, first_breach
from tiepoint._cli.main import main
from tiepoint._pipeline.hosting import survey
from tiepoint._search.hosting import estimate


@pytest.fixture(autouse=True)
def estimated(monkeypatch):
    """Have these small feeders' maps estimated, as those of real feeders are."""
    monkeypatch.setattr(survey, "_MOST_SEARCHED", 0)


SNAPSHOT = {"hours": "snapshot"}
REGULATED = (
    SOURCE
    + line("up", "s", "a", 2, switch=False)
    + "New Transformer.reg buses=[a r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
    + "New RegControl.reg transformer=reg winding=2 vreg=123 band=3 ptratio=60\n"
    + line("down", "r", "b", 0.6, switch=False)
    + load("b", 900)
    + BASES
)
UNGROUNDED = (
    "Clear\nNew Circuit.d bus1=hv basekv=69\n"
    "New Transformer.sub buses=[hv s] conns=[wye delta] kvs=[69 12.47] kvas=[20000 20000] xhl=5\n"
    + line("sa", "s", "a", 2, switch=False)
    + line("ab", "a", "b", 1, switch=False)
    + "New Capacitor.stray bus1=s kv=12.47 kvar=3\nNew Capacitor.uneven bus1=s.1 phases=1 kv=7.2 kvar=0.5\n"
    + load("b", 900, "conn=delta")
    + "Set VoltageBases=[69 12.47]\nCalcVoltageBases\n"
)


@pytest.mark.parametrize(("kind", "sign"), [("generation", 1), ("load", -1)])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_every_bus_of_a_map_holds_and_is_near_the_first_breach(seed, kind, sign, tmp_path):
    text = network(seed, sections=5, ties=1).script
    table = tiepoint.hosting(write(tmp_path, text), kind=kind, **SNAPSHOT).table("hosting")
    assert len(table) == 11
    for row in table.itertuples():
        assert not breaches(text, row.bus, sign * row.hosting_kw)
        assert row.limit == "none" or row.limit in breaches(text, row.bus, 1.04 * sign * row.hosting_kw)


@pytest.mark.parametrize(("text", "delta"), [(REGULATED, False), (UNGROUNDED, True)], ids=["regulated", "ungrounded"])
@pytest.mark.parametrize("pf", [1, 0.95])
def test_each_criterion_of_a_request_equals_plain_search(text, delta, pf, tmp_path):
    with tiepoint.load(write(tmp_path, text)) as feeder:
        summary = tiepoint.hosting(feeder, bus="B", pf=pf, **SNAPSHOT).summary
        mapped = tiepoint.hosting(feeder, pf=pf, **SNAPSHOT).table("hosting").set_index("bus")
    per_kw = -math.tan(math.acos(pf))
    for name in ("voltage", "loading", "step"):
        plain_kw = first_breach(
            lambda kw, name=name: name in breaches(text, "b", kw, per_kw * kw, delta=delta), sizes=200
        )
        assert summary[f"{name}_kw"] == pytest.approx(plain_kw, rel=0.02), name
    assert summary["hosting_kw"] == min(summary[f"{name}_kw"] for name in ("voltage", "loading", "step"))
    assert mapped.hosting_kw["b"] == pytest.approx(summary["hosting_kw"], rel=0.05)


def test_a_breach_that_the_next_tap_step_mends_is_found(tmp_path):
    """The band ends at 1.054 pu, so the voltage breaks its limit before each step, and keeps it after."""
    text = REGULATED.replace("vreg=123 band=3", "vreg=125 band=3").replace("r1=0.6 x1=0.6", "r1=0.01 x1=0.01")
    plain_kw = first_breach(lambda kw: "voltage" in breaches(text, "r", kw), 4000, sizes=200)
    assert any("voltage" not in breaches(text, "r", share * plain_kw) for share in (1.2, 1.4, 1.6, 1.8, 2))
    feeder = write(tmp_path, text)
    assert tiepoint.hosting(feeder, bus="r", **SNAPSHOT).summary["voltage_kw"] == pytest.approx(plain_kw, rel=0.02)
    mapped = tiepoint.hosting(feeder, max_step=1, **SNAPSHOT).table("hosting").set_index("bus")
    assert mapped.hosting_kw["r"] == pytest.approx(plain_kw, rel=0.05)


@pytest.mark.parametrize(("kind", "sign"), [("generation", 1), ("load", -1)])
@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3, 4))])
def test_a_request_gets_the_best_topology(seed, kind, sign, tmp_path):
    net = network(seed, sections=7, ties=2)

    def switched(opened):
        return net.script + "".join(f"{'Open' if name in opened else 'Close'} Line.{name} 1\n" for name in net.switches)

    def plain_kw(text):
        return first_breach(lambda kw: breaches(text, "b7", sign * kw), sizes=8)

    sizes_kw = [plain_kw(switched(each)) for each in radial_topologies(net)]
    result = tiepoint.hosting(write(tmp_path, net.script), bus="b7", kind=kind, **SNAPSHOT)
    assert result.summary["planned_kw"] == pytest.approx(max(sizes_kw), rel=0.03)
    opened = {name.removeprefix("Line.") for name in result.summary["open_switches"]}
    assert not breaches(switched(opened), "b7", sign * result.summary["planned_kw"])
    assert len(result.table("switching_order")) == result.summary["operations"] <= 4


def test_a_plan_uses_the_vars_and_is_exported_with_its_plant(tmp_path, referee):
    feeder, path = write(tmp_path, ring()), tmp_path / "request.h5"
    words = ["hosting", str(feeder), "--bus", "c", "--min-pf", "0.9", "--step", "3h", "-o", str(path)]
    told = CliRunner().invoke(main, words).stdout
    result = tiepoint.open_result(path)
    summary = result.summary
    assert summary["planned_pf"] < 1 and summary["operations"] == 2 and summary["verdict"] == "orders"
    assert f"{summary['planned_kw']:,.0f} kW once switched and at a power factor" in told
    verdict = referee(feeder, result, tmp_path)
    is_on = [kw < -summary["planned_kw"] / 2 for kw in verdict["source_kw"]]
    assert is_on == [hour in (9, 12) for hour in range(0, 24, 3)]
    for sheet in (False, True):
        tiepoint.report(path, tmp_path / "page.html", sheet=sheet)
        assert "What binds" in (tmp_path / "page.html").read_text(encoding="utf-8")
    with pytest.raises(tiepoint.InputError, match="would leave the plant out"):
        tiepoint.replay(feeder, path)


def test_what_a_plant_does_to_the_secondaries_is_said(tmp_path):
    kiosk = "New Transformer.k buses=[c low] kvs=[12.47 0.48] kvas=[500 500] taps=[1 1.045]\n"
    kiosk += "New Load.shop bus1=low kv=0.48 kw=5\n"
    result = tiepoint.hosting(write(tmp_path, ring(kiosk)), bus="c", no_switching=True, max_step=1, **SNAPSHOT)
    assert said(result, "The plant takes 1 customer outside 0.95-1.05 pu")


def test_growth_equals_plain_search_as_is_and_switched(tmp_path):
    def growth_pct(text):
        def is_broken(pct):
            solved = circuit(f"{text}Set loadmult={1 + pct / 100}\n{SOLVE}")
            return min(solved.AllBusVmagPu) < 0.95 or max(solved.PDElements.AllPctNorm()) > 100

        return first_breach(is_broken, 500)

    summary = tiepoint.hosting(write(tmp_path, ring()), kind="growth", growth_rate=2, **SNAPSHOT).summary
    best_pct = max(growth_pct(ring(after=f"Open Line.{name} 1\n")) for name in ("sa", "ab", "bc"))
    assert [summary["growth_pct"], summary["planned_growth_pct"]] == pytest.approx(
        [growth_pct(ring()), best_pct], rel=0.01
    )
    assert 1.02 ** summary["planned_years"] == pytest.approx(1 + best_pct / 100, rel=0.01)


def test_a_state_a_profile_and_an_area_are_taken(tmp_path):
    feeder, state = write(tmp_path, ring()), pd.DataFrame({"device": ["tie", "bc"], "state": ["closed", "open"]})
    profile = pd.DataFrame({"hour": [0, 12], "load": [0.4, 1.0]})
    summary = tiepoint.hosting(feeder, bus="c", kind="load", state=state, profile=profile, step="12h").summary
    plain_kw = first_breach(lambda kw: breaches(ring(after="Open Line.bc 1\n"), "c", -kw))
    assert summary["hosting_kw"] == pytest.approx(plain_kw, rel=0.01)
    table = tiepoint.hosting(["example:north", "example:south"], bus=["north:n9", "s7"], step="6h").table("hosting")
    assert table.bus.tolist() == ["n9", "s7"] and table.feeder.tolist() == ["north", "south"]


def test_a_study_after_a_map_on_a_loaded_feeder_equals_a_fresh_one(tmp_path):
    path = write(tmp_path, REGULATED)
    with tiepoint.load(path) as feeder:
        tiepoint.hosting(feeder, step="6h")
        tiepoint.hosting(feeder, kind="growth", step="6h")
        assert (
            tiepoint.daily(feeder, step="6h").summary["loss_kwh"] == tiepoint.daily(path, step="6h").summary["loss_kwh"]
        )


LATERALS = (
    "New Line.one bus1=b.1 bus2=tap.1 phases=1 length=0.4 units=km\n"
    "New Transformer.k buses=[c low] kvs=[12.47 0.48] kvas=[500 500]\n"
    + line("off", "a", "dead", more="enabled=no")
    + load("dead", 10)
)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bus": "tap"}, "fewer than three phases. The nearest three-phase primary bus is b, 0.40 km"),
        ({"bus": "low"}, "is on a secondary. The nearest three-phase primary bus is c"),
        ({"bus": "dead"}, "has no supply. The nearest three-phase primary bus is a"),
        ({"bus": "cc"}, "no such bus"),
        ({"hours": "15-15"}, "--hours '15-15' must be"),
        ({"kind": "growth", "bus": "c"}, "takes no --bus"),
        ({"min_pf": 0.9}, "Give --bus"),
    ],
)
def test_what_cannot_be_studied_is_refused(options, words, tmp_path):
    with pytest.raises(tiepoint.InputError, match=words):
        tiepoint.hosting(write(tmp_path, ring(LATERALS)), **options)


def test_a_map_has_a_page_and_a_table_with_coordinates(tmp_path):
    result = tiepoint.hosting("example:north", step="6h")
    tiepoint.export(result, csv=tmp_path)
    table = pd.read_csv(tmp_path / "hosting.csv")
    assert table[["x", "y"]].notna().all().all() and table.distance_km.max() > 1
    tiepoint.report(result, tmp_path / "map.html")
    assert "Capacity against distance" in (tmp_path / "map.html").read_text(encoding="utf-8")
    with pytest.raises(tiepoint.InputError, match="run it with one --bus"):
        tiepoint.export(result, dss=tmp_path / "plan.dss")


@pytest.mark.slow
def test_the_published_results_are_found(shared, tmp_path):
    for row in csv.DictReader((shared / "hosting/expected.csv").read_text().splitlines()):
        command, feeder, *words = row["command"].split()
        words += ["--force", "-o", str(tmp_path / "out.h5")]
        assert CliRunner().invoke(main, [command, str(shared / "hosting" / feeder), *words]).exit_code == 0
        summary = tiepoint.open_result(tmp_path / "out.h5").summary
        for key, low, high in map(str.split, row["expect"].split(";")):
            assert float(low) <= summary[key] <= float(high), row["command"]


def test_hours_may_pass_midnight():
    def fits_kw(hours):
        request = tiepoint.hosting("example:ieee33-der", bus="18", kind="load", hours=hours, no_switching=True)
        return request.summary["hosting_kw"]

    assert fits_kw("22-6") == pytest.approx(min(fits_kw("22-24"), fits_kw("0-6")), rel=0.01)
    assert fits_kw("22-6") != pytest.approx(fits_kw("6-22"), rel=0.01)


def codes(result):
    return {finding["code"] for finding in result.summary["findings"]}


LONG = line("ab", "a", "b", 1, switch=False) + line("bc", "b", "c", 1, switch=False) + load("b", 400) + load("c", 400)
VOLT_VAR = (
    "New PVSystem.p bus1=c kv=12.47 kva=2200 pmpp=1000\n"
    "New XYCurve.vv npts=4 xarray=[0.92 0.98 1.0 1.06] yarray=[1 0 0 -1]\nNew InvControl.i mode=voltvar vvc_curve1=vv\n"
)


@pytest.mark.parametrize("is_searched", [False, True])
def test_a_map_allows_for_a_volt_var_control(is_searched, monkeypatch, tmp_path):
    monkeypatch.setattr(survey, "_MOST_SEARCHED", 10**6 * is_searched)
    text = SOURCE + line("sa", "s", "a", 1, switch=False) + LONG + VOLT_VAR + BASES
    mapped = tiepoint.hosting(write(tmp_path, text), **SNAPSHOT).table("hosting").set_index("bus").hosting_kw
    assert mapped["c"] == pytest.approx(first_breach(lambda kw: breaches(text, "c", kw)), rel=0.06)


def test_a_regulator_that_one_plant_turns_round_faces_forward_for_the_next(tmp_path):
    text = (
        SOURCE
        + line("up", "s", "r", 1, switch=False)
        + "New Transformer.reg buses=[r a] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
        + "New RegControl.reg transformer=reg winding=2 vreg=125 band=2 ptratio=60 reversible=yes revneutral=yes "
        + "revthreshold=1500\n"
        + LONG
        + BASES
    )
    plain_kw = first_breach(lambda kw: breaches(text, "c", kw), 4000)
    after_another = tiepoint.hosting(write(tmp_path, text), bus=["b", "c"], **SNAPSHOT).table("hosting")
    assert after_another.hosting_kw[1] == pytest.approx(plain_kw, rel=0.02)


def test_a_battery_that_an_earlier_hour_started_goes_on(tmp_path):
    flat = "New LoadShape.flat npts=2 interval=12 mult=[1 1]\nBatchEdit Load..* daily=flat\n"
    text = SOURCE.replace("pu=1 ", "pu=1.03 ") + line("sa", "s", "a", 1, switch=False) + LONG + flat
    battery = "New Storage.s bus1=c kv=12.47 kwrated=1000 kva=1000 kwhrated=30000 %stored=100\n"
    battery += "New StorageController.c element=Line.sa modedischarge=time timedischargetrigger=9 %ratekw=100\n"
    as_generator = text + "New Generator.s bus1=c kv=12.47 kw=1000 kvar=0\n" + BASES
    result = tiepoint.hosting(write(tmp_path, text + battery + BASES), bus="c")
    assert result.summary["hosting_kw"] == pytest.approx(
        first_breach(lambda kw: breaches(as_generator, "c", kw)), rel=0.02
    )
    assert not codes(result) & {"hosting-in-doubt", "plant-does-not-hold"}


def test_loads_that_cannot_grow_are_named(tmp_path):
    result = tiepoint.hosting(write(tmp_path, ring("Edit Load.at_a status=fixed\n")), kind="growth", **SNAPSHOT)
    assert said(result, "with 17 % of the kW, do not grow") and "hosting-in-doubt" in codes(result)
    with pytest.raises(tiepoint.InputError, match="No load can grow"):
        tiepoint.hosting(write(tmp_path, ring("BatchEdit Load..* status=exempt\n")), kind="growth", **SNAPSHOT)


@pytest.mark.parametrize("setting", ["loadmodel=admittance", "cktmodel=positive"])
def test_a_model_that_cannot_hold_a_plant_is_refused(setting, tmp_path):
    with pytest.raises(tiepoint.InputError, match="constant power"):
        tiepoint.hosting(write(tmp_path, ring() + f"Set {setting}\n"), **SNAPSHOT)


def test_a_fast_model_that_fails_does_not_end_in_nothing_to_gain(monkeypatch, tmp_path):
    feeder = write(tmp_path, ring())
    expected_kw = tiepoint.hosting(feeder, bus="c", **SNAPSHOT).summary["planned_kw"]
    monkeypatch.setattr(estimate, "_first_breach", lambda measure, cases, steps, most: 0 * most)
    result = tiepoint.hosting(feeder, bus="c", **SNAPSHOT)
    assert result.summary["planned_kw"] == pytest.approx(expected_kw, rel=0.02) and "fast-model-misfits" in codes(
        result
    )


def test_an_exchange_that_a_limit_refuses_is_named(tmp_path):
    """The exchange raises the voltage of a load of constant impedance, whose transformer is full already."""
    service = "New Transformer.t buses=[c lv] kvs=[12.47 0.48] kvas=[100 100] xhl=1 normhkva=100\n"
    feeder = write(
        tmp_path, ring(service + "New Load.lv bus1=lv kv=0.48 kw=120 pf=1 model=2\n") + "Edit Load.at_c kw=1800\n"
    )
    result = tiepoint.hosting(feeder, bus="b", kind="load", **SNAPSHOT)
    assert result.summary["operations"] == 0 and said(result, "with Line.tie closed and Line.bc open")
