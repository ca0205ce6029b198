"""The indices that a contingency study gives from its own restorations."""

from pathlib import Path

import pytest
from click.testing import CliRunner

import tiepoint
from interruptions import AS_IS, TWO_FEEDERS, by_hand, network
from plain import BASES, SOURCE, write
from tiepoint._cli.main import main

# The tie can carry load c, but not b as well. Only the first km, from the source to a, can fail.
WEAK_TIE = f"""{SOURCE}
New Line.first bus1=head bus2=a r1=0.1 x1=0.1 length=1 units=km
New Line.breaker bus1=s bus2=head switch=yes
New Line.ab bus1=a bus2=b switch=yes
New Line.bc bus1=b bus2=c switch=yes
New Line.tie bus1=s bus2=c switch=yes normamps=20 emergamps=20
New Load.a bus1=a kv=12.47 kw=100 numcust=10
New Load.b bus1=b kv=12.47 kw=900 numcust=30
New Load.c bus1=c kv=12.47 kw=200 numcust=60
{BASES}Open Line.tie 1
"""


@pytest.mark.parametrize(("more", "switched_h"), [([], 1.0), (["--remote", "*"], 0.0)])
def test_load_that_a_tie_cannot_carry_waits_for_the_repair(more, switched_h, tmp_path):
    path = tmp_path / "sweep.h5"
    told = CliRunner().invoke(main, ["contingency", str(write(tmp_path, WEAK_TIE)), "-o", str(path), *more]).stdout
    result = tiepoint.open_result(path)
    unlimited_h, real_h = 0.065 * (0.1 * 5 + 0.9 * switched_h), 0.065 * (0.4 * 5 + 0.6 * switched_h)
    expected = {
        "saifi": 0.065 * (1.0 if switched_h else 0.4),  # those whom remote control restores are not counted
        "unlimited_saidi_h": unlimited_h,
        "saidi_h": real_h,
        "unlimited_ens_kwh": 0.065 * (100 * 5 + 1100 * switched_h),
        "ens_kwh": 0.065 * (1000 * 5 + 200 * switched_h),
    }
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected)
    top = result.table("saidi_shares").iloc[0]
    assert top.element == "Line.first"
    assert [top.saidi_share_pct, top.saidi_h, top.unlimited_saidi_h] == pytest.approx([100, real_h, unlimited_h])
    tiepoint.report(path, tmp_path / "sweep.html")
    for text in (told, (tmp_path / "sweep.html").read_text(encoding="utf-8")):
        assert f"The limits of the ties add {100 * (real_h / unlimited_h - 1):.1f} % to SAIDI." in text


def test_with_ties_to_spare_the_restorations_give_the_published_indices():
    result = tiepoint.contingency(Path(__file__).parents[1] / "data" / "cases" / "reliability" / "rbts2a.dss")
    found = [result.summary[key] for key in ("saifi", "saidi_h", "unlimited_saidi_h", "ens_kwh")]
    assert found == pytest.approx([0.24821, 3.61259, 3.61259, 37745.7], rel=1e-4)
    shares = result.table("saidi_shares").saidi_share_pct
    assert shares.is_monotonic_decreasing
    assert shares.sum() == pytest.approx(100)


def test_a_section_that_holds_the_source_is_not_blamed_on_the_ties(tmp_path):
    summary = tiepoint.contingency(write(tmp_path, TWO_FEEDERS)).summary
    assert [summary["saidi_h"], summary["unlimited_saidi_h"]] == pytest.approx([AS_IS[1]] * 2)


def test_a_stored_plan_is_set_beside_the_feeder_as_is(tmp_path):
    net = network(1)
    plan = tiepoint.optimize(write(tmp_path, net.script), protective="r*")
    opened = {name.removeprefix("Line.") for name in plan.summary["open_switches"]}
    assert opened != net.ties
    summary = tiepoint.contingency(plan).summary
    for prefix, topology in (("", opened), ("baseline_", net.ties)):
        found = [summary[prefix + key] for key in ("saifi", "saidi_h", "ens_kwh")]
        assert found == pytest.approx(by_hand(net, topology))
