"""Profiles as people save them: the same result as the clean file, or a message with the row and the cause."""

import subprocess
import sys
from datetime import datetime, time, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from tiepoint._inputs import table
from tiepoint._inputs.examples import typical_day_path
from tiepoint._inputs.profile import read_profile
from tiepoint._records.errors import InputError
from tiepoint._records.profile import Profile
from tiepoint._records.text import decode

FEEDER = {"elements": ["Load.L5", "Load.671", "PVSystem.pv11", "Load.x", "Generator.x"], "sources": ["source", "east"]}
LOAD = [(40 + 2 * hour) / 100 for hour in range(24)]
CLEAN = "hour,load\n" + "".join(f"{hour},{load}\n" for hour, load in enumerate(LOAD))
START = datetime(2024, 2, 1)


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        path = tmp_path / "day.csv"
        path.write_bytes(text.encode(encoding))
        return read_profile(path, **FEEDER)

    return from_text


def timed(header, times):
    return f"{header};load\n" + "".join(f"{when};{LOAD[row % 24]}\n" for row, when in enumerate(times))


def constant(header, cells):
    return f"hour,{header}\n" + "".join(f"{hour},{cells}\n" for hour in range(24))


def assert_clean(profile, days=1):
    assert (profile.step_h, profile.days, list(profile.columns)) == (1, days, ["load"])
    assert profile.columns["load"] == pytest.approx(LOAD * days)


SAME = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": 'Load\n"Feeder 12, winter\nDate,2024-02-01\n\n' + CLEAN,
    "comment header": "# " + CLEAN,
    "case and units": CLEAN.replace("hour,load", " Hour , LOAD (p.u.)"),
    "units row": CLEAN.replace("load\n", "load\nh,pu\n"),
    "empty rows and columns": CLEAN.replace("\n", ",,\r\n,,,\r\n\r\n"),
    "remarks": CLEAN.replace("load", "load,Remarks").replace("0.5\n", "0.5,estimated\n"),
    "no time": "load\n" + "\n".join(map(str, LOAD)),
    "no time, decimal commas": "load\n" + "\n".join(map(str, LOAD)).replace(".", ","),
    "pandas index": CLEAN.replace("hour", ""),
    "percent heading": "load (%)\n" + "\n".join(str(40 + 2 * hour) for hour in range(24)),
    "percent cells": "load (%)\n" + "\n".join(f"{40 + 2 * hour}%" for hour in range(24)),
    "newest first": "hour,load\n" + "\n".join(reversed(CLEAN.splitlines()[1:])),
    "hours from 1": timed("hour", range(1, 25)),
    "hour ending": timed("HE", (f"HE{hour:02}" for hour in range(1, 25))),
    "ends at 24:00": timed("time", (f"{hour}:00" for hour in range(1, 25))),
    "ends at 00:00": timed("time", (f"{hour % 24:02}:00" for hour in range(1, 25))),
    "mid-interval": timed("time", (f"{hour}:30" for hour in range(24))),
    "ranges": timed("time", (f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24))),
    "spreadsheet days": timed("timestamp", (f"{45323 + hour / 24:.5f}" for hour in range(24))),
}


