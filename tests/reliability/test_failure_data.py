"""Failure data and protection as exports write them, against indices worked out by hand."""

import pytest

import tiepoint
from plain import BASES, SOURCE, load, write

FEET = "length=3000 units=ft r1=1e-4 x1=1e-4"
SPAN_PER_YEAR = 0.065 * 0.9144
DEFAULTS = "faultrate=0.1 pctperm=20 repair=3"


def indices(tmp_path, text, **options):
    summary = tiepoint.optimize(write(tmp_path, SOURCE + text + BASES), **options).summary
    return summary["baseline_saifi"], summary["baseline_saidi_h"]


@pytest.mark.parametrize(
    "second",
    [
        f"New Line.b bus1=a bus2=b length=0.5 units=mi\nLine.b.{FEET}\n",
        f"New Line.b bus1=a bus2=b\nLine.b.{FEET}\n",
        "New Line.b like=a bus1=a bus2=b length=3000\n",
        f"New Line.b bus1=a bus2=b {FEET} repair=0\n",
        f"New Line.b bus1=a bus2=b {FEET} {DEFAULTS}\nNew Line.sw bus1=b bus2=end switch=yes faultrate=0\n",
    ],
    ids=["short edit of miles", "short edit", "like", "no repair time", "exported defaults"],
)
def test_two_spans_of_3000_feet_fail_as_such(second, tmp_path):
    saifi, saidi_h = indices(tmp_path, f"New Line.a bus1=s bus2=a {FEET}\n" + second + load("b", 100))
    assert (saifi, saidi_h) == pytest.approx((2 * SPAN_PER_YEAR, 10 * SPAN_PER_YEAR))


def test_plain_switches_behind_a_relay_are_no_breakers(tmp_path):
    text = "New Line.cb bus1=s bus2=p switch=yes\nNew Relay.r monitoredobj=Line.cb\n"
    for bus in "ab":
        text += (
            f"New Line.to{bus} bus1=p bus2={bus}0 switch=yes\nNew Line.{bus} bus1={bus}0 bus2={bus} {FEET}\n"
            + load(bus, 100)
        )
    assert indices(tmp_path, text)[0] == pytest.approx(2 * SPAN_PER_YEAR)


def test_a_named_line_is_a_recloser_at_its_near_end(tmp_path):
    text = f"New Line.a bus1=s bus2=a {FEET}\nNew Line.b bus1=b bus2=a {FEET}\n" + load("a", 100) + load("b", 100)
    text += "New Line.tie bus1=s bus2=b switch=yes\nOpen Line.tie 1\n"
    modelled = indices(
        tmp_path, text + "New Recloser.r monitoredobj=Line.b monitoredterm=2 switchedterm=2 phasetrip=900\n"
    )
    assert indices(tmp_path, text, protective="b") == pytest.approx(modelled)
