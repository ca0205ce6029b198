"""What rules a switching order out. The schedules are given, so that no search can avoid the question."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import plain
import tiepoint
from plain import line, load, said, write
from tiepoint._cli.main import main

CASES = Path(__file__).parents[1] / "data" / "cases" / "orders"
BYPASS = (CASES / "regulator-bypass.dss").read_text(encoding="utf-8")
TWO_SOURCES = (CASES / "loop-over-emergency-rating.dss").read_text(encoding="utf-8")


def replayed(folder, text, close, opened, **options):
    names = [f"Line.{name}" for name in (*close.split(), *opened.split())]
    states = ["1"] * len(close.split()) + ["0"] * len(opened.split())
    schedule = write(folder, f"{','.join(names)}\n{','.join(states)}\n", "schedule.csv")
    return tiepoint.replay(write(folder, text), schedule, **options)


@pytest.mark.parametrize("options", [{}, {"ignore_limits": True}, {"defaults": "0.2.0"}], ids=str)
@pytest.mark.parametrize(
    ("case", "close", "opened"),
    [
        ("regulator-bypass", "around", "rout"),
        ("bypass-in-three-pieces", "around", "rout"),
        ("bypass-of-a-booster", "around", "rout"),
        ("bypass-of-a-bank", "around1 around2 around3", "out1 out2 out3"),
    ],
)
@pytest.mark.slow
def test_a_bypass_off_neutral_is_not_feasible(case, close, opened, options, tmp_path):
    result = replayed(tmp_path, (CASES / f"{case}.dss").read_text(encoding="utf-8"), close, opened, **options)
    assert not (result.summary["feasible"] or result.summary["order_feasible"])
    assert said(result, "cannot be switched safely") and said(result, "off neutral")
    assert result.table("switching_order").flag[0].startswith("it would bypass Transformer.")


def test_the_command_says_that_it_is_the_order_which_fails(tmp_path):
    schedule = write(tmp_path, "Line.around,Line.rout\n1,0\n", "schedule.csv")
    words = ["replay", str(CASES / "regulator-bypass.dss"), str(schedule), "-o", str(tmp_path / "out.h5")]
    done = CliRunner().invoke(main, words)
    assert done.exit_code == 3 and done.stdout.startswith("The replayed schedule cannot be switched safely")


def test_a_regulator_in_neutral_may_be_bypassed(tmp_path):
    result = replayed(tmp_path, BYPASS.replace("vreg=124 band=2", "vreg=118 band=4"), "around", "rout")
    assert result.summary["feasible"] and not result.table("switching_order").flag.any()


def test_a_long_loop_through_a_regulator_is_no_bypass(tmp_path):
    text = BYPASS.replace("around bus1=a bus2=b switch=yes", "around bus1=far bus2=b switch=yes")
    text = text.replace("New Load.la", "New Line.h3 bus1=sub bus2=far linecode=oh length=5\nNew Load.la")
    assert replayed(tmp_path, text, "around", "rout").summary["feasible"]


@pytest.mark.parametrize(("kv", "is_safe"), [(12.47, True), (13.8, False)])
def test_transformers_are_paralleled_only_if_their_ratios_agree(kv, is_safe, tmp_path):
    text = "Clear\nNew Circuit.station bus1=s basekv=69\n"
    for name, own_kv in (("m", 12.47), ("n", kv)):
        text += f"New Transformer.{name} buses=[s {name}] conns=[delta wye] kvs=[69 {own_kv}] kvas=[9000 9000] xhl=9\n"
    text += line("old", "m", "a", 0.001) + line("new", "n", "a", 0.001) + load("a", 2000) + load("n", 500)
    text += "Set VoltageBases=[69 12.47]\nCalcVoltageBases\nOpen Line.new 1\n"
    result = replayed(tmp_path, text, "new", "old")
    assert result.summary["feasible"] == is_safe
    assert said(result, "would parallel Transformer.m and Transformer.n") != is_safe


def test_sources_far_out_of_phase_are_not_paralleled_however_long_the_loop(tmp_path):
    """At the model's own load the tie is just usable. Three times that load puts its near side further behind."""
    text = TWO_SOURCES.replace("angle=8", "angle=18.5").replace("emergamps=200", "emergamps=9000")
    result = replayed(tmp_path, text.replace("switch=yes", "switch=yes emergamps=9000"), "best", "old", load_mult=3)
    assert not result.summary["feasible"] and said(result, "degrees out of phase")


