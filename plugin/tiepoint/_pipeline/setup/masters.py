"""The masters that a study is given, loaded as one model."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from ..._inputs.examples import resolve_feeder
from ..._inputs.ties import read_ties
from ..._opendss.model import Model, open_model
from ..._records.area import Tie
from ..._records.errors import InputError
from ..._records.options import Options, StrPath


def master_paths(feeder: StrPath | Sequence[StrPath]) -> list[Path]:
    """Return the absolute path of one master, or those of an area's."""
    given = [feeder] if isinstance(feeder, str | os.PathLike) else list(feeder)
    if not given or not all(isinstance(master, str | os.PathLike) for master in given):
        raise InputError("An area is a list of one or more masters, each a path or example:NAME.")
    return [resolve_feeder(master) for master in given]


def given_ties(options: Options) -> tuple[Tie, ...]:
    return () if options.ties is None else read_ties(Path(options.ties))


def open_masters(masters: Sequence[Path], ties: Sequence[Tie], options: Options) -> AbstractContextManager[Model]:
    """Load the masters as one circuit, with the ties, and then the files of `--add`."""
    added, first_hour = [Path(file).absolute() for file in options.add], 24 * ((options.day or 1) - 1)
    if len(masters) == 1 and not ties:
        return open_model([*masters, *added], all_capacitors=options.capacitors, first_hour=first_hour)
    from ..._opendss.area.opening import open_area  # a study of one master starts without it

    return open_area(masters, ties, added, all_capacitors=options.capacitors, first_hour=first_hour)
