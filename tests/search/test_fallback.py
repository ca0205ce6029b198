"""A surrogate that is wrong must say so, and must not cost the plan."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import plain
import tiepoint
from tiepoint._search.surrogate import flow
from tiepoint._search.surrogate.model import Surrogate

CASES = Path(__file__).parents[1] / "data/cases/search"
DOUBT = "fast model does not fit"


def never_converges(monkeypatch):
    monkeypatch.setattr(flow, "_DIVERGED_PU", -1.0)


def is_singular(monkeypatch):
    def refuse(matrix):
        raise RuntimeError("Factor is exactly singular")

    monkeypatch.setattr(flow, "factorise", refuse)


def has_wrong_losses(monkeypatch):
    loss_kw = flow.Flow.loss_kw
    monkeypatch.setattr(flow.Flow, "loss_kw", lambda *arguments: tuple(-part for part in loss_kw(*arguments)))


@pytest.mark.parametrize("breaks", [never_converges, is_singular, has_wrong_losses])
@pytest.mark.slow
def test_a_broken_surrogate_is_named_and_opendss_finds_the_plan(breaks, monkeypatch):
    breaks(monkeypatch)
    result = tiepoint.optimize("example:ieee33")
    assert plain.said(result, DOUBT)
    assert result.summary["loss_kw"] == pytest.approx(139.55, abs=0.01)  # Baran and Wu (1989), by enumeration


def test_on_a_small_feeder_an_error_that_the_self_check_cannot_see_loses_nothing(monkeypatch):
    """This surrogate is right at its operating point, and rates every other topology as no better."""
    all_day = Surrogate.all_day

    def blind(self, closed, positions=None):
        found = all_day(self, closed, positions)
        return replace(found, measured=np.maximum(found.measured, self.of(self.schedule).measured))

    monkeypatch.setattr(Surrogate, "all_day", blind)
    assert tiepoint.optimize("example:ieee33").summary["open_switches"] == plain.BEST_33


@pytest.mark.parametrize("name", ["floating-wye-bank", "remote-pt-delta", "booster"])
def test_the_surrogate_itself_fits_unusual_devices(name):
    result = tiepoint.daily(CASES / f"{name}.dss", step="4h")
    assert not plain.said(result, DOUBT)
    assert result.summary["loss_kwh"] < 0.25 * result.summary["baseline_loss_kwh"]


def test_a_mesh_that_a_radial_topology_can_carry_is_still_opened(tmp_path):
    light = (CASES / "downtown.dss").read_text().replace("kw=11000", "kw=200")
    summary = tiepoint.optimize(plain.write(tmp_path, light)).summary
    assert summary["switch_operations"] == 39
    assert not plain.said(summary, "loops are kept")


def test_a_mesh_is_kept_where_one_transformer_would_pass_its_emergency_rating(tmp_path):
    summary = tiepoint.optimize(
        plain.write(tmp_path, (CASES / "downtown.dss").read_text().replace("kw=11000", "kw=600"))
    ).summary
    assert summary["switch_operations"] == 0
    assert plain.said(summary, "loops are kept")


def test_the_defaults_of_release_0_2_0_open_such_a_mesh(tmp_path):
    heavy = plain.write(tmp_path, (CASES / "downtown.dss").read_text().replace("kw=11000", "kw=600"))
    summary = tiepoint.optimize(heavy, defaults="0.2.0").summary
    assert summary["switch_operations"] == 39
    assert not plain.said(summary, "loops are kept")
