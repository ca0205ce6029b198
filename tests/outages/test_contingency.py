import csv
import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import plain
import tiepoint
from browser import chromium
from plain import BASES, RING_LOADS, SOURCE, line, load, ring, write
from tiepoint._cli.main import main


@pytest.mark.slow
def test_bus33_is_restored_in_the_fewest_operations(shared):
    table = tiepoint.contingency("example:ieee33", v_min=0.90).table("contingencies").set_index("element")
    rows = csv.reader((shared / "benchmarks" / "bus33_restoration.csv").read_text(encoding="utf-8").splitlines()[1:])
    fewest = {name: int(count) if count else None for name, count in rows}
    assert {name: None if row.unsupplied_kw else row.operations for name, row in table.iterrows()} == fewest
    assert (table.v_min_pu >= 0.90).all()
    assert table.unsupplied_kw.is_monotonic_decreasing and table.unsupplied_kw["Line.b1"] == 3715


def random_feeder(seed):
    """Each line's ends and ohms, of which the last two are ties; and each bus's kW. Bus 0 is the source."""
    rng = np.random.default_rng(seed)
    ends = [(int(rng.integers(max(k - 3, 0), k)), k) for k in range(1, 8)]
    while len(ends) < 9:
        ends += {tuple(sorted(rng.choice(8, 2, replace=False).tolist()))} - set(ends)
    ohms = [*rng.uniform(0.4, 1.2, 7).round(2), *rng.uniform(2, 7, 2).round(2)]
    return ends, ohms, [0, *rng.integers(200, 900, 7).tolist()]


def fed_buses(ends, closed):
    """None if a loop is closed."""
    fed = {0}
    for _ in ends:
        fed |= {bus for pair, on in zip(ends, closed, strict=True) if on and fed & set(pair) for bus in pair}
    return fed if sum(on and a in fed for (a, _), on in zip(ends, closed, strict=True)) < len(fed) else None


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_restored_load_and_operations_equal_brute_force(tmp_path, seed):
    ends, ohms, kw = random_feeder(seed)
    names = ["s", *(f"n{k}" for k in range(1, 8))]
    text = SOURCE + "".join(line(f"l{k}", names[a], names[b], ohms[k]) for k, (a, b) in enumerate(ends))
    text += "".join(load(names[k], kw[k]) for k in range(1, 8)) + BASES + "Open Line.l7 1\nOpen Line.l8 1\n"
    circuit, as_is, lowest = plain.circuit(text + "Set tolerance=1e-8 maxiterations=200"), (1,) * 7 + (0, 0), {}
    for closed in product((0, 1), repeat=9):
        if fed := fed_buses(ends, closed):
            plain.send("\n".join(f"{'Close' if on else 'Open'} Line.l{k} 1" for k, on in enumerate(closed)) + "\nSolve")
            pu = circuit.AllBusVmagPu
            lowest[closed] = fed, pu[pu > 0.1].min() * circuit.Solution.Converged
    v_min = float(lowest[as_is][1]) - 0.015
    table = tiepoint.contingency(write(tmp_path, text), v_min=v_min).table("contingencies").set_index("element")
    assert len(table) == 7
    for out in range(7):
        isolated = tuple(on and k != out for k, on in enumerate(as_is))
        best = min(
            (sum(kw) - sum(kw[bus] for bus in fed), sum(a != b for a, b in zip(closed, isolated, strict=True)))
            for closed, (fed, pu) in lowest.items()
            if not closed[out] and pu >= v_min and fed >= lowest[isolated][0]
        )
        row = table.loc[f"Line.l{out}"]
        assert (round(row.unsupplied_kw), row.operations) == best


def test_it_is_compared_with_a_stored_plan(tmp_path):
    """With no operation allowed, each outage leaves dark just what its line carried."""
    text = SOURCE + line("sa", "s", "a") + line("ab", "a", "b") + line("bc", "b", "c") + line("tie", "s", "c")
    feeder = write(tmp_path, text + load("a", 300) + load("b", 300) + load("c", 1200) + BASES + "Open Line.tie 1")
    plan = tiepoint.optimize(feeder)
    assert plan.summary["open_switches"] == ["Line.bc"]
    result = tiepoint.contingency(plan, max_operations=0)
    table = result.table("contingencies").set_index("element")
    assert table.unsupplied_kw.to_dict() == {"Line.tie": 1200, "Line.sa": 600, "Line.ab": 300, "Line.bc": 0}
    assert table.as_is_unsupplied_kw.to_dict() == {"Line.tie": 0, "Line.sa": 1800, "Line.ab": 1500, "Line.bc": 1200}
    assert result.summary["outages_worse"] == ["Line.tie"]
    assert result.summary["outages_better"] == ["Line.sa", "Line.ab", "Line.bc"]


