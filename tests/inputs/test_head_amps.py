"""Amps measured by plain OpenDSS on a known day must give that day's load back."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plain
import tiepoint
from plain import line, said, write
from tiepoint._pipeline.setup.meter_readings import smoothest_directions

DAY = "New LoadShape.d npts=12 interval=2 mult=[.45 .42 .5 .65 .7 .72 .75 .8 .9 1 .8 .6]\n"
SUN = "New LoadShape.sun npts=12 interval=2 mult=[0 0 0 .2 .7 1 .5 .8 .3 0 0 0]\n"


def load(bus, kv, kw):
    return f"New Load.{bus} bus1={bus} kv={kv} kw={kw} pf=0.95 daily=d\n"


def transformer(a, b, kv_a, kv_b):
    return f"New Transformer.{b} buses=[{a} {b}] kvs=[{kv_a} {kv_b}] kvas=[9000 9000] xhl=3\n"


def chain(*buses):
    return "".join(line(a + b, a, b, 0.1, switch=False) for a, b in pairwise(buses))


def model(kv, *parts):
    bases = "Set VoltageBases=[69 34.5 12.47 4.16 0.48]\nCalcVoltageBases\n"
    return f"Clear\nNew Circuit.c bus1=s basekv={kv} pu=1.02\n" + DAY + SUN + "".join(parts) + bases


# Each model with the elements whose currents, added, are what the ammeter shows.
MODELS = {
    "every load behind the step-down": (
        model(12.47, chain(*"sa"), transformer("a", "b", 12.47, 4.16), chain(*"bcde"), load("e", 4.16, 900)),
        ["Line.sa"],
    ),
    "a supply line to the substation": (
        model(34.5, chain(*"sabc"), transformer("c", "d", 34.5, 12.47), chain(*"de"), load("e", 12.47, 2000)),
        ["Line.de"],
    ),
    "sub-transmission": (
        model(69, chain(*"sabc"), transformer("c", "d", 69, 12.47), chain(*"de"), load("e", 12.47, 2000)),
        ["Line.de"],
    ),
    "a step-up": (
        model(
            4.16,
            chain(*"sa"),
            load("a", 4.16, 500),
            transformer("a", "b", 4.16, 12.47),
            chain(*"bcd"),
            load("d", 12.47, 900),
        ),
        ["Line.sa"],
    ),
    "a step-down at the head": (
        model(
            12.47,
            chain(*"sa"),
            load("a", 12.47, 1500),
            transformer("s", "b", 12.47, 4.16),
            chain(*"bcd"),
            load("d", 4.16, 600),
        ),
        ["Line.sa", "Transformer.b"],
    ),
    "export under clouds": (
        model(
            12.47, chain(*"sa"), load("a", 12.47, 1500), "New PVSystem.p bus1=a kv=12.47 kva=2100 pmpp=2000 daily=sun\n"
        ),
        ["Line.sa"],
    ),
    "sun that never turns the flow": (
        model(
            12.47, chain(*"sa"), load("a", 12.47, 1500), "New PVSystem.p bus1=a kv=12.47 kva=1100 pmpp=1000 daily=sun\n"
        ),
        ["Line.sa"],
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_measured_day_comes_back(name, tmp_path):
    text, metered = MODELS[name]
    circuit, amps, load_kw = plain.circuit(text + "Set mode=daily\nSet stepsize=2h number=1"), [], []
    for _ in range(12):
        circuit.Solution.Solve()
        amps.append(abs(sum(complex(*circuit.CktElements(element).Currents[:2]) for element in metered)))
        load_kw.append(sum(circuit.ActiveCktElement.TotalPowers[0] for _ in circuit.Loads))
    profile = pd.DataFrame({"hour": range(0, 24, 2), "head (A)": amps})
    result = tiepoint.daily(write(tmp_path, text), profile=profile, step="2h", no_switching=True, no_der=True)
    assert result.frame("load_kw", "baseline").load_kw.tolist() == pytest.approx(load_kw, rel=0.01)
    assert said(result, "has no sign") == ("PVSystem" in text)
    assert said(result, "back to the source") == name.startswith("export")
    assert said(result, "The whole load also flows at") == name.startswith(("every", "a supply"))


@given(st.integers(0, 10_000))
def test_directions_under_any_sun(seed):
    rng, hours = np.random.default_rng(seed), np.arange(96) / 4
    load_pu = 0.65 + 0.25 * np.sin(2 * np.pi * (hours - rng.uniform(6, 14)) / 24)
    sun_pu = rng.uniform(0.3, 2) * np.maximum(np.sin(np.pi * (hours - 6) / 12), 0) * rng.uniform(0.6, 1, 96)
    forward, back = sun_pu + abs(load_pu - sun_pu), sun_pu - abs(load_pu - sun_pu)
    found = np.where(smoothest_directions(forward, back, back > 0.05), back, forward)
    assert found == pytest.approx(load_pu, abs=0.02)
