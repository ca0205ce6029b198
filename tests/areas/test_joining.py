"""As is, an area equals the sum of its masters in plain OpenDSS, whatever they define and set."""

import numpy as np
import pytest

import tiepoint
from areas import cut_network, master, pair
from plain import BASES, SOURCE, day_losses_kw, line, load, loss_kw, said, write
from tiepoint._opendss.area.settings import AreaSettings

DAY = "New LoadShape.day npts=4 interval=6 mult=[{}]\nBatchEdit Load..* daily=day\n"
PV = "New PVSystem.pv bus1=b kv=12.47 pmpp={0} kva={0} irradiance=0.6\n"
CURVE = "New XYcurve.vars npts=4 xarray=[0.5 0.9 1.1 1.5] yarray=[0.6 0.6 -0.6 -0.6]\n"
BATTERY = "New Storage.bat bus1=b kv=12.47 kwrated=200 kva=200 kwhrated=4000 %stored=60\n"
REGULATOR = (
    "New Transformer.reg buses=[b r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1\n"
    "New RegControl.reg transformer=reg winding=2 vreg=124 band=1 ptratio=60 bus=r.1 remoteptratio=60\n"
    + line("beyond", "r", "e", 3, switch=False)
    + load("e", 500)
    + BASES
)
POLE = (
    "New WireData.w rac=0.3 runits=km gmrac=0.6 gmrunits=cm diam=1.6 radunits=cm\n"
    "New LineGeometry.pole nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m\n"
    "New Line.swer b.1 w.1 geometry=pole length=20 units=km\nNew Load.w bus1=w.1 phases=1 kv=7.2 kw=200 vminpu=0.5\n"
)
GENERATOR = "New Generator.g bus1=b kv=12.47 kw=400 kvar=100\n"
ENDINGS = {
    "load multipliers": (
        "Set LoadMult=0.6\n" + load("b.1.2.3", 300, "model=6") + load("a.1.2.3", 200, "status=fixed"),
        "New Load.vars bus1=b kv=12.47 kw=0 kvar=300\nSet LoadMult=1.3\n",
    ),
    "growth": ("Set Year=5 %growth=4\n", ""),
    "generator multipliers": (GENERATOR + "Set GenMult=0.5\n", GENERATOR),
    "wildcards": ("", "BatchEdit Load..* kw=700\nNew Capacitor.c bus1=b kvar=600\nDisable Capacitor.*\n"),
    "a wildcard after the other's elements": ("New Capacitor.c bus1=b kvar=600\n", "Disable Capacitor.*\n"),
    "an edit of what only the other has": (load("s", 10).replace("bus1=s", "bus1=b"), "Edit Load.at_s kw=2000\n"),
    "other spellings": (
        "var @where=b @size=350\nNew object=Load.more bu=@where kv=12.47\n~ kw=@size\nLine.mid.length=2\n",
        'New "Load.more" like=at_b\nmore bus1=a\nSelect Line.head\n~ length=3\nlength=4\n',
    ),
    "earth models": ("Set EarthModel=Carson\n" + POLE + BASES, POLE + BASES),
    "the engine's own shape": (
        "Edit LoadShape.default npts=4 interval=6 mult=[1 .2 .4 .3]\nBatchEdit Load..* daily=default\n",
        "Edit LoadShape.default npts=4 interval=6 mult=[.1 .9 .8 1]\nBatchEdit Load..* daily=default\n",
    ),
    "a default shape": (
        DAY.format("1 .2 .4 .3").replace("BatchEdit Load..*", "Edit Load.at_a") + "Set DefaultDaily=day\n",
        DAY.format(".1 .9 .8 1").replace("BatchEdit Load..*", "Edit Load.at_a"),
    ),
    "controls of all inverters": (
        PV.format(900),
        PV.format(500) + CURVE + "New InvControl.all mode=voltvar\n~ vvc_curve1=vars\n",
    ),
    "a control before its inverters": (
        CURVE
        + "New InvControl.all mode=voltvar vvc_curve1=vars varchangetolerance=1e-5 deltaq_factor=0.9\n"
        + PV.format(900),
        PV.format(500),
    ),
    "a controller of all batteries": (
        BATTERY + "~ state=discharging %discharge=10\n",
        BATTERY + "New StorageController.all element=Line.head kwtarget=5000 %reserve=70\n",
    ),
    "controls off in one": (REGULATOR + "Set ControlMode=off\n", REGULATOR),
    "taps that a solve leaves": (REGULATOR + "Solve\nSet ControlMode=off\n", REGULATOR + "Solve\n"),
    "vars that a solve leaves": (
        PV.format(900) + CURVE + "New InvControl.all mode=voltvar vvc_curve1=vars\nSet MaxControlIter=99\nSolve\n"
        "Set ControlMode=off\n",
        REGULATOR,
    ),
    "allocated loads": (
        "Edit Load.at_a xfkva=1000\nNew EnergyMeter.m Line.head peakcurrent=[90 90 90]\nSolve\nAllocateLoads\n",
        "Edit Load.at_a xfkva=1000\nNew EnergyMeter.m Line.head\n",
    ),
    "a second start": ("", master((700, 50), line("spur", "a", "far", 0.1))),
}


