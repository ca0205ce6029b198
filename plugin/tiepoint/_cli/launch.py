"""The start and end of the command's own process. `main` alone changes nothing in the process that calls it."""

import gc
import os
import sys

from .._opendss.process.child import ONE_THREAD, collect_rarely
from .._opendss.process.engine import warm_up

_WITHOUT_ENGINE = {"report", "export", "batch", "-h", "--help", "--version"}


def launch() -> None:
    """Runs the command line. The engine starts first, since it needs as long as all the imports here."""
    os.environ.update(ONE_THREAD)
    collect_rarely()
    if sys.argv[1:] and _WITHOUT_ENGINE.isdisjoint(sys.argv[1:]):
        warm_up()
    from .main import main

    try:
        main()
    finally:
        gc.freeze()  # or the interpreter would search every library's objects for cycles as it ends