@pytest.mark.parametrize("kind", SAME)
def test_same_as_the_clean_file(read, kind):
    assert_clean(read(SAME[kind]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    text = "Prévision €\r\n" + CLEAN
    assert decode(text.encode(encoding)) == text
    assert_clean(read(text, encoding))


def test_bytes_that_cp1252_lacks():
    assert decode(b"\x80\x81\xe9") == "€\x81é"


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("timestamp", "%Y-%m-%d %H:%M"),
        ("Date/Time", "%Y-%m-%dT%H:%M:%S.000Z"),
        ("time", "%Y-%m-%d %H:%M:%S-05:00"),
        ("time", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%y %I:%M %p"),
        ("time", "%d.%m.%Y %H:%M"),
        ("time", "%d-%b-%Y %H:%M"),
        ("time", "%a, %B %d, %Y %I %p"),
        ("time", "%H:%M"),
        ("hour", "%H"),
        ("date;hour", "%Y%m%d;%H"),
        ("day;time", "%j;%H:%M"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
    ],
)
def test_timestamps_over_three_days(read, header, form):
    assert_clean(read(timed(header, ((START + timedelta(hours=h)).strftime(form) for h in range(72)))), days=3)


@pytest.mark.parametrize(
    "when", [int, time, lambda hour: START + timedelta(hours=hour), lambda hour: timedelta(hours=hour + 1)]
)
def test_workbook(tmp_path, when):
    book = Workbook()
    book.active.append(["Prepared for planning"])
    sheet = book.create_sheet()
    for row in (["Winter day"], [], ["Time", "Load (%)"]):
        sheet.append(row)
    for hour, load in enumerate(LOAD):
        sheet.append([when(hour), load])
        sheet.cell(sheet.max_row, 2).number_format = "0%"
    book.save(tmp_path / "day.xlsx")
    assert_clean(read_profile(tmp_path / "day.xlsx", **FEEDER))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "day.xlsx")
    with pytest.raises(InputError, match="could each be meant"):
        read_profile(tmp_path / "day.xlsx", **FEEDER)


def test_quarter_hours_are_averaged(read):
    profile = read("time,load\n" + "".join(f"{n // 4}:{n % 4 * 15:02},{n / 100}\n" for n in range(96)))
    assert profile.step_h == 0.25
    assert profile.window(1, 1)["load"][:2] == pytest.approx([0.015, 0.055])


def test_year_with_no_time_column(read):
    profile = read("load\n" + "".join(f"{hour // 24 / 1000}\n" for hour in range(8760)))
    assert profile.window(101, 1)["load"] == pytest.approx([0.1] * 24)
    assert "365 day" in profile.findings[0].text
    with pytest.raises(InputError, match="no day 366: it covers 365"):
        profile.window(366, 1)


def test_elements_sources_and_prices(read):
    profile = read(constant("l5,671,PVSYSTEM.PV11,Generator.X,Price ($/MWh),Price East", "1,0.9,0.8,0.7,120,-0.02"))
    assert {key: values[0] for key, values in profile.columns.items()} == pytest.approx(
        {"load.l5": 1, "load.671": 0.9, "pvsystem.pv11": 0.8, "generator.x": 0.7, "price": 0.12, "price_east": -0.02}
    )


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("wind_speed,irradiance", "6,75"),
        ("Wind (m/s),Solar [W/m²]", "6,75"),
        ("Wind speed km/h,GHI (kW/m^2)", "21.6,0.075"),
        ("wind_speed_m_s,irradiance_w_m2", "6,75"),
    ],
)
def test_weather(read, header, cells):
    profile = read(constant(header, cells))
    first = {key: values[0] for key, values in profile.columns.items()}
    assert first == pytest.approx({"wind_speed": 6, "wind": 1 / 9, "irradiance": 75, "pv": 0.0375})
    assert "cut-in at 3 m/s" in profile.findings[0].text


def march(hours):
    return timed("time", (f"2024-03-31 {hour:02}:00" for hour in hours))


