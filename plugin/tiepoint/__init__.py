"""Loss-minimising switching and DER schedules for OpenDSS feeders.

The names in `__all__` are the whole public API; everything else may change between releases.
"""

import logging as _logging
from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._fleet.batch import batch as batch
    from ._inputs.examples import examples as examples
    from ._inputs.settings import read_options as read_options
    from ._pipeline.runner import Step as Step
    from ._pipeline.setup.loaded import LoadedFeeder as LoadedFeeder
    from ._records.errors import EngineError as EngineError
    from ._records.errors import FeederError as FeederError
    from ._records.errors import InputError as InputError
    from ._records.errors import TiepointError as TiepointError
    from ._records.options import Options as Options
    from ._records.summary import Inspection as Inspection
    from ._records.summary import Summary as Summary
    from ._results.reader import Result as Result
    from ._results.reader import open_result as open_result
    from ._search.space import Search as Search
    from ._studies.api import daily as daily
    from ._studies.api import optimize as optimize
    from ._studies.apply import apply_step as apply_step
    from ._studies.compare import compare as compare
    from ._studies.contingency import contingency as contingency
    from ._studies.export import export as export
    from ._studies.hosting import hosting as hosting
    from ._studies.inspection import inspect as inspect
    from ._studies.loading import load as load
    from ._studies.pareto import pareto as pareto
    from ._studies.replay import replay as replay
    from ._studies.report import report as report
    from ._studies.site import site as site
    from ._studies.verify import verify as verify

    __version__: str

# Imported on first use: the engine's process imports this package too, and must start quickly.
_HOMES = {
    "EngineError": "_records.errors",
    "FeederError": "_records.errors",
    "InputError": "_records.errors",
    "Inspection": "_records.summary",
    "LoadedFeeder": "_pipeline.setup.loaded",
    "Options": "_records.options",
    "Result": "_results.reader",
    "Search": "_search.space",
    "Step": "_pipeline.runner",
    "Summary": "_records.summary",
    "TiepointError": "_records.errors",
    "apply_step": "_studies.apply",
    "batch": "_fleet.batch",
    "compare": "_studies.compare",
    "contingency": "_studies.contingency",
    "daily": "_studies.api",
    "examples": "_inputs.examples",
    "export": "_studies.export",
    "hosting": "_studies.hosting",
    "inspect": "_studies.inspection",
    "load": "_studies.loading",
    "open_result": "_results.reader",
    "optimize": "_studies.api",
    "pareto": "_studies.pareto",
    "read_options": "_inputs.settings",
    "replay": "_studies.replay",
    "report": "_studies.report",
    "site": "_studies.site",
    "verify": "_studies.verify",
}
__all__ = list(_HOMES)

_logging.getLogger(__name__).addHandler(_logging.NullHandler())


if not TYPE_CHECKING:  # a type checker that saw it would pass any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return _import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'tiepoint' has no attribute '{name}'")
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
