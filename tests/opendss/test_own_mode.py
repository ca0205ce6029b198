"""The as-is day equals plain OpenDSS in the model's own mode, for every class of element that takes a shape."""

import numpy as np
import pytest

import plain
import tiepoint
from plain import BASES, SOURCE, line, write

KINDS = ("daily", "yearly", "duty")
FORMS = ("list", "file", "mapped text", "mapped binary", "hours", "held hours", "quarter hours", "with vars", "short")
UNMAPPED = [form for form in FORMS if "mapped" not in form]


def array(values):
    return f"[{' '.join(f'{value:.4f}' for value in values)}]"


class Generated:
    """A feeder whose elements have shapes for `mode`. If the master states the mode, they have other shapes too."""

    def __init__(self, rng, folder, mode, stated):
        self.rng, self.folder, self.mode, self.stated = rng, folder, mode, stated
        self.hours = 72 if mode == "yearly" else 24
        self.shapes = []

    def shape(self, low=0.3, high=1.0, forms=FORMS, more=""):
        rng, name, form = self.rng, f"s{len(self.shapes)}", self.rng.choice(forms)
        form = "file" if form == "mapped text" and low < 0 else form  # mapped, the engine drops the minus signs
        count = {"quarter hours": 4 * self.hours, "short": 23}.get(form, self.hours)
        values = rng.uniform(low, high, count).round(4)
        path, data = self.folder / name, f"mult={array(values)}"
        if form in ("file", "mapped text"):
            path.write_text("".join(f"{value:+09.4f}\n" for value in values))
            data = "memorymapping=yes " * (form != "file") + f'mult=(file="{path}")'
        elif form == "mapped binary":
            values.tofile(path)
            data = f'memorymapping=yes mult=(dblfile="{path}")'
        elif form.endswith("hours") and form != "quarter hours":
            hours = np.arange(count) + rng.choice([0, 0.5, 1])
            data += f" hour={array(hours)}" + " interpolation=edge" * (form == "held hours")
        elif form == "with vars":
            data += f" qmult={array(rng.permutation(values))}"
        minutes = 15 if form == "quarter hours" else 60
        self.shapes.append(f"New LoadShape.{name} npts={count} minterval={minutes} {data} {more}\n")
        return name

    def temperature(self):
        name = f"t{len(self.shapes)}"
        self.shapes.append(f"New TShape.{name} npts=24 interval=1 temp={array(self.rng.uniform(0, 70, 24))}\n")
        return name

    def uses(self, *limits, prefix="", always=False, **more):
        kinds = [k for k in KINDS if self.rng.random() < 0.5] if self.stated else [self.mode]
        kinds = dict.fromkeys([*kinds, *[self.mode] * always])
        return " ".join(f"{prefix}{k}={self.temperature() if prefix else self.shape(*limits, **more)}" for k in kinds)

    def text(self):
        uses, kv = self.uses, "kv=12.47"
        battery = f"{kv} kwrated=200 kva=220 kwhrated=9000 %stored=50"
        elements = [
            f"Edit Vsource.source {uses(0.99, 1.02, forms=FORMS[:4])}",
            f"New Load.plain bus1=a {kv} kw=600 pf=0.9 {uses(always=True)}",
            f"New Load.exempt bus1=b {kv} kw=400 pf=0.9 status=exempt {uses()}",
            f"New Load.fixed bus1=b {kv} kw=100 pf=0.9 status=fixed {uses()}",
            f"New Load.cvr bus1=c {kv} kw=700 pf=0.9 model=4 cvrcurve={self.shape(0.2, 2.5)} {uses()}",
            f"New Load.actual bus1=c {kv} kw=1 pf=0.9 {uses(100, 300, forms=UNMAPPED, more='useactual=yes')}",
            f"New Generator.g bus1=b {kv} kw=300 pf=0.95 dutystart=3 {uses()}",
            "New XYcurve.pt npts=3 xarray=[0 25 75] yarray=[1.1 1 0.7]",
            f"New PVSystem.pv bus1=c {kv} pmpp=500 kva=600 p-tcurve=pt {uses()} {uses(prefix='t')}",
            f"New Storage.own bus1=a {battery} dispmode=follow {uses(-0.8, 0.8)}",
            f"New Storage.led bus1=b {battery}",
            "New StorageController.sc element=Line.sa elementlist=[led] modedischarge=loadshape modecharge=loadshape "
            + uses(-0.8, 0.8, always=True),
            f"New Isource.i bus1=c amps=10 angle=0 {uses()}",
            f"New IndMach012.m bus1=a {kv} kw=200 kva=400 {uses()}",
            f"New Capacitor.c bus1=c {kv} kvar=200",
            f"New CapControl.c capacitor=c type=follow controlsignal={self.shape(-1, 1, FORMS[:4])}",
            f"Set loadmult=0.8 genmult=0.9 year={self.rng.integers(3)}",
        ]
        lines = line("sa", "s", "a") + line("ab", "a", "b") + line("bc", "b", "c")
        ending = f"Set mode={self.mode}\n" * self.stated
        return SOURCE + lines + "".join(self.shapes) + "\n".join(elements) + "\n" + BASES + ending


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("stated", [False, True], ids=["implied", "stated"])
@pytest.mark.parametrize("mode", KINDS)
@pytest.mark.slow
def test_the_as_is_day_is_that_of_plain_opendss(mode, stated, seed, tmp_path):
    rng = np.random.default_rng([seed, stated, KINDS.index(mode)])
    text = Generated(rng, tmp_path, mode, stated).text()
    day = 1 + seed % 3 if mode == "yearly" else 1
    settings = {"day": day} if day > 1 else {}
    result = tiepoint.daily(write(tmp_path, text), no_der=True, ignore_limits=True, **settings)
    expected = plain.day_losses_kw(text, settings=f"mode={mode} controlmode=static hour={24 * (day - 1)}")
    assert result.frame("loss_kw", "baseline").loss_kw.to_numpy() == pytest.approx(expected, rel=1e-4)
