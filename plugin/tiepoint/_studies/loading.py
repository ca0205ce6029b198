"""Loads a feeder once, for many studies."""

from collections.abc import Iterable

from .._pipeline.setup.loaded import LoadedFeeder
from .._records.options import OpenEngine, StrPath
from .._results.reader import Result


def load(feeder: StrPath | Iterable[StrPath] | OpenEngine | Result) -> LoadedFeeder:
    """Read a feeder into OpenDSS, so that the studies which follow need not.

    Parameters
    ----------
    feeder
        The path of a master `.dss` file, `example:NAME` for a bundled model, or a list of paths for an area. A result
        stands for the feeder that it was made from, and its file is read only now. An OpenDSSDirect.py or DSS-Python
        engine is copied as it is now.

    Returns
    -------
    LoadedFeeder
        Every study takes it in place of the path. It holds one or two processes until it is closed.

    Raises
    ------
    FeederError
        The feeder is missing, or OpenDSS cannot load it.
    EngineError
        OpenDSS crashed or refused a command.

    Examples
    --------
    >>> with tiepoint.load("example:bus16") as feeder:
    ...     plan = tiepoint.optimize(feeder)
    ...     sweep = tiepoint.contingency(feeder, plan=plan)
    >>> plan.summary["verdict"]
    'orders'
    """
    if isinstance(feeder, LoadedFeeder):
        return feeder
    return LoadedFeeder(feeder)
