"""Long feeders whose regulators answer every change of topology, under the default limits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tiepoint._search.auto.splice import _best_window

import tiepoint
from plain import BASES, SOURCE, line, load, write


def rural(seed):
    """A chain of twelve buses with two regulators, and two ties that bypass parts of it."""
    rng, text = np.random.default_rng(seed), SOURCE
    for k in range(1, 13):
        start = f"b{k - 1}" if k > 1 else "s"
        if k in (4, 8):
            text += f"New Transformer.r{k} buses=[{start} r{k}] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
            text += f"New RegControl.r{k} transformer=r{k} winding=2 vreg=126 ptratio=60 band=2\n"
            start = f"r{k}"
        text += line(f"l{k}", start, f"b{k}", round(rng.uniform(0.5, 2), 2)) + load(f"b{k}", rng.integers(50, 350))
    for k, ends in enumerate((rng.integers([1, 4], [4, 8]), rng.integers([1, 8], [7, 13]))):
        text += line(f"t{k}", f"b{ends[0]}", f"b{ends[1]}", round(rng.uniform(0.5, 2), 2))
    return text + BASES + "Open Line.t0 1\nOpen Line.t1 1\n"


@pytest.mark.parametrize("seed", [0, 20, 24, 28, 30])
def test_a_snapshot_reaches_the_enumerated_optimum(tmp_path, seed):
    feeder = write(tmp_path, rural(seed))
    proven = tiepoint.optimize(feeder, method="exhaustive").summary
    assert tiepoint.optimize(feeder).summary["loss_kw"] == pytest.approx(proven["loss_kw"], rel=1e-4)


@pytest.mark.parametrize("seed", [6, 12, 21])
def test_a_day_switches_for_the_hours_in_which_that_does_no_harm(tmp_path, seed):
    feeder = write(tmp_path, rural(seed))
    held = tiepoint.daily(feeder, method="exhaustive", fixed_topology=True).summary
    for budget in (None, 4):
        plan = tiepoint.daily(feeder, max_operations=budget).summary
        assert plan["loss_kwh"] < 0.98 * held["loss_kwh"]
        assert plan["violations"] == 0 and plan["switch_operations"] <= (budget or np.inf)


@given(st.lists(st.lists(st.integers(-9, 9), min_size=6, max_size=6), min_size=1, max_size=3))
def test_the_best_window_is_that_of_enumeration(rows):
    gain, k, start, end = _best_window(np.array(rows, dtype=float))
    assert gain == max(sum(row[a:b]) for row in rows for a in range(6) for b in range(a, 7))
    assert gain == sum(rows[k][start:end])
