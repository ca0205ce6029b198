"""The methods by name, and the running of one."""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .._records.errors import InputError, suggestion
from .._records.feeder import Feeder
from .._records.options import Options
from .._topology.layout import Layout
from .auto.effort import is_worth_compiling
from .evaluator import Evaluator, OutOfTime
from .space import Space
from .tree.compiled import compiled_kernel

Method = Callable[[Any], object]

# Imported on use, so that a run pays only for its own method's start-up.
METHODS = {
    "auto": "auto.driver:auto",
    "exhaustive": "methods.exhaustive:exhaustive",
    "apso": "methods.apso:apso",
    "two-stage-firefly": "methods.two_stage_firefly:two_stage_firefly",
    "firefly": "methods.firefly:firefly",
    "pso": "methods.pso:pso",
    "ep": "methods.ep:ep",
    "mpso": "methods.mpso:mpso",
    "sampso": "methods.sampso:sampso",
    "crow": "methods.crow:crow",
}


def check_method(method: str | Method) -> None:
    if not callable(method) and method not in METHODS:
        raise InputError(f"Unknown method '{method}'.{suggestion(method, METHODS)} Choose from {', '.join(METHODS)}.")


def find_method(method: str | Method) -> Method:
    if callable(method):
        return method
    check_method(method)
    module, name = METHODS[method].split(":")
    return getattr(import_module(f"{__package__}.{module}"), name)


def preload(options: Options, layout: Layout, feeder: Feeder) -> None:
    """Import what the search will need, which can be done while OpenDSS solves the feeder as it stands."""
    find_method(options.method)
    if options.method == "auto" and not (options.no_switching or options.shed) and is_worth_compiling(layout.graph):
        compiled_kernel()
    if options.method == "auto" and feeder.inverters and not options.no_der:
        import_module(f"{__package__}.auto.dispatch")


def run_method(evaluator: Evaluator, options: Options, rng: np.random.Generator) -> bool:
    """Search until the method ends, and return False if it was the time limit that ended it."""
    method, space = find_method(options.method), Space(evaluator, rng, options.population, options.iterations)
    if not len(space.lower) and evaluator.problem.devices is None:  # there is only one schedule
        evaluator.proven = True
        return True
    # The matrices are small: more threads only wait for each other, and change the rounding from run to run.
    with threadpool_limits(1), suppress(OutOfTime):
        method(space)
        return True
    return False