REFUSED = {
    "row 12: duplicate time '9', also in row 11": CLEAN.replace("10,0.6", "9,0.6"),
    "row 21: partial day": march(range(20)),
    "row 2: partial day: the data run from '6'": timed("hour", range(6, 30)),
    "row 2: .* no valid date": march(range(24)).replace("03-31", "02-31"),
    "row 3: 'noon' is not an hour": CLEAN.replace("\n1,", "\nnoon,"),
    "row 49: 48 rows could be one day or 2": "load\n" + "1\n" * 48,
    "row 24: 23 rows are not whole days": "load\n" + "1\n" * 23,
    "row 1: no header": CLEAN.removeprefix("hour,load\n"),
    "row 1: unknown column 'laod'. Did you mean load": constant("laod", 1),
    "row 1: unknown column 'price_west'": constant("price_west", 1),
    "row 1: .*generator.x or load.x": constant("x", 1),
    "row 1: .* both give wind": constant("wind,wind_speed", "1,1"),
    "row 2: .*3715 is above 10.* unit in the heading": constant("load", 3715),
    "row 2: .*7.5 is above 2.* wind_speed": constant("wind", 7.5),
    "row 2: .* per unit": constant("irradiance", 0.8),
    "row 2: .* decimals or thousands": constant("irradiance", '"1,000"'),
    "row 2: .* no heading": CLEAN.replace(".", ","),
    "row 7: .*'0.5O' is not a number": CLEAN.replace(",0.5\n", ",0.5O\n"),
    "row 7: .* is negative": CLEAN.replace(",0.5\n", ",-0.5\n"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_ambiguous_files_are_refused(read, cause):
    with pytest.raises(InputError, match=f"day.csv, {cause}"):
        read(REFUSED[cause])


@pytest.mark.parametrize(
    ("data", "cause"),
    [(None, "Cannot read"), (b"", "empty"), (b"PK\x03\x04cut", "not a readable"), (b"\xd0\xcf" + bytes(99), "Save it")],
)
def test_unreadable_files(tmp_path, data, cause):
    if data is not None:
        (tmp_path / "day.xlsx").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_profile(tmp_path / "day.xlsx", **FEEDER)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_size_limits(read, monkeypatch, limit):
    monkeypatch.setattr(table, limit, 20)
    with pytest.raises(InputError, match="limit"):
        read(CLEAN)


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [("1,250", ",", 1.25), ("1,250", ".", 1250), ("1.250", ",", 1250), ("1.250,5", None, 1250.5), ("$ 0.1", None, 0.1)],
)
def test_numbers(text, mark, value):
    assert table.parse_number(text, mark) == value


def test_window_holds_and_weights():
    profile = Profile("day", 1.0, {"load": np.arange(24.0)})
    assert list(profile.window(200, 0.5)["load"][:4]) == [0, 0, 1, 1]
    assert profile.window(1, 1.5)["load"][:2] == pytest.approx([1 / 3, 5 / 3])
    with pytest.raises(InputError, match="does not divide"):
        profile.window(1, 5)


@given(st.sampled_from([1, 24, 36, 96, 288]), st.sampled_from([1, 16, 24, 96, 1440]), st.integers(0, 99))
def test_window_keeps_energy(have, want, seed):
    values = np.random.default_rng(seed).random(2 * have)
    window = Profile("days", 24 / have, {"load": values}).window(2, 24 / want)["load"]
    assert (len(window), window.mean()) == (want, pytest.approx(values[have:].mean()))


@given(st.integers(0, len(CLEAN)), st.integers(0, 30), st.text(',;"\n\t :-#/.019ehAM%', max_size=8))
def test_damage_gives_a_profile_or_a_message(tmp_path_factory, start, length, noise):
    path = tmp_path_factory.mktemp("damaged") / "day.csv"
    path.write_bytes((CLEAN[:start] + noise + CLEAN[start + length :]).encode())
    try:
        profile = read_profile(path, **FEEDER)
        assert profile.days == 1
        assert np.isfinite(profile.columns["load"]).all()
    except InputError as error:
        assert "day.csv" in str(error)


def test_typical_day():
    profile = read_profile(typical_day_path(), elements=[], sources=[])
    assert (list(profile.columns), profile.days, profile.findings) == (["load", "pv", "wind", "price"], 1, ())


def test_plain_csv_needs_no_heavy_import():
    script = (
        "import sys; from tiepoint._inputs import examples, profile;"
        "profile.read_profile(examples.typical_day_path(), elements=[], sources=[]);"
        "sys.exit('pandas' in sys.modules or 'openpyxl' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
