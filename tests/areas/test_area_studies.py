"""An area in every command, and the figures of each feeder."""

import json
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import epri
import tiepoint
from areas import master, pair
from plain import BASES, SOURCE, circuit, line, load, loss_kw, write

EXAMPLE = ["example:north", "example:south"]
MOVED = master((100, 200), line("spur", "a", "far", 0.1) + line("tie", "far", "x", 0.1) + load("x", 900), ohms=0.5)
LEFT = SOURCE + line("head", "s", "a") + load("a", 2000) + BASES


def run(*words, cwd):
    done = subprocess.run([sys.executable, "-m", "tiepoint", *map(str, words)], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def amps(text, name):
    solved = circuit(text + "\nSet tolerance=1e-8\nSolve")
    solved.SetActiveElement(name)
    return solved.ActiveCktElement.CurrentsMagAng[0]


def test_a_plan_moves_load_and_gives_each_feeder_before_and_after(referee, tmp_path):
    masters = pair(tmp_path)
    result = tiepoint.optimize(masters)
    assert result.summary["open_switches"] == ["Line.north:mid"]
    assert result.summary["feeder_of"]["Line.tie"] == "north / south"
    feeders = result.table("feeders").set_index("feeder")
    assert feeders.index.tolist() == ["north", "south"]
    assert (feeders.baseline_customers.tolist(), feeders.customers.tolist()) == ([2, 2], [1, 3])
    for prefix, texts in (("baseline_", [path.read_text() for path in masters]), ("", [LEFT, MOVED])):
        head_amps = np.array([amps(text, "Line.head") for text in texts])
        assert feeders[f"{prefix}loss_kw"].tolist() == pytest.approx(list(map(loss_kw, texts)), rel=1e-4)
        assert feeders[f"{prefix}peak_amps"].tolist() == pytest.approx(head_amps, rel=1e-4)
        assert feeders[f"{prefix}loading_pct"].tolist() == pytest.approx(head_amps / 4, rel=1e-4)
    assert result.table("switching_order").feeder.tolist() == ["north / south", "north"]
    assert result.table("buses").set_index("name").feeder[["far", "north:a"]].tolist() == ["south", "north"]
    referee(tmp_path / "exported_feeder" / "area.dss", result, tmp_path)


SUBSTATION = (
    "Clear\nNew Circuit.sub bus1=grid basekv=69\n"
    "New Transformer.sub buses=[grid low] conns=[delta wye] kvs=[69 12.47] kvas=[9000 9000]\n"
    + line("main", "low", "bar", 0.01)
    + "".join(line(*ends.split()) for ends in ("x bar a", "ab a b", "y bar c", "tie c b"))
    + "".join(load(bus, kw) for bus, kw in (("a", 1500), ("b", 600), ("c", 100)))
    + "Set VoltageBases=[69 12.47]\nCalcVoltageBases\nOpen Line.tie 1\n"
)


@pytest.mark.parametrize(
    ("meters", "names"),
    [
        ("", ["x", "y"]),
        ("New EnergyMeter.all Transformer.sub\n", ["x", "y"]),
        ("New EnergyMeter.east Line.x\n", ["east", "y"]),
        ("".join(f"New EnergyMeter.m_{name} Line.{name}\n" for name in ("main", "x", "y", "ab")), ["m_x", "m_y"]),
    ],
)
def test_the_feeders_of_one_master_are_found_by_meters_or_heads(meters, names, tmp_path):
    feeders = tiepoint.optimize(write(tmp_path, SUBSTATION + meters)).table("feeders")
    assert feeders.feeder.tolist() == names
    assert (feeders.baseline_customers.tolist(), feeders.customers.tolist()) == ([2, 1], [1, 2])
    solved = circuit(SUBSTATION + "Close Line.tie 1\nOpen Line.ab 1\nSet tolerance=1e-8\nSolve")
    lost = {each.Name: solved.ActiveCktElement.Losses[0] / 1e3 for each in solved.Lines}
    assert feeders.loss_kw.tolist() == pytest.approx([lost["x"], lost["y"] + lost["tie"]], rel=1e-3)


@pytest.mark.parametrize(("pattern", "moves"), [("mid", 0), ("north:m*", 0), ("north:tie", 0), ("south:*", 2)])
def test_an_option_names_a_switch_as_its_master_does(pattern, moves, tmp_path):
    result = tiepoint.optimize(pair(tmp_path), lock=[pattern, "head"], switches="flagged")
    assert result.summary["switch_operations"] == moves


@pytest.mark.parametrize("whole", [False, True])
def test_each_feeder_follows_a_measured_head_of_its_own(whole, tmp_path):
    feeder, (first, second) = (write(tmp_path, SUBSTATION), "xy") if whole else (pair(tmp_path), ("north", "south"))
    measured = {"hour": [0, 6, 12, 18], f"head_{first} (kW)": [900, 1500, 2100, 1200], "F2.amps": [9, 5, 7, 12]}
    column = f"head:{second}=F2.amps (A)"
    result = tiepoint.daily(feeder, profile=pd.DataFrame(measured), column=column, step="6h", no_switching=True)
    rated = result.table("branches").set_index("name").normal_amps
    heads = result.table("feeders")["head"]
    head_amps = result.frame("loading_pct", "baseline")[heads] * rated[heads] / 100
    assert head_amps[heads[1]].tolist() == pytest.approx(measured["F2.amps"], rel=3e-3)
    if whole:  # the loads draw a third as many kvar as kW
        head_kw = 3**0.5 * 12.47 * result.frame("voltage_pu", "baseline")["bar.1"] * head_amps[heads[0]] * 0.9**0.5
    else:
        head_kw = result.frame("source_kw", "baseline")["Vsource.north:source"]
    assert head_kw.tolist() == pytest.approx(measured[f"head_{first} (kW)"], rel=1e-2 if whole else 3e-3)


def test_an_outage_is_restored_from_the_neighbour(tmp_path):
    masters = pair(tmp_path)
    area, alone = (tiepoint.contingency(feeder).table("contingencies") for feeder in (masters, masters[0]))
    assert alone.set_index("element").unsupplied_kw["Line.mid"] == pytest.approx(900, rel=1e-3)
    row = area.set_index("element").loc["Line.north:mid"]
    assert (row.unsupplied_kw, row.feeder) == (0, "north")
    restored = tiepoint.optimize(masters, outage="north:head")
    assert restored.table("feeders").customers.tolist() == [0, 4]


def test_inspect_says_which_of_many_masters_form_areas(tmp_path):
    north, south = pair(tmp_path, line("out", "a", "elsewhere") + "Open Line.out 1\n")
    lone = write(tmp_path, master((5, 5), ohms=3), "lone.dss")
    found = tiepoint.inspect([lone, north, south])
    assert found["areas"] == [["north", "south"], ["lone"]]
    assert [[tie["name"] for tie in found[key]] for key in ("ties_between", "ties_outside")] == [
        ["Line.tie"],
        ["Line.out"],
    ]
    assert found["loops"] == 1
    fleet = tiepoint.inspect([lone, north, south, write(tmp_path, lone.read_text(), "copy.dss")])
    assert fleet["areas"] == [["north", "south"], ["lone"], ["copy"]]
    assert "overlap: lone and copy" in fleet["notices"][0]


@pytest.mark.slow
def test_the_commands_take_an_area_and_its_result_stands_for_it(tmp_path):
    printed = run("daily", *EXAMPLE, "--step", "6h", cwd=tmp_path)
    assert "close Line.tie1 (north / south)" in printed
    result = tiepoint.open_result(tmp_path / "north+south.h5")
    replayed = json.loads(run("replay", *EXAMPLE, result.path, "--json", cwd=tmp_path))
    for summary in (replayed, tiepoint.replay(result, result).summary):
        assert summary["loss_kwh"] == pytest.approx(result.summary["loss_kwh"], rel=1e-5)
    tiepoint.report(result, tmp_path / "page.html")
    tiepoint.report(result, tmp_path / "sheet.html", sheet=True)
    page, sheet = ((tmp_path / name).read_text(encoding="utf-8") for name in ("page.html", "sheet.html"))
    assert '<section id="feeders">' in page and "example:north example:south" in page
    assert "Feeder north /" in sheet.replace("<wbr>", "")


@pytest.mark.slow
def test_a_batch_runs_an_area_and_sees_a_change_in_its_second_master(tmp_path):
    _, south = pair(tmp_path)
    plan = write(tmp_path, '[defaults]\nstep = "12h"\n[[study]]\narea = ["north.dss", "s*.dss"]\n', "plan.toml")

    def row():
        tiepoint.batch(plan, output=tmp_path / "out", workers=1)
        return pd.read_csv(tmp_path / "out" / "summary.csv").iloc[0]

    first = row()
    assert (first["name"], first.switch_operations) == ("north-south", 2)
    south.write_text(south.read_text() + "Edit Load.at_b kw=400\n")
    assert row().baseline_loss_kwh > first.baseline_loss_kwh


@pytest.mark.skipif(not find_spec("py_dss_interface"), reason="needs py-dss-interface")
def test_the_exported_area_runs_in_epris_engine_too(tmp_path):
    result = tiepoint.daily(pair(tmp_path, "Set LoadMult=0.8\n"), step="12h")
    tiepoint.export(result, dss=tmp_path / "plan.dss")
    assert epri.losses_kw(tmp_path / "plan.dss") == pytest.approx(result.frame("loss_kw").loss_kw.tolist(), rel=1e-3)
