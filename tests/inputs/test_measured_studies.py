"""Measured profiles through whole studies, judged by plain OpenDSS running the exported script."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from dss import DSS

import tiepoint
from tiepoint._inputs.examples import resolve_feeder, typical_day_path

FEEDER = """
Clear
New Circuit.town bus1=grid basekv=69 pu=1.02
New Transformer.sub buses=[grid sub] conns=[delta wye] kvs=[69 12.47] kvas=[10000 10000] xhl=7 %noloadloss=0.1
New Line.main bus1=sub bus2=a r1=1.5 x1=1.2 r0=1.5 x0=1.2 length=1
New Transformer.reg buses=[a ar] kvs=[12.47 12.47] kvas=[10000 10000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60
New Line.s1 bus1=ar bus2=b switch=yes
New Line.long bus1=b bus2=c r1=3 x1=2 r0=3 x0=2 length=1
New Line.s2 bus1=c bus2=d switch=yes
New Line.short bus1=ar bus2=e r1=0.3 x1=0.3 r0=0.3 x0=0.3 length=1
New Line.tie bus1=e bus2=d switch=yes
New Load.shop bus1=b kv=12.47 kw=800 kvar=600 model=2
New Load.pump bus1=c kv=12.47 kw=200 kvar=150 status=fixed
New Load.homes bus1=d kv=12.47 kw=1000 kvar=750
New PVSystem.roof bus1=c kv=12.47 kva=2500 pmpp=2400 irradiance=0.9 %cutin=0 %cutout=0
Set VoltageBases=[69 12.47]
CalcVoltageBases
Open Line.tie 1
Set LoadMult=0.8
"""
AS_IS = {"no_switching": True, "no_der": True, "step": "3h"}
KW = np.array([900, 800, 1200, 1500, 1700, 2200, 2000, 1300.0])
SUN = np.array([0, 0, 0.2, 0.7, 0.8, 0.4, 0, 0])


@pytest.fixture
def feeder(tmp_path):
    (tmp_path / "town.dss").write_text(FEEDER)
    return tmp_path / "town.dss"


def frame(columns):
    steps = len(next(iter(columns.values())))
    return pd.DataFrame(columns, index=pd.date_range("2024-07-16", periods=steps, freq="3h"))


def metered(result, folder):
    """What plain OpenDSS gives in each step of the exported script."""
    tiepoint.export(result, dss=folder / "plan.dss")
    dss = DSS.NewContext()
    dss.AllowChangeDir = False
    circuit, rows = dss.ActiveCircuit, []

    def power(*names):
        return sum(complex(*circuit.CktElements(name).TotalPowers[:2]) for name in names)

    opening, *steps = re.split(r"(?m)^! step \d+.*$", (folder / "plan.dss").read_text())
    dss.Text.Commands(opening)
    for step in steps:
        dss.Text.Commands(step)
        head = -power("Vsource.source")
        rows.append(
            {
                "head (kW)": head.real,
                "head (kVA)": abs(head),
                "head (A)": circuit.CktElements("Line.main").CurrentsMagAng[0],
                "load (kW)": power("Load.shop", "Load.pump", "Load.homes").real,
                "pv (kW)": -power("PVSystem.roof").real,
                "homes (kW)": power("Load.homes").real,
            }
        )
    return pd.DataFrame(rows)


def told(result):
    return "\n".join(result.summary["notices"])


@pytest.mark.parametrize(
    "columns",
    [
        {"head (kW)": KW - 2400 * SUN, "pv": SUN},
        {"head (kVA)": KW, "pv": SUN / 4},
        {"load (kW)": KW, "pv (kW)": 2000 * SUN, "homes (kW)": KW / 3},
    ],
)
def test_opendss_gives_what_was_measured(feeder, tmp_path, columns):
    result = tiepoint.daily(feeder, profile=frame(columns), **AS_IS)
    solved = metered(result, tmp_path)
    for heading in columns.keys() - {"pv"}:
        assert solved[heading].tolist() == pytest.approx(columns[heading], rel=3e-3, abs=0.3)
    assert f"peaks at {solved['load (kW)'].max():,.1f} kW" in told(result)
    assert "misses" not in told(result)


def test_amps_are_those_of_the_primary_not_of_the_grid(feeder, tmp_path):
    result = tiepoint.daily(feeder, profile=frame({"head (A)": KW / 20, "pv": 0 * SUN}), **AS_IS)
    assert metered(result, tmp_path)["head (A)"].tolist() == pytest.approx(KW / 20, rel=3e-3)
    result = tiepoint.daily(feeder, profile=frame({"load (A)": KW / 20}), **AS_IS)
    assert metered(result, tmp_path)["load (kW)"].tolist() == pytest.approx(3**0.5 * 12.47 * 0.8 * KW / 20, rel=3e-3)


def test_days_in_a_row_with_finer_steps(feeder, tmp_path):
    head_kw = np.concatenate([KW, 0.7 * KW, 1.1 * KW, KW])
    settings = AS_IS | {"step": "90min", "day": 2, "days": 3}
    result = tiepoint.daily(feeder, profile=frame({"P": head_kw / 1000}), column={"head": "P (MW)"}, **settings)
    assert metered(result, tmp_path)["head (kW)"].tolist() == pytest.approx(np.repeat(head_kw[8:], 2), rel=3e-3)
    assert re.findall(r"peaks at .* \((day \d)", told(result)) == ["day 3"]


def test_growth_and_added_elements_come_on_top_of_the_measurement(feeder, tmp_path):
    (tmp_path / "new.dss").write_text("New Generator.planned bus1=e kv=12.47 kw=400 pf=1")
    settings = AS_IS | {"profile": frame({"head (kW)": KW, "pv": SUN / 4})}
    measured, grown, added = (
        metered(tiepoint.daily(feeder, **settings, **more), tmp_path)
        for more in ({}, {"load_mult": 1.2}, {"add": tmp_path / "new.dss"})
    )
    assert grown["homes (kW)"].tolist() == pytest.approx(1.2 * measured["homes (kW)"], rel=0.02)
    assert added["homes (kW)"].tolist() == pytest.approx(measured["homes (kW)"], rel=1e-3)
    assert added["head (kW)"].tolist() == pytest.approx(KW - 400, rel=0.03)


def test_a_step_that_cannot_be_matched_is_named(feeder):
    result = tiepoint.daily(feeder, profile=frame({"head (kW)": [0, *KW[1:]], "pv": SUN}), **AS_IS)
    assert re.search(r"misses the measured head .* 1 step: step 0 .* 2\d\d\.\d kW for 0\.0", told(result))
    assert "dropout" in told(result)


@pytest.mark.parametrize(
    ("heading", "values", "cause"),
    [("head (MW)", KW, "Check the unit"), ("load (kW)", KW / 1000, "Check the unit"), ("head (kW)", -KW, "the sign")],
)
def test_a_measurement_that_does_not_fit_the_feeder(feeder, heading, values, cause):
    with pytest.raises(tiepoint.InputError, match=cause):
        tiepoint.daily(feeder, profile=frame({heading: values}), **AS_IS)


def test_a_frame_is_stored_with_its_result(feeder, tmp_path):
    series = frame({"F1.MW": KW / 1000}).tz_localize("Europe/Rome")["F1.MW"]
    settings = {"profile": series, "column": "head=F1.MW", "step": "3h", "switches": ["S2", "Line.tie"]}
    result = tiepoint.daily(feeder, output=tmp_path / "day.h5", **settings)
    again = tiepoint.replay(feeder, tmp_path / "day.h5")
    for key in ("baseline_loss_kwh", "loss_kwh"):
        assert again.summary[key] == pytest.approx(result.summary[key], rel=1e-4)
    other = tiepoint.daily(feeder, **settings | {"profile": 1.01 * series})
    assert other.provenance["fingerprint"] != result.provenance["fingerprint"]


def test_a_list_of_switches(feeder):
    assert tiepoint.optimize("example:ieee33", switches={"b7", "Line.B33"}).summary["switch_operations"] == 2
    assert tiepoint.inspect(feeder, switches=pd.Series(["s2", "tie"]))["switches"] == 2
    with pytest.raises(tiepoint.InputError, match=r"no line 'tei'\. Did you mean Line\.tie"):
        tiepoint.inspect(feeder, switches=["s2", "tei"])
    with pytest.raises(tiepoint.InputError, match="one or more"):
        tiepoint.Options(switches=[])


def test_column_needs_a_profile(feeder):
    with pytest.raises(tiepoint.InputError, match="Give --profile"):
        tiepoint.daily(feeder, column="head=P")


SCADA = typical_day_path().with_name("ieee33-scada.csv")


def scada_kw():
    return 1000 * pd.read_csv(SCADA, skiprows=1, na_values="I/O Timeout")["SUB1.FDR33.MW"].interpolate().to_numpy()[:96]


def test_the_referee_confirms_the_bundled_export(referee, tmp_path):
    feeder, settings = resolve_feeder("example:ieee33"), {"profile": SCADA, "column": "head=SUB1.FDR33.MW"}
    as_is = referee(feeder, tiepoint.daily(feeder, no_switching=True, step="15min", **settings), tmp_path)
    assert as_is["source_kw"] == pytest.approx(scada_kw(), rel=3e-3)
    plan = referee(feeder, tiepoint.daily(feeder, **settings), tmp_path)
    assert plan["load_kwh"] == pytest.approx(as_is["load_kwh"], rel=1e-3)
    assert plan["source_kwh"] < as_is["source_kwh"]


@pytest.mark.slow
def test_in_a_batch_plan(tmp_path):
    (tmp_path / "plan.toml").write_text(
        "[defaults]\nfeeder = 'example:ieee33'\nprofile = 'example:ieee33-scada'\nno_switching = true\nstep = '6h'\n"
        "[[study]]\nname = 'power'\ncolumn = ['head=SUB1.FDR33.MW']\n"
        "[[study]]\nname = 'current'\ncolumn = { head = 'SUB1.FDR33.AMPS' }\n"
    )
    command = [sys.executable, "-m", "tiepoint", "batch", "plan.toml", "-o", "out", "--workers", "1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    for name in ("power", "current"):
        summary = tiepoint.open_result(tmp_path / "out" / f"{name}.h5").summary
        drawn_kwh = summary["baseline_load_kwh"] + summary["baseline_loss_kwh"]
        assert drawn_kwh == pytest.approx(scada_kw().sum() / 4, rel=3e-3)
