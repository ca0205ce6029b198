import hashlib
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import plain
import tiepoint

DOCS = Path(__file__).parents[2] / "docs"
DEVICES = """New PVSystem.p bus1=c kv=12.47 kva=500 pmpp=300
New Storage.b bus1=c kv=12.47 kwrated=200 kva=200 kwhrated=1000 %stored=50
New Generator.g bus1=b kv=12.47 kw=100
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    return tiepoint.daily(plain.write(folder, plain.ring(DEVICES)), step="6h", seed=7, output=folder / "day.h5")


def test_plain_h5py_finds_axes_units_and_provenance(stored):
    with h5py.File(stored.path) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("tiepoint-result", 2)
        volts = file["plan/voltage_pu"]
        assert (volts.shape, volts.attrs["units"], volts.compression) == ((4, 12), "pu", "gzip")
        assert [dim.label for dim in volts.dims] == ["step", "nodes"]
        assert volts.dims[0][0][()].tolist() == [0, 6, 12, 18]
        assert volts.dims[1][0].asstr()[0] == "s.1"
        about = json.loads(file["provenance"][()])
    feeder = stored.path.with_name("feeder.dss")
    assert about["sha256"] == {str(feeder): hashlib.sha256(feeder.read_bytes()).hexdigest()}
    assert (about["seed"], about["options"]["step"]) == (7, "6h")


@pytest.mark.parametrize("case", ["baseline", "plan"])
def test_power_balances_in_every_step(case, stored):
    def total(name):
        return stored.frame(name, case).sum(axis=1).to_numpy()

    supplied = total("source_kw") + total("pv_kw") + total("storage_kw") + total("generator_kw")
    assert supplied == pytest.approx(total("load_kw") + total("loss_kw"), abs=0.01)


def test_the_summary_is_the_sum_of_the_log(stored):
    again = tiepoint.open_result(stored.path)
    assert again.summary["loss_kwh"] == pytest.approx(6 * again.table("steps").loss_kw.sum())
    assert again.summary["v_min_pu"] == pytest.approx(again.frame("voltage_pu").min(axis=None))
    assert again.frame("pv_kvar", "setpoints").to_numpy() == pytest.approx(again.frame("pv_kvar").to_numpy(), abs=0.01)
    assert (np.diff(again.table("convergence").objective) <= 0).all()
    assert list(again.frame("loss_kw", steps=slice(1, 3)).index) == [1, 2]


def test_every_dataset_is_documented(stored):
    page, names = (DOCS / "result-format.md").read_text(encoding="utf-8"), set()
    with h5py.File(stored.path) as file:
        file.visit(lambda path: names.add(path.rpartition("/")[2]) if "/days/" not in path else None)
    assert {name for name in names if f"`{name}`" not in page and f"/{name}`" not in page} == set()


def test_an_unknown_name_gets_a_suggestion(stored):
    with pytest.raises(tiepoint.InputError, match="Did you mean loss_kw"):
        stored.frame("loss_kwh")


@pytest.mark.parametrize(("version", "release"), [(1, "0.1.0"), (2, "0.2.0")])
def test_a_file_of_each_released_format_opens_whole(tmp_path, version, release):
    """Each was written by its release from the 33-bus day at 6 h steps. Never regenerate them."""
    old = tiepoint.open_result(Path(__file__).parents[1] / f"data/result-v{version}.h5")
    assert (old.steps, old.summary["method"], old.provenance["versions"]["tiepoint"]) == (4, "auto", release)
    assert 6 * old.frame("loss_kw").loss_kw.sum() == pytest.approx(old.summary["loss_kwh"])
    assert old.frame("voltage_pu", "baseline").shape == (4, 99)
    assert old.frame("storage_kw", "setpoints").columns.tolist() == ["Storage.bess33"]
    assert all(len(old.table(name).columns) for name in old.tables)
    assert len(old.table("switching_order")) == old.summary["switch_operations"]
    tiepoint.export(old, dss=tmp_path / "plan.dss", csv=tmp_path / "tables")
    tiepoint.report(old, tmp_path / "report.html")
    assert (tmp_path / "plan.dss").read_text().count("\nSolve") == 4
    assert tiepoint.replay("example:ieee33-der", old).summary["loss_kwh"] == pytest.approx(old.summary["loss_kwh"])
