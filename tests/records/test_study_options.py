"""The table of which options each study takes. A refusal must come before the feeder, here a missing one, loads."""

import re
from dataclasses import fields

import pytest
from click.testing import CliRunner

import tiepoint
from tiepoint._cli.main import main
from tiepoint._records.options import flag
from tiepoint._records.studies import STUDIES, taken_by

OUT = {"outage": "Line.b3"}


@pytest.mark.parametrize(
    ("study", "settings", "message"),
    [
        ("optimize", {"days": 2}, "--days applies to a day"),
        ("daily", {"hour": 18}, "--hour names one moment"),
        ("optimize", {"planned": True}, "Give --outage"),
        ("optimize", {**OUT, "priorities": "p.csv"}, "Give --shed"),
        ("optimize", {**OUT, "shed": True, "alternatives": True}, "--shed .* takes no --alternatives"),
        ("optimize", {"taps": True, "method": "pso"}, "--taps needs --method auto or exhaustive, not pso"),
        ("daily", {"time_zone": "UTC"}, "Give --profile"),
        ("daily", {**OUT, "outage_hours": "20-30"}, "ends after the study's 24 hours"),
        ("daily", {**OUT, "outage_hours": "8-16", "scenarios": 5}, "takes no --scenarios"),
        ("daily", {"seasonal": True, "method": "pso", "no_switching": True}, "takes no --method or --no-switching"),
        ("daily", {"scenarios": 5, "days": 2}, "--scenarios .* takes no --days"),
        ("daily", {"scenarios": 5, "capacitors": True}, "takes no --capacitors"),
        ("pareto", {"objective": "energy"}, "takes only --objective"),
        ("pareto", {"method": "pso"}, "takes only --method auto or crow"),
        ("pareto", {**OUT, "shed": True}, "takes no --shed"),
        ("compare", {"methods": ["pso"], "daily": True, "days": 2}, "takes no --days"),
        ("contingency", OUT, "takes no --outage"),
        ("inspect", {"column": "load=kW"}, "Give --profile"),
    ],
)
def test_a_refusal_comes_before_the_feeder_loads(study, settings, message, tmp_path):
    with pytest.raises(tiepoint.InputError, match=message):
        getattr(tiepoint, study)(tmp_path / "missing.dss", **settings)


@pytest.mark.parametrize(
    ("study", "settings", "idle"),
    [
        ("daily", {"step": "12h", "max_tap_moves": 3, "move_cost": 1}, ["--max-tap-moves", "--move-cost"]),
        ("daily", {"step": "12h", "max_tap_moves": 3, "move_cost": 1, "taps": True}, []),
        ("optimize", {"population": 5, "pv_price": 0.1}, ["--population", "--pv-price"]),
        ("optimize", {"population": 5, "iterations": 2, "method": "pso", "pv_price": 0.1, "objective": "cost"}, []),
        ("optimize", {"no_switching": True, "max_operations": 2}, ["--max-operations"]),
        ("pareto", {"population": 4, "iterations": 2, "pv_price": 0.1, "objective": "loss"}, []),
        ("contingency", {"switch_cost": 1, "max_operations": 4}, ["--switch-cost"]),
        ("inspect", {"v_min": 0.9, "shed": True}, ["--v-min"]),
    ],
)
@pytest.mark.slow
def test_an_option_without_effect_is_accepted_with_a_notice(study, settings, idle):
    found = getattr(tiepoint, study)("example:bus16", **settings)
    notices = found["notices"] if study == "inspect" else found.summary["notices"]
    assert re.findall(r"(--[\w-]+) has no effect", " ".join(notices)) == idle


@pytest.mark.parametrize("study", STUDIES)
def test_the_help_lists_what_the_study_takes(study):
    shown = set(re.findall(r"(?m)^  (--[\w-]+)", CliRunner().invoke(main, [study, "--help"]).output))
    options = {flag(field.name) for field in fields(tiepoint.Options)}
    assert shown & options == set(map(flag, taken_by(study))) - ({"--objective"} if study == "pareto" else set())


def test_the_table_names_only_options_that_exist():
    names = {field.name for field in fields(tiepoint.Options)}
    for field in fields(tiepoint.Options):
        for rule in ("needs", "excludes", "idle_without", "idle_with"):
            assert names >= set(field.metadata.get(rule, ()))
        assert ("does" in field.metadata) == bool(field.metadata.keys() & {"needs", "excludes"})
    for rules in STUDIES.values():
        assert names >= {*rules.also, *rules.refuses, *rules.ignores, *rules.waives, *dict(rules.choices)}
