"""Reads the admittance matrices and load models from which the surrogate is built. Runs in the engine's process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._records.arrays import Complexes, Floats
from .elements import activate

_WHOLE_MATRIX = 2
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


def read_load_laws(circuit: Any) -> Floats:
    """Return a row for each load with how its power depends on voltage, as in `Admittances.load_laws`."""
    rows = []
    for load in circuit.Loads:
        model = int(load.Model)
        if model == 8:
            shares = load.ZIPV
            exponents = 2 * shares[0] + shares[1], 2 * shares[3] + shares[4]
        else:
            exponents = (load.CVRwatts, load.CVRvars) if model == 4 else _EXPONENTS.get(model, (0.0, 0.0))
        phase_v = 1e3 * load.kV / (1 if load.Phases == 1 or load.IsDelta else 3**0.5)
        rows.append((*exponents, load.kvar / (load.kW or 1.0), load.Vminpu * phase_v, load.Vmaxpu * phase_v))
    return np.array(rows, dtype=float).reshape(-1, 5)
