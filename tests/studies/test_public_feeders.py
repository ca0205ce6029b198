"""Feeders written by others. These are the quick ones, and scripts/benchmarks/public_feeders.py runs them all."""

import re

import pytest

import plain
import tiepoint
from browser import assert_opens_cleanly

IEEE123 = "feeders/ieee123/123Bus/IEEE123Switches.dss"
IEEE9500 = "feeders/ieee9500/Master-unbal-initial-config.dss"
CEMIG = "feeders/cemig-biiu05/BIIU05/BIIU05AnualA.dss"
IOWA = "feeders/iowa240-der/network.iowa240.dss"
TOPOLOGY_ONLY = {"ignore_limits": True, "no_der": True}


def assert_order_keeps_supply(result, folder):
    """Walks the order in a plain engine, operation by operation, between the steps of the exported script."""
    tiepoint.export(result, dss=folder / "walk.dss")
    preamble, *blocks = re.split(r"(?m)^! step \d+$", (folder / "walk.dss").read_text(encoding="utf-8"))
    order, branches, switches = (result.table(name) for name in ("switching_order", "branches", "switches"))
    solved = plain.circuit(
        f'Set DataPath="{folder}"\n' + preamble.replace("Compile", "Redirect") + "Set controlmode=off"
    )
    solved.Solution.SolveSnap()
    supplied, extra_loops = plain.live_load_phases(solved), 0
    assert len(order) and len(blocks) == result.steps
    for operation in order.itertuples():
        poles = branches.name[branches.switch == switches.name.tolist().index(operation.switch)]
        plain.send("".join(f"{operation.action} {pole} {end}\n" for pole in poles for end in (1, 2)))
        solved.Solution.SolveSnap()
        extra_loops += 1 if operation.action == "close" else -1
        assert extra_loops in (0, 1)
        assert plain.live_load_phases(solved) >= supplied, operation


@pytest.mark.parametrize(
    ("master", "study", "settings", "as_is", "at_most"),
    [
        ("benchmarks/bus33_day.dss", tiepoint.daily, {}, 1254.06, 1254.06 - 390),
        (IEEE123, tiepoint.optimize, {}, 95.98, 93.995),
        (IEEE9500, tiepoint.optimize, TOPOLOGY_ONLY, 454.2, 436.5),
        (CEMIG, tiepoint.daily, {"defaults": "0.3.0"}, 1099.9, 996),
    ],
    ids=["bus33 day", "ieee123", "ieee9500", "cemig"],
)
@pytest.mark.slow
def test_plan_order_and_report(master, study, settings, as_is, at_most, shared, referee, tmp_path):
    result = study(shared / master, **settings)
    key = "loss_kwh" if study is tiepoint.daily else "loss_kw"
    assert result.summary[f"baseline_{key}"] == pytest.approx(as_is, abs=0.05)
    assert result.summary[key] <= at_most
    referee(shared / master, result, tmp_path)
    assert_order_keeps_supply(result, tmp_path)
    tiepoint.report(result, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 15e6
    assert_opens_cleanly(tmp_path / "report.html")


@pytest.mark.parametrize(
    ("master", "settings", "as_is_kw", "at_most_kw"),
    [
        ("civanlar16/civanlar.dss", {}, 489.0, 488),
        ("ieee123/123Bus/IEEE123Master.dss", {}, 95.98, 93.995),
        ("iowa240-der/network.iowa240.dss", {}, 46.2, 46),
        ("real110-allclosed/real_system_anonymized.dss", {}, 762.0, 841.45),
        ("smartds-p35u/Master.dss", {}, 117.9, 117.9),
        ("epri-m1/Master_NoPV.dss", TOPOLOGY_ONLY, 190.70, 187.3),
        ("epri-j1-pv/Master_withPV.dss", {}, 335.6, 335),
    ],
)
@pytest.mark.slow
def test_snapshots(master, settings, as_is_kw, at_most_kw, shared, referee, tmp_path):
    result = tiepoint.optimize(shared / "feeders" / master, **settings)
    assert result.summary["baseline_loss_kw"] == pytest.approx(as_is_kw, abs=0.05)
    assert result.summary["loss_kw"] <= at_most_kw
    referee(shared / "feeders" / master, result, tmp_path)


@pytest.mark.parametrize("master", [IEEE123, IOWA])
@pytest.mark.slow
def test_days(master, shared, referee, tmp_path):
    result = tiepoint.daily(shared / master)
    assert result.summary["loss_kwh"] < 0.99 * result.summary["baseline_loss_kwh"]
    referee(shared / master, result, tmp_path)


@pytest.mark.slow
def test_a_feeder_that_needs_repair_exports_a_copy_that_runs(shared, tmp_path):
    result = tiepoint.optimize(shared / "feeders/ieee123-wrong-case/IEEE123Master_fixedVR.dss")
    tiepoint.export(result, dss=tmp_path / "plan.dss")
    solved = plain.circuit((tmp_path / "plan.dss").read_text())
    assert solved.Losses[0] / 1e3 == pytest.approx(result.summary["loss_kw"], rel=1e-5)


def test_ties_to_dummy_nodes_are_explained(shared):
    found = tiepoint.inspect(shared / "feeders/iowa240-dummynodes/Master.dss")
    assert found["loops"] == 0 and plain.said(found, "far end is not in the model")


def test_a_rejected_property_is_named(shared):
    with pytest.raises(tiepoint.FeederError, match=r"Generators\.dss, line 7.*Mode=7"):
        tiepoint.inspect(shared / "feeders/ieee9500-bad-property/Master-unbal-initial-config.dss")
