"""What a planner should know about a feeder before trusting a study of it."""

from .._records.feeder import Feeder
from .._records.options import Options
from .._records.wording import counted, listed
from .._topology.layout import Layout


def feeder_notices(feeder: Feeder) -> list[str]:
    notices = []
    if unfed := [load for load in feeder.loads if not feeder.phase_nodes(load)]:
        notices.append(
            f"{counted(len(unfed), 'load')} ({sum(load.kw for load in unfed):.1f} kW) without supply as the feeder "
            f"stands, and left so: {listed(load.name for load in unfed)}."
        )
    if len(feeder.sources) > 1:
        notices.append(f"The {len(feeder.sources)} sources count as one root, so the plan never joins two of them.")
    if feeder.protection:
        notices.append(
            f"Protection is switched off for the plan, and its settings are not checked: {listed(feeder.protection)}."
        )
    if not feeder.controls_act and (feeder.regulators or feeder.switched_capacitors):
        notices.append("The model sets ControlMode=off, so taps and capacitors stay where they are.")
    return notices


def der_to_switch_off(feeder: Feeder, layout: Layout, options: Options) -> tuple[tuple[str, ...], list[str]]:
    """The units that only the plan switches off, and notices on all that are off."""
    stranded = layout.stranded_nodes
    islanded = tuple(u.name for u in (*feeder.generators, *feeder.inverters) if stranded.intersection(u.nodes))
    misrated = () if options.no_der else feeder.misrated_storage
    reasons = {
        "These have no supply, and are switched off in both cases": feeder.unfed_der,
        "The outage cuts these off, so they are switched off": islanded,
        "Check the kV of these batteries. It is far above that of their bus, so the plan switches them off": misrated,
    }
    return islanded + misrated, [f"{reason}: {listed(names)}." for reason, names in reasons.items() if names]
