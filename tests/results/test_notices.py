"""Notices about many elements, and the sentence on what a saving needs."""

import numpy as np
import pytest
from click.testing import CliRunner

import plain
import tiepoint
from plain import BASES, SOURCE, load, ring, said, write
from tiepoint._cli.main import main


def test_many_long_names_go_into_a_table(tmp_path):
    names = [f"Load.{'f3' * 32}_{k}" for k in range(12)]
    exempt = "".join(f"New {name} bus1=a kv=12.47 kw=1 status=exempt\n" for name in names)
    feeder = write(tmp_path, ring(exempt + "New Fuse.spur monitoredobj=Line.sa ratedcurrent=900\n"))
    result = tiepoint.daily(feeder, days=2, step="12h")
    (notice,) = (text for text in result.summary["notices"] if "status=exempt" in text)
    assert notice.endswith(": 12 loads.")
    assert said(result, "no coordination is checked: Fuse.spur.")
    assert result.table("notice_elements").to_dict("list") == {"notice": [notice] * 12, "element": names}
    assert tiepoint.inspect(feeder)["notice_elements"] == {notice: names}
    tiepoint.report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8").replace("<wbr>", "")
    assert all(name in page for name in names)


def test_what_the_saving_needs_is_what_plain_opendss_loses_without_it(tmp_path):
    text = SOURCE + plain.RING_LINES + "New LoadShape.am npts=2 interval=12 mult=[1 0.05]\n"
    text += "New LoadShape.pm npts=2 interval=12 mult=[0.05 1]\n"
    text += load("a", 3000, "daily=am") + load("b", 600, "status=fixed") + load("c", 2900, "daily=pm") + BASES
    losses_kwh = 12 * np.array([plain.day_losses_kw(f"{text}Open Line.{name} 1", 2) for name in ("ab", "bc")])
    summary = tiepoint.daily(write(tmp_path, text + "Open Line.tie 1"), step="12h", switch_cost=0).summary
    assert summary["total_loss_kwh"] == pytest.approx(losses_kwh.min(axis=0).sum(), rel=1e-5)
    held_kwh = summary["total_loss_kwh"] + summary["saving_needing_remote_kwh"]
    assert np.abs(losses_kwh.sum(axis=1) - held_kwh).min() < 0.01
    assert summary["saving_needing_remote_kwh"] > 0 == summary["saving_needing_der_kwh"]


def test_the_share_of_inverter_orders_is_said_everywhere(tmp_path):
    pv = "New PVSystem.p bus1=c kv=12.47 kva=600 pmpp=100\n"
    stored = tmp_path / "out.h5"
    terminal = CliRunner().invoke(main, ["optimize", str(write(tmp_path, ring(pv))), "-o", str(stored)]).stdout
    summary = tiepoint.open_result(stored).summary
    needed_kw = plain.loss_kw(ring(pv, f"Open {summary['open_switches'][0]} 1")) - summary["loss_kw"]
    assert summary["saving_needing_der_kw"] == pytest.approx(needed_kw, rel=1e-4)
    tiepoint.report(stored, tmp_path / "page.html")
    tiepoint.report(stored, tmp_path / "sheet.html", sheet=True)
    pages = [(tmp_path / name).read_text(encoding="utf-8").replace("<wbr>", "") for name in ("page.html", "sheet.html")]
    assert all(f"Of the saving, {needed_kw:.1f} kW" in text for text in (terminal, *pages))
