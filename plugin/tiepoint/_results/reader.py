"""Reads a result, only as much of it as is asked for."""

import io
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from .._records.errors import InputError, ResultFileError, suggestion
from .._records.options import StrPath
from .._records.summary import Summary
from .files import check_target, replacing
from .schema import CASES, FORMAT, FORMAT_VERSION, ORDERS, SERIES

if TYPE_CHECKING:
    import pandas as pd

_LISTED_IF_USED = ("device_orders", "switched_off")


class Result:
    """A finished study, as the studies and `open_result` return it.

    It holds no file open between calls. A notebook shows its verdict.

    Examples
    --------
    >>> result = tiepoint.optimize("example:bus16")
    >>> result.steps, result.path, result.summary["feasible"]
    (1, None, True)
    """

    summary: Summary
    """The figures that `--json` prints."""
    provenance: dict[str, Any]
    """The command, the hashes of its inputs, its options and seed, and the versions that ran it."""
    path: Path | None
    """The result file, or None for a result that is only in memory."""
    steps: int
    """How many steps it has in all. A snapshot has one."""
    step_h: float
    """The length of a step, in hours."""

    def __init__(self, source: Path | bytes) -> None:
        self._source = source
        self.path = source if isinstance(source, Path) else None
        with opened(self) as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise ResultFileError(f"{self.path} is an HDF5 file, but not a finished tiepoint result.")
            if (found := file.attrs["format_version"]) > FORMAT_VERSION:
                raise ResultFileError(
                    f"{self.path} has format version {found}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade tiepoint."
                )
            self.summary, self.provenance = json.loads(file["summary"][()]), json.loads(file["provenance"][()])
            # Up to release 0.3.0, only the command told what kind of result it is.
            by_command = "sweep" if self.provenance["command"] == "contingency" else "plan"
            self._kind = str(file.attrs.get("kind", by_command))
            self.steps, self.step_h = len(file["hour"]), float(file.attrs["step_h"])

    def __repr__(self) -> str:
        return f"<tiepoint.Result of {self.provenance['command']}, {self.steps} step(s), {self.path or 'in memory'}>"

    def _repr_html_(self) -> str:
        """Return the verdict, which Jupyter shows in place of the result's name."""
        from .report.notebook import render_notebook  # it imports this module

        return render_notebook(self)

    def frame(self, name: str, case: str = "plan", *, steps: slice = slice(None)) -> "pd.DataFrame":
        """Return one series, with a row for each step and a column for each element.

        Parameters
        ----------
        name
            The series, such as `loss_kw` or `voltage_pu`. Its name ends in its unit. Positive kW and kvar go into the
            grid.
        case
            "plan", "baseline" for the feeder as it stands, or "setpoints" for what was ordered. An order is NaN where
            the model's own control acted.
        steps
            The steps to read, from 0. The default is all of them.

        Returns
        -------
        pandas.DataFrame
            Its index is the step.

        Raises
        ------
        InputError
            There is no such series or case. The message lists those that exist.

        Examples
        --------
        >>> result = tiepoint.optimize("example:ieee33")
        >>> round(float(result.frame("voltage_pu", "baseline").loc[0, "18.1"]), 4)
        0.9131
        """
        import pandas as pd  # slow to import, and a command-line run never needs it

        if case not in (*CASES, "setpoints"):
            raise InputError(f"Unknown case '{case}'. Choose from {', '.join(CASES)}, setpoints.")
        known = ORDERS if case == "setpoints" else SERIES
        if name not in known:
            raise InputError(f"Unknown series '{name}'.{suggestion(name, known)} Choose from {', '.join(known)}.")
        axis, rows = known[name][1], range(self.steps)[steps]
        with opened(self) as file:
            if axis and axis not in file["feeder"]:
                raise InputError(f"This result is of an earlier release, which stored no series '{name}'.")
            columns = _column(file[f"feeder/{axis}/name"]) if axis else [name]
            if f"{case}/{name}" in file:
                values = _column(file[f"{case}/{name}"], steps)
            else:  # format 1 has neither storage losses nor orders for taps and capacitors
                values = np.full((len(rows), len(columns)), np.nan)
        return pd.DataFrame(values, index=pd.Index(rows, name="step"), columns=columns)

    def table(self, name: str) -> "pd.DataFrame":
        """Return one table.

        Parameters
        ----------
        name
            One of `tables`, such as `switching_order`, `steps` or `nodes`.

        Returns
        -------
        pandas.DataFrame
            The names of its columns end in their units.

        Raises
        ------
        InputError
            There is no such table. The message lists those that exist.

        Examples
        --------
        >>> tiepoint.optimize("example:bus16", max_operations=2).table("switching_order")["action"].tolist()
        ['close', 'open']
        """
        import pandas as pd

        with opened(self) as file:
            if name not in (known := ["steps", *file["tables"], *file["feeder"]]):
                raise InputError(f"Unknown table '{name}'.{suggestion(name, known)} Choose from {', '.join(known)}.")
            return pd.DataFrame(table_columns(file, name))

    @property
    def tables(self) -> list[str]:
        """The names of the tables. `device_orders` and `switched_off` are listed only if the plan has such rows."""
        with opened(self) as file:
            unused = [
                name for name in _LISTED_IF_USED if name in file["tables"] and not file["tables"][name]["hour"].size
            ]
            return ["steps", *(name for name in file["tables"] if name not in unused), *file["feeder"]]

    def save(self, path: StrPath, *, force: bool = False) -> None:
        """Write a copy of the result file.

        Parameters
        ----------
        path
            The file to write.
        force
            Whether to overwrite it.

        Raises
        ------
        InputError
            The file exists and `force` is false.

        Examples
        --------
        >>> tiepoint.optimize("example:bus16").save("kept.h5")
        >>> tiepoint.open_result("kept.h5").steps
        1
        """
        check_target(Path(path), force=force)
        with replacing(Path(path).absolute()) as scratch:
            if isinstance(self._source, bytes):
                scratch.write_bytes(self._source)
            else:
                shutil.copyfile(self._source, scratch)