def test_an_outage_that_the_plan_puts_outside_the_limits_is_worse(tmp_path):
    """The plan hangs c on a, whose second feed is too weak for both. Nobody loses supply when the first one goes."""
    text = SOURCE + line("sa", "s", "a", 0.1) + line("weak", "s", "a", 12) + line("sc", "s", "c", 5)
    text += line("ac", "a", "c", 0.1) + load("a", 300) + load("c", 1200) + BASES + "Open Line.ac 1"
    feeder = write(tmp_path, text)
    plan = tiepoint.optimize(feeder, keep_loops=True)
    assert plan.summary["open_switches"] == ["Line.sc"]
    row = tiepoint.contingency(plan, max_operations=0).table("contingencies").set_index("element").loc["Line.sa"]
    assert (row.unsupplied_kw, row.as_is_unsupplied_kw, row.v_min_pu < 0.9, row.change) == (0, 0, True, "worse")


def test_its_states_before_the_outages_do_not_pass_for_a_restoration(tmp_path):
    result = tiepoint.contingency(feeder := write(tmp_path, ring()), hour="snapshot", profile="example:typical-day")
    assert plain.said(result, "--profile does nothing")
    with pytest.raises(tiepoint.InputError, match="script, run it with --outage"):
        tiepoint.export(result, dss=tmp_path / "plan.dss")
    with pytest.raises(tiepoint.InputError, match="replay, run it with --outage"):
        tiepoint.replay(feeder, result)


SHAPED = ring(line("cd", "c", "d") + load("d", 100)) + "New Loadshape.day npts=4 interval=6 mult=[.2 .9 .5 .3]\n"
SHAPED += "BatchEdit Load..* daily=day\n"


@pytest.mark.parametrize(("hour", "kw"), [(None, 90), ("13:30", 50), (0, 20), ("snapshot", 100)])
def test_outages_strike_at_the_peak_or_a_chosen_hour(tmp_path, hour, kw):
    summary = tiepoint.contingency(write(tmp_path, SHAPED), hour=hour, step="6h").summary
    assert (summary["worst_outage"], summary["unsupplied_kw"]) == ("Line.cd", kw)


def test_sections_with_no_way_back_take_one_solve_each(tmp_path):
    text = SOURCE + "".join(line(f"l{k}", f"n{k - 1}" if k else "s", f"n{k}") + load(f"n{k}", 50) for k in range(12))
    summary = tiepoint.contingency(write(tmp_path, text + BASES)).summary
    assert summary["contingencies"] == 12 and summary["engine_solves"] <= 12 + 3


def test_the_command_stores_reports_and_exports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    feeder = write(tmp_path, ring(line("cd", "c", "d") + line("<b>x", "d", "e", switch=False) + load("e", 75)))
    done = CliRunner().invoke(main, ["contingency", str(feeder)])
    assert done.exit_code == 0 and "Line.<b>x" in done.stdout and "optimal" not in done.stdout
    done = CliRunner().invoke(main, ["contingency", str(feeder), "--json", "--v-min", "0.99", "-o", "tight.h5"])
    assert (done.exit_code, json.loads(done.stdout)["feasible"]) == (3, False)
    tiepoint.export("feeder-contingency.h5", csv="tables")
    assert "Load.at_e" in (tmp_path / "tables" / "contingency_unsupplied.csv").read_text(encoding="utf-8")
    tiepoint.report("feeder-contingency.h5", "page.html")
    with chromium() as browser:
        page = browser.new_page()
        page.goto((tmp_path / "page.html").as_uri())
        assert page.inner_text("h1") == "2 of 5 outages leave load without supply"
        titles = page.eval_on_selector_all("#outage-map a title", "all => all.map(a => a.textContent.trim())")
        assert "Line.<b>x: 75.0 kW and 1 customer stay dark." in titles and len(titles) == 5
        assert "Line.<b>x" in page.inner_text("#ranking")


