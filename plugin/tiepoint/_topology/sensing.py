"""The pairs of conductors across which a control measures voltage."""

from .._records.controls import Regulator
from .._records.feeder import GROUND, Branch, Feeder
from .service import phase_pairs


def pt_pairs(feeder: Feeder, regulator: Regulator, transformer: Branch) -> list[tuple[int, int]]:
    """For each phase, the nodes of a regulator's PT: at its remote bus if it has one, else across the winding."""
    name, *numbers = regulator.remote_bus.split(".")
    remote = [f"{name}.{number}" for number in numbers or range(1, transformer.phases + 1)] if name else []
    if pairs := [(feeder.nodes.index(node), GROUND) for node in remote[: transformer.phases] if node in feeder.nodes]:
        return pairs
    end = regulator.sensed_winding - 1
    if transformer.kind == "autotrans":
        return [(node, GROUND) for node in transformer.nodes[end][: transformer.phases]]
    return phase_pairs(transformer.nodes[end], transformer.phases, transformer.windings[end].delta)