@pytest.mark.parametrize("case", ENDINGS)
@pytest.mark.slow
def test_each_master_keeps_its_own_definitions_and_settings(case, tmp_path):
    masters = pair(tmp_path, *ENDINGS[case])
    has_day = "daily=" in "".join(ENDINGS[case])
    texts = [path.read_text() for path in masters]
    if has_day:
        result = tiepoint.daily(masters, step="6h", no_switching=True, no_der=True)
        expected = [day_losses_kw(text, 4).sum() * 6 for text in texts]
    else:
        result = tiepoint.optimize(masters, no_switching=True, no_der=True)
        # An InvControl that precedes its inverters has no bus, and now and then the plain engine makes one up and
        # diverges. Any edit gives the control its inverter's bus.
        edit = "BatchEdit InvControl..* enabled=yes\n"
        expected = [loss_kw(text.replace(SOURCE, SOURCE + "Set EarthModel=Deri\n") + edit) for text in texts]
    found = result.table("feeders")["baseline_loss_kwh" if has_day else "baseline_loss_kw"]
    assert found.tolist() == pytest.approx(expected, rel=2e-4)


def test_each_master_follows_the_shapes_that_it_would_alone(tmp_path):
    yearly = "New LoadShape.year npts=8 interval=6 mult=[.2 .3 .4 .5 1 1 1 1]\nBatchEdit Load..* yearly=year\n"
    masters = pair(tmp_path, DAY.format("1 1 1 1") + yearly + "Set mode=yearly\n", DAY.format(".5 .6 .7 1"))
    masters.append(write(tmp_path, master((500, 600), ohms=2), "plain.dss"))
    apart = [tiepoint.daily(path, step="6h", no_switching=True).summary["baseline_loss_kwh"] for path in masters]
    area = tiepoint.daily(masters, step="6h", no_switching=True)
    assert area.table("feeders").baseline_loss_kwh.tolist() == pytest.approx(apart, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_network_cut_into_masters_is_planned_as_well_as_the_whole(seed, tmp_path):
    cut = cut_network(seed)
    masters = [write(tmp_path, text, f"f{k}.dss") for k, text in enumerate(cut.masters)]
    ties = write(tmp_path, "\n".join(["name,bus1,bus2", *cut.ties]), "ties.csv") if cut.ties else None
    settings = {"step": "6h", "switch_cost": 1.0, "ignore_limits": True}
    area, whole = tiepoint.daily(masters, ties=ties, **settings), tiepoint.daily(write(tmp_path, cut.whole), **settings)
    as_is_kw = area.frame("loss_kw", "baseline").loss_kw.to_numpy()
    np.testing.assert_allclose(as_is_kw, day_losses_kw(cut.whole, 4), rtol=1e-4)
    for key in ("baseline_source_kwh", "baseline_v_min_pu", "loss_kwh", "switch_operations"):
        assert area.summary[key] == pytest.approx(whole.summary[key], rel=1e-4), key


@pytest.mark.parametrize(
    ("north", "words"),
    [
        ("Set LoadModel=Admittance\n", "differ in LoadModel.*north has Admittance; south has PowerFlow"),
        ("Set CktModel=Positive\n", "differ in CktModel"),
        ("Set DefaultBaseFrequency=50\n" + master((5, 5)), "differ in BaseFrequency.*north has 50; south has 60"),
        ("New EnergyMeter.m Line.head\nSolve\nReduce\n", "north uses Reduce"),
        (GENERATOR + "~ dispvalue=0.8\nSet LoadMult=0.7\n", "differ in LoadMult.*Generator.g"),
    ],
)
def test_settings_that_one_circuit_cannot_hold_are_refused(north, words, tmp_path):
    with pytest.raises(tiepoint.FeederError, match=words):
        tiepoint.optimize(pair(tmp_path, north))


def test_two_masters_at_50_hz_are_joined_at_50_hz(tmp_path):
    texts = ["Set DefaultBaseFrequency=50\n" + master((kw, kw), POLE + BASES, ohms=kw / 500) for kw in (100, 700)]
    masters = [write(tmp_path, text, f"{k}.dss") for k, text in enumerate(texts)]
    assert tiepoint.optimize(masters).summary["baseline_loss_kw"] == pytest.approx(sum(map(loss_kw, texts)), rel=1e-4)


def test_a_joined_circuit_that_differs_from_its_masters_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(AreaSettings, "restated", lambda *_: [])
    with pytest.raises(tiepoint.FeederError, match="north cannot be joined faithfully"):
        tiepoint.optimize(pair(tmp_path, "Set LoadMult=0.9\n"))


def test_overlapping_exports_are_refused_unless_the_ties_tell_them_apart(tmp_path):
    for folder in ("east", "west"):
        (tmp_path / folder).mkdir()
    masters = [write(tmp_path / name, master((300, kw)), "Master.dss") for name, kw in (("east", 900), ("west", 50))]
    with pytest.raises(tiepoint.FeederError, match=r"overlap: east and west both hold 2 branches .*Load\.at_a"):
        tiepoint.optimize(masters)
    with pytest.raises(tiepoint.InputError, match="given twice"):
        tiepoint.optimize([masters[0], masters[0]])
    ties = write(tmp_path, "name,bus1,bus2\ntie,east:b,WEST:a\n", "ties.csv")
    assert tiepoint.inspect(masters, ties=ties)["loops"] == 1


def test_a_shared_library_keeps_its_names_and_a_data_file_comes_along(tmp_path):
    write(tmp_path, "0.3\n0.5\n1\n0.8\n", "day.csv")
    write(tmp_path, "New LoadShape.day npts=4 interval=6 mult=(file=day.csv)\n", "library.dss")
    ending = f'Redirect "{tmp_path / "library.dss"}"\nBatchEdit Load..* daily=day\n'
    masters = pair(tmp_path, ending, ending)
    result = tiepoint.daily(masters, step="6h")
    expected = sum(day_losses_kw(path.read_text(), 4).sum() * 6 for path in masters)
    assert result.summary["baseline_loss_kwh"] == pytest.approx(expected, rel=1e-4)
    tiepoint.export(result, dss=tmp_path / "plan.dss")
    assert (tmp_path / "plan_feeder" / "area.dss").read_text().count('New "loadshape.') == 1


def test_an_added_file_is_no_second_master_and_uses_the_names_of_the_area(tmp_path):
    north, south = pair(tmp_path)
    with pytest.raises(tiepoint.FeederError, match="defines a circuit of its own"):
        tiepoint.optimize(north, add=south)
    with pytest.raises(tiepoint.FeederError, match="bus b, which in this area is written north:b or south:b"):
        tiepoint.optimize([north, south], add=write(tmp_path, load("b", 400).replace("at_b", "new"), "add.dss"))
    added = "New Load.new bus1={}b kv=12.47 kw=400\n"
    result = tiepoint.optimize([north, south], add=write(tmp_path, added.format("south:"), "add.dss"))
    expected = loss_kw(north.read_text()) + loss_kw(south.read_text() + added.format(""))
    assert result.summary["baseline_loss_kw"] == pytest.approx(expected, rel=1e-4)


def test_a_dead_section_behind_a_tie_stays_dead(tmp_path):
    masters = pair(tmp_path, line("dead", "far", "beyond", switch=False) + load("beyond", 500))
    result = tiepoint.optimize(masters)
    assert result.summary["baseline_load_kw"] == pytest.approx(3200, rel=1e-4)
    assert result.summary["open_switches"] == ["Line.north:mid"]


def test_a_far_bus_that_two_masters_supply_is_not_guessed(tmp_path):
    third = write(tmp_path, SOURCE + line("own", "s", "far") + load("far", 10) + BASES, "third.dss")
    found = tiepoint.inspect([*pair(tmp_path), third])
    assert found["ties_between"] == []
    assert said(found, "its far bus far has supply in south, third")


def test_a_step_that_one_master_cannot_solve_is_kept_for_the_others(tmp_path):
    collapses = DAY.format("1 1 40 1") + "BatchEdit Load..* vminpu=0.01 vlowpu=0.001\n"
    masters = pair(tmp_path, DAY.format("1 .5 .8 1"), collapses)
    masters[1].write_text(masters[1].read_text().replace("kw=200", "kw=2000"))
    result = tiepoint.daily(masters, step="6h", no_switching=True)
    assert said(result, "south does not converge in step 2")
    north_kwh = day_losses_kw(masters[0].read_text(), 4).sum() * 6
    assert result.table("feeders").baseline_loss_kwh[0] == pytest.approx(north_kwh, rel=1e-4)