@pytest.mark.slow
def test_a_batch_runs_sweeps_and_ranks_no_lost_load_as_a_saving(tmp_path):
    pytest.importorskip("distributed")
    write(tmp_path, ring(line("cd", "c", "d") + load("d", 900)))
    studies = {"plain": "", "cut": 'outage = "cd"', "sweep": 'command = "contingency"'}
    tables = "".join(f'[[study]]\nname = "{name}"\n{more}\n' for name, more in studies.items())
    plan = write(tmp_path, f'[defaults]\nfeeder = "feeder.dss"\nstep = "12h"\n{tables}', "plan.toml")
    summary = tiepoint.batch(plan, output=tmp_path / "out", workers=1).set_index("name")
    assert summary["rank"].dropna().to_dict() == {"plain": 1} and summary.saving_kwh.count() == 1
    assert set(summary.status) == {"done"}
    assert tiepoint.open_result(tmp_path / "out" / "sweep.h5").summary["worst_outage"] == "Line.cd"
    assert "outage-map" in (tmp_path / "out" / "reports" / "sweep.html").read_text(encoding="utf-8")
    again = CliRunner().invoke(main, ["batch", str(plan), "-o", str(tmp_path / "out"), "--workers", "1"]).stdout
    assert "Studies: 3 unchanged." in again and "<NA>" not in again


FUSED = Path(__file__).parents[1] / "data" / "cases" / "outages" / "fused-spur.dss"


def test_protection_bounds_the_sections_as_it_does_in_one_outage():
    more = {"add": FUSED.with_name("more-protection.dss")}
    table = tiepoint.contingency(FUSED, **more).table("contingencies").set_index("element")
    by_hand = {"Line.spur": 100, "Transformer.pole": 7, "Line.h3": 300, "Line.h2a": 0, "Line.rec": 807}
    assert table.unsupplied_kw[list(by_hand)].to_dict() == pytest.approx(by_hand, abs=0.01)
    assert table.isolating["Line.rec"] == "Line.rec, Line.sw2"  # the fuses of the dead spurs stay in
    for element in by_hand:
        alone = tiepoint.optimize(FUSED, outage=element, shed=True, **more).summary
        assert alone["unsupplied_kw"] == by_hand[element]
        assert set(alone["isolating_switches"]) == set(table.isolating[element].split(", "))


def test_the_headline_is_the_worst_section_and_the_source_is_given_apart(tmp_path):
    result = tiepoint.contingency(FUSED)
    summary = result.summary
    assert (summary["worst_outage"], summary["unsupplied_kw"]) == ("Line.h2", pytest.approx(800, abs=0.01))
    assert (summary["worst_source_outage"], round(summary["source_unsupplied_kw"])) == ("Vsource.source", 2500)
    assert tiepoint.contingency(FUSED, defaults="0.2.0").summary["worst_outage"] == "Vsource.source"
    told = CliRunner().invoke(main, ["contingency", str(FUSED), "-o", str(tmp_path / "out.h5")]).stdout
    assert "worst section is that of Line.h2" in told and "The loss of Vsource.source leaves 2,500.0 kW" in told
    tiepoint.report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.index("Worst section") < page.index("Line.h2, 2 customers") < page.index("Loss of a source")


def test_a_load_with_no_customers_is_not_called_restored(tmp_path):
    feeder = write(tmp_path, ring(line("cd", "c", "d") + load("d", 5, "numcust=0")))
    summary = tiepoint.contingency(feeder).summary
    assert (summary["contingencies"] - summary["fully_restored"], summary["unsupplied_customers"]) == (1, 0)


def test_a_time_limit_ends_the_sweep_after_the_largest_outages(tmp_path, caplog):
    caplog.set_level("DEBUG", "tiepoint.progress")
    text = SOURCE + line("ab", "a", "b") + line("bc", "b", "c") + line("sa", "s", "a") + RING_LOADS + BASES
    result = tiepoint.contingency(write(tmp_path, text), time_limit=1e-6)
    assert result.table("contingencies").element.tolist() == ["Line.sa"] and result.summary["not_studied"] == 2
    assert plain.said(result, "THE SWEEP IS INCOMPLETE")
    progress = [(record.done, record.total) for record in caplog.records if getattr(record, "unit", "") == "outages"]
    assert progress[:2] == [(0, 3), (1, 3)]
