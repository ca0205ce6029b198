"""A study on a loaded feeder is a fresh run, whatever came before it."""

import gc
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import plain
import tiepoint
from plain import ring, write
from same_result import assert_same_result

CASES = Path(__file__).parents[1] / "data" / "cases"
DEVICES = """
New Capacitor.fixed bus1=b kv=12.47 kvar=300
New Transformer.reg buses=[c r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60 reversible=yes
New Load.far bus1=r kv=12.47 kw=400
New PVSystem.sun bus1=b kv=12.47 kva=500 pmpp=400
New Storage.bess bus1=a kv=12.47 kwrated=200 kwhrated=800 %stored=50
New Fuse.f monitoredobj=Line.sa ratedcurrent=900
"""
STUDIES = [
    ("optimize", {}),
    ("optimize", {"load_mult": 1.3, "capacitors": True, "taps": True}),
    ("optimize", {"lock": "bc", "fault_study": True}),
    ("optimize", {"outage": "Line.ab", "shed": True}),
    ("optimize", {"add": "more.dss"}),
    ("daily", {"step": "8h"}),
    ("daily", {"step": "12h", "days": 2, "no_der": True, "seasonal": True}),
    ("pareto", {"price": 0.1, "population": 4, "iterations": 2}),
    ("contingency", {}),
]


def engines():
    return {child.pid for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE}


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_studies_in_any_order_equal_fresh_runs(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    master = write(tmp_path, ring(DEVICES))
    write(tmp_path, "New Load.new bus1=a kv=12.47 kw=900\n", "more.dss")
    for k, (study, options) in enumerate(STUDIES):
        getattr(tiepoint, study)(master, output=f"fresh{k}.h5", **options)
    order = list(range(len(STUDIES))) * 2
    random.Random(seed).shuffle(order)
    with tiepoint.load(master) as feeder:
        for k in order:
            study, options = STUDIES[k]
            getattr(tiepoint, study)(feeder, output="loaded.h5", force=True, **options)
            assert_same_result("loaded.h5", f"fresh{k}.h5")
        assert tiepoint.inspect(feeder) == tiepoint.inspect(master)
        assert (
            tiepoint.replay(feeder, "fresh0.h5").summary["notices"]
            == tiepoint.replay(master, "fresh0.h5").summary["notices"]
        )


def test_an_area_equals_a_fresh_run(tmp_path):
    area = ["example:north", "example:south"]
    tiepoint.daily(area, step="8h", output=tmp_path / "fresh.h5")
    with tiepoint.load(area) as feeder:
        tiepoint.optimize(feeder, outage="Line.nsw4")
        tiepoint.daily(feeder, step="8h", output=tmp_path / "loaded.h5")
    assert_same_result(tmp_path / "loaded.h5", tmp_path / "fresh.h5")


def interrupt(_):
    raise KeyboardInterrupt


def kill_the_engines(search):
    for pid in engines():
        psutil.Process(pid).kill()
    search.score(search.random())


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"lock": "no_such_line"}, tiepoint.InputError),
        ({"add": "missing.dss"}, tiepoint.FeederError),
        ({"max_operations": 0, "outage": "Line.b7"}, tiepoint.InputError),
        ({"on_step": interrupt}, KeyboardInterrupt),
        ({"method": lambda search: 1 / 0}, ZeroDivisionError),
        ({"method": kill_the_engines}, tiepoint.EngineError),
    ],
)
def test_a_study_after_an_error_equals_a_fresh_run(options, error, tmp_path):
    tiepoint.optimize("example:ieee33", output=tmp_path / "fresh.h5")
    with tiepoint.load("example:ieee33") as feeder:
        with pytest.raises(error):
            tiepoint.optimize(feeder, **options)
        tiepoint.optimize(feeder, output=tmp_path / "loaded.h5")
    assert_same_result(tmp_path / "loaded.h5", tmp_path / "fresh.h5")


def test_a_changed_file_is_read_again(tmp_path):
    loads = write(tmp_path, plain.RING_LOADS, "loads.dss")
    text = plain.SOURCE + plain.RING_LINES + "Redirect loads.dss\n" + plain.BASES + "Open Line.tie 1\n"
    with tiepoint.load(write(tmp_path, text)) as feeder:
        before = tiepoint.optimize(feeder).summary["baseline_loss_kw"]
        loads.write_text(plain.RING_LOADS.replace("kw=1200", "kw=1900"))  # of the same size
        expected = plain.loss_kw(text.replace("Redirect loads.dss\n", loads.read_text()))
        assert tiepoint.optimize(feeder).summary["baseline_loss_kw"] == pytest.approx(expected, rel=1e-5) != before
        shutil.move(loads, tmp_path / "away.dss")
        with pytest.raises(tiepoint.FeederError, match=r"loads\.dss"):
            tiepoint.optimize(feeder)
        shutil.move(tmp_path / "away.dss", loads)
        assert tiepoint.optimize(feeder).summary["baseline_loss_kw"] == pytest.approx(expected, rel=1e-5)


def test_a_file_that_was_missing_is_read_once_it_is_there(tmp_path):
    with tiepoint.load(write(tmp_path, ring(after="Open Line.tie 1\nBuscoords xy.csv\n"))) as feeder:
        assert tiepoint.optimize(feeder).table("buses")["x"].isna().all()
        write(tmp_path, "s,1,1\na,2,1\n", "xy.csv")
        assert tiepoint.optimize(feeder).table("buses")["x"].notna().sum() == 2


@pytest.mark.parametrize("is_dropped", [False, True])
def test_closing_frees_the_engine_and_the_scratch_files(is_dropped, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    before = engines()
    feeder = tiepoint.load("example:bus16")
    tiepoint.optimize(feeder)
    assert list(tmp_path.iterdir())
    if is_dropped:
        del feeder
        gc.collect()
    else:
        feeder.close()
        feeder.close()
        with pytest.raises(tiepoint.InputError, match="closed"):
            tiepoint.optimize(feeder)
    assert engines() <= before and not list(tmp_path.iterdir())


def test_threads_may_share_a_loaded_feeder():
    levels = [0.6, 0.8, 1.0, 1.2]
    expected = [tiepoint.optimize("example:bus16", load_mult=level).summary["loss_kw"] for level in levels]
    with tiepoint.load("example:bus16") as feeder, ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda level: tiepoint.optimize(feeder, load_mult=level).summary["loss_kw"], levels)
        assert list(found) == expected


@pytest.mark.slow
def test_a_hundred_studies_leave_no_objects_or_processes_behind(tmp_path, caplog):
    caplog.set_level("ERROR", "tiepoint")  # pytest keeps every record
    before = engines()
    with tiepoint.load(write(tmp_path, ring(DEVICES))) as feeder:
        counts = []
        for k in range(100):
            tiepoint.optimize(feeder, load_mult=0.5 + k / 200, lock=("ab", "bc")[k // 10 % 2])
            if k in (19, 99):
                gc.collect()
                counts.append(len(gc.get_objects()))
        assert len(engines() - before) == 1
    assert counts[1] - counts[0] < 80  # one for each study
