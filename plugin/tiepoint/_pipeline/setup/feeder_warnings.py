"""What a planner should know about a feeder before trusting a study of it."""

from itertools import compress

import numpy as np

from ..._records.codes import Code
from ..._records.feeder import Feeder
from ..._records.findings import Finding, naming
from ..._records.options import Options
from ..._records.run import Run
from ..._records.schedule import Horizon
from ..._records.wording import counted, listed
from ..._topology.layout import Layout
from ..._topology.primary import PRIMARY_V
from .permissions import orderable_units

_NO_LOAD = 1e-6
"""Share of the nominal load below which none counts as served."""


def feeder_findings(feeder: Feeder, normal: Feeder) -> list[Finding]:
    """Return findings on the elements that a study treats in a way that may surprise. `normal` has no state applied."""
    findings = []
    unfed = [load for load in feeder.loads if not feeder.phase_nodes(load)]
    if unfed and normal.loads is not feeder.loads:  # what only the state leaves dark has a finding of its own
        anyway = {load.name for load in normal.loads if not normal.phase_nodes(load)}
        unfed = [load for load in unfed if load.name in anyway]
    if unfed:
        findings.append(
            naming(
                Code.UNFED_LOADS,
                f"{len(unfed):,} of {counted(len(feeder.loads), 'load')} ({sum(load.kw for load in unfed):.1f} kW) "
                "without supply as the feeder stands, and left so",
                (load.name for load in unfed),
            )
        )
    if feeder.protection:
        findings.append(
            naming(
                Code.PROTECTION_OFF,
                "Protection is switched off for the plan, and no coordination is checked",
                feeder.protection,
            )
        )
    if not feeder.controls_act and (feeder.regulators or feeder.switched_capacitors):
        findings.append(
            Finding(Code.CONTROLS_OFF, "The model sets ControlMode=off, so taps and capacitors stay where they are.")
        )
    if exempt := [load.name for load in feeder.loads if load.exempt]:
        findings.append(
            naming(Code.EXEMPT_LOADS, "With status=exempt these ignore --load-mult, except with yearly shapes", exempt)
        )
    if feeder.misrated:
        units = {name: f"{pu:.2g} times its kV" for name, pu in feeder.misrated.items()}
        findings.append(
            naming(
                Code.WRONG_KV,
                "Check the kV of these units, which is between phases unless a unit has only one. It does not fit "
                "their bus, so OpenDSS treats them as impedances, and a plan asks nothing of them",
                units,
            )
        )
    if forming := [unit.name for unit in feeder.inverters if unit.grid_forming]:
        findings.append(
            naming(Code.GRID_FORMING, "These form a grid (ControlMode=GFM), so a plan asks nothing of them", forming)
        )
    if capping := [c.name for c in feeder.inverter_controls if c.caps_kw and c.mode != "wattvar"]:
        findings.append(
            naming(Code.VOLT_WATT_STAYS, "Volt-watt stays on in the plan, and may curtail PV as it does as is", capping)
        )
    return findings


def primary_findings(feeder: Feeder, options: Options) -> list[Finding]:
    """Return a finding if `--primary-only` leaves nothing of the feeder, or of one master of an area, to judge."""
    if not options.primary_only:
        return []
    primary = np.unique(feeder.node_bus[feeder.live & (feeder.node_base_v > PRIMARY_V)])
    if feeder.area is None:
        without = [] if primary.size else ["the feeder"]
    else:
        without = [label for k, label in enumerate(feeder.area.labels) if k not in feeder.area.bus_master[primary]]
    if not without:
        return []
    text = f"--primary-only judges nothing in {listed(without)}, which has no bus above 1 kV, so NO LIMIT HOLDS there."
    return [Finding(Code.NOTHING_JUDGED, f"{text} Leave that option out.")]


def load_findings(feeder: Feeder, horizon: Horizon, as_is: Run) -> list[Finding]:
    """Return a warning if the as-is case serves next to none of the model's load."""
    nominal_kw = sum(abs(load.kw) for load in feeder.loads)
    if np.abs(as_is.load_kw[as_is.converged]).max(initial=0.0) > _NO_LOAD * nominal_kw:
        return []
    if not feeder.loads:
        cause = "the model has no enabled load"
    elif not any(map(feeder.phase_nodes, feeder.loads)):
        cause = "no load has supply"
    else:
        cause = "look at the loads' kW, their shapes, the profile and the load multiplier"
    return [
        Finding(
            Code.NO_LOAD_SERVED,
            f"NO LOAD IS SERVED in {horizon.label(-1)}, so its figures say nothing about the feeder in use: {cause}.",
        )
    ]


def der_to_switch_off(feeder: Feeder, layout: Layout, options: Options) -> tuple[tuple[str, ...], list[Finding]]:
    """Return the units that are switched off in the plan but not as is, and findings on all that are off in either."""
    stranded = layout.stranded_nodes
    islanded = tuple(
        u.name for u in (*feeder.generators, *feeder.inverters, *feeder.others) if stranded.intersection(u.nodes)
    )
    orderable = {unit.name for unit in compress(feeder.inverters, orderable_units(feeder, options))}
    misrated = tuple(name for name in feeder.misrated_storage if name in orderable)
    findings = []
    if feeder.unfed_der:
        lead = "These have no supply, and are switched off in both cases"
        findings.append(naming(Code.UNITS_SWITCHED_OFF, lead, feeder.unfed_der))
    if islanded:
        lead = "The outage cuts these off, so they are switched off"
        findings.append(naming(Code.UNITS_SWITCHED_OFF, lead, islanded))
    if misrated:
        lead = (
            "The kV of these batteries is so far from that of their bus that the plan switches them off, and what they "
            "draw as is counts as saved"
        )
        findings.append(naming(Code.BATTERIES_SWITCHED_OFF, lead, misrated))
    return islanded + misrated, findings
