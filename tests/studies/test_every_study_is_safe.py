"""Every safety case under every study that plans.

The studies come from the table of studies, and the ways to plan from the planner's strategies. So a new study joins by
itself, and a new strategy fails the last test until an option that selects it is listed in `WAYS`.
"""

import inspect
import pkgutil
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pytest

import tiepoint
from tiepoint._pipeline.planning import planner
from tiepoint._pipeline.planning.strategy import Strategy
from tiepoint._records.studies import STUDIES, taken_by

CASES = Path(__file__).parents[1] / "data" / "cases"
for module in pkgutil.walk_packages(tiepoint.__path__, "tiepoint."):
    if module.name.startswith(("tiepoint._pipeline", "tiepoint._studies")):
        import_module(module.name)


class Safety(NamedTuple):
    """A feeder on which the plan with the least losses is unsafe, and the switches that the best safe one moves."""

    feeder: str
    moves: str
    code: str = ""
    """The finding that says why."""
    options: dict = {}  # noqa: RUF012


SAFETY = {
    "mesh": Safety("studies/mesh-kept.dss", "tie sw", "loops-needed"),
    "secondary grid": Safety("search/downtown.dss", "", "loops-needed"),
    "order": Safety("orders/loop-over-emergency-rating.dss", "safe old", "plan-ruled-out"),
    "phase shift": Safety("orders/tie-across-a-phase-shift.dss", ""),
    "bypass": Safety("orders/regulator-bypass.dss", "", "ties-left-open"),
    "bypass in pieces": Safety("orders/bypass-in-three-pieces.dss", "", "ties-left-open"),
    "bypass of a bank": Safety("orders/bypass-of-a-bank.dss", "", "ties-left-open"),
    "bypass of a booster": Safety("orders/bypass-of-a-booster.dss", "", "ties-left-open"),
    "back-feed": Safety(
        "outages/low-voltage-link.dss", "", options={"add": CASES / "outages/long-primary.dss", "ignore_limits": True}
    ),
    "lock in the model": Safety("reading/locked-tie.dss", "", "switches-locked"),
    "lock of a recloser": Safety("reading/newer-locked-recloser.dss", "", "switches-locked"),
    "lock by option": Safety("studies/mesh-kept.dss", "", "loops-needed", {"lock": "tie"}),
}

QUICK = {"step": "8h", "price": 0.1, "switch_cost": 0}
"""Each study gets those of these that it takes."""
WAYS = {
    "default": {},
    "alternatives": {"alternatives": True},
    "seasonal": {"seasonal": True, "days": 2},
    "many days": {"days": 2},
    "scenarios": {"scenarios": 2},
    "control room": {"date": "2026-03-10"},
    "swarm": {"method": "crow", "population": 6, "iterations": 6},
}
PLANS = [
    pytest.param(study, way, id=f"{study}-{name}", marks=[pytest.mark.slow] if way else [])
    for study, rules in STUDIES.items()
    if "search" in rules.roles
    for name, way in WAYS.items()
    if set(way) <= set(taken_by(study))
]


def run(study, way, case):
    function = getattr(tiepoint, study)
    options = {name: value for name, value in QUICK.items() if name in taken_by(study)} | way | case.options
    if not STUDIES[study].days:  # it takes a step only with an hour
        del options["step"]
    if study == "pareto":
        options = {"population": 4, "iterations": 3} | options
    if "methods" in inspect.signature(function).parameters:
        options |= {"methods": ["auto"], "trials": 1, "daily": True}
    return function(CASES / case.feeder, **options)


@pytest.fixture
def plans(monkeypatch):
    """The plans that leave the planner, which tells what a study without a result has chosen."""
    made = []
    plan_day = planner.plan_day

    def noting(day, strategy, *arguments, **keywords):
        found = plan_day(day, strategy, *arguments, **keywords)
        made.append((strategy, found))
        return found

    monkeypatch.setattr(planner, "plan_day", noting)
    return made


@pytest.mark.parametrize("name", SAFETY)
@pytest.mark.parametrize(("study", "way"), PLANS)
def test_every_study_rules_the_same_out(study, way, name, plans):
    case = SAFETY[name]
    result = run(study, way, case)
    allowed = {f"Line.{switch}" for switch in case.moves.split()}
    assert plans, "the study did not go through the planner"
    for plan in (plan for _, found in plans for plan in found):
        layout = plan.day.study.layout
        moved = (plan.outcome.schedule.closed != layout.as_is).any(axis=0)
        assert {switch.name for switch, moves in zip(layout.switches, moved, strict=True) if moves} == allowed
    if isinstance(result, tiepoint.Result):
        assert set(result.table("switching_order")["switch"]) == allowed
        codes = [finding["code"] for finding in result.summary["findings"]]
        assert result.summary["feasible"] and "mesh-opened" not in codes
        assert case.code in codes or not case.code or "method" in way  # a swarm need not meet the unsafe plan


@pytest.mark.parametrize("name", SAFETY)
def test_making_room_moves_nothing_that_is_ruled_out(name, plans):
    case = SAFETY[name]
    options = {key: value for key, value in case.options.items() if key in taken_by("hosting")}
    result = tiepoint.hosting(CASES / case.feeder, kind="growth", step="8h", **options)
    assert plans, "the study did not go through the planner"
    assert set(result.table("switching_order")["switch"]) <= {f"Line.{switch}" for switch in case.moves.split()}
    assert result.summary["feasible"]


