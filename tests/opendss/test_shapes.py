import numpy as np
import pytest

import plain
import tiepoint
from plain import BASES, SOURCE, line, said, write

HOURLY = np.round(0.5 + 0.02 * np.arange(24), 2)
YEAR = np.round(0.3 + np.arange(72) / 100, 2)


def shape(values, more="interval=1"):
    return f"New LoadShape.s npts={len(values)} {more} mult=[{' '.join(map(str, values))}]\n"


def feeder(tmp_path, shapes, use="daily=s", extra=""):
    return write(tmp_path, SOURCE + line("sa", "s", "a") + shapes + plain.load("a", 1000, use) + extra + BASES)


def served_kw(path, **settings):
    return tiepoint.daily(path, **settings).frame("load_kw", "baseline").load_kw.to_numpy()


def test_step_0_uses_the_first_point(tmp_path):
    assert served_kw(feeder(tmp_path, shape(HOURLY))) == pytest.approx(1000 * HOURLY)


@pytest.mark.parametrize(("step", "repeats"), [("15min", 4), ("20min", 3)])
def test_a_coarse_shape_is_held(step, repeats, tmp_path):
    assert served_kw(feeder(tmp_path, shape(HOURLY)), step=step) == pytest.approx(1000 * np.repeat(HOURLY, repeats))


def test_a_fine_shape_is_followed_or_sampled_with_a_notice(tmp_path):
    values = np.round(np.linspace(0.2, 1, 96), 4)
    path = feeder(tmp_path, shape(values, "minterval=15"))
    assert served_kw(path, step="15min") == pytest.approx(1000 * values)
    assert served_kw(path) == pytest.approx(1000 * values[3::4])
    assert said(tiepoint.daily(path), "finer than the step")


def test_yearly_shapes_by_day(tmp_path):
    path = feeder(tmp_path, shape(YEAR), "yearly=s")
    assert served_kw(path) == pytest.approx(1000 * YEAR[:24])
    assert served_kw(path, day=2, days=2) == pytest.approx(1000 * YEAR[24:])
    assert served_kw(path, day=3, step="30min") == pytest.approx(1000 * np.repeat(YEAR[48:], 2))
    assert said(tiepoint.daily(path), "yearly shapes")


def test_daily_shapes_come_first_unless_a_day_is_named(tmp_path):
    path = feeder(tmp_path, shape(HOURLY) + shape(YEAR).replace(".s ", ".y "), "daily=s yearly=y")
    assert served_kw(path) == pytest.approx(1000 * HOURLY)
    assert served_kw(path, day=2) == pytest.approx(1000 * YEAR[24:48])


@pytest.mark.parametrize("more", ["interval=1", f"interval=0 hour=[{' '.join(map(str, range(1, 25)))}]"])
def test_the_load_multiplier_reaches_shapes_in_kw(more, tmp_path):
    path = feeder(tmp_path, shape(400 * HOURLY, f"{more} useactual=yes"))
    assert served_kw(path) == pytest.approx(400 * HOURLY)
    assert served_kw(path, load_mult=1.5) == pytest.approx(600 * HOURLY)


def test_the_load_multiplier_multiplies_the_models_own(tmp_path):
    path = feeder(tmp_path, "Set LoadMult=0.5\n", "")
    assert tiepoint.optimize(path, load_mult=1.2).summary["load_kw"] == pytest.approx(600)


@pytest.mark.parametrize(("shapes", "use"), [("", ""), (shape([1]), "daily=s")])
def test_without_shapes_the_typical_day_is_used(shapes, use, tmp_path):
    result = tiepoint.daily(feeder(tmp_path, shapes, use))
    assert said(result, "typical day (synthetic)")
    assert result.frame("load_kw").load_kw[[0, 16]].tolist() == pytest.approx([580, 1000])


def test_pv_with_no_shape_among_shaped_loads_is_pointed_out(tmp_path):
    path = feeder(tmp_path, shape(HOURLY), extra="New PVSystem.p bus1=a kv=12.47 kva=100 pmpp=100\n")
    assert said(tiepoint.daily(path, no_der=True), "SHINE ALL NIGHT")


def test_a_profile_overrides_shapes_and_an_elements_column_overrides_its_class(tmp_path):
    extra = (
        plain.load("s", 100)
        + "New Generator.wind1 bus1=a kv=12.47 kw=200 pf=1\nNew Generator.gas bus1=a kv=12.47 kw=50\n"
    )
    rows = "".join(f"{hour},{value},0.1,0.25\n" for hour, value in enumerate(HOURLY))
    profile = write(tmp_path, "hour,load,at_s,wind\n" + rows, "day.csv")
    result = tiepoint.daily(feeder(tmp_path, shape(YEAR), extra=extra), profile=profile)
    assert result.frame("load_kw").load_kw.to_numpy() == pytest.approx(1000 * HOURLY + 10)
    assert result.frame("generator_kw").iloc[5].tolist() == pytest.approx([50, 50])
    assert str(profile) in result.provenance["sha256"]


@pytest.mark.parametrize("step", ["15", "7min", "10s", "soon"])
def test_a_bad_step_is_refused(step):
    with pytest.raises(tiepoint.InputError, match="--step"):
        tiepoint.daily("example:bus16", step=step)


@pytest.mark.parametrize("use", ["daily=s", "yearly=s"])
@pytest.mark.parametrize("settings", [{}, {"step": "30min"}, {"load_mult": 0.5}])
def test_an_empty_shape_holds_the_load_and_is_named(use, settings, tmp_path):
    result = tiepoint.daily(feeder(tmp_path, shape(HOURLY).replace("npts=24", ""), use), **settings)
    assert result.summary["baseline_load_kwh"] == pytest.approx(24_000 * settings.get("load_mult", 1))
    assert said(result, "EMPTY") and said(result, "LoadShape.s")


