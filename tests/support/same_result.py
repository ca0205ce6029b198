"""Comparing result files."""

import h5py
import numpy as np

import tiepoint


def assert_same_result(path, reference):
    """Every stored value, apart from when the run was made and how long it took."""
    summaries = [tiepoint.open_result(file).summary | {"seconds": 0} for file in (path, reference)]
    assert summaries[0] == summaries[1]
    with h5py.File(path) as ours, h5py.File(reference) as theirs:
        names = []
        theirs.visit(names.append)
        for name in set(names) - {"summary", "provenance"}:
            if isinstance(theirs[name], h5py.Dataset):
                np.testing.assert_array_equal(ours[name][()], theirs[name][()], err_msg=name)
