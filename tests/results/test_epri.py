"""Exported scripts give the stored losses in EPRI's engine too."""

from importlib.util import find_spec

import pytest

import epri
import plain
import tiepoint
from tiepoint._results import portable

pytestmark = pytest.mark.skipif(not find_spec("py_dss_interface"), reason="needs py-dss-interface")

RING = plain.ring()
REGULATED = plain.ring(
    "New Transformer.reg phases=3 buses=[c d] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1\n"
    "New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60\n"
    "New Capacitor.bank bus1=d kv=12.47 kvar=300\n" + plain.load("d", 400),
    after="Disable Line.tie\n",
)
ACCENTED = RING.replace("Line.tie", "Line.LIGAÇÃO").replace("Line.bc", "Line.chave_à")
FEEDERS = {
    "regulated, with a disabled tie": ({"Master.dss": REGULATED.encode()}, False),
    "UTF-8 with a mark": ({"Master.dss": RING.encode("utf-8-sig")}, False),
    "UTF-16": ({"Master.dss": RING.encode("utf-16")}, True),
    "a UTF-16 include": ({"Master.dss": b"Redirect ring.dss\n", "ring.dss": RING.encode("utf-16")}, True),
    "repaired": ({"Master.dss": b"Redirect C:\\old\\RING.dss\nBusCoords gone.csv\n", "ring.dss": RING.encode()}, True),
    "an accented path": ({"São João/Alimentação.dss": RING.encode()}, False),
    "a Cyrillic path, repaired": ({"Сеть/Master.dss": RING.encode("utf-16-le")}, True),
    "an accented include": (
        {"Master.dss": "Redirect région.dss\n".encode(), "région.dss": RING.encode()},
        portable.READS_CODE_PAGE,
    ),
    "small accented names": ({"Master.dss": ACCENTED.lower().encode()}, False),
    "accented capitals": ({"Master.dss": ACCENTED.encode()}, True),
    "accented capitals in cp1252": ({"Master.dss": ACCENTED.encode("cp1252")}, True),
}


def assert_same_in_both_engines(result, script):
    tiepoint.export(result, dss=script)
    stored = result.frame("loss_kw").loss_kw.tolist()
    assert epri.losses_kw(script) == pytest.approx(stored, rel=1e-3)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(script.parent)
        assert plain.circuit(f'Redirect "{script}"').Losses[0] / 1e3 == pytest.approx(stored[-1], rel=1e-5)


@pytest.mark.parametrize("case", FEEDERS)
@pytest.mark.slow
def test_a_feeder_in_any_form(case, tmp_path):
    files, copied = FEEDERS[case]
    for name, data in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
    master = tmp_path / next(iter(files))
    result = tiepoint.daily(master, step="12h")
    assert result.summary["loss_kwh"] < 0.9 * result.summary["baseline_loss_kwh"]  # so a missed order would show
    assert_same_in_both_engines(result, master.with_name("plan.dss"))
    assert master.with_name("plan_feeder").exists() == copied


def test_two_days_with_pv_and_a_battery(tmp_path):
    assert_same_in_both_engines(tiepoint.daily("example:ieee33-der", step="6h", days=2), tmp_path / "plan.dss")


def test_orders_for_taps_and_capacitors(tmp_path):
    result = tiepoint.daily(plain.write(tmp_path, REGULATED), step="6h", taps=True, capacitors=True)
    assert_same_in_both_engines(result, tmp_path / "plan.dss")
    assert "tap=" in (tmp_path / "plan.dss").read_text().partition("! step 0")[2]


def test_a_later_day_of_a_yearly_model(tmp_path):
    shape = "New LoadShape.year npts=8 interval=6 mult=[1 1 1 1 0.4 0.6 0.9 0.7]\nBatchEdit Load..* yearly=year\n"
    result = tiepoint.daily(plain.write(tmp_path, plain.ring(shape)), step="6h", day=2)
    assert result.frame("load_kw").load_kw.tolist() == pytest.approx([720, 1080, 1620, 1260], rel=1e-3)
    assert_same_in_both_engines(result, tmp_path / "plan.dss")


def test_an_idle_battery_draws_from_the_grid(tmp_path):
    feeder = plain.write(tmp_path, plain.ring("New Storage.b bus1=c kv=12.47 kwrated=500 kva=500 kwhrated=1000\n"))
    schedule = plain.write(tmp_path, "hour,Storage.b kw\n0,50\n6,0\n12,-60\n18,0\n", "schedule.csv")
    result = tiepoint.replay(feeder, schedule)
    assert result.frame("storage_kw").iloc[:, 0].tolist() == pytest.approx([50, -5, -60, -5], abs=0.1)
    assert_same_in_both_engines(result, tmp_path / "plan.dss")


def test_a_circuit_that_a_script_had_open(tmp_path):
    plain.circuit(REGULATED + "Solve")
    assert_same_in_both_engines(tiepoint.optimize(plain._engine), tmp_path / "plan.dss")


def test_an_accented_folder_on_a_windows_drive_without_short_names(tmp_path, monkeypatch):
    monkeypatch.setattr(portable, "READS_CODE_PAGE", True)
    monkeypatch.setattr(portable, "_short_path", str)
    folder = tmp_path / "São João"
    folder.mkdir()
    added = plain.write(folder, plain.load("b.1.2.3", 200), "more.dss")
    assert_same_in_both_engines(tiepoint.optimize(plain.write(folder, RING), add=[added]), folder / "manhã.dss")
    assert (folder / "manhã.dss").read_bytes().isascii()
