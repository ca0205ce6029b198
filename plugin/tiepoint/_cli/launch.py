"""Tunes the command's own process for a quick start and end. Calling `main` alone changes no such settings."""

import gc
import os
import sys

from .._opendss.process.child import ONE_THREAD, collect_rarely
from .._opendss.process.engine import warm_up

_WITHOUT_ENGINE = {"report", "export", "batch", "-h", "--help", "--version"}


def launch() -> None:
    """Run the command line. The engine is started first, since it needs as long as all the imports here."""
    os.environ.update(ONE_THREAD)
    collect_rarely()
    if sys.argv[1:] and _WITHOUT_ENGINE.isdisjoint(sys.argv[1:]):
        warm_up()
    from .main import main

    try:
        main()
    finally:
        gc.freeze()  # or the interpreter would search every library's objects for cycles as it ends