@pytest.mark.parametrize(
    ("rating", "options", "is_safe"),
    [
        (350, {}, False),
        (380, {}, True),
        (350, {"ignore_limits": True}, True),
        (380, {"max_loading": 200}, False),
        (380, {"max_loading": 250}, True),
    ],
)
def test_a_loop_must_keep_emergency_ratings_and_given_limits(rating, options, is_safe, tmp_path):
    text = TWO_SOURCES.replace("emergamps=200", f"emergamps={rating}")
    looped = plain.circuit(text + "Close Line.best 1\nSolve")
    looped.SetActiveElement("Line.short")
    assert 360 < looped.ActiveCktElement.CurrentsMagAng[0] < 370  # which is 244 % of its normal amps
    assert replayed(tmp_path, text, "best", "old", **options).summary["feasible"] == is_safe


def test_a_rating_that_the_old_topology_breaks_rules_nothing_out(tmp_path):
    text = TWO_SOURCES.replace("emergamps=200", "emergamps=900") + "Edit Line.long normamps=40 emergamps=60\n"
    assert replayed(tmp_path, text, "best", "old").summary["feasible"]


def test_a_planned_outage_of_a_regulator_is_flagged_and_not_refused(tmp_path):
    result = tiepoint.optimize(write(tmp_path, BYPASS), outage="Transformer.vr", planned=True)
    assert result.summary["feasible"] and "off neutral" in result.table("switching_order").flag[0]


def swapping_loads(rng, count):
    """Each load changes between two trunks, which are rated a little above what either topology puts on them."""
    kw, on_m = rng.uniform(300, 1500, count), np.arange(count) % 2 == 0
    text = plain.SOURCE + line("m", "s", "m", 0.3, switch=False) + line("n", "s", "n", 0.3, switch=False)
    for k in range(count):
        old, new = ("m", "n") if on_m[k] else ("n", "m")
        text += line(f"old{k}", old, f"b{k}") + line(f"new{k}", new, f"b{k}") + load(f"b{k}", kw[k])
    most_amps = max(kw[on_m].sum(), kw[~on_m].sum()) * 1.054 / 12.47 / 3**0.5
    ratings = dict(zip("mn", most_amps * rng.uniform(1.04, 1.35, 2), strict=True))
    text += "".join(f"Edit Line.{name} normamps={amps / 1.5} emergamps={amps}\n" for name, amps in ratings.items())
    return text + plain.BASES + "".join(f"Open Line.new{k} 1\n" for k in range(count)), ratings


def keeps_ratings(text, ratings, commands):
    solved = plain.circuit(text)
    for command in commands:
        plain.send(f"{command} 1\nSolve")
        for name, amps in ratings.items():
            solved.SetActiveElement(f"Line.{name}")
            if solved.ActiveCktElement.CurrentsMagAng[0] > amps:
                return False
    return True


@pytest.mark.slow
def test_a_safe_order_is_found_exactly_when_enumeration_finds_one(tmp_path):
    verdicts = []
    for seed in range(10):
        text, ratings = swapping_loads(np.random.default_rng(seed), 4)
        sequences = (
            [c for k in ks for c in (f"Close Line.new{k}", f"Open Line.old{k}")] for ks in permutations(range(4))
        )
        verdicts.append(any(keeps_ratings(text, ratings, commands) for commands in sequences))
        result = replayed(tmp_path, text, "new0 new1 new2 new3", "old0 old1 old2 old3")
        found = [f"{row.action} {row.switch}" for row in result.table("switching_order").itertuples()]
        assert result.summary["feasible"] == keeps_ratings(text, ratings, found) == verdicts[-1]
    assert 2 <= sum(verdicts) <= 8
