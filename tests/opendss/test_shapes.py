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
