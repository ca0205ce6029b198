"""Reads the admittance matrices and load models from which the surrogate is built. Runs in the engine's process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._records.arrays import Complexes, Floats
from .columns import Batch
from .elements import activate

_WHOLE_MATRIX = 2
_EXPONENTIAL = 4
_ZIP = 8
_EXPONENTS = {2: (2.0, 2.0), 3: (0.0, 2.0), 5: (1.0, 1.0), 7: (0.0, 2.0)}
"""The voltage exponents of kW and kvar, by load model. Models 1 and 6 have 0, and 4 and 8 state their own."""


def read_primitives(circuit: Any, names: Sequence[str], sizes: Sequence[int]) -> Complexes:
    """Return the primitive admittance matrices of these elements in siemens, flattened and joined end to end.

    Each is cut to as many rows and columns as `sizes` gives, which for a source leaves out its grounded end.
    """
    circuit.Solution.BuildYMatrix(_WHOLE_MATRIX, False)
    parts = []
    for name, size in zip(names, sizes, strict=True):
        siemens = np.asarray(activate(circuit, name).Yprim).view(complex)
        if len(siemens) > size * size:
            siemens = siemens.reshape(round(len(siemens) ** 0.5), -1)[:size, :size]
        parts.append(siemens.reshape(size, size).T.ravel())
    return np.concatenate(parts)


def read_load_laws(dss: Any) -> Floats:
    """Return a row for each load with how its power depends on voltage, as in `Admittances.load_laws`."""
    loads = Batch.of_class(dss, "Load").enabled()
    models = np.array(loads.integers("model"), dtype=int)
    exponents = np.array([_EXPONENTS.get(model, (0.0, 0.0)) for model in models.tolist()]).reshape(-1, 2)
    stated = np.flatnonzero(models == _EXPONENTIAL).tolist()
    exponents[stated] = np.column_stack([loads.at(stated).numbers(name) for name in ("cvrwatts", "cvrvars")])
    zip_loads = np.flatnonzero(models == _ZIP).tolist()
    for k, name in zip(zip_loads, loads.at(zip_loads).names(), strict=True):
        dss.ActiveCircuit.Loads.Name = name
        shares = dss.ActiveCircuit.Loads.ZIPV
        exponents[k] = 2 * shares[0] + shares[1], 2 * shares[3] + shares[4]

    kw, kvar, kv, lowest_pu, highest_pu = (
        np.array(loads.numbers(name)) for name in ("kw", "kvar", "kv", "vminpu", "vmaxpu")
    )
    is_across_one = (np.array(loads.counts("Phases")) == 1) | (np.array(loads.integers("conn")) != 0)
    phase_v = 1e3 * kv / np.where(is_across_one, 1, 3**0.5)
    return np.column_stack([exponents, kvar / np.where(kw == 0, 1.0, kw), lowest_pu * phase_v, highest_pu * phase_v])
