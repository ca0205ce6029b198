"""Judges a study of a drawn area against its masters alone, and against the circuit that the generator wrote whole."""

import pytest
from dss import DSSException

import tiepoint
from plain import circuit, day_losses_kw, live_load_phases, send, write
from plan_oracle import AGREEMENT, Finding
from random_areas import STEPS

SETTINGS = {"step": f"{24 // STEPS}h", "no_der": True, "switch_cost": 1.0}


def judge_area(area, folder):
    """Study the area and return what was found, which is nothing if all holds."""
    masters = [write(folder, text, f"f{k}.dss") for k, text in enumerate(area.texts)]
    ties = write(folder, "\n".join(["name,bus1,bus2", *area.ties]), "ties.csv") if area.ties else None
    try:
        result = tiepoint.daily(masters, ties=ties, **SETTINGS)
    except Exception as error:
        return [Finding("study fails", f"{type(error).__name__}: {error}")]
    indices = [result.summary["baseline_saifi"], result.summary["baseline_saidi_h"]]
    found = _as_is(area, result, masters) + _differs("the indices differ from the count", indices, area.indices())
    if any("hunts" in master.features for master in area.masters):
        return found or [Finding("skipped: plain OpenDSS cannot follow a plan with a control that hunts")]
    return found + _followed(area, result)


def _differs(kind, found, expected):
    agrees = found == pytest.approx(expected, rel=AGREEMENT, abs=1e-6)
    return [] if agrees else [Finding(kind, f"{found}, where {expected} is expected")]


def _as_is(area, result, masters):
    """Compare each feeder's figures with those of its master alone."""
    feeders = result.table("feeders").set_index("feeder")
    found = []
    for k, master in enumerate(area.masters):
        row = feeders.loc[f"f{k}"]
        customers = sum(section.customers for section in master.sections.values())
        found += _differs("a feeder's customers differ", row.baseline_customers, customers)
        if master.shares_bank:  # its neighbour's load lowers the voltage, so only the whole circuit can judge it
            continue
        if "hunts" in master.features:  # plain OpenDSS gives up on it
            loss_kwh = tiepoint.daily(masters[k], no_switching=True, **SETTINGS).summary["baseline_loss_kwh"]
        else:
            settings = "mode=daily" + (" controlmode=off" if "controls off" in master.features else "")
            stubs = (
                row.removesuffix(",,") for row in area.ties if f"New Line.{row.removesuffix(',,')} " in area.texts[k]
            )
            opened = area.texts[k] + "".join(f"Open Line.{name} 1\n" for name in stubs)
            loss_kwh = day_losses_kw(opened, STEPS, settings).sum() * 24 / STEPS
        found += _differs("a feeder's losses differ from its master's", row.baseline_loss_kwh, loss_kwh)
    return found


def _followed(area, result):
    found = _differs(
        "as-is differs from the whole",
        result.frame("loss_kw", "baseline").to_numpy().ravel().tolist(),
        day_losses_kw(area.whole, STEPS).tolist(),
    )
    supplied = live_load_phases(circuit(area.whole + "Solve\n"))
    solved = circuit(f"{area.whole}Set mode=daily stepsize={24 // STEPS}h number=1 tolerance=1e-8 maxiterations=100\n")
    order, loss_kw = result.table("switching_order"), []
    for step in range(STEPS):
        for row in order[order.step == step].itertuples():
            name = area.in_whole(row.switch)
            send(f"Open {name} 1" if row.action == "open" else f"Enable {name}\nClose {name} 1\nClose {name} 2")
        try:
            send("Solve")
        except DSSException as error:
            return [*found, Finding("plan does not solve when followed", str(error))]
        loss_kw.append(solved.Losses[0] / 1e3)
        if supplied - live_load_phases(solved):
            return [*found, Finding("plan cuts load off")]
    return found + _differs("followed plan differs", result.frame("loss_kw").to_numpy().ravel().tolist(), loss_kw)
