"""Exports of historians and spreadsheets: the right values with what was mended named, or a refusal with its cause."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiepoint._inputs.profile import read_profile
from tiepoint._inputs.profile_times import Span
from tiepoint._records.errors import InputError

KW = [800 + 50 * hour for hour in range(24)]
"""A straight line, so that a filled gap has its true value."""
START = datetime(2024, 3, 5)
CHICAGO = ZoneInfo("America/Chicago")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "export.csv"

    def from_text(text, *column, **settings):
        path.write_text(text, encoding="utf-8")
        return read_profile(path, elements=["Load.l5", "PVSystem.pv1"], sources=["source"], column=column, **settings)

    return from_text


def export(header, row, hours=range(24), start=START):
    """`row` is a format of t (the time), h (the hour), kw, mw, and de (MW with a decimal comma)."""
    lines = [header]
    for hour in hours:
        kw = KW[int(hour % 24)]
        de = f"{kw / 1000:.3f}".replace(".", ",")
        lines.append(row.format(t=start + timedelta(hours=hour), h=hour, kw=kw, mw=kw / 1000, de=de))
    return "\n".join(lines) + "\n"


def stamped(hours, start=START, form=""):
    return export("timestamp,load (kW)", "{t:%Y-%m-%d %H:%M:%S}" + form + ",{kw}", hours, start)


def says(profile, pattern):
    return any(re.search(pattern, finding.text) for finding in profile.findings)


PLAIN = export("hour,load (kW)", "{h},{kw}")
PI = export("Timestamp,SUB1.FDR12.MW,SUB1.FDR12.MVAR,Quality", "{t:%d-%b-%y %H:%M:%S},{mw},0.4,Good")
LONG = export("Tag,Time,Value,Status,Units", "F12.P,{t},{mw},OK,MW\nF12.Q,{t},0.4,OK,MVAR\nF13.P,{t},9,OK,MW")
LOADS = {
    "heading": PLAIN,
    "suffix": export("hour,Load_MW", "{h},{mw}"),
    "in": export("hour,Demand in MW", "{h},{mw}"),
    "watts": export("hour,load [W]", "{h},{kw}000"),
    "unit alone": export("Time,kW,kvar,Amps", "{h}:00,{kw},300,70"),
    "row of units": export("hour,load,voltage,temperature\n,MW,kV,°C", "{h},{mw},12.5,4"),
    "in the cells": export("hour,load", "{h},{mw} MW"),
    "title": export("Feeder 12 demand in MW\nhour,load", "{h},{mw}"),
    "title with a number": export("Feeder 12 MW\nhour,load", "{h},{mw}"),
    "title with a rating": export("Load (kW) of the 10 MVA bank, price per MWh\nhour,load", "{h},{kw}"),
    "title of settings": export("Interval,1h\nStart,2024-03-05,End,2024-03-06\nUnits,MW\n\nhour,load", "{h},{mw}"),
    "comment": export("# all values in kilowatts\nhour,load", "{h},{kw}"),
    "heading before title": export("Demand in MW\nhour,load (kW)", "{h},{kw}"),
    "energy": export("hour,load (kWh)", "{h},{kw}"),
    "thousands": export("hour,load (kW)", '{h},"{kw:,}"'),
    "thousands with a point": export("hour;load (kW)", "{h};{kw:,}").replace(",", "."),
    "German": export("Zeitstempel;Leistung [MW];Qualität", "{t:%d}-Mär-24 {t:%H:%M};{de};gut"),
    "Spanish": export("Fecha;Hora;Demanda (MW)", "{t:%d/%m/%Y};{t:%I:%M:%S %p};{de}")
    .replace("AM", "a. m.")
    .replace("PM", "p. m."),
    "unknown time heading": export("Czas;load (MW)", "{t:%d.%m.%Y %H:%M:%S},000;{de}"),
    "start and end": export("Start,End,load (kW)", "{t},{t:%Y-%m-%d %H}:59,{kw}"),
    "dated range": export("MTU,load (kW)", "{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H}:59,{kw}"),
    "numbered periods": export("date,period,load (kW)", "2024-03-05,{h},{kw}"),
    "flags with no heading": export("hour,load (kW)", "{h},{kw},OK"),
    "one tag a row": export("Point,Time,Value,UOM", "F12.P,{t},{mw},MW"),
    "footer": PLAIN + "Total,33000\nMax:,1950\n24 rows\nEnd of report\n",
    "late scans": stamped([hour + (hour % 3) / 200 for hour in range(24)]),
    "midnight to midnight": stamped(range(25)),
    "hours 0 to 24": export("hour,load (kW)", "{h},{kw}", range(25)),
    "a row twice": stamped([*range(12), *range(11, 24)]),
    "partial days around": stamped(range(-7, 30)),
    "the last 24 hours": stamped(range(14, 39)),
}


@pytest.mark.parametrize("kind", LOADS)
def test_load_in_its_unit(read, kind):
    profile = read(LOADS[kind])
    assert (profile.units, profile.days) == ({"load": "kW"}, 1)
    assert profile.columns["load"] == pytest.approx(KW)


HEADS = {
    "tag": (PI, "head=SUB1.FDR12.MW"),
    "any case": (PI, "HEAD = sub1.fdr12.mw"),
    "server": (PI.replace("SUB1", r"\\PI1\SUB1"), "head=SUB1.FDR12.MW"),
    "no time heading": (PI.replace("Timestamp", ""), "head=SUB1.FDR12.MW"),
    "unit after the tag": (PI.replace("12.MW", "12.P"), "head=SUB1.FDR12.P (MW)"),
    "unit after the name": (PI.replace("12.MW", "12.P"), "head (MW)=SUB1.FDR12.P"),
    "rows of descriptions": (export(",F12.P,F12.Q\n,Feeder power,Vars\nTime,MW,MVAR", "{t},{mw},1"), "head=F12.P"),
    "settings above": (export("Tag,F12.P\nUnits,MW\nTime,F12.P", "{t},{mw}"), "head=F12.P"),
    "a row for each tag": (LONG, "head=F12.P"),
    "value": (export("Tag,F12.MW\nTime,Value,Status", "{t:%m/%d/%Y %I:%M:%S %p},{mw},OK"), "head=Value"),
    "in place of load": (export("hour,load,F12 kW", "{h},1,{kw}"), "head=F12 kW"),
    "load as head": (PLAIN, "head=load"),
    "phases": (export("hour,MW_A,MW_B", "{h},{mw},0"), "head=MW_A", "head=MW_B"),
    "by name": (export("hour,head (MW)", "{h},{mw}"),),
}


@pytest.mark.parametrize("kind", HEADS)
def test_head(read, kind):
    profile = read(*HEADS[kind])
    assert (profile.units, list(profile.columns)) == ({"head": "kW"}, ["head"])
    assert profile.columns["head"] == pytest.approx(KW)


@pytest.mark.parametrize("header", ["hour,load (A)", "hour,Amps", "hour,Current [A]", "Feeder current in A\nhour,load"])
def test_amps(read, header):
    profile = read(export(header, "{h},{kw}"))
    assert (profile.units, profile.columns["load"][0]) == ({"load": "A"}, 800)


def test_a_tag_that_ends_in_a(read):
    assert read(export("hour,F12.A", "{h},{kw}"), "load=F12.A").units == {"load": "A"}
    assert read(export("hour,F12.A", "{h},{mw}"), "load=F12.A").units == {}


def test_phase_currents_are_averaged(read):
    profile = read(export("Amps\nhour,IA,IB,IC", "{h},90,100,140"), "head=IA", "head=IB", "head=IC")
    assert (profile.units, profile.columns["head"][0]) == ({"head": "A"}, 110)


@pytest.mark.parametrize(
    "title", ["Peak 3.7 MW", "A typical day", "Multipliers of the kW in the model", "PV in kW", "Price in EUR/MWh"]
)
def test_a_title_that_gives_no_unit_for_the_load(read, title):
    assert read(export(f"{title}\nhour,load", "{h},{mw}")).units == {}


def test_each_column_has_its_own_unit_from_the_title(read):
    profile = read(export("Load in MW, PV in kW\nhour,load,pv,wind", "{h},{mw},300,0.5"))
    assert profile.units == {"load": "kW", "pv": "kW"}
    assert [values[0] for values in profile.columns.values()] == [800, 300, 0.5]


def test_energy_in_quarter_hours(read):
    profile = read(export("time,load (kWh)", "{t},100", np.arange(96) / 4))
    assert profile.window(1, 1)["load"] == pytest.approx([400] * 24)


MENDED = {
    "no row for 13:00-15:00; the gap is filled": PLAIN.replace("13,1450\n14,1500\n", ""),
    "02:00-03:00, as when the clocks go forward": stamped([0, 1, *range(3, 24)]),
    "01:00-02:00 comes twice, as when the clocks go back": PLAIN.replace("\n1,850", "\n1,840\n1X,860"),
    r"missing \(empty\) in 13:00-14:00": PLAIN.replace("1450", ""),
    r"missing \('I/O Timeout'\)": PLAIN.replace("1450", "I/O Timeout"),
    "No Good Data": PLAIN.replace("1450", "[-11059] No Good Data For Calculation"),
    "#N/A": PLAIN.replace("1450", "#N/A"),
    "-9999": PLAIN.replace("1450", "-9999"),
    "flagged bad": export("hour,load (kW),Quality", "{h},{kw},Good").replace("1450,Good", "0,Bad"),
    "flagged '64' in 13:00-14:00": export("hour,load (kW),QC", "{h},{kw},0").replace("1450,0", "1450,64"),
    "not used: 'Temp', 'load \\(kvar\\)'": export("hour,load (kW),Temp,load (kvar)", "{h},{kw},3,4"),
}


@pytest.mark.parametrize("notice", MENDED)
def test_what_is_mended_is_named(read, notice):
    profile = read(MENDED[notice])
    assert profile.columns["load"] == pytest.approx(KW)
    assert says(profile, notice), profile.findings


@pytest.mark.parametrize(
    ("old", "new", "notice"),
    [
        ("1450|1500", "0", "zero.* in 13:00-15:00"),
        ("1450", "2", "zero, or nearly, in 13:00-14:00"),
        ("1450", "9000", "1 spike.*13:00-14:00"),
        (r",1[1-4]\d0", ",1100", "not change in 06:00-14:00"),
    ],
)
def test_doubtful_readings_are_kept_and_named(read, old, new, notice):
    profile = read(re.sub(old, new, PLAIN))
    assert profile.columns["load"][13] == float(new.strip(","))
    assert says(profile, notice), profile.findings


def test_a_clean_export_needs_no_notice(read):
    assert read(PLAIN).findings == ()


@pytest.mark.parametrize(("heading", "night", "noon"), [("pv", -0.004, 0.9), ("pv (kW)", -2, 450), ("ghi", -3, 800)])
def test_night_draw(read, heading, night, noon):
    profile = read(f"hour,{heading}\n" + "".join(f"{h},{noon if 6 < h < 18 else night}\n" for h in range(24)))
    assert (profile.columns["pv"].min(), profile.columns["pv"][12] > 0) == (0, True)
    assert says(profile, "slightly negative in 00:00-07:00, 18:00-24:00")


@pytest.mark.parametrize("ahead_h", [-8, -5, 1, 5.5, 10])
@pytest.mark.parametrize(
    ("heading", "mark", "rows"), [("time", "Z", 24), ("time", "+00:00", 25), ("Time (UTC)", "", 24)]
)
def test_a_local_day_in_utc(read, ahead_h, heading, mark, rows):
    profile = read(stamped(range(rows), START - timedelta(hours=ahead_h), mark).replace("timestamp", heading))
    assert profile.columns["load"] == pytest.approx(KW)
    assert says(profile, "UTC.* local midnight")


def test_unix_times(read):
    first = int(datetime(2024, 3, 5, tzinfo=CHICAGO).timestamp())
    profile = read("timestamp,load (kW)\n" + "".join(f"{first + 3600 * h},{kw}\n" for h, kw in enumerate(KW)))
    assert profile.columns["load"] == pytest.approx(KW)


@pytest.mark.parametrize("first", [datetime(2024, 3, 9, tzinfo=UTC), datetime(2024, 11, 2, tzinfo=UTC)])
@pytest.mark.parametrize("in_utc", [True, False])
def test_days_across_a_clock_change(read, first, in_utc):
    moments = [first + timedelta(minutes=15 * k) for k in range(4 * 96)]
    rows = (f"{m if in_utc else m.astimezone(CHICAGO)},{KW[m.astimezone(CHICAGO).hour]}\n" for m in moments)
    profile = read("time,load (kW)\n" + "".join(rows), time_zone="America/Chicago" if in_utc else None)
    assert np.concatenate([profile.window(day, 1)["load"] for day in (1, 2, 3)]) == pytest.approx(KW * 3)
    assert says(profile, "day 2 0.* clocks go")


@given(st.integers(0, 999))
def test_readings_at_uneven_times_are_weighted_by_time(read, seed):
    seconds = np.unique([0, 86400, *range(3000, 86400, 7000), *np.random.default_rng(seed).integers(0, 86400, 60)])
    rows = (f"{START + timedelta(seconds=int(s))},{1000 + s / 100}\n" for s in seconds)
    profile = read("time,load (kW)\n" + "".join(rows))
    assert profile.window(1, 1)["load"] == pytest.approx(1018 + 36 * np.arange(24))


def test_a_scan_every_ten_seconds(read):
    profile = read(stamped(np.arange(8640) / 360))
    assert profile.window(1, 1)["load"] == pytest.approx(KW, rel=1e-3)


@given(st.sets(st.integers(1, 94), max_size=10), st.randoms(use_true_random=False))
def test_gaps_in_any_order_of_rows(read, lost, random):
    rows = [f"{START + timedelta(minutes=15 * k)},{500 + k}\n" for k in range(96) if k not in lost]
    random.shuffle(rows)
    profile = read("time,load (kW)\n" + "".join(rows))
    assert profile.columns["load"] == pytest.approx(500 + np.arange(96))
    assert says(profile, "filled") == bool(lost)


def test_a_fault_costs_only_its_own_day(read):
    text = stamped([*range(30), *range(40, 72)]).replace("07 05:00:00,1050", "07 05:00:00,-700")
    assert read(text, span=Span(range(1, 2))).window(1, 1)["load"] == pytest.approx(KW)
    with pytest.raises(InputError, match=r"row 32: .*no reading in day 2 06:00-16:00"):
        read(text, span=Span(range(1, 3)))


REFUSED = {
    'no column is known to be the load. .*"head=SUB1.FDR12.MW"': (PI,),
    "no column is known to be the load. .*F12.MW": (export("hour,price,F12.MW", "{h},0.1,{mw}"),),
    "not among the headings.*Did you mean SUB1.FDR12.MW": (PI, "head=SUB1.FDR21.MW"),
    "Did you mean head=SUB1.FDR12.MW": (PI, "SUB1.FDR12.MW=head"),
    "write a name and": (PI, "head"),
    "unit of column 'SUB1.FDR12.MVAR' cannot": (PI, "head=SUB1.FDR12.MVAR"),
    "needs a unit": (export("hour,F12.A,F12.B", "{h},{kw},{kw}"), "head=F12.A"),
    "may be one phase": (export("hour,load_A,load_B", "{h},{kw},{kw}"),),
    "tags are 'F12.P', 'F12.Q', 'F13.P'": (LONG,),
    "both give load": (export("hour,load,head (kW)", "{h},1,{kw}"),),
    "title names both kW and MW": (export("kW or MW\nhour,load", "{h},{kw}"),),
    "unknown column 'Load.l6'": (export("hour,load,Load.l6", "{h},1,1"),),
    "no reading in 10:00-14:00": (stamped([*range(10), *range(14, 24)]),),
    "not flagged bad in 00:00-24:00": (PI.replace("Good", "Bad"), "head=SUB1.FDR12.MW"),
    "lacks 33 % of day 1": (stamped([hour for hour in range(24) if hour % 6 not in (2, 3)]),),
    "is negative.* belongs in head": (PLAIN.replace("1450", "-200"),),
    "-0.5 is negative": (export("hour,pv", "{h},-0.5"),),
    "Give the feeder's --time-zone": (stamped(range(5, 40), form="Z"),),
    "headed 'Time' differ": (export("Time,load,Time,pv", "{h}:00,1,{h}:30,1"),),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(read, cause):
    with pytest.raises(InputError, match=cause):
        read(*REFUSED[cause])


def test_an_unknown_zone(read):
    with pytest.raises(InputError, match="Did you mean America/Chicago"):
        read(stamped(range(24)), time_zone="America/Chicgo")


@given(st.sampled_from([PI, LONG]), st.integers(0, 400), st.integers(0, 40), st.text(',;"\n :-+/.019ZMW(', max_size=8))
def test_damage_gives_numbers_or_a_message(read, text, start, length, noise):
    try:
        profile = read(
            text[:start] + noise + text[start + length :], f"head={'F12.P' if text is LONG else 'SUB1.FDR12.MW'}"
        )
        assert np.isfinite(profile.columns["head"]).all()
    except InputError as error:
        assert "export.csv" in str(error)
