"""Masters that end in another mode, solve a year, need a newer engine, or are too large."""

import re

import pytest

import plain
import tiepoint
from plain import BASES, SOURCE, line, load, ring, said, write
from tiepoint._opendss.staging import drop_unused, stage, staged
from tiepoint._opendss.staging.size import least_nodes

DAY = "New LoadShape.d npts=4 interval=6 mult=[0.4 0.7 1 0.6]\nBatchEdit Load..* daily=d\n"
DER = "New Generator.g bus1=b kv=12.47 kw=100\nNew Capacitor.c bus1=c kv=12.47 kvar=100\n"


@pytest.mark.parametrize(
    "ending",
    [
        "Solve mode=harmonics",
        "Set harmonics=[5]\nSet mode=harmonicT\nSolve number=1",
        "Solve mode=faultstudy",
        "Solve mode=dynamics number=5",
        "Solve mode=direct",
        "Solve mode=peakday",
        "Solve mode=m1 number=3",
        "Set frequency=180\nSolve",
    ],
)
@pytest.mark.slow
def test_a_master_that_ends_in_another_mode(ending, referee, tmp_path):
    text = ring(DAY + DER) + "Solve\n"
    feeder = write(tmp_path, f"{text}{ending}\n")
    assert tiepoint.optimize(feeder).summary["baseline_loss_kw"] == pytest.approx(plain.loss_kw(text), rel=1e-5)
    result = tiepoint.daily(feeder, step="6h")
    assert result.frame("loss_kw", "baseline").loss_kw.to_numpy() == pytest.approx(
        plain.day_losses_kw(text, 4), rel=1e-5
    )
    assert not result.frame("closed")["Line.bc"].any()
    assert not said(result, "base frequency") and not said(result, "ControlMode")


YEAR_MODEL = ring(
    DAY
    + "New Transformer.reg buses=[c r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01\n"
    + "New RegControl.reg transformer=reg winding=2 vreg=123 band=5 ptratio=60\n"
    + "New LoadShape.rise npts=2 interval=0 hour=[0 200] mult=[0 5]\n"
    + load("r", 400, "daily=d yearly=rise")
    + "New Storage.b bus1=a kv=12.47 kwrated=10 kwhrated=9000 state=discharging\n"
)


@pytest.mark.parametrize(
    "ending",
    [
        "Solve mode=yearly number=200 ! a week",
        "Set mode=yearly\nSet number=200\nSolve",
        "Set mode=y number=200\nRedirect run.dss",
    ],
)
def test_a_long_run_is_made_once_and_its_end_state_is_kept(ending, referee, tmp_path):
    write(tmp_path, "Solve\n", "run.dss")
    feeder = write(tmp_path, f"{YEAR_MODEL}{ending}\nSet mode=daily\n")
    (tmp_path / "copy").mkdir()
    copy = stage(feeder, tmp_path / "copy")
    assert plain.circuit(f'Redirect "{copy.short_master}"').NumNodes
    assert float(plain.get("Storage.b.kWhStored")) > 8980
    expected = plain.day_losses_kw(f'Redirect "{feeder}"', 4)
    result = tiepoint.daily(feeder, step="6h", no_der=True)
    assert result.frame("loss_kw", "baseline").loss_kw.to_numpy() == pytest.approx(expected, rel=1e-5)
    assert result.frame("stored_kwh", "baseline").iloc[-1, 0] == pytest.approx(float(plain.get("Storage.b.kWhStored")))
    assert said(result, "long time series once")


def test_only_one_load_runs_the_long_series(tmp_path, monkeypatch):
    from tiepoint._opendss.model import Model

    loads, load_in = [], Model._load
    monkeypatch.setattr(Model, "_load", lambda *given, in_full=False: (loads.append(in_full), load_in(*given, in_full)))
    tiepoint.daily(write(tmp_path, YEAR_MODEL + "Solve mode=yearly number=200\n"), step="6h", days=2)
    assert loads.count(True) == 1 < loads.count(False)


@pytest.mark.parametrize(
    "ending", ["Solve mode=daily", "Set mode=yearly\nSet mode=snap\nSolve", "Solve mode=yearly number=1"]
)
def test_a_short_run_needs_no_second_copy(ending, tmp_path):
    (tmp_path / "copy").mkdir()
    assert stage(write(tmp_path, ring() + ending), tmp_path / "copy").short_master is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("New WindGen.w bus1=a", "Only newer OpenDSS has WindGen.*Generator"),
        ("Edit Line.sa EpsRMedium=1", "Only newer OpenDSS.*LineCode"),
        ("Set NCIMQGain=1", "Only newer OpenDSS.*Remove it"),
        ("Frobnicate", "may need a newer OpenDSS"),
    ],
)
def test_newer_syntax_is_explained(text, words, tmp_path):
    with pytest.raises(tiepoint.FeederError, match=f"line 10: .*{words}"):
        tiepoint.inspect(write(tmp_path, ring(text + "\n")))


MIXED = """New Linecode.one nphases=1 r1=1 x1=1
New Line.a bus1=sourcebus bus2=A ! bus2=no
New Line.b bus1=a.2 bus2=b.2 linecode=one
New "Line.c" bus1=a
~ bus2=c phases=2
New Line.d bus1=a.1.0 bus2=d.1.0 phases=2
New Line.e bus1=a bus2=e linecode=one
New Line.f bus1=a bus2=f enabled=no
"""


def test_nodes_are_counted_from_the_text_as_the_engine_counts_them():
    assert least_nodes([MIXED.encode()]) == plain.circuit(f"New Circuit.c\n{MIXED}MakeBusList").NumNodes == 11


def test_a_feeder_past_the_node_limit_never_reaches_the_engine(tmp_path, monkeypatch):
    monkeypatch.setattr(staged, "MAX_NODES", 100)
    chain = "".join(line(f"l{k}", f"b{k}", f"b{k + 1}") for k in range(40))
    with pytest.raises(tiepoint.FeederError, match="123 nodes or more; the limit is 100"):
        tiepoint.inspect(write(tmp_path, SOURCE + chain + "Not a command\n" + BASES))


def test_a_library_loses_only_the_codes_that_nothing_names(tmp_path):
    library = "".join(f"New LineCode.c{k} r1={1 + k / 100},x1=1 r0=1 x0=1 units=none\n" for k in range(600))
    library += "New LineCode.split r1=9\n~ x1=2\nNew LineCode.copy like=C7\nNew LoadShape.default npts=1 mult=[2]\n"
    uses = "New Line.p b x C100\nEdit Line.sa linec='c200'\nEdit Line.ab linecode=copy\n" + load("x", 200)
    added = write(tmp_path, "Edit Line.bc linecode=c300\n", "added.dss")
    feeder = write(tmp_path, text := ring(library + uses))
    summary = tiepoint.optimize(feeder, add=[added]).summary
    assert summary["baseline_loss_kw"] == pytest.approx(plain.loss_kw(text + added.read_text()))
    feeder.write_text(text, newline="\n")  # as in the copies that it works on, on Windows too
    drop_unused([feeder, added])
    left = feeder.read_text()
    kept = set(re.findall(r"(?:LineCode|LoadShape)\.(\w+)", left))
    assert kept - {"c0", "c1"} == {"c7", "c100", "c200", "c300", "split", "copy", "default"}  # those two are properties
    assert left.count("\n") == text.count("\n")