@pytest.mark.parametrize("body", ["mult=[1 2 3] npts=3", "npts=3 interval=0 mult=[1 2 3]"])
def test_a_shape_that_would_crash_the_engine_is_refused_for_a_day_only(body, tmp_path):
    path = feeder(tmp_path, f"New LoadShape.s {body}\n")
    with pytest.raises(tiepoint.FeederError, match=r"LoadShape\.s has a length but lacks"):
        tiepoint.daily(path)
    assert tiepoint.optimize(path).summary["load_kw"] == pytest.approx(1000)


@pytest.mark.parametrize("source", ["mult=(file=s.csv)", "csvfile=s.csv", "sngfile=s.bin", "mult=(sngfile=s.bin)"])
@pytest.mark.slow
def test_a_memory_mapped_shape_is_held_and_exported_like_any_other(source, referee, tmp_path):
    write(tmp_path, "".join(f"{value}\n" for value in HOURLY), "s.csv")
    HOURLY.astype("f4").tofile(tmp_path / "s.bin")
    path = feeder(tmp_path, f"New LoadShape.s npts=24 interval=1 MemoryMapping=yes {source}\n")
    result = tiepoint.daily(path, step="30min")
    assert result.frame("load_kw").load_kw.to_numpy() == pytest.approx(1000 * np.repeat(HOURLY, 2))
    referee(path, tiepoint.daily(path), tmp_path)


@pytest.mark.parametrize("more", ["", "interpolation=edge"])
def test_scaling_a_shape_with_its_own_hours_keeps_the_engines_reading(more, tmp_path):
    path = feeder(tmp_path, shape([300, 900, 500, 700], f"hour=[2.5 8 13.5 22] useactual=yes {more}"))
    assert served_kw(path, load_mult=0.5) == pytest.approx(0.5 * served_kw(path))


@pytest.mark.parametrize(("first", "last", "words"), [(0, 23, {"drifts"}), (1, 24, {"FROM ZERO"}), (0, 24, set())])
def test_hours_that_do_not_repeat_each_day_are_pointed_out(first, last, words, tmp_path):
    hours = np.arange(first, last + 1)
    path = feeder(tmp_path, shape(np.resize(HOURLY, len(hours)), f"hour=[{' '.join(map(str, hours))}]"))
    result = tiepoint.daily(path, days=2)
    assert {word for word in ("drifts", "FROM ZERO") if said(result, word)} == words
    assert np.allclose(*result.frame("load_kw").load_kw.to_numpy().reshape(2, 24)) == (not words)


def test_a_mapped_file_that_opendss_would_misread_is_exported_as_a_copy(referee, tmp_path):
    write(tmp_path, "0.5\n1\n-0.25\n0.125\n", "s.csv")
    path = feeder(tmp_path, "New LoadShape.s npts=4 interval=6 MemoryMapping=yes mult=(file=s.csv)\n")
    result = tiepoint.daily(path, step="6h")
    assert result.frame("load_kw").load_kw.tolist() == pytest.approx([500, 1000, -250, 125])
    referee(path, result, tmp_path)


def test_a_duty_shape_is_followed_only_if_it_lasts_a_day(tmp_path):
    assert served_kw(feeder(tmp_path, shape(HOURLY), "duty=s")) == pytest.approx(1000 * HOURLY)
    result = tiepoint.daily(feeder(tmp_path, shape(HOURLY, "sinterval=1"), "duty=s", "Set mode=duty\n"))
    assert said(result, "duty shapes of these go unused") and said(result, "typical day")


def test_elements_with_shapes_of_different_kinds_each_follow_their_own(tmp_path):
    more = "New XYcurve.pt npts=2 xarray=[25 75] yarray=[1 0.5]\nNew TShape.t npts=2 interval=12 temp=[75 75]\n"
    more += "New PVSystem.p bus1=a kv=12.47 kva=200 pmpp=100 %cutin=0 %cutout=0 p-tcurve=pt yearly=y tyearly=t\n"
    shapes = shape(HOURLY) + shape(YEAR).replace(".s ", ".y ")
    result = tiepoint.daily(feeder(tmp_path, shapes, extra=more), no_der=True)
    assert result.frame("pv_kw").iloc[:, 0].to_numpy() == pytest.approx(50 * YEAR[:24], rel=1e-4)
    assert result.frame("load_kw").load_kw.to_numpy() == pytest.approx(1000 * HOURLY)
    assert said(tiepoint.daily(feeder(tmp_path, shapes, extra=more + "Set mode=daily\n")), "does not read the shapes")


def test_a_profile_overrides_the_shapes_of_a_yearly_model(tmp_path):
    profile = write(tmp_path, "load\n" + "".join(f"{value}\n" for value in HOURLY), "day.csv")
    assert served_kw(feeder(tmp_path, shape(YEAR), "yearly=s"), profile=profile) == pytest.approx(1000 * HOURLY)


@pytest.mark.parametrize(
    ("values", "extra"), [([0, 0], ""), (HOURLY, "Open Line.sa 1\n"), (HOURLY, "Disable Load.at_a\n")]
)
def test_a_day_with_no_load_served_says_so(values, extra, tmp_path):
    assert said(tiepoint.daily(feeder(tmp_path, shape(values), extra=extra)), "NO LOAD IS SERVED")
    assert not said(tiepoint.daily(feeder(tmp_path, shape(HOURLY))), "NO LOAD IS SERVED")