@pytest.mark.parametrize("options", [{}, {"shed": True}, {"planned": True}], ids=str)
def test_a_mesh_that_is_needed_is_kept_through_an_outage(options):
    summary = tiepoint.optimize(CASES / "studies/mesh-kept.dss", outage="Line.sw", **options).summary
    assert summary["open_switches"] == ["Line.sw"]
    assert summary["max_loading_pct"] < 117 and summary["unsupplied_kw"] == 0


def test_a_kept_mesh_can_be_replayed_and_swept():
    feeder = CASES / "studies/mesh-kept.dss"
    plan = tiepoint.optimize(feeder)
    assert tiepoint.replay(feeder, plan).summary["loss_kw"] == pytest.approx(plan.summary["loss_kw"])
    assert tiepoint.contingency(feeder, plan=plan).summary["contingencies"] > 0


@pytest.mark.parametrize("options", [{"seasonal": True}, {}], ids=str)
def test_a_mesh_that_only_a_later_day_needs_is_closed_on_that_day(options, tmp_path):
    profile = tmp_path / "days.csv"
    profile.write_text("hour,load\n" + "".join(f"{12 * k},{(0.4, 1, 0.4)[k // 2]}\n" for k in range(6)))
    result = tiepoint.daily(CASES / "studies/mesh-kept.dss", profile=profile, days=3, step="12h", **options)
    is_meshed = result.frame("closed")[["Line.s1", "Line.s2"]].all(axis=1).tolist()
    assert is_meshed == [bool(options)] * 2 + [True] * 4
    assert result.summary["max_loading_pct"] < 117


def codes_of(result):
    return {finding["code"] for finding in result.summary["findings"]}


@pytest.mark.parametrize("options", [{}, {"outage": "Line.sw", "shed": True}], ids=str)
def test_loops_that_close_on_a_later_day_get_a_warning_that_nothing_contradicts(options, tmp_path):
    profile = tmp_path / "days.csv"
    profile.write_text("hour,load\n" + "".join(f"{12 * k},{(0.4, 1, 0.4)[k // 2]}\n" for k in range(6)))
    codes = codes_of(tiepoint.daily(CASES / "studies/mesh-kept.dss", profile=profile, days=3, step="12h", **options))
    assert "loops-closed-again" in codes
    assert not codes & {"mesh-opened", "mesh-left", "nothing-to-optimise"}


def test_a_budget_need_not_cover_opening_a_mesh_that_stays_closed():
    summary = tiepoint.optimize(CASES / "studies/mesh-kept.dss", max_operations=0).summary
    assert summary["verdict"] == "no-change"
    with pytest.raises(tiepoint.InputError, match="too few"):
        tiepoint.optimize(CASES / "studies/mesh-kept.dss", max_operations=0, load_mult=0.4)


def test_an_overload_that_an_outage_causes_is_no_reason_to_keep_a_mesh(tmp_path):
    weak = tmp_path / "weak.dss"
    weak.write_text("Edit Load.m kw=500\nEdit Line.thick normamps=20 emergamps=25")
    codes = codes_of(tiepoint.optimize(CASES / "studies/mesh-kept.dss", add=weak, outage="Line.sw"))
    assert {"mesh-opened", "emergency-limits-broken"} <= codes and "loops-needed" not in codes


def test_a_given_limit_that_only_the_mesh_keeps_names_the_option_that_keeps_it():
    summary = tiepoint.optimize(CASES / "studies/mesh-kept.dss", load_mult=0.65, max_loading=80).summary
    assert not summary["feasible"] and any("though --keep-loops does" in text for text in summary["notices"])


def test_a_planned_outage_that_shorts_a_regulator_is_a_danger(tmp_path):
    feeder = tmp_path / "bypass.dss"
    feeder.write_text(
        "New Circuit.c basekv=12.47 bus1=s\n"
        "New Line.a bus1=s bus2=a r1=0.5 x1=0.5\n"
        "New Line.in bus1=a bus2=ri switch=yes\n"
        "New Transformer.r buses=[ri ro] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1\n"
        "New RegControl.r transformer=r winding=2 vreg=124 band=2 ptratio=60\n"
        "New Line.out bus1=ro bus2=b switch=yes\n"
        "New Line.bypass bus1=a bus2=b switch=yes\n"
        "New Load.b bus1=b kv=12.47 kw=2500\n"
        "Set voltagebases=[12.47]\nCalcv\nOpen Line.bypass 1\n"
    )
    result = tiepoint.optimize(feeder, outage="Transformer.r", planned=True)
    assert result.summary["verdict"] == "limits-not-met" and "unsafe-step" in codes_of(result)


def test_an_incomplete_sweep_does_not_pass():
    summary = tiepoint.contingency("example:ieee33", time_limit=0.001).summary
    assert summary["not_studied"] and summary["verdict"] in ("limits-not-met", "load-unsupplied")


def subclasses(kind):
    return {found for child in kind.__subclasses__() for found in (child, *subclasses(child))}


@pytest.mark.slow
def test_every_strategy_is_tried(plans):
    for each in PLANS:
        run(*each.values, SAFETY["mesh"])
    tiepoint.optimize(CASES / "studies/mesh-kept.dss", outage="Line.sw", shed=True)
    tiepoint.hosting(CASES / "studies/mesh-kept.dss", kind="growth", step="8h")
    tried = {type(strategy) for strategy, _ in plans}
    assert tried == {kind for kind in subclasses(Strategy) if not kind.is_given}
