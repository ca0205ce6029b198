"""The commands that put a plant on a bus, and that give it its power."""

from ..._records.hosting import PLANT, Connection, Plant
from .commands import quoted


def connect(plant: Plant, name: str = PLANT, verb: str = "New") -> str:
    """Return the command for an idle plant, which follows no shape and keeps its power at any likely voltage."""
    where = f"bus1={quoted(f'{plant.bus}.1.2.3')} kv={plant.kv:.9g} conn={'delta' if plant.is_delta else 'wye'}"
    return f"{verb} {name} phases=3 {where} kw=0 kvar=0 model=1 status=fixed vminpu=0.5 vmaxpu=1.5"


def run_at(connection: Connection, step: int) -> list[str]:
    """Return the command that starts or stops a plant in a step, if it does either."""
    is_on = step in connection.steps
    if is_on == (step - 1 in connection.steps):
        return []
    kva = connection.plant.kva_per_kw * connection.kw * is_on
    return [f"Edit {PLANT} kw={kva.real + 0.0:.9g} kvar={kva.imag + 0.0:.9g}"]