def open_result(path: StrPath) -> Result:
    """Open a result file of this or an earlier release.

    Parameters
    ----------
    path
        The HDF5 file that a study wrote.

    Returns
    -------
    Result
        Its series and tables are read when they are asked for.

    Raises
    ------
    InputError
        The file is missing, damaged, no result, or from a newer release.

    Examples
    --------
    >>> _ = tiepoint.optimize("example:bus16", output="bus16.h5")
    >>> tiepoint.open_result("bus16.h5").provenance["command"]
    'optimize'
    """
    return Result(Path(path).absolute())


@contextmanager
def opened(result: Result) -> Iterator[h5py.File]:
    """Yield the result's HDF5 file for reading. An I/O or lookup error in the block becomes a ResultFileError."""
    source = result._source
    if isinstance(source, Path) and not source.is_file():
        raise ResultFileError(f"Cannot find the result file {source}.")
    try:
        # Given a name, HDF5 would refuse a file that the caller has open with other settings, or that is locked.
        with (
            io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as raw,
            h5py.File(raw, "r") as file,
        ):
            yield file
    except (OSError, KeyError, OverflowError, RuntimeError, json.JSONDecodeError) as error:
        if isinstance(error, PermissionError):
            cause = "cannot be read: permission is denied, or another program has it open for writing"
        elif "signature not found" in str(error):
            cause = "is not a tiepoint result: it is not an HDF5 file"
        else:
            cause = "is truncated or damaged. Copy it again, or run the study again"
        raise ResultFileError(f"{result.path} {cause}.") from error


def kind_of(result: Result) -> str:
    """Return what a result holds, as one of `log.Kind`."""
    return result._kind


def is_sweep(result: Result) -> bool:
    """Return whether a result holds a sweep of outages, and not one plan."""
    return result._kind == "sweep"


def ordered(file: h5py.File) -> list[str]:
    """Return the names of the set-point series in which the plan gives an order at some step."""
    return [name for name in ORDERS if name in file["setpoints"] and not np.isnan(file["setpoints"][name][()]).all()]


def table_columns(file: h5py.File, name: str) -> dict[str, Any]:
    """Return a table as a dictionary of columns, without pandas. `steps` is made from the single-valued series."""
    if name == "steps":
        totals = [series for series, (_, axis) in SERIES.items() if axis is None and series in file["plan"]]
        columns = {"step": range(len(file["hour"])), "hour": file["hour"][()]}
        columns |= {series: file[f"plan/{series}"][()] for series in totals}
        return columns | {f"baseline_{series}": file[f"baseline/{series}"][()] for series in totals}
    group = file["tables" if name in file["tables"] else "feeder"][name]
    return {column: _column(group[column]) for column in group.attrs["columns"]}


def _column(dataset: h5py.Dataset, rows: slice = slice(None)) -> Any:
    if dataset.dtype.kind == "O":
        return dataset.asstr()[rows]
    return dataset[rows].astype(bool) if dataset.dtype == "uint8" else dataset[rows]
