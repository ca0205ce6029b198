"""Finds the masters that a study is given, and loads them as one model."""

import os
from collections.abc import Iterable, Sequence, Set
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import NamedTuple, cast

import h5py

from ..._inputs.examples import resolve_feeder
from ..._inputs.ties import read_ties
from ..._opendss.model import Model, open_model
from ..._records.area import Tie
from ..._records.errors import InputError
from ..._records.findings import Finding
from ..._records.options import OpenEngine, Options, StrPath
from ..._records.profile import FrameText
from ..._results.provenance import OPEN_CIRCUIT, saved_circuit, stand_in, stored_masters, stored_ties
from ..._results.reader import Result, open_result

Masters = StrPath | Iterable[StrPath]


class Origin(NamedTuple):
    """The files that a feeder is loaded from."""

    masters: tuple[Path, ...]
    ties: tuple[Tie, ...] = ()
    """Those that a result was made with."""
    findings: tuple[Finding, ...] = ()
    """Where the copy of an open circuit differs from it."""
    result: Result | None = None
    """The result that was given in place of a feeder, if one was."""
    clock_h: float | None = None
    """The time that an open circuit has reached, in hours from the start of day 1."""


def origin_of(feeder: Masters | OpenEngine | Result, stack: ExitStack) -> Origin:
    """Return the files to load. One that stands for a circuit in memory lasts as long as `stack`."""
    if isinstance(feeder, Result):
        script = saved_circuit(feeder.provenance)
        masters = map(Path, stored_masters(feeder.provenance)) if script is None else [_written(script, stack)]
        return Origin(tuple(masters), stored_ties(feeder.provenance), result=feeder)
    if hasattr(feeder, "Text"):
        # A study of files never loads the engine into this process.
        from ..._opendss.open_circuit.live import save_circuit

        saved = save_circuit(feeder)
        return Origin((_written(saved.script.encode(), stack),), findings=saved.findings, clock_h=saved.clock_h)
    paths = master_paths(cast(Masters, feeder))
    results = [path for path in paths if is_result_file(path)]
    if results and len(paths) > 1:
        raise InputError(f"{results[0]} is a result. An area takes masters only, and a result stands alone.")
    return origin_of(open_result(results[0]), stack) if results else Origin(tuple(paths))


def _written(script: bytes, stack: ExitStack) -> Path:
    master = stack.enter_context(stand_in(OPEN_CIRCUIT))
    master.write_bytes(script)
    return master


def is_result_file(path: Path) -> bool:
    try:
        return bool(h5py.is_hdf5(path))
    except (OSError, ValueError):  # whoever reads it next says what is wrong
        return False


def master_paths(feeder: Masters) -> list[Path]:
    """Return the absolute path of one master, or those of an area's. A set is sorted, to be repeatable."""
    given = [feeder] if isinstance(feeder, str | os.PathLike) or not isinstance(feeder, Iterable) else list(feeder)
    if not given or not all(isinstance(master, str | os.PathLike) for master in given):
        wrong = [type(master).__name__ for master in given if not isinstance(master, str | os.PathLike)]
        raise InputError(
            f"A feeder is a path, example:NAME or an open engine, not {wrong[0] if wrong else 'an empty list'}. "
            "An area is a list of one or more masters."
        )
    paths = [resolve_feeder(master) for master in given]
    return sorted(paths) if isinstance(feeder, Set) else paths


def given_ties(options: Options) -> tuple[Tie, ...]:
    return (
        ()
        if options.ties is None
        else read_ties(options.ties if isinstance(options.ties, FrameText) else Path(str(options.ties)))
    )


def added_files(options: Options) -> tuple[Path, ...]:
    return tuple(Path(file).absolute() for file in options.add)


def open_masters(
    masters: Sequence[Path],
    ties: Sequence[Tie],
    added: Sequence[Path] = (),
    *,
    is_kept: bool = False,
    apart: bool = False,
) -> AbstractContextManager[Model]:
    """Load the masters as one circuit, with the ties, and then the `added` files. `open_area` has the rest."""
    if len(masters) == 1 and not ties:
        return open_model([*masters, *added], is_kept=is_kept)
    from ..._opendss.area.opening import open_area  # a study of one master starts without it

    return open_area(masters, ties, added, is_kept=is_kept, apart=apart)
