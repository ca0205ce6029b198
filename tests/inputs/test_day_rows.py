"""Profiles with a row for each day."""

from datetime import datetime, time, timedelta

import numpy as np
import pytest
from openpyxl import Workbook

from tiepoint import InputError
from tiepoint._inputs.profile import read_profile

KW = 1000.0 + np.arange(48).reshape(2, 24)
HOURS = {
    "starts": [f"{h}:00" for h in range(24)],
    "ends": [f"{h:02}:00:00" for h in range(1, 25)],
    "ends at midnight": [f"{h % 24:02}:00" for h in range(1, 25)],
    "am and pm": [f"{h % 12 or 12}:00 {'AM' if h < 12 else 'PM'}" for h in range(24)],
    "ranges": [f"{h:02}:00-{h + 1:02}:00" for h in range(24)],
    "hour ending": [f"HE{h:02}" for h in range(1, 25)],
    "from 0": [str(h) for h in range(24)],
    "from 1": [f"Hour {h}" for h in range(1, 25)],
}


def read(tmp_path, rows, elements=(), **settings):
    (tmp_path / "days.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return read_profile(tmp_path / "days.csv", elements=elements, sources=(), **settings)


@pytest.mark.parametrize("style", HOURS)
def test_ways_of_heading_the_hours(style, tmp_path):
    rows = [["Meter", "Read date", "UOM", *HOURS[style], "Total"]]
    rows += [[4711, f"3/{5 + k}/2024", "kWh", *day, day.sum()] for k, day in enumerate(KW)]
    profile = read(tmp_path, [["Interval report"], *rows, ["Total", "", "", *KW.sum(axis=0)]])
    assert (profile.step_h, profile.units) == (1, {"load": "kW"})
    assert profile.columns["load"].tolist() == KW.ravel().tolist()


@pytest.mark.parametrize("style", ["starts", "from 1"])
def test_columns_in_the_order_of_a_pivot_table_and_dates_as_numbers(style, tmp_path):
    order = np.argsort(HOURS[style])
    rows = [["Date", *np.array(HOURS[style])[order]], [45356, *KW[0, order]], [45357, *KW[1, order]]]
    assert read(tmp_path, rows, column=["load=value (kW)"]).columns["load"].tolist() == KW.ravel().tolist()


def test_half_hours_of_energy_with_the_unit_in_the_headings(tmp_path):
    profile = read(tmp_path, [["Year", "Month", "Day", *(f"kWh{k}" for k in range(1, 49))], [2024, 3, 5, *KW.ravel()]])
    assert profile.columns["load"].tolist() == (2 * KW.ravel()).tolist()


def test_several_series_a_day(tmp_path):
    rows = [["Date", "Feeder", "Unit", *HOURS["starts"]]]
    for k, day in enumerate(KW):
        rows += [[f"2024-03-0{5 + k}", "F1", "kW", *day], ["", "F1", "kvar", *day / 3], ["", "F2", "kW", *2 * day]]
    with pytest.raises(InputError, match=r"--column .head=F1 \(kW\)"):
        read(tmp_path, rows)
    assert read(tmp_path, rows, column=["head=F2"]).columns["head"].tolist() == (2 * KW.ravel()).tolist()
    assert read(tmp_path, rows, column=["head=F1 (kW)"]).columns["head"].tolist() == KW.ravel().tolist()


def test_a_row_for_each_quantity_and_no_dates(tmp_path):
    profile = read(tmp_path, [["hour", *range(24)], ["load", *KW[0] / 2000], ["pv", *KW[1] / 2000]])
    assert profile.columns["pv"] == pytest.approx(KW[1] / 2000)
    assert profile.columns["load"] == pytest.approx(KW[0] / 2000)


def test_the_spare_column_of_the_long_day(tmp_path):
    rows = [["Date", *(f"HE{h}" for h in range(1, 26))], ["2024-11-02", *KW[0]], ["2024-11-03", *KW[1], 990]]
    profile = read(tmp_path, rows, column=["head=value (kW)"])
    assert profile.columns["head"].tolist() == KW.ravel().tolist()
    assert "('HE25') is left out in row 3" in " ".join(finding.text for finding in profile.findings)


def test_a_workbook_with_typed_dates_and_times(tmp_path):
    book = Workbook()
    book.active.append(["Feeder load in kW"])
    book.active.append(["Date", *(time(h) for h in range(1, 24)), timedelta(days=1)])
    for k, day in enumerate(KW):
        book.active.append([datetime(2024, 3, 5 + k), *day])
    book.save(tmp_path / "days.xlsx")
    profile = read_profile(tmp_path / "days.xlsx", elements=(), sources=())
    assert (profile.units, profile.columns["load"].tolist()) == ({"load": "kW"}, KW.ravel().tolist())


def test_twenty_four_numbered_loads_are_not_hours(tmp_path):
    loads = [f"Load.l{k}" for k in range(1, 25)]
    rows = [["hour", *(name[5:] for name in loads)], *([h, *KW[0] / 2000] for h in range(24))]
    assert len(read(tmp_path, rows, elements=loads).columns) == 24
